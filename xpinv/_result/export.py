"""A result with NumPy arrays, as a SciPy piecewise polynomial or a pandas table."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays.namespaces import working_on
from .._arrays.types import Array
from .._extras import require
from .._inputs.positions import Positions
from .._inputs.times import seconds_since

if TYPE_CHECKING:
    from .approximation import Approximation


def to_ppoly(approx: "Approximation") -> Any:
    """Return the `PPoly` whose breakpoints are the two boundaries and all knots of the batch."""
    from scipy.interpolate import PPoly

    model, shape = approx._model, approx._batch_shape
    if 0 in shape:
        raise ValueError("This batch is empty, so it has no polynomial. Fit at least one signal.")
    space, (low, high) = model.space, model.space.bounds
    with working_on(np, None):
        spline = approx._spline(slice(None))
        samples = np.unique(model.sorted_index(approx.knots))
        starts = np.r_[low, space.position_of(samples, spline.values)]
        taylor = [
            spline.at(starts, power) / (math.factorial(power) * model.unit**power)
            for power in reversed(range(len(spline.pieces)))
        ]
    axis = model.layout.axis
    coefficients = np.stack([model.layout.from_rows(term, shape) for term in taylor], axis=axis)
    positions = model.positions
    origin = positions.origin if positions and not positions.are_times else 0
    breakpoints = float(origin) + np.r_[starts, high] * model.unit
    if positions:  # Rounding must not move a breakpoint past the x of its knot.
        x = positions.at(model.user_index(samples))
        breakpoints[1:-1] = seconds_since(positions.origin, x) if positions.are_times else x
    return PPoly(coefficients, breakpoints, "periodic" if space.periodic else True, axis)


def to_frame(approx: "Approximation") -> Any:
    """Return one row for each knot in use, of each signal and channel."""
    pandas = require("pandas", "to_frame()", "cli")
    model, shape, slots = approx._model, approx._batch_shape, approx.knots.shape[-1]
    values = approx.values.reshape(-1, approx._channels, slots)
    used = np.arange(slots) < np.reshape(approx.n_knots, (-1, 1, 1))
    row, channel, slot = np.nonzero(np.broadcast_to(used, values.shape))

    def labelled(role: str, numbers: Any) -> Any:
        index = model.labels.of_role(role, model.layout) if model.labels else None
        return numbers if index is None else index.to_flat_index()[numbers]

    columns = {}
    for axis, numbers in enumerate(np.unravel_index(row, shape) if shape else ()):
        columns[f"signal_{axis}" if len(shape) > 1 else "signal"] = labelled("b", numbers)
    if model.layout.has_channels:
        columns["channel"] = labelled("c", channel)
    knots = approx.knots.reshape(-1, slots)[row, slot]
    positions = positions_index(model.positions, knots) if model.positions else knots
    return pandas.DataFrame(
        {**columns, "knot": knots, "position": positions, "value": values[row, channel, slot]}
    )


def positions_index(positions: Positions, samples: Array) -> Any:
    """Return x at some samples as a pandas index, in its own time zone."""
    import pandas as pd

    index, zone = pd.Index(positions.at(samples)), positions.timezone
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)
