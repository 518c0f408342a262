"""Σ w f zᵖ and Σ w zᵖ over any first part of a segment, for a search that tries many.

`Prefixes` takes a pass over the samples for each mesh. `Bins` takes one in all, and then each
mesh costs a pass over the bins.
"""

import itertools
from collections.abc import Sequence
from typing import Protocol

from .._arrays.gathers import lookup, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import at_least, at_most, epsilon, indices, running_sum, running_sum_error
from .._arrays.runs import Runs
from .._arrays.slicing import flatten, pad
from .._arrays.types import Array
from .mesh import Mesh
from .moments import local_coordinate, needs_compensation, running_moments
from .space import Space

_LEAST_BINNED = 2048  # In shorter signals, a round's time goes to its knots anyway.


class Sums(Protocol):
    """The running sums for one mesh."""

    weighted: bool
    rounding: Array | float  # what it can add to a segment's Σ w zᵖ, in units of ε

    def before(self, index: Array) -> list[list[Array]]:
        """Return each sum up to the samples `index` (m, k + 1, batch) of each segment.

        A sum comes in parts that add up, and only its differences within a segment count.
        """


class Prefixes:
    """See `Sums`. `loads` (channels, batch, n) are the signals times `weights` (batch, n)."""

    def __init__(self, mesh: Mesh, loads: Array, weights: Array | None) -> None:
        n, degree, z = mesh.space.n, mesh.space.degree, local_coordinate(mesh)
        self.weighted = weights is not None
        compensated = needs_compensation(n, z) and (self.weighted or epsilon(z) > 1e-10)
        self.rounding: Array | float = n if self.weighted and not compensated else 0.0
        self._sums = list(running_moments(loads, z, degree + 1, compensated=compensated))
        if weights is not None:
            self._sums += running_moments(weights, z, 2 * degree + 1, compensated=compensated)

    def before(self, index: Array) -> list[list[Array]]:
        return [[take_samples(part, index) for part in parts] for parts in self._sums]


class Bins:
    """Running sums within short bins of samples, in the distance from each bin's middle."""

    def __init__(self, space: Space, loads: Array, weights: Array | None) -> None:
        xp, n = namespace(loads), space.n
        self.size = size = _bin_size(space)
        self.whole = n // size  # One more bin holds the rest, and the end.

        def binned(samples: Array) -> Array:
            samples = pad(samples, 0, size - n % size, axis=-1)
            return xp.reshape(samples, (*samples.shape[:-1], self.whole + 1, size))

        middle = at_most(indices(self.whole + 1, loads) * size + size // 2, n - 1)
        self.centres = space.position_of(middle, loads)
        distance = binned(space.sample_positions(loads)) - self.centres[:, None]
        self.sums: list[list[Array]] = []  # by series and power: (..., batch, bins × (size + 1))
        self.totals: list[list[Array]] = []  # likewise, (..., batch, whole bins)
        for series, count in ((loads, space.degree + 1), (weights, 2 * space.degree + 1)):
            if series is not None:
                found = running_moments(binned(series), distance, count, compensated=False)
                sums = [part for (part,) in found]
                self.sums.append(list(map(flatten, sums)))
                self.totals.append([part[..., :-1, -1] + 0 for part in sums])

    @staticmethod
    def are_suited(space: Space, loads: Array, weighted: bool) -> bool:
        """Whether they save time, and leave digits to a segment much shorter than its bin."""
        size, power = _bin_size(space), space.degree * (1 + weighted)
        lost = size * max(size, min(space.crowding, 1e9)) ** power * epsilon(loads)
        return space.n >= _LEAST_BINNED and lost < 1e-3


def _bin_size(space: Space) -> int:
    return 32 if space.degree == 1 else 16


class BinnedPrefixes:
    """See `Sums`. A bin counts for the segment that holds its last sample."""

    def __init__(self, mesh: Mesh, bins: Bins) -> None:
        self._mesh, self._bins, self.weighted = mesh, bins, len(bins.sums) > 1
        self._scale, first = 2 / mesh.lengths, mesh.edges // bins.size
        runs = Runs(first, bins.whole)
        scale = runs.spread(self._scale)
        offset = (bins.centres[:-1] - runs.spread(mesh.middles)) * scale
        self._running = []
        for totals in bins.totals:
            for moment in _substituted(totals, scale, offset):
                sums = running_sum(moment)
                self._running.append([sums, running_sum(running_sum_error(moment, sums))])
        self.rounding: Array | float = 0.0
        if self.weighted:  # The samples of a bin lie about this far out in a segment's own z.
            far = mesh.xp.abs(self._offset(first[:-1, :])) + bins.size / 2 * self._scale
            self.rounding = bins.size * at_least(far, 1.0) ** (2 * mesh.space.degree)

    def _offset(self, bin_: Array) -> Array:
        return (lookup(self._bins.centres, bin_) - self._mesh.middles) * self._scale

    def before(self, index: Array) -> list[list[Array]]:
        bin_ = index // self._bins.size
        place, offset, within = index + bin_, self._offset(bin_), list[Array]()
        for sums in self._bins.sums:
            within += _substituted([take_samples(s, place) for s in sums], self._scale, offset)
        return [
            [*(take_samples(part, bin_) for part in parts), rest]
            for parts, rest in zip(self._running, within, strict=True)
        ]


def _substituted(moments: Sequence[Array], scale: Array, offset: Array) -> list[Array]:
    """Turn the sums of uᵖ into those of (scale u + offset)ᵖ, by Pascal's triangle."""
    row, result = list(moments), [moments[0]]
    while len(row) > 1:
        row = [scale * higher + offset * lower for lower, higher in itertools.pairwise(row)]
        result.append(row[0])
    return result
