"""What `approximate` was asked for, and how one block gets there."""

import dataclasses
import math
from dataclasses import dataclass

import array_api_extra as xpx
import numpy as np

from .._arrays.inputs import choice, integer, positive
from .._arrays.namespaces import is_numpy, is_traced, widen, working_on
from .._arrays.ops import at_least, at_most, indices, pad
from .._arrays.rows import by_size, select
from .._arrays.types import Array
from .._search.free_knots import fit_budget, fit_error
from .._search.plans import EFFORTS
from .._search.seeds import demand
from .._search.target_bound import BoundSearch, Measure
from .._search.task import Task
from .._search.watch import Tick, unwatched
from .._splines.mesh import Mesh
from .._splines.spline import Fit, Spline
from .block import Block, Outcome

_GROUP_OVERHEAD = 3000  # The knots whose arithmetic takes as long as the calls into NumPy.


@dataclass(frozen=True)
class Goal:
    """A knot budget, error targets, or both."""

    budget: int | None
    rmse: float | None
    max_error: float | None
    effort: str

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

    def reach(self, block: Block, tick: Tick) -> Outcome:
        """Search, and measure the result."""
        task = _task(block)
        if not self.has_target:
            return block.outcome(self._for_budget(block, task, tick))

        if is_traced(block.signals):
            return self._judged(block, self._on_the_host(block))
        return self._search(block, task, tick)[1]

    def _search(self, block: Block, task: Task, tick: Tick) -> tuple[Fit, Outcome]:
        xp, fit = block.xp, self._in_groups(block, task, tick)
        outcome = self._judged(block, fit)
        good = (outcome.converged & (fit.count <= self._most(task))) | (task.sites == 0)
        if xp.all(good):
            return fit, outcome
        if self.budget is not None:
            other = self._for_budget(block, task, tick)
        else:  # Only rounding can have stood in the way, and a bound is kept to the last bit.
            limit = min(target for target in (self.rmse, self.max_error) if target is not None)
            bound = xp.where(good, math.inf, _scaled(limit, block))
            other = BoundSearch(task, bound, _measure(block, bound), tick, task.space.n).run("fast")
        fit = Fit(*select(good, fit, other))
        return fit, self._judged(block, fit)

    def _on_the_host(self, block: Block) -> Fit:
        """Search for a traced block, whose rounds would depend on its values, in a callback."""
        if self.budget is None:
            raise TypeError(
                "signals is traced, so the shape of the result cannot depend on its values. "
                "Pass n_knots as a limit together with the error target."
            )
        xp, slots, (channels, batch, _) = block.xp, self.budget, block.raw.shape
        model, dtype, index = (
            block.model.on_host(),
            f"f{xp.finfo(block.dtype).bits // 8}",
            indices(0, block.raw),
        )

        def search(raw: Array, weights: Array) -> tuple[Array, ...]:
            with working_on(np, None):
                host = Block(model, raw, weights, np.dtype(dtype))
                # The device will round the reconstruction a little differently.
                rounding = 4 * float(np.max(np.nan_to_num(host.noise * host.scale)))
                bound = self.max_error and max(self.max_error - rounding, self.max_error / 2)
                goal = dataclasses.replace(self, max_error=bound)
                knots, count, values, _ = goal._search(host, _task(host), unwatched)[0]
            whole = f"i{xp.iinfo(index.dtype).bits // 8}"
            knots, values = (
                pad(a[..., :slots, :], 0, max(0, slots - a.shape[-2])) for a in (knots, values)
            )
            return knots.astype(whole), count.astype(whole), values

        knots, count, values = xpx.lazy_apply(
            search,
            block.raw,
            block.weights,
            shape=[(slots, batch), (batch,), (channels, slots, batch)],
            dtype=[index.dtype, index.dtype, block.raw.dtype],
            as_numpy=True,
        )
        return Fit(knots, count, values, xp.zeros_like(values[:, :1, :]))

    def _most(self, task: Task) -> int:
        return self.budget or task.space.n

    def _for_budget(self, block: Block, task: Task, tick: Tick) -> Fit:
        return _restored(block, fit_budget(task, self._most(task), self.effort, tick))

    def _in_groups(self, block: Block, task: Task, tick: Tick) -> Fit:
        """Spare rows that need few knots the padding of those that need many, on a CPU."""
        batch = block.signals.shape[1]
        if not is_numpy(block.signals) or batch == 1:
            return self._for_targets(block, task, tick)

        def search(rows: Array | None) -> Fit:
            part = block.rows(rows)
            share = part.signals.shape[1] / batch
            return self._for_targets(part, _task(part), lambda done: tick(share * done))

        # A fit's largest error is typically near three times its rmse.
        rmse = min(e / c for e, c in ((self.rmse, 1), (self.max_error, 3)) if e is not None)
        return Fit(*by_size(demand(task, _scaled(rmse, block)), search, _GROUP_OVERHEAD))

    def _for_targets(self, block: Block, task: Task, tick: Tick) -> Fit:
        most, allowed, start = self._most(task), None, None
        if self.rmse is not None:
            # Leave room for the search's own rounding, and for that of the result.
            slack = max(1e-6, 100 * float(block.xp.finfo(block.dtype).eps))
            allowed = _scaled(self.rmse, block) ** 2 * (1 - slack) - block.noise**2
            allowed = at_least(allowed, 0.0) * task.mass
            fit = fit_error(task, allowed, most, self.effort, tick)
            if self.max_error is None:
                return _restored(block, fit)
            live = indices(fit.knots.shape[0], fit.count)[:, None] < fit.count
            start = block.xp.where(live, task.site_index(fit.knots), task.space.n)
        assert self.max_error is not None
        bound = _scaled(self.max_error, block)
        search = BoundSearch(task, bound, _measure(block, bound), tick, most, allowed)
        return search.run(self.effort, start)

    def _judged(self, block: Block, fit: Fit) -> Outcome:
        outcome = block.outcome(fit)
        met = outcome.converged
        for error, target in ((outcome.rmse, self.rmse), (outcome.max_error, self.max_error)):
            if target is not None:
                met = met & (widen(error) <= target)
        return outcome._replace(converged=met)


def _task(block: Block) -> Task:
    return Task(block.model.space, block.signals, block.weights, block.noise)


def _scaled(target: float, block: Block) -> Array:
    """Return a target in the block's units. Anything that a constant meets is all the same."""
    return at_most(target / block.scale, 1e3)


def _restored(block: Block, fit: Fit) -> Fit:
    """Restore a fit, with the very samples as its values where only rounding tells them apart."""
    fit = block.restore(fit)
    return fit._replace(values=block.snap(fit.knots, fit.values, lambda far: far <= block.noise))


def _measure(block: Block, bound: Array) -> Measure:
    def measure(mesh: Mesh, values: Array) -> tuple[Array, Array]:
        values = block.restored_values(values)
        values = block.snap(mesh.knots, values, lambda far: (far > bound) | (far <= block.noise))
        residual = block.xp.abs(block.residual(Spline(mesh, values).samples()))
        # As the result will report it, which in float32 can be on the other side of the bound.
        return values, block.xp.maximum(residual, block.rounded(residual)) / block.scale[:, None]

    return measure
