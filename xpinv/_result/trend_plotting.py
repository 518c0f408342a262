"""Drawing a `Segmentation`. Its members are NumPy's here."""

import math
from typing import Any

import numpy as np

from .._arrays.transfers import download
from .._arrays.types import HostArray
from .._inputs.model import Model
from .._inputs.times import SECOND
from .._run.members import Members
from . import trend_members
from .evaluation import batch_shape
from .indexing import index_fit
from .plotting import (
    MOST_CURVES,
    add_legend,
    label_axes,
    names_of_curves,
    new_or_given_axes,
    read_signals,
    show_own_zone,
)
from .trend_members import Intervals

_MOST_LARGE_DOTS = 500


def draw_trends(
    members: Members,
    model: Model,
    signals: Any,
    intervals: Intervals | bool,
    ax: Any,
    label: str | None,
) -> Any:
    """Draw the first lines of a batch. True as `intervals` computes those from the `signals`."""
    rows = None if signals is None else read_signals(signals, members, model)[0]
    ax = new_or_given_axes(ax)
    show_own_zone(ax, model)
    batch = batch_shape(members)
    n_curves = math.prod(batch)
    names = names_of_curves(model, label, min(n_curves, MOST_CURVES))
    for number, name in enumerate(names):
        key = tuple(int(index) for index in np.unravel_index(number, batch))
        own_members, own_model = index_fit(members, model, key)
        signal = None if rows is None else rows[number]
        bands = intervals.breaks[key] if isinstance(intervals, Intervals) else None
        if intervals is True and signal is not None:
            bands = trend_members.intervals(
                own_members, own_model, signal, level=0.95, seed=0, progress=False
            ).breaks
        _draw_trend(ax, own_members, own_model, signal, bands, name, is_alone=n_curves == 1)

    if n_curves == 1 or any(names):
        add_legend(ax, model)
    label_axes(ax, members, model, n_curves, "Trend breaks")
    if model.positions and isinstance(model.positions.origin, np.timedelta64):
        ax.set_xlabel(f"{ax.get_xlabel()} (seconds)")
    return ax


def _drawable(positions: Any) -> HostArray:
    """Return durations in seconds. matplotlib would draw each in its own unit."""
    on_the_host = download(positions)
    return on_the_host / SECOND if on_the_host.dtype.kind == "m" else on_the_host


def _draw_trend(
    ax: Any,
    members: Members,
    model: Model,
    signal: HostArray | None,
    bands: HostArray | None,
    name: str | None,
    *,
    is_alone: bool,
) -> None:
    """Draw one line in the next colour. The legend also explains the parts of a lone one."""
    n_breaks = int(members["n_knots"]) - 2
    knots = _drawable(trend_members.in_units_of_x(members["knots"], members, model))
    knots = knots[: n_breaks + 2]
    values = np.asarray(members["values"])[: n_breaks + 2]

    def explained(text: str) -> str | None:
        return text if is_alone else None

    (line,) = ax.plot(knots, values, lw=1.8, zorder=3, label=name or explained("fit"))
    colour = line.get_color()
    if signal is not None:
        x = _drawable(model.positions.given) if model.positions else np.arange(model.n)
        signal = np.where(np.asarray(members.get("weights", 1)) > 0, signal, np.nan)
        style = {"color": "0.55"} if is_alone else {"color": colour, "alpha": 0.35}
        size = 5 if model.n <= _MOST_LARGE_DOTS else 1.5
        ax.plot(x, signal, ".", ms=size, label=explained("signal"), **style)
    counted = "1 break" if n_breaks == 1 else f"{n_breaks:,} breaks"
    ax.plot(knots[1:-1], values[1:-1], "o", color=colour, zorder=4, label=explained(counted))
    for number, (low, high) in enumerate([] if bands is None else _drawable(bands[:n_breaks])):
        if low == low:  # It is neither NaN nor NaT.
            text = explained("intervals") if number == 0 else None
            ax.axvspan(low, high, color=colour, alpha=0.2, lw=0.5, label=text)
