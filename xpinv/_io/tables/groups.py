"""Rows that belong together, by the labels in some of their columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from .cells import PADDING, tidy
from .sheet import Sheet


class Groups(NamedTuple):
    """The rows of a sheet by their labels, in the order in which those first appear."""

    columns: list[int]  # that hold the labels
    of_row: HostArray  # (rows,) the number of each row's group
    names: list[str]  # one for each group; "" if its labels are empty


def group_rows(sheet: Sheet, columns: list[int]) -> Groups:
    """Put rows into one group if they agree in all `columns`."""
    labels = [labels_in(sheet, column) for column in columns]
    of_row = np.zeros(len(sheet.rows), int)
    for cells in labels:
        of_row = paired(of_row, numbered(cells))
    _, first_rows = np.unique(of_row, return_index=True)
    names = [", ".join(cells[row] for cells in labels if cells[row]) for row in first_rows]
    return Groups(columns, of_row, names)


def labels_in(sheet: Sheet, column: int) -> HostArray:
    """Return the label of each row. It is the cell's text, even if that is NA or 007."""
    numbers, distinct = pd.factorize(sheet.column(column))
    # Padding and the Unicode form make no other label. The first spelling stands for all.
    spellings: dict[str, str] = {}
    names = [spellings.setdefault(tidy(cell), cell.strip(PADDING)) for cell in distinct]
    labels = np.array(names, object)[numbers]
    if not stand_above_blanks(labels):
        return labels
    last_written = np.maximum.accumulate(np.where(labels != "", np.arange(len(labels)), 0))
    return labels[last_written]


def stand_above_blanks(labels: HostArray) -> bool:
    """Whether labels stand only in the first of their rows, as merged cells leave them."""
    is_written = labels != ""
    is_sparse = is_written[0] and 2 * np.count_nonzero(is_written) <= len(labels)
    return bool(is_sparse and not np.any(is_written[1:] & (labels[1:] == labels[:-1])))


def numbered(values: HostArray | pd.Index) -> HostArray:
    """Number the distinct `values` from 0, in the order in which they first appear."""
    return pd.factorize(values, use_na_sentinel=False)[0]


def paired(first: HostArray, second: HostArray) -> HostArray:
    """Number the distinct pairs of two `numbered` arrays."""
    return numbered(first * count(second) + second)


def count(numbers: HostArray) -> int:
    """Return how many distinct values a `numbered` array stands for."""
    return int(numbers.max()) + 1


def steps_within(groups: HostArray, values: HostArray) -> HostArray:
    """Return the steps from each row to the next row of its group."""
    order = np.argsort(groups, kind="stable")
    return np.diff(values[order])[np.diff(groups[order]) == 0]
