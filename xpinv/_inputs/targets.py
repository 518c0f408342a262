"""Checking `rmse`, `max_error` and `step`, and what they come to for each row of a block."""

import math
from dataclasses import replace
from typing import Any

from .._arrays.gradients import without_gradient
from .._arrays.namespaces import is_array, is_traced, namespace, widen
from .._arrays.transfers import download, first_true
from .._arrays.types import Array
from .._splines.block import Block, Targets
from .arrays import broadcasts_to, is_lazy, real_array, require_known_shape, with_leading_axes
from .labels.read import by_signal, split
from .options import Share, positive, share
from .problem import Problem, Target


def with_targets(
    problem: Problem, rmse: Any = None, max_error: Any = None, step: Any = None
) -> Problem:
    """Check these arguments of `approximate`, and return the problem with them."""
    if step is not None and max_error is None:
        raise ValueError(
            "step needs max_error, within which it puts the values on its multiples. "
            "Pass max_error too, at least half the step."
        )
    problem = replace(
        problem,
        rmse=_read_target("rmse", rmse, problem),
        max_error=_read_target("max_error", max_error, problem),
        step=None if step is None else positive("step", step),
    )
    if isinstance(problem.max_error, float) and (problem.step or 0) > 2 * problem.max_error:
        raise _step_is_too_large(problem, problem.max_error, "")
    return problem


def read_shared_target(name: str, value: Any) -> float | Share:
    """Return a target that is the same for all signals: a number, or a share like "1%"."""
    return share(name, value) if isinstance(value, str) else positive(name, value, or_zero=True)


def _read_target(name: str, value: Any, problem: Problem) -> Target | None:
    if value is None:
        return None
    if isinstance(value, dict):
        raise TypeError(f"{name} is a dict. For one for each column, pass pandas.Series({name}).")
    if not _has_several(value):
        return read_shared_target(name, value)

    model = problem.model
    batch_shape = problem.batch_shape
    value, _ = split(name, by_signal(name, value, model.labels, model.layout, own_axes=0))
    with problem.working():
        array = real_array(name, value, ("signals", problem.signals))
        shape = tuple(array.shape)
        require_known_shape(name, shape)
        if math.prod(shape) == 1 and len(shape) > len(batch_shape):
            array = namespace(array).reshape(array, ())
        elif not broadcasts_to(shape, batch_shape):
            raise ValueError(
                f"{name} has shape {shape}, which does not fit a batch of shape {batch_shape}. "
                "Pass one number, or one for each signal."
            )
        return with_leading_axes(array, len(batch_shape))


def _has_several(value: Any) -> bool:
    """Whether `value` may hold a number for each signal, or has one that cannot be read yet."""
    if is_array(value):
        return value.ndim > 0 or is_traced(value) or is_lazy(value)
    if isinstance(value, str | bytes | dict):
        return False
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def own_targets(problem: Problem, rows: slice, samples: Array) -> dict[str, Array]:
    """Return those targets (rows,) by name that each signal has for itself, or raise for a bad one.

    A traced one cannot be checked here. That of a row whose `samples` (channels, rows, n) are all
    NaN may be NaN too, as it is if it was computed from them.
    """
    own = {}
    for name in ("rmse", "max_error"):
        given = getattr(problem, name)
        if not is_array(given):
            continue
        for_each = namespace(given).broadcast_to(given, problem.batch_shape)
        flat = namespace(given).reshape(for_each, (problem.n_rows,))
        target = without_gradient(widen(problem.send(flat[rows])))
        xp = namespace(target)
        own[name] = target = xp.where(xp.all(xp.isnan(samples), axis=(0, 2)), 0.0, target)
        if not is_traced(target) and xp.any(is_no_target(target)):
            (row,) = first_true(is_no_target(target))
            raise ValueError(
                f"{name} is {float(download(target[row]))} for signal {rows.start + row}. "
                "Pass finite numbers, 0 or more."
            )
    return own


def is_no_target(target: Array) -> Array:
    """Mark the entries that are negative, infinite or NaN."""
    return ~((target >= 0) & (target < math.inf))


def targets_of(problem: Problem, rows: slice, block: Block, own: dict[str, Array]) -> Targets:
    """Return the targets of a block in the user's units. `own` is from `own_targets`."""
    spread = block.scaling.spread

    def in_units(name: str) -> Array | float | None:
        given = own.get(name, getattr(problem, name))
        return spread * (2 * given.of_one) if isinstance(given, Share) else given

    targets = Targets(in_units("rmse"), in_units("max_error"), problem.step)
    bound: Any = targets.max_error
    if problem.step is not None and is_array(bound) and not is_traced(bound):
        xp = namespace(bound)
        is_too_small = (2 * bound < problem.step) & (block.total_weight > 0)
        if xp.any(is_too_small):
            (row,) = first_true(is_too_small)
            whose = f" for signal {rows.start + row}"
            raise _step_is_too_large(problem, float(download(bound[row])), whose)
    return targets


def _step_is_too_large(problem: Problem, bound: float, whose: str) -> ValueError:
    return ValueError(
        f"step={problem.step:g} is more than twice max_error, which is {bound:g}{whose}. A sample "
        "may then be too far from every multiple. Lower step, or raise max_error."
    )
