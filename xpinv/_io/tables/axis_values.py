"""Reading the columns that `axis` has chosen as x."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from .columns import Columns
from .dates import compact_dates, read_dates
from .messages import quoted
from .times import read_times

# The first words of names under which numbers like 202401 are dates.
_DATE_WORDS = {"date", "datum", "datetime", "day", "month", "timestamp", "time", "yyyymmdd"}


class Axis(NamedTuple):
    """The x of a table."""

    columns: list[int]  # more than one if the parts of a date stand apart
    values: pd.Index  # in the order of the file


def read_column(columns: Columns, column: int) -> Axis:
    """Read a column as x: times, numbers or dates."""
    cells = columns.sheet.column(column)
    _refuse_gaps(columns, column, cells == "")
    kind = columns.kinds[column] if columns.hints.date_format is None else "date"
    if kind == "time":
        cite = partial(columns.sheet.cite, column=column)
        return Axis([column], read_times(cells, cite, columns.notes))
    if kind == "number":
        numbers = columns.numbers.exact(column)
        _refuse_gaps(columns, column, np.isnan(numbers))
        moments = compact_dates(numbers, named_as_date=columns.first_words[column] in _DATE_WORDS)
        if moments is None:
            return Axis([column], pd.Index(numbers))
        if times_beside(columns, column) is None:
            return Axis([column], moments)
    return _read_dates(columns, column, cells)


def _read_dates(columns: Columns, column: int, cells: HostArray) -> Axis:
    """Read a column of dates, joined with the times of day beside it if it lacks its own."""
    sheet = columns.sheet
    hints = columns.hints
    time_column = times_beside(columns, column)
    format_has_no_time = hints.date_format and "%M" not in hints.date_format
    if time_column is None or ":" in cells[0] or format_has_no_time:
        cite = partial(sheet.cite, column=column)
        return Axis([column], read_dates(cells, hints, cite, columns.notes))

    return read_joined(columns, [column, time_column], cells + " " + sheet.column(time_column))


def read_joined(columns: Columns, parts: list[int], joined: HostArray) -> Axis:
    """Read dates that were `joined` from the cells of several columns."""

    def cite(row: int) -> str:
        return f"{columns.sheet.locate(row)}: {quoted(joined[row])}"

    return Axis(sorted(parts), read_dates(joined, columns.hints, cite, columns.notes))


def times_beside(columns: Columns, column: int) -> int | None:
    """Return the column of times on the right of `column`, or else on its left."""
    times = columns.of_kind("time")
    return next((beside for beside in (column + 1, column - 1) if beside in times), None)


def _refuse_gaps(columns: Columns, column: int, is_gap: HostArray) -> None:
    if is_gap.any():
        raise ValueError(
            f"line {columns.sheet.first_line_where(is_gap)} has no x in "
            f"{quoted(columns.sheet.label(column))}. Fill it in, or pass --x or --no-x."
        )
