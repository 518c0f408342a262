"""Running `inpaint` along one axis. `grid_inpainting.py` has images and volumes."""

import math
from functools import partial

from .._arrays.namespaces import device, is_traced, namespace, widen
from .._arrays.ops import assign
from .._arrays.progress import Progress
from .._arrays.rows import any_of_each
from .._arrays.types import Array
from .._inputs.problem import Problem
from .._inputs.read_grid import WHICH_WAY_ROUND
from .._inputs.read_max_gap import longest_gap
from .._inputs.refusals import how_to_have_it_filled, refuse, refuse_overflow
from .._operators.matrices import inpaint_with_matrix
from .._operators.sparse import SparseDifferenceMatrix
from .._splines.gaps import fill, in_long_gaps
from . import footprints
from .blocks import run_blocks
from .dask import map_samples
from .grid_inpainting import within_known_range


def fill_signals(problem: Problem, clip: bool, max_gap: float | None) -> Array:
    """Return the signals filled in. `max_gap` is from `read_max_gap`."""
    shares_mask = problem.known is not None and _is_shared(problem.known, problem)
    return map_samples(partial(_fill_batch, shares_mask, clip, max_gap), problem)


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
            refuse(problem, rows, "signals", given, is_fault, how_to_have_it_filled(problem))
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
