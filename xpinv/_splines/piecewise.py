"""Evaluating a polynomial on each segment of a mesh.

`pieces` are as in `Spline.pieces`: the coefficients (channels, k + 1, batch) of the powers of the
distance from each segment's left knot, highest power first.
"""

from functools import partial

from .._arrays.gathers import take_knots
from .._arrays.ops import clamp, epsilon, polynomial
from .._arrays.ranking import last_not_above
from .._arrays.runs import Runs
from .._arrays.slicing import transpose
from .._arrays.stretches import by_stretches
from .._arrays.types import Array
from .mesh import Mesh

# Moving a position back between the boundaries takes a few operations, each of which rounds. This
# allows for them all, in units of ε times the position's size.
_ROUNDINGS = 4


def at_samples(
    mesh: Mesh, pieces: list[Array], stretch: slice | None = None, runs: Runs | None = None
) -> Array:
    """Return the values (channels, batch, samples) at every sample, or at a `stretch` of them.

    A caller who holds `mesh.runs` can pass them, so that they are not computed again.
    """
    if stretch is not None:
        return _in_stretch(mesh, pieces, mesh.edges, stretch)
    if runs is not None:
        return _in_runs(mesh, pieces, runs, None)
    return by_stretches(partial(_in_stretch, mesh, pieces, mesh.edges), mesh.space.n, mesh.knots)


def _in_stretch(mesh: Mesh, pieces: list[Array], edges: Array, stretch: slice) -> Array:
    if stretch != slice(0, mesh.space.n):
        edges = clamp(edges, stretch.start, stretch.stop) - stretch.start
    return _in_runs(mesh, pieces, Runs(edges, stretch.stop - stretch.start), stretch)


def _in_runs(mesh: Mesh, pieces: list[Array], runs: Runs, stretch: slice | None) -> Array:
    left_knots = mesh.knot_positions(1)[:-1, :]
    distance = runs.spread(-left_knots)
    distance += mesh.space.sample_positions(left_knots, stretch)

    # Horner's rule, in place because these arrays have the size of the signals.
    highest, *lower = pieces
    result = runs.spread(highest)
    for coefficient in lower:
        result *= distance
        result += runs.spread(coefficient)
    return result


def goes_on_straight(mesh: Mesh, pieces: list[Array]) -> bool:
    """Whether the outer pieces hold on the whole line, so that nothing is mirrored or repeated.

    They do with free ends, and for a broken line between Neumann boundaries, which goes on flat.
    """
    return mesh.space.free or (len(pieces) == 2 and not mesh.space.periodic)


def at_positions(
    mesh: Mesh, pieces: list[Array], positions: Array, derivative: int = 0, slack: float = 0.0
) -> Array:
    """Return a derivative (channels, batch, m) at `positions` (m, batch or 1) on the whole line.

    At a knot it is the derivative to the right, and so it is up to `slack` before the knot.
    """
    xp = mesh.xp
    low, high = mesh.space.bounds
    copy = xp.floor((positions - low) / (high - low))  # Copy 0 is the signal itself.
    if goes_on_straight(mesh, pieces):
        copy = xp.zeros_like(copy)

    inside = positions - copy * (high - low)
    # The segment is looked up this far ahead, so that rounding cannot put a knot on its wrong side.
    ahead = xp.where(copy == 0, 0.0, _ROUNDINGS * epsilon(positions) * xp.abs(positions)) + slack
    sign = xp.ones_like(positions)
    if not mesh.space.periodic:
        mirrored = copy % 2 == 1
        inside = xp.where(mirrored, (low + high) - inside, inside)
        ahead = xp.where(mirrored, -ahead, ahead)
        sign = xp.where(mirrored, (-1.0) ** derivative, sign)

    left_knots = mesh.knot_positions(1)[:-1, :]
    segment = last_not_above(left_knots, inside + ahead, mesh.n_knots)
    distance = inside - take_knots(left_knots, segment)
    pieces = _differentiated(pieces, derivative)
    value = polynomial((take_knots(coefficient, segment) for coefficient in pieces), distance)
    # Adding 0 × distance gives NaN at a NaN position, even where the derivative is a constant.
    return transpose((value + 0 * distance) * sign)


def _differentiated(pieces: list[Array], times: int) -> list[Array]:
    """Return the pieces of a derivative."""
    for _ in range(times):
        degree = len(pieces) - 1
        if degree == 0:
            return [0 * pieces[0]]
        pieces = [(degree - i) * pieces[i] for i in range(degree)]
    return pieces
