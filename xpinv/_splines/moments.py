"""Sums of f zᵖ over the samples of each segment, z being the segment's own coordinate."""

import math
from collections.abc import Iterator, Sequence

from .._arrays.gathers import take_samples
from .._arrays.ops import add_all, epsilon, polynomial, running_sum, running_sum_error
from .._arrays.slicing import differences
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


def grid_sums(z: Array, step: Array, count: int) -> list[Array]:
    """Return Σ zᵖ for p < count over the evenly spaced samples before `z`, up to a constant."""
    powers = [1.0, z]
    for _ in range(count - 1):
        powers.append(powers[-1] * z)
    steps = [step ** (2 * i - 1) for i in range((count + 1) // 2)]
    return [
        add_all(
            powers[p + 1 - 2 * i] * (steps[i] * (_BERNOULLI[i] * math.comb(p + 1, 2 * i) / (p + 1)))
            for i in range(p // 2 + 1)
        )
        - powers[p] / 2
        for p in range(count)
    ]


def grid_norm(cubic: Sequence[Array], start: Array, stop: Array, step: Array) -> Array:
    """Return the sum of a cubic's squares over the samples from `start` up to, not at, `stop`.

    `cubic` starts with the lowest power. It is expanded about the middle of those samples
    first, so a cubic that is small on them loses half as many digits as with `grid_sums`.
    """
    a, middle, width = list(cubic), (start + stop - step) / 2, stop - start
    for i in (2, 1, 0, 2, 1, 2):  # Horner's rule, three times over.
        a[i] = a[i] + middle * a[i + 1]
    w, s = width * width, step * step
    fourth, sixth = (3 * w - 7 * s) / 20, ((3 * w - 18 * s) * w + 31 * s * s) / 112
    rest = a[1] ** 2 + 2 * a[0] * a[2] + (a[2] ** 2 + 2 * a[1] * a[3]) * fourth + a[3] ** 2 * sixth
    return width / step * (a[0] ** 2 + (w - s) / 12 * rest)


def local_coordinate(mesh: Mesh) -> Array:
    """Return z (batch, n) at every sample."""
    z = mesh.runs.spread(-mesh.middles)
    z += mesh.space.sample_positions(z)
    z /= mesh.runs.spread(mesh.lengths / 2)
    return z


def running_moments(f: Array, z: Array, count: int, *, compensated: bool) -> Iterator[list[Array]]:
    """Yield the running sums of f zᵖ for p < count, each in one or two parts that add up."""
    for power in range(count):
        f = f * z if power else f
        sums = [running_sum(f)]
        if compensated:
            sums.append(running_sum(running_sum_error(f, sums[0])))
        yield sums
        del sums


def segment_moments(
    mesh: Mesh, f: Array, z: Array, count: int, *, compensated: bool
) -> list[Array]:
    """Return Σ f zᵖ (..., k + 1, batch) over each segment, for p < count."""

    def per_segment(sums: list[Array]) -> Array:
        return add_all(differences(take_samples(part, mesh.edges)) for part in sums)

    return list(map(per_segment, running_moments(f, z, count, compensated=compensated)))


def needs_compensation(n: int, like: Array) -> bool:
    """Whether plain running sums over n samples would cost a short segment too many digits."""
    return n * epsilon(like) > 1e-12
