"""A fit with NumPy arrays, as a SciPy piecewise polynomial or a pandas table."""

import math
from typing import Any

import numpy as np

from .._arrays.namespaces import working_on_the_host
from .._arrays.types import AnyArray, HostArray
from .._extras import require
from .._inputs.model import Model
from .._inputs.positions import Positions
from .._inputs.times import seconds_since
from .._run.members import Members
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
            term = spline.at(starts, power) / (math.factorial(power) * model.unit**power)
            terms.append(np.asarray(model.layout.from_rows(term, batch)))

    axis = model.layout.axis
    breakpoints = _in_units_of_x(np.r_[starts, high], knots, model)
    beyond_the_ends = "periodic" if space.periodic else True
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

    columns = {}
    for axis, numbers in enumerate(np.unravel_index(row, batch) if batch else ()):
        name = f"signal_{axis}" if len(batch) > 1 else "signal"
        columns[name] = _labelled(numbers, "b", model)
    if model.layout.has_channels:
        columns["channel"] = _labelled(channel, "c", model)
    columns["knot"] = knots
    columns["position"] = positions_index(model.positions, knots) if model.positions else knots
    columns["value"] = values[row, channel, slot]
    return pandas.DataFrame(columns)


def positions_index(positions: Positions, samples: HostArray) -> Any:
    """Return x at some samples as a pandas index, in its own time zone."""
    import pandas as pd

    index = pd.Index(positions.at(samples))
    if positions.timezone is None:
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


def _labelled(numbers: HostArray, role: str, model: Model) -> Any:
    """Return the labels of some signals ("b") or channels ("c"), or their numbers without any."""
    index = model.labels.of_role(role, model.layout) if model.labels else None
    return numbers if index is None else index.to_flat_index()[numbers]
