"""All kinds of labels as an entry of a file's header, and back. See docs/file-format.md.

`stored_indexes` has the parts: single labels, pandas indexes and time zones.
"""

import math
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._arrays.transfers import download
from .._arrays.types import HostArray
from .._extras import require
from .._inputs.arrays import REAL_KINDS
from .._inputs.labels.base import Labels, XColumn
from .._inputs.labels.of_pandas import PandasLabels
from .._inputs.labels.of_tables import TableLabels
from .._inputs.labels.of_xarray import XarrayLabels
from .._inputs.times import TIME_KINDS
from .files import expect
from .stored_indexes import (
    pack_index,
    pack_label,
    pack_sequence,
    unpack_index,
    unpack_label,
    unpack_sequence,
)

_Entry: TypeAlias = dict[str, Any]
_Arrays: TypeAlias = dict[str, HostArray]

_TABLE_LIBRARIES = ("polars", "pyarrow")


def pack_labels(labels: Labels, arrays: _Arrays) -> _Entry:
    """Describe `labels`, and put their numbers into `arrays`. Format 1 has no "kind"."""
    entry = {"name": pack_label(labels.name)}
    if isinstance(labels, XarrayLabels):
        return entry | _pack_xarray(labels, arrays)
    if isinstance(labels, TableLabels):
        return entry | _pack_table(labels, arrays)
    assert isinstance(labels, PandasLabels)
    entry["axes"] = [
        pack_index(index, f"labels_{axis}", arrays) for axis, index in enumerate(labels.axes)
    ]
    if x := labels.x_column:
        column = pack_index(x.values, "labels_x", arrays) | {"place": x.place}
        entry |= {"kind": "pandas", "x": column}
    return entry


def unpack_labels(entry: _Entry, arrays: _Arrays, shape: list[int]) -> Labels:
    """Undo `pack_labels`, for an input of that `shape`."""
    name = unpack_label(entry["name"])
    kind = entry.get("kind", "pandas")
    if kind == "xarray":
        return _unpack_xarray(entry, name, arrays, shape)
    if kind == "table":
        return _unpack_table(entry, name, arrays, shape)
    _expect(kind == "pandas" and len(entry["axes"]) == len(shape) <= 2)
    pairs = zip(entry["axes"], shape, strict=True)
    labels = PandasLabels(tuple(unpack_index(index, arrays, size) for index, size in pairs), name)
    if x := entry.get("x"):
        values = unpack_index(x, arrays, shape[0])
        return replace(labels, x_column=XColumn(values.name, int(x["place"]), values))
    return labels


def _pack_table(labels: TableLabels, arrays: _Arrays) -> _Entry:
    if labels.library not in _TABLE_LIBRARIES:
        raise ValueError(f"The labels of {labels.library} cannot be saved. Fit the bare array.")
    entry = {
        "kind": "table",
        "library": labels.library,
        "columns": labels.columns,
        "record_batch": labels.is_record_batch,
    }
    if x := labels.x_column:
        column = {"name": x.name, "place": x.place, "timezone": x.timezone}
        return entry | {"x": column | pack_sequence(x.values, "labels_x", arrays)}
    return entry


def _unpack_table(entry: _Entry, name: Any, arrays: _Arrays, shape: list[int]) -> Labels:
    library = entry["library"]
    _expect(library in _TABLE_LIBRARIES)
    require(library, f"A fit of a table of {library}", library)
    columns = None if entry["columns"] is None else tuple(map(str, entry["columns"]))
    _expect(shape[1:] == ([] if columns is None else [len(set(columns))]))
    x_column = None
    if x := entry.get("x"):
        values = unpack_sequence(x, arrays)
        _expect(len(values) == shape[0])
        x_column = XColumn(str(x["name"]), int(x["place"]), values, x["timezone"])
    return TableLabels(library, columns, name, x_column, bool(entry["record_batch"]))


def _pack_xarray(labels: XarrayLabels, arrays: _Arrays) -> _Entry:
    import pandas as pd

    indexes = labels.coords.indexes
    coords = []
    for number, (name, coordinate) in enumerate(labels.coords.coords.items()):
        index = indexes.get(name)
        if isinstance(index, pd.MultiIndex) and name in index.names:
            continue  # It is one level of an index, which is stored whole.
        key = f"labels_{number}"
        entry = {
            "name": pack_label(name),
            "dims": pack_label(coordinate.dims),
            "attrs": _pack_attribute(coordinate.attrs),
        }
        if index is None or coordinate.dtype.kind == "U":
            entry["data"] = _pack_array(download(coordinate.data), key, arrays)
        else:
            entry["index"] = pack_index(index, key, arrays)
        coords.append(entry)
    return {
        "kind": "xarray",
        "dims": pack_label(labels.dims),
        "coords": coords,
        "attrs": _pack_attribute(labels.attrs),
        "x": pack_label(labels.x),
    }


def _unpack_xarray(entry: _Entry, name: Any, arrays: _Arrays, shape: list[int]) -> Labels:
    xarray = require("xarray", "A fit of a DataArray", "xarray")
    dims = unpack_label(entry["dims"])
    _expect(len(set(dims)) == len(dims) == len(shape))
    sizes = dict(zip(dims, shape, strict=True))

    coords = xarray.Dataset()
    for coordinate in entry["coords"]:
        own_name = unpack_label(coordinate["name"])
        own_dims = unpack_label(coordinate["dims"])
        own_shape = [sizes[dim] for dim in own_dims]
        if "data" in coordinate:
            values = _unpack_array(coordinate["data"], arrays).reshape(own_shape)
        else:
            values = unpack_index(coordinate["index"], arrays, math.prod(own_shape))
        if "levels" in coordinate.get("index", ()):
            coords = coords.assign_coords(
                xarray.Coordinates.from_pandas_multiindex(values, own_name)
            )
        else:
            attrs = _unpack_attribute(coordinate["attrs"])
            coords = coords.assign_coords({own_name: (own_dims, values, attrs)})

    x = unpack_label(entry["x"])
    _expect(x is None or x in coords.coords)
    return XarrayLabels(dims, coords, name, _unpack_attribute(entry["attrs"]), x)


def _pack_array(array: HostArray, key: str, arrays: _Arrays) -> _Entry:
    if array.dtype.kind in REAL_KINDS + TIME_KINDS:
        return pack_sequence(array.ravel(), key, arrays)
    return {"values": [pack_label(item) for item in array.flat], "text": array.dtype.kind == "U"}


def _unpack_array(entry: _Entry, arrays: _Arrays) -> HostArray:
    if "values" not in entry:
        return unpack_sequence(entry, arrays)
    items = np.fromiter(map(unpack_label, entry["values"]), object)
    return items.astype(str) if entry["text"] else items


def _pack_attribute(value: Any) -> Any:
    """Do as `pack_label`, and also keep dictionaries, lists and NumPy's numbers as they are."""
    if isinstance(value, dict):
        return {"dict": [[pack_label(key), _pack_attribute(item)] for key, item in value.items()]}
    if isinstance(value, list):
        return {"list": [_pack_attribute(item) for item in value]}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in REAL_KINDS:
        return {"numbers": value.tolist(), "dtype": value.dtype.name}
    if isinstance(value, np.ndarray):
        return _pack_attribute(value.tolist())
    return pack_label(value)


def _unpack_attribute(entry: Any) -> Any:
    match entry:
        case {"dict": pairs}:
            return {unpack_label(key): _unpack_attribute(item) for key, item in pairs}
        case {"list": items}:
            return [_unpack_attribute(item) for item in items]
        case {"numbers": numbers, "dtype": dtype}:
            _expect(np.dtype(dtype).kind in REAL_KINDS)
            return np.array(numbers, dtype)[()]
    return unpack_label(entry)


def _expect(holds: bool) -> None:
    expect(holds, "its labels")
