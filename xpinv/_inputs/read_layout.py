"""Checking `axis` and `channel_axis` against the shape of the signals."""

from typing import Any

from .arrays import require_known_shape
from .layout import Layout
from .options import axis_index, axis_indices


def read_layout(shape: tuple[int, ...], axes: tuple[Any, ...], channel_axis: Any) -> Layout:
    """Return the layout of signals whose samples run along the numbered `axes`."""
    require_known_shape("signals", shape)
    axes = axis_indices("axis", axes, "signals", shape)
    if channel_axis is not None:
        channel_axis = axis_index("channel_axis", channel_axis, "signals", shape)
    if channel_axis in axes:
        raise ValueError(
            f"channel_axis and axis both name axis {channel_axis} of signals. Set axis to the one "
            "along which the samples run."
        )
    for number in (*axes, channel_axis):
        if number is not None and shape[number] == 0:
            what = "samples" if number in axes else "channels"
            raise ValueError(
                f"signals has shape {shape}, with no {what} along axis {number}. Pass at least one."
            )
    return Layout.of(len(shape), axes, channel_axis)
