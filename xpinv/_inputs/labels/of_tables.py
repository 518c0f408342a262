"""The labels of a table or a column of polars or Arrow. narwhals speaks to both.

Such a table has no index. Its rows are counted, unless x names one of its columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays.digits import as_floats, may_have_lost_digits
from ..._arrays.types import Array, HostArray
from ..layout import Layout
from ..times import ZonedTimes, as_times
from .base import (
    Labels,
    Part,
    XColumn,
    are_same_columns,
    different_labels,
    key_on_the_host,
    place_of_x,
)


def is_table(value: object) -> bool:
    """Whether `value` streams Arrow's columns, or is a lazy table. Rule out pandas first."""
    return hasattr(type(value), "__arrow_c_stream__") or hasattr(type(value), "collect_schema")


@dataclass(frozen=True, eq=False)
class TableLabels(Labels):
    """The names of the columns, and what it takes to make such a table again."""

    library: str  # as narwhals knows it: "polars" or "pyarrow"
    columns: tuple[str, ...] | None  # None for a single column
    name: Any = None
    x_column: XColumn | None = None  # It is not among the `columns`.
    is_record_batch: bool = False  # Arrow's table of one chunk, which narwhals does not take

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TableLabels) or self._names != other._names:
            return False
        return are_same_columns(self.x_column, other.x_column)

    def __hash__(self) -> int:
        return hash(self._names)

    @property
    def _names(self) -> tuple[Any, ...]:
        return self.library, self.columns, self.name, self.is_record_batch

    @classmethod
    def split(
        cls, table: Any, argument: str = "signals", x: str | None = None
    ) -> tuple[HostArray, "TableLabels"]:
        """Return the numbers, NaN where missing, and the labels. `x` names a column."""
        import narwhals as nw

        is_record_batch = type(table).__name__ == "RecordBatch"
        if is_record_batch:
            table = nw.from_arrow(table, backend="pyarrow")
        wrapped = nw.from_native(table, eager_only=True, allow_series=True, pass_through=True)
        if not isinstance(wrapped, nw.DataFrame | nw.Series):
            raise TypeError(
                f"{argument} is a {type(table).__name__}, which holds no values that we can read. "
                "Call collect() on a lazy table, or convert it to one of polars, Arrow or pandas."
            )
        library = wrapped.implementation.value
        if isinstance(wrapped, nw.Series):
            if x is not None:
                raise ValueError(f"x={x!r} names a column, but {argument} is one. Pass the table.")
            numbers = _numbers_of(wrapped.to_frame(), argument)
            return numbers[:, 0], cls(library, None, wrapped.name)

        x_column = None
        if x is not None:
            place = place_of_x(x, wrapped.columns)
            x_column = _read_x(wrapped[x], place)
            wrapped = wrapped.drop(x)
        labels = cls(library, tuple(wrapped.columns), None, x_column, is_record_batch)
        return _numbers_of(wrapped, argument), labels

    def _wrap(self, array: Array) -> Any:
        import narwhals as nw

        names = (self.name,) if self.columns is None else self.columns
        by_column = np.ascontiguousarray(np.atleast_2d(np.asarray(array).T))
        columns = list(zip(names, by_column, strict=True))
        x = None if self.columns is None else self.x_column
        if x is not None:
            columns.insert(x.place, (x.name, x.values))
        table = nw.from_dict(dict(columns), backend=self.library)

        # What is still missing becomes null, as these tables mark it.
        has_gaps = np.isnan(by_column.min(axis=1, initial=0))
        changed = [table[names[place]].fill_nan(None) for place in np.flatnonzero(has_gaps)]
        if x is not None and x.timezone is not None:
            in_utc = table[x.name].dt.replace_time_zone("UTC")
            changed.append(in_utc.dt.convert_time_zone(x.timezone))
        if changed:
            table = table.with_columns(changed)

        if self.columns is None:
            return table[self.name].to_native()
        if self.is_record_batch:
            return table.to_native().combine_chunks().to_batches()[0]
        return table.to_native()

    def positions(self, axis: int) -> Any:
        """See `Labels`."""
        if (x := self.x_column) is None:
            return None
        return x.values if x.timezone is None else ZonedTimes.in_zone(x.values, x.timezone)

    def along(self, axis: int) -> Any:
        """See `Labels`."""
        return np.array(self.columns, object) if axis == 1 else None

    def name_of(self, axis: int) -> Any:
        """See `Labels`."""
        return self.x_column.name if self.x_column and axis == 0 else None

    def matches(self, other: "TableLabels", axis: int) -> bool:
        """See `Labels`."""
        return None in (self.columns, other.columns) or self.columns == other.columns

    def indexed(self, key: tuple[Any, ...], layout: Layout) -> "TableLabels | None":
        """See `Labels`."""
        if "b" not in layout.roles:  # Without a batch, a key can only add axes.
            return None if key else self
        assert self.columns is not None
        key = key_on_the_host(key)
        if layout.roles == "bs":  # Each row is a signal, and rows have no labels to choose from.
            keeps_the_shape = len(key) == 1 and (isinstance(key[0], slice) or np.ndim(key[0]) == 1)
            return self if keeps_the_shape else None
        chosen = np.array(self.columns, object)[key]
        if np.ndim(chosen) == 0:
            return replace(self, columns=None, name=str(chosen))
        if chosen.ndim > 1 or len(set(chosen)) < len(chosen):  # No two columns may share a name.
            return None
        return replace(self, columns=tuple(chosen))

    def as_batch(self, layout: Layout) -> tuple[Labels | None, Layout]:
        """See `Labels`. A column becomes the only one of a table."""
        if self.columns is not None:
            return None, Layout("b" + layout.roles)
        return replace(self, columns=(self.name,), name=None), Layout("sb")

    def joined(self, parts: Sequence[Part], axis: int) -> Labels:
        """See `Labels`."""
        if axis == 0:
            if any(part.labels.columns != self.columns for part in parts):
                raise different_labels("their columns")
            return self
        columns = tuple(name for part in parts for name in part.labels.columns)
        if not any(columns):  # Columns without names are numbered.
            columns = tuple(map(str, range(len(columns))))
        if len(set(columns)) < len(columns):
            raise ValueError(
                f"Several of the signals have one name, which no table of {self.library} allows. "
                "Rename the columns, or fit their bare arrays."
            )
        return replace(self, columns=columns)


def _read_x(column: Any, place: int) -> XColumn:
    import narwhals as nw

    dtype = column.dtype
    is_time = dtype in (nw.Date, nw.Datetime, nw.Duration)
    if not (is_time or dtype.is_integer() or dtype.is_float()):
        raise TypeError(
            f"x={column.name!r} holds {_dtype_of(column)}, not numbers or times that we can read. "
            "Cast it to a float, an integer or a timestamp."
        )
    values = as_times(column.to_native())[0] if is_time else column.to_numpy()
    return XColumn(column.name, place, np.array(values), getattr(dtype, "time_zone", None))


def _numbers_of(frame: Any, argument: str) -> HostArray:
    """Return a table of narwhals as floats: float32 if all its columns are."""
    import narwhals as nw

    dtypes = dict(frame.schema)
    for name, dtype in dtypes.items():
        is_number = dtype.is_float() or dtype.is_integer() or dtype == nw.Boolean
        is_all_gap = dtype == nw.Unknown and frame[name].null_count() == len(frame)
        if not (is_number or is_all_gap) or dtype in (nw.Int128, nw.UInt128):
            as_x = f" If it holds the positions, pass x={name!r}." if argument == "signals" else ""
            raise TypeError(
                f"The column {name!r} of {argument} holds {_dtype_of(frame[name])}, which we "
                f"cannot read as real numbers. Cast it to floats, or leave it out.{as_x}"
            )
    if not dtypes:
        return np.empty(frame.shape)
    is_float32 = all(dtype == nw.Float32 for dtype in dtypes.values())
    float_type = np.float32 if is_float32 else np.float64
    columns = [np.asarray(_with_nan(column), float_type) for column in frame.iter_columns()]
    # A single column is not copied. Of several, each stays in one piece, as the work needs it.
    numbers = columns[0][:, None] if len(columns) == 1 else np.stack(columns).T
    has_integers = any(dtype.is_integer() for dtype in dtypes.values())
    if has_integers and may_have_lost_digits(numbers):
        return as_floats(argument, np.array(frame.rows(), object))
    return numbers


def _dtype_of(column: Any) -> Any:
    """Return the library's own name for a column's type, as narwhals does not know them all."""
    native = column.to_native()
    return native.dtype if hasattr(native, "dtype") else native.type


def _with_nan(column: Any) -> HostArray:
    """Return a column with NaN for null. polars fills nulls faster than it converts them."""
    if column.null_count() == len(column):
        return np.full(len(column), np.nan)
    if column.dtype.is_float() and column.null_count():
        column = column.fill_null(np.nan)
    return column.to_numpy()
