"""Reading dates and times. All cells of a column have to fit one spelling."""

import re
import warnings
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from .cells import CLOCK, MONTHS, tidy
from .hints import Hints

Cite: TypeAlias = Callable[[int], str]  # Points to the cell of a row.

_STAMP = re.compile(rf"(.*?)[T ,_]*({CLOCK}.*)?", re.DOTALL)
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(:\d\d)?(?:[.,](\d+))? ?(?:([ap])\.?m\.?)? ?([a-z]{1,5})? ?([-+][\d:]+)?",
    re.IGNORECASE,
)
_ZONED = re.compile(r"\d:?\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d(?::?\d\d)?)$")
_WORDS = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b")
_MONTH_NAME = re.compile(rf"({'|'.join(MONTHS)})[a-z]*")
_SPELLINGS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y %m", "%m %Y"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%b %Y", "%Y %b", "%b %y"),
    "%Y%m%d",
)
_COMPACT = (6, 8, 10, 12, 14)  # Digits of integers from YYYYMM to YYYYMMDDhhmmss.


def read_dates(cells: Any, hints: Hints, cite: Cite, notes: list[str]) -> pd.DatetimeIndex:
    """Return the moments that `cells` spell."""
    if hints.date_format is not None:
        return _checked([tidy(cell) for cell in cells], hints.date_format, cite)
    # pandas would read the words "now" and "today".
    if re.match(r"\d{4}-\d\d|\d{8}T", cells[0]) and "o" not in "".join(cells):
        moments = _parsed(cells, "ISO8601", cite)
        if not moments.hasnans:
            return moments
    (days, day_of), (clocks, clock_of) = _split(cells)
    iso = _days(days, hints, lambda day: cite(int(np.argmax(day_of == day))), notes)
    times = _clocks(clocks, lambda clock: cite(int(np.argmax(clock_of == clock))))
    return _checked(iso[day_of] + times[clock_of], "ISO8601", cite)


def _split(cells: Any) -> list[tuple[list[str], Any]]:
    """Return the distinct days and which one each cell has, and the same for times of day."""
    days, clocks, day_of, clock_of = dict[str, int](), dict[str, int](), [], []
    for match in map(_STAMP.fullmatch, map(tidy, cells)):
        assert match  # The day takes whatever is no clock.
        day, clock = match.groups("")
        day_of.append(days.setdefault(day, len(days)))
        clock_of.append(clocks.setdefault(clock, len(clocks)))
    return [(list(days), np.array(day_of)), (list(clocks), np.array(clock_of))]


def _refuse(cell: str) -> NoReturn:
    raise ValueError(
        f"{cell} is not a valid date like the others. Mend it, give its --date-format, "
        "or choose another column with --x."
    )


def _parsed(cells: Any, spelling: str, cite: Cite) -> pd.DatetimeIndex:
    try:
        # Where pandas 3 raises for mixed zones, pandas 2 only warns.
        with warnings.catch_warnings(action="error", category=FutureWarning):
            return pd.to_datetime(cells, format=spelling, errors="coerce", cache=False)
    except (ValueError, re.error, FutureWarning):
        pass  # The offsets differ, as they do when summer time begins.
    if spelling == "ISO8601":
        zoned = np.array([bool(_ZONED.search(cell.strip())) for cell in cells])
        if zoned.any() and not zoned.all():
            odd = int(np.argmax(zoned != zoned[0]))
            raise ValueError(
                f"{cite(odd)} and the first row must both have a time zone, or neither."
            )
    try:
        return pd.to_datetime(cells, format=spelling, errors="coerce", utc=True, cache=False)
    except (ValueError, re.error) as error:
        raise ValueError(f"--date-format {spelling!r} is not valid ({error}).") from None


def _checked(cells: Any, spelling: str, cite: Cite) -> pd.DatetimeIndex:
    moments = _parsed(cells, spelling, cite)
    if moments.hasnans:
        _refuse(cite(int(np.argmax(moments.isna()))))
    return moments


def _days(days: Any, hints: Hints, cite: Cite, notes: list[str]) -> Any:
    """Respell distinct calendar days as ISO 8601 does."""
    words = (_MONTH_NAME.sub(r"\1", _WORDS.sub("", day.lower())) for day in days)
    plain = np.array([" ".join(re.findall(r"\d+|[^\W\d]+", day)) for day in words], object)
    plain[~np.array([any(map(str.isdecimal, day)) for day in plain])] = "?"
    banned = {True: ("%m %d", "%y"), False: ("%d %m", "%y"), None: ()}[hints.day_first]
    readings = {}
    for spelling in _SPELLINGS:
        if not spelling.startswith(banned) and (found := _read(plain[:3], spelling)).notna().any():
            readings[spelling] = found if len(plain) <= 3 else _read(plain, spelling)
    if not readings:
        _refuse(cite(0))
    whole = {spelling: found for spelling, found in readings.items() if not found.hasnans}
    if not whole:
        nearest = min(readings.values(), key=lambda found: found.isna().sum())
        _refuse(cite(int(np.argmax(nearest.isna()))))
    if "%y %m %d" in whole and len(whole) > 1:  # It is a rival only if the days change fastest.
        spans = {spelling: found.max() - found.min() for spelling, found in whole.items()}
        if spans.pop("%y %m %d") >= min(spans.values()):
            del whole["%y %m %d"]
    if "." in days[0] and any(spelling.startswith("%d") for spelling in whole):
        whole = {spelling: found for spelling, found in whole.items() if spelling[:2] != "%m"}
    (spelling, found), *rivals = whole.items()
    for rival, other in rivals:
        if (differ := np.flatnonzero(found != other)).size:
            way_out = "--date-format" if rival[:2] == "%y" else "--day-first or --month-first"
            raise ValueError(
                f"{cite(differ[0])} may be {found[differ[0]]:%d %B %Y} or "
                f"{other[differ[0]]:%d %B %Y}. Pass {way_out}."
            )
    order = {"%d %m": "day first", "%m %d": "month first"}.get(spelling[:5])
    notes += [f"dates have the {order}"] if order else []
    return np.datetime_as_string(found.to_numpy(), "D").astype(object)


def _read(days: Any, spelling: str) -> pd.DatetimeIndex:
    found = pd.to_datetime(days, format=spelling, errors="coerce")
    if "%y" in spelling and found.year.max() - found.year.min() > 90:
        # Two digits mean 1969 to 2068, which would tear a record from the sixties apart.
        found = found.where(found.year < 2050, found - pd.DateOffset(years=100))
    return found


def _clocks(clocks: Any, cite: Cite) -> Any:
    """Respell distinct times of day, so that they can follow an ISO date."""
    spelled, zones = [], set()
    for index, clock in enumerate(clocks):
        if not (match := _CLOCK.fullmatch(clock or "0:00")):
            _refuse(cite(index))
        hour, minute, second, fraction, half, zone, offset = match.groups("")
        if (half and not 1 <= int(hour) <= 12) or (fraction and not second):
            _refuse(cite(index))
        if zone.upper() in ("Z", "UTC", "GMT"):
            zone, offset = "", offset or "Z"
        zones |= {zone} if clock and not offset else set()
        if len(zones) > 1:
            raise ValueError(f"{cite(index)} names another time zone. Write offsets, like +02:00.")
        hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
        spelled.append(f"T{hours:02}:{minute}{second or ':00'}{fraction and '.'}{fraction}{offset}")
    return np.array(spelled, object)


def read_times(cells: Any, cite: Cite, notes: list[str]) -> pd.TimedeltaIndex:
    """Return times of day, or elapsed times, that come without a date."""
    spelled = []
    for row, cell in enumerate(map(tidy, cells)):
        if cell[-1:].lower() in ("m", "."):
            cell = _clocks([cell], lambda _: cite(row))[0][1:]  # noqa: B023
        elif cell.count(":") == 1:  # Hours and minutes, or minutes and fractional seconds.
            cell = f"0:{cell}" if re.search("[.,]", cell) else f"{cell}:00"
        spelled.append(re.sub(r",(?=\d)", ".", cell) if ":" in cell else "?")
    times = pd.to_timedelta(spelled, errors="coerce")
    if times.hasnans:
        _refuse(cite(int(np.argmax(times.isna()))))
    day, steps = np.timedelta64(24, "h"), np.diff(times.to_numpy())
    for sign in (1, -1) if times.max() < day else ():
        midnight = sign * steps < -day / 2
        onward = sign * steps >= 0 * day
        if midnight.any() and (midnight | onward).all() and onward.sum() > midnight.sum():
            notes.append("the times pass midnight, and count on from there")
            passed = sign * np.r_[0, midnight.cumsum()]
            return times + (passed - passed.min()) * day
    return times


def compact_dates(numbers: Any, named: bool) -> pd.DatetimeIndex | None:
    """Return integers like 20240131 as dates, if all are. Some lengths need a `named` column."""
    digits = len(str(numbers.min()))
    if numbers.dtype.kind != "i" or digits not in (_COMPACT if named else (8, 12, 14)):
        return None
    years = numbers // 10 ** (digits - 4)
    if years.min() < 1700 or years.max() > 2200:
        return None
    # Field by field, as strptime would also take one digit for a month.
    names = ("month", "day", "hour", "minute", "second")[: digits // 2 - 2]
    fields = {name: numbers // 10 ** (digits - 6 - 2 * i) % 100 for i, name in enumerate(names)}
    moments = from_fields({"year": years, **fields})
    return None if moments.hasnans else moments


def from_fields(fields: dict[str, Any]) -> pd.DatetimeIndex:
    """Return the moments with the given year, month and so on; NaT where there is none."""
    frame = pd.DataFrame({"day": 1, **fields})
    for name, end in (("month", 13), ("day", 32), ("hour", 24), ("minute", 60), ("second", 60)):
        if name in frame:
            frame[name] = frame[name].where(frame[name].between(0, end, "left"))
    return pd.DatetimeIndex(pd.to_datetime(frame, errors="coerce"))
