"""F, the double running sum of a signal f less its mean:  F(i) = Σ (i - j) f(j) over j < i.

F can grow to n² times a sample, and so be off by n² ε. Where that is too much, the signal is cut
into pieces of m samples, and F comes in two parts that add up. At q samples into a piece,

    F = (F at the piece's start) + (its slope there) q + (the piece's own double sum).

The last term is small. The first two are split into a coarse part, on a grid so wide that no
product or sum of it is rounded, and a small rest.
"""

import math
from typing import NamedTuple

from ..._arrays.gathers import lookup
from ..._arrays.namespaces import namespace
from ..._arrays.ops import (
    add_to,
    arange,
    cast,
    dot,
    epsilon,
    indices,
    is_float32,
    running_sum,
    running_sum_error,
)
from ..._arrays.slicing import flatten, pad
from ..._arrays.stretches import stretches
from ..._arrays.types import Array, SampleArray
from ..._compile.kernels import compiled

# Above this n² ε, F comes in two parts: in float64 from about 2,100 samples on, in float32 always.
_MOST_PLAIN_ERROR = 1e-9
# m in float64. A longer piece loses more digits, and a shorter one leaves more pieces to sum.
_PIECE = 128
# A squared error that comes from F is off by about this many ε for each sample, and by one more for
# every so many samples in a piece. Both were chosen by trial.
_ROUNDINGS = 30
_SAMPLES_PER_ROUNDING = 10


class DoubleSums(NamedTuple):
    """All that a broken line needs to know of the signals."""

    parts: list[SampleArray]  # (channels, batch, n or more) arrays that add up to F
    # A very long row has its coarse part as lines instead, which stay in the cache. They are
    # (2, channels, batch, pieces), and give [0] + [1] × i at sample i.
    lines: SampleArray | None
    row_starts: Array  # (batch,) where each row begins in a flat part
    mean: Array  # (channels, 1, batch)
    energy: Array  # (batch,) Σ f²
    rounding: float  # of a squared error that comes from F, for each sample

    def at(self, sites: Array) -> list[Array]:
        """Return the parts of F (channels, ..., batch) at `sites` (..., batch), even float ones.

        Take differences within each part before adding them, or the second one is lost.
        """
        index = namespace(sites).astype(sites, self.row_starts.dtype)
        if self.row_starts.shape[0] > 1:  # A single row starts at 0, as each does in a kernel.
            index += self.row_starts
        parts = [lookup(flatten(part), index) for part in self.parts]
        if self.lines is None:
            return parts
        line = lookup(flatten(self.lines), index // _PIECE)
        return [line[1, ...] * cast(sites, line) + line[0, ...], *parts]


def double_sums(signals: Array) -> DoubleSums:
    """Sum `signals` (channels, batch, n) twice."""
    xp = namespace(signals)
    channels, batch, n = signals.shape
    eps = epsilon(signals)
    mean = xp.sum(signals, axis=-1, keepdims=True) / n
    centred = signals - mean
    energy = xp.sum(dot(centred, centred), axis=0)

    lines = None
    if n * n * eps <= _MOST_PLAIN_ERROR:
        piece = n
        twice, _, _ = _sum_twice(centred)
        parts = [twice]
    else:
        piece = 1 if is_float32(signals) else _PIECE
        centred = xp.reshape(pad(centred, 0, -n % piece, axis=-1), (channels, -1, piece))
        own, totals, ends = _sum_twice(centred)
        del centred
        by_row = (channels, batch, -1)
        starts = _starts(xp.reshape(totals, by_row), xp.reshape(ends, by_row), piece, n)
        mean = mean + starts.rest_of_mean
        parts, lines = _join(xp.reshape(own, by_row), starts, piece)

    row_starts = indices(batch, mean, step=parts[0].shape[-1])
    rounding = (_ROUNDINGS + piece / _SAMPLES_PER_ROUNDING) * eps
    return DoubleSums(parts, lines, row_starts, xp.matrix_transpose(mean), energy, rounding)


@compiled
def _sum_twice(f: SampleArray) -> tuple[SampleArray, Array, Array]:
    """Return F (channels, rows, m) of each row alone, and its slope and value just past the end."""
    once = running_sum(f)
    twice = running_sum(once[..., 1:-1])
    slope = once[..., -1] + 0  # This is a copy, so that the memory of `once` is freed.
    return twice, slope, twice[..., -1] + slope


class _Starts(NamedTuple):
    """F and its slope at the start of each piece, in two parts each: (channels, batch, pieces)."""

    coarse_sum: Array
    fine_sum: Array
    coarse_slope: Array
    fine_slope: Array
    rest_of_mean: Array  # (channels, batch, 1) what rounding had left of the mean


def _starts(totals: Array, ends: Array, piece: int, n: int) -> _Starts:
    """Add up the pieces, from each one's own slope (`totals`) and value (`ends`) past its end.

    With s the slope of F and m the samples in a piece, one start follows from the last by

        s' = s + total,   F' = F + m s + end.
    """
    # Scaled signals lie within ±2, so no term exceeds 4n². Floats hold all multiples up to there.
    grid = 2.0 ** math.ceil(math.log2(4 * n * n)) * epsilon(totals)
    xp = namespace(totals)

    coarse_slope = xp.round(running_sum(totals) / grid) * grid
    fine_slope = running_sum(running_sum_error(totals, coarse_slope))
    # What rounding left of the mean must go too, or F would not be flat past the end.
    rest_of_mean = (coarse_slope[..., -1:] + fine_slope[..., -1:]) / n
    coarse_slope = coarse_slope[..., :-1]
    fine_slope = fine_slope[..., :-1] - rest_of_mean * piece * arange(0, totals.shape[-1], totals)

    coarse_rises = piece * coarse_slope
    fine_rises = piece * fine_slope + ends
    coarse_sum = xp.round(running_sum(coarse_rises + fine_rises) / grid) * grid
    fine_sum = running_sum(running_sum_error(coarse_rises, coarse_sum) + fine_rises)
    return _Starts(coarse_sum[..., :-1], fine_sum[..., :-1], coarse_slope, fine_slope, rest_of_mean)


def _join(own: Array, starts: _Starts, piece: int) -> tuple[list[Array], Array | None]:
    """Return the `parts` and `lines` of F, from the pieces' `own` sums, which are overwritten."""
    whole = stretches(own.shape[-1], own)
    fine = own
    for stretch in whole:
        from_earlier = _lines(starts.fine_sum, starts.fine_slope, piece, stretch)
        fine = add_to(fine, (..., stretch), from_earlier)
    if len(whole) == 1:
        return [_lines(starts.coarse_sum, starts.coarse_slope, piece, whole[0]), fine], None
    first_samples = piece * arange(0, starts.coarse_sum.shape[-1], own)
    intercept = starts.coarse_sum - starts.coarse_slope * first_samples
    return [fine], namespace(own).stack([intercept, starts.coarse_slope])


def _lines(start: Array, slope: Array, piece: int, stretch: slice) -> Array:
    """Return start + slope × q for each sample q of the pieces in a stretch, end to end."""
    pieces = slice(stretch.start // piece, stretch.stop // piece)
    lines = slope[..., pieces, None] * arange(0, piece, slope)
    lines += start[..., pieces, None]
    return flatten(lines)
