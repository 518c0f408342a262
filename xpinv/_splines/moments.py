"""Moments: the sums of f zᵖ over the samples of each segment, in the segment's own z.

A signal's moments are differences of running sums. For f = 1 on evenly spaced samples they need no
pass over the samples, because the Euler-Maclaurin formula is exact for polynomials. With δ = 2 / h
the step of z and β₀, β₂, ... the Bernoulli numbers,

    Fₚ(z) = Σᵢ eₚᵢ δ²ⁱ⁻¹ zᵖ⁺¹⁻²ⁱ - zᵖ / 2,   eₚᵢ = β₂ᵢ C(p + 1, 2i) / (p + 1),   0 ≤ 2i ≤ p,

has Fₚ(z + δ) - Fₚ(z) = zᵖ. So the sum of zᵖ from a up to, not at, b is Fₚ(b) - Fₚ(a).
"""

import math
from collections.abc import Iterator, Sequence

from .._arrays.gathers import take_samples
from .._arrays.ops import add_all, epsilon, polynomial, running_sum, running_sum_error
from .._arrays.runs import Runs
from .._arrays.slicing import differences
from .._arrays.types import Array, Operand
from .mesh import Mesh

# β₀, β₂, ..., β₈. The highest power that is summed is z⁸, in the square of a quartic arch.
_BERNOULLI = (1, 1 / 6, -1 / 30, 1 / 42, -1 / 30)

# A running sum grows to n times a sample, so the difference of two is off by about n ε samples.
# Above this error the sums are compensated, at twice the work: in float64 from about 4,500 samples
# on, and in float32 always.
_MOST_PLAIN_ERROR = 1e-12


def _euler_maclaurin(p: int, i: int) -> float:
    """Return the factor eₚᵢ of the formula above."""
    return _BERNOULLI[i] * math.comb(p + 1, 2 * i) / (p + 1)


def grid_moments(mesh: Mesh, count: int) -> list[Array]:
    """Return Σ zᵖ (k + 1, batch) over each segment's evenly spaced samples, for p < `count`.

    A sample on a knot counts half for each of its two segments, and the outer segments count by
    `Mesh.shares`. That changes no folded sum, and it makes each sum symmetric about z = 0:

        Σ zᵖ = h Σᵢ eₚᵢ δ²ⁱ  for an even p, and 0 for an odd one.

    With free ends, the outer knots must lie on the first and the last sample. Then an outer segment
    holds just half of that sample, at z = 1 or -1.
    """
    h = mesh.lengths
    step_squared = 4 / (h * h)
    samples = h * mesh.shares
    zero = mesh.xp.zeros_like(h)
    moments = []
    for p in range(count):
        if p % 2:
            moments.append(zero)
        else:
            factors = [_euler_maclaurin(p, i) for i in reversed(range(p // 2 + 1))]
            moments.append(samples * polynomial(factors, step_squared))
    if not mesh.space.free:
        return moments

    is_before, is_after = mesh.outer_segments()
    moments = [mesh.xp.where(is_before, 0.5, moment) for moment in moments]
    return [mesh.xp.where(is_after, 0.5 * (-1) ** p, moment) for p, moment in enumerate(moments)]


def grid_sums(z: Array, step: Array, count: int) -> list[Array]:
    """Return Fₚ(z) for p < `count`: the sum of zᵖ over the samples before `z`, plus a constant."""
    z_powers: list[Operand] = [1.0, z]
    for _ in range(count - 1):
        z_powers.append(z_powers[-1] * z)
    step_squared = step * step
    step_powers = [1 / step, step]  # δ²ⁱ⁻¹
    while len(step_powers) < (count + 1) // 2:
        step_powers.append(step_powers[-1] * step_squared)
    sums = []
    for p in range(count):
        series = add_all(
            z_powers[p + 1 - 2 * i] * (step_powers[i] * _euler_maclaurin(p, i))
            for i in range(p // 2 + 1)
        )
        sums.append(series - z_powers[p] / 2)
    return sums


def grid_norm(cubic: Sequence[Array], start: Array, stop: Array, step: Array) -> Array:
    """Return the sum of a cubic's squares over the samples from `start` up to, not at, `stop`.

    `cubic` starts with the lowest power. It is first expanded as Σ aᵢ vⁱ in the distance v from the
    middle of those samples, so that a cubic that is small on them loses half as many digits as with
    `grid_sums`. The odd powers of v then add up to 0. With W = stop - start and δ = `step`, the
    W / δ samples have

        mean v² = (W² - δ²) / 12,
        mean v⁴ = mean v² (3W² - 7δ²) / 20,
        mean v⁶ = mean v² (3W⁴ - 18W²δ² + 31δ⁴) / 112.
    """
    middle = (start + stop - step) / 2
    a = list(cubic)
    for settled in range(3):  # Each pass of Horner's rule settles one more coefficient.
        for i in reversed(range(settled, 3)):
            a[i] = a[i] + middle * a[i + 1]

    width = stop - start
    width2 = width * width
    step2 = step * step
    fourth_per_second = (3 * width2 - 7 * step2) / 20
    sixth_per_second = ((3 * width2 - 18 * step2) * width2 + 31 * step2 * step2) / 112
    higher_terms = (
        (a[1] ** 2 + 2 * a[0] * a[2])
        + (a[2] ** 2 + 2 * a[1] * a[3]) * fourth_per_second
        + a[3] ** 2 * sixth_per_second
    )
    return width / step * (a[0] ** 2 + (width2 - step2) / 12 * higher_terms)


def local_coordinate(mesh: Mesh, runs: Runs) -> Array:
    """Return z = (x - middle) / (h / 2) at every sample, (batch, n). `runs` is `mesh.runs`."""
    z = runs.spread(-mesh.middles)
    z += mesh.space.sample_positions(z)
    z /= runs.spread(mesh.lengths / 2)
    return z


def needs_compensation(n: int, like: Array) -> bool:
    """Whether plain running sums over n samples would cost a short segment too many digits."""
    return n * epsilon(like) > _MOST_PLAIN_ERROR


def running_moments(f: Array, z: Array, count: int, *, compensated: bool) -> Iterator[list[Array]]:
    """Yield the running sums of f zᵖ (..., batch, n + 1) for p < `count`, as parts that add up.

    A `compensated` sum has a second part, which holds what rounding took from the first. Take
    differences within each part before adding them, or that is lost again.
    """
    for power in range(count):
        if power > 0:
            f = f * z
        parts = [running_sum(f)]
        if compensated:
            parts.append(running_sum(running_sum_error(f, parts[0])))
        yield parts
        del parts  # Only one power's sums need be in memory at a time.


def segment_moments(
    runs: Runs, f: Array, z: Array, count: int, *, compensated: bool
) -> list[Array]:
    """Return Σ f zᵖ (..., k + 1, batch) over each of a mesh's `runs`, for p < `count`."""
    moments = []
    for parts in running_moments(f, z, count, compensated=compensated):
        moments.append(add_all(differences(take_samples(part, runs.edges)) for part in parts))
        del parts
    return moments


def accurate_moments(runs: Runs, f: Array, z: Array, count: int) -> list[Array]:
    """Do as `segment_moments` with compensation, in the way that is fastest on the back end."""
    moments = [runs.accurate_sums(f)]
    for _ in range(count - 1):
        f = f * z
        moments.append(runs.accurate_sums(f))
    return moments
