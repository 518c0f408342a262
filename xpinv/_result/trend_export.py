"""A `Segmentation` as a pandas table or a SciPy polynomial. Its members are NumPy's here."""

from typing import Any

import numpy as np

from .._arrays.namespaces import working_on_the_host
from .._arrays.types import HostArray
from .._extras import require
from .._inputs.model import Model
from .._run.members import Members
from .._run.trends import lines_of
from . import trend_members
from .evaluation import batch_shape
from .export import in_own_zone, signal_columns
from .trend_members import Intervals


def to_frame(members: Members, model: Model, intervals: Intervals | None) -> Any:
    """Return one row for each piece of each signal that has a fit."""
    pandas = require("pandas", "to_frame()", "cli")
    slots = members["knots"].shape[-1]
    knots = np.reshape(np.asarray(members["knots"]), (-1, slots))
    values = np.reshape(np.asarray(members["values"]), (-1, slots))
    slopes = np.reshape(np.asarray(trend_members.slopes(members, model)), (-1, slots - 1))
    row, piece = np.nonzero(knots[:, 1:] > knots[:, :-1])

    def in_units_of_x(places: HostArray) -> Any:
        return in_own_zone(trend_members.in_units_of_x(places, members, model), model.positions)

    columns = signal_columns(row, batch_shape(members), model) | {
        "start": in_units_of_x(knots[row, piece]),
        "end": in_units_of_x(knots[row, piece + 1]),
        "slope": slopes[row, piece],
        "start_value": values[row, piece],
        "end_value": values[row, piece + 1],
    }
    if intervals is not None:
        of_breaks = np.reshape(intervals.breaks, (len(knots), slots - 2, 2))
        blank = np.full((len(knots), 1, 2), np.nan).astype(of_breaks.dtype)
        of_ends = np.concatenate([of_breaks, blank], axis=1)[row, piece]
        of_slopes = np.reshape(intervals.slopes, (-1, slots - 1, 2))[row, piece]
        columns["end_low"] = in_own_zone(of_ends[:, 0], model.positions)
        columns["end_high"] = in_own_zone(of_ends[:, 1], model.positions)
        columns["slope_low"] = of_slopes[:, 0]
        columns["slope_high"] = of_slopes[:, 1]
    return pandas.DataFrame(columns)


def to_ppoly(members: Members, model: Model) -> Any:
    """Return the `PPoly` whose breakpoints are the knots of the whole batch."""
    from scipy.interpolate import PPoly

    knots = np.unique(np.asarray(members["knots"]))
    knots = knots[~np.isnan(knots)]
    if not len(knots):
        raise ValueError("No signal has a fit, so there is no polynomial. Fit at least one.")
    with working_on_the_host():
        lines = lines_of(members, model, slice(None))
        terms = [lines.at(knots[:-1, None], derivative) for derivative in (1, 0)]
        terms = [model.layout.from_rows(term, batch_shape(members)) for term in terms]
    if model.positions is not None and not model.positions.are_times:
        knots = np.asarray(model.positions.from_model(knots))
    axis = model.layout.axis
    return PPoly(np.stack([np.asarray(term) for term in terms], axis=axis), knots, True, axis)
