"""`inpaint`: filling gaps by diffusion."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._arrays.namespaces import device, is_dask, is_traced, namespace, widen
from .._arrays.ops import assign
from .._arrays.progress import Progress
from .._arrays.rows import any_of_each
from .._arrays.types import Array
from .._inputs.problem import Problem, read_problem
from .._inputs.refusals import Refuse, refuse_overflow
from .._operators.matrices import fill_with_matrix
from .._run import footprints
from .._run.blocks import run_blocks
from .._run.dask import lazy_samples
from .._splines.gaps import fill

_BLOCK_BYTES = 64 << 20


def inpaint(
    signals: Any,
    known: Any = None,
    *,
    operator: Any = "laplace",
    boundary: str | None = None,
    axis: int | None = None,
    x: Any = None,
    period: Any = None,
    backend: str | None = None,
) -> Array:
    """Keep the known samples and fill in the others so that Lu = 0 there, in O(n).

    The Laplace operator fills gaps with straight lines and the biharmonic one with a cubic
    spline. A signal of which nothing is known comes back as NaN.

    Parameters
    ----------
    signals : array (..., n)
    known : boolean array (n,), or shaped like `signals`
        By default, all samples but the NaN and the masked ones.
    operator
        ``"laplace"``, ``"biharmonic"``, a `DifferenceOperator`, or one difference matrix. A
        matrix costs a dense solve for each signal, or one in all if `known` is (n,).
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
        backend=backend,
        matrices=True,
    )
    with problem.working():
        mask = None if known is None else problem.alongside("known", known)
    work = partial(_inpaint, known is not None and np.ndim(known) == 1)
    if is_dask(problem.signals):
        return lazy_samples(work, problem, mask)
    labels, filled = problem.model.labels, work(problem, mask)
    return labels.wrap(filled) if labels else filled


def _inpaint(shared: bool, problem: Problem, known: Array | None) -> Array:
    xp, model, whole = namespace(problem.signals), problem.working_model, slice(0, problem.rows)
    with problem.working():
        shape = (problem.rows, model.n)
        result = xp.empty(shape, dtype=problem.dtype, device=device(problem.signals))

        def block(name: str, array: Array, rows: slice) -> Array:
            return model.sorted_samples(problem.send(problem.take(name, array, rows)))

        def work(rows: slice, tick: Progress) -> None:
            nonlocal result
            given = widen(block("signals", problem.signals, rows))
            mask = None if known is None else block("known", known, rows)
            filled = _filled(problem, given, mask, shared, partial(problem.refuse, rows))
            filled = problem.fetch(model.user_samples(filled))
            result = filled if rows == whole else assign(result, (rows, ...), filled)

        row_bytes = footprints.filling(model, shared)
        block_bytes = _BLOCK_BYTES
        if model.matrix is not None and shared:
            # Each block factorises the matrix, which costs as much as n of its signals.
            block_bytes = max(block_bytes, model.n * row_bytes)
        run_blocks(work, problem, row_bytes=row_bytes, block_bytes=block_bytes)
        return model.layout.from_rows(result[None, ...], problem.batch_shape)


def _filled(
    problem: Problem, given: Array, mask: Array | None, shared: bool, refuse: Refuse
) -> Array:
    """Fill a block (1, rows, n), whose samples are sorted, and return it as (rows, n)."""
    xp, model = namespace(given), problem.working_model
    kept = ~xp.isnan(given) if mask is None else _as_mask(mask, refuse)
    is_finite = xp.isfinite(given)
    finite = xp.where(kept & is_finite, given, 0.0)[0, ...]
    rows = kept[0, ...]
    if model.matrix is None:
        filled = fill(model.space, finite, rows)
    else:
        filled = fill_with_matrix(model.matrix, finite, rows[:1, :] if shared else rows)
    filled = xp.astype(xp.where(rows, finite, filled), problem.working_dtype, copy=False)

    fault, some = kept & ~is_finite, xp.any(rows, axis=-1)
    failed = xp.any(fault, axis=(0, 2))
    overflowed = some & ~xp.all(xp.isfinite(filled), axis=-1)
    if not is_traced(overflowed):
        any_failed, any_overflowed = any_of_each(failed, overflowed)
        if any_failed and mask is None:
            refuse("signals", given, fault, "Set it to NaN to have it filled in.")
        if any_failed:
            refuse("signals", given, fault, "It is marked as known: set known to False there.")
        if any_overflowed:
            refuse_overflow(refuse, finite[None, ...], overflowed, model.space)
    return xp.where((some & ~failed & ~overflowed)[:, None], filled, math.nan)


def _as_mask(mask: Array, refuse: Refuse) -> Array:
    xp = namespace(mask)
    if mask.dtype == xp.bool:
        return mask
    if not is_traced(mask) and xp.any(other := (mask != 0) & (mask != 1)):
        refuse("known", mask, other, "Pass a mask, True at the known samples, not their indices.")
    return mask != 0
