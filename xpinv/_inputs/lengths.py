"""Checking an argument that is a length along x: a number, a timedelta or a text like "1h"."""

import re
from typing import Any

from .model import Model
from .options import positive
from .times import SECOND, as_times

# Months and years differ in length, so they are left out. So is "m", which might mean a month.
_SECONDS_IN = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "D", "day", "days"), 24 * 3600.0),
    **dict.fromkeys(("w", "W", "week", "weeks"), 7 * 24 * 3600.0),
}
_NUMBER_AND_UNIT = r"\s*(\d+(?:\.\d*)?|\.\d+)\s*([A-Za-z]+)\s*"
_HOW_TO_SPELL = "Pass a timedelta, or a text like '90s', '15min', '1h30min' or '2d'."


def read_length(name: str, length: Any, model: Model) -> float:
    """Return `length` in the units of x: in seconds for times, and in samples without any x."""
    seconds = _in_seconds(name, length)
    has_times = model.positions is not None and model.positions.are_times
    if has_times and seconds is None:
        raise ValueError(f"{name}={length!r} has no unit, but x holds times. {_HOW_TO_SPELL}")
    if seconds is not None and not has_times:
        raise ValueError(
            f"{name}={length!r} is a duration, but the samples have no times. Pass times as x, "
            "or a number: of samples, or in the units of x."
        )
    return positive(name, length if seconds is None else seconds, or_zero=True)


def _in_seconds(name: str, length: Any) -> float | None:
    """Return a timedelta or a text in seconds, and None for anything else."""
    if isinstance(length, str):
        terms = re.findall(_NUMBER_AND_UNIT, length)
        is_whole = re.fullmatch(f"(?:{_NUMBER_AND_UNIT})+", length) is not None
        if not is_whole or any(unit not in _SECONDS_IN for _, unit in terms):
            raise ValueError(
                f"{name}={length!r} is no duration of a fixed length. {_HOW_TO_SPELL} "
                "Without times, pass a number."
            )
        return sum(float(number) * _SECONDS_IN[unit] for number, unit in terms)

    duration, _ = as_times(length)
    if duration is None:
        return None
    try:
        return float(duration / SECOND)
    except TypeError:
        raise TypeError(
            f"{name}={length!r} is not one duration of a fixed length. {_HOW_TO_SPELL}"
        ) from None
