"""Checking `x` and `period`, and telling whether the samples are evenly spaced."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.gradients import is_differentiated, is_learned, without_gradient
from .._arrays.namespaces import is_numpy, namespace
from .._arrays.transfers import download, first_true
from .._arrays.types import Array
from .arrays import NamedArray, is_lazy, real_array
from .positions import Positions
from .spacing import allowed_jitter, crowding, jitter_of, offsets, unevenness
from .times import SECOND, TIME_KINDS, as_times, seconds_since

_LARGEST_EXACT_INTEGER = 2**53  # in float64


def read_positions(
    x: Any, period: Any, n: int, periodic: bool, near: NamedArray, even: bool | None = None
) -> Positions | None:
    """Check `x` and `period` for n samples. Return None if neither was given.

    `near` is the argument that holds the samples. `even` overrides the judgement of whether the
    spacing is even, so that a stored fit keeps the one that it was made with.
    """
    require_periodic(period, periodic)
    if x is None and period is None:
        return None

    # Read and sort. The copy keeps a result from changing with the user's array.
    x, timezone = read_x(x, n, near)
    xp = namespace(x)
    given = xp.asarray(without_gradient(x), copy=True)
    order, rank = _order_and_rank(given)
    ascending = x if order is None else xp.take(x, order)

    # Shift and scale to the model, which runs from 0 to n - 1.
    origin = _origin(ascending)
    distances = _distances_from(origin, ascending)
    span = _span(distances)
    period = read_period(period, span, in_seconds=_are_times(x))
    unit = _mean_step(span, period, n)
    in_model = distances / unit
    period_in_model = None if period is None else period / unit

    # Judge the spacing. No result depends on an even x, so one with a gradient counts as uneven.
    jitter = float(jitter_of(in_model))
    if n > 1 and is_learned(x):
        even = False
    if even is None:
        allowed = float(allowed_jitter(ascending, in_model, unit))
        even = _is_even(jitter, period_in_model, n, allowed)

    positions = Positions(
        given=given,
        origin=origin,
        unit=unit,
        period=period,
        timezone=timezone,
        learned=x if is_learned(x) else None,
        order=order,
        rank=rank,
    )
    if even:
        positions = replace(positions, jitter=jitter)
    else:
        boundaries = _boundaries(without_gradient(in_model), periodic, period_in_model)
        positions = replace(
            positions,
            uneven=in_model,
            boundaries=boundaries,
            crowding=crowding(in_model),
            unevenness=unevenness(in_model),
        )
    return _beside_samples(positions, near)


def read_repeating_positions(x: Any, n: int, near: NamedArray) -> Positions | None:
    """Check an `x` that may repeat, for `segment`. Return None if there is none.

    Its model is x itself, so that a break on a sample is that very number. Only times, and integers
    that a float would round, are counted from the first.
    """
    if x is None:
        return None
    x, timezone = read_x(x, n, near)
    xp = namespace(x)
    given = xp.asarray(without_gradient(x), copy=True)
    order, rank = _order_and_rank(given, may_repeat=True)
    ascending = given if order is None else xp.take(given, order)

    origin = _origin(ascending)
    span = _span(_distances_from(origin, ascending))
    is_large_integer = isinstance(origin, int) and abs(origin) + span > _LARGEST_EXACT_INTEGER
    if not (_are_times(x) or is_large_integer):
        origin = 0
    in_model = _distances_from(origin, ascending)
    positions = Positions(
        given=given,
        origin=origin,
        unit=1.0,
        period=None,
        timezone=timezone,
        order=order,
        rank=rank,
        uneven=in_model,
    )
    return _beside_samples(positions, near)


def _beside_samples(positions: Positions, near: NamedArray) -> Positions:
    """Move an x from the host to the samples. This comes last, so that reading it has float64."""
    _, samples = near
    if is_numpy(positions.given) and not is_numpy(samples):
        return positions.to_device_of(samples)
    return positions


def require_periodic(period: Any, periodic: bool) -> None:
    """Refuse a period for ends that have none."""
    if period is not None and not periodic:
        raise ValueError("period applies to periodic ends only. Pass boundary='periodic' with it.")


def read_x(x: Any, n: int, near: NamedArray) -> tuple[Array, Any]:
    """Return `x` as an array (n,) of numbers or times, and its time zone."""
    if x is None:  # A period alone is counted in samples.
        x = np.arange(n)
    times, timezone = as_times(x)
    array = _read_numbers(x, near) if times is None else times
    if tuple(array.shape) != (n,):
        owner, _ = near
        raise ValueError(
            f"x has shape {tuple(array.shape)}, but {owner} has {n} samples along its axis. "
            f"Pass one position per sample, shape ({n},), or set axis."
        )
    return array, timezone


def _read_numbers(x: Any, near: NamedArray) -> Array:
    """Return `x` as an array. It stays on the host, or else must be on the device of `near`."""
    numbers = real_array("x", x)
    if is_lazy(numbers):
        raise TypeError("x is lazy, but it decides the model. Pass its values.")
    return numbers if is_numpy(numbers) else real_array("x", numbers, near)


def _are_times(x: Array) -> bool:
    return is_numpy(x) and x.dtype.kind in TIME_KINDS


def _order_and_rank(x: Array, *, may_repeat: bool = False) -> tuple[Array | None, Array | None]:
    """Return `Positions.order` and `rank`. Refuse an x that is not finite, or that repeats."""
    xp = namespace(x)
    missing = ~xp.isfinite(x)
    if xp.any(missing):
        (index,) = first_true(missing)
        raise ValueError(f"x is not finite at index {index}. Drop that sample.")
    if xp.all(x[1:] >= x[:-1] if may_repeat else x[1:] > x[:-1]):
        return None, None

    order = xp.argsort(x, stable=True)
    ascending = xp.take(x, order)
    repeated = ascending[1:] == ascending[:-1]
    if not may_repeat and xp.any(repeated):
        (at,) = first_true(repeated)
        raise ValueError(
            f"x repeats the position {download(ascending[at])}, at indices {int(order[at])} and "
            f"{int(order[at + 1])}. Average those samples, or drop one."
        )
    return order, xp.argsort(order)


def _origin(ascending: Array) -> Any:
    """Return the first position, with all its digits, as a Python number or a NumPy time."""
    first = without_gradient(ascending)[0]
    if _are_times(ascending):
        return first
    if not namespace(ascending).isdtype(ascending.dtype, "real floating"):
        return int(first)
    if is_numpy(first):
        return first.item()  # Unlike `float`, this leaves a long double as it is.
    return float(first)


def _distances_from(origin: Any, x: Array) -> Array:
    """Return x - origin as floats; in seconds for times."""
    return seconds_since(origin, x) if _are_times(x) else offsets(x, origin)


def _span(distances: Array) -> float:
    """Return the distance from the first position to the last."""
    span = float(without_gradient(distances)[-1])
    if not math.isfinite(span):
        raise ValueError("x spans more than a float can hold. Scale it down.")
    return span


def read_period(period: Any, span: float, *, in_seconds: bool) -> float | None:
    """Return `period` in the units of `span`."""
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


def _mean_step(span: float, period: float | None, n: int) -> float:
    """Return `Positions.unit`. The only step of a single sample is the one to its own repeat."""
    if n > 1:
        return span / (n - 1)
    return 1.0 if period is None else period


def _is_even(jitter: float, period: float | None, n: int, allowed: float) -> bool:
    """Whether all steps of the model are 1, the step from the last sample to the first included.

    A step has two ends, so it may be off by twice as much as a position.
    """
    closes_evenly = period is None or abs(period - n) <= 2 * allowed
    return jitter <= allowed and closes_evenly


def _boundaries(in_model: Array, periodic: bool, period: float | None) -> tuple[float, float]:
    """Return the interval that an uneven model mirrors or repeats.

    A mirror stands half a step past its end. A period is centred on the samples.
    """
    last = in_model.shape[0] - 1
    if not periodic:
        first_step = float(in_model[1])
        last_step = float(in_model[-1] - in_model[-2])
        return -first_step / 2, last + last_step / 2
    if period is None:
        raise ValueError(
            "x is unevenly spaced or has a gradient, so periodic ends do not tell how far the "
            "first sample lies from the last. Pass period."
        )
    return (last - period) / 2, (last + period) / 2
