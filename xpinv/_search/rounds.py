"""The rounds of a search, each for all rows and all knots at once.

A round is a pure function of arrays: it takes knots (slots, batch) and the scorer's tables, and
returns new knots. It reads no value, so it never waits for a device and can be traced. The round
in which knots move between their neighbours is the scorer's own `move_knots`.
"""

import math

from .._arrays.gathers import take_knots
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, cast, clamp, root, running_sum_over_knots
from .._arrays.ranking import last_not_above, mark_lowest, sort_slots
from .._arrays.slicing import shift
from .._arrays.types import Array, Operand, SharedArray
from .._compile.kernels import compiled
from .independence import independent_knots
from .scoring.scorer import Scorer
from .slots import count_knots, with_slots, without_knots
from .ties import NEARLY_HALF, tie_breaker

# Removing a knot beside a cheaper one that goes too may cost far more than its score says. But
# where cheap knots crowd, that is still better than removing a dear one elsewhere. So its cost
# counts this many times over. The factor was chosen by trial.
_NEIGHBOUR_PENALTY = 31
_SCATTER = 1000.0  # Scattered costs are multiplied by up to this, which is three decades.


@compiled
def insert_knots(
    scorer: Scorer, knots: Array, wanted: Array | int, slots: int, phase: Operand
) -> Array:
    """Put a new knot into each of the segments that gain most, to come near `wanted` knots."""
    xp = namespace(knots)
    n = scorer.block.space.n
    site, gain = scorer.insertion_gains(knots, phase)
    gain = _above_rounding(scorer, gain) / tie_breaker(site, n, gain)

    has_room = scorer.sites.room(knots).size > 0
    rank = xp.where(has_room, -gain, math.inf)
    is_chosen = has_room & mark_lowest(rank, wanted - count_knots(knots, n))
    new_knots = xp.where(is_chosen, cast(site, knots), n)
    return with_slots(sort_slots(xp.concat([knots, new_knots]), slots), slots, n)


def scatter_factors(slots: int, phase: Operand, like: Array) -> Array:
    """Return a factor (slots, 1) for the cost in each slot, seeded by `phase`. For 0, all are 1."""
    slot_number = arange(1, slots + 1, like)[:, None]
    pseudo_random = (slot_number * phase) % 1
    return _SCATTER**pseudo_random


@compiled
def remove_knots(
    scorer: Scorer,
    knots: Array,
    wanted: Array | int,
    slots: int,
    factors: SharedArray | None = None,
) -> Array:
    """Remove the knots that cost least, until `wanted` are left.

    `scatter_factors` lead out of a local optimum to which the cheapest knots always return.
    """
    n = scorer.block.space.n
    cost, is_independent = removal_candidates(scorer, knots)
    if factors is not None:
        cost *= factors
    rank = namespace(cost).where(is_independent, cost, cost * _NEIGHBOUR_PENALTY)
    is_removed = mark_lowest(rank, count_knots(knots, n) - wanted)
    is_removed = scorer.sites.unless_pinned(knots, is_removed, False)
    return without_knots(knots, is_removed, slots, n)


def removal_candidates(scorer: Scorer, knots: Array) -> tuple[Array, Array]:
    """Return the cost of removing each knot, and mark cheap knots that can go together."""
    space = scorer.block.space
    cost = removal_costs(scorer, knots)
    cost = cost * tie_breaker(knots, space.n, cost)
    cost = namespace(knots).where(knots < space.n, cost, math.inf)
    return cost, independent_knots(space, knots, cost)


def removal_costs(scorer: Scorer, knots: Array) -> Array:
    """Return the cost of removing each knot alone. Those that are only rounding are all equal."""
    return _above_rounding(scorer, scorer.removal_costs(knots))


@compiled
def respace_knots(scorer: Scorer, knots: Array) -> Array:
    """Spread the inner knots so that all segments have the same error, as suits a smooth signal.

    On a segment of length h, a spline of degree d leaves a squared error of about (ρ h)^(2d + 3),
    where ρ depends on the signal's derivative of order d + 1. A knot's cost is a multiple of the
    error around it, so its root is a multiple of ρ h. The new knots divide ∫ρ into equal parts.

    Moves would take about k² rounds to get there. Knots that land on one site merge.
    """
    xp = namespace(knots)
    space = scorer.block.space
    if knots.shape[0] < 3:
        return knots
    slot = arange(0, knots.shape[0], knots)[:, None]
    last = xp.maximum(count_knots(knots, space.n) - 1, 1)

    density = root(removal_costs(scorer, knots), 2 * space.degree + 3)
    # The outer knots cost more for holding the ends, so their neighbours stand in for them.
    density = take_knots(density, clamp(slot, 1, xp.maximum(last - 1, 1)))
    integral = running_sum_over_knots(density[:-1, :] + density[1:, :])
    wanted = take_knots(integral, last) * (cast(slot, density) / cast(last, density))

    # Invert the integral, which is linear between the old knots.
    left = last_not_above(integral, wanted, last - 1)
    right = left + 1
    site = cast(knots, density)
    left_integral = take_knots(integral, left)
    left_site = take_knots(site, left)
    share = (wanted - left_integral) / (take_knots(integral, right) - left_integral)
    offset = share * (take_knots(site, right) - left_site)
    nearest = cast(xp.floor(left_site + offset + NEARLY_HALF), knots)

    is_inner = (slot > 0) & (slot < last) & (offset >= 0)  # An offset of NaN fails too.
    moved = sort_slots(xp.where(is_inner, clamp(nearest, 0, take_knots(knots, last)), knots))
    is_repeat = moved == shift(moved, -1, -1)
    return without_knots(moved, is_repeat, knots.shape[0], space.n)


def _above_rounding(scorer: Scorer, scores: Array) -> Array:
    """Raise the scores that are only rounding, or NaN, to one common level."""
    least = scorer.block.least_gain
    return namespace(scores).where(scores > least, scores, least)
