"""`approximate`, the main job. The search itself begins in `_search/find_knots.py`."""

from functools import partial
from typing import Any, overload

from .._arrays.namespaces import is_traced
from .._arrays.progress import Progress
from .._inputs.blocks import read_block
from .._inputs.doubts import warn_if_lying_down
from .._inputs.model import Model
from .._inputs.options import Axis, Boundary, GridAxes, choice, knot_count
from .._inputs.problem import Problem
from .._inputs.read_grid import refuse_on_a_grid
from .._inputs.read_problem import read_problem
from .._inputs.targets import with_targets
from .._result.approximation import Approximation, as_result, compiled_result
from .._result.grid_approximation import GridApproximation
from .._run import footprints
from .._run.dask import map_fit
from .._run.grid_fits import search_grids
from .._run.jax import find_knots_on_the_host
from .._run.members import (
    Members,
    as_members,
    fit_blocks,
    found_again,
    require_slots,
    with_gradients,
)
from .._run.torch_steps import one_step
from .._search.find_knots import find_knots
from .._search.goal import Goal
from .._search.schedule import EFFORTS


@overload
def approximate(
    signals: Any,
    n_knots: int | None = ...,
    *,
    rmse: Any = ...,
    max_error: Any = ...,
    step: float | None = ...,
    effort: str = ...,
    operator: Any = ...,
    boundary: Boundary | None = ...,
    axis: Axis | tuple[Axis] | None = ...,
    x: Any = ...,
    period: Any = ...,
    weights: Any = ...,
    channel_axis: int | str | None = ...,
    backend: str | None = ...,
    progress: bool = ...,
    workers: int | None = ...,
) -> Approximation: ...
@overload
def approximate(
    signals: Any, n_knots: int | None = ..., *, axis: GridAxes, **options: Any
) -> GridApproximation: ...
@one_step(searches=True, result=partial(compiled_result, "approximate"))  # type: ignore[misc]
def approximate(
    signals: Any,
    n_knots: int | None = None,
    *,
    rmse: Any = None,
    max_error: Any = None,
    step: float | None = None,
    effort: str = "normal",
    operator: Any = "laplace",
    boundary: Boundary | None = None,
    axis: Any = None,
    x: Any = None,
    period: Any = None,
    weights: Any = None,
    channel_axis: int | str | None = None,
    backend: str | None = None,
    progress: bool = False,
    workers: int | None = None,
) -> Approximation | GridApproximation:
    """Find near-optimal knots, and the values there, for each signal.

    Give a number of knots, an error target, or both. Then whichever is reached first ends
    the search, and `converged` tells whether the target was met.

    With a tuple as `axis`, it finds the best pixels of images or volumes, and returns a
    `GridApproximation`. A grid takes no gaps, `max_error`, `x`, `period` or `weights`. Its search
    needs float64, and cannot be traced.

    Parameters
    ----------
    signals : array (..., n), DataArray, or a table or column of pandas, polars or Arrow
        Real. NaN and masked entries are gaps, on which no knot is placed. The array's back
        end and device do the work and hold the result. A Dask array gives a lazy result. A
        pandas index of numbers or times serves as `x`, and so does a dimension's coordinate.
    n_knots
        The most knots per signal. One that is matched exactly by fewer gets fewer.
    rmse
        The root mean square error to reach with as few knots as we can. It is a number, a share
        of each signal's own range like ``"1%"``, or an array with an entry for each signal.
    max_error
        A bound on the error at every observed sample, given in any of those three ways. The values
        are then chosen to keep the bound, and are not those of least squares. With `rmse` too,
        both are met. If `n_knots` is too few for it, the largest error is made as small as we can.
    step
        With `max_error`: every value is a whole multiple of this, as a table of integers needs.
        It may be at most twice the bound.
    effort
        ``"fast"``, ``"normal"`` or ``"best"``. More effort is never worse.
    operator
        ``"laplace"`` for a broken line, ``"biharmonic"`` for a cubic spline, or a
        `DifferenceOperator`.
    boundary
        ``"neumann"`` mirrors the signal half a step past each end, so a broken line is flat
        outside its outer knots. ``"periodic"`` repeats it. ``"free"`` has knots on the first and
        the last observed sample, and goes on straight beyond them. By default the operator's own,
        else ``"neumann"``. A grid may have one of the first two for each entry of `axis`.
    axis
        The axis of the samples. By default the last, or the rows of a table. For a
        DataArray it may be the name of a dimension, and so may `channel_axis`. Two or three axes
        make a grid, whose pixels are taken as evenly spaced and as square.
    x : array (n,)
        Distinct sample positions in any order: numbers, datetimes or timedeltas. If they are
        evenly spaced, they only relabel the samples. A text names a column of a table, which is
        then no signal, or a coordinate of a DataArray.
    period
        The distance after which the signal repeats: a number (seconds, if `x` holds times)
        or a timedelta. Periodic ends need it if `x` is uneven.
    weights : array (n,), or shaped like the signals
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
        A call from another thread than the main one takes only that thread by default.

    Returns
    -------
    Approximation or GridApproximation
        The knots, the values and the errors of each signal or image.

    Notes
    -----
    A signal's result does not depend on the others in its batch. Equal scores go to the lowest
    index, which is favoured by up to a relative 1e-6 so that rounding does not decide.

    On torch and JAX, the result has the gradient of `fit_values` at the knots that were found.
    In a trace, an error target needs `n_knots` too, and it does not run under `torch.vmap`.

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
        weights=weights,
        backend=backend,
        workers=workers,
        progress=progress,
    )
    if problem.model.grid:
        refuse_on_a_grid(max_error=max_error)
    goal = read_goal(problem.model, n_knots, rmse, max_error, effort)
    warn_if_lying_down(problem, "n_knots", n_knots)
    problem = with_targets(problem, rmse, max_error, step)
    if problem.model.grid:
        return GridApproximation._of(search_grids(problem, goal), problem.model)
    return run_approximate(problem, goal)


def read_goal(
    model: Model,
    n_knots: object,
    rmse: object = None,
    max_error: object = None,
    effort: object = "normal",
) -> Goal:
    """Check the arguments that say when to stop. `with_targets` reads the targets."""
    if n_knots is None and rmse is None and max_error is None:
        raise ValueError("approximate needs to know when to stop. Pass n_knots, rmse or max_error.")
    budget = None if n_knots is None else min(knot_count(n_knots, least=1), model.n)
    if budget == 1 and model.boundary == "free" and model.n > 1:
        raise ValueError(
            "n_knots=1 is too few for boundary='free', which has a knot at each end. "
            "Pass at least 2, or another boundary."
        )
    return Goal(
        budget=budget,
        has_rmse=rmse is not None,
        has_max_error=max_error is not None,
        effort=choice("effort", effort, EFFORTS),
    )


def run_approximate(problem: Problem, goal: Goal) -> Approximation:
    """Do what `approximate` does once its arguments are checked.

    The work is in `_fit_rows`. On the way there, `map_fit` takes a Dask array chunk by chunk, and
    `fit_blocks` cuts a batch into blocks that fit the memory. Both pass back the result's arrays
    by name, which are called its members.
    """
    members = map_fit(partial(_fit_batch, goal), problem, goal.budget)
    return as_result(members, problem.model)


def _fit_batch(goal: Goal, problem: Problem) -> Members:
    require_slots(problem.signals, goal.budget)
    footprint = footprints.search(problem, goal)
    return fit_blocks(partial(_fit_rows, goal), problem, footprint, goal.budget)


def _fit_rows(goal: Goal, problem: Problem, rows: slice, progress: Progress) -> Members:
    """Search one block, and lay its fit out for the user."""
    if again := found_again(problem, rows):
        return again
    block = read_block(problem, rows)
    if goal.has_target and is_traced(block.signals):
        fit, errors = find_knots_on_the_host(problem.working_model, block, goal)
    else:
        fit, errors = find_knots(block, goal, progress)
    members = as_members(problem, rows, block, fit, errors)
    members["converged"] = members["converged"] & goal.is_met(block, errors)
    return with_gradients(problem, rows, members)
