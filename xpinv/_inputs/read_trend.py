"""Checking the arguments of `segment`, and that its constraints do not contradict each other.

What depends on the gaps of a signal is checked with its block, in `_run/trend_checks.py`.
"""

import itertools
import math
from typing import Any

import numpy as np

from .._arrays.namespaces import is_array
from .._arrays.transfers import download
from .._arrays.types import HostArray
from .._search.schedule import EFFORTS
from .._segment.trend import LOSSES, MOST_PICKED_BREAKS, SHAPES, Count, Trend
from .arrays import real_array
from .lengths import read_length
from .model import Model
from .options import choice, integer, positive

_ROUNDING = 1e-9  # Slopes that differ by less than this share are taken as equal.


def read_trend(
    model: Model, loss: Any, shape: Any, through: Any, fixed_breaks: Any, min_length: Any
) -> Trend:
    """Return the loss and the constraints, in the units of the model."""
    trend = Trend(
        loss=choice("loss", loss, LOSSES),
        shape=None if shape is None else choice("shape", shape, SHAPES),
        through=() if through is None else _read_points(through, model),
        fixed_breaks=() if fixed_breaks is None else _read_fixed_breaks(fixed_breaks, model),
        min_length=0.0 if min_length is None else read_length("min_length", min_length, model),
    )
    _require_shape_of_points(trend, model)
    return trend


def read_count(model: Model, n_breaks: Any, max_breaks: Any, penalty: Any, effort: Any) -> Count:
    """Return what is asked about the number of breaks."""
    trend = model.trend
    assert trend is not None
    penalty = positive("penalty", penalty)
    if isinstance(n_breaks, list) or getattr(n_breaks, "ndim", 0) > 0:
        raise TypeError(
            "n_breaks must be one integer, not an array. For positions, call segment(y, x=x)."
        )
    if isinstance(n_breaks, str) and not n_breaks.strip().isdecimal():
        raise TypeError(
            f"n_breaks must be an integer, not {n_breaks!r}. Leave it out to have it chosen."
        )
    given = None if n_breaks is None else integer("n_breaks", n_breaks, least=0)
    limit = None if max_breaks is None else integer("max_breaks", max_breaks, least=0)
    if given is not None and (limit is not None or penalty != 1):
        name = "penalty" if limit is None else "max_breaks"
        raise ValueError(
            f"{name} is for choosing the number of breaks, but n_breaks={given} gives it. "
            "Leave one of them out."
        )

    n_fixed = len(trend.fixed_breaks)
    for name, number in (("n_breaks", given), ("max_breaks", limit)):
        if number is not None and number < n_fixed:
            raise ValueError(
                f"{name}={number} contradicts fixed_breaks, whose {n_fixed} count among the "
                f"breaks. Pass at least {n_fixed}."
            )
    fewest = n_fixed if given is None else given
    has_only_fixed_ones = given == n_fixed and trend.shape is None
    if trend.is_constrained and fewest > MOST_PICKED_BREAKS and not has_only_fixed_ones:
        raise ValueError(
            f"{fewest:,} breaks are too many for a search under constraints, which takes up to "
            f"{MOST_PICKED_BREAKS}. Ask for fewer, split the signal, or leave the constraints out."
        )
    most = model.n if limit is None else limit
    if trend.is_constrained:
        most = min(most, MOST_PICKED_BREAKS)
    return Count(given, most, penalty, choice("effort", effort, EFFORTS))


def shown(place: float, model: Model) -> str:
    """Return a position in the model as the user knows it."""
    if model.positions is None:
        return f"{place:.12g}"
    position: Any = model.positions.from_model(np.asarray(place))
    if not model.positions.are_times:
        return f"{position:.12g}"
    return str(position).removesuffix(".000000000").removesuffix(".000000")


def _read_fixed_breaks(fixed_breaks: Any, model: Model) -> tuple[float, ...]:
    places = _read_places("fixed_breaks", fixed_breaks, model)
    if places.ndim > 1:
        raise ValueError(
            f"fixed_breaks has shape {places.shape}, but all signals share them. Pass a list."
        )
    ascending = sorted(np.ravel(places).tolist())
    for place, following in itertools.pairwise(ascending):
        if place == following:
            raise ValueError(f"fixed_breaks has {shown(place, model)} twice. Drop one.")
    return tuple(ascending)


def _read_points(through: Any, model: Model) -> tuple[tuple[float, float], ...]:
    try:
        pairs = [(x, y) for x, y in (download(through) if is_array(through) else through)]
    except (TypeError, ValueError):
        raise TypeError("through must be a list of points (x, y), such as [(0, 0)].") from None
    if not pairs:
        return ()
    if len(pairs) > MOST_PICKED_BREAKS:
        raise ValueError(
            f"through has {len(pairs):,} points, and takes up to {MOST_PICKED_BREAKS}. "
            "Pass the others as samples with large weights."
        )
    places = _read_places("through", [x for x, _ in pairs], model)
    heights = download(real_array("through", [y for _, y in pairs])).astype(float)
    if places.ndim != 1 or heights.ndim != 1 or not np.isfinite(heights).all():
        raise ValueError("through needs one finite x and y in each point, as in [(0, 0)].")

    points = sorted(set(zip(places.tolist(), heights.tolist(), strict=True)))
    for (place, height), (following, other) in itertools.pairwise(points):
        if place == following:
            raise ValueError(
                f"through contradicts itself: it has both {height:g} and {other:g} at "
                f"{shown(place, model)}. Drop one."
            )
    return tuple(points)


def _read_places(name: str, value: Any, model: Model) -> HostArray:
    """Return positions in the model, on the host."""
    if is_array(value):
        value = download(value)
    if isinstance(value, list | tuple) and not value:
        return np.empty(0)
    if model.positions is None:
        places = download(real_array(name, value))
    else:
        model.positions.times_in(name, value)  # This names the argument if it is of the wrong kind.
        on_the_host: HostArray = np.empty(0)
        places = np.asarray(model.positions.to_model(value, (name, on_the_host))[0])
    if not np.isfinite(places).all():
        raise ValueError(f"{name} has a position that is not finite. Drop it.")
    return places.astype(float)


def _require_shape_of_points(trend: Trend, model: Model) -> None:
    """Refuse points through which no line of the shape can pass."""
    if trend.shape is None:
        return
    pairs = itertools.pairwise(trend.through)
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairs]
    sign = 1 if trend.shape in ("increasing", "convex") else -1
    if trend.shape in ("increasing", "decreasing"):
        size = 2
        is_wrong = [sign * slope < 0 for slope in slopes]
    else:
        size = 3
        is_wrong = [
            sign * (after - before) < 0 and not math.isclose(before, after, rel_tol=_ROUNDING)
            for before, after in itertools.pairwise(slopes)
        ]
    if any(is_wrong):
        first = is_wrong.index(True)
        points = trend.through[first : first + size]
        listed = ", ".join(f"({shown(x, model)}, {y:g})" for x, y in points)
        raise ValueError(
            f"through contradicts shape={trend.shape!r}: no such line meets {listed}. "
            "Drop a point, or the shape."
        )
