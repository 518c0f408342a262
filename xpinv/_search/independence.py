"""Choosing knots that are far enough apart to change in the same round.

A score tells what happens if one knot changes and all others stay. The scores of neighbours do not
add up: each of two may be free to remove only because the other is there.
"""

import math

from .._arrays.gathers import take_knots
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, cast
from .._arrays.slicing import shift
from .._arrays.types import Array
from .._splines.space import Space
from .slots import count_knots


def independent_knots(space: Space, knots: Array, rank: Array) -> Array:
    """Mark knots (slots, batch) that hardly interact. A low `rank` wins; an infinite one never.

    They are no neighbours, and in a cubic spline not the next but one either. The local minima of
    the rank come first, and then those of the knots that are not near one.
    """
    xp = namespace(knots)
    is_chosen = _is_local_minimum(rank, space.reach)
    is_blocked = is_chosen
    for distance in range(1, space.reach + 1):
        is_blocked = is_blocked | shift(is_chosen, -distance) | shift(is_chosen, distance)
    is_chosen = is_chosen | _is_local_minimum(xp.where(is_blocked, math.inf, rank), space.reach)
    if space.periodic:
        return _not_both_ends(is_chosen, rank, count_knots(knots, space.n))
    return is_chosen


def _is_local_minimum(rank: Array, reach: int) -> Array:
    """Mark the slots that rank lowest within `reach` on both sides. The first of equals wins."""
    is_minimum = _beats_both(rank, 1)
    for distance in range(2, reach + 1):
        is_minimum = is_minimum & _beats_both(rank, distance)
    return is_minimum


def _beats_both(rank: Array, distance: int) -> Array:
    return (rank < shift(rank, -distance, math.inf)) & (rank <= shift(rank, distance, math.inf))


def _not_both_ends(is_chosen: Array, rank: Array, n_knots: Array) -> Array:
    """On a ring, the last knot and the first are neighbours too. Unmark the worse one."""
    last = namespace(rank).maximum(n_knots - 1, 0)
    has_both = is_chosen[0, :] & take_knots(is_chosen, last) & (last > 0)
    loser = last * cast(take_knots(rank, last) >= rank[0, :], last)
    slot = arange(0, rank.shape[0], last)[:, None]
    return is_chosen & ~(has_both & (slot == loser))
