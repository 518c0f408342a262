"""The labels of a pandas input, kept so that results can carry them.

pandas is optional. Whoever passes one of its objects has imported it, so it is in `sys.modules`.
"""

import sys
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from .._arrays.digits import as_floats, may_have_lost_digits
from .._arrays.namespaces import is_array
from .._arrays.transfers import download
from .._arrays.types import Array, HostArray
from .arrays import REAL_KINDS
from .layout import Layout
from .times import TIME_KINDS


def is_pandas(value: object) -> bool:
    """Whether `value` is a Series or a DataFrame."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


@dataclass(frozen=True, eq=False)
class Labels:
    """One pandas index for each axis, and the name of a Series."""

    axes: tuple[Any, ...]
    name: Any = None

    # JAX compares and hashes the labels to reuse a trace, and a pandas index allows neither.
    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Labels):
            return False
        return _are_equal(self.axes, other.axes) and self.name == other.name

    def __hash__(self) -> int:
        return hash(tuple(len(index) for index in self.axes))

    @classmethod
    def split(cls, table: Any, argument: str = "signals") -> tuple[HostArray, "Labels"]:
        """Return the numbers of a Series or DataFrame, NaN where missing, and its labels."""
        numbers = _numbers_of(table, argument)
        name = table.name if table.ndim == 1 else None
        return numbers, cls(tuple(table.axes), name)

    def wrap(self, array: Array) -> Any:
        """Undo `split`: return `array` as a Series or DataFrame."""
        import pandas as pd

        if len(self.axes) == 1:
            return pd.Series(array, index=self.axes[0], name=self.name, copy=False)
        index, columns = self.axes
        return pd.DataFrame(array, index=index, columns=columns, copy=False)

    def positions(self, axis: int) -> Any:
        """Return the labels along `axis` if they are numbers or times, else None."""
        pandas = sys.modules["pandas"]
        index = self.axes[axis]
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

    def matches(self, other: "Labels", axis: int) -> bool:
        """Whether `other` labels the same cells, or the same samples along `axis`."""
        if len(other.axes) == len(self.axes):
            return _are_equal(self.axes, other.axes)
        return _are_equal((self.axes[axis],), other.axes)

    def of_role(self, role: str, layout: Layout) -> Any:
        """Return the labels of the batch ("b") or of the channels ("c"), or None."""
        if role not in layout.roles:
            return None
        return self.axes[layout.roles.index(role)]

    def find(self, label: str, layout: Layout) -> Any:
        """Return where the signal with `label` is in the batch."""
        signal_labels = self.of_role("b", layout)
        if signal_labels is None or label not in signal_labels:
            raise KeyError(f"No signal is labelled {label!r}. Use a column's name or its number.")
        return signal_labels.get_loc(label)

    def indexed(self, key: tuple[Any, ...], layout: Layout) -> "Labels | None":
        """Return the labels once `key` has indexed the batch; None if pandas has no such shape."""
        signal_labels = self.of_role("b", layout)
        if signal_labels is None:  # Without a batch, a key can only add axes.
            return None if key else self

        host_key = tuple(download(item) if is_array(item) else item for item in key)
        chosen = np.arange(len(signal_labels))[host_key]
        if chosen.ndim == 0:  # One signal of a DataFrame is a Series, named by its label.
            return Labels((self.axes[layout.axis],), signal_labels[chosen])
        if chosen.ndim > 1:
            return None
        axes = list(self.axes)
        axes[layout.roles.index("b")] = signal_labels[chosen]
        return Labels(tuple(axes))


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
