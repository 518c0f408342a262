"""What `approximate` was asked for, and how one block gets there."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from .._arrays.loops import on_the_host
from .._arrays.namespaces import is_numpy, is_traced, widen, working_on
from .._arrays.ops import at_least, at_most, full, indices
from .._arrays.progress import Progress, no_progress
from .._arrays.rows import by_size, split_rows, take_rows, where_rows
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._inputs.options import choice, integer, positive
from .._splines.block import Block, Outcome
from .._splines.mesh import Mesh
from .._splines.rounding import search_robustly
from .._splines.spline import Fit, Spline
from .least_squares import fit_budget, fit_error
from .schedule import EFFORTS
from .seeds import demand
from .sites import Task
from .target_max_error import BoundSearch, Measure

_GROUP_OVERHEAD = 3000  # The knots whose arithmetic takes as long as the calls into NumPy.
# A target below this share of the noise, about a float64's last place, asks for the very samples.
_LAST_BIT = 1 / 64


@dataclass(frozen=True)
class Goal:
    """A knot budget, error targets, or both."""

    budget: int | None
    rmse: float | None
    max_error: float | None
    effort: str
    margin: float = 0.0  # how many times its noise each row stays below `max_error`

    @classmethod
    def read(
        cls, n: int, n_knots: object, rmse: object, max_error: object, effort: object
    ) -> "Goal":
        """Check the arguments, for signals of n samples."""
        if n_knots is None and rmse is None and max_error is None:
            raise ValueError(
                "approximate needs to know when to stop. Pass n_knots, rmse or max_error."
            )
        return cls(
            None if n_knots is None else min(integer("n_knots", n_knots, least=1), n),
            None if rmse is None else positive("rmse", rmse, or_zero=True),
            None if max_error is None else positive("max_error", max_error, or_zero=True),
            choice("effort", effort, EFFORTS),
        )

    @property
    def has_target(self) -> bool:
        """Whether the number of knots depends on the data."""
        return self.rmse is not None or self.max_error is not None

    def reach(self, block: Block, progress: Progress) -> Outcome:
        """Search, and measure the result."""
        task = _task(block)
        if not self.has_target:
            return block.outcome(self._for_budget(block, task, progress), least_squares=True)

        if is_traced(block.signals):
            return self._judged(block, self._on_the_host(block))
        return self._search(block, task, progress)[1]

    def _search(self, block: Block, task: Task, progress: Progress) -> tuple[Fit, Outcome]:
        xp, fit = block.xp, self._in_groups(block, task, progress)
        mends = [self._last_resort]
        if self.max_error is None and self.budget is None:  # The goal is an rmse alone.
            mends.insert(0, self._with_more_knots)
        for mend in (*mends, None):
            outcome = self._judged(block, fit)
            good = (outcome.converged & (fit.n_knots <= self._most(task))) | (task.sites == 0)
            if mend is None or xp.all(good):
                break
            fit = Fit(*where_rows(good, fit, mend(block, task, fit, good, progress)))
        return fit, outcome

    def _with_more_knots(
        self, block: Block, task: Task, fit: Fit, good: Array, progress: Progress
    ) -> Fit:
        """Add knots where rounding or damping has taken a fit just past its rmse."""
        assert self.rmse is not None
        xp, target = block.xp, _scaled(self.rmse, block)
        within_reach = ~good & (target > block.noise)
        if not xp.any(within_reach):
            return fit
        allowed = xp.where(within_reach, _allowed(target, block, task), math.inf)
        bound = _scaled(math.inf, block)
        search = BoundSearch(task, bound, _measure(block, bound), progress, task.space.n, allowed)
        return Fit(*where_rows(within_reach, search.run("fast", task.sites_of(fit)), fit))

    def _last_resort(
        self, block: Block, task: Task, fit: Fit, good: Array, progress: Progress
    ) -> Fit:
        """Spend the budget as well as we can. Without one, only rounding has stood in the way."""
        if self.budget is not None:
            return self._for_budget(block, task, progress)
        bound = block.xp.where(good, math.inf, self._limit(block))
        return BoundSearch(task, bound, _measure(block, bound), progress, task.space.n).run("fast")

    def _on_the_host(self, block: Block) -> Fit:
        """Search for a traced block, whose rounds would depend on its values, in a callback."""
        if self.budget is None:
            raise TypeError(
                "signals is traced, so the shape of the result cannot depend on its values. "
                "Pass n_knots as a limit together with the error target."
            )
        xp, slots, (channels, batch, _) = block.xp, self.budget, block.raw.shape
        model, dtype, index = (
            block.model.moved(np.empty(0)),
            f"f{xp.finfo(block.dtype).bits // 8}",
            indices(0, block.raw),
        )

        def search(raw: Array, weights: Array) -> tuple[Array, ...]:
            with working_on(np, None):
                host = Block(model, raw, weights, np.dtype(dtype))
                # The device will round the reconstruction a little differently.
                goal = dataclasses.replace(self, margin=4.0)
                knots, count, values, _ = goal._search(host, _task(host), no_progress)[0]
            knots, values = (
                pad(a[..., :slots, :], 0, max(0, slots - a.shape[-2])) for a in (knots, values)
            )
            return knots, count, values

        shapes = [((slots, batch), index), ((batch,), index), ((channels, slots, batch), block.raw)]
        like = [full(shape, 0, kind) for shape, kind in shapes]
        knots, count, values = on_the_host(search, [block.raw, block.weights], like)
        return Fit(knots, count, values, xp.zeros_like(values[:, :1, :]))

    def _most(self, task: Task) -> int:
        return self.budget or task.space.n

    def _for_budget(self, block: Block, task: Task, progress: Progress) -> Fit:
        most = self._most(task)
        return search_robustly(
            block, task, lambda part, _: fit_budget(part, most, self.effort, progress)
        )

    def _in_groups(self, block: Block, task: Task, progress: Progress) -> Fit:
        """Spare rows that need few knots the padding of those that need many, on a CPU."""
        batch = block.signals.shape[1]
        if not is_numpy(block.signals) or batch == 1:
            return self._for_targets(block, task, progress)

        def search(rows: Array | None) -> Fit:
            part = block.rows(rows)
            share = part.signals.shape[1] / batch
            return self._for_targets(part, _task(part), lambda done: progress(share * done))

        # A fit's largest error is typically near three times its rmse.
        rmse = min(e / c for e, c in ((self.rmse, 1), (self.max_error, 3)) if e is not None)
        return Fit(*by_size(demand(task, _scaled(rmse, block)), search, _GROUP_OVERHEAD))

    def _bound(self, block: Block) -> Array:
        """Return `max_error` in the block's units, less the margin."""
        bound = _scaled(math.inf if self.max_error is None else self.max_error, block)
        return at_least(bound - self.margin * block.noise, bound / 2)

    def _limit(self, block: Block) -> Array:
        """Return a bound on every error that meets all targets."""
        bound = self._bound(block)
        return bound if self.rmse is None else at_most(bound, _scaled(self.rmse, block))

    def _for_targets(self, block: Block, task: Task, progress: Progress) -> Fit:
        def exactly(rows: Array | None) -> Fit:
            part, own = block.rows(rows), task.rows(rows)
            bound = self._limit(part)
            return BoundSearch(
                own, bound, _measure(part, bound), progress, self._most(task)
            ).exactly()

        def nearly(rows: Array | None) -> Fit:
            return self._above_rounding(block.rows(rows), task.rows(rows), progress)

        return Fit(*split_rows(self._limit(block) <= _LAST_BIT * block.noise, exactly, nearly))

    def _above_rounding(self, block: Block, task: Task, progress: Progress) -> Fit:
        most, allowed, start = self._most(task), None, None
        if self.rmse is not None:
            target = _scaled(self.rmse, block)
            allowed = _allowed(target, block, task)

            def search(part: Task, rows: Array | None) -> Fit:
                return fit_error(part, take_rows(allowed, rows, 0), most, self.effort, progress)

            if self.max_error is None:
                return search_robustly(block, task, search, target)
            start = task.sites_of(search(task, None))
        bound = self._bound(block)
        bounded = BoundSearch(task, bound, _measure(block, bound), progress, most, allowed)
        return bounded.run(self.effort, start)

    def _judged(self, block: Block, fit: Fit) -> Outcome:
        block.tolerate(self._limit(block))
        outcome = block.outcome(fit)
        met = outcome.converged
        for error, target in ((outcome.rmse, self.rmse), (outcome.max_error, self.max_error)):
            if target is not None:
                met = met & (widen(error) <= target)
        return outcome._replace(converged=met)


def _task(block: Block) -> Task:
    return Task(block.model.space, block.signals, block.weights, block.noise, block.wide)


def _scaled(target: float, block: Block) -> Array:
    """Return a target in the block's units. Anything that a constant meets is all the same."""
    return at_most(target / block.scale, 1e3 * at_least(block.reach, 1.0))


def _allowed(rmse: Array, block: Block, task: Task) -> Array:
    """Return the squared error for a scaled rmse, less room for rounding."""
    slack = max(1e-6, 100 * float(block.xp.finfo(block.dtype).eps))
    return at_least(rmse**2 * (1 - slack) - block.noise**2, 0.0) * task.mass


def _measure(block: Block, bound: Array) -> Measure:
    def measure(mesh: Mesh, values: Array) -> tuple[Array, Array]:
        values = block.restored_values(values)
        values = block.snap(mesh.knots, values, lambda far: (far > bound) | (far <= block.noise))
        residual = block.xp.abs(block.residual(Spline(mesh, values).samples()))
        # As the result will report it, which in float32 can be on the other side of the bound.
        return values, block.xp.maximum(residual, block.rounded(residual)) / block.scale[:, None]

    return measure
