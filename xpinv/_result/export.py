"""A fit as a SciPy piecewise polynomial, a pandas table or an xarray Dataset."""

import math
from typing import Any

import numpy as np

from .._arrays.namespaces import working_on_the_host
from .._arrays.types import AnyArray, Array, HostArray
from .._extras import require
from .._inputs.labels.of_xarray import XarrayLabels, require_known_slots, unused_name
from .._inputs.model import Model
from .._inputs.positions import Positions
from .._inputs.times import seconds_since
from .._run.members import Members
from .._splines.piecewise import goes_on_straight
from .evaluation import batch_shape, count_channels, splines_of


def to_ppoly(members: Members, model: Model) -> Any:
    """Return the `PPoly` whose breakpoints are the two boundaries and all knots of the batch.

    Its coefficients are Taylor's, u⁽ᵖ⁾ / p! at the start of each piece, the highest power first.
    """
    from scipy.interpolate import PPoly

    batch = batch_shape(members)
    if 0 in batch:
        raise ValueError("This batch is empty, so it has no polynomial. Fit at least one signal.")
    space = model.space
    low, high = space.bounds
    with working_on_the_host():
        spline = splines_of(members, model, slice(None))
        knots: HostArray = np.unique(np.asarray(model.sorted_index(members["knots"])))
        starts = np.r_[low, space.position_of(knots, spline.values)]
        terms = []
        for power in reversed(range(len(spline.pieces))):
            term = spline.at(starts[:, None], power) / (math.factorial(power) * model.unit**power)
            terms.append(np.asarray(model.layout.from_rows(term, batch)))

    axis = model.layout.axis
    breakpoints = _in_units_of_x(np.r_[starts, high], knots, model)
    # A `PPoly` can go on as its outer pieces do, but it cannot mirror.
    beyond_the_ends = "periodic" if space.periodic else goes_on_straight(spline.mesh, spline.pieces)
    return PPoly(np.stack(terms, axis=axis), breakpoints, beyond_the_ends, axis)


def to_frame(members: Members, model: Model) -> Any:
    """Return one row for each knot in use, of each signal and channel."""
    pandas = require("pandas", "to_frame()", "cli")
    batch = batch_shape(members)
    slots = members["knots"].shape[-1]
    values = np.asarray(members["values"]).reshape(-1, count_channels(members, model), slots)
    is_used = np.arange(slots) < np.asarray(members["n_knots"]).reshape(-1, 1, 1)
    row, channel, slot = np.nonzero(np.broadcast_to(is_used, values.shape))
    knots = np.asarray(members["knots"]).reshape(-1, slots)[row, slot]

    columns = signal_columns(row, batch, model)
    if model.layout.has_channels:
        columns["channel"] = _labelled(channel, model.layout.roles.index("c"), model)
    columns["knot"] = knots
    columns["position"] = positions_index(model.positions, knots) if model.positions else knots
    columns["value"] = values[row, channel, slot]
    if model.is_pursuit:
        columns["coefficient"] = np.asarray(members["coefficients"]).reshape(-1, slots)[row, slot]
        columns["mean"] = np.asarray(members["mean"]).reshape(-1)[row]
    return pandas.DataFrame(columns)


def signal_columns(rows: HostArray, batch: tuple[int, ...], model: Model) -> dict[str, Any]:
    """Return the columns that name some `rows` of the flattened batch, one for each of its axes."""
    columns = {}
    batch_axes = [axis for axis, role in enumerate(model.layout.roles) if role == "b"]
    for axis, numbers in enumerate(np.unravel_index(rows, batch) if batch else ()):
        name = f"signal_{axis}" if len(batch) > 1 else "signal"
        columns[name] = _labelled(numbers, batch_axes[axis], model)
    return columns


def to_dataset(members: Members, model: Model, positions: AnyArray) -> Any:
    """Return the public members, along the dimensions of the input if that was a DataArray."""
    xarray = require("xarray", "to_xarray()", "xarray")
    require_known_slots(members["knots"])
    labels = model.labels
    if not isinstance(labels, XarrayLabels):
        labels = _as_xarray_labels(xarray, model)
    if not labels.can_hold(members["values"]):
        raise TypeError(
            "xarray cannot hold the arrays of this fit. Call xpinv.to_numpy on it first."
        )

    batch = labels.dims_of("b", model.layout)
    channels = labels.dims_of("c", model.layout)
    coords = labels.coords.drop_dims(labels.dims[model.layout.axis], errors="ignore").coords
    slot = unused_name("slot", [*labels.dims, *coords])
    of_x = {} if labels.x is None else labels.coords[labels.x].attrs
    variables = {
        "knots": ((*batch, slot), members["knots"]),
        "positions": ((*batch, slot), positions, of_x),
        "values": ((*batch, *channels, slot), members["values"], labels.attrs),
    }
    for name in ("n_knots", "rmse", "max_error", "converged"):
        variables[name] = batch, members[name]
    if taken := [name for name in variables if name in coords or name in labels.dims]:
        raise ValueError(
            f"The input has a dimension or a coordinate {taken[0]!r}, and the Dataset needs that "
            "name for a variable. Rename it before fitting."
        )
    return xarray.Dataset(variables, coords)


def _as_xarray_labels(xarray: Any, model: Model) -> XarrayLabels:
    """Name the axes of any other input as `to_frame` names its columns."""
    roles = model.layout.roles
    dims = []
    coords = {}
    for axis, role in enumerate(roles):
        dim = {"b": "signal", "c": "channel", "s": "sample"}[role]
        if roles.count(role) > 1:
            dim += f"_{roles[:axis].count(role)}"
        dims.append(dim)
        if model.labels and role != "s" and (along := model.labels.along(axis)) is not None:
            coords[dim] = dim, along
    return XarrayLabels(tuple(dims), xarray.Dataset(coords=coords), None, {})


def positions_index(positions: Positions, samples: HostArray) -> Any:
    """Return x at some samples as a pandas index, in its own time zone."""
    return in_own_zone(positions.at(samples), positions)


def in_own_zone(x: Array, positions: Positions | None) -> Any:
    """Return numbers or times in UTC as a pandas index, in the time zone of `positions`."""
    import pandas as pd

    index = pd.Index(x)
    if positions is None or positions.timezone is None:
        return index
    return index.tz_localize("UTC").tz_convert(positions.timezone)


def _in_units_of_x(breakpoints: HostArray, knots: HostArray, model: Model) -> HostArray:
    """Translate the two boundaries and the `knots` between them. Times become seconds."""
    positions = model.positions
    if positions is None:
        return breakpoints
    origin = 0.0 if positions.are_times else float(positions.origin)
    breakpoints = origin + breakpoints * model.unit
    # Rounding must not move a breakpoint past the x of its knot.
    x: AnyArray = positions.at(model.user_index(knots))
    breakpoints[1:-1] = seconds_since(positions.origin, x) if positions.are_times else x
    return breakpoints


def _labelled(numbers: HostArray, axis: int, model: Model) -> Any:
    """Return the labels of some entries along an axis of the input, or else their numbers."""
    labels = model.labels.along(axis) if model.labels else None
    return numbers if labels is None else labels[numbers]
