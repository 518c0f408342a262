"""Telling a labelled input from an array, and parting it into its numbers and its labels."""

import sys
from dataclasses import replace
from typing import Any, NamedTuple

from ..._arrays.types import AnyArray
from ..arrays import is_data_array
from .base import Labels
from .of_pandas import PandasLabels, is_pandas
from .of_tables import TableLabels, is_table
from .of_xarray import XarrayLabels


class Signals(NamedTuple):
    """The argument `signals` without its labels, and the arguments that may name those."""

    numbers: AnyArray
    labels: Labels | None
    axis: Any
    channel_axis: Any
    x: Any  # None if it is left to the labels


def split(name: str, value: Any, x: str | None = None) -> tuple[AnyArray, Labels | None]:
    """Return the numbers and the labels of the argument `name`. A table leaves out its column x."""
    if is_data_array(value):
        return XarrayLabels.split(value)
    if is_pandas(value):
        return PandasLabels.split(value, name, x)
    xarray = sys.modules.get("xarray")
    if xarray is not None and isinstance(value, xarray.Dataset):
        raise TypeError(
            f"{name} is a Dataset. Pass one of its variables, stack them with to_dataarray(), or "
            "treat each by itself, as in dataset.map(xpinv.inpaint, axis='time')."
        )
    if is_table(value):
        return TableLabels.split(value, name, x)
    return value, None


def read_signals(signals: Any, axis: Any, channel_axis: Any, x: Any) -> Signals:
    """Split `signals`, and turn the names of its dimensions and columns into numbers."""
    name_of_x = x if isinstance(x, str) else None
    numbers, labels = split("signals", signals, name_of_x)
    axis = axis_number("axis", axis, labels)
    channel_axis = axis_number("channel_axis", channel_axis, labels)
    if name_of_x is None:
        is_a_table = labels is not None and not isinstance(labels, XarrayLabels)
        if axis is None:
            axis = 0 if is_a_table else -1
        return Signals(numbers, labels, axis, channel_axis, x)

    if labels is None:
        raise TypeError(
            f"x={x!r} is a name, but signals has no columns or coordinates. Pass the positions."
        )
    axis_of_x = 0
    if isinstance(labels, XarrayLabels):
        axis_of_x = labels.axis_of_coordinate(name_of_x)
        labels = replace(labels, x=name_of_x)
    if axis not in (None, axis_of_x, axis_of_x - numbers.ndim):
        raise ValueError(f"x={x!r} runs along axis {axis_of_x}, not along {axis}. Leave axis out.")
    return Signals(numbers, labels, axis_of_x, channel_axis, None)


def axis_number(name: str, axis: Any, labels: Labels | None) -> Any:
    """Return the argument `name` as a number, if it is the name of a dimension."""
    if not isinstance(axis, str):
        return axis
    if not isinstance(labels, XarrayLabels):
        raise TypeError(
            f"{name}={axis!r} is a name, and only the axes of a DataArray have those. "
            "Pass an integer, or for a column of positions x=."
        )
    return labels.axis_of(name, axis)
