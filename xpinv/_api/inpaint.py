"""`inpaint`: filling gaps by diffusion."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._arrays.namespaces import is_dask, is_traced, namespace, result_float, widen
from .._arrays.types import Array
from .._operators.matrices import fill_with_matrix
from .._search.watch import Tick
from .._splines.gaps import fill
from .lazy import lazy_samples
from .problem import Problem, read_problem, refuse_at
from .schedule import run_blocks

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
    boundary, axis, x, period
        As for `approximate`.

    Examples
    --------
    >>> xpinv.inpaint([np.nan, 1, np.nan, np.nan, 7])
    array([1., 1., 3., 5., 7.])
    """
    problem = read_problem(
        signals, operator=operator, boundary=boundary, axis=axis, x=x, period=period, matrices=True
    )
    with problem.working():
        mask = None if known is None else problem.alongside("known", known)
    work = partial(_inpaint, known is not None and np.ndim(known) == 1)
    if is_dask(problem.signals):
        return lazy_samples(work, problem, mask)
    labels, filled = problem.model.labels, work(problem, mask)
    return labels.wrap(filled) if labels else filled


def _inpaint(shared: bool, problem: Problem, known: Array | None) -> Array:
    model, xp = problem.model, namespace(problem.signals)
    dtype = result_float(problem.signals)
    with problem.working():
        mask = None if known is None else _as_mask(known)
        all_rows = model.layout.to_rows(problem.signals)[0, ...]
        all_masks = None if mask is None else model.layout.to_rows(mask)[0, ...]

        def work(rows: slice, tick: Tick) -> Array:
            given = widen(model.sorted_samples(all_rows[rows, :]))
            kept = (
                ~xp.isnan(given) if all_masks is None else model.sorted_samples(all_masks[rows, :])
            )
            failed = xp.any(kept & ~xp.isfinite(given), axis=-1, keepdims=True)
            if not is_traced(failed) and xp.any(failed):
                _refuse(problem.signals, mask)
            given = xp.where(kept, given, 0.0)
            if model.matrix is None:
                filled = fill(model.space, given, kept)
            else:
                filled = fill_with_matrix(model.matrix, given, kept[:1, :] if shared else kept)
            valid = xp.any(kept, axis=-1, keepdims=True) & ~failed
            filled = xp.where(valid, xp.where(kept, given, filled), math.nan)
            return xp.astype(model.user_samples(filled), dtype, copy=False)

        row_bytes = (128 if model.space.degree == 1 else 512) * model.n
        if model.matrix is not None:
            row_bytes = 1 if shared else 32 * model.n**2
        parts = run_blocks(work, problem, row_bytes=row_bytes, block_bytes=_BLOCK_BYTES)
        filled = xp.concat(parts) if parts else xp.astype(all_rows, dtype)
        return model.layout.from_rows(filled[None, ...], problem.batch_shape)


def _as_mask(mask: Array) -> Array:
    xp = namespace(mask)
    if mask.dtype == xp.bool:
        return mask
    if not is_traced(mask) and xp.any(other := (mask != 0) & (mask != 1)):
        refuse_at(
            "known", mask, other, "Pass a mask, True at the known samples, not their indices."
        )
    return mask != 0


def _refuse(signals: Array, mask: Array | None) -> None:
    xp, values = namespace(signals), widen(signals)
    if mask is None:
        refuse_at("signals", values, xp.isinf(values), "Set it to NaN to have it filled in.")
    fault = mask & ~xp.isfinite(values)
    refuse_at("signals", values, fault, "It is marked as known: set known to False there.")
