"""Few knots for a bound on every residual.

Splitting each segment at its worst sample until the bound holds is the Douglas-Peucker
method, and gives the first answer. Then knots are dropped and moved under weights that grow
where the residual is large (Lawson's iteration), which steers least squares towards the
smallest maximum. Whatever breaks the bound is split again, and the fewest knots are kept.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from .._arrays.gathers import take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, at_least, at_most, cast, clamp, divide_or_zero, dot
from .._arrays.progress import Progress
from .._arrays.ranking import mark_lowest, sort_slots
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._splines.mesh import Mesh
from .._splines.spline import Fit
from . import seeds
from .budget import or_exact
from .rounds import apart, without
from .schedule import phase
from .scoring.general import GeneralScorer
from .sites import Task
from .ties import loose_tie

# Takes a mesh and scaled values on it. Returns the values as the user will get them, and the
# scaled absolute residual (channels, batch, n) that they leave: within the bound at the knots.
Measure: TypeAlias = Callable[[Mesh, Array], tuple[Array, Array]]

# The share of the knots that each cycle drops.
_CYCLES = (0.3, 0.3, 0.2, 0.2, 0.1, 0.1, 0.05, 0.3, 0.15, 0.05)
_EFFORTS = {"fast": _CYCLES[:2], "normal": _CYCLES[:7], "best": _CYCLES * 3}
_LEAST_SHARE = 1e-2  # of the bound; far above rounding, and far below what a knot could mend
_PATIENCE = 64  # Rounds before segments are halved too: splits only peel a periodic signal.


class _Answer(NamedTuple):
    knots: Array
    values: Array  # (channels, slots, batch) as the user will get them


class BoundSearch:
    """The search for one block."""

    def __init__(
        self,
        task: Task,
        bound: Array,
        measure: Measure,
        progress: Progress,
        most: int,
        allowed: Array | None = None,
    ) -> None:
        """Give up rows that need far more than `most` knots. `allowed` limits the squared error."""
        self.xp = xp = namespace(bound)
        self.weights = xp.ones_like(task.signals) if task.weights is None else task.weights
        self.observed, self.filled = cast(self.weights > 0, bound), task.filled()
        self.task, self.bound, self.measure, self.progress = task, bound, measure, progress
        self.cap, self.allowed = 8 * most + 64, allowed

    def run(self, effort: str, start: Array | None = None) -> Fit:
        """Return the fit, in the user's units. `start` are knots that keep the squared error."""
        task, xp, n = self.task, self.xp, self.task.space.n
        first = xp.where(task.sites > 0, 0 * task.sites, n)
        ends = xp.stack([first, xp.where(task.sites > 1, task.sites - 1, n)][:n])
        weights = self.observed
        if start is not None:
            best = self._repaired(start, self.weights)
        else:
            best = self._repaired(ends, None if task.space.degree == 1 else weights)
        plain = self._scorer(weights)
        own = or_exact(plain, best.knots, plain.error(best.knots))
        best = self._fewer(self._repaired(own, self.weights), best)

        for cycle, share in enumerate(_EFFORTS[effort]):
            knots = self._thinned(best.knots, weights, share, cycle)
            for step in range(2):
                knots = self._scorer(weights).moved(knots, phase(2 * cycle + step))
                weights = self._reweighted(knots, weights)
            best = self._fewer(self._repaired(knots, weights, settle=2), best)
            self.progress(1 / len(_EFFORTS[effort]))

        if start is None:  # The best constant lies halfway between the extremes.
            lone = first[None, :]
            middle = (xp.max(self.filled, axis=-1) + xp.min(self.filled, axis=-1)) / 2
            values, residual = self.measure(task.mesh(lone), middle[:, None, :])
            enough = xp.max(residual, axis=(0, 2)) <= self.bound
            best = self._select(enough, _Answer(lone, values), best)
        return self._as_fit(best)

    def exactly(self) -> Fit:
        """Return the fit for a bound below rounding, where least squares has nothing to gain.

        It takes the signal's own knots, and then the samples that rounding still misses.
        """
        task, n = self.task, self.task.space.n
        rounding = seeds.kink_rounding(task)
        own = seeds.strongest(task, seeds.kinks(task), task.sites, n, above=rounding)
        return self._as_fit(self._repaired(task.trimmed(own), None, patience=0))

    def _as_fit(self, answer: _Answer) -> Fit:
        knots, source = answer.knots, self.xp.zeros_like(answer.values[:, :1, :])
        return Fit(self.task.sample_index(knots), self.task.count(knots), answer.values, source)

    def _scorer(self, weights: Array) -> GeneralScorer:
        return GeneralScorer(self.task.reweighted(weights), many_rounds=False)

    def _thinned(self, knots: Array, weights: Array, share: float, cycle: int) -> Array:
        """Drop cheap knots, not always the same ones."""
        task, xp, scorer = self.task, self.xp, self._scorer(weights)
        cost, count = scorer.removals(knots), task.count(knots)
        luck = 1 + cast((knots % 61 + 1) * (7 + 11 * cycle) % 67, cost) / 32
        cost = xp.where(
            knots < task.space.n, xp.where(cost > task.floor, cost, task.floor) * luck, math.inf
        )
        cost = xp.where(apart(task, knots, cost), cost, math.inf)
        number = at_most(count * round(100 * share) // 100 + 1, count - 1)
        dropped = mark_lowest(cost, number) & (cost < math.inf)
        return task.trimmed(without(scorer, knots, dropped, knots.shape[0]))

    def _fitted(self, knots: Array, weights: Array | None) -> tuple[Mesh, Array, Array]:
        """Fit by least squares, or without weights by interpolation, and measure."""
        mesh = self.task.mesh(knots)
        values = samples = take_samples(self.filled, mesh.knots)
        if weights is not None:
            values = self._scorer(weights).values(knots)
            near = clamp(values, samples - 0.99 * self.bound, samples + 0.99 * self.bound)
            values = self.xp.where(take_samples(self.observed, mesh.knots) > 0, near, values)
        return mesh, *self.measure(mesh, values)

    def _reweighted(self, knots: Array, weights: Array) -> Array:
        mesh, _, residual = self._fitted(knots, weights)
        # Each segment's weights are scaled to a largest of 1. Where it is fitted exactly, that
        # would magnify mere rounding, so a small residual counts as the least one.
        shares = divide_or_zero(residual, (self.bound + self.task.noise)[:, None])
        weights = weights * clamp(shares, _LEAST_SHARE, 2.0)
        top = mesh.runs.spread(mesh.runs.maximum(self.xp.max(weights, axis=0)))
        return (divide_or_zero(weights, top) + 0.15) * self.observed

    def _select(self, chosen: Array, first: _Answer, second: _Answer) -> _Answer:
        knots = self.task.select(chosen, first.knots, second.knots)
        values = [pad(a.values, 0, knots.shape[0] - a.knots.shape[0]) for a in (first, second)]
        return _Answer(knots, self.xp.where(chosen, *values))

    def _fewer(self, trial: _Answer, best: _Answer) -> _Answer:
        return self._select(
            self.task.count(trial.knots) <= self.task.count(best.knots), trial, best
        )

    def _repaired(
        self, knots: Array, weights: Array | None, settle: int = 0, patience: int = _PATIENCE
    ) -> _Answer:
        """Split every segment that breaks the bound at its worst sample, until none does."""
        task, xp, n = self.task, self.xp, self.task.space.n
        done, answer = task.sites < 0, None
        sample = arange(0, n, self.bound)
        for index in itertools.count():
            self.progress(0)
            for _ in range(settle):
                weights = self._reweighted(knots, weights)
            mesh, values, residual = self._fitted(knots, weights)
            answer = (
                _Answer(knots, values)
                if answer is None
                else self._select(done, answer, _Answer(knots, values))
            )

            starts = cast(pad(mesh.edges[1:-1, :], 1, 0, -1), sample)
            worst = xp.max(residual, axis=0) * cast(mesh.runs.spread(starts) != sample, sample)
            top, level = mesh.runs.maximum(worst), self.bound
            if self.allowed is not None:
                error = xp.sum(dot(residual * self.weights, residual), axis=0)
                level = xp.where(
                    error > self.allowed, at_most(level, 0.8 * xp.max(top, axis=0)), level
                )
            done = done | ~xp.any(top > level, axis=0) | (task.count(knots) > self.cap)
            near = worst >= mesh.runs.spread(top * (1 - loose_tie(top)))
            place = n - mesh.runs.maximum(cast(near, sample) * (n - sample))
            splitting = (top > level) & ~done
            new = [xp.where(splitting, task.site_index(cast(place, knots)), n)]
            if index >= patience:
                first, room = task.room(knots)
                middle = cast(first + xp.floor(at_least(room, 0.0) / 2), knots)
                new.append(xp.where(splitting & (room > 16) & (middle != new[0]), middle, n))
            knots = sort_slots(xp.concat([knots, *new]))
            if not (slots := task.slots_for(task.count(knots) * cast(~done, knots))):
                break
            knots = task.resized(knots, slots)
        assert answer is not None
        return answer
