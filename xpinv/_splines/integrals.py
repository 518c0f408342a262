"""Integrating a polynomial on each segment of a mesh. `pieces` are as in `piecewise`.

Each segment is cut to the limits and integrated by itself. A difference of two running integrals
would lose the digits of a short interval far along the signal.
"""

import math

from .._arrays.gathers import take_knots
from .._arrays.ops import add_all, arange, clamp, polynomial, sum_over_knots
from .._arrays.types import Array
from .mesh import Mesh

# Gauss's rule with three points on [0, 1], as (place, weight). It is exact up to degree 5.
_GAUSS_RULE = (
    (0.5 - math.sqrt(0.15), 5 / 18),
    (0.5, 8 / 18),
    (0.5 + math.sqrt(0.15), 5 / 18),
)


def integrate(mesh: Mesh, pieces: list[Array], a: Array, b: Array) -> Array:
    """Return ∫ u from `a` to `b` (batch,), anywhere on the line, as (channels, batch)."""
    xp = mesh.xp
    ascends = a <= b
    start = xp.where(ascends, a, b)
    stop = xp.where(ascends, b, a)
    if mesh.space.free:
        area = _with_straight_ends(mesh, pieces, start, stop)
    elif len(pieces) == 2 and not mesh.space.periodic:
        area = _with_flat_ends(mesh, pieces, start, stop)
    else:
        area = _over_copies(mesh, pieces, start, stop)
    return xp.where(ascends, area, -area)


def _with_straight_ends(mesh: Mesh, pieces: list[Array], start: Array, stop: Array) -> Array:
    """Integrate a spline with free ends, whose outer pieces are lines without an end."""
    xp = mesh.xp
    knots = mesh.knot_positions(0)
    first = knots[0, :]
    last = take_knots(knots, mesh.n_knots - 1)
    first_segment = xp.zeros_like(mesh.n_knots)
    before = _on_a_line(
        mesh, pieces, first_segment, xp.minimum(start, first), xp.minimum(stop, first)
    )
    after = _on_a_line(mesh, pieces, mesh.n_knots, xp.maximum(start, last), xp.maximum(stop, last))
    inside = _between(mesh, pieces, clamp(start, first, last), clamp(stop, first, last))
    return before + inside + after


def _on_a_line(mesh: Mesh, pieces: list[Array], segment: Array, start: Array, stop: Array) -> Array:
    """Integrate the straight piece of one `segment` (batch,). Its mean is its middle value."""
    *_, slopes, values = pieces
    distance = (start + stop) / 2 - take_knots(mesh.knot_positions(1), segment)
    return (stop - start) * (take_knots(values, segment) + take_knots(slopes, segment) * distance)


def _with_flat_ends(mesh: Mesh, pieces: list[Array], start: Array, stop: Array) -> Array:
    """Integrate a broken line, which keeps its outer values past the boundaries."""
    xp = mesh.xp
    low, high = mesh.space.bounds
    _, values = pieces
    before = xp.minimum(stop, low) - xp.minimum(start, low)
    after = xp.maximum(stop, high) - xp.maximum(start, high)
    outside = before * values[:, 0, :] + after * take_knots(values, mesh.n_knots)
    return outside + _between(mesh, pieces, clamp(start, low, high), clamp(stop, low, high))


def _over_copies(mesh: Mesh, pieces: list[Array], start: Array, stop: Array) -> Array:
    """Integrate a spline that is repeated or mirrored along the line. Copy 0 is the signal itself.

    ∫ u = (the part in the copy of start) + (the whole copies) + (the part in the copy of stop)
    """
    xp = mesh.xp
    low, high = mesh.space.bounds
    length = high - low
    first_copy = xp.floor((start - low) / length)
    last_copy = xp.floor((stop - low) / length)
    start = start - first_copy * length
    stop = stop - last_copy * length
    zero = xp.zeros_like(start)

    is_one_copy = first_copy == last_copy
    head = _in_copy(mesh, pieces, first_copy, start, xp.where(is_one_copy, stop, zero + high))
    tail = _in_copy(mesh, pieces, last_copy, zero + low, xp.where(is_one_copy, zero + low, stop))
    whole = _between(mesh, pieces, zero + low, zero + high)
    return head + xp.maximum(last_copy - first_copy - 1, 0.0) * whole + tail


def _in_copy(mesh: Mesh, pieces: list[Array], copy: Array, start: Array, stop: Array) -> Array:
    """Integrate within one `copy`, whose limits have been shifted to lie between the boundaries."""
    if mesh.space.periodic:
        return _between(mesh, pieces, start, stop)
    low, high = mesh.space.bounds
    is_mirrored = copy % 2 == 1
    left = mesh.xp.where(is_mirrored, (low + high) - stop, start)
    right = mesh.xp.where(is_mirrored, (low + high) - start, stop)
    return _between(mesh, pieces, left, right)


def _between(mesh: Mesh, pieces: list[Array], start: Array, stop: Array) -> Array:
    """Integrate from `start` up to `stop`, both between the boundaries."""
    xp = mesh.xp
    ends = mesh.knot_positions(1)
    left_knots = ends[:-1, :]
    lower = xp.maximum(left_knots, start)
    widths = xp.maximum(xp.minimum(ends[1:, :], stop) - lower, 0.0)
    offsets = xp.minimum(lower - left_knots, mesh.lengths)

    means = add_all(
        weight * polynomial(pieces, offsets + place * widths) for place, weight in _GAUSS_RULE
    )
    is_own_segment = arange(0, mesh.slots + 1, mesh.knots)[:, None] <= mesh.n_knots
    return sum_over_knots(xp.where(is_own_segment, means * widths, 0.0))
