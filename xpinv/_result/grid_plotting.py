"""Drawing a fit on a grid with matplotlib: the image, its mask and its reconstruction."""

import math
from typing import Any

import numpy as np

from .._arrays.transfers import download
from .._arrays.types import HostArray
from .._extras import require
from .._inputs.arrays import real_array
from .._inputs.labels.of_xarray import XarrayLabels
from .._inputs.labels.read import split_beside
from .._inputs.model import WHITE, Model
from .._run.members import Members
from . import grid_evaluation
from .evaluation import batch_shape, count_channels, input_shape
from .indexing import index_fit

PANEL_INCHES = 4.0
_COLOURS = 3


def draw(members: Members, model: Model, signals: Any, axes: Any) -> Any:
    """Draw the first image of a fit, and return the axes of the panels."""
    assert model.grid is not None
    batch = batch_shape(members)
    if 0 in batch:
        raise ValueError("This fit holds no image, so there is nothing to draw.")
    panels = {}
    if signals is not None:
        panels["Image"] = _first_image(signals, members, model)
    first, own_model = index_fit(members, model, (0,) * len(batch))
    n_knots = int(first["n_knots"])
    mask = download(grid_evaluation.masks(first, own_model))
    mask_title = (
        f"{n_knots:,} {'knot' if n_knots == 1 else 'knots'} ({100 * n_knots / model.n:.3g}%)"
    )
    panels[mask_title] = mask[None, ...]
    u = own_model.layout.to_rows(grid_evaluation.images(first, own_model))
    rmse = float(download(first["rmse"]))
    reconstruction = download(u).reshape(-1, *model.grid.shape)
    panels[f"Reconstruction, rmse {rmse:.3g}"] = reconstruction

    axes = _axes(axes, len(panels))
    black, white = _limits(panels.get("Image", reconstruction), model)
    for ax, (title, channels) in zip(axes, panels.items(), strict=True):
        if model.grid.ndim == 3:
            channels = channels[:, model.grid.shape[0] // 2]
        if title == mask_title:
            _show(ax, 1.0 - channels)
        else:
            _show(ax, (channels.astype(float) - black) / (white - black))
        ax.set(title=title, xticks=[], yticks=[])
        ax.yaxis.set_inverted(not _rows_go_up(model))
    axes[0].set_xlabel(_what_is_shown(members, model))
    return axes


def _first_image(signals: Any, members: Members, model: Model) -> HostArray:
    """Return (channels, *grid) of the user's input."""
    signals = real_array("signals", split_beside("signals", signals, model.labels)[0])
    layout = model.layout
    shape = tuple(signals.shape)
    if shape != input_shape(members, model):
        raise ValueError(
            f"signals has shape {shape}, which is not that of the input of this fit. "
            "Pass that input, indexed as the fit is."
        )
    first = signals[tuple(0 if role == "b" else slice(None) for role in layout.roles)]
    image = download(first.compute() if hasattr(first, "compute") else first)
    roles = layout.roles.replace("b", "")
    return np.moveaxis(image, roles.index("c"), 0) if layout.has_channels else image[None, ...]


def _axes(axes: Any, count: int) -> Any:
    if axes is None:
        pyplot = require("matplotlib.pyplot", "plot", "plot")
        size = PANEL_INCHES * count, PANEL_INCHES
        return pyplot.subplots(1, count, figsize=size, layout="constrained")[1]
    axes = np.ravel(axes)
    if len(axes) != count:
        raise ValueError(f"ax holds {len(axes)} axes, but there are {count} panels. Pass as many.")
    return axes


def _limits(channels: HostArray, model: Model) -> tuple[float, float]:
    """Return the values to draw as black and as white."""
    if model.pixel_type == "uint8":
        return 0.0, WHITE["uint8"]
    shown = channels[:_COLOURS] if len(channels) >= _COLOURS else channels[:1]
    low, high = float(shown.min()), float(shown.max())
    return (low, high) if high > low else (low - 1 - abs(low), high + 1 + abs(high))


def _show(ax: Any, channels: HostArray) -> None:
    """Draw three or four channels in colour, and else the first in grey."""
    channels = np.clip(channels, 0, 1)
    is_colour = len(channels) in (_COLOURS, _COLOURS + 1)
    picture = np.moveaxis(channels[:_COLOURS], 0, -1) if is_colour else channels[0]
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)


def _rows_go_up(model: Model) -> bool:
    """Whether the rows have a coordinate that rises. xarray then draws the first at the bottom."""
    if not isinstance(model.labels, XarrayLabels):
        return False
    axis = model.layout.sample_axes[-2]
    positions = model.labels.with_own_x(axis).positions(axis)
    return positions is not None and bool(positions[0] < positions[-1])


def _what_is_shown(members: Members, model: Model) -> str:
    assert model.grid is not None
    parts = []
    n_images = math.prod(batch_shape(members))
    if n_images > 1:
        parts.append(f"the first of {n_images:,} images")
    if count_channels(members, model) not in (1, _COLOURS, _COLOURS + 1):
        parts.append("the first channel")
    if model.grid.ndim == 3:
        parts.append(f"slice {model.grid.shape[0] // 2} of {model.grid.shape[0]}")
    return ", ".join(parts).capitalize()
