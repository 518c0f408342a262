"""Evaluating a fit's splines piece by piece, in memory that grows with the output only."""

import math
from collections.abc import Callable
from typing import Any

from .._arrays.gradients import is_differentiated
from .._arrays.memory import require_room, retry_in_halves, row_slices, rows_at_a_time
from .._arrays.namespaces import device, is_traced, namespace, unwrap, widen, working_beside
from .._arrays.ops import add_all, assign, cast
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._inputs.arrays import real_array
from .._inputs.model import Model
from .._run.members import Members
from .._run.torch_context import wants_only_shapes
from .._run.trends import lines_of
from .._splines.spline import Fit, Spline

_BLOCK_BYTES = 16 << 20  # On NumPy, so that a block's temporaries stay in the caches.
_STRETCH = 1 << 21  # The most values of one signal, over all its channels, at a time.
_HIGHEST_DERIVATIVE = 4  # All pieces have at most this degree, so higher ones are 0 in any unit.


def batch_shape(members: Members) -> tuple[int, ...]:
    """Return the shape of a fit's batch."""
    return tuple(members["knots"].shape[:-1])


def count_channels(members: Members, model: Model) -> int:
    """Return the number of channels in each signal of a fit."""
    return int(members["values"].shape[-2]) if model.layout.has_channels else 1


def input_shape(members: Members, model: Model) -> tuple[int, ...]:
    """Return the shape of the signals or images that were fitted."""
    channels = count_channels(members, model)
    return model.layout.input_shape(batch_shape(members), channels, model.sample_shape)


def require_shape_of_fit(signals: Array, members: Members, model: Model, example: str) -> None:
    """Refuse `signals` that have another shape than those of a fit."""
    wanted = input_shape(members, model)
    if tuple(signals.shape) != wanted:
        raise ValueError(
            f"signals has shape {tuple(signals.shape)}, but this fit is of shape {wanted}. "
            f"Index both alike, as in {example}."
        )


def splines_of(members: Members, model: Model, rows: slice) -> Spline:
    """Return the splines of some `rows` of the flattened batch, in the widest float."""
    xp = namespace(members["values"])
    slots = members["knots"].shape[-1]
    knots = xp.reshape(members["knots"], (-1, slots))[rows, :]
    values = xp.reshape(members["values"], (-1, count_channels(members, model), slots))[rows, ...]
    fit = Fit(
        knots=transpose(model.sorted_index(knots)),
        n_knots=xp.reshape(members["n_knots"], (-1,))[rows],
        values=widen(xp.permute_dims(values, (1, 2, 0))),
        source=xp.reshape(members["source"], (-1,))[None, None, rows],
    )
    return Spline.of(model.space, fit, constrained=model.constrained)


def _functions_of(members: Members, model: Model, rows: slice) -> Any:
    """Do as `splines_of`, also for a segmentation, whose lines have only `samples` and `at`."""
    return lines_of(members, model, rows) if model.trend else splines_of(members, model, rows)


def samples(members: Members, model: Model) -> Array:
    """Return u at every sample, laid out like the input."""
    stretches = _stretches(model.n, count_channels(members, model), members)
    if model.is_shuffled:  # Its x takes as much memory as a whole signal anyway.
        stretches = [slice(0, model.n)]

    def evaluate(spline: Spline, _: slice, stretch: slice) -> Array:
        return model.user_samples(spline.samples(stretch))

    with working_beside(members["values"]):
        rows = _gather(members, model, evaluate, stretches)
        return model.layout.from_rows(rows, batch_shape(members))


def at_positions(members: Members, model: Model, positions: Any, derivative: int) -> Array:
    """Return a derivative of u at the user's `positions`, whose axes replace the sample axis."""
    xp = namespace(members["values"])
    with working_beside(members["values"]):
        places, slack = _in_the_model(positions, members, model)
        rows = _at_places(members, model, xp.reshape(places, (1, -1)), derivative, slack)
        found = model.layout.from_rows(rows, batch_shape(members))
        axis = model.layout.axis
        shape = (*found.shape[:axis], *places.shape, *found.shape[axis + 1 :])
        return unwrap(xp.reshape(found, shape))


def at_own_positions(members: Members, model: Model, positions: Array, derivative: int) -> Array:
    """Return a derivative of each u at its own `positions` (..., m), laid out like the values."""
    with working_beside(members["values"]):
        places, slack = _in_the_model(positions, members, model)
        rows = _at_places(members, model, _by_row(places, members), derivative, slack)
        return _like_values(members, rows)


def integral(members: Members, model: Model, a: Array, b: Array) -> Array:
    """Return ∫ u between the limits (..., 1), for each signal and channel."""
    with working_beside(members["values"]):
        start = _by_row(_in_the_model(a, members, model)[0], members)
        stop = _by_row(_in_the_model(b, members, model)[0], members)

        def evaluate(spline: Spline, rows: slice, _: slice) -> Array:
            return spline.integral(start[rows, 0], stop[rows, 0])[..., None] * model.unit

        slots = members["knots"].shape[-1]
        areas = _gather(members, model, evaluate, [slice(0, 1)], width=slots)
        return unwrap(_like_values(members, areas)[..., 0])


def _in_the_model(positions: Any, members: Members, model: Model) -> tuple[Array, float]:
    """Do as `Positions.to_model`, also for a fit without x."""
    near = "this fit", members["values"]
    if model.positions:
        return model.positions.to_model(positions, near)
    return widen(real_array("positions", positions, near)), 0.0


def _by_row(places: Array, members: Members) -> Array:
    """Turn places (..., m) that broadcast against the batch into (rows, m)."""
    xp = namespace(places)
    batch = batch_shape(members)
    m = places.shape[-1]
    return xp.reshape(xp.broadcast_to(places, (*batch, m)), (math.prod(batch), m))


def _at_places(
    members: Members, model: Model, places: Array, derivative: int, slack: float
) -> Array:
    """Return a derivative (channels, rows, m) at `places` (rows or 1, m) in the model."""
    to_user_units = model.unit ** -min(derivative, _HIGHEST_DERIVATIVE)

    def evaluate(spline: Spline, rows: slice, stretch: slice) -> Array:
        own = places[:, stretch] if places.shape[0] == 1 else places[rows, stretch]
        return spline.at(transpose(own), derivative, slack) * to_user_units

    stretches = _stretches(places.shape[1], count_channels(members, model), members)
    return _gather(members, model, evaluate, stretches)


def require_coefficients(model: Model) -> None:
    """Refuse a fit that has no g."""
    if model.boundary == "free":
        raise ValueError(
            "This fit has boundary='free', and so no coefficients: they are the g of the paper's "
            "operators, which have no such form. Read values, call the fit with derivative=1 for "
            "its slopes, or fit with boundary='neumann'."
        )


def coefficients(members: Members, model: Model) -> Array:
    """Return the paper's g, shaped like the values."""
    require_coefficients(model)
    space = model.space
    # An even x only labels the samples, so g is then per sample.
    unit = 1.0 if space.x is None else model.unit ** (space.degree * (1 - space.evenness))

    def evaluate(spline: Spline, *_: slice) -> Array:
        return transpose(spline.coefficients()) / unit

    all_slots = slice(0, members["knots"].shape[-1])
    with working_beside(members["values"]):
        return _like_values(members, _gather(members, model, evaluate, [all_slots]))


def mean(members: Members, model: Model) -> Array:
    """Return the mean of u over all samples, for each signal and channel."""
    xp = namespace(members["values"])
    stretches = _stretches(model.n, count_channels(members, model), members)

    def evaluate(spline: Spline, *_: slice) -> Array:
        shares = (spline.samples(stretch) / model.n for stretch in stretches)
        return add_all(xp.sum(share, axis=-1, keepdims=True) for share in shares)

    with working_beside(members["values"]):
        means = _gather(members, model, evaluate, [slice(0, 1)], width=model.n)
        return unwrap(_like_values(members, means)[..., 0])


def row_bytes(channels: int, columns: int, slots: int, degree: int) -> int:
    """Estimate the memory of evaluating one signal at `columns` places, as `footprints` does."""
    return channels * (80 * columns + 200 * degree * slots)


def _stretches(columns: int, channels: int, members: Members) -> list[slice]:
    """Cut the columns of a long signal into stretches of a bounded size, unless it is traced."""
    if is_traced(members["values"]):
        return [slice(0, columns)]
    return row_slices(columns, max(1, _STRETCH // channels))


def _gather(
    members: Members,
    model: Model,
    evaluate: Callable[[Spline, slice, slice], Array],
    stretches: list[slice],
    width: int = 0,
) -> Array:
    """Return (channels, rows, columns), from `evaluate` for each block of rows and stretch.

    `width` is at how many places it evaluates, if that is more than it returns.
    """
    values = members["values"]
    xp = namespace(values)
    channels = count_channels(members, model)
    n_rows = math.prod(batch_shape(members))
    shape = channels, n_rows, stretches[-1].stop
    if not is_traced(values):
        needed = math.prod(shape) * xp.finfo(values.dtype).bits // 8
        what = f"An array of {math.prod(shape):,} values"
        way_out = "Index the fit for fewer signals, or call it at the positions that you need."
        require_room(needed, xp, device(values), what, way_out)
    result = xp.empty(shape, dtype=values.dtype, device=device(values))
    if wants_only_shapes() or 0 in shape:
        return result

    def write(rows: slice) -> None:
        nonlocal result
        spline = _functions_of(members, model, rows)
        for stretch in stretches:
            part = cast(evaluate(spline, rows, stretch), result)
            is_whole = tuple(part.shape) == shape
            result = part if is_whole else assign(result, (slice(None), rows, stretch), part)

    widest = max(width, *(stretch.stop - stretch.start for stretch in stretches))
    per_row = row_bytes(channels, widest, values.shape[-1], model.space.degree)
    for rows in row_slices(n_rows, rows_at_a_time(values, per_row, _BLOCK_BYTES)):
        list(retry_in_halves(write, rows))
    if is_differentiated(model.space.x):  # `Spline.of` has taken the rows of NaN as 0.
        first_values = xp.reshape(values[..., 0], (n_rows, channels))
        return xp.where(xp.isnan(transpose(first_values))[..., None], math.nan, result)
    return result


def _like_values(members: Members, rows: Array) -> Array:
    """Give (channels, rows, columns) the leading axes of the values."""
    xp = namespace(rows)
    shape = (*members["values"].shape[:-1], rows.shape[-1])
    return xp.reshape(xp.permute_dims(rows, (1, 0, 2)), shape)
