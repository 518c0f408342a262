"""`segment`. The search itself begins in `_segment/find_breaks.py`."""

from dataclasses import replace
from functools import partial
from typing import Any

from .._arrays.transfers import GET_FLOAT64, has_float64
from .._inputs.problem import Problem
from .._inputs.read_problem import read_problem, require_one_axis, require_values
from .._inputs.read_trend import read_count, read_trend
from .._result.segmentation import Segmentation
from .._run.dask import map_fit
from .._run.torch_steps import no_step
from .._run.trends import fit_trends
from .._segment.trend import Count


@no_step
def segment(
    signals: Any,
    n_breaks: int | None = None,
    *,
    max_breaks: int | None = None,
    penalty: float = 1.0,
    x: Any = None,
    weights: Any = None,
    axis: int | str | None = None,
    loss: str = "squares",
    shape: str | None = None,
    through: Any = None,
    fixed_breaks: Any = None,
    min_length: Any = None,
    effort: str = "normal",
    backend: str | None = None,
    progress: bool = False,
    workers: int | None = None,
) -> Segmentation:
    """Find where the trend of each noisy signal changes its slope, and how often.

    The fit is a continuous broken line. Its breaks may lie between the samples, and its outer
    pieces slope freely. It has no jumps: a jump in the signal takes two breaks.

    It needs a device with float64. It cannot be traced, as by `jax.jit`, and has no gradient.

    Parameters
    ----------
    signals : array (..., n), DataArray, or a table or column of pandas, polars or Arrow
        As in `approximate`. NaN and masked entries are gaps. A Dask array gives a lazy result.
    n_breaks
        The number of breaks between the two ends. By default each signal gets the number that
        Schwarz's criterion prefers, with allowance for outliers and for correlated noise.
    max_breaks
        The most breaks that the criterion may choose.
    penalty
        A factor of the criterion's price for a break. A larger one gives fewer breaks.
    x : array (n,)
        As in `approximate`, but positions may repeat.
    weights : array (n,), or shaped like the signals
        Factors of the squared residuals, such as 1 / variance; 0 marks a gap.
    axis
        The axis of the samples, as in `approximate`.
    loss
        ``"squares"``, or ``"huber"`` to withstand outliers. Then residuals beyond 1.345 standard
        deviations count linearly, and those beyond 4 not at all.
    shape
        ``"increasing"``, ``"decreasing"``, ``"convex"`` or ``"concave"``. Flat pieces are allowed.
    through
        Points ``[(x, y), ...]`` that every fit must meet. They may lie outside the samples, where
        the line is straight.
    fixed_breaks
        Positions at which every fit must have a break. They count among `n_breaks`.
    min_length
        The least length of a piece, in the units of `x`. For times, a timedelta or a text like
        ``"30d"``.
    effort
        ``"fast"``, ``"normal"`` or ``"best"``: how long to search. For a given number of breaks,
        more effort never gives a larger squared error, unless there is a `shape` or Huber's loss.
    backend, progress, workers
        As in `approximate`.

    Returns
    -------
    Segmentation
        The breaks, the slopes and the errors of each signal.

    Raises
    ------
    ValueError
        If the constraints contradict each other, or if a signal is observed at fewer than
        ``n_breaks + 2`` distinct positions. One that is all gap gets NaN instead.

    Notes
    -----
    Constraints hold to rounding. Under `shape` or `min_length`, a break may stay on a sample where
    a place beside it would be slightly better. A search under constraints takes up to 128 breaks.
    Without constraints `n_breaks` may be larger, but is then only an upper bound: a signal that
    fewer breaks match exactly gets fewer.

    Examples
    --------
    >>> x = np.linspace(0, 10, 30)
    >>> fit = xpinv.segment(np.maximum(2 * x, 12.9 - x), x=x)
    >>> fit.breaks.round(9), fit.slopes.round(9)
    (array([4.3]), array([-1.,  2.]))
    """
    require_one_axis("segment", axis)
    require_values("segment", signals=signals, x=x, weights=weights)
    problem = read_problem(
        signals,
        boundary="free",
        axis=axis,
        x=x,
        weights=weights,
        backend=backend,
        workers=workers,
        progress=progress,
        x_may_repeat=True,
    )
    problem = with_trend(problem, loss, shape, through, fixed_breaks, min_length)
    return run_segment(problem, read_count(problem.model, n_breaks, max_breaks, penalty, effort))


def with_trend(problem: Problem, *settings: Any) -> Problem:
    """Check the `settings` of `read_trend`, and return the problem with them."""
    if not has_float64(problem.workplace):
        raise ValueError(
            "signals is on a device without float64, which segment needs to place a break "
            f"between two samples. {GET_FLOAT64}, or pass xpinv.to_numpy(signals)."
        )
    trend = replace(read_trend(problem.model, *settings), is_weighted=problem.weights is not None)
    return replace(problem, model=replace(problem.model, trend=trend))


def run_segment(problem: Problem, count: Count) -> Segmentation:
    """Do what `segment` does once its arguments are checked."""
    slots = None if count.given is None else count.given + 2  # The two ends are knots too.
    members = map_fit(partial(fit_trends, count), problem, slots)
    return Segmentation._of(members, problem.model)
