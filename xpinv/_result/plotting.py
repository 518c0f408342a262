"""Drawing a fit with matplotlib. A curve is one channel of one signal."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays.memory import require_room
from .._arrays.quick_numpy import quick_numpy
from .._arrays.transfers import download
from .._arrays.types import Array, HostArray
from .._extras import require
from .._inputs.arrays import real_array
from .._inputs.labels.read import split_beside
from .._inputs.model import Model
from .._run.members import Members
from . import evaluation, matrix_fits
from .evaluation import batch_shape, count_channels
from .indexing import index_fit

MOST_CURVES = 12
_BYTES_PER_POINT = 64  # x, its order, the fit, and the copies that matplotlib keeps of a line.
_MOST_LARGE_DOTS = 100
_MOST_POINTS_TO_AVOID = 10**4  # With more, finding the best place for a legend takes long.


class _Curve(NamedTuple):
    """What is drawn for one curve. The samples are in the user's order."""

    signal: HostArray | None
    fit: HostArray
    knots: HostArray


def draw(members: Members, model: Model, signals: Any, ax: Any, label: str | None) -> Any:
    """Draw the first curves of a fit, each with its knots and over its signal."""
    way_out = "Call the fit at fewer positions, and draw those."
    what = f"A curve of {model.n:,} samples"
    require_room(_BYTES_PER_POINT * model.n, quick_numpy, None, what, way_out)
    rows = None if signals is None else read_signals(signals, members, model)
    ax = new_or_given_axes(ax)
    show_own_zone(ax, model)

    x = download(model.positions.given) if model.positions else np.arange(model.n)
    n_curves = math.prod(batch_shape(members)) * count_channels(members, model)
    names = names_of_curves(model, label, min(n_curves, MOST_CURVES))
    for number, name in enumerate(names):
        _draw_curve(ax, x, _curve(members, model, rows, number), name, is_alone=n_curves == 1)

    if n_curves == 1 or any(names):
        add_legend(ax, model)
    title = model.operator if model.boundary is None else f"{model.operator}, {model.boundary}"
    label_axes(ax, members, model, n_curves, title)
    return ax


def draw_errors(rmse: Array, model: Model, ax: Any, label: str | None) -> Any:
    """Draw the errors (..., k) of the first signals against the number of knots."""
    errors = download(rmse).reshape(-1, rmse.shape[-1])
    names = names_of_curves(model, label, min(len(errors), MOST_CURVES))
    ax = new_or_given_axes(ax)
    for name, row in zip(names, errors, strict=False):
        ax.plot(np.arange(1, len(row) + 1), row, ".-", label=name)
    if any(names):
        ax.legend(frameon=False)
    ax.set(xlabel="knots", ylabel="rmse")
    if len(errors) > MOST_CURVES:
        ax.set_title(f"The first {MOST_CURVES} of {len(errors):,} signals")
    return ax


def new_or_given_axes(ax: Any) -> Any:
    """Return the user's axes, or those of a new figure."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot()", "plot")
        _, ax = pyplot.subplots(figsize=(9, 4), layout="constrained")
    return ax


def show_own_zone(ax: Any, model: Model) -> None:
    """Label times, which are drawn in UTC, in the zone that they came in."""
    if model.positions and model.positions.timezone is not None:
        ax.xaxis_date(model.positions.timezone)


def read_signals(signals: Any, members: Members, model: Model) -> HostArray:
    """Return the signals as (channels, rows, n), if they have the shape of the fit."""
    signals, _ = split_beside("signals", signals, model.labels)
    on_the_host = download(real_array("signals", signals))
    data = real_array("signals", on_the_host)  # Only now do the masks of a lazy array show.
    evaluation.require_shape_of_fit(data, members, model, "approx[3].plot(signals[3])")
    return np.asarray(model.layout.to_rows(data))


def _curve(members: Members, model: Model, signals: HostArray | None, number: int) -> _Curve:
    row, channel = divmod(number, count_channels(members, model))
    key = tuple(int(index) for index in np.unravel_index(row, batch_shape(members)))
    members, model = index_fit(members, model, key)
    samples = evaluation.samples if model.is_spline else matrix_fits.samples
    fit = np.asarray(model.layout.to_rows(download(samples(members, model))))
    knots = download(members["knots"])[: int(members["n_knots"])]
    return _Curve(None if signals is None else signals[channel, row], fit[channel, 0], knots)


def _draw_curve(ax: Any, x: HostArray, curve: _Curve, name: str | None, *, is_alone: bool) -> None:
    """Draw one curve in the next colour. The legend also explains the parts of a lone one."""
    order = np.argsort(x)
    signal_line = None
    if curve.signal is not None:  # A colour of its own leaves the cycle where it is.
        label = "signal" if is_alone else None
        (signal_line,) = ax.plot(x[order], curve.signal[order], lw=1, color="0.65", label=label)
    label = name or ("fit" if is_alone else None)
    (line,) = ax.plot(x[order], curve.fit[order], lw=1.5, label=label)
    colour = line.get_color()
    if signal_line is not None and not is_alone:
        signal_line.set(color=colour, alpha=0.3)
    n_knots = len(curve.knots)
    size = 4.5 if n_knots <= _MOST_LARGE_DOTS else 2
    label = f"{n_knots} {'knot' if n_knots == 1 else 'knots'}" if is_alone else None
    ax.plot(x[curve.knots], curve.fit[curve.knots], "o", color=colour, ms=size, label=label)


def names_of_curves(model: Model, label: str | None, count: int) -> list[str | None]:
    """Return the legend's entries for the first curves: the user's `label`, and their own."""
    own = None
    if model.labels is not None and len(model.layout.roles) == 2:
        own = model.labels.along(1 - model.layout.axis)
    if own is None:  # One entry stands for them all.
        return [label if number == 0 else None for number in range(count)]
    prefix = "" if label is None else f"{label}: "
    return [prefix + _plain(own[number]) for number in range(count)]


def add_legend(ax: Any, model: Model) -> None:
    """Put the legend where it hides least, unless the curves are too long to find that place."""
    ax.legend(frameon=False, loc="best" if model.n < _MOST_POINTS_TO_AVOID else "upper right")


def label_axes(ax: Any, members: Members, model: Model, n_curves: int, title: str) -> None:
    """Name the axes, and add to the `title` what is drawn."""
    if n_curves == 1:
        title += f": rmse {download(members['rmse']).item():.3g}"
    elif n_curves > MOST_CURVES:
        title += f": the first {MOST_CURVES} of {n_curves:,} curves"
    labels = model.labels
    name_of_x = labels.name_of(model.layout.axis) if labels else None
    ax.set(title=title, xlabel=_plain(name_of_x or "x") if model.positions else "sample")
    if labels and labels.name is not None:
        ax.set_ylabel(_plain(labels.name))


def _plain(label: Any) -> str:
    """Keep matplotlib from taking a name for a formula, or from hiding it for its underscore."""
    text = str(label).encode("utf-8", "replace").decode().replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
