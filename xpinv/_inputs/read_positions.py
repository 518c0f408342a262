"""Checking `x` and `period`, and telling whether the samples are evenly spaced."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.gradients import is_differentiated, without_gradient
from .._arrays.namespaces import is_numpy, is_traced, namespace
from .._arrays.ops import arange, epsilon
from .._arrays.transfers import download, first_true
from .._arrays.types import Array
from .arrays import real_array
from .positions import ROUNDING_SHARE, Positions, crowding, offsets
from .times import SECOND, as_times, seconds_since


def read_positions(
    x: Any, period: Any, n: int, periodic: bool, near: tuple[str, Array], even: bool | None = None
) -> Positions | None:
    """Check `x` and `period` for n samples. Return None if neither was given.

    `even` overrides the judgement of whether the spacing is even.
    """
    if period is not None and not periodic:
        raise ValueError("period applies to periodic ends only. Pass boundary='periodic' with it.")
    if x is None and period is None:
        return None
    times, timezone = as_times(x)
    numbers = _read_numbers(np.arange(n) if x is None else x, near) if times is None else times
    if tuple(numbers.shape) != (n,):
        raise ValueError(
            f"x has shape {tuple(numbers.shape)}, but {near[0]} has {n} samples along its axis. "
            f"Pass one position per sample, shape ({n},), or set axis."
        )
    xp = namespace(numbers)
    given = xp.asarray(without_gradient(numbers), copy=True)
    order, rank = _sorting(given)
    ascending = numbers if order is None else xp.take(numbers, order)

    origin, distances = _from_the_first(ascending)
    span = float(without_gradient(distances)[-1])
    if not math.isfinite(span):
        raise ValueError("x spans more than a float can hold. Scale it down.")
    period = _read_period(period, span, times is not None)
    unit = span / (n - 1) if n > 1 else period or 1.0
    model = distances / unit
    fixed, turn = without_gradient(model), period and period / unit

    jitter = float(xp.max(xp.abs(fixed - arange(0, n, fixed))))
    if even is None:
        slack = _allowed_jitter(ascending, fixed, unit)
        even = jitter <= slack and (turn is None or abs(turn - n) <= 2 * slack)
    if even and is_differentiated(model):
        raise ValueError(
            "x requires a gradient, but it is evenly spaced, and then only labels the samples. "
            "Pass x.detach(), or space it unevenly."
        )
    positions = Positions(given, origin, unit, period, order, rank, None, None, 1, jitter, timezone)
    if not even:
        boundaries = _boundaries(fixed, periodic, turn)
        positions = replace(
            positions, uneven=model, boundaries=boundaries, crowding=crowding(model), jitter=0
        )
    return positions.moved(near[1]) if is_numpy(given) and not is_numpy(near[1]) else positions


def _read_numbers(x: Any, near: tuple[str, Array]) -> Array:
    """Return `x` as an array. From the host it stays there, where float64 is certain."""
    if is_traced(x):
        raise TypeError("x is traced or lazy, but it decides the model. Pass its values.")
    numbers = real_array("x", x)
    return numbers if is_numpy(numbers) else real_array("x", numbers, near)


def _sorting(x: Array) -> tuple[Array | None, Array | None]:
    """Return `Positions.order` and `rank`, once x is known to be finite and without repeats."""
    xp = namespace(x)
    if xp.any(missing := ~xp.isfinite(x)):
        raise ValueError(f"x is not finite at index {first_true(missing)[0]}. Drop that sample.")
    if xp.all(x[1:] > x[:-1]):
        return None, None
    order = xp.argsort(x, stable=True)
    ascending = xp.take(x, order)
    if xp.any(same := ascending[1:] == ascending[:-1]):
        at = first_true(same)[0]
        raise ValueError(
            f"x repeats the position {download(ascending[at])}, at indices {int(order[at])} and "
            f"{int(order[at + 1])}. Average those samples, or drop one."
        )
    return order, xp.argsort(order)


def _from_the_first(ascending: Array) -> tuple[Any, Array]:
    """Return the first position, and each one's distance from it, in seconds for times."""
    first = without_gradient(ascending)[0]
    if is_numpy(ascending) and ascending.dtype.kind in "mM":
        return first, seconds_since(first, ascending)
    origin: float
    if not namespace(ascending).isdtype(ascending.dtype, "real floating"):
        origin = int(first)
    else:  # NumPy's `item` keeps the digits of a long double.
        origin = first.item() if is_numpy(first) else float(first)
    return origin, offsets(ascending, origin)


def _allowed_jitter(ascending: Array, model: Array, unit: float) -> float:
    """Return how far off an even grid rounding alone can put a position, in the model."""
    xp, rounding = namespace(ascending), 0.0
    if xp.isdtype(ascending.dtype, "real floating"):
        ends = without_gradient(ascending)
        size = max(abs(float(ends[0])), abs(float(ends[-1])))
        rounding = min(ROUNDING_SHARE, 2 * epsilon(ascending) * size / unit)
    return max(rounding, 1e-9, 4 * model.shape[0] * epsilon(model))


def _read_period(period: Any, span: float, in_seconds: bool) -> float | None:
    if period is None:
        return None
    if is_differentiated(period):
        raise TypeError("period is traced or requires a gradient, but is a constant. Pass a float.")
    duration, _ = as_times(period)
    try:
        length = float(duration / SECOND if in_seconds and duration is not None else period)
    except (TypeError, ValueError):
        raise TypeError(
            f"period={period!r} is not a length. Pass a number, or a timedelta if x holds times."
        ) from None
    if not span < length < math.inf:
        raise ValueError(
            f"period={period!r} must exceed the span of x, {span:g}. "
            "If the last sample repeats the first, drop it."
        )
    return length


def _boundaries(model: Array, periodic: bool, period: float | None) -> tuple[float, float]:
    """Return the interval that an uneven model mirrors or repeats."""
    n = model.shape[0]
    if not periodic:
        return -float(model[1]) / 2, n - 1 + float(model[-1] - model[-2]) / 2
    if period is None:
        raise ValueError(
            "x is unevenly spaced, so periodic ends do not tell how far the first sample lies "
            "from the last. Pass period."
        )
    return (n - 1 - period) / 2, (n - 1 + period) / 2
