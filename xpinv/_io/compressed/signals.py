"""What is kept of each signal, and the samples that this stands for.

A signal is kept in one of three ways. The first two keep whole numbers q, called *levels*, of which

    value = origin + step × q.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays.types import HostArray

AT_KNOTS = 0  # Levels at a few knots, and the broken line through those, flat beyond the outer two.
ROUNDED = 1  # A level for each observed sample.
EXACT = 2  # The observed samples themselves.


class Kept(NamedTuple):
    """Some signals. Their samples are sorted by position, and the lists run through all rows."""

    way: HostArray  # (rows,)
    step: HostArray  # (rows,)
    origin: HostArray  # (rows,)
    n_values: HostArray  # (rows,) its knots, or else its observed samples
    knots: HostArray  # the sample indices of the rows that are kept `AT_KNOTS`
    knot_levels: HostArray  # of those rows
    sample_levels: HostArray  # of the `ROUNDED` rows
    samples: HostArray  # of the `EXACT` rows, in the dtype of the result

    @classmethod
    def joined(cls, parts: Sequence["Kept"]) -> "Kept":
        """Return the rows of all `parts`, one after the other."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def counts_of(self, way: int) -> HostArray:
        """Return `n_values` for the rows that are kept in one `way`."""
        return self.n_values[self.way == way]


def restored(
    kept: Kept, n: int, x: HostArray | None, is_gap: HostArray | None, dtype: Any
) -> HostArray:
    """Return the samples (rows, n), with NaN in the gaps. `x` holds uneven positions."""
    samples = np.empty((kept.way.size, n), dtype)
    if kept.knots.size:
        positions = np.arange(n, dtype=float) if x is None else x
        knot_positions = positions[kept.knots]
        values = _values(kept, AT_KNOTS, kept.knot_levels)
        for row, own in _rows_and_slices(kept, AT_KNOTS):
            line = np.interp(positions, knot_positions[own], values[own])
            if kept.way.size == 1 and line.dtype == samples.dtype:  # This spares a copy.
                samples = line[None, :]
            else:
                samples[row] = line

    rounded = _values(kept, ROUNDED, kept.sample_levels)
    for way, values in ((ROUNDED, rounded), (EXACT, kept.samples)):
        if values.size and is_gap is None:
            samples[kept.way == way] = values.reshape(-1, n)
        elif values.size and is_gap is not None:
            samples[(kept.way == way)[:, None] & ~is_gap] = values
    if is_gap is not None:
        samples[is_gap] = np.nan
    return samples


def as_knots(kept: Kept, n: int, is_gap: HostArray | None) -> tuple[HostArray, HostArray]:
    """Return knots and values (rows, slots) as a fit has them. A stored sample is a knot too."""
    slots = max(1, int(kept.n_values.max(initial=0)))
    knots = np.zeros((kept.way.size, slots), np.int64)
    values = np.full(knots.shape, np.nan, kept.samples.dtype)
    is_used = np.arange(slots) < kept.n_values[:, None]

    values_by_way = {
        AT_KNOTS: _values(kept, AT_KNOTS, kept.knot_levels),
        ROUNDED: _values(kept, ROUNDED, kept.sample_levels),
        EXACT: kept.samples,
    }
    for way, own_values in values_by_way.items():
        is_own = kept.way == way
        places = is_own[:, None] & is_used
        values[places] = own_values
        if way == AT_KNOTS:
            knots[places] = kept.knots
        elif is_gap is None:
            knots[places] = np.arange(own_values.size) % n
        else:
            knots[places] = np.nonzero(~is_gap[is_own])[1]

    # Unused slots repeat the last knot.
    slot = np.minimum(np.arange(slots), np.maximum(kept.n_values - 1, 0)[:, None])
    return np.take_along_axis(knots, slot, 1), np.take_along_axis(values, slot, 1)


def value_of(level: HostArray, step: HostArray, origin: HostArray) -> HostArray:
    """Return origin + step × level, in the very arithmetic of the format."""
    values = step * level
    values += origin
    return values


def _values(kept: Kept, way: int, levels: HostArray) -> HostArray:
    count = np.where(kept.way == way, kept.n_values, 0)
    return value_of(levels, np.repeat(kept.step, count), np.repeat(kept.origin, count))


def _rows_and_slices(kept: Kept, way: int) -> Iterator[tuple[int, slice]]:
    """Yield each row of one `way`, and where its entries are in the lists of that way."""
    counts = kept.counts_of(way)
    ends = np.cumsum(counts)
    slices = map(slice, (ends - counts).tolist(), ends.tolist())
    return zip(np.flatnonzero(kept.way == way).tolist(), slices, strict=True)
