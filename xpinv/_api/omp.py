"""`omp`, the paper's method. The algorithm itself begins in `_omp/pursuit.py`."""

from dataclasses import replace
from functools import partial
from typing import Any

from .._arrays.gradients import without_gradient
from .._arrays.namespaces import is_traced, widen
from .._arrays.ops import indices
from .._arrays.progress import Progress
from .._inputs.blocks import read_block
from .._inputs.options import flag, integer
from .._inputs.problem import Problem
from .._inputs.read_problem import read_problem
from .._omp.matrix_fit import fit_with_matrix
from .._omp.pursuit import Pursuit
from .._operators.matrices import invert
from .._result.approximation import Approximation, as_result
from .._run import footprints
from .._run.dask import map_fit
from .._run.members import Members, as_members, fit_blocks, with_gradients
from .._splines.errors import measure_least_squares


def omp(
    signals: Any,
    n_knots: int,
    *,
    operator: Any = "laplace",
    boundary: str | None = None,
    constrained: bool = False,
    extra_steps: int = 0,
    axis: int | None = None,
    backend: str | None = None,
    progress: bool = False,
    workers: int | None = None,
) -> Approximation:
    """Approximate signals by orthogonal matching pursuit over the columns of L⁺.

    This is the paper's Algorithm 4.1, with the picks that exact arithmetic would make. It
    never revisits a knot, so `approximate` gets far closer with the same number.

    Parameters
    ----------
    signals : array (..., n)
        Real and finite. Its back end and device do the work and hold the result.
    n_knots
        The most atoms per signal. A signal that is matched exactly stops early.
    operator
        ``"laplace"``, ``"biharmonic"``, a `DifferenceOperator`, or one difference matrix.
    boundary
        ``"neumann"`` or ``"periodic"``. By default the operator's own, else ``"neumann"``.
    constrained
        Impose Σg = 0 in the last solve, which makes the result a linear or cubic spline.
    extra_steps
        Pick this many more atoms, then drop one at a time, always the one whose loss raises
        the refitted error least.
    axis
        The axis of the samples. By default the last, or the rows of a pandas object.
    backend
        For NumPy input, a name that `xpinv.backend` knows. That back end does the work, on its
        current device. The signals go there a block at a time, and the result is NumPy's.
    progress
        Show a progress bar.
    workers
        Threads for NumPy input. By default ``OMP_NUM_THREADS`` if set, else all usable cores.
        A call from another thread than the main one takes only that thread by default.

    Notes
    -----
    The atom picked has the largest |⟨r, a⟩| / ‖a‖. Scores within a relative 1e-10 of each
    other tie, and the lowest index wins.

    On torch and JAX, the result has the gradient with respect to the signals at the picked atoms.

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
        backend=backend,
        workers=workers,
        progress=progress,
        allow_matrix=True,
    )
    return run_omp(problem, n_knots, extra_steps, constrained)


def run_omp(
    problem: Problem, n_knots: int, extra_steps: int = 0, constrained: bool = False
) -> Approximation:
    """Do what `omp` does once the arguments that it shares with the others are checked."""
    model = replace(problem.model, constrained=flag("constrained", constrained))
    n_knots = min(integer("n_knots", n_knots, least=1), model.n)
    extra_steps = min(integer("extra_steps", extra_steps, least=0), model.n)
    if model.space.x is not None:
        raise ValueError(
            "The index of signals is unevenly spaced, and omp needs even spacing. "
            "Use approximate, or pass signals.to_numpy() to ignore the index."
        )
    if model.matrix is not None:  # The atoms are the columns of L⁺, so L has done its part.
        with problem.working():
            model = replace(model, matrix=None, inverse=invert(without_gradient(model.matrix)))
    problem = replace(problem, model=model, allows_gaps=False)
    members = map_fit(partial(_fit_batch, n_knots, extra_steps), problem, n_knots)
    return as_result(members, model)


def _fit_batch(n_knots: int, extra_steps: int, problem: Problem) -> Members:
    model = problem.working_model
    if model.inverse is not None:
        job = partial(_fit_rows_with_matrix, n_knots, extra_steps)
    else:
        with problem.working():
            like = widen(indices(0, problem.workplace))
            traced = is_traced(problem.signals)
            pursuit = Pursuit(
                model.space, n_knots, extra_steps, model.constrained, problem.n_rows, like, traced
            )
        job = partial(_fit_rows, pursuit)
    footprint = footprints.pursuit(problem, n_knots + extra_steps)
    return fit_blocks(job, problem, footprint, n_knots)


def _fit_rows(pursuit: Pursuit, problem: Problem, rows: slice, progress: Progress) -> Members:
    block = read_block(problem, rows)
    fit = block.unscaled(pursuit(block.signals[0, ...], block.rounding_level, progress))
    fit, errors = measure_least_squares(block, fit, constrained=problem.model.constrained)
    members = as_members(problem, rows, block, fit, errors)
    return with_gradients(problem, rows, members)


def _fit_rows_with_matrix(
    n_knots: int, extra_steps: int, problem: Problem, rows: slice, progress: Progress
) -> Members:
    model = problem.working_model
    assert model.inverse is not None
    block = read_block(problem, rows, gradients=True)
    fit, errors, mean, g = fit_with_matrix(
        block, model.inverse, n_knots, extra_steps, model.constrained, progress
    )
    return as_members(problem, rows, block, fit, errors) | {"mean": mean, "coefficients": g}
