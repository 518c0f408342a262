"""Least-squares searches for a block, with each row given to the scorer that suits it."""

from collections.abc import Callable

from .._arrays.namespaces import namespace
from .._arrays.progress import Progress
from .._arrays.rows import Batched, split_rows, take_rows
from .._arrays.types import Array
from .._splines.spline import Fit
from .budget import within_budget
from .scoring import linear
from .scoring.general import GeneralScorer
from .sites import Scorer, Task
from .target_rmse import within_error


def fit_budget(task: Task, budget: int, effort: str, progress: Progress) -> Fit:
    """Return the closest fit that we find with at most `budget` knots."""
    return _by_scorer(task, lambda scorer, rows: within_budget(scorer, budget, effort, progress))


def fit_error(task: Task, allowed: Array, most: int, effort: str, progress: Progress) -> Fit:
    """Return a fit with few knots and a squared error of at most `allowed`; see `within_error`."""

    def search(scorer: Scorer, rows: Array | None) -> Array:
        return within_error(scorer, take_rows(allowed, rows, 0), most, effort, progress)

    return _by_scorer(task, search)


def _by_scorer(task: Task, search: Callable[[Scorer, Array | None], Array]) -> Fit:
    def fitted(scorer: Scorer, rows: Array | None) -> Batched:
        knots = search(scorer, rows)
        return scorer.fit(knots)._replace(n_knots=scorer.task.count(knots))

    def plain(rows: Array | None) -> Batched:
        part = task.rows(rows, weighted=False)
        suited = linear.is_suited(part)
        return fitted(linear.LinearScorer(part) if suited else GeneralScorer(part), rows)

    def weighted(rows: Array | None) -> Batched:
        return fitted(GeneralScorer(task.rows(rows)), rows)

    if task.stride > 1:
        return Fit(*weighted(None))
    if task.weights is None and task.wide is None:
        return Fit(*plain(None))
    task = task if task.weights is not None else task.thinned(1)
    is_plain = namespace(task.signals).all(task.weights == 1, axis=(0, 2))
    return Fit(
        *split_rows(is_plain if task.wide is None else is_plain & ~task.wide, plain, weighted)
    )
