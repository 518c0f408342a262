"""Drawing a fit with matplotlib."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays.memory import require_room
from .._arrays.transfers import download
from .._extras import require
from .._inputs.arrays import real_array
from .._inputs.labels import Labels, is_pandas

if TYPE_CHECKING:
    from .approximation import Approximation

MOST_CURVES = 12
_BYTES_PER_POINT = 64  # x, its order, the fit, and the copies that matplotlib keeps of a line.


def draw(approx: "Approximation", signals: Any, ax: Any) -> Any:
    """Draw the first curves of `approx`, each with its knots and over its signal."""
    model, shape = approx._model, approx._batch_shape
    way_out = "Call the fit at fewer positions, and draw those."
    needed = _BYTES_PER_POINT * approx.n
    require_room(needed, np, None, f"A curve of {approx.n:,} samples", way_out)
    data = None
    if signals is not None:
        signals = Labels.split(signals)[0] if is_pandas(signals) else signals
        data = download(real_array("signals", signals))
        sizes = {"s": iter([approx.n]), "c": iter([approx._channels]), "b": iter(shape)}
        wanted = tuple(next(sizes[role]) for role in model.layout.roles)
        if data.shape != wanted:
            raise ValueError(
                f"signals has shape {data.shape}, but this fit is of shape {wanted}. "
                "Index both alike, as in approx[3].plot(signals[3])."
            )
        data = model.layout.to_rows(data)
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot()", "plot")
        ax = pyplot.subplots(figsize=(9, 4), layout="constrained")[1]

    x = download(model.positions.given) if model.positions else np.arange(approx.n)
    order = np.argsort(x)
    curves = int(np.prod(shape)) * approx._channels
    axes, own = list(model.labels.axes if model.labels else ()), model.labels and model.labels.name
    along = axes.pop(model.layout.axis).name if axes else None
    names = axes[0] if axes else None
    for curve in range(min(curves, MOST_CURVES)):
        row, channel = divmod(curve, approx._channels)
        one = approx[tuple(map(int, np.unravel_index(row, shape)))]
        fit = one._model.layout.to_rows(download(one._samples()))[channel, 0]
        knots, colour = download(one.knots)[: int(one.n_knots)], f"C{curve % 10}"
        name = None if names is None else _plain(names[curve])
        labels = ("signal", "fit", f"{len(knots)} knots") if curves == 1 else (None, name, None)
        if data is not None:
            shade = {"color": "0.65"} if curves == 1 else {"color": colour, "alpha": 0.3}
            ax.plot(x[order], data[channel, row, order], lw=1, label=labels[0], **shade)
        ax.plot(x[order], fit[order], color=colour, lw=1.5, label=labels[1])
        size = 4.5 if len(knots) <= 100 else 2
        ax.plot(x[knots], fit[knots], "o", color=colour, ms=size, label=labels[2])

    title = ", ".join(filter(None, [approx.operator, approx.boundary]))
    if curves == 1:
        title += f": rmse {download(approx.rmse).item():.3g}"
    elif curves > MOST_CURVES:
        title += f": the first {MOST_CURVES} of {curves:,} curves"
    if curves == 1 or (curves and names is not None):
        ax.legend(frameon=False, loc="best" if approx.n < 10**4 else "upper right")
    ax.set(title=title, xlabel=_plain(along or "x") if model.positions else "sample")
    if own is not None:
        ax.set_ylabel(_plain(own))
    return ax


def _plain(label: Any) -> str:
    """Keep matplotlib from taking a name for a formula, or from hiding it for its underscore."""
    text = str(label).encode("utf-8", "replace").decode().replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
