"""`omp`, the paper's method."""

import dataclasses
from functools import partial
from typing import Any

from .._arrays.gathers import take_samples
from .._arrays.gradients import without_gradient
from .._arrays.namespaces import is_dask, is_numpy, is_traced, namespace, widen
from .._arrays.ops import at_most, cast, indices
from .._arrays.progress import Progress
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._inputs.options import flag, integer
from .._inputs.problem import Problem, read_problem
from .._omp import with_matrix
from .._omp.pursuit import Pursuit
from .._operators.matrices import invert
from .._result.approximation import Approximation
from .._result.matrix_approximation import synthesise
from .._run import footprints
from .._run.blocks import run_blocks
from .._run.dask import lazy_fit
from .._run.members import Rows, assemble
from .._splines.block import Block, Outcome
from .._splines.refit import with_gradients
from .._splines.spline import Fit

_BLOCK_BYTES = 32 << 20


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
        signals, operator=operator, boundary=boundary, axis=axis, backend=backend, matrices=True
    )
    model = dataclasses.replace(problem.model, constrained=flag("constrained", constrained))
    size = min(integer("n_knots", n_knots, least=1), model.n)
    extra = min(integer("extra_steps", extra_steps, least=0), model.n)
    if model.space.x is not None:
        raise ValueError(
            "The index of signals is unevenly spaced, and omp needs even spacing. "
            "Use approximate, or pass signals.to_numpy() to ignore the index."
        )
    if model.matrix is not None:
        with problem.working():
            model = dataclasses.replace(model, matrix=invert(without_gradient(model.matrix)))
    problem = Problem(problem.signals, model, problem.backend)
    if is_dask(problem.signals):
        return lazy_fit(partial(_omp, size, extra, 1, False), problem, size)
    return _omp(size, extra, workers, progress, problem)


def _omp(
    size: int, extra: int, workers: int | None, progress: bool, problem: Problem
) -> Approximation:
    model, constrained = problem.working_model, problem.model.constrained
    with problem.working():
        source = Rows(problem, gaps=False)
        if model.matrix is None:
            like = widen(indices(0, problem.workplace))
            pursuit = Pursuit(
                model.space,
                size,
                extra,
                constrained,
                problem.rows,
                like,
                is_traced(problem.signals),
            )

        def with_splines(rows: slice, tick: Progress) -> Outcome:
            block = source.block(rows)
            fit = pursuit(block.signals[0, ...], block.noise, tick)
            found = block.outcome(block.restore(fit), constrained=constrained, least_squares=True)
            if source.are_differentiated:
                return with_gradients(found, source.block(rows, gradients=True))
            return found

        def work(rows: slice, tick: Progress) -> Outcome:
            if model.matrix is None:
                found = with_splines(rows, tick)
            else:
                block = source.block(rows, gradients=True)
                found = _with_matrix(block, model.matrix, tick, size, extra, constrained)
            return Outcome(*map(problem.fetch, found))

        outcomes = run_blocks(
            work,
            problem,
            row_bytes=footprints.pursuit(model, size + extra, is_numpy(problem.workplace)),
            block_bytes=_BLOCK_BYTES,
            workers=workers,
            progress=progress,
        )
        return assemble(outcomes, problem, size)


def _with_matrix(
    block: Block, inverse: Array, tick: Progress, size: int, extra: int, constrained: bool
) -> Outcome:
    xp, signals, n = namespace(inverse), block.signals[0, ...], block.model.n
    unit = xp.max(xp.abs(inverse)) if n > 1 else 1.0
    knots, g = with_matrix.pursue(
        inverse / unit, signals, block.noise, tick, size=size, extra=extra, constrained=constrained
    )
    count, knots = xp.sum(cast(knots < n, knots), axis=1), at_most(knots, n - 1)
    mean = xp.mean(signals, axis=-1) * block.scale + block.centre[0, :]
    terms = xp.concat([mean[:, None], g * (block.scale / unit)[:, None]], axis=1)
    samples, knots = synthesise(inverse, knots, terms)[None, ...], transpose(knots)
    return block.package(Fit(knots, count, take_samples(samples, knots), None), samples, terms)
