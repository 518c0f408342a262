"""Few knots for a given squared error. Rows differ in their counts, and each round waits once."""

import math

from .._arrays.namespaces import namespace
from .._arrays.ops import at_least, at_most, cast, count_true, running_sum
from .._arrays.progress import Progress
from .._arrays.ranking import mark_lowest, sort_slots
from .._arrays.slicing import transpose
from .._arrays.types import Array
from . import seeds
from .budget import or_exact
from .rounds import droppable, grown, pruned, respaced, without
from .schedule import detours, phase
from .sites import Scorer


def within_error(
    scorer: Scorer, allowed: Array, most: int, effort: str, progress: Progress
) -> Array:
    """Return few knots with a squared error of at most `allowed` (batch,).

    A row that clearly needs more than `most` is given up, and misses its target.
    """
    search = _Search(scorer, at_least(allowed, scorer.task.exact), progress)
    task, xp = scorer.task, namespace(allowed)
    best, hopeful = search.start(most)
    best, error = search.descend(best, scorer.error(best), hopeful)
    for index, detour in enumerate(plans := detours(effort)):
        progress(1 / (len(plans) + 2))
        knots, count = best, task.count(best)
        knots = knots if detour else respaced(scorer, knots)
        for step, share in enumerate((*detour, 0)):
            away = cast(xp.ceil(abs(share) * at_least(cast(count, error), 8.0)), count)
            goal = at_least(count + (away if share > 0 else -away), 1)
            knots = search.resize(knots, goal, 100 * index + 10 * step, settle=share == 0)
        trial = scorer.error(knots)
        better = hopeful & (trial < error) & (task.count(knots) <= count)
        best, error = task.select(better, knots, best), xp.where(better, trial, error)
        best, error = search.descend(best, error, better)
    return task.trimmed(or_exact(scorer, best, error))


class _Search:
    """Steps whose phases depend on their place in the plan alone, never on other rows."""

    def __init__(self, scorer: Scorer, allowed: Array, progress: Progress) -> None:
        self.scorer, self.task, self.allowed, self.progress = scorer, scorer.task, allowed, progress
        self.xp = namespace(allowed)

    def _slots(self, goal: Array) -> int:
        return max(1, self.task.slots_for(goal))

    def start(self, most: int) -> tuple[Array, Array]:
        """Return a surplus of knots for each row, and whether they meet its target."""
        task, xp, details = self.task, self.xp, seeds.details(self.task)[0]
        n, missed = task.space.n, task.sites > 0
        # A row's share of the sites doubles until it is enough.
        goal, size = 0 * task.sites, 8
        while True:
            size = min(size, n)
            knots = seeds.strongest(task, details, 0 * goal + size, size)
            goal = xp.where(missed, size, goal)
            missed = missed & ~(self.scorer.error(knots) <= self.allowed)
            self.progress(0)
            if size >= min(n, 16 * most) or not xp.any(missed):
                break
            size *= 2
        goal = at_most(xp.where(missed, 1, 2 * goal), n)
        return seeds.strongest(task, details, goal, self._slots(goal)), ~missed

    def relax(self, knots: Array, index: int, rounds: int) -> Array:
        for offset in range(rounds):
            knots = self.scorer.moved(knots, phase(index + offset))
        self.progress(0)
        return knots

    def resize(self, knots: Array, goal: Array, index: int, *, settle: bool) -> Array:
        """Bring each row's count towards `goal`, and let the knots move."""
        knots = pruned(self.scorer, knots, goal, knots.shape[0])
        knots = grown(self.scorer, knots, goal, self._slots(goal), phase(index))
        return self.relax(knots, index + 1, self.task.space.reach + settle)

    def descend(self, knots: Array, error: Array, going: Array) -> tuple[Array, Array]:
        """Drop knots from the rows that are `going` for as long as their target stays met."""
        task, xp = self.task, self.xp
        # The share of a row's slack that a round may spend. It falls when that was too much.
        boldness = xp.full_like(error, 0.6)
        # Some knots are tried anyway, as the moves may make up for them: more while they do.
        stride, index = 0 * task.sites + 1, 0
        while True:
            count = task.count(knots)
            going = going & (count > 1)
            if not (slots := task.slots_for(count * cast(going, count))):
                return knots, error
            now = task.resized(knots, slots)
            cost, allowed = droppable(self.scorer, now)
            cost = xp.where(allowed, cost, math.inf)
            spent = running_sum(transpose(sort_slots(cost)))[:, 1:]
            affordable = count_true(spent <= (boldness * (self.allowed - error))[:, None], axis=1)
            most = at_least(count // (4 + 2 * task.space.degree), 1)
            number = at_most(xp.maximum(affordable, stride), most)
            trial = self.relax(
                without(self.scorer, now, mark_lowest(cost, number), slots), index, 1
            )
            trial_error = self.scorer.error(trial)
            met = going & (trial_error <= self.allowed) & (task.count(trial) < count)
            knots, error = task.select(met, trial, knots), xp.where(met, trial_error, error)
            going = met | (going & (number > 1))
            boldness = xp.where(met, boldness, boldness / 4)
            longer = xp.where(affordable < stride, at_most(stride + stride // 2 + 1, most), stride)
            stride = xp.where(met, longer, at_least(stride // 4, 1))
            index += 1
