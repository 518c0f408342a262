"""Positions, time zones and pandas labels as plain arrays and JSON, and back."""

import datetime
import zoneinfo
from typing import Any

import numpy as np

from .._arrays.types import Array
from .._extras import require
from .._inputs.times import as_times


def pack_sequence(values: Array, key: str, arrays: dict[str, Array]) -> dict[str, Any]:
    """Put `values` into `arrays`. Integers and times go in as steps, which compress well."""
    if values.dtype.kind in "iumM":
        arrays[key] = np.diff(values.astype(np.int64), prepend=0)
    else:
        arrays[key] = values
    return {"array": key, "dtype": values.dtype.name}


def unpack_sequence(entry: dict[str, Any], arrays: dict[str, Array]) -> Array:
    """Undo `pack_sequence`."""
    stored, dtype = arrays[entry["array"]], np.dtype(entry["dtype"])
    stepped = dtype.kind in "iumM"
    if (
        stored.ndim != 1
        or dtype.kind not in "biufmM"
        or stored.dtype != (np.int64 if stepped else dtype)
    ):
        raise ValueError(f"{entry['array']} is not a sequence of {dtype}")
    return stored.cumsum().astype(dtype) if stepped else stored


def pack_zone(zone: Any) -> str | float | None:
    """Return a time zone's IANA name, or its fixed offset in seconds."""
    if zone is None:
        return None
    file = str(getattr(zone, "_filename", "")).partition("zoneinfo/")[2]  # dateutil's
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None) or file:
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        raise ValueError(f"The time zone {zone!r} has no name to save. Use a zoneinfo.ZoneInfo.")
    return float(offset.total_seconds())


def unpack_zone(entry: str | float | None) -> datetime.tzinfo | None:
    """Undo `pack_zone`."""
    if isinstance(entry, str):
        return zoneinfo.ZoneInfo(entry)
    return None if entry is None else datetime.timezone(datetime.timedelta(seconds=entry))


def pack_label(label: Any) -> Any:
    """Return one label as JSON. What is no number, text, date or tuple of them becomes text."""
    if isinstance(label, tuple):
        return [pack_label(part) for part in label]
    if isinstance(label, datetime.date):
        return {"datetime" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    return label if label is None or isinstance(label, str | int | float) else str(label)


def unpack_label(entry: Any) -> Any:
    """Undo `pack_label`."""
    if isinstance(entry, list):
        return tuple(map(unpack_label, entry))
    if isinstance(entry, dict):
        ((kind, text),) = entry.items()
        return {"date": datetime.date, "datetime": datetime.datetime}[kind].fromisoformat(text)
    return entry


def pack_index(index: Any, key: str, arrays: dict[str, Array]) -> dict[str, Any]:
    """Describe a pandas index, and put its numbers into `arrays`."""
    import pandas as pd

    entry = {"name": pack_label(index.name)}
    if isinstance(index, pd.MultiIndex):
        levels = map(index.get_level_values, range(index.nlevels))
        return {
            "levels": [pack_index(level, f"{key}_{i}", arrays) for i, level in enumerate(levels)]
        }
    if isinstance(index, pd.RangeIndex):
        return entry | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex):
        return entry | pack_sequence(index.asi8, key, arrays) | {"periods": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        entry |= {"timezone": pack_zone(getattr(index, "tz", None)), "frequency": index.freqstr}
        return entry | pack_sequence(as_times(index)[0], key, arrays)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        return entry | pack_sequence(index.to_numpy(), key, arrays)
    return entry | {"values": [pack_label(label) for label in index]}


def unpack_index(entry: dict[str, Any], arrays: dict[str, Array], size: int) -> Any:
    """Undo `pack_index` for an axis of `size` entries."""
    index = _unpack_index(entry, arrays, size)
    if len(index) != size:
        raise ValueError("it is inconsistent in the number of its labels")
    return index


def _unpack_index(entry: dict[str, Any], arrays: dict[str, Array], size: int) -> Any:
    pd = require("pandas", "A fit of a pandas object", "cli")
    if "levels" in entry:
        levels = [unpack_index(level, arrays, size) for level in entry["levels"]]
        return pd.MultiIndex.from_arrays(levels)
    name = unpack_label(entry["name"])
    if "range" in entry:
        return pd.RangeIndex(*entry["range"], name=name)
    if "values" in entry:
        return pd.Index(list(map(unpack_label, entry["values"])), name=name, tupleize_cols=False)
    values = unpack_sequence(entry, arrays)
    if "periods" in entry:
        return pd.PeriodIndex.from_ordinals(values, freq=entry["periods"], name=name)
    index = pd.Index(values, name=name)
    if zone := unpack_zone(entry.get("timezone")):
        index = index.tz_localize("UTC").tz_convert(zone)
    if entry.get("frequency"):
        try:
            return type(index)(index, freq=entry["frequency"])
        except ValueError:  # A calendar with holidays of its own: the times are what counts.
            pass
    return index
