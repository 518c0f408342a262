"""Dates, times and durations as positions. They are kept as NumPy's, in UTC."""

import datetime
import zoneinfo
from typing import Any, NamedTuple

import numpy as np

from .._arrays.namespaces import is_array, is_numpy
from .._arrays.types import Array, HostArray

SECOND = np.timedelta64(1, "s")

# NumPy's `dtype.kind` of timedelta64 and of datetime64.
TIME_KINDS = "mM"


class ZonedTimes(NamedTuple):
    """NumPy's times in UTC, and the time zone that they came in."""

    times: HostArray
    timezone: Any

    @classmethod
    def in_zone(cls, times: HostArray, name: str) -> "ZonedTimes":
        """Take a zone as Arrow names it: like "Europe/Berlin", or like "+02:00"."""
        if name.startswith(("+", "-")):
            return cls(times, datetime.datetime.strptime(name, "%z").tzinfo)
        return cls(times, zoneinfo.ZoneInfo(name))


def as_times(value: Any) -> tuple[HostArray | None, Any]:
    """Return `value` as NumPy times in UTC, and its time zone.

    Both are None if `value` holds no times.
    """
    if isinstance(value, ZonedTimes):
        return value
    dtype = getattr(value, "dtype", None)
    timezone = getattr(dtype, "tz", None)
    if timezone is not None:  # A pandas column or index.
        return np.asarray(value, dtype=f"datetime64[{value.dtype.unit}]"), timezone
    if zone := _zone_of_a_column(value):
        return ZonedTimes.in_zone(np.asarray(value), zone)
    if is_array(value) and not is_numpy(value):  # No other back end has times.
        return None, None
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):  # Reading it as numbers will say what is wrong.
        return None, None

    if _holds_time_objects(array):
        timezone = _common_zone(array)
        array = np.reshape([_as_time(item) for item in array.flat], array.shape)
    if array.dtype.kind not in TIME_KINDS:
        return None, None
    if isinstance(value, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(value), np.array("NaT", array.dtype), array)
    if _counts_months_or_years(array):  # They differ in length, so they cannot measure a distance.
        array = array.astype("datetime64[D]")
    return array, timezone


def _zone_of_a_column(value: Any) -> str | None:
    """Return the time zone of a column of polars or Arrow, which NumPy would drop."""
    in_polars = getattr(getattr(value, "dtype", None), "time_zone", None)
    return in_polars or getattr(getattr(value, "type", None), "tz", None)


def _holds_time_objects(array: HostArray) -> bool:
    """Whether `array` starts with a time of Python or pandas, or with a pandas period."""
    if array.dtype != object or array.size == 0:
        return False
    first = array.flat[0]
    return isinstance(first, datetime.date | datetime.timedelta) or hasattr(first, "start_time")


def _counts_months_or_years(times: HostArray) -> bool:
    unit, _ = np.datetime_data(times.dtype)
    return times.dtype.kind == "M" and unit in ("Y", "M")


def _common_zone(times: HostArray) -> Any:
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
    """Return one time of Python or pandas as NumPy's."""
    item = getattr(item, "start_time", item)  # A pandas period stands for its start.
    if hasattr(item, "to_numpy"):  # pandas' own conversion keeps the nanoseconds.
        return item.to_numpy()
    if isinstance(item, datetime.timedelta):
        return np.timedelta64(item)
    if getattr(item, "tzinfo", None) is not None:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(item)


def is_numpy_time(value: Any) -> bool:
    """Whether `value` is NumPy's time, or a list of such. They cannot have a zone, and mean UTC."""
    if isinstance(value, list | tuple):
        return all(is_numpy_time(item) for item in value)
    return is_numpy(value) and value.dtype != object


def seconds_since(origin: Any, times: Array) -> HostArray:
    """Return `times - origin` in seconds, for NumPy's times.

    64 bits of nanoseconds span 292 years, and NumPy's own difference wraps around beyond that.
    So whole seconds and their fractions are subtracted apart.
    """
    whole, fraction = _split_at_seconds(np.asarray(times))
    origin_whole, origin_fraction = _split_at_seconds(np.asarray(origin))
    whole = whole - origin_whole
    fraction = fraction - origin_fraction
    # A negative fraction borrows a second. Otherwise a few nanoseconds across a full second would
    # come out as 1 - 0.999..., which has lost most of its digits.
    borrowed = (fraction < 0 * SECOND) * SECOND
    return np.asarray((whole - borrowed) / SECOND + (fraction + borrowed) / SECOND)


def _split_at_seconds(times: HostArray) -> tuple[HostArray, HostArray]:
    """Return `times` rounded down to whole seconds, and the fractions that remain."""
    whole = times.astype("datetime64[s]" if times.dtype.kind == "M" else "timedelta64[s]")
    return whole, times - whole
