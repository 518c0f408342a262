"""The spline through given values at given knots, and its evaluation."""

from functools import cached_property
from typing import NamedTuple

from .._arrays.gathers import take_knots
from .._arrays.ops import clamp, epsilon, polynomial, sum_over_knots
from .._arrays.ranking import last_not_above
from .._arrays.runs import Runs
from .._arrays.slicing import differences, transpose
from .._arrays.types import Array
from .mesh import Mesh
from .space import Space


class Fit(NamedTuple):
    """All that defines the splines of a batch."""

    knots: Array  # (k, batch) ascending sample indices
    n_knots: Array  # (batch,) slots in use
    values: Array  # (channels, k, batch) the spline at its knots
    source: Array  # (channels, 1, batch) Σg / n: off the knots, Lu is minus this


def hat_rows(mesh: Mesh) -> Array:
    """Return the Gram matrix of the hat functions, as rows for `Mesh.solve`."""
    h = mesh.lengths
    correction = mesh.space.discrete / h
    own, shared = (2 * h + correction) / 6, (h - correction) / 6
    return mesh.xp.stack([shared[:-1, :], own[:-1, :] + own[1:, :], shared[1:, :]])


def solve_hats(mesh: Mesh, loads: Array) -> Array:
    """Return the values of the broken line whose inner products with the hats are `loads`."""
    # A hat's pull falls to 0.27 or less with each knot, which is 1e-18 after 2⁵ of them.
    return mesh.solve(hat_rows(mesh), loads, levels=5)[0]


def slope_jumps(mesh: Mesh, values: Array) -> Array:
    """Return how the slope of the broken line through `values` changes at each knot."""
    return differences(differences(mesh.extend(values, 1)) / mesh.lengths)


def arch_right_side(mesh: Mesh) -> Array:
    """Return ⟨hat, arch⟩ for each knot. On a segment, the arch is (x - left)(right - x) / 2."""
    h = mesh.lengths
    each = h * (h * h - 1) / 24
    return each[:-1, :] + each[1:, :]


def knot_widths(mesh: Mesh) -> Array:
    """Return the sum of each knot's hat."""
    return (mesh.lengths[:-1, :] + mesh.lengths[1:, :]) / 2


class Spline:
    """The u with u = `values` (channels, k, batch) at the knots and Lu = -`source` elsewhere."""

    def __init__(self, mesh: Mesh, values: Array, source: Array | None = None) -> None:
        self.mesh, self.values, self.source = mesh, values, source

    @classmethod
    def of(cls, space: Space, fit: Fit, *, constrained: bool) -> "Spline":
        """Return the spline that `fit` defines. A constrained one has no source."""
        mesh = Mesh(space, fit.knots, fit.n_knots, fit.values)
        return cls(mesh, fit.values, None if constrained else fit.source)

    @cached_property
    def bends(self) -> Array:
        """(channels, k, batch) the second differences of a cubic spline at its knots.

        They form a broken line minus source × arch, and summation by parts turns its
        product with a hat into the jump of the slope of `values`.
        """
        right = slope_jumps(self.mesh, self.values)
        if self.source is not None:
            right = right + self.source * arch_right_side(self.mesh)
        return solve_hats(self.mesh, right)

    @cached_property
    def pieces(self) -> list[Array]:
        """Each segment's polynomial in the distance from its left knot, highest power first."""
        mesh, source = self.mesh, self.source
        h, values = mesh.lengths, mesh.extend(self.values, 1)
        if mesh.space.degree == 1:
            upper = [] if source is None else [mesh.xp.zeros_like(h) - source / 2]
        else:
            bends = mesh.extend(self.bends, 1)
            upper = [differences(bends) / (6 * h), bends[..., :-1, :] / 2]
            if source is not None:
                quartic = mesh.xp.zeros_like(h) + source / 24
                upper = [quartic, upper[0] - 2 * h * quartic, upper[1] - quartic]
        slope = differences(values) / h
        if upper:
            slope = slope - h * polynomial(upper, h)
        return [*upper, slope, values[..., :-1, :]]

    def samples(self, stretch: slice | None = None) -> Array:
        """Return the spline (channels, batch, samples) at every sample, or at a stretch of them."""
        return self._sample(self.pieces, stretch)

    def broken_line(self) -> Array:
        """Return the broken line through the values at every sample, whatever the degree."""
        values = self.mesh.extend(self.values, 1)
        return self._sample([differences(values) / self.mesh.lengths, values[..., :-1, :]], None)

    def _sample(self, pieces: list[Array], stretch: slice | None) -> Array:
        mesh = self.mesh
        if stretch is None or stretch == slice(0, mesh.space.n):
            runs = mesh.runs
        else:
            edges = clamp(mesh.edges, stretch.start, stretch.stop) - stretch.start
            runs = Runs(edges, stretch.stop - stretch.start)
        left = mesh.knot_positions(1)[:-1, :]
        distance = runs.spread(-left)
        distance += mesh.space.sample_positions(left, stretch)
        highest, *lower = pieces
        result = runs.spread(highest)
        for piece in lower:  # In place, as this array is ours.
            result *= distance
            result += runs.spread(piece)
        return result

    def at(self, positions: Array, derivative: int = 0, slack: float = 0.0) -> Array:
        """Return a derivative at `positions` (m,) on the whole line, (channels, batch, m).

        At a knot it is the one to the right, and so it is up to `slack` before the knot.
        """
        mesh, xp = self.mesh, self.mesh.xp
        low, high = mesh.space.bounds
        turns = xp.floor((positions - low) / (high - low))
        if len(self.pieces) == 2 and not mesh.space.periodic:
            turns = xp.zeros_like(turns)  # A broken line stays flat.
        inside, sign = positions - turns * (high - low), xp.ones_like(positions)
        # Folding a position back between the boundaries rounds it once more.
        ahead = xp.where(turns == 0, 0.0, 4 * epsilon(positions) * xp.abs(positions)) + slack
        if not mesh.space.periodic:
            mirrored = turns % 2 == 1
            ahead = xp.where(mirrored, -ahead, ahead)
            inside = xp.where(mirrored, (low + high) - inside, inside)
            sign = xp.where(mirrored, (-1.0) ** derivative, sign)

        left, inside = mesh.knot_positions(1)[:-1, :], inside[:, None]
        segment = last_not_above(left, inside + ahead[:, None], mesh.n_knots)

        pieces = self.pieces
        for _ in range(min(derivative, len(pieces))):
            powers = range(len(pieces) - 1, 0, -1)
            pieces = [p * c for p, c in zip(powers, pieces, strict=False)] or [0 * pieces[0]]
        distance = inside - take_knots(left, segment)
        value = polynomial((take_knots(piece, segment) for piece in pieces), distance)
        return transpose(value + 0 * distance) * sign  # A NaN position gives NaN.

    def coefficients(self) -> Array:
        """Return the paper's g (channels, k, batch), with u = mean + L⁺g. Unused slots hold 0."""
        mesh = self.mesh
        if mesh.space.degree == 1:
            jumps = slope_jumps(mesh, self.values)
        else:
            jumps = -slope_jumps(mesh, self.bends)
        if self.source is not None:
            jumps = jumps + self.source * knot_widths(mesh)
        return mesh.xp.where(mesh.in_use, jumps, 0.0)


def arch_energy(mesh: Mesh) -> Array:
    """Return the squared norm of the arches, (batch,)."""
    h = mesh.lengths
    squares = h * h
    return sum_over_knots(mesh.shares * h * (squares * squares - 1)) / 120
