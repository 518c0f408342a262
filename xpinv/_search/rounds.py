"""The steps of a search that change the number of knots, each for all rows and knots at once."""

import functools
import math
import operator

from .._arrays.namespaces import namespace
from .._arrays.ops import arange, at_least, cast, shift, take_knots
from .._arrays.ranking import lowest, sort_slots
from .._arrays.types import Array
from .task import Scorer, Task
from .ties import handicap


def grown(scorer: Scorer, knots: Array, goal: Array, slots: int, phase: Array | float) -> Array:
    """Split the segments that gain most, at most once each, to come as near `goal` as that allows."""
    task, xp, n = scorer.task, namespace(knots), scorer.task.space.n
    place, gain = scorer.insertions(knots, phase)
    free = task.room(knots)[1] > 0
    gain = xp.where(gain > task.floor, gain, task.floor) / handicap(place, n, gain)
    chosen = free & lowest(xp.where(free, -gain, math.inf), goal - task.count(knots))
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


def pruned(scorer: Scorer, knots: Array, goal: Array, slots: int) -> Array:
    """Drop the cheapest knots until `goal` are left."""
    cost, allowed = droppable(scorer, knots)
    rank = cost * (1 + 1e12 * cast(~allowed, cost))
    return without(scorer, knots, lowest(rank, scorer.task.count(knots) - goal), slots)
