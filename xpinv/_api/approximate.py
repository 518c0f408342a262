"""`approximate`, the main job."""

from functools import partial
from typing import Any

from .._arrays.namespaces import is_dask, is_numpy, namespace
from .._arrays.progress import Progress
from .._arrays.types import Array
from .._inputs.problem import Problem, read_problem
from .._result.approximation import Approximation
from .._run import footprints
from .._run.blocks import run_blocks
from .._run.dask import lazy_fit
from .._run.members import Rows, assemble
from .._search.goal import Goal
from .._splines.block import Outcome
from .._splines.refit import with_gradients

_BLOCK_BYTES = 64 << 20
# For an error target the estimate is that of pure noise, and usual signals take a fifth of it.
_TARGET_BLOCK_BYTES = 6 * _BLOCK_BYTES


def approximate(
    signals: Any,
    n_knots: int | None = None,
    *,
    rmse: float | None = None,
    max_error: float | None = None,
    effort: str = "normal",
    operator: Any = "laplace",
    boundary: str | None = None,
    axis: int | None = None,
    x: Any = None,
    period: Any = None,
    weights: Any = None,
    channel_axis: int | None = None,
    backend: str | None = None,
    progress: bool = False,
    workers: int | None = None,
) -> Approximation:
    """Find near-optimal knots, and the values there, for each signal.

    Give a number of knots, an error target, or both. Then whichever is reached first ends
    the search, and `converged` tells whether the target was met.

    Parameters
    ----------
    signals : array (..., n), Series or DataFrame
        Real. NaN and masked entries are gaps, on which no knot is placed. The array's back
        end and device do the work and hold the result. A Dask array gives a lazy result. A
        pandas index of numbers or times serves as `x`.
    n_knots
        The most knots per signal. One that is matched exactly by fewer gets fewer.
    rmse
        The root mean square error to reach with as few knots as we can.
    max_error
        A bound on the error at every observed sample. The values are then chosen to keep the
        bound, and need not be those of least squares. With `rmse` too, both are met.
    effort
        ``"fast"``, ``"normal"`` or ``"best"``. More effort is never worse.
    operator
        ``"laplace"`` for a broken line, ``"biharmonic"`` for a cubic spline, or a
        `DifferenceOperator`.
    boundary
        ``"neumann"`` mirrors the signal half a step past each end, so a broken line is flat
        outside its outer knots. ``"periodic"`` repeats it. By default the operator's own,
        else ``"neumann"``.
    axis
        The axis of the samples. By default the last, or the rows of a pandas object.
    x : (n,)
        Distinct sample positions in any order: numbers, datetimes or timedeltas. If they are
        evenly spaced, they only relabel the samples.
    period
        The distance after which the signal repeats: a number (seconds, if `x` holds times)
        or a timedelta. Periodic ends need it if `x` is uneven.
    weights : (n,), or shaped like `signals`
        Factors of the squared residuals; 0 marks a gap. `rmse` divides by their sum.
    channel_axis
        An axis of channels that share their knots. Errors are pooled over the channels.
    backend
        For NumPy input, a name that `xpinv.backend` knows. That back end does the work, on its
        current device. The signals go there a block at a time, and the result is NumPy's.
    progress
        Show a progress bar.
    workers
        Threads for NumPy input. By default ``OMP_NUM_THREADS`` if set, else all usable cores.

    Notes
    -----
    A signal's result does not depend on the others in its batch. Scores within a relative
    1e-6 of each other tie, and the lowest index wins.

    On torch and JAX, the result has the gradient of `fit_values` at the knots that were found.

    Examples
    --------
    >>> signal = np.interp(np.arange(100), [0, 31, 68, 99], [0, 3, 18, 43])
    >>> approx = xpinv.approximate(signal, 10)
    >>> approx.knots[: approx.n_knots], approx.values[: approx.n_knots]
    (array([ 0, 31, 68, 99]), array([ 0.,  3., 18., 43.]))
    >>> print(xpinv.approximate(signal, max_error=5).n_knots)
    2
    """
    problem = read_problem(
        signals,
        operator=operator,
        boundary=boundary,
        axis=axis,
        channel_axis=channel_axis,
        x=x,
        period=period,
        backend=backend,
    )
    goal = Goal.read(problem.model.n, n_knots, rmse, max_error, effort)
    with problem.working():
        weights = None if weights is None else problem.alongside("weights", weights)
    if is_dask(problem.signals):
        return lazy_fit(partial(_approximate, goal, 1, False), problem, goal.budget, weights)
    return _approximate(goal, workers, progress, problem, weights)


def _approximate(
    goal: Goal, workers: int | None, progress: bool, problem: Problem, weights: Array | None
) -> Approximation:
    with problem.working():
        source = Rows(problem, weights)

        def work(rows: slice, tick: Progress) -> Outcome:
            found = goal.reach(source.block(rows), tick)
            if source.are_differentiated:
                found = with_gradients(found, source.block(rows, gradients=True))
            return Outcome(*map(problem.fetch, found))

        # Gaps show only once a block is there. They make NumPy's too large for the cache, but
        # a GPU's too large for its memory.
        gaps = weights is not None or not is_numpy(problem.workplace)
        outcomes = run_blocks(
            work,
            problem,
            row_bytes=problem.channels * footprints.search(problem.model.space, goal, gaps),
            block_bytes=_TARGET_BLOCK_BYTES if goal.has_target else _BLOCK_BYTES,
            workers=workers,
            progress=progress,
        )
        xp = namespace(problem.signals)
        slots = goal.budget or max([1, *(int(xp.max(outcome.n_knots)) for outcome in outcomes)])
        return assemble(outcomes, problem, slots)
