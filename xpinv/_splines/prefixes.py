"""The moments of any prefix of a segment: of its samples before a given one.

A new knot cuts a segment in two, and its gain needs the moments of both parts. With running sums,
each site that a search tries costs a few look-ups.

z depends on the knots, so `Prefixes` takes a pass over the samples for each mesh. `Bins` takes one
pass in all, and then `BinnedPrefixes` takes one over the bins for each mesh.
"""

import itertools
from collections.abc import Sequence
from typing import Protocol

from .._arrays.gathers import lookup, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import epsilon, indices, is_float32, running_sum, running_sum_error, whole_power
from .._arrays.runs import Runs
from .._arrays.slicing import flatten, pad
from .._arrays.types import Array, Operand, SampleArray, SharedArray
from .mesh import Mesh, copies_as_rows
from .moments import local_coordinate, needs_compensation, running_moments
from .space import Space

# Samples in a bin, by degree. Longer bins save more time and lose more digits, and a cubic's
# higher powers lose them faster.
_BIN_SIZES = {1: 32, 3: 16}
# On a long broken line, the pass over the bins is a fifth of each round, so they are made longer.
# That is only done where they leave six digits, which takes float64 and fairly even steps.
_LONG_BIN = 256
_LEAST_FOR_LONG_BINS = 1 << 18
_MOST_ERROR_OF_LONG_BINS = 1e-6
# In signals shorter than this, a round's time goes to its knots anyway.
_LEAST_BINNED = 2048
# Bins must leave three digits to the moments of the shortest possible segment.
_MOST_BINNED_ERROR = 1e-3
# A cap that keeps the powers of `Space.crowding` from overflowing.
_MOST_CROWDING = 1e9


class Sums(Protocol):
    """The running sums of w f zᵖ for p ≤ degree, and if `weighted` of w zᵖ for p ≤ 2 degree."""

    weighted: bool
    rounding: Operand  # How far rounding can move a segment's Σ w zᵖ, in units of ε.

    def before(self, index: Array) -> list[list[Array]]:
        """Return each sum, in that order, up to the samples `index` (m, k + 1, batch).

        index[:, s] must lie in segment s or just past it. A sum comes in parts that add up, and
        only its differences within one segment have a meaning.
        """


class Prefixes:
    """`Sums` from the samples, given w f as `signals` (channels, batch, n) and w (batch, n)."""

    def __init__(self, mesh: Mesh, signals: Array, weights: Array | None) -> None:
        n = mesh.space.n
        degree = mesh.space.degree
        z = local_coordinate(mesh, mesh.runs)
        self.weighted = weights is not None

        # Without weights, the sums enter only the right side and not G, and float64 can spare
        # the digits there.
        is_delicate = self.weighted or is_float32(z)
        compensated = is_delicate and needs_compensation(n, z)
        self.rounding: Operand = n if self.weighted and not compensated else 0.0

        self._sums = list(running_moments(signals, z, degree + 1, compensated=compensated))
        if weights is not None:
            self._sums += running_moments(weights, z, 2 * degree + 1, compensated=compensated)

    def before(self, index: Array) -> list[list[Array]]:
        """See `Sums.before`."""
        return [[take_samples(part, index) for part in parts] for parts in self._sums]


class Bins:
    """Running sums of w f vᵖ and w vᵖ that start anew in each short bin of samples.

    v is the distance from the bin's centre, which does not depend on the knots. The arguments are
    those of `Prefixes`, but all arrays here have an axis of copies before the batch, as
    `copies_as_rows` takes.

    Attributes
    ----------
    size, whole
        The samples in a bin, and the number of whole bins. One more bin holds the rest, so that
        the index n has a bin too.
    centres
        (whole + 1,) the position from which v is measured in each bin.
    sums
        For w f and then for w, by power: the size + 1 partial sums of each bin, end to end,
        (..., batch, (whole + 1) × (size + 1)).
    totals
        Likewise the sum over each whole bin, (..., batch, whole).
    """

    centres: SharedArray
    sums: list[list[SampleArray]]
    totals: list[list[SampleArray]]

    def __init__(self, space: Space, signals: Array, weights: Array | None) -> None:
        xp = namespace(signals)
        size = _LONG_BIN if _suits_long_bins(space, signals) else _BIN_SIZES[space.degree]
        self.size = size
        self.whole = space.n // size
        middle_samples = indices(self.whole + 1, signals) * size + size // 2
        self.centres = space.position_of(xp.minimum(middle_samples, space.n - 1), signals)
        v = _in_bins(space.sample_positions(signals), size) - self.centres[:, None]

        series = [(signals, space.degree + 1)]
        if weights is not None:
            series.append((weights, 2 * space.degree + 1))
        self.sums = []
        self.totals = []
        for samples, count in series:
            by_power = running_moments(_in_bins(samples, size), v, count, compensated=False)
            sums = [parts[0] for parts in by_power]
            self.sums.append([flatten(partial) for partial in sums])
            # Adding 0 copies the totals, so that the rounds do not stride through all the sums.
            self.totals.append([partial[..., :-1, -1] + 0 for partial in sums])

    @staticmethod
    def are_suited(space: Space, signals: Array, weighted: bool) -> bool:
        """Whether bins save time, and leave digits to a segment much shorter than its bin.

        In the z of a segment of one step, the other samples of its bin lie as far out as the bin
        has such steps. Their zᵖ cancel from the segment's moments, but their rounding stays.
        """
        size = _BIN_SIZES[space.degree]
        highest_power = 2 * space.degree if weighted else space.degree
        farthest = max(size, min(space.crowding, _MOST_CROWDING))
        error = size * farthest**highest_power * epsilon(signals)
        return space.n >= _LEAST_BINNED and error < _MOST_BINNED_ERROR


class BinnedPrefixes:
    """`Sums` from `Bins`.

    The sum up to a sample is that over the bins before its own, plus that within its own bin.
    Both are turned from powers of v into powers of

        z = scale v + offset,   scale = 2 / h,   offset = scale (bin's centre - segment's middle).

    A whole bin takes the z of the segment that holds its last sample. Its samples before that
    segment are in both sums of any difference within the segment, so they cancel.
    """

    def __init__(self, mesh: Mesh, bins: Bins) -> None:
        xp = mesh.xp
        self._bins = bins
        self._middles = mesh.middles
        self._scale = 2 / mesh.lengths
        self.weighted = len(bins.sums) > 1

        first_bins = mesh.edges // bins.size
        bins_of_segments = Runs(first_bins, bins.whole)
        scale = bins_of_segments.spread(self._scale)
        offset = (bins.centres[:-1] - bins_of_segments.spread(self._middles)) * scale
        self._over_bins = []  # For each moment, the two parts of its compensated running sum.
        for totals in bins.totals:
            for moment in change_variable(list(map(copies_as_rows, totals)), scale, offset):
                sums = running_sum(moment)
                self._over_bins.append([sums, running_sum(running_sum_error(moment, sums))])

        self.rounding: Operand = 0.0
        if self.weighted:
            # The samples of a segment's first bin reach about this |z|.
            farthest = xp.abs(self._offset(first_bins[:-1, :])) + bins.size / 2 * self._scale
            self.rounding = bins.size * whole_power(
                xp.maximum(farthest, 1.0), 2 * mesh.space.degree
            )

    def before(self, index: Array) -> list[list[Array]]:
        """See `Sums.before`."""
        bin_index = index // self._bins.size
        place = index + bin_index  # Each earlier bin has one more partial sum than samples.
        offset = self._offset(bin_index)
        within_bin = []
        for sums in self._bins.sums:
            moments_of_v = [take_samples(copies_as_rows(partial), place) for partial in sums]
            within_bin += change_variable(moments_of_v, self._scale, offset)

        result = []
        for parts, within in zip(self._over_bins, within_bin, strict=True):
            earlier_bins = [take_samples(part, bin_index) for part in parts]
            result.append([*earlier_bins, within])
        return result

    def _offset(self, bin_index: Array) -> Array:
        """Return the centres of some bins (..., k + 1, batch) in the z of each segment."""
        return (lookup(self._bins.centres, bin_index) - self._middles) * self._scale


def _suits_long_bins(space: Space, signals: Array) -> bool:
    """Whether long bins save time and leave enough digits, estimated as in `Bins.are_suited`.

    A bin spans at most its size times the longest step, and the highest power of a line is 2.
    """
    farthest = _LONG_BIN * min(space.unevenness, _MOST_CROWDING)
    error = _LONG_BIN * farthest**2 * epsilon(signals)
    is_a_long_line = space.degree == 1 and space.n >= _LEAST_FOR_LONG_BINS
    return is_a_long_line and error < _MOST_ERROR_OF_LONG_BINS


def _in_bins(samples: Array, size: int) -> Array:
    """Turn (..., n) into (..., n // size + 1, size), filling the last bin with zeros."""
    *leading, n = samples.shape
    padded = pad(samples, 0, size - n % size, axis=-1)
    return namespace(samples).reshape(padded, (*leading, n // size + 1, size))


def change_variable(moments: Sequence[Array], scale: Array, offset: Array) -> list[Array]:
    """Turn the sums of f vᵖ into those of f zᵖ, for z = scale v + offset.

    As in Pascal's triangle, row p holds Σ f zᵖ vⁱ for i = 0, 1, ..., and gives the next row by

        Σ f zᵖ⁺¹ vⁱ = scale Σ f zᵖ vⁱ⁺¹ + offset Σ f zᵖ vⁱ.
    """
    row = list(moments)
    result = [row[0]]
    while len(row) > 1:
        row = [scale * higher + offset * lower for lower, higher in itertools.pairwise(row)]
        result.append(row[0])
    return result
