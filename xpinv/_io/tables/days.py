"""Finding the one spelling that all calendar days of a column have.

A reading is what the days mean in one spelling. Those that leave a day unread are dropped, and the
rest have to agree.
"""

import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from .cells import MONTH
from .times import Cite, refuse_date

_Readings: TypeAlias = dict[str, pd.DatetimeIndex]  # by their spellings

# Formats for `strptime`, with one space for whatever stands between the parts.
_SPELLINGS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y %m", "%m %Y"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%b %Y", "%Y %b", "%b %y"),
    "%Y%m%d",
)
_SHORT_YEAR_FIRST = "%y %m %d"

# How the spellings begin that --day-first, --month-first or neither rule out.
_RULED_OUT = {True: ("%m %d", "%y"), False: ("%d %m", "%y"), None: ()}

_PROBED_DAYS = 3  # A spelling is tried on all days only if it fits one of the first few.

# `strptime` takes two digits for 1969 to 2068, which tears apart a record from the sixties. A span
# of nearly a century shows that, and the years from 2050 on then go back by one.
_TORN_SPAN_YEARS = 90
_FIRST_TORN_YEAR = 2050

_WEEKDAY_OR_ORDINAL = re.compile(
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b"
)
_MONTH_NAME = re.compile(rf"({MONTH})[a-z]*")


def iso_days(days: list[str], day_first: bool | None, cite: Cite, notes: list[str]) -> HostArray:
    """Respell calendar days like "2024-01-31"."""
    readings = _complete_readings(days, day_first, cite)
    readings = _without_unlikely(readings, has_dots="." in days[0])
    spelling = _agreed_spelling(readings, cite)
    if spelling.startswith("%d %m"):
        notes.append("dates have the day first")
    elif spelling.startswith("%m %d"):
        notes.append("dates have the month first")
    return np.datetime_as_string(readings[spelling].to_numpy(), "D").astype(object)


def _complete_readings(days: list[str], day_first: bool | None, cite: Cite) -> _Readings:
    """Return the readings that fit every day, or refuse the day at which the best one fails."""
    plain = np.array([_plain(day) for day in days], object)
    readings = {}
    for spelling in _SPELLINGS:
        if spelling.startswith(_RULED_OUT[day_first]):
            continue
        probe = _read(plain[:_PROBED_DAYS], spelling)
        if probe.notna().any():
            readings[spelling] = probe if len(plain) <= _PROBED_DAYS else _read(plain, spelling)
    if not readings:
        refuse_date(cite(0))

    complete = {spelling: read for spelling, read in readings.items() if not read.hasnans}
    if not complete:
        best = min(readings.values(), key=lambda read: read.isna().sum())
        refuse_date(cite(int(np.argmax(best.isna()))))
    return complete


def _without_unlikely(readings: _Readings, has_dots: bool) -> _Readings:
    """Drop the readings that fit, but that hardly anyone would have meant."""
    readings = dict(readings)

    # Days change faster than years, so 24/01/15 has the year first only if that spans least time.
    if _SHORT_YEAR_FIRST in readings and len(readings) > 1:
        spans = {spelling: read.max() - read.min() for spelling, read in readings.items()}
        own_span = spans.pop(_SHORT_YEAR_FIRST)
        if own_span >= min(spans.values()):
            del readings[_SHORT_YEAR_FIRST]

    # Where dates are written with dots, the day comes before the month.
    if has_dots and any(spelling.startswith("%d") for spelling in readings):
        return {
            spelling: read for spelling, read in readings.items() if not spelling.startswith("%m")
        }
    return readings


def _agreed_spelling(readings: _Readings, cite: Cite) -> str:
    """Return the first spelling, or refuse a day that another one reads differently."""
    spelling, *rivals = readings
    read = readings[spelling]
    for rival in rivals:
        other = readings[rival]
        differing = np.flatnonzero(read != other)
        if differing.size:
            day = differing[0]
            way_out = "--date-format" if rival.startswith("%y") else "--day-first or --month-first"
            raise ValueError(
                f"{cite(day)} may be {read[day]:%d %B %Y} or {other[day]:%d %B %Y}. Pass {way_out}."
            )
    return spelling


def _plain(day: str) -> str:
    """Reduce a day like "Wed, January 31st, 2024" to "jan 31 2024"."""
    day = _WEEKDAY_OR_ORDINAL.sub("", day.lower())
    day = _MONTH_NAME.sub(r"\1", day)
    if not any(map(str.isdecimal, day)):
        return "?"  # pandas would read the words "now" and "today".
    return " ".join(re.findall(r"\d+|[^\W\d]+", day))


def _read(days: HostArray, spelling: str) -> pd.DatetimeIndex:
    """Return what `days` mean in one spelling, with NaT for those that do not fit it."""
    read = pd.to_datetime(days, format=spelling, errors="coerce")
    if "%y" in spelling and read.year.max() - read.year.min() > _TORN_SPAN_YEARS:
        return read.where(read.year < _FIRST_TORN_YEAR, read - pd.DateOffset(years=100))
    return read
