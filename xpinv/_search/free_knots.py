"""Least-squares searches for a block, with each row given to the scorer that suits it."""

from collections.abc import Callable

from .._arrays.namespaces import namespace
from .._arrays.rows import Batched, branch, take_rows
from .._arrays.types import Array
from .._splines.spline import Fit
from . import scorer_linear
from .budget import within_budget
from .scorer_general import GeneralScorer
from .target_rmse import within_error
from .task import Scorer, Task
from .watch import Tick


def fit_budget(task: Task, budget: int, effort: str, tick: Tick) -> Fit:
    """Return the closest fit that we find with at most `budget` knots."""
    return _by_scorer(task, lambda scorer, rows: within_budget(scorer, budget, effort, tick))


def fit_error(task: Task, allowed: Array, most: int, effort: str, tick: Tick) -> Fit:
    """Return a fit with few knots and a squared error of at most `allowed`; see `within_error`."""

    def search(scorer: Scorer, rows: Array | None) -> Array:
        return within_error(scorer, take_rows(allowed, rows, 0), most, effort, tick)

    return _by_scorer(task, search)


def _by_scorer(task: Task, search: Callable[[Scorer, Array | None], Array]) -> Fit:
    def fitted(scorer: Scorer, rows: Array | None) -> Batched:
        knots = search(scorer, rows)
        return scorer.fit(knots)._replace(count=scorer.task.count(knots))

    def plain(rows: Array | None) -> Batched:
        part = task.rows(rows, weighted=False)
        suited = scorer_linear.is_suited(part)
        return fitted(scorer_linear.LinearScorer(part) if suited else GeneralScorer(part), rows)

    def weighted(rows: Array | None) -> Batched:
        return fitted(GeneralScorer(task.rows(rows)), rows)

    if task.stride > 1:
        return Fit(*weighted(None))
    if task.weights is None and task.wide is None:
        return Fit(*plain(None))
    task = task if task.weights is not None else task.thinned(1)
    is_plain = namespace(task.signals).all(task.weights == 1, axis=(0, 2))
    return Fit(*branch(is_plain if task.wide is None else is_plain & ~task.wide, plain, weighted))
