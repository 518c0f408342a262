"""Numbers with more digits than the floats that we work in, such as 64-bit integers."""

import numpy as np

from .namespaces import is_numpy, namespace, widen
from .types import Array

_EXACT_INTEGERS = 2**53  # float64 holds every integer up to this one.
_LOW_BITS = 2**12 - 1  # Without these, 64 bits fit into float64, and 32 bits into float32.


def lost_digits(array: Array) -> Array | None:
    """Return `array - widen(array)` without rounding it away, or None if it must be 0."""
    xp = namespace(array)
    if is_numpy(array) and array.dtype.kind == "f" and array.dtype.itemsize > 8:
        return np.nan_to_num(widen(array - widen(array)), posinf=0, neginf=0)
    if not xp.isdtype(array.dtype, "integral") or xp.iinfo(array.dtype).bits < 32:
        return None
    if is_numpy(array) and not _is_huge(array):
        return None
    rounded = widen(array)
    if xp.iinfo(array.dtype).bits < xp.finfo(rounded.dtype).bits:
        return None
    low = array & _LOW_BITS
    high = array ^ low
    return (widen(high) - rounded) + widen(low)


def difference(first: Array, second: Array) -> Array:
    """Return `first - second` as floats. Integers neither wrap around nor lose digits first."""
    result = widen(first) - widen(second)
    if (lost := lost_digits(first)) is not None:
        result = result + lost
    if (lost := lost_digits(second)) is not None:
        result = result - lost
    return result


def as_floats(name: str, numbers: Array) -> Array:
    """Return a NumPy array of integers or objects as floats that keep all its integers whole.

    That is float64 where it suffices, and else the long double. None becomes NaN.
    """
    floats = numbers.astype(np.float64)
    if not _is_huge(floats):
        return floats
    huge = np.isfinite(floats) & (np.abs(floats) >= _EXACT_INTEGERS)
    wanted = [int(number) for number in numbers[huge]]
    if wanted == [int(number) for number in floats[huge]]:
        return floats
    floats = floats.astype(np.longdouble)
    floats[huge] = wanted
    for number, kept in zip(wanted, floats[huge], strict=True):
        if number != int(kept):
            raise ValueError(
                f"{name} holds the integer {number}, which has more digits than a float. "
                "Subtract an offset, or convert it with float() to accept the rounding."
            )
    return floats


def may_have_lost_digits(floats: Array) -> bool:
    """Whether a NumPy array of float64 could have been rounded from integers."""
    return floats.dtype == np.float64 and _is_huge(floats)


def _is_huge(array: Array) -> bool:
    """Whether a NumPy array reaches the integers that float64 begins to skip. NaN does not."""
    if array.size == 0:
        return False
    highest, lowest = np.fmax.reduce(array, axis=None), np.fmin.reduce(array, axis=None)
    return bool(highest >= _EXACT_INTEGERS or lowest <= -_EXACT_INTEGERS)
