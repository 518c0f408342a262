"""The spline through given values at given knots.

It is the u that has those values and Lu = -source off the knots. For L = Δ,

    u = (the broken line through the values) + source × parabola,

where the parabola is (x - left)(right - x) / 2 between each two knots: the arch of L = Δ. For
L = -Δ², the second difference Δu has that same form, with -source in place of source. Its values at
the knots, which we call the bends, solve a tridiagonal system as in ordinary spline interpolation.

With free ends there is no source, the two outer bends are 0, and u goes on straight beyond them.
"""

from typing import NamedTuple

from .._arrays.gradients import is_differentiated
from .._arrays.ops import cast, polynomial
from .._arrays.runs import Runs
from .._arrays.slicing import differences, unstack
from .._arrays.types import Array
from . import integrals, piecewise
from .mesh import Mesh
from .space import Space

# In the inverse of the hats' Gram matrix, the coupling of two knots falls by a factor of about
# 2 - √3 = 0.27 with each knot between them. Five levels of cyclic reduction leave every 32nd knot,
# and 0.27³² < 1e-18.
_HAT_LEVELS = 5


class Fit(NamedTuple):
    """All that defines the splines of a batch."""

    knots: Array  # (k, batch) ascending sample indices
    n_knots: Array  # (batch,) slots in use
    values: Array  # (channels, k, batch) the spline at its knots
    source: Array  # (channels, 1, batch) Σg / n: off the knots, Lu is minus this


class Spline:
    """The u with u = `values` (channels, k, batch) at the knots and Lu = -`source` elsewhere.

    `source` is (channels, 1, batch), or None for 0. `bends` is for `solved` to pass.
    """

    def __init__(
        self, mesh: Mesh, values: Array, source: Array | None = None, bends: Array | None = None
    ) -> None:
        self.mesh = mesh
        self.values = values
        self.source = source
        self._bends = bends

    @classmethod
    def of(cls, space: Space, fit: Fit, *, constrained: bool) -> "Spline":
        """Return the `solved` spline that `fit` defines. A constrained one has no source.

        All rows share x, so one row of NaN would spoil its gradient. Such a row is then taken as 0.
        """
        mesh = Mesh(space, fit.knots, fit.n_knots, fit.values)
        source = None if constrained else fit.source
        values = fit.values
        if is_differentiated(space.x):
            values = mesh.xp.where(mesh.xp.isnan(values), 0.0, values)
        return cls(mesh, values, source).solved()

    def solved(self) -> "Spline":
        """Return this spline with its bends at hand, so that several uses share one solve."""
        if self.mesh.space.degree == 1:
            return self
        return Spline(self.mesh, self.values, self.source, self.bends)

    @property
    def bends(self) -> Array:
        """(channels, k, batch) Δu at the knots of a cubic. Unless `solved`, each use computes it.

        Δu = Σⱼ bendsⱼ hatⱼ - source × parabola. Summation by parts turns its inner product with a
        hat into ⟨u, Δhat⟩, which needs u at the knots only. So with H the Gram matrix of the hats,

            H bends = slope_jumps(values) + source ⟨hat, parabola⟩.
        """
        if self._bends is not None:
            return self._bends
        right_side = slope_jumps(self.mesh, self.values)
        if self.source is not None:
            right_side = right_side + self.source * parabola_right_side(self.mesh)
        if self.mesh.space.free:
            return _solve_inner_hats(self.mesh, right_side)
        return solve_hats(self.mesh, right_side)

    @property
    def pieces(self) -> list[Array]:
        """Each segment's polynomial in the distance d from its left knot, highest power first.

        The coefficients are (channels, k + 1, batch). They are computed on each use.
        """
        h = self.mesh.lengths
        values = self.mesh.extend(self.values, 1)
        higher = self._higher_coefficients()
        # The linear term makes the piece reach the next value at d = h.
        slope = differences(values) / h
        if higher:
            slope = slope - h * polynomial(higher, h)
        pieces = [*higher, slope, values[..., :-1, :]]
        return _with_straight_ends(self.mesh, pieces, values) if self.mesh.space.free else pieces

    def _higher_coefficients(self) -> list[Array]:
        """Return the coefficients of the powers above d, highest first, which Δu determines.

        They follow from Δd² = 2, Δd³ = 6d and Δd⁴ = 12d² + 2. For L = Δ we have Δu = -source, and
        for L = -Δ², between the bends m₀ and m₁,

            Δu = m₀ + (m₁ - m₀) d / h - source d (h - d) / 2.
        """
        xp = self.mesh.xp
        h = self.mesh.lengths
        if self.mesh.space.degree == 1:
            if self.source is None:
                return []
            return [xp.zeros_like(h) - self.source / 2]

        bends = self.mesh.extend(self.bends, 1)
        cubic = differences(bends) / (6 * h)
        quadratic = bends[..., :-1, :] / 2
        if self.source is None:
            return [cubic, quadratic]
        quartic = xp.zeros_like(h) + self.source / 24
        return [quartic, cubic - 2 * h * quartic, quadratic - quartic]

    def samples(self, stretch: slice | None = None, *, runs: Runs | None = None) -> Array:
        """Return u (channels, batch, samples). See `piecewise.at_samples`."""
        return piecewise.at_samples(self.mesh, self.pieces, stretch, runs)

    def broken_line(self, *, runs: Runs | None = None) -> Array:
        """Return the broken line through the values at every sample, whatever the degree."""
        values = self.mesh.extend(self.values, 1)
        slopes = differences(values) / self.mesh.lengths
        return piecewise.at_samples(self.mesh, [slopes, values[..., :-1, :]], runs=runs)

    def at(self, positions: Array, derivative: int = 0, slack: float = 0.0) -> Array:
        """Return a derivative of u anywhere on the line. See `piecewise.at_positions`."""
        return piecewise.at_positions(self.mesh, self.pieces, positions, derivative, slack)

    def integral(self, a: Array, b: Array) -> Array:
        """Return ∫ u (channels, batch) from `a` to `b`. See `integrals.integrate`."""
        return integrals.integrate(self.mesh, self.pieces, a, b)

    def coefficients(self) -> Array:
        """Return the paper's g (channels, k, batch), with u = mean + L⁺g. Unused slots hold 0.

        At a knot, g = Lu + source. There, Δ of a broken line is the jump of its slope, and Δ of
        the parabola is the hat's area minus 1.
        """
        mesh = self.mesh
        is_linear = mesh.space.degree == 1
        g = slope_jumps(mesh, self.values) if is_linear else -slope_jumps(mesh, self.bends)
        if self.source is not None:
            g = g + self.source * hat_areas(mesh)
        return mesh.xp.where(mesh.in_use, g, 0.0)


def _with_straight_ends(mesh: Mesh, pieces: list[Array], values: Array) -> list[Array]:
    """Put lines on the outer segments, given the `values` at the knots and their first images.

    The mesh has put there the mirror image of the segment beside, so the line has minus its slope
    at the outer knot. With m the bend at the image, which makes the cubic term ±m / 6h, it is

        slope = -(right value - left value) / h + (the cubic term) (h² - 1).

    The 1 is for discrete splines, which go on with their last difference and not their derivative.
    """
    xp = mesh.xp
    h = mesh.lengths
    is_before, is_after = mesh.outer_segments()
    is_outer = is_before | is_after
    *higher, slope, left_values = pieces

    outer_slope = -differences(values) / h
    if higher:
        outer_slope = outer_slope + higher[0] * (h * h - mesh.space.discrete)
    return [
        *(xp.where(is_outer, 0.0, coefficient) for coefficient in higher),
        xp.where(is_outer, outer_slope, slope),
        xp.where(is_before, values[..., 1:, :] - h * outer_slope, left_values),
    ]


def hat_gram(mesh: Mesh) -> Array:
    """Return the Gram matrix of the hats (3, k, batch), as rows for `Mesh.solve`.

    Summed over the samples of a segment, either hat with itself gives (2h + 1/h) / 6, and one with
    the other (h - 1/h) / 6. Ordinary splines integrate, which drops the terms in 1/h. With free
    ends, the samples stop at the outer knots, so an outer segment holds just half a sample.
    """
    h = mesh.lengths
    correction = mesh.space.discrete / h
    with_itself = (2 * h + correction) / 6
    with_other = (h - correction) / 6
    if mesh.space.free:
        is_before, is_after = mesh.outer_segments()
        with_itself = mesh.xp.where(is_before | is_after, 0.5, with_itself)
        with_other = mesh.xp.where(is_before | is_after, 0.0, with_other)
    diagonal = with_itself[:-1, :] + with_itself[1:, :]
    return mesh.xp.stack([with_other[:-1, :], diagonal, with_other[1:, :]])


def solve_hats(mesh: Mesh, right_side: Array) -> Array:
    """Return the values of the broken line whose inner products with the hats are `right_side`."""
    values, _ = mesh.solve(hat_gram(mesh), right_side, levels=_HAT_LEVELS)
    return values


def _solve_inner_hats(mesh: Mesh, right_side: Array) -> Array:
    """Do as `solve_hats` for a broken line that is 0 at the two outer knots."""
    xp = mesh.xp
    is_first, is_last = mesh.outer_knots(1)
    is_inner = cast(~(is_first | is_last), right_side)
    own = is_inner[1:-1, :]
    to_previous, diagonal, to_next = unstack(hat_gram(mesh))
    to_previous = to_previous * own * is_inner[:-2, :]
    to_next = to_next * own * is_inner[2:, :]
    rows = xp.stack([to_previous, diagonal, to_next])
    values, _ = mesh.solve(rows, right_side * own, levels=_HAT_LEVELS)
    return values


def slope_jumps(mesh: Mesh, values: Array) -> Array:
    """Return how the slope of the broken line through `values` changes at each knot.

    For any signal u with those values at the knots, this is ⟨u, Δhat⟩.
    """
    slopes = differences(mesh.extend(values, 1)) / mesh.lengths
    return differences(slopes)


def hat_areas(mesh: Mesh) -> Array:
    """Return the sum (k, batch) of each knot's hat: the mean length of its two segments."""
    return (mesh.lengths[:-1, :] + mesh.lengths[1:, :]) / 2


def parabola_right_side(mesh: Mesh) -> Array:
    """Return ⟨hat, parabola⟩ (k, batch). Each of a hat's two segments adds h (h² - 1) / 24."""
    h = mesh.lengths
    per_segment = h * (h * h - 1) / 24
    return per_segment[:-1, :] + per_segment[1:, :]
