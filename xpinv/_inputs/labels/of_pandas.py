"""The labels of a Series or a DataFrame."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np

from ..._arrays.digits import as_floats, may_have_lost_digits
from ..._arrays.types import Array, HostArray
from ..arrays import REAL_KINDS
from ..layout import Layout
from ..times import TIME_KINDS
from .base import (
    Labels,
    Part,
    XColumn,
    are_same_columns,
    different_labels,
    key_on_the_host,
    place_of_x,
)


def is_pandas(value: object) -> bool:
    """Whether `value` is a Series or a DataFrame."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


@dataclass(frozen=True, eq=False)
class PandasLabels(Labels):
    """One pandas index for each axis, and the name of a Series."""

    library = "pandas"
    axes: tuple[Any, ...]
    name: Any = None
    x_column: XColumn | None = None  # It is not among the columns in `axes`.

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PandasLabels) or self.name != other.name:
            return False
        return _are_equal(self.axes, other.axes) and are_same_columns(self.x_column, other.x_column)

    def __hash__(self) -> int:
        return hash(tuple(len(index) for index in self.axes))

    @classmethod
    def split(
        cls, table: Any, argument: str = "signals", x: str | None = None
    ) -> tuple[HostArray, "PandasLabels"]:
        """Return the numbers, NaN where missing, and the labels. `x` names a column or an index."""
        if x is not None and x in table.index.names and x not in getattr(table, "columns", ()):
            if table.index.nlevels > 1:
                raise ValueError(f"x={x!r} is one level of the index. Call reset_index({x!r}).")
            _require_positions(table.index, x)
            x = None
        x_column = None
        if x is not None:
            place = place_of_x(x, list(getattr(table, "columns", ())))
            x_column = XColumn(x, place, sys.modules["pandas"].Index(table[x], copy=True))
            _require_positions(x_column.values, x)
            table = table.drop(columns=x)
        name = table.name if table.ndim == 1 else None
        return _numbers_of(table, argument), cls(tuple(table.axes), name, x_column)

    def _wrap(self, array: Array) -> Any:
        import pandas as pd

        if len(self.axes) == 1:
            return pd.Series(array, index=self.axes[0], name=self.name, copy=False)
        index, columns = self.axes
        frame = pd.DataFrame(array, index=index, columns=columns, copy=False)
        if (x := self.x_column) is not None:
            frame.insert(min(x.place, len(columns)), x.name, x.values)
        return frame

    def positions(self, axis: int) -> Any:
        """See `Labels`."""
        return positions_in(self.axes[axis] if self.x_column is None else self.x_column.values)

    def along(self, axis: int) -> Any:
        """See `Labels`."""
        return self.axes[axis].to_flat_index()

    def name_of(self, axis: int) -> Any:
        """See `Labels`."""
        return self.x_column.name if self.x_column and axis == 0 else self.axes[axis].name

    def matches(self, other: "PandasLabels", axis: int) -> bool:
        """See `Labels`."""
        if len(other.axes) == len(self.axes):
            return _are_equal(self.axes, other.axes)
        return _are_equal((self.axes[axis],), other.axes)

    def find(self, label: str, layout: Layout) -> Any:
        """See `Labels`. pandas also knows a date by its text, and a group by its first level."""
        if "b" in layout.roles and label in (index := self.axes[layout.roles.index("b")]):
            return index.get_loc(label)
        return super().find(label, layout)

    def indexed(self, key: tuple[Any, ...], layout: Layout) -> "PandasLabels | None":
        """See `Labels`."""
        if "b" not in layout.roles:  # Without a batch, a key can only add axes.
            return None if key else self
        batch_axis = layout.roles.index("b")
        signal_labels = self.axes[batch_axis]
        chosen = np.arange(len(signal_labels))[key_on_the_host(key)]
        if chosen.ndim == 0:  # One signal of a DataFrame is a Series, named by its label.
            return PandasLabels((self.axes[layout.axis],), signal_labels[chosen], self.x_column)
        if chosen.ndim > 1:
            return None
        return self._with_axis(batch_axis, signal_labels[chosen])

    def as_batch(self, layout: Layout) -> tuple[Labels | None, Layout]:
        """See `Labels`. A Series becomes the only column of a DataFrame."""
        if len(self.axes) > 1:
            return None, Layout("b" + layout.roles)
        columns = sys.modules["pandas"].Index([self.name])
        return PandasLabels((self.axes[0], columns), None, self.x_column), Layout("sb")

    def joined(self, parts: Sequence[Part], axis: int) -> Labels:
        """See `Labels`."""
        if not all(part.labels.axes[1 - axis].equals(self.axes[1 - axis]) for part in parts):
            raise different_labels("the labels of their samples")
        index = self.axes[axis].append([part.labels.axes[axis] for part in parts[1:]])
        if all(label is None for label in index):  # Series without names are numbered.
            index = sys.modules["pandas"].RangeIndex(len(index))
        return self._with_axis(axis, index)

    def _with_axis(self, axis: int, index: Any) -> "PandasLabels":
        axes = list(self.axes)
        axes[axis] = index
        return replace(self, axes=tuple(axes))


def positions_in(index: Any) -> Any:
    """Return a pandas index if it holds numbers or times, in a form that serves as x; else None."""
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.MultiIndex):
        return None
    if index.dtype == object:
        index = index.infer_objects()

    if isinstance(index, pandas.PeriodIndex):
        return index.to_timestamp()
    # Numbers that no dtype suits, such as decimals and fractions, are still objects.
    if index.dtype == object and all(isinstance(label, Number) for label in index):
        return None if index.inferred_type == "boolean" else index.to_numpy()
    if index.dtype.kind in TIME_KINDS or index.inferred_type in ("date", "datetime"):
        return index
    if index.dtype.kind in "iuf":
        # Integers have no NaN, so it is asked for only where a label is missing.
        return index.to_numpy(na_value=np.nan if index.hasnans else 0)
    return None


def _require_positions(index: Any, x: str) -> None:
    if positions_in(index) is None:
        raise TypeError(
            f"x={x!r} holds {index.dtype}, not numbers or times. "
            "Convert it with pandas.to_datetime or pandas.to_numeric."
        )


def _are_equal(axes: tuple[Any, ...], others: tuple[Any, ...]) -> bool:
    if len(axes) != len(others):
        return False
    return all(index.equals(other) for index, other in zip(axes, others, strict=True))


def _numbers_of(table: Any, argument: str) -> HostArray:
    """Return a Series or DataFrame as floats: float32 if all its columns are."""
    is_series = table.ndim == 1
    frame = table.to_frame() if is_series else table
    if any(dtype.kind == "O" for dtype in frame.dtypes):
        frame = frame.infer_objects()
    for column, dtype in frame.dtypes.items():
        if dtype.kind not in REAL_KINDS:
            where = argument if is_series else f"The column {column!r} of {argument}"
            raise TypeError(
                f"{where} holds {dtype}, not real numbers. Convert it with pandas.to_numeric, "
                "leave it out, or make it the index."
            )

    # The nullable type of pandas is spelled "Float32".
    is_float32 = all(str(dtype).lower() == "float32" for dtype in frame.dtypes)
    numbers = frame.to_numpy(np.float32 if is_float32 else np.float64, na_value=np.nan)
    has_integers = any(dtype.kind in "iu" for dtype in frame.dtypes)
    if has_integers and may_have_lost_digits(numbers):
        objects = frame.astype(object).to_numpy(na_value=np.nan)
        numbers = as_floats(argument, objects)
    return numbers.reshape(table.shape)
