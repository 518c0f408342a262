"""The breaks, the slopes and the intervals of a `Segmentation`, from its knots and values."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._arrays.namespaces import chunk_like, namespace, unwrap, working_beside
from .._arrays.ops import indices
from .._arrays.transfers import download
from .._arrays.types import AnyArray, Array, DType
from .._inputs.arrays import real_array
from .._inputs.labels.read import split_beside
from .._inputs.model import Model
from .._inputs.options import flag, integer, positive
from .._inputs.problem import Problem
from .._run.dask_results import map_bounds
from .._run.members import Members
from .._run.trends import bound_trends
from .evaluation import batch_shape, require_shape_of_fit

_HIGHEST_LEVEL = 0.999  # It takes 9,999 refits.


@dataclass(frozen=True, eq=False)
class Intervals:
    """The lower and the upper bounds of a `Segmentation`. Unused slots are NaN, or NaT."""

    breaks: AnyArray  # (..., k, 2)
    slopes: AnyArray  # (..., k + 1, 2)


def count_breaks(n_knots: Array) -> Array:
    """Return the knots without the two ends."""
    with working_beside(n_knots):
        return unwrap(n_knots - 2)


def breaks(members: Members, model: Model) -> Array:
    """Return `Segmentation.breaks`."""
    with working_beside(members["values"]):
        places = _blank_past(members["knots"][..., 1:-1], members["n_knots"] - 2)
        return in_units_of_x(places, members, model)


def slopes(members: Members, _: Model) -> Array:
    """Return `Segmentation.slopes`."""
    knots = members["knots"]
    xp = namespace(knots)
    with working_beside(knots):
        values = xp.astype(members["values"], knots.dtype)
        found = (values[..., 1:] - values[..., :-1]) / (knots[..., 1:] - knots[..., :-1])
        return xp.astype(_blank_past(found, members["n_knots"] - 1), members["values"].dtype)


def in_units_of_x(places: Array, members: Members, model: Model) -> Array:
    """Translate `places` in the model. Numbers are in float32 only if the signals and x were."""
    xp = namespace(places)
    positions = model.positions
    if positions is None:
        return xp.astype(places, members["values"].dtype)
    found = positions.from_model(places)
    is_single = str(positions.given.dtype).endswith("float32")
    return xp.astype(found, members["values"].dtype) if is_single else found


def dtype_of_breaks(members: Members, model: Model) -> DType:
    """Return the dtype that `in_units_of_x` gives."""
    with working_beside(members["knots"]):
        return in_units_of_x(chunk_like(members["knots"])[..., :0], members, model).dtype


def intervals(
    members: Members, model: Model, signals: Any, level: Any, seed: Any, progress: Any
) -> Intervals:
    """Return `Segmentation.intervals`."""
    level = positive("level", level)
    if level > _HIGHEST_LEVEL:
        raise ValueError(f"level={level:g} must be a share up to {_HIGHEST_LEVEL}, such as 0.95.")
    bounds = partial(_bounds, level, integer("seed", seed, least=0), flag("progress", progress))
    signals = real_array("signals", split_beside("signals", signals, model.labels)[0])
    require_shape_of_fit(signals, members, model, "fit[3].intervals(signals[3])")
    dtypes = dtype_of_breaks(members, model), members["values"].dtype
    return Intervals(*map_bounds(bounds, members, model, signals, dtypes))


def on_the_host(intervals: Any, members: Members, model: Model) -> Intervals:
    """Return the user's `intervals` in NumPy's arrays, if their form suits this fit."""
    if not isinstance(intervals, Intervals):
        raise TypeError("intervals must be what fit.intervals(signals) has returned. Pass that.")
    found = Intervals(download(intervals.breaks), download(intervals.slopes))
    wanted = (*batch_shape(members), members["knots"].shape[-1] - 1, 2)
    if found.slopes.shape != wanted or found.breaks.dtype != dtype_of_breaks(members, model):
        raise ValueError(
            "intervals has another shape or kind of x than this fit. Pass what its own intervals() "
            "has returned, after any indexing."
        )
    return found


def _bounds(
    level: float, seed: int, progress: bool, members: Members, model: Model, signals: Any
) -> tuple[Array, Array]:
    values = members["values"]
    with working_beside(values):
        signals = real_array("signals", signals, ("this fit", values))
        problem = Problem(signals, model, values.dtype, workers=None, shows_progress=progress)
        of_breaks, of_slopes = bound_trends(members, problem, level, seed)
        of_slopes = namespace(values).astype(of_slopes, values.dtype)
        return in_units_of_x(of_breaks, members, model), of_slopes


def _blank_past(array: Array, count: Array) -> Array:
    """Return `array` (..., slots) with NaN past the first `count` (...) slots."""
    is_used = indices(array.shape[-1], array) < count[..., None]
    return namespace(array).where(is_used, array, math.nan)
