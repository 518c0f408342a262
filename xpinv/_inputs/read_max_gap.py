"""Checking `max_gap`, and translating it to the model."""

import re
from typing import Any

from .._arrays.namespaces import is_array, namespace
from .._arrays.ops import epsilon
from .._arrays.types import Operand
from .model import Model
from .options import positive
from .positions import Positions
from .read_grid import refuse_on_a_grid
from .spacing import ROUNDING_SHARE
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


def read_max_gap(max_gap: Any, model: Model) -> float | None:
    """Return `max_gap` in the units of x: in seconds for times, and in samples without any x."""
    if max_gap is None:
        return None
    if model.grid:
        refuse_on_a_grid(max_gap=max_gap)
    if not model.is_spline:
        raise ValueError(
            "max_gap means nothing to a matrix operator, whose samples have no positions. "
            "Leave it out, or pass operator='laplace' or 'biharmonic'."
        )

    seconds = _in_seconds(max_gap)
    has_times = model.positions is not None and model.positions.are_times
    if has_times and seconds is None:
        raise ValueError(f"max_gap={max_gap!r} has no unit, but x holds times. {_HOW_TO_SPELL}")
    if seconds is not None and not has_times:
        raise ValueError(
            f"max_gap={max_gap!r} is a duration, but the samples have no times. Pass times as x, "
            "or a number: of samples, or in the units of x."
        )
    return positive("max_gap", max_gap if seconds is None else seconds, or_zero=True)


def _in_seconds(max_gap: Any) -> float | None:
    """Return a timedelta or a text in seconds, and None for anything else."""
    if isinstance(max_gap, str):
        terms = re.findall(_NUMBER_AND_UNIT, max_gap)
        is_whole = re.fullmatch(f"(?:{_NUMBER_AND_UNIT})+", max_gap) is not None
        if not is_whole or any(unit not in _SECONDS_IN for _, unit in terms):
            raise ValueError(
                f"max_gap={max_gap!r} is no duration of a fixed length. {_HOW_TO_SPELL} "
                "Without times, pass a number."
            )
        return sum(float(number) * _SECONDS_IN[unit] for number, unit in terms)

    duration, _ = as_times(max_gap)
    if duration is None:
        return None
    try:
        return float(duration / SECOND)
    except TypeError:
        raise TypeError(
            f"max_gap={max_gap!r} is not one duration of a fixed length. {_HOW_TO_SPELL}"
        ) from None


def longest_gap(max_gap: float, model: Model) -> Operand:
    """Return the `max_gap` from `read_max_gap` in the model, with room for the rounding of x."""
    if model.positions is None:
        return max_gap
    return max_gap / model.unit + 2 * _rounding_of_x(model.positions, model.n)


def _rounding_of_x(positions: Positions, n: int) -> Operand:
    """Return how far x may be from what was meant, in steps. So 0.8 - 0.6 does not exceed 0.2."""
    x = positions.given
    if positions.are_times or not namespace(x).isdtype(x.dtype, "real floating"):
        return 0.0
    rounding: Any = epsilon(x) * (abs(positions.origin) / positions.unit + n)
    if is_array(rounding):  # x is traced.
        return namespace(rounding).minimum(rounding, ROUNDING_SHARE)
    return min(float(rounding), ROUNDING_SHARE)
