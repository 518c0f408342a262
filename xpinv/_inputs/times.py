"""Dates, times and durations as positions. They are kept as NumPy's, in UTC."""

import datetime
from typing import Any

import numpy as np

from .._arrays.namespaces import is_array, is_numpy
from .._arrays.types import Array

SECOND = np.timedelta64(1, "s")


def as_times(value: Any) -> tuple[Array | None, Any]:
    """Return `value` as NumPy times in UTC and its time zone, or None if it holds no times."""
    timezone = getattr(getattr(value, "dtype", None), "tz", None)
    if timezone is not None:  # A pandas column or index.
        return np.asarray(value, dtype=f"datetime64[{value.dtype.unit}]"), timezone
    if is_array(value) and not is_numpy(value):
        return None, None
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):
        return None, None
    first = array.flat[0] if array.dtype == object and array.size else None
    if isinstance(first, datetime.date | datetime.timedelta) or hasattr(first, "start_time"):
        timezone = _common_zone(array)
        array = np.reshape([_as_time(item) for item in array.flat], array.shape)
    if array.dtype.kind not in "mM":
        return None, None
    if isinstance(value, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(value), np.array("NaT", array.dtype), array)
    if array.dtype.kind == "M" and np.datetime_data(array.dtype)[0] in "YM":
        array = array.astype("datetime64[D]")  # Months and years differ in length.
    return array, timezone


def _common_zone(times: Array) -> Any:
    """Return the first time zone among Python's or pandas' times, if they all have one."""
    # NaT is the one time that differs from itself, and it has no zone.
    zones = [getattr(time, "tzinfo", None) for time in times.flat if time == time]
    if None in zones and any(zones):
        raise TypeError(
            "Some of the times have a time zone and others have none, so they cannot be put in "
            "order. Give them all one."
        )
    return zones[0] if zones else None


def _as_time(item: Any) -> Any:
    item = getattr(item, "start_time", item)  # A pandas period stands for its start.
    if hasattr(item, "to_numpy"):  # pandas keeps nanoseconds.
        return item.to_numpy()
    if getattr(item, "tzinfo", None) is not None:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.timedelta64(item) if isinstance(item, datetime.timedelta) else np.datetime64(item)


def is_numpy_time(value: Any) -> bool:
    """Whether `value` is NumPy's time, or a list of such. They cannot have a zone, and mean UTC."""
    if isinstance(value, list | tuple):
        return all(map(is_numpy_time, value))
    return is_numpy(value) and value.dtype != object


def seconds_since(origin: Any, times: Array) -> Array:
    """Return `times - origin` in seconds.

    64 bits of nanoseconds span 292 years, and NumPy's own difference wraps around beyond that.
    So whole seconds and their fractions are subtracted apart.
    """
    whole, fraction = _split(times)
    first_whole, first_fraction = _split(np.asarray(origin))
    whole, fraction = whole - first_whole, fraction - first_fraction
    # Without this borrowing, a few nanoseconds across a full second would be 1 - 0.999...
    borrowed = (fraction < 0 * SECOND) * SECOND
    return np.asarray((whole - borrowed) / SECOND + (fraction + borrowed) / SECOND)


def _split(times: Array) -> tuple[Array, Array]:
    whole = times.astype(f"{times.dtype.kind}8[s]")
    return whole, times - whole
