"""`inpaint`: filling gaps by diffusion."""

import math
from functools import partial
from typing import Any

from .._arrays.namespaces import device, is_traced, namespace, widen
from .._arrays.ops import assign
from .._arrays.progress import Progress
from .._arrays.rows import any_of_each
from .._arrays.types import AnyArray, Array
from .._inputs.problem import Problem
from .._inputs.read_problem import read_problem
from .._inputs.refusals import refuse, refuse_overflow
from .._operators.matrices import inpaint_with_matrix
from .._operators.sparse import SparseDifferenceMatrix
from .._run import footprints
from .._run.blocks import run_blocks
from .._run.dask import map_samples
from .._run.torch_steps import one_step
from .._splines.gaps import fill


@one_step()
def inpaint(
    signals: Any,
    known: Any = None,
    *,
    operator: Any = "laplace",
    boundary: str | None = None,
    axis: int | str | None = None,
    x: Any = None,
    period: Any = None,
    backend: str | None = None,
) -> AnyArray:
    """Keep the known samples and fill in the others so that Lu = 0 there, in O(n).

    The Laplace operator fills gaps with straight lines and the biharmonic one with a cubic
    spline. A signal of which nothing is known comes back as NaN.

    Parameters
    ----------
    signals : array (..., n), DataArray or table
        As for `approximate`. The result is of the same kind, with the same labels.
    known : boolean array (n,), or shaped like `signals`
        By default, all samples but the NaN and the masked ones.
    operator
        ``"laplace"``, ``"biharmonic"``, a `DifferenceOperator`, or one difference matrix. A
        dense matrix costs a dense solve for each signal, or one in all if `known` is (n,). A
        SciPy sparse one is solved as in `pinv`, to a relative residual of 1e-10.
    boundary, axis, x, period, backend
        As for `approximate`.

    Examples
    --------
    >>> xpinv.inpaint([np.nan, 1, np.nan, np.nan, 7])
    array([1., 1., 3., 5., 7.])
    """
    problem = read_problem(
        signals,
        operator=operator,
        boundary=boundary,
        axis=axis,
        x=x,
        period=period,
        known=known,
        backend=backend,
        matrix_use="solve",
    )
    shares_mask = problem.known is not None and _is_shared(problem.known, problem)
    filled = map_samples(partial(_fill_batch, shares_mask), problem)
    labels = problem.model.labels
    return labels.wrap(filled) if labels else filled


def _is_shared(known: Array, problem: Problem) -> bool:
    """Whether one mask serves all signals."""
    return all(size == 1 for size in problem.model.layout.batch_shape(known.shape))


def _fill_batch(shares_mask: bool, problem: Problem) -> Array:
    xp = namespace(problem.signals)
    with problem.working():
        shape = problem.n_rows, problem.model.n
        result = xp.empty(shape, dtype=problem.dtype, device=device(problem.signals))

        # Each block goes straight into the result, which is as large as the input.
        def write(problem: Problem, rows: slice, progress: Progress) -> None:
            nonlocal result
            filled = _fill_rows(shares_mask, problem, rows)
            filled = problem.fetch(problem.working_model.user_samples(filled))
            is_whole = rows == slice(0, problem.n_rows)
            result = filled if is_whole else assign(result, (rows, ...), filled)

        run_blocks(write, problem, footprints.filling(problem, shares_mask))
        return problem.model.layout.from_rows(result[None, ...], problem.batch_shape)


def _fill_rows(shares_mask: bool, problem: Problem, rows: slice) -> Array:
    """Return some rows filled in, (rows, n), with their samples sorted."""
    model = problem.working_model
    given = widen(problem.send_sorted(problem.take("signals", problem.signals, rows)))
    xp = namespace(given)
    is_known = ~xp.isnan(given) if problem.known is None else _read_mask(problem, rows)
    is_finite = xp.isfinite(given)
    signals = xp.where(is_known & is_finite, given, 0.0)[0, ...]
    mask = is_known[0, ...]

    if model.matrix is None:
        filled = fill(model.space, signals, mask)
    elif isinstance(model.matrix, SparseDifferenceMatrix):
        filled = model.matrix.inpaint(signals, mask[:1, :] if shares_mask else mask)
    else:
        filled = inpaint_with_matrix(model.matrix, signals, mask[:1, :] if shares_mask else mask)
    filled = xp.astype(xp.where(mask, signals, filled), problem.working_dtype, copy=False)

    is_fault = is_known & ~is_finite
    failed = xp.any(is_fault, axis=(0, 2))
    if model.has_faulty_x is not None:
        failed = failed | model.has_faulty_x
    has_samples = xp.any(mask, axis=-1)
    overflowed = has_samples & ~xp.all(xp.isfinite(filled), axis=-1)
    if not is_traced(overflowed):
        any_failed, any_overflowed = any_of_each(failed, overflowed)
        if any_failed:
            way_out = "It is marked as known: set known to False there."
            if problem.known is None:
                way_out = "Set it to NaN to have it filled in."
            refuse(problem, rows, "signals", given, is_fault, way_out)
        if any_overflowed:
            refuse_overflow(problem, rows, signals[None, ...], overflowed)
    is_sound = has_samples & ~failed & ~overflowed
    return xp.where(is_sound[:, None], filled, math.nan)


def _read_mask(problem: Problem, rows: slice) -> Array:
    """Return `known` for some rows as booleans, (1, rows, n). It may hold 0 and 1 instead."""
    assert problem.known is not None
    mask = problem.send_sorted(problem.take("known", problem.known, rows))
    xp = namespace(mask)
    if mask.dtype == xp.bool:
        return mask
    is_other = (mask != 0) & (mask != 1)
    if not is_traced(mask) and xp.any(is_other):
        way_out = "Pass a mask, True at the known samples, not their indices."
        refuse(problem, rows, "known", mask, is_other, way_out)
    return mask != 0
