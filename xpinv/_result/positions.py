"""The user's sample positions, and their translation to and from the model's."""

import datetime
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays.inputs import first_true, real_array, upload
from .._arrays.namespaces import is_array, is_traced, namespace, to_numpy, widen, without_gradient
from .._arrays.ops import arange, clamp, indices, lookup
from .._arrays.types import Array

_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True, eq=False)
class Positions:
    """The model puts the first sample at 0 and spaces the samples 1 apart on average."""

    given: Array  # (n,) x as it was passed; times stay on the host
    origin: Any  # the smallest of them, as a Python number or a NumPy time
    unit: float  # one step of the model in units of x, or in seconds
    period: float | None  # as it was passed, in those units
    order: Array | None  # (n,) the indices that sort x; None if it ascends
    rank: Array | None  # (n,) the inverse of `order`
    uneven: Array | None  # (n,) the sorted positions in the model; None if evenly spaced
    walls: tuple[float, float] | None  # see `Space`
    crowding: float  # likewise
    timezone: Any = None  # of times, which are kept in UTC

    @property
    def are_times(self) -> bool:
        """Whether x holds datetimes or timedeltas."""
        return isinstance(self.origin, np.datetime64 | np.timedelta64)

    def on_host(self) -> "Positions":
        """Return the positions as NumPy arrays."""
        arrays = {name: getattr(self, name) for name in ("given", "order", "rank", "uneven")}
        copies: dict[str, Any] = {k: to_numpy(v) for k, v in arrays.items() if v is not None}
        return replace(self, **copies)

    def at(self, index: Array) -> Array:
        """Return x at the user's sample indices."""
        return self.given[to_numpy(index)] if self.are_times else lookup(self.given, index)

    def to_model(self, positions: Any, near: tuple[str, Array]) -> Array:
        """Return the user's `positions` in the model's units."""
        times, timezone = as_times(positions)
        if self.are_times != (times is not None and times.dtype.kind == self.origin.dtype.kind):
            wanted = self.given.dtype if self.are_times else "numbers"
            raise TypeError(f"positions must be of the same kind as the x of this fit: {wanted}.")
        if times is None:
            return _offsets(real_array("positions", positions, near), self.origin) / self.unit
        if timezone is not None and self.timezone is None:
            raise TypeError("positions has a time zone, but the x of this fit has none. Drop it.")
        return upload(np.asarray((times - self.origin) / _SECOND / self.unit), near[1])


def as_times(value: Any) -> tuple[Array | None, Any]:
    """Return `value` as NumPy times in UTC and its time zone, or None if it holds no times."""
    timezone = getattr(getattr(value, "dtype", None), "tz", None)
    if timezone is not None:  # A pandas column or index.
        return np.asarray(value, dtype=f"datetime64[{value.dtype.unit}]"), timezone
    if is_array(value) and not isinstance(value, np.ndarray | np.generic):
        return None, None
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):
        return None, None
    first = array.flat[0] if array.dtype == object and array.size else None
    if isinstance(first, datetime.date | datetime.timedelta):
        timezone = getattr(first, "tzinfo", None)
        array = np.reshape([_as_time(item) for item in array.flat], array.shape)
    if array.dtype.kind not in "mM":
        return None, None
    if array.dtype.kind == "M" and np.datetime_data(array.dtype)[0] in "YM":
        array = array.astype("datetime64[D]")  # Months and years differ in length.
    return array, timezone


def _as_time(item: Any) -> Any:
    if hasattr(item, "to_numpy"):  # pandas keeps nanoseconds.
        return item.to_numpy()
    if getattr(item, "tzinfo", None) is not None:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.timedelta64(item) if isinstance(item, datetime.timedelta) else np.datetime64(item)


def _offsets(x: Array, origin: float) -> Array:
    """Return x - origin as floats, subtracting integers before they are rounded."""
    xp = namespace(x)
    if isinstance(origin, int) and xp.isdtype(x.dtype, "integral") and abs(origin) > 1 << 23:
        info = xp.iinfo(x.dtype)
        if info.min <= origin <= info.max:
            return xp.where(x >= origin, widen(x - origin), -widen(origin - x))
    return widen(x) - float(origin)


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
    if times is not None:
        given = numbers = times.copy()
    else:
        # Lists are examined on the host, where float64 is certain.
        x = range(n) if x is None else x
        if is_traced(x):
            raise TypeError("x is traced or lazy, but it decides the model. Pass its values.")
        numbers = real_array("x", x, near if is_array(x) else None)
        given = numbers if is_array(x) else upload(numbers, near[1])
        given = namespace(given).asarray(without_gradient(given), copy=True)
    if tuple(numbers.shape) != (n,):
        raise ValueError(
            f"x has shape {tuple(numbers.shape)}, but {near[0]} has {n} samples along its axis. "
            f"Pass one position per sample, shape ({n},), or set axis."
        )

    xp = namespace(numbers)
    if xp.any(missing := ~xp.isfinite(numbers)):
        raise ValueError(f"x is not finite at index {first_true(missing)[0]}. Drop that sample.")
    order = rank = None
    if not xp.all(numbers[1:] > numbers[:-1]):
        order = xp.argsort(numbers, stable=True)
        rank, numbers = xp.argsort(order), xp.take(numbers, order)
        if xp.any(same := numbers[1:] == numbers[:-1]):
            at = first_true(same)[0]
            raise ValueError(
                f"x repeats the position {to_numpy(numbers[at])}, at indices {int(order[at])} and "
                f"{int(order[at + 1])}. Average those samples, or drop one."
            )

    origin, rounding = numbers[0], 0.0
    if times is not None:
        offsets = (numbers - origin) / _SECOND
    elif xp.isdtype(numbers.dtype, "real floating"):
        origin = float(origin)
        offsets = _offsets(numbers, origin)
        rounding = (
            2 * float(xp.finfo(numbers.dtype).eps) * max(abs(origin), abs(float(numbers[-1])))
        )
    else:
        origin = int(origin)
        offsets = _offsets(numbers, origin)
    period = _read_period(period, float(offsets[-1]), times is not None)
    unit = float(offsets[-1]) / (n - 1) if n > 1 else period or 1.0
    model = offsets / unit
    turn = period and period / unit
    even = _is_even(model, min(1e-2, rounding / unit), turn) if even is None else even
    walls = None if even else _walls(model, periodic, turn)

    def moved(array: Array | None) -> Array | None:
        return upload(array, near[1]) if isinstance(array, np.ndarray) else array

    uneven = moved(model) if walls else None
    crowding = 1.0 if uneven is None or is_traced(uneven) else _crowding(uneven)
    return Positions(
        given, origin, unit, period, moved(order), moved(rank), uneven, walls, crowding, timezone
    )


def _read_period(period: Any, span: float, in_seconds: bool) -> float | None:
    if period is None:
        return None
    duration, _ = as_times(period)
    try:
        length = float(duration / _SECOND if in_seconds and duration is not None else period)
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


def _is_even(model: Array, rounding: float, period: float | None) -> bool:
    xp, n = namespace(model), model.shape[0]
    slack = max(rounding, 1e-9, 4 * n * float(xp.finfo(model.dtype).eps))
    closes = period is None or abs(period - n) <= 2 * slack
    return closes and float(xp.max(xp.abs(model - arange(0, n, model)))) <= slack


def _walls(model: Array, periodic: bool, period: float | None) -> tuple[float, float]:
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


def _crowding(model: Array) -> float:
    """Return `Space.crowding`, and refuse positions that rounding has merged."""
    xp, n = namespace(model), model.shape[0]
    steps, first = model[1:] - model[:-1], indices(n - 1, model)
    before, after = (lookup(model, clamp(first + by, 0, n - 1)) for by in (-31, 32))
    reach = xp.maximum(model[1:] - before, after - model[:-1])
    if not math.isfinite(crowding := float(xp.max(reach / steps))):
        raise ValueError(
            f"x has two positions, number {first_true(~(steps > 0))[0]} in ascending order and the "
            f"next, that {model.dtype} cannot tell apart over the span of x. Merge them, or use a "
            "device with float64."
        )
    return crowding
