"""From the rows of a file to samples, which all signals share, in ascending order of x."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from .. import limits
from .groups import count
from .hints import Hints
from .messages import quoted


class Samples(NamedTuple):
    """The signals side by side."""

    values: HostArray  # (samples, groups · columns), with NaN where a group has no row
    x: pd.Index | None  # (samples,)
    of_row: HostArray  # (rows,) the sample that each row went into


def by_row_number(values: HostArray, groups: HostArray | None) -> Samples:
    """Make the k-th row of each group its k-th sample. `values` is (rows, columns)."""
    if groups is None:
        return Samples(values, None, np.arange(len(values)))
    of_row = _earlier_equals(groups)
    return Samples(_side_by_side(values, of_row, groups), None, of_row)


def by_position(
    values: HostArray,
    x: pd.Index,
    groups: HostArray | None,
    hints: Hints,
    locate: Callable[[int], str],
    notes: list[str],
) -> Samples:
    """Give each value of x a sample. `locate` tells where a row is, like "line 7"."""
    if groups is None:
        if x.is_monotonic_increasing and x.is_unique:
            return Samples(values, x, np.arange(len(x)))
        if not x.is_monotonic_increasing:
            notes.append(
                "rows were in descending order" if x.is_monotonic_decreasing else "sorted by x"
            )
        groups = np.zeros(len(x), int)

    of_row, distinct = pd.factorize(x, sort=True)
    distinct = distinct.rename(x.name)
    places = groups * len(distinct) + of_row
    n_earlier = _earlier_equals(places)
    if not n_earlier.any():
        return Samples(_side_by_side(values, of_row, groups), distinct, of_row)

    if hints.x_may_repeat and hints.repeats in (None, "all"):
        # Each position gets as many samples as the group with the most rows there needs.
        copies = np.zeros(len(distinct), int)
        np.maximum.at(copies, of_row, n_earlier + 1)
        of_row = (np.cumsum(copies) - copies)[of_row] + n_earlier
        return Samples(_side_by_side(values, of_row, groups), distinct.repeat(copies), of_row)

    if hints.repeats is None:
        row = int(np.argmax(n_earlier > 0))
        first = int(np.argmax(places == places[row]))
        raise ValueError(
            f"{locate(row)}: {quoted(str(x.name))} repeats {x[row]} from {locate(first)}. "
            "Pass --repeats mean, first or last, or choose another x with --x or --no-x."
        )
    notes.append(
        f"took the {hints.repeats} where x repeats, which leaves {len(distinct):,} samples"
    )
    merged = pd.DataFrame(values).groupby(places).transform(hints.repeats).to_numpy()
    return Samples(_side_by_side(merged, of_row, groups), distinct, of_row)


def _earlier_equals(keys: HostArray) -> HostArray:
    """Count for each key how often it has come before."""
    return pd.Series(keys).groupby(keys).cumcount().to_numpy()


def _side_by_side(values: HostArray, of_row: HostArray, groups: HostArray) -> HostArray:
    """Put each row at its sample, in the columns of its group."""
    shape = (count(of_row), count(groups), values.shape[1])
    if shape[0] * shape[1] * shape[2] > limits.CELLS:
        raise ValueError(
            f"its {shape[1] * shape[2]:,} signals have {shape[0]:,} positions between them, which "
            f"side by side is over {limits.CELLS:,} cells. Split it, or choose fewer --columns."
        )
    spread = np.full(shape, np.nan)
    spread[of_row, groups] = values
    return spread.reshape(shape[0], -1)
