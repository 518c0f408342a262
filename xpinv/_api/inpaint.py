"""`inpaint`: filling gaps by diffusion."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from .._arrays.namespaces import device, is_traced, namespace, widen
from .._arrays.ops import assign
from .._arrays.progress import Progress
from .._arrays.rows import any_of_each
from .._arrays.types import AnyArray, Array
from .._inputs.options import Axis, Boundary, flag, positive
from .._inputs.problem import Problem
from .._inputs.read_grid import WHICH_WAY_ROUND
from .._inputs.read_max_gap import longest_gap, read_max_gap
from .._inputs.read_problem import read_problem
from .._inputs.refusals import refuse, refuse_overflow
from .._operators.matrices import inpaint_with_matrix
from .._operators.sparse import SparseDifferenceMatrix
from .._run import footprints
from .._run.blocks import run_blocks
from .._run.dask import map_samples
from .._run.grid_inpainting import fill_grids, within_known_range
from .._run.torch_steps import one_step
from .._splines.gaps import fill, in_long_gaps

TOLERANCE = 1e-6
_LEAST_TOLERANCE = 1e-14


@one_step(solves=True)
def inpaint(
    signals: Any,
    known: Any = None,
    *,
    operator: Any = "laplace",
    boundary: Boundary | None = None,
    axis: Axis | Sequence[Axis] | None = None,
    x: Any = None,
    period: Any = None,
    max_gap: Any = None,
    backend: str | None = None,
    tol: float = TOLERANCE,
    clip: bool = False,
    progress: bool = False,
) -> AnyArray:
    """Keep the known samples and fill in the others so that Lu = 0 there, in O(n).

    The Laplace operator fills gaps with straight lines and the biharmonic one with a cubic
    spline. With a tuple as `axis`, they fill the holes of images or volumes. A signal of which
    nothing is known comes back as NaN.

    Parameters
    ----------
    signals : array (..., n), DataArray or table
        As for `approximate`. The result is of the same kind, with the same labels.
    known : array (n,), or shaped like the grid or like the signals
        True or 1 at the samples to keep, and False or 0 at those to fill. By default, all samples
        but the NaN and the masked ones are kept.
    operator
        ``"laplace"``, ``"biharmonic"``, a `DifferenceOperator`, or one difference matrix. A
        dense matrix costs a dense solve for each signal, or one in all if `known` is (n,). A
        SciPy sparse one is solved as in `pinv`, to a relative residual of 1e-10.
    boundary
        ``"neumann"`` mirrors the signal at its ends, and ``"periodic"`` repeats it. Along one
        axis, ``"free"`` does neither: the cubic is the natural spline, and the gaps at the ends go
        on straight. By default the operator's own, else ``"neumann"``.
    axis, x, period, backend
        As for `approximate`.
    max_gap
        Along one axis, a gap stays NaN, whole, if its two known neighbours are further apart than
        this: in samples, or in the units of `x`. Times take a timedelta or a text like ``"1h"``.
        A gap at an end is measured to the outermost sample, or with periodic ends across the seam.
        The other gaps are filled as they are without it.
    tol
        On a grid, the largest error as a share of the range of the known pixels. Failing to reach
        it raises `ValueError`. A device without float64 reaches about 1e-5. Along one axis, the
        result is exact.
    clip
        Keep each signal or channel within the range of its known samples. Across a wide hole, the
        biharmonic operator overshoots that.
    progress
        Show a progress bar.

    Examples
    --------
    >>> xpinv.inpaint([np.nan, 1, np.nan, np.nan, 7])
    array([1., 1., 3., 5., 7.])
    >>> xpinv.inpaint([np.nan, 1, np.nan, np.nan, 7], boundary="free")
    array([-1.,  1.,  3.,  5.,  7.])
    >>> xpinv.inpaint([1, np.nan, 3, np.nan, np.nan, 6], max_gap=2)
    array([ 1.,  2.,  3., nan, nan,  6.])
    >>> xpinv.inpaint([[0, 1, 0], [2, np.nan, 3], [0, 6, 0]], axis=(0, 1))[1].round(5)
    array([2., 3., 3.])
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
        progress=progress,
        matrix_use="solve",
    )
    tol = _read_tolerance(tol, problem)
    clip = flag("clip", clip)
    max_gap = read_max_gap(max_gap, problem.model)
    if problem.model.grid:
        filled = map_samples(partial(fill_grids, tol, clip), problem)
    else:
        shares_mask = problem.known is not None and _is_shared(problem.known, problem)
        filled = map_samples(partial(_fill_batch, shares_mask, clip, max_gap), problem)
    labels = problem.model.labels
    return labels.wrap(filled) if labels else filled


def _read_tolerance(tol: object, problem: Problem) -> float:
    tol = positive("tol", tol)
    if not _LEAST_TOLERANCE <= tol < 1:
        raise ValueError(
            f"tol is a share of the range of the known samples, so it must be below 1, and "
            f"rounding allows no less than {_LEAST_TOLERANCE}. It is {tol}."
        )
    if tol != TOLERANCE and not problem.model.is_spline:
        raise ValueError("tol is for a grid, and means nothing to a matrix operator. Leave it out.")
    return tol


def _is_shared(known: Array, problem: Problem) -> bool:
    """Whether one mask serves all signals."""
    return all(size == 1 for size in problem.model.layout.batch_shape(known.shape))


def _fill_batch(shares_mask: bool, clip: bool, max_gap: float | None, problem: Problem) -> Array:
    xp = namespace(problem.signals)
    with problem.working():
        shape = problem.n_rows, problem.model.n
        result = xp.empty(shape, dtype=problem.dtype, device=device(problem.signals))

        # Each block goes straight into the result, which is as large as the input.
        def write(problem: Problem, rows: slice, progress: Progress) -> None:
            nonlocal result
            filled = _fill_rows(shares_mask, clip, max_gap, problem, rows)
            filled = problem.fetch(problem.working_model.user_samples(filled))
            is_whole = rows == slice(0, problem.n_rows)
            result = filled if is_whole else assign(result, (rows, ...), filled)

        run_blocks(write, problem, footprints.filling(problem, shares_mask))
        return problem.model.layout.from_rows(result[None, ...], problem.batch_shape)


def _fill_rows(
    shares_mask: bool, clip: bool, max_gap: float | None, problem: Problem, rows: slice
) -> Array:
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
    if clip:
        filled = within_known_range(filled, signals, mask, axis=-1)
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
    if max_gap is not None:
        stays_open = in_long_gaps(model.space, mask, longest_gap(max_gap, model), signals)
        filled = xp.where(stays_open, math.nan, filled)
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
        if xp.any(mask == 255):
            way_out = WHICH_WAY_ROUND
        refuse(problem, rows, "known", mask, is_other, way_out)
    return mask != 0
