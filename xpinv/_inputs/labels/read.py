"""Telling a labelled input from an array, and parting it into its numbers and its labels."""

import sys
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays.types import AnyArray
from ..arrays import is_data_array
from ..layout import Layout
from ..times import as_times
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
    if isinstance(labels, XarrayLabels) and is_data_array(x) and _runs_along(x, labels):
        return _with_a_data_array_as_x(Signals(numbers, labels, axis, channel_axis, x), labels)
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
    _require_axis(f"x={x!r}", axis_of_x, axis, numbers.ndim)
    return Signals(numbers, labels, axis_of_x, channel_axis, None)


def _runs_along(x: Any, labels: XarrayLabels) -> bool:
    return x.ndim == 1 and x.dims[0] in labels.dims


def _with_a_data_array_as_x(signals: Signals, labels: XarrayLabels) -> Signals:
    """Let the dimension of x be the axis. If x is one of the coordinates, it is as if named."""
    x = signals.x
    axis = labels.dims.index(x.dims[0])
    _require_axis("x", axis, signals.axis, len(labels.dims))
    labels.aligned("x", x, x.dims)  # It refuses other coordinates.
    if x.name in labels.coords.coords and labels.coords[x.name].variable.equals(x.variable):
        labels = replace(labels, x=x.name)
    return signals._replace(labels=labels, axis=axis)


def _require_axis(x: str, axis_of_x: int, axis: Any, ndim: int) -> None:
    if axis not in (None, axis_of_x, axis_of_x - ndim):
        raise ValueError(f"{x} runs along axis {axis_of_x}, not along {axis}. Leave axis out.")


def split_beside(name: str, value: Any, labels: Labels | None) -> tuple[AnyArray, Labels | None]:
    """Do as `split`, for an argument with an entry for each sample of the signals with `labels`.

    A DataArray gets their dimensions, in their order. A table loses the column that is their x.
    """
    if isinstance(labels, XarrayLabels) and is_data_array(value):
        return labels.aligned(name, value, labels.dims), None
    x_column = getattr(labels, "x_column", None)
    if x_column is None or x_column.name not in _column_names(value):
        return split(name, value)
    if is_pandas(value):
        return split(name, value.drop(columns=x_column.name))
    others = [column for column in _column_names(value) if column != x_column.name]
    return split(name, value.select(others))


def split_like_signals(name: str, value: Any, labels: Labels | None, axis: int) -> AnyArray:
    """Return the numbers of `split_beside`, unless their labels contradict those of the signals."""
    numbers, own = split_beside(name, value, labels)
    if own and labels and type(own) is type(labels) and not labels.matches(own, axis):
        raise ValueError(f"{name} has other labels than signals. Give it the same, in order.")
    return numbers


def by_signal(name: str, value: Any, labels: Labels | None, layout: Layout, own_axes: int) -> Any:
    """Match an argument to the signals by its labels. It has `own_axes` after those of the batch.

    A table may have a row or a column for each signal. Without such labels, `value` stays as it is.
    """
    if isinstance(labels, XarrayLabels):
        if not is_data_array(value):
            return value
        return labels.aligned(name, value, labels.dims_of("b", layout), own_axes)
    if labels is None or "b" not in layout.roles or not (is_pandas(value) or is_table(value)):
        return value
    signals = labels.along(layout.roles.index("b"))
    if signals is None:
        return value

    if is_pandas(value) and value.ndim == own_axes + 1:
        if value.index.equals(signals):
            return value
        if _has_each_once(value.index, signals):
            return value.loc[list(signals)]
        if own_axes == 0 and not value.index.equals(value.reset_index(drop=True).index):
            raise ValueError(f"{name} has other labels than the signals. Reindex it to match.")
    if own_axes == 1 and _has_each_once(_column_names(value), signals):
        columns = [value[label] for label in signals]
        times = [as_times(column)[0] for column in columns]
        return np.array(columns if times[0] is None else times)
    return value


def _column_names(value: Any) -> list[Any]:
    if is_pandas(value) or is_table(value):  # Arrow's `columns` are the columns themselves.
        return list(getattr(value, "column_names", getattr(value, "columns", ())))
    return []


def _has_each_once(names: Any, signals: Any) -> bool:
    return len(names) == len(set(names)) and set(names) == set(signals)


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
