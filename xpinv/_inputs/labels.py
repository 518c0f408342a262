"""The labels of a pandas input, kept so that results can carry them."""

import sys
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from .._arrays.digits import as_floats, may_have_lost_digits
from .._arrays.namespaces import is_array
from .._arrays.transfers import download
from .._arrays.types import Array
from .layout import Layout


def is_pandas(value: object) -> bool:
    """Whether `value` is a Series or a DataFrame."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


@dataclass(frozen=True, eq=False)
class Labels:
    """One pandas index for each axis, and the name of a Series."""

    axes: tuple[Any, ...]
    name: Any = None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Labels) or len(self.axes) != len(other.axes):
            return False
        return self.name == other.name and self.matches(other, 0)

    def __hash__(self) -> int:
        return hash(tuple(map(len, self.axes)))

    @classmethod
    def split(cls, table: Any, argument: str = "signals") -> tuple[Array, "Labels"]:
        """Return the numbers of a Series or DataFrame, NaN where missing, and its labels."""
        frame = table.to_frame() if table.ndim == 1 else table
        frame = frame.infer_objects() if any(d.kind == "O" for d in frame.dtypes) else frame
        for column, dtype in frame.dtypes.items():
            if dtype.kind not in "biuf":
                where = argument if table.ndim == 1 else f"The column {column!r} of {argument}"
                raise TypeError(
                    f"{where} holds {dtype}, not real numbers. Convert it with pandas.to_numeric, "
                    "leave it out, or make it the index."
                )
        single = all(str(dtype).lower() == "float32" for dtype in frame.dtypes)
        numbers = frame.to_numpy(np.float32 if single else np.float64, na_value=np.nan)
        if any(dtype.kind in "iu" for dtype in frame.dtypes) and may_have_lost_digits(numbers):
            numbers = as_floats(argument, frame.astype(object).to_numpy(na_value=np.nan))
        return numbers.reshape(table.shape), cls(
            tuple(table.axes), table.name if table.ndim == 1 else None
        )

    def positions(self, axis: int) -> Any:
        """Return the labels along `axis` if they are numbers or times, else None."""
        pandas, index = sys.modules["pandas"], self.axes[axis]
        if isinstance(index, pandas.MultiIndex):
            return None
        if index.dtype == object:
            index = index.infer_objects()
        if isinstance(index, pandas.PeriodIndex):
            return index.to_timestamp()
        if index.dtype == object and all(isinstance(label, Number) for label in index):
            return None if index.inferred_type == "boolean" else index.to_numpy()
        if index.dtype.kind in "mM" or index.inferred_type in ("date", "datetime"):
            return index
        return (
            index.to_numpy(na_value=np.nan if index.hasnans else 0)
            if index.dtype.kind in "iuf"
            else None
        )

    def matches(self, other: "Labels", axis: int) -> bool:
        """Whether `other` labels the same cells, or the same samples along `axis`."""
        own = self.axes if len(other.axes) == len(self.axes) else self.axes[axis : axis + 1]
        return len(own) == len(other.axes) and all(
            a.equals(b) for a, b in zip(own, other.axes, strict=True)
        )

    def wrap(self, array: Array) -> Any:
        """Return `array` as a Series or DataFrame."""
        import pandas as pd

        if len(self.axes) == 1:
            return pd.Series(array, index=self.axes[0], name=self.name, copy=False)
        return pd.DataFrame(array, index=self.axes[0], columns=self.axes[1], copy=False)

    def of_role(self, role: str, layout: Layout) -> Any:
        """Return the labels of the batch ("b") or of the channels ("c"), or None."""
        return self.axes[layout.roles.index(role)] if role in layout.roles else None

    def find(self, label: str, layout: Layout) -> Any:
        """Return where the signal with `label` is in the batch."""
        index = self.of_role("b", layout)
        if index is None or label not in index:
            raise KeyError(f"No signal is labelled {label!r}. Use a column's name or its number.")
        return index.get_loc(label)

    def indexed(self, key: tuple[Any, ...], layout: Layout) -> "Labels | None":
        """Return the labels once `key` has indexed the batch; None if pandas has no such shape."""
        index = self.of_role("b", layout)
        if index is None:
            return None if key else self
        chosen = np.arange(len(index))[tuple(download(i) if is_array(i) else i for i in key)]
        if chosen.ndim == 0:
            return Labels((self.axes[layout.axis],), index[chosen])
        axes = tuple(
            a if role == "s" else a[chosen.ravel()]
            for a, role in zip(self.axes, layout.roles, strict=True)
        )
        return Labels(axes) if chosen.ndim == 1 else None
