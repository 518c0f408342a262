"""Reading a column of dates, which may include times of day. One date and time is a moment."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from .cells import CLOCK, tidy
from .days import iso_days
from .hints import Hints
from .periods import could_be_period, first_days
from .times import Cite, iso_clocks, refuse_date

DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second")

# Each field stays below its end. pandas would carry an hour of 25 over into the next day.
_FIELD_ENDS = {"month": 13, "day": 32, "hour": 24, "minute": 60, "second": 60}

# The digits of integers from YYYYMM to YYYYMMDDhhmmss. Those of 6 and 10 digits are too often
# something else, such as Unix times, to be dates unless the name of their column says so.
_COMPACT_DIGITS = (8, 12, 14)
_COMPACT_DIGITS_IF_NAMED = (6, 8, 10, 12, 14)

# Round years within the range of pandas' nanosecond timestamps, 1677 to 2262.
_FIRST_COMPACT_YEAR = 1700
_LAST_COMPACT_YEAR = 2200

_ISO_START = re.compile(r"\d{4}-\d\d|\d{8}T")
_ISO_ZONE = re.compile(r"\d:?\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d(?::?\d\d)?)$")
_DAY_AND_CLOCK = re.compile(rf"(.*?)(?:[T ,_]*({CLOCK}.*))?", re.DOTALL)


class _Distinct(NamedTuple):
    """The days or the times of day in a column. They repeat, so each is respelled only once."""

    texts: list[str]
    of_row: HostArray  # (rows,) the index in `texts`

    def citing(self, cite_row: Cite) -> Cite:
        """Return what points to the first row with one of the `texts`."""
        return lambda index: cite_row(int(np.argmax(self.of_row == index)))


def read_dates(cells: HostArray, hints: Hints, cite: Cite, notes: list[str]) -> pd.DatetimeIndex:
    """Return the moments that `cells` spell. All have to fit one spelling."""
    if hints.date_format is not None:
        return _parse_all([tidy(cell) for cell in cells], hints.date_format, cite)

    if could_be_period(cells[0]) and (moments := _read_periods(cells, cite)) is not None:
        return moments

    # pandas would read the words "now" and "today". Both have an "o", which no ISO date has.
    if _ISO_START.match(cells[0]) and "o" not in "".join(cells):
        moments = _parse(cells, "ISO8601", cite)
        if not moments.hasnans:
            return moments

    days, clocks = _split_days_from_clocks(cells)
    spelled_days = iso_days(days.texts, hints.day_first, days.citing(cite), notes)
    spelled_clocks = iso_clocks(clocks.texts, clocks.citing(cite))
    return _parse_all(spelled_days[days.of_row] + spelled_clocks[clocks.of_row], "ISO8601", cite)


def compact_dates(numbers: HostArray, *, named_as_date: bool) -> pd.DatetimeIndex | None:
    """Return integers like 20240131 as moments, or None unless all of them are."""
    n_digits = len(str(numbers.min()))
    allowed = _COMPACT_DIGITS_IF_NAMED if named_as_date else _COMPACT_DIGITS
    if numbers.dtype.kind != "i" or n_digits not in allowed:
        return None
    digits_left = n_digits - len("YYYY")
    years = numbers // 10**digits_left
    if years.min() < _FIRST_COMPACT_YEAR or years.max() > _LAST_COMPACT_YEAR:
        return None

    # Two digits for each field, where `strptime` would also take one for a month.
    fields = {"year": years}
    for name in DATE_FIELDS[1 : 1 + digits_left // 2]:
        digits_left -= 2
        fields[name] = numbers // 10**digits_left % 100
    moments = from_fields(fields)
    return None if moments.hasnans else moments


def from_fields(fields: dict[str, HostArray]) -> pd.DatetimeIndex:
    """Return the moments with the given year, month and so on; NaT where there is none."""
    frame = pd.DataFrame({"day": 1, **fields})
    for name, end in _FIELD_ENDS.items():
        if name in frame:
            frame[name] = frame[name].where(frame[name].between(0, end, inclusive="left"))
    return pd.DatetimeIndex(pd.to_datetime(frame, errors="coerce"))


def _read_periods(cells: HostArray, cite: Cite) -> pd.DatetimeIndex | None:
    """Return the first days of periods like 2019Q3, or None if `cells` are none."""
    of_row, distinct = pd.factorize(cells)
    days = first_days(distinct.tolist())
    return None if days is None else _parse_all(np.array(days, object)[of_row], "ISO8601", cite)


def _split_days_from_clocks(cells: HostArray) -> tuple[_Distinct, _Distinct]:
    """Return the calendar days of `cells`, and their times of day, which may be empty."""
    days: dict[str, int] = {}
    clocks: dict[str, int] = {}
    day_of_row = []
    clock_of_row = []
    for cell in cells:
        match = _DAY_AND_CLOCK.fullmatch(tidy(cell))
        assert match is not None  # The day takes whatever is no clock.
        day, clock = match.groups("")
        day_of_row.append(days.setdefault(day, len(days)))
        clock_of_row.append(clocks.setdefault(clock, len(clocks)))
    return (
        _Distinct(list(days), np.array(day_of_row)),
        _Distinct(list(clocks), np.array(clock_of_row)),
    )


def _parse_all(cells: HostArray | list[str], spelling: str, cite: Cite) -> pd.DatetimeIndex:
    """Return the moments in one spelling, or refuse the first cell that does not fit it."""
    moments = _parse(cells, spelling, cite)
    if moments.hasnans:
        refuse_date(cite(int(np.argmax(moments.isna()))))
    return moments


def _parse(cells: HostArray | list[str], spelling: str, cite: Cite) -> pd.DatetimeIndex:
    """Return the moments in one spelling, with NaT for the cells that do not fit it."""
    try:
        # Where pandas 3 raises for mixed zones, pandas 2 only warns.
        with warnings.catch_warnings(action="error", category=FutureWarning):
            return pd.to_datetime(cells, format=spelling, errors="coerce", cache=False)
    except (ValueError, re.error, FutureWarning):
        pass  # Either the offsets differ, as they do when summer time begins, or the format is bad.
    if spelling == "ISO8601":
        _require_all_or_no_zones(cells, cite)
    try:
        return pd.to_datetime(cells, format=spelling, errors="coerce", utc=True, cache=False)
    except (ValueError, re.error) as error:
        raise ValueError(f"--date-format {spelling!r} is not valid ({error}).") from None


def _require_all_or_no_zones(cells: HostArray | list[str], cite: Cite) -> None:
    """Refuse a mix, in which pandas would take the times without a zone for UTC."""
    has_zone = np.array([bool(_ISO_ZONE.search(cell.strip())) for cell in cells])
    if has_zone.any() and not has_zone.all():
        odd = int(np.argmax(has_zone != has_zone[0]))
        raise ValueError(f"{cite(odd)} and the first row must both have a time zone, or neither.")
