"""A Parquet file as CSV text, and the file again with its gaps filled.

The names are line 1 of the text, so the file's first row is line 2.
"""

import io
import json
from typing import Any

import numpy as np
import pandas as pd

from ..._extras import require
from .. import limits
from ..files import TooLargeError
from .messages import listed
from .rewrite import Fillings
from .sheet import Sheet

_ROWS_AT_A_TIME = 1 << 14


def as_text(content: bytes, notes: list[str]) -> tuple[bytes, dict[str, Any]]:
    """Return the table as CSV with every digit, and the time zones of its columns by name."""
    arrow = require("pyarrow", "Reading Parquet", "cli")
    csv = require("pyarrow.csv", "Reading Parquet", "cli")
    frame = _as_frame(_read_flat_columns(content, notes))
    columns = [_as_plain_array(frame.iloc[:, column]) for column in range(frame.shape[1])]
    table = arrow.table(columns, names=[" ".join(str(name).splitlines()) for name in frame])

    text = io.BytesIO()
    with csv.CSVWriter(text, table.schema) as writer:
        for batch in table.to_batches(_ROWS_AT_A_TIME):
            writer.write_batch(batch)
            if text.tell() > limits.TEXT_BYTES:
                raise TooLargeError(f"comes to over {limits.TEXT_BYTES:,} bytes as text")
    zones = {str(name): dtype.tz for name, dtype in frame.dtypes.items() if hasattr(dtype, "tz")}
    return text.getvalue(), zones


def with_gaps_filled(content: bytes, sheet: Sheet, fillings: Fillings) -> bytes:
    """Return a copy of the file with `fillings`. A column of integers that gets one turns float."""
    arrow = require("pyarrow", "Writing Parquet", "cli")
    parquet = require("pyarrow.parquet", "Writing Parquet", "cli")
    table = parquet.ParquetFile(io.BytesIO(content)).read()
    names = [" ".join(name.splitlines()).strip() for name in table.column_names]
    for column in np.unique(fillings.columns):
        name = sheet.names[column]
        place = names.index(name) if names.count(name) == 1 else None
        if place is None or _is_text(table.field(place).type):
            raise ValueError(
                f"{name!r} is no column of numbers with a name of its own. Write .csv."
            )
        kind = table.field(place).type
        kind = kind if arrow.types.is_floating(kind) else arrow.float64()
        try:
            values = table.column(place).cast(kind).to_numpy().copy()
        except arrow.ArrowException:
            raise ValueError(f"{name!r} cannot become floats without a loss. Write .csv.") from None
        is_own = fillings.columns == column
        values[fillings.records[is_own] - 1] = fillings.values[is_own]
        filled = arrow.array(values, from_pandas=True)
        table = table.set_column(place, table.field(place).with_type(kind), filled)
    copy = io.BytesIO()
    parquet.write_table(_without_integer_hints(table), copy)
    return copy.getvalue()


def _without_integer_hints(table: Any) -> Any:
    """Keep pandas from making integers again of columns that have become floats."""
    about = table.schema.pandas_metadata
    if about is None:
        return table
    floats = {field.name for field in table.schema if str(field.type) == "double"}
    for column in about["columns"]:
        if column["field_name"] in floats and column["numpy_type"].lower() != "float64":
            column.update(pandas_type="float64", numpy_type="float64", metadata=None)
    return table.replace_schema_metadata(table.schema.metadata | {b"pandas": json.dumps(about)})


def _read_flat_columns(content: bytes, notes: list[str]) -> Any:
    """Return an Arrow table without lists, structs and bytes, once its size is known to be fine."""
    parquet = require("pyarrow.parquet", "Reading Parquet", "cli")
    arrow = require("pyarrow", "Reading Parquet", "cli")
    arrow.array(pd.PeriodIndex([], freq="D"))  # Only this makes pandas teach Arrow its periods.
    file = parquet.ParquetFile(io.BytesIO(content))
    _check_declared_size(file.metadata)
    fields = list(file.schema_arrow)
    others = [own.name for own in fields if own.type.num_fields or "binary" in str(own.type)]
    if others:
        notes.append(f"left out {listed(others)}, with lists, structs or bytes")
    flat = [field.name for field in fields if field.name not in others]

    # One long text may stand in every row, so each is kept once until that is ruled out.
    texts = [field.name for field in fields if field.name in flat and _is_text(field.type)]
    table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts).read(flat)
    if sum(_bytes_when_spelled(column) for column in table.columns) > limits.TEXT_BYTES:
        raise TooLargeError(f"unpacks to over {limits.TEXT_BYTES:,} bytes")
    return table


def _check_declared_size(metadata: Any) -> None:
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    chunks = [group.column(number) for group in groups for number in range(group.num_columns)]
    if sum(chunk.num_values for chunk in chunks) > limits.PARQUET_CELLS:
        raise TooLargeError(f"has over {limits.PARQUET_CELLS:,} cells")
    if metadata.num_columns > limits.COLUMNS:
        raise TooLargeError(f"has over {limits.COLUMNS:,} columns")
    if sum(chunk.total_uncompressed_size for chunk in chunks) > limits.TEXT_BYTES:
        raise TooLargeError(f"unpacks to over {limits.TEXT_BYTES:,} bytes")


def _is_text(kind: Any) -> bool:
    return "string" in str(kind)


def _bytes_when_spelled(column: Any) -> int:
    """Return the length of all text in a column that keeps each distinct text once."""
    compute = require("pyarrow.compute", "Reading Parquet", "cli")
    if not (_is_text(column.type) and hasattr(column.type, "index_type")):
        return 0
    lengths = (compute.binary_length(own.dictionary).take(own.indices) for own in column.chunks)
    return sum(compute.sum(own).as_py() or 0 for own in lengths)


def _as_frame(table: Any) -> pd.DataFrame:
    """Return an Arrow table in pandas, with an index that pandas saved as its first columns."""
    # With a gap, 64-bit integers would become floats and lose digits.
    nullable = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}
    frame = table.to_pandas(types_mapper=lambda kind: nullable.get(str(kind)))
    index_name = frame.index.name or "__index_level_0__"
    if index_name in table.column_names and "period" in str(table.field(index_name).type):
        # Arrow leaves an index of periods as their numbers.
        frame.index = pd.PeriodIndex(table[index_name].to_pandas()).rename(frame.index.name)
    frame.columns = frame.columns.to_flat_index().map(str)
    return frame if _only_numbers_rows(frame) else frame.reset_index(allow_duplicates=True)


def _only_numbers_rows(frame: pd.DataFrame) -> bool:
    """Whether the index is row numbers, as filtering or joining leaves them, and no x."""
    index = frame.index
    if index.name is not None or index.dtype.kind not in "iu":
        return False
    if index.equals(pd.RangeIndex(len(frame))) or not _is_ordered(index):
        return True
    columns = (pd.Index(frame.iloc[:, column]) for column in range(frame.shape[1]))
    return frame.shape[1] > 1 and any(_is_ordered(own) for own in columns if own.dtype.kind != "O")


def _is_ordered(index: pd.Index) -> bool:
    return index.is_unique and (index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _as_plain_array(column: pd.Series) -> Any:
    """Return a column in a type that Arrow spells in a way that our reader knows."""
    arrow = require("pyarrow", "Reading Parquet", "cli")
    if column.dtype.kind == "f":  # The digits of a float32 would stand for another float64.
        return arrow.array(column.astype(float))
    if column.dtype.kind in "iuM":
        return arrow.array(column)
    numbers, distinct = pd.factorize(column)
    texts = arrow.array([" ".join(str(value).splitlines()) for value in distinct], "large_string")
    return texts.take(arrow.array(numbers, mask=numbers < 0))
