"""Sums of f zᵖ over the samples of each segment, z being the segment's own coordinate."""

import math

from .._arrays.ops import (
    differences,
    epsilon,
    polynomial,
    running_sum,
    running_sum_error,
    take_samples,
)
from .._arrays.types import Array
from .mesh import Mesh

_BERNOULLI = (1, 1 / 6, -1 / 30, 1 / 42, -1 / 30)  # B₀, B₂, B₄, B₆, B₈


def grid_moments(mesh: Mesh, count: int) -> list[Array]:
    """Return Σ zᵖ (k + 1, batch) for p < count on evenly spaced samples, without visiting them.

    The Euler-Maclaurin formula is exact for polynomials. Neighbours share the sample on a
    knot and the outer segments count half, which changes no sum over a whole signal.
    """
    h = mesh.lengths
    step_squared, weight, zero = 4 / (h * h), h * mesh.shares, mesh.xp.zeros_like(h)

    def even(p: int) -> Array:
        terms = [_BERNOULLI[i] * math.comb(p + 1, 2 * i) / (p + 1) for i in range(p // 2, -1, -1)]
        return weight * polynomial(terms, step_squared)

    return [zero if p % 2 else even(p) for p in range(count)]


def local_coordinate(mesh: Mesh) -> Array:
    """Return z (batch, n) at every sample."""
    half = mesh.lengths / 2
    middle = mesh.positions(1)[:-1, :] + half
    return (mesh.space.positions(half) - mesh.spread(middle)) / mesh.spread(half)


class RunningMoments:
    """Running sums of f zᵖ for p < count, from which any stretch of a segment costs O(1)."""

    def __init__(self, f: Array, z: Array, count: int, *, compensated: bool) -> None:
        self._sums: list[list[Array]] = []
        for power in range(count):
            f = f * z if power else f
            sums = [running_sum(f)]
            if compensated:
                sums.append(running_sum(running_sum_error(f, sums[0])))
            self._sums.append(sums)

    def at(self, index: Array) -> list[list[Array]]:
        """Return the sums over all samples before `index` (..., batch), by power and part."""
        return [[take_samples(part, index) for part in sums] for sums in self._sums]

    def between(self, edges: Array) -> list[Array]:
        """Return the sums from each of `edges` to the next, by power."""
        return [sum(map(differences, rest), differences(high)) for high, *rest in self.at(edges)]


def needs_compensation(n: int, like: Array) -> bool:
    """Whether plain running sums over n samples would cost a short segment too many digits."""
    return n * epsilon(like) > 1e-12
