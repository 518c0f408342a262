"""What the file of a `Segmentation` has of its own. `stored_fit.py` writes and reads the rest."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from .._arrays.types import HostArray
from .._inputs.model import Model
from .._segment.trend import LOSSES, MOST_PICKED_BREAKS, SHAPES, Trend
from .files import expect

_ONE_PER_SIGNAL = ("n_knots", "rmse", "max_error", "converged")


def pack_trend(trend: Trend) -> dict[str, Any]:
    """Return the header's entry "trend"."""
    return asdict(trend)


def unpack_trend(entry: dict[str, Any], model: Model) -> Trend:
    """Undo `pack_trend`."""
    is_a_free_line = model.operator == "laplace" and model.boundary == "free"
    expect(is_a_free_line and not model.layout.has_channels, "its operator")
    trend = Trend(
        loss=entry["loss"],
        shape=entry["shape"],
        through=tuple((float(x), float(y)) for x, y in entry["through"]),
        fixed_breaks=tuple(map(float, entry["fixed_breaks"])),
        min_length=float(entry["min_length"]),
        is_weighted=bool(entry["is_weighted"]),
    )
    expect(trend.loss in LOSSES and trend.shape in (None, *SHAPES), "its loss or its shape")
    numbers = [*np.ravel(trend.through), *trend.fixed_breaks, trend.min_length]
    is_sound = all(map(math.isfinite, numbers)) and len(trend.through) <= MOST_PICKED_BREAKS
    expect(is_sound and trend.min_length >= 0, "its constraints")
    return trend


def unpack_trend_members(arrays: dict[str, HostArray], model: Model) -> dict[str, HostArray]:
    """Return the checked members of a segmentation."""
    assert model.trend is not None
    members = {name: arrays[name] for name in ("knots", "values", *_ONE_PER_SIGNAL)}
    *batch, slots = members["knots"].shape
    expect(len(batch) == model.layout.roles.count("b") and slots >= 2, "the shape of knots")
    shapes = {"knots": [*batch, slots], "values": [*batch, slots], "weights": [*batch, model.n]}
    if model.trend.is_weighted:
        members["weights"] = arrays["weights"]
    for name, array in members.items():
        expect(list(array.shape) == shapes.get(name, batch), "the shapes of its arrays")
        types = {"n_knots": np.typecodes["AllInteger"], "converged": "?", "knots": "d"}
        expect(array.dtype.char in types.get(name, "fd"), f"the type of {name}")

    n_knots = members["n_knots"] = members["n_knots"].astype(np.int64)
    expect(np.all((n_knots >= 2) & (n_knots <= min(slots, model.n))), "n_knots")
    knots = members["knots"]
    expect(not np.isinf(knots).any(), "the range of knots")
    is_used = np.arange(1, slots) < n_knots[..., None]
    is_in_order = np.where(
        is_used, knots[..., 1:] > knots[..., :-1], knots[..., 1:] == knots[..., :-1]
    )
    expect(np.all(is_in_order.all(axis=-1) | np.isnan(knots).all(axis=-1)), "the order of knots")
    return members
