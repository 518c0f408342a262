"""The steps of a search that change the number of knots, each for all rows and knots at once."""

import functools
import math
import operator

from .._arrays.gathers import take_knots
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, at_least, cast, clamp, running_sum
from .._arrays.ranking import last_not_above, mark_lowest, sort_slots
from .._arrays.slicing import shift, transpose
from .._arrays.types import Array
from .sites import Scorer, Task
from .ties import handicap


def grown(scorer: Scorer, knots: Array, goal: Array, slots: int, phase: Array | float) -> Array:
    """Split the segments that gain most, at most once each, to come near `goal`."""
    task, xp, n = scorer.task, namespace(knots), scorer.task.space.n
    place, gain = scorer.insertions(knots, phase)
    free = task.room(knots)[1] > 0
    gain = xp.where(gain > task.floor, gain, task.floor) / handicap(place, n, gain)
    chosen = free & mark_lowest(xp.where(free, -gain, math.inf), goal - task.count(knots))
    new = xp.where(chosen, cast(place, knots), n)
    return task.resized(sort_slots(xp.concat([knots, new]), slots), slots)


def apart(task: Task, knots: Array, rank: Array) -> Array:
    """Mark knots that hardly interact, preferring a low `rank` and never an infinite one.

    They are no neighbours, and in a cubic spline not the next but one either.
    """
    xp = namespace(knots)

    def dips(a: Array) -> Array:
        tests = ((a < shift(a, -by, math.inf)) & (a <= shift(a, by, math.inf)) for by in steps)
        return functools.reduce(operator.and_, tests)

    steps = range(1, task.space.reach + 1)
    marked = dips(rank)
    near = functools.reduce(operator.or_, (shift(marked, -by) | shift(marked, by) for by in steps))
    marked = marked | dips(xp.where(marked | near, math.inf, rank))
    if task.space.periodic:  # The last knot and the first are neighbours too.
        last = at_least(task.count(knots) - 1, 0)
        clash = marked[0, :] & take_knots(marked, last) & (last > 0)
        loser = last * cast(take_knots(rank, last) >= rank[0, :], last)
        marked = marked & ~(clash & (arange(0, knots.shape[0], last)[:, None] == loser))
    return marked


def droppable(scorer: Scorer, knots: Array) -> tuple[Array, Array]:
    """Return the cost of dropping each knot, and mark cheap knots that can go together.

    Two neighbours may each be free to drop only because the other is there.
    """
    task, xp = scorer.task, namespace(knots)
    cost, live = scorer.removals(knots), knots < task.space.n
    cost = xp.where(cost > task.floor, cost, task.floor) * handicap(knots, task.space.n, cost)
    cost = xp.where(live, cost, math.inf)
    return cost, apart(task, knots, cost)


def without(scorer: Scorer, knots: Array, dropped: Array, slots: int) -> Array:
    """Return the knots that are not `dropped`."""
    kept = namespace(knots).where(dropped, scorer.task.space.n, knots)
    return sort_slots(kept, slots)


def pruned(
    scorer: Scorer, knots: Array, goal: Array, slots: int, chance: Array | float | None = None
) -> Array:
    """Drop the cheapest knots until `goal` are left.

    A `chance` between 0 and 1 scatters the costs over three decades, each in its own way, and
    0 leaves them. That leads out of a local optimum to which the cheapest knots always return.
    """
    cost, allowed = droppable(scorer, knots)
    if chance is not None:
        cost *= 1000.0 ** (arange(1, knots.shape[0] + 1, cost)[:, None] * chance % 1)
    # Where cheap knots crowd, two neighbours are a smaller loss than a dear knot elsewhere.
    rank = cost * (1 + 30 * cast(~allowed, cost))
    return without(scorer, knots, mark_lowest(rank, scorer.task.count(knots) - goal), slots)


def respaced(scorer: Scorer, knots: Array) -> Array:
    """Spread the inner knots so that all segments have the same error, as suits a smooth signal.

    Moves would take about k² rounds to get there. Knots that land on one site merge.
    """
    task, xp, n = scorer.task, namespace(knots), scorer.task.space.n
    if knots.shape[0] < 3:
        return knots
    last, slot = at_least(task.count(knots) - 1, 1), arange(0, knots.shape[0], knots)[:, None]
    # A knot's cost is a multiple of the error around it, which grows as a power of the spacing.
    cost = scorer.removals(knots)
    share = xp.where(cost > task.floor, cost, task.floor) ** (1 / (2 * task.space.degree + 3))
    share = take_knots(share, clamp(slot, 1, at_least(last - 1, 1)))  # Outer knots cost more.
    reached = transpose(running_sum(transpose(share[:-1, :] + share[1:, :])))
    wanted = take_knots(reached, last) * (cast(slot, cost) / cast(last, cost))
    before = last_not_above(reached, wanted, last - 1)
    low, high = (take_knots(xp.stack([reached, cast(knots, cost)]), before + i) for i in (0, 1))
    step = (wanted - low[0, ...]) / (high[0, ...] - low[0, ...]) * (high[1, ...] - low[1, ...])
    moved = cast(xp.floor(low[1, ...] + step + 0.499), knots)
    moved = xp.where(
        (slot > 0) & (slot < last) & (step >= 0), clamp(moved, 0, take_knots(knots, last)), knots
    )
    moved = sort_slots(moved)
    return sort_slots(xp.where(moved == shift(moved, -1, -1), n, moved))
