"""Choosing how each signal of a block is kept. Each way is checked on what it decodes to.

Knots win where the bound is above the noise. Below it, nearly every sample would be a knot, and
then it is better to round each to a multiple of twice the bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays.types import HostArray
from ..._run.compression import with_few_digits
from .signals import AT_KNOTS, EXACT, ROUNDED, Kept, restored, value_of

_LARGEST_LEVEL = 2.0**53  # A float holds every whole number up to here.
_BITS_OF_A_FLOAT = 64
_CLASSES = 65  # A difference has from 0 to 64 binary digits.
_DECIMALS = range(7)  # The resolutions that instruments are taken to have: 1, 0.1, ...
_SAMPLES_TO_GUESS_FROM = 64


class Samples(NamedTuple):
    """Some signals, with their samples sorted by position."""

    values: HostArray  # (rows, n) float64, with 0 in the gaps
    is_gap: HostArray  # (rows, n)
    bound: HostArray  # (rows,)
    x: HostArray | None  # (n,) uneven positions
    dtype: np.dtype[np.floating]  # of the result


class Line(NamedTuple):
    """A broken line in each row, whose values are multiples of `step`."""

    knots: HostArray  # (rows, slots)
    values: HostArray
    n_knots: HostArray  # (rows,)
    step: HostArray  # (rows,)


class _Offer(NamedTuple):
    """One way to keep each row."""

    bits: HostArray  # (rows,) an estimate; infinite if it does not keep the bound
    step: HostArray  # (rows,)
    origin: HostArray  # (rows,)


def ways_to_keep(samples: Samples, lines: Sequence[Line]) -> list[Kept]:
    """Return the rows several times over, as only the size of a whole blob tells which is best.

    An estimate cannot see what repeats, within a signal or from one to the next. So beside what
    seems best for each row, there are ways that treat all rows alike. The first is plain rounding.
    """
    from_zero = _plain_rounding(samples, np.zeros_like(samples.bound))
    lowest = np.min(samples.values, axis=1, where=~samples.is_gap, initial=np.inf)
    from_the_lowest = _plain_rounding(samples, lowest)
    offers = [from_zero, from_the_lowest, *_other_roundings(samples)]
    rounding = _unless_exact_is_shorter(samples, _cheapest(offers))

    line_bits = np.stack([_bits_of_a_line(samples, line) for line in lines])
    line = _chosen_line(lines, np.argmin(line_bits, axis=0))
    bits = np.min(line_bits, axis=0)
    nowhere = np.zeros(bits.shape, bool)
    return [
        _keep(samples, from_zero, line, takes_knots=nowhere),
        _keep(samples, from_the_lowest, line, takes_knots=nowhere),
        _keep(samples, rounding, line, takes_knots=nowhere),
        _keep(samples, rounding, line, takes_knots=bits < rounding.bits),
        _keep(samples, rounding, line, takes_knots=bits < np.inf),
    ]


def _plain_rounding(samples: Samples, origin: HostArray) -> _Offer:
    """Round to twice the bound, or to less in the rows where that breaks it in the last place."""
    bound = samples.bound
    offer = _by_rounding(samples, 2 * bound, origin)
    # Rounding to the dtype of the samples at most doubles an error, so the last step is safe.
    for step in (2 * bound - 2 * _last_place(samples), bound):
        is_sound = offer.bits < np.inf
        if not is_sound.all():
            offer = _Offer(*np.where(is_sound, offer, _by_rounding(samples, step, origin)))
    return offer


def _other_roundings(samples: Samples) -> list[_Offer]:
    """Round to two steps that are often shorter to store, or fit the samples better."""
    zero = np.zeros_like(samples.bound)
    # Samples with a resolution can be rounded to an odd multiple of it, and never lie halfway.
    resolution = _resolution(samples)
    odd_multiple = resolution * (2 * np.floor(samples.bound / resolution) + 1)
    short = np.asarray(with_few_digits(2 * samples.bound))
    return [_by_rounding(samples, step, zero) for step in (odd_multiple, short)]


def _unless_exact_is_shorter(samples: Samples, rounding: _Offer) -> _Offer:
    """Withdraw the offer for the rows whose bound is finer than their floats."""
    is_too_fine = samples.bound < _last_place(samples)
    if not is_too_fine.any():
        return rounding
    floats = samples.values.astype(samples.dtype)
    exact_bits = _bits_of_differences(floats.view(f"i{floats.itemsize}"), ~samples.is_gap)
    is_kept_exactly = is_too_fine & (exact_bits < rounding.bits)
    return rounding._replace(bits=np.where(is_kept_exactly, np.inf, rounding.bits))


def _last_place(samples: Samples) -> HostArray:
    """Return at least the spacing (rows,) of the floats around each row's largest sample."""
    return np.finfo(samples.dtype).eps * np.max(np.abs(samples.values), axis=1)


def _resolution(samples: Samples) -> HostArray:
    """Guess from the first samples the largest power of ten of which all are multiples, or NaN."""
    first = samples.values[:, :_SAMPLES_TO_GUESS_FROM]
    resolution = np.full(first.shape[0], np.nan)
    for decimals in reversed(_DECIMALS):
        is_same = np.round(first, decimals).astype(samples.dtype) == first
        resolution[np.all(is_same, axis=1)] = 10.0**-decimals
    return resolution


def _by_rounding(samples: Samples, step: HostArray, origin: HostArray) -> _Offer:
    levels = _levels(samples.values, step, origin)
    decoded = value_of(levels, step[:, None], origin[:, None]).astype(samples.dtype, copy=False)
    is_sound = _keeps_the_bound(samples, decoded) & (step > 0)
    is_sound &= np.max(np.abs(levels), axis=1) < _LARGEST_LEVEL
    bits = np.full(step.shape, np.inf)
    if is_sound.any():
        is_counted = ~samples.is_gap & is_sound[:, None]
        estimate = _bits_of_differences(levels, is_counted)
        estimate += _BITS_OF_A_FLOAT * (origin != 0)
        estimate += _BITS_OF_A_FLOAT * (step != with_few_digits(step))
        bits[is_sound] = estimate[is_sound]
    return _Offer(bits, step, origin)


def _levels(values: HostArray, step: HostArray, origin: HostArray) -> HostArray:
    return np.round((values - origin[:, None]) / step[:, None])


def _keeps_the_bound(samples: Samples, decoded: HostArray) -> HostArray:
    is_close = np.abs(decoded - samples.values) <= samples.bound[:, None]
    return np.asarray(np.all(is_close | samples.is_gap, axis=1))


def _cheapest(offers: list[_Offer]) -> _Offer:
    table: HostArray = np.array(offers)  # (offers, fields, rows)
    best = np.argmin(table[:, 0, :], axis=0)
    return _Offer(*table[best, :, np.arange(best.size)].T)


def _bits_of_a_line(samples: Samples, line: Line) -> HostArray:
    """Estimate the bits (rows,) of the knots. They are infinite if the line breaks the bound."""
    levels = _levels(line.values, line.step, np.zeros_like(line.step))
    is_sound = (line.n_knots > 0) & (np.max(np.abs(levels), axis=1) < _LARGEST_LEVEL)
    # Taking every sample for a gap keeps only the knots, so that nothing else is decoded.
    nothing = _Offer(*np.zeros((3, line.step.size)))
    kept = _keep(samples._replace(is_gap=np.ones_like(samples.is_gap)), nothing, line, is_sound)
    decoded = restored(kept, samples.values.shape[1], samples.x, None, samples.dtype)
    is_sound &= _keeps_the_bound(samples, decoded)

    is_used = _is_used(line) & is_sound[:, None]
    bits = _bits_of_differences(line.knots, is_used) + _bits_of_differences(levels, is_used)
    return np.where(is_sound, bits, np.inf)


def _bits_of_differences(numbers: HostArray, is_counted: HostArray) -> HostArray:
    """Estimate the bits (rows,) that the differences of the counted `numbers` (rows, m) take.

    A difference d with b binary digits takes b bits, its sign included, and the entropy of b.
    """
    rows = numbers.shape[0]
    counts = np.count_nonzero(is_counted, axis=1)
    row = np.repeat(np.arange(rows), counts)
    differences = np.diff(numbers[is_counted])
    _, digits = np.frexp(differences)
    is_within_a_row = row[1:] == row[:-1]
    cells = (row[1:] * _CLASSES + digits)[is_within_a_row]
    tally = np.bincount(cells, minlength=rows * _CLASSES).reshape(rows, -1)
    surprise = np.log2(np.maximum(counts - 1, 1)[:, None] / np.maximum(tally, 1))
    return np.asarray(np.sum(tally * (surprise + np.arange(_CLASSES)), axis=1))


def _is_used(line: Line) -> HostArray:
    return np.arange(line.knots.shape[1]) < line.n_knots[:, None]


def _chosen_line(lines: Sequence[Line], number: HostArray) -> Line:
    """Take each row from the line that has its `number`."""
    shape = number.size, max(line.knots.shape[1] for line in lines)
    chosen = Line(np.zeros(shape, np.int64), np.zeros(shape), 0 * number, 0.0 * number)
    for each, line in enumerate(lines):
        rows = number == each
        slots = line.knots.shape[1]
        chosen.knots[rows, :slots] = line.knots[rows]
        chosen.values[rows, :slots] = line.values[rows]
        chosen.n_knots[rows] = line.n_knots[rows]
        chosen.step[rows] = line.step[rows]
    return chosen


def _keep(samples: Samples, rounding: _Offer, line: Line, takes_knots: HostArray) -> Kept:
    """Keep the rows that take no knots by `rounding`, or exactly if that breaks their bound."""
    way = np.where(takes_knots, AT_KNOTS, np.where(rounding.bits < np.inf, ROUNDED, EXACT))
    is_rounded = way == ROUNDED
    step = np.where(takes_knots, line.step, np.where(is_rounded, rounding.step, 0.0))
    origin = np.where(is_rounded, rounding.origin, 0.0)
    is_observed = ~samples.is_gap

    at_knots = _is_used(line) & takes_knots[:, None]
    sample_levels = _levels(samples.values[is_rounded], step[is_rounded], origin[is_rounded])
    return Kept(
        way=way,
        step=step,
        origin=origin,
        n_values=np.where(takes_knots, line.n_knots, np.count_nonzero(is_observed, axis=1)),
        knots=line.knots[at_knots].astype(np.int64),
        knot_levels=_levels(line.values, step, origin)[at_knots].astype(np.int64),
        sample_levels=sample_levels[is_observed[is_rounded]].astype(np.int64),
        samples=samples.values[is_observed & (way == EXACT)[:, None]].astype(samples.dtype),
    )
