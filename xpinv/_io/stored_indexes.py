"""Positions, time zones and pandas labels as plain arrays and JSON, and back.

Each `pack_` function returns an entry for a file's JSON header. Long runs of numbers go into the
file's `arrays` instead, under a key that the entry names. See docs/file-format.md.
"""

import contextlib
import datetime
import zoneinfo
from typing import Any, TypeAlias

import numpy as np

from .._arrays.types import Array, HostArray
from .._extras import require
from .._inputs.arrays import REAL_KINDS
from .._inputs.times import TIME_KINDS, as_times
from .files import expect

_Entry: TypeAlias = dict[str, Any]

# Integers and times are stored as the steps between them, which compress well and lose nothing.
_STEPPED_KINDS = "iu" + TIME_KINDS

_DATE_TYPES = {"date": datetime.date, "datetime": datetime.datetime}


def pack_sequence(values: Array, key: str, arrays: dict[str, HostArray]) -> _Entry:
    """Put NumPy's `values` (n,) into `arrays`, unless they are there, and describe them."""
    sequence = np.asarray(values)
    stored = sequence
    if sequence.dtype.kind in _STEPPED_KINDS:
        stored = np.diff(sequence.astype(np.int64), prepend=0)
    for earlier_key, earlier in arrays.items():
        if earlier.dtype == stored.dtype and earlier.tobytes() == stored.tobytes():
            key = earlier_key
    arrays[key] = stored
    return {"array": key, "dtype": sequence.dtype.name}


def unpack_sequence(entry: _Entry, arrays: dict[str, HostArray]) -> HostArray:
    """Undo `pack_sequence`."""
    key = entry["array"]
    stored = arrays[key]
    dtype = np.dtype(entry["dtype"])
    is_stepped = dtype.kind in _STEPPED_KINDS
    stored_dtype = np.int64 if is_stepped else dtype
    is_known_kind = dtype.kind in REAL_KINDS + TIME_KINDS
    if stored.ndim != 1 or not is_known_kind or stored.dtype != stored_dtype:
        raise ValueError(f"{key} is not a sequence of {dtype}")
    return stored.cumsum().astype(dtype) if is_stepped else stored


def pack_zone(zone: Any) -> str | float | None:
    """Return a time zone's IANA name, or its fixed offset in seconds."""
    if zone is None:
        return None
    if name := _iana_name(zone):
        return name
    offset = zone.utcoffset(None)
    if offset is None:
        raise ValueError(f"The time zone {zone!r} has no name to save. Use a zoneinfo.ZoneInfo.")
    return float(offset.total_seconds())


def _iana_name(zone: Any) -> str:
    """Return a name like "Europe/Berlin", or "". Each library keeps it somewhere else."""
    from_zoneinfo = getattr(zone, "key", None)
    from_pytz = getattr(zone, "zone", None)
    _, _, from_dateutil = str(getattr(zone, "_filename", "")).partition("zoneinfo/")
    return str(from_zoneinfo or from_pytz or from_dateutil)


def unpack_zone(entry: str | float | None) -> datetime.tzinfo | None:
    """Undo `pack_zone`."""
    if entry is None:
        return None
    if isinstance(entry, str):
        return zoneinfo.ZoneInfo(entry)
    return datetime.timezone(datetime.timedelta(seconds=entry))


def pack_label(label: Any) -> Any:
    """Return one label as JSON. What is no number, text, date or tuple of them becomes text."""
    if isinstance(label, tuple):
        return [pack_label(part) for part in label]
    if isinstance(label, datetime.datetime):  # It is a date too, so it has to come first.
        return {"datetime": label.isoformat()}
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    return str(label)


def unpack_label(entry: Any) -> Any:
    """Undo `pack_label`."""
    if isinstance(entry, list):
        return tuple(unpack_label(part) for part in entry)
    if isinstance(entry, dict):
        (kind,) = entry.keys()
        return _DATE_TYPES[kind].fromisoformat(entry[kind])
    return entry


def pack_index(index: Any, key: str, arrays: dict[str, HostArray]) -> _Entry:
    """Describe a pandas index, and put its numbers into `arrays`."""
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        levels = [
            pack_index(index.get_level_values(level), f"{key}_{level}", arrays)
            for level in range(index.nlevels)
        ]
        return {"levels": levels}

    entry = {"name": pack_label(index.name)}
    if isinstance(index, pd.RangeIndex):
        entry["range"] = [index.start, index.stop, index.step]
    elif isinstance(index, pd.PeriodIndex):
        entry |= pack_sequence(index.asi8, key, arrays)  # The periods' ordinal numbers.
        entry["periods"] = index.freqstr
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        times, timezone = as_times(index)
        assert times is not None
        entry["timezone"] = pack_zone(timezone)
        entry["frequency"] = index.freqstr
        entry |= pack_sequence(times, key, arrays)
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind in REAL_KINDS:
        entry |= pack_sequence(index.to_numpy(), key, arrays)
    else:
        entry["values"] = [pack_label(label) for label in index]
    return entry


def unpack_index(entry: _Entry, arrays: dict[str, HostArray], size: int) -> Any:
    """Undo `pack_index` for an axis of `size` entries."""
    pd = require("pandas", "A fit of a pandas object", "cli")
    if "levels" in entry:
        # Each level's size is checked first, as a range of any length takes only three numbers.
        levels = [unpack_index(level, arrays, size) for level in entry["levels"]]
        index = pd.MultiIndex.from_arrays(levels)
    else:
        index = _unpack_level(pd, entry, arrays)
    expect(len(index) == size, "the number of its labels")
    return index


def _unpack_level(pd: Any, entry: _Entry, arrays: dict[str, HostArray]) -> Any:
    """Return an index that has a single level."""
    name = unpack_label(entry["name"])
    if "range" in entry:
        return pd.RangeIndex(*entry["range"], name=name)
    if "values" in entry:
        labels = [unpack_label(label) for label in entry["values"]]
        return pd.Index(labels, name=name, tupleize_cols=False)

    values = unpack_sequence(entry, arrays)
    if "periods" in entry:
        return pd.PeriodIndex.from_ordinals(values, freq=entry["periods"], name=name)
    index = pd.Index(values, name=name)
    if zone := unpack_zone(entry.get("timezone")):
        index = index.tz_localize("UTC").tz_convert(zone)
    if frequency := entry.get("frequency"):
        # The name of a frequency leaves out a calendar's own holidays, so pandas may find that
        # the times do not follow it. Then the times are what counts.
        with contextlib.suppress(ValueError):
            index = type(index)(index, freq=frequency)
    return index
