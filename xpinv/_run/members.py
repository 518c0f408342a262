"""From the fits of the blocks to the members of a result: its arrays, by name.

For one block, and for a batch of any shape in place of `rows`, they are:

    knots                                (rows, k)
    values                               (rows, k), or (rows, channels, k)
    n_knots, rmse, max_error, converged  (rows,)
    source                               (rows,)    Σg / n in the widest float; by channel on grids
    mean, coefficients                   (rows,) and (rows, k), likewise; only for a matrix
    picks, path_rmse                     (rows, k)  only for `omp_path`
    weights                              (rows, n)  only for `segment`, if it was given any

`Approximation` explains the first six. The knots of `segment` are positions in the model, with both
ends among them, and it has no source.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

from .._arrays.gathers import lookup, take_knots
from .._arrays.gradients import with_gradient_of, without_gradient
from .._arrays.namespaces import device, is_traced, namespace, widen
from .._arrays.ops import cast, clamp, full, indices
from .._arrays.progress import Progress
from .._arrays.rows import any_of_each
from .._arrays.slicing import pad, transpose
from .._arrays.types import Array
from .._inputs.blocks import read_block
from .._inputs.problem import Problem
from .._inputs.refusals import refuse_drowned, refuse_overflow
from .._omp.record import Found
from .._splines.block import Block
from .._splines.errors import Errors, measure
from .._splines.given_knots import scaled_fit
from .._splines.spline import Fit, Spline
from .blocks import Job, run_blocks
from .footprints import Footprint
from .torch_context import found_before

Members: TypeAlias = dict[str, Array]

OF_A_PATH = ("picks", "path_rmse")
WITH_SLOTS = ("knots", "values", "coefficients", *OF_A_PATH)  # The members whose last axis is k.
IN_THE_WIDEST_FLOAT = ("source", "mean", "coefficients")
_WITH_GRADIENTS = ("values", "rmse", "max_error", "source")
_OF_EVERY_FIT = ("knots", "values", "n_knots", "rmse", "max_error", "converged", "source")
_OF_A_MATRIX = ("mean", "coefficients")


def in_order(members: Members) -> list[Array]:
    """Return the members as a list, for an operator of torch."""
    names = (*_OF_EVERY_FIT, *OF_A_PATH, *_OF_A_MATRIX)
    return [members[name] for name in names if name in members]


def named(arrays: Sequence[Array], *, has_path: bool = False) -> Members:
    """Undo `in_order`."""
    names = (*_OF_EVERY_FIT, *(OF_A_PATH if has_path else ()), *_OF_A_MATRIX)
    return {names[number]: array for number, array in enumerate(arrays)}


def fit_blocks(
    job: Job[Members], problem: Problem, footprint: Footprint, slots: int | None
) -> Members:
    """Fit block after block, and join their members. Without `slots`, the knots decide them."""
    xp = namespace(problem.signals)
    with problem.working():
        parts = run_blocks(partial(_fetched, job), problem, footprint)
        if slots is None:
            slots = max([1, *(int(xp.max(part["n_knots"])) for part in parts)])
        parts = parts or [_blank(problem, slots)]

        return {
            name: xp.reshape(array, (*problem.batch_shape, *array.shape[1:]))
            for name, array in join_rows(parts, slots).items()
        }


def join_rows(parts: Sequence[Members], slots: int) -> Members:
    """Join members along their first axis, each with so many `slots`."""
    xp = namespace(parts[0]["values"])
    members = {}
    for name in parts[0]:
        arrays = [part[name] for part in parts]
        if name in WITH_SLOTS:
            arrays = [fill_slots(name, array, slots) for array in arrays]
        members[name] = xp.concat(arrays)
    return members


def as_members(problem: Problem, rows: slice, block: Block, fit: Fit, errors: Errors) -> Members:
    """Lay out the unscaled fit of some rows for the user, or raise if it is not sound."""
    return _lay_out(problem, block, fit, errors, failed_rows(problem, rows, block, errors))


def with_gradients(problem: Problem, rows: slice, found: Members) -> Members:
    """Give what a search has `found` the gradient of the least-squares fit at its knots.

    The knots stay where they are under a small change of the input, so they have no gradient.
    """
    if not problem.is_differentiated:
        return found
    model = problem.working_model
    block = read_block(problem, rows, gradients=True)
    knots = transpose(model.sorted_index(found["knots"]))
    fit = scaled_fit(block, knots, found["n_knots"], constrained=model.constrained)
    fit = block.unscaled(fit)
    errors = measure(block, Spline.of(block.space, fit, constrained=model.constrained).samples())
    refitted = _lay_out(problem, block, fit, errors, block.failed)
    return found | {name: with_gradient_of(refitted[name], found[name]) for name in _WITH_GRADIENTS}


def found_again(problem: Problem, rows: slice) -> Members | None:
    """Return some rows `with_gradients` but without a search, if torch knows their fit already."""
    found = found_before()
    if found is None or not problem.model.is_spline or problem.model.has_path:
        return None
    xp = namespace(problem.signals)
    batch_axes = len(problem.batch_shape)
    own = {
        name: xp.reshape(array, (problem.n_rows, *array.shape[batch_axes:]))[rows, ...]
        for name, array in found.items()
    }
    return with_gradients(problem, rows, own)


def require_slots(signals: Array, budget: int | None) -> None:
    """Refuse traced signals if their values would decide the shape of the result."""
    if budget is None and is_traced(signals):
        raise TypeError(
            "signals is traced, so the shape of the result cannot depend on its values. "
            "Pass n_knots as a limit together with the error target."
        )


def path_members(block: Block, found: Found, members: Members) -> Members:
    """Lay out the steps of a pursuit whose last fit has these `members`."""
    xp = namespace(found.picks)
    n_knots = members["n_knots"]
    step = indices(found.picks.shape[0], n_knots)[:, None] + 1
    picks = take_knots(found.picks, clamp(step, 1, xp.maximum(n_knots, 1)) - 1)
    rmse = xp.sqrt(found.errors[1:, :] / block.space.n) * block.scaling.scale
    # The last error is the one that was measured.
    rmse = xp.where(step < n_knots, xp.astype(rmse, block.dtype), without_gradient(members["rmse"]))
    return {"picks": transpose(picks * cast(n_knots > 0, picks)), "path_rmse": transpose(rmse)}


def fill_slots(name: str, array: Array, slots: int) -> Array:
    """Cut a member's last axis to `slots`, or repeat its last entry. Coefficients get zeros."""
    if name == "coefficients":
        array = pad(array, 0, max(0, slots - array.shape[-1]), axis=-1)
    if array.shape[-1] == slots:
        return array
    return lookup(array, namespace(array).minimum(indices(slots, array), array.shape[-1] - 1))


def _fetched(job: Job[Members], problem: Problem, rows: slice, progress: Progress) -> Members:
    members = job(problem, rows, progress)
    return {name: problem.fetch(array) for name, array in members.items()}


def failed_rows(problem: Problem, rows: slice, block: Block, errors: Errors) -> Array:
    """Mark the rows that have failed. Where their values can be read, raise instead."""
    if errors.overflowed is None or errors.drowned is None:
        return block.failed
    if not is_traced(errors.rmse):
        any_overflowed, any_drowned = any_of_each(errors.overflowed, errors.drowned)
        if any_overflowed:
            refuse_overflow(problem, rows, block.original, errors.overflowed)
        if any_drowned:
            refuse_drowned(problem, rows, block.original, errors.drowned)
    return block.failed | errors.overflowed | errors.drowned


def _lay_out(problem: Problem, block: Block, fit: Fit, errors: Errors, failed: Array) -> Members:
    """Put the rows first. Unused slots repeat the last knot, and `failed` rows are blank."""
    xp = namespace(failed)
    model = problem.working_model
    n_knots = xp.where(failed, 0, fit.n_knots)
    slot = clamp(n_knots - 1, 0, indices(fit.knots.shape[0], n_knots)[:, None])
    knots = model.user_index(xp.minimum(take_knots(fit.knots, slot), model.n - 1))
    values = xp.where(failed, math.nan, take_knots(fit.values, slot))
    values = xp.astype(xp.permute_dims(values, (2, 0, 1)), block.dtype)
    return {
        "knots": transpose(knots * cast(n_knots > 0, knots)),
        "values": values if model.layout.has_channels else values[:, 0, :],
        "n_knots": n_knots,
        "rmse": xp.astype(xp.where(failed, math.nan, errors.rmse), block.dtype),
        "max_error": xp.astype(xp.where(failed, math.nan, errors.max_error), block.dtype),
        "converged": ~failed,
        "source": fit.source[0, 0, :],
    }


def _blank(problem: Problem, slots: int) -> Members:
    """Return members of the right shapes, for an empty batch or where only those are wanted."""
    model = problem.model
    rows = problem.n_rows
    integers = indices(0, problem.signals)
    floats = namespace(integers).empty(0, dtype=problem.dtype, device=device(problem.signals))
    widest = widen(floats)
    channels = (problem.channels,) if model.layout.has_channels else ()
    members = {
        "knots": full((rows, slots), 0, integers),
        "values": full((rows, *channels, slots), 0, floats),
        "n_knots": full((rows,), 0, integers),
        "rmse": full((rows,), 0, floats),
        "max_error": full((rows,), 0, floats),
        "converged": full((rows,), 0, integers) > 0,
        "source": full((rows, *channels) if model.grid else (rows,), 0, widest),
    }
    if model.trend:
        members["knots"] = full((rows, slots), 0, widest)
        del members["source"]
    if model.has_path:
        members |= {"picks": members["knots"], "path_rmse": members["values"]}
    if not model.is_spline:
        members |= {"mean": members["source"], "coefficients": full((rows, slots), 0, widest)}
    return members
