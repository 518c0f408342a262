"""Numbers with more digits than the floats that we work in, such as 64-bit integers.

Such a number is handled in two parts: its nearest float, and the remainder that rounding lost.
Subtracting the parts separately keeps a small difference of large numbers exact.
"""

import numpy as np

from .namespaces import is_numpy, namespace, widen
from .types import Array, HostArray

# float64 has 53 significant bits, so it holds every integer up to this one.
_EXACT_INTEGERS = 2**53

# Without its lowest 12 bits, a 64-bit integer has 52 left and a 32-bit one has 20. These fit the
# 53 significant bits of float64 and the 24 of float32.
_LOW_BITS = 2**12 - 1


def lost_digits(array: Array) -> Array | None:
    """Return `array - widen(array)` without rounding it away, or None if it must be 0.

    An integer is split as high + low, where a float holds each part exactly. Then

        lost = (high - widen(array)) + low

    is exact too, as each step gives a small integer.
    """
    if is_numpy(array) and _is_long_double(array):
        lost = np.asarray(widen(array - widen(array)))
        return np.nan_to_num(lost, posinf=0, neginf=0)

    xp = namespace(array)
    if not xp.isdtype(array.dtype, "integral"):
        return None
    bits = xp.iinfo(array.dtype).bits
    if bits < 32:  # Even float32 holds these.
        return None
    if is_numpy(array) and not _is_huge(array):  # Elsewhere, looking would wait for the device.
        return None
    rounded = widen(array)
    if bits < xp.finfo(rounded.dtype).bits:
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


def as_floats(name: str, numbers: HostArray) -> HostArray:
    """Return an array of integers or objects as floats that keep all its integers whole.

    That is float64 where it suffices, and else the long double. None becomes NaN.
    """
    floats = numbers.astype(np.float64)
    if not _is_huge(floats):
        return floats

    # Python's integers have no limit, so comparing them shows any rounding.
    huge = np.isfinite(floats) & (np.abs(floats) >= _EXACT_INTEGERS)
    integers = [int(number) for number in numbers[huge]]
    if integers == [int(number) for number in floats[huge]]:
        return floats

    floats = floats.astype(np.longdouble)
    floats[huge] = integers
    for integer, kept in zip(integers, floats[huge], strict=True):
        if integer != int(kept):
            raise ValueError(
                f"{name} holds the integer {integer}, which has more digits than a float. "
                "Subtract an offset, or convert it with float() to accept the rounding."
            )
    return floats


def may_have_lost_digits(floats: HostArray) -> bool:
    """Whether an array of float64 could have been rounded from integers."""
    return floats.dtype == np.float64 and _is_huge(floats)


def _is_long_double(array: HostArray) -> bool:
    return array.dtype.kind == "f" and array.dtype.itemsize > 8


def _is_huge(array: HostArray) -> bool:
    """Whether `array` reaches the integers that float64 begins to skip. NaN does not."""
    if array.size == 0:
        return False
    highest = np.fmax.reduce(array, axis=None)
    lowest = np.fmin.reduce(array, axis=None)
    return bool(highest >= _EXACT_INTEGERS or lowest <= -_EXACT_INTEGERS)
