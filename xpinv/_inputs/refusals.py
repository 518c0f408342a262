"""Errors that point at one sample of the user's input.

Each refusal takes some `rows` of a problem, and arrays (channels, rows, n) with sorted samples.
"""

from typing import NoReturn

from .._arrays.namespaces import namespace
from .._arrays.transfers import GET_FLOAT64, download, first_true, has_float64
from .._arrays.types import Array
from .problem import Problem


def refuse(
    problem: Problem, rows: slice, name: str, array: Array, is_fault: Array, way_out: str
) -> NoReturn:
    """Raise for the first entry of the argument `name` that `is_fault` marks."""
    model = problem.working_model
    channel, row, sample = first_true(model.user_samples(is_fault))
    value = float(download(model.user_samples(array)[channel, row, sample]))
    index = model.layout.index_of(channel, rows.start + row, sample, problem.signals.shape)
    shown_value = str(value).replace("nan", "NaN")
    shown_index = index[0] if len(index) == 1 else index
    raise ValueError(f"{name} is {shown_value} at index {shown_index}. {way_out}")


def refuse_input(problem: Problem, rows: slice, samples: Array, weights: Array | None) -> NoReturn:
    """Raise for the first weight or sample that cannot be fitted."""
    xp = namespace(samples)
    is_infinite = xp.isinf(samples)
    if weights is not None:
        is_invalid = ~(xp.isfinite(weights) & (weights >= 0))
        if xp.any(is_invalid):
            way_out = "Use finite weights, 0 or more; 0 marks a gap."
            refuse(problem, rows, "weights", weights, is_invalid, way_out)
        is_infinite = is_infinite & (weights > 0)
    if xp.any(is_infinite):
        way_out = "Replace it, or set it to NaN to mark a gap."
        refuse(problem, rows, "signals", samples, is_infinite, way_out)
    assert problem.refusal_of_gaps is not None
    refuse(problem, rows, "signals", samples, xp.isnan(samples), problem.refusal_of_gaps)


def refuse_overflow(problem: Problem, rows: slice, samples: Array, overflowed: Array) -> NoReturn:
    """Raise for the first row whose fit has left the range of floats."""
    way_out = (
        "The fit of that signal overflows. "
        "If that sample is missing, set it to NaN; else scale the signal down."
    )
    if problem.model.space.x is not None:
        way_out += " A step of x, or a period, that is far longer than the others does this too."
    refuse(problem, rows, "signals", samples, _is_largest(samples, overflowed), way_out)


def refuse_drowned(problem: Problem, rows: slice, samples: Array, drowned: Array) -> NoReturn:
    """Raise for the first row whose other samples are lost in the rounding of a huge one."""
    way_out = (
        "That is so far from the other samples that they are lost in its rounding. "
        "If it stands for a missing sample, set it to NaN."
    )
    if not has_float64(samples):
        way_out += f" {GET_FLOAT64} if it is meant."
    refuse(problem, rows, "signals", samples, _is_largest(samples, drowned), way_out)


def how_to_have_it_filled(problem: Problem) -> str:
    """Return the way out for a sample that `inpaint` takes as known, but that is not finite."""
    if problem.known is None:
        return "Set it to NaN to have it filled in."
    return "It is marked as known: set known to False there."


def _is_largest(samples: Array, chosen: Array) -> Array:
    """Mark the samples of the largest magnitude in the `chosen` rows."""
    xp = namespace(samples)
    sizes = xp.abs(samples)
    return (sizes == xp.max(sizes, axis=(0, 2), keepdims=True)) & chosen[:, None]
