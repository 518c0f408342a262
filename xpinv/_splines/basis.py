"""The B-splines of a mesh, as polynomials on each segment.

Knot j has one B-spline Bⱼ. A linear one is the hat that is 1 at tⱼ and 0 at the other knots. A
cubic one spans the four segments from tⱼ₋₂ to tⱼ₊₂. Either way, they add up to 1.

The paper's cubic splines are discrete: Δ²u = 0 off the knots. So the cubics on the two sides of a
knot t agree at t - 1, t and t + 1, and differ by a multiple of (x - t)³ - (x - t). The pieces of an
ordinary spline N differ by a multiple of (x - t)³, so N - N''/6 is a discrete spline. Inside each
segment it has the same second derivative as N, and for a cubic that is the second difference too.

The polynomials are in a segment's own z, from -1 to 1. Powers of z are far better conditioned than
powers of the distance from one end.

With free ends a cubic is natural: its second derivative is 0 at the outer knots. As the images lie
symmetrically about t₀, that means c₋₁ = 2c₀ - c₁. So B₋₁ goes into its two neighbours, which become
B₀ + 2B₋₁ and B₁ - B₋₁, and u(t₀) = c₀. Before t₀ the spline goes on straight, with the slope

    (c₁ - c₀) / (t₁ - t₀)  for a broken line,   3 (c₁ - c₀) / (t₂ - t₋₁)  for a cubic.

For a discrete cubic that is u(t₀ + 1) - u(t₀). The last knot is the mirror case.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, arange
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
    ordinary_pieces
        The `pieces` as they are before free ends change them.
    """

    def __init__(self, mesh: Mesh) -> None:
        xp = mesh.xp
        h = mesh.lengths
        self.mesh = mesh
        if mesh.space.degree == 1:  # The hats are (1 - z) / 2 and (1 + z) / 2.
            half = xp.full_like(h, 0.5)
            self.pieces = xp.stack([xp.stack([half, half]), xp.stack([-half, half])])
            self.top_derivatives = [-1 / h, 1 / h]
            self.ordinary_pieces = self.pieces
            if mesh.space.free:
                self.pieces = _hats_with_straight_ends(mesh)
                self.top_derivatives = list(unstack(self.pieces[1, ...] * (2 / h)))
            return

        values, bends = _cubics_at_knots(mesh)
        self.pieces, self.top_derivatives = _cubic_pieces(h, values, bends)
        self.ordinary_pieces = self.pieces
        if mesh.space.free:
            values, bends = _with_straight_ends(mesh, values, bends)
            self.pieces, self.top_derivatives = _cubic_pieces(h, values, bends)
        self._before = values.before[1:-1, :]  # Bⱼ₋₁(tⱼ)
        self._after = values.after[1:-1, :]  # Bⱼ₊₁(tⱼ)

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


def _cubic_pieces(h: Array, values: _AtKnots, bends: _AtKnots) -> tuple[Array, list[Array]]:
    """Return `Basis.pieces` and `top_derivatives`, from the values and second derivatives.

    Between z = -1 and 1, the values of a₀ + a₁z + a₂z² + a₃z³ have the sum 2(a₀ + a₂) and the
    difference 2(a₁ + a₃). Its second derivatives in x have 16 a₂ / h² and 48 a₃ / h².
    """
    value_sum, value_difference = _sum_and_difference(values)
    bend_sum, bend_difference = _sum_and_difference(bends)
    h_squared = h * h
    a2 = bend_sum * (h_squared / 16)
    a3 = bend_difference * (h_squared / 48)
    pieces = namespace(h).stack([value_sum / 2 - a2, value_difference / 2 - a3, a2, a3])
    return pieces, list(unstack(bend_difference / -h))


def _hats_with_straight_ends(mesh: Mesh) -> Array:
    """Return the `Basis.pieces` of a broken line with free ends.

    At the image t₋₁ the line has the value 2c₀ - c₁. The hat of that image stands for knot 1, so it
    changes its sign, and the hat of knot 0 makes the two add up to 1.
    """
    xp = mesh.xp
    is_before, is_after = mesh.outer_segments()
    half = xp.full_like(mesh.lengths, 0.5)
    # The left hat is level + rise × z.
    level = xp.where(is_before, -half, xp.where(is_after, 3 * half, half))
    rise = xp.where(is_before | is_after, half, -half)
    return xp.stack([xp.stack([level, 1 - level]), xp.stack([rise, -rise])])


def _with_straight_ends(mesh: Mesh, values: _AtKnots, bends: _AtKnots) -> tuple[_AtKnots, _AtKnots]:
    """Change the cubic B-splines at the outer knots and at their first images, for free ends.

    Nothing bends there. With h = t₁ - t₀, the line before the first knot has

        u(t₀) = c₀,   u(t₋₁) = (1 + ρ) c₀ - ρ c₁,   ρ = 3h / (t₂ - t₋₁).
    """
    xp = mesh.xp
    number = arange(-1, mesh.slots + 1, mesh.knots)[:, None]
    is_inner = (number > 0) & (number < mesh.n_knots - 1)

    # At the first image, h is the segment towards the knots, and the other one mirrors the next.
    h = differences(mesh.knot_positions(2))
    left = h[:-1, :]
    right = h[1:, :]
    before = xp.where(number == mesh.n_knots, 1 + 3 * left / (2 * left + right), 0.0)
    after = xp.where(number == -1, 1 + 3 * right / (2 * right + left), 0.0)

    before = xp.where(is_inner, values.before, before)
    after = xp.where(is_inner, values.after, after)
    straightened = _AtKnots(*(xp.where(is_inner, bend, 0.0) for bend in bends))
    return _AtKnots(before, 1 - before - after, after), straightened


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
