"""`omp` and `omp_path`, the paper's method. The algorithm itself begins in `_omp/pursuit.py`."""

from dataclasses import replace
from functools import partial
from typing import Any, overload

from .._inputs.doubts import warn_if_lying_down
from .._inputs.options import Axis, Boundary, GridAxes, choice, flag, integer, knot_count, positive
from .._inputs.problem import Problem
from .._inputs.read_operator import refuse_free_ends
from .._inputs.read_problem import read_problem
from .._omp.plan import RULES, Plan
from .._result.approximation import Approximation, as_result, compiled_result
from .._result.grid_approximation import GridApproximation
from .._result.path import PursuitPath
from .._run.grid_fits import pursue_on_grids
from .._run.pursuit import run_pursuit
from .._run.torch_steps import one_step


@overload
def omp(
    signals: Any,
    n_knots: int | None = ...,
    *,
    rmse: float | None = ...,
    rule: str = ...,
    operator: Any = ...,
    boundary: Boundary | None = ...,
    constrained: bool = ...,
    extra_steps: int = ...,
    axis: Axis | tuple[Axis] | None = ...,
    channel_axis: int | str | None = ...,
    backend: str | None = ...,
    progress: bool = ...,
    workers: int | None = ...,
) -> Approximation: ...
@overload
def omp(
    signals: Any, n_knots: int | None = ..., *, axis: GridAxes, **options: Any
) -> GridApproximation: ...
@one_step(searches=True, result=partial(compiled_result, "omp"))  # type: ignore[misc]
def omp(
    signals: Any,
    n_knots: int | None = None,
    *,
    rmse: float | None = None,
    rule: str = "correlation",
    operator: Any = "laplace",
    boundary: Boundary | None = None,
    constrained: bool = False,
    extra_steps: int = 0,
    axis: Any = None,
    channel_axis: int | str | None = None,
    backend: str | None = None,
    progress: bool = False,
    workers: int | None = None,
) -> Approximation | GridApproximation:
    """Approximate signals by orthogonal matching pursuit over the columns of L⁺.

    This is the paper's Algorithm 4.1, with the picks that exact arithmetic would make. It
    never revisits a knot, so `approximate` gets far closer with the same number.

    Give a number of knots, an error target, or both. Then whichever is reached first ends
    a signal's pursuit, and `converged` tells whether the target was met.

    Parameters
    ----------
    signals : array (..., n), DataArray or table
        Real and finite. Its back end and device do the work and hold the result.
    n_knots
        The most atoms per signal. A signal that is matched exactly stops early.
    rmse
        Stop at the first step that reaches this root mean square error. A signal whose mean
        does gets no knot. A target below rounding, such as 0, is not met. It is one number for all
        signals.
    rule
        ``"correlation"`` is the paper's: pick the atom with the largest ``|⟨r, a⟩| / ‖a‖``,
        for the residual r.
        ``"error"`` picks the one that lowers the refitted error most, and mostly ends closer.
    operator
        ``"laplace"``, ``"biharmonic"``, a `DifferenceOperator`, or one difference matrix. A
        SciPy sparse one first takes a solve for each sample, and may have 20,000 samples.
    boundary
        ``"neumann"`` or ``"periodic"``. By default the operator's own, else ``"neumann"``.
        The paper's operators have no ``"free"`` form.
    constrained
        Impose Σg = 0 in the last solve, which makes the result a linear or cubic spline.
        A target then holds for that fit. The picks stay those of the fit without the
        constraint, so they end once that is exact, as on a parabola, even short of the target.
        `approximate` has no such limit.
    extra_steps
        Pick this many more atoms, then drop one at a time, always the one whose loss raises
        the refitted error least. With a target, drop for as long as it stays met.
    axis
        The axis of the samples. By default the last, or the rows of a table. For a
        DataArray it may be the name of a dimension. Two or three axes make a grid, as in
        `approximate`. The pursuit then takes up to 8,192 steps, and gives a `GridApproximation`.
    channel_axis
        On a grid, an axis of channels that share their knots.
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
        The picked knots, the values there and the errors of each signal or image.

    Notes
    -----
    Scores within a relative 1e-10 of each other tie, and the lowest index wins.

    On torch and JAX, the result has the gradient with respect to the signals at the picked atoms.
    It does not run under `torch.vmap`, so pass it the whole batch.

    Examples
    --------
    >>> atom = xpinv.pinv(xpinv.laplace(64)).columns(20)
    >>> approx = xpinv.omp(5 + 2 * atom, 1)
    >>> approx.knots, approx.coefficients.round(6)
    (array([20]), array([2.]))
    """
    problem = read_problem(
        signals,
        operator=operator,
        boundary=boundary,
        axis=axis,
        channel_axis=channel_axis,
        backend=backend,
        workers=workers,
        progress=progress,
        matrix_use="invert",
    )
    plan = read_plan(problem.model.n, n_knots, rule, rmse, extra_steps, constrained)
    warn_if_lying_down(problem, "n_knots", n_knots)
    if problem.model.grid:
        return GridApproximation._of(*pursue_on_grids(problem, plan))
    if channel_axis is not None:
        raise ValueError(
            "omp takes channel_axis only on a grid. Leave it out, or use approximate for channels "
            "that share their knots."
        )
    return run_omp(problem, plan)


def _compiled_path(*arguments: Any, **keywords: Any) -> PursuitPath:
    return PursuitPath(compiled_result("omp_path", *arguments, **keywords))


@one_step(searches=True, result=_compiled_path)
def omp_path(
    signals: Any,
    n_knots: int,
    *,
    rule: str = "correlation",
    operator: Any = "laplace",
    boundary: str | None = None,
    axis: int | str | None = None,
    backend: str | None = None,
    progress: bool = False,
    workers: int | None = None,
) -> PursuitPath:
    """Return the atoms that `omp` picks, in their order, and the error after each.

    The arguments are those of `omp`. ``path.picks[..., :j]`` are the knots of ``omp(signals, j)``
    before they are sorted, and ``path.rmse[..., j - 1]`` is its error. There are `n_knots` entries,
    but no more than samples. The errors have no gradient.

    `constrained` and `extra_steps` change the fit after the last step and no pick, so they are left
    to `omp`.

    Returns
    -------
    PursuitPath
        The picks, their errors and the last fit of each signal.

    Examples
    --------
    >>> path = xpinv.omp_path(np.abs(np.arange(64) - 20), 3, rule="error")
    >>> path.picks, path.rmse.round(2)
    (array([24, 41, 19]), array([2.93, 2.61, 1.41]))
    """
    problem = read_problem(
        signals,
        operator=operator,
        boundary=boundary,
        axis=axis,
        backend=backend,
        workers=workers,
        progress=progress,
        matrix_use="invert",
    )
    refuse_free_ends(problem.model.boundary, "omp_path")
    if problem.model.grid:
        raise ValueError("omp_path takes one axis, and no grid. Call omp for each n_knots instead.")
    plan = read_plan(problem.model.n, knot_count(n_knots), rule)
    warn_if_lying_down(problem, "n_knots", n_knots)
    return PursuitPath._of(*run_pursuit(problem, replace(plan, is_path=True)))


def read_plan(
    n: int,
    n_knots: object,
    rule: object = "correlation",
    rmse: object = None,
    extra_steps: object = 0,
    constrained: object = False,
) -> Plan:
    """Check the arguments that say how to pick and when to stop, for signals of n samples."""
    if n_knots is None and rmse is None:
        raise ValueError("omp needs to know when to stop. Pass n_knots, rmse or both.")
    return Plan(
        n=n,
        budget=None if n_knots is None else min(knot_count(n_knots, least=1), n),
        rule=choice("rule", rule, RULES),
        rmse=None if rmse is None else positive("rmse", rmse, or_zero=True),
        extra_steps=min(integer("extra_steps", extra_steps, least=0), n),
        constrained=flag("constrained", constrained),
    )


def run_omp(problem: Problem, plan: Plan) -> Approximation:
    """Do what `omp` does once its arguments are checked."""
    refuse_free_ends(problem.model.boundary, "omp")
    return as_result(*run_pursuit(problem, plan))
