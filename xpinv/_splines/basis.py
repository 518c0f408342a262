"""The B-splines of a mesh, as polynomials on each segment.

Knot j has one B-spline Bⱼ. A linear one is the hat that is 1 at tⱼ and 0 at the other knots. A
cubic one spans the four segments from tⱼ₋₂ to tⱼ₊₂. Either way, they add up to 1.

The paper's cubic splines are discrete: Δ²u = 0 off the knots. So the cubics on the two sides of a
knot t agree at t - 1, t and t + 1, and differ by a multiple of (x - t)³ - (x - t). The pieces of an
ordinary spline N differ by a multiple of (x - t)³, so N - N''/6 is a discrete spline. Inside each
segment it has the same second derivative as N, and for a cubic that is the second difference too.

The polynomials are in a segment's own z, from -1 to 1. Powers of z are far better conditioned than
powers of the distance from one end.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .._arrays.namespaces import namespace
from .._arrays.ops import add_all
from .._arrays.slicing import differences, unstack
from .._arrays.types import Array
from .mesh import Mesh


class _AtKnots(NamedTuple):
    """A quantity of the three cubic B-splines that are not 0 at tⱼ, for j = -1, ..., k."""

    before: Array  # (k + 2, batch) of Bⱼ₋₁
    own: Array  # of Bⱼ
    after: Array  # of Bⱼ₊₁


class Basis:
    """The degree + 1 B-splines on each segment, counted from the left.

    Attributes
    ----------
    pieces
        (degree + 1, degree + 1, k + 1, batch). pieces[p, i] is the factor of zᵖ in B-spline i.
    top_derivatives
        (k + 1, batch) for each B-spline: its slope, or for a cubic minus its third derivative.
        It is constant on a segment, and its jump at a knot is the paper's g there.
    """

    def __init__(self, mesh: Mesh) -> None:
        xp = mesh.xp
        h = mesh.lengths
        self.mesh = mesh
        if mesh.space.degree == 1:  # The hats are (1 - z) / 2 and (1 + z) / 2.
            half = xp.full_like(h, 0.5)
            self.pieces = xp.stack([xp.stack([half, half]), xp.stack([-half, half])])
            self.top_derivatives = [-1 / h, 1 / h]
            return

        values, bends = _cubics_at_knots(mesh)
        self._before = values.before[1:-1, :]  # Bⱼ₋₁(tⱼ)
        self._after = values.after[1:-1, :]  # Bⱼ₊₁(tⱼ)

        # Between z = -1 and 1, the values of a₀ + a₁z + a₂z² + a₃z³ have the sum 2(a₀ + a₂) and
        # the difference 2(a₁ + a₃). Its second derivatives in x have 16 a₂ / h² and 48 a₃ / h².
        value_sum, value_difference = _sum_and_difference(values)
        bend_sum, bend_difference = _sum_and_difference(bends)
        h_squared = h * h
        a2 = bend_sum * (h_squared / 16)
        a3 = bend_difference * (h_squared / 48)
        self.pieces = xp.stack([value_sum / 2 - a2, value_difference / 2 - a3, a2, a3])
        self.top_derivatives = list(unstack(bend_difference / -h))

    def values(self, weights: Array) -> Array:
        """Return u = Σ cⱼ Bⱼ at the knots, for the coefficients c = `weights` (..., k, batch).

        As the B-splines add up to 1,

            u(tⱼ) = cⱼ - Bⱼ₋₁(tⱼ) (cⱼ - cⱼ₋₁) + Bⱼ₊₁(tⱼ) (cⱼ₊₁ - cⱼ).
        """
        if self.mesh.space.degree == 1:
            return weights
        steps = differences(self.mesh.extend(weights, 1))
        return weights - self._before * steps[..., :-1, :] + self._after * steps[..., 1:, :]

    def jumps(self) -> list[Array]:
        """Return the degree + 2 factors J (k, batch) with gⱼ = Σᵢ J[i] c[j - reach + i]."""
        on_left = [derivative[:-1, :] for derivative in self.top_derivatives]
        on_right = [derivative[1:, :] for derivative in self.top_derivatives]
        # The last of these B-splines starts at the knot, and the first one ends there.
        zero = self.mesh.xp.zeros_like(on_left[0])
        on_left.append(zero)
        on_right.insert(0, zero)
        return [right - left for left, right in zip(on_left, on_right, strict=True)]

    def right_side(self, moments: Sequence[Array]) -> list[Array]:
        """Return each segment's part of ⟨f, B⟩ for each B-spline on it, ready for `Mesh.fold`.

        With moments[p] = Σ w f zᵖ (channels, k + 1, batch), part i is Σₚ pieces[p, i] moments[p].
        """
        powers = range(self.pieces.shape[0])
        parts = add_all(self.pieces[p, :, None, ...] * moments[p] for p in powers)
        return list(unstack(parts))


def _cubics_at_knots(mesh: Mesh) -> tuple[_AtKnots, _AtKnots]:
    """Return the values of the cubic B-splines at the knots, and their second derivatives.

    From tⱼ to its end at tⱼ₊₁, the ordinary B-spline Nⱼ₋₁ is a multiple of (tⱼ₊₁ - x)³, with

        N''ⱼ₋₁(tⱼ) = 6 / ((tⱼ₊₁ - tⱼ₋₁)(tⱼ₊₁ - tⱼ₋₂)).

    So its value at tⱼ is N'' h² / 6, where h = tⱼ₊₁ - tⱼ, and that of the discrete one is
    N'' (h² - 1) / 6. Bⱼ₊₁ is the mirror case, and Bⱼ makes the three add up to 1.
    """
    t = mesh.knot_positions(3)
    h = differences(mesh.knot_positions(2))
    sixth_of_two_segments = (h[:-1, :] + h[1:, :]) / 6
    three_segments = t[3:, :] - t[:-3, :]
    bend_before = 1 / (sixth_of_two_segments * three_segments[:-1, :])
    bend_after = 1 / (sixth_of_two_segments * three_segments[1:, :])

    value_per_bend = (h * h - mesh.space.discrete) / 6
    before = bend_before * value_per_bend[1:, :]
    after = bend_after * value_per_bend[:-1, :]
    values = _AtKnots(before, 1 - before - after, after)
    bends = _AtKnots(bend_before, -bend_before - bend_after, bend_after)
    return values, bends


def _sum_and_difference(at_knots: _AtKnots) -> tuple[Array, Array]:
    """Return left + right and right - left (4, k + 1, batch), from the ends of each segment.

    The last of a segment's four B-splines is 0 at its left end, and the first at its right end.
    """
    xp = namespace(at_knots.own)
    at_left = [part[:-1, :] for part in at_knots]
    at_right = [part[1:, :] for part in at_knots]
    zero = xp.zeros_like(at_left[0])
    left = xp.stack([*at_left, zero])
    right = xp.stack([zero, *at_right])
    return left + right, right - left
