"""Reading and spelling times of day and elapsed times."""

import re
from collections.abc import Callable
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from .cells import tidy

# Takes the index of a cell, and points to that cell for a message.
Cite: TypeAlias = Callable[[int], str]

_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))? ?"
    r"(?:(?P<half>[ap])\.?m\.?)? ?"
    r"(?P<zone>[a-z]{1,5})? ?(?P<offset>[-+][\d:]+)?",
    re.IGNORECASE,
)
_UTC_NAMES = ("Z", "UTC", "GMT")
_DAY = np.timedelta64(24, "h")


def refuse_date(citation: str) -> NoReturn:
    """Raise the error for a cell that is no date or time."""
    raise ValueError(
        f"{citation} is not a valid date like the others. Mend it, give its --date-format, "
        "or choose another column with --x."
    )


def iso_clocks(clocks: list[str], cite: Cite) -> HostArray:
    """Respell times of day like "T21:30:00", to follow an ISO date. An empty one is midnight."""
    spelled = []
    zones = set()
    for index, clock in enumerate(clocks):
        match = _match_clock(clock or "0:00")
        if match is None:
            refuse_date(cite(index))
        # A name like CET is dropped, as names are ambiguous. That is harmless while all are alike.
        if clock and not _offset(match):
            zones.add(match["zone"])
        if len(zones) > 1:
            raise ValueError(f"{cite(index)} names another time zone. Write offsets, like +02:00.")
        spelled.append(f"T{_iso_clock(match)}")
    return np.array(spelled, object)


def read_times(cells: HostArray, cite: Cite, notes: list[str]) -> pd.TimedeltaIndex:
    """Return times of day, or elapsed times, that come without a date."""
    spelled = []
    for row, cell in enumerate(map(tidy, cells)):
        if cell.endswith(("m", "M", ".")):  # 9:30 pm, or 9:30 p.m.
            match = _match_clock(cell)
            if match is None:
                refuse_date(cite(row))
            spelled.append(_iso_clock(match))
        else:
            spelled.append(_as_duration(cell))
    times = pd.to_timedelta(spelled, errors="coerce")
    if times.hasnans:
        refuse_date(cite(int(np.argmax(times.isna()))))
    return _count_past_midnight(times, notes) if times.max() < _DAY else times


def as_clock(time: pd.Timedelta) -> str:
    """Spell an elapsed time like "26:30:00.5", with hours that count on past a day."""
    seconds, nanoseconds = divmod(abs(time.value), 10**9)
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    sign = "-" if time.value < 0 else ""
    fraction = f".{nanoseconds:09}".rstrip("0") if nanoseconds else ""
    return f"{sign}{hours:02}:{minutes:02}:{seconds:02}{fraction}"


def _match_clock(clock: str) -> re.Match[str] | None:
    """Return the parts of a time of day, or None if they do not go together."""
    match = _CLOCK.fullmatch(clock)
    if match is None:
        return None
    if match["half"] and not 1 <= int(match["hour"]) <= 12:
        return None
    if match["fraction"] and not match["second"]:
        return None
    return match


def _iso_clock(match: re.Match[str]) -> str:
    """Spell a time of day with 24 hours, its seconds and any offset."""
    hour = int(match["hour"])
    if match["half"]:
        hour %= 12
        if match["half"].lower() == "p":
            hour += 12
    second = match["second"] or "00"
    fraction = f".{match['fraction']}" if match["fraction"] else ""
    return f"{hour:02}:{match['minute']}:{second}{fraction}{_offset(match)}"


def _offset(match: re.Match[str]) -> str:
    """Return a time's offset from UTC as ISO 8601 spells it, or "" if it is not known."""
    if match["offset"]:
        return match["offset"]
    return "Z" if (match["zone"] or "").upper() in _UTC_NAMES else ""


def _as_duration(cell: str) -> str:
    """Respell a time with hours, minutes, seconds and a decimal point, as pandas reads it."""
    if ":" not in cell:
        return "?"  # pandas would read a bare number as nanoseconds.
    if cell.count(":") == 1:
        is_minutes_and_seconds = re.search("[.,]", cell)  # Only seconds have a fraction.
        cell = f"0:{cell}" if is_minutes_and_seconds else f"{cell}:00"
    return re.sub(r",(?=\d)", ".", cell)


def _count_past_midnight(times: pd.TimedeltaIndex, notes: list[str]) -> pd.TimedeltaIndex:
    """Add a day at each midnight, if the times run one way but for jumps of over half a day."""
    steps = np.diff(times.to_numpy())
    for direction in (1, -1):
        is_midnight = direction * steps < -_DAY / 2
        is_onward = direction * steps >= 0 * _DAY
        runs_one_way = (is_midnight | is_onward).all()
        if runs_one_way and 0 < is_midnight.sum() < is_onward.sum():
            notes.append("the times pass midnight, and count on from there")
            days = direction * np.cumulative_sum(is_midnight, include_initial=True)
            return times + (days - days.min()) * _DAY
    return times
