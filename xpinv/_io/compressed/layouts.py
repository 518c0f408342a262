"""The ways to write integers r as bytes, so that zstd finds what they have in common."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from ..._arrays.types import HostArray

# The first two write each r in `width` bytes, the lowest first.
PLANES = 0  # The lowest bytes of all r, then the next, and so on. Each gets a code of its own.
WORDS = 1  # One r after the other, in two's complement. This suits a signal that repeats itself.
# The other two write for each r how many binary digits it has, and then all digits but each
# leading 1. Those are noise to zstd, which thus has a small alphabet and needs a small table.
DIGITS = 2
UNSIGNED_DIGITS = 3  # It is for r ≥ 0. `PLANES` and `DIGITS` fold the sign into the last digit.
ALL = (PLANES, WORDS, DIGITS, UNSIGNED_DIGITS)

_MOST_WIDTH_FOR_DIGITS = 4  # Then an r lies within the eight bytes from its first on.
WORD = 8  # The bytes of an integer in memory, and so the largest width.

Take: TypeAlias = Callable[[int], memoryview]  # It returns so many of the next bytes.


def written(integers: HostArray, layout: int, least_width: int = 1) -> tuple[int, int, list[bytes]]:
    """Return the width of the `integers`, their layout, and the parts that hold them.

    Those that are too wide for a layout of digits are written in planes instead.
    """
    unsigned = (integers if layout == UNSIGNED_DIGITS else _fold(integers)).view(np.uint64)
    width = max(least_width, (int(unsigned.max()).bit_length() + 7) // 8)
    if layout in (DIGITS, UNSIGNED_DIGITS) and width > _MOST_WIDTH_FOR_DIGITS:
        return written(integers, PLANES)
    stored = integers.view(np.uint64) if layout == WORDS else unsigned
    table = stored.astype("<u8", copy=False).view(np.uint8).reshape(-1, WORD)[:, :width]
    if layout == PLANES:
        return width, layout, [plane.tobytes() for plane in table.T]
    if layout == WORDS:
        return width, layout, [table.tobytes()]

    _, n_digits = np.frexp(unsigned)
    digits = np.unpackbits(table, axis=1, bitorder="little")
    is_written = np.arange(8 * width) < n_digits[:, None] - 1
    packed_digits = np.packbits(digits[is_written], bitorder="little")
    return width, layout, [n_digits.astype(np.uint8).tobytes(), packed_digits.tobytes()]


def read(take: Take, count: int, width: int, layout: int) -> HostArray:
    """Undo `written`, for `count` integers."""
    if layout == PLANES:
        return _unfold(_read_bytes(take, count, width, "F"))
    if layout == WORDS:
        unused_bits = 8 * (WORD - width)
        words = _read_bytes(take, count, width, "C")
        return (words << unused_bits) >> unused_bits  # This spreads the sign.
    unsigned = _read_digits(take, count)
    return unsigned if layout == UNSIGNED_DIGITS else _unfold(unsigned)


def _read_bytes(take: Take, count: int, width: int, order: Literal["C", "F"]) -> HostArray:
    table = np.frombuffer(take(count * width), np.uint8).reshape((count, width), order=order)
    unsigned = table[:, 0].astype(np.int64)
    for place in range(1, width):
        unsigned |= table[:, place].astype(np.int64) << 8 * place
    return unsigned


def _read_digits(take: Take, count: int) -> HostArray:
    n_digits = np.frombuffer(take(count), np.uint8).astype(np.int64)
    if n_digits.max() > 8 * _MOST_WIDTH_FOR_DIGITS:
        raise ValueError("one of its numbers has too many digits")
    leading_one = (1 << n_digits) >> 1
    n_written = np.maximum(n_digits - 1, 0)
    ends = np.cumsum(n_written)
    starts = ends - n_written

    stored = bytes(take((int(ends[-1]) + 7) // 8)) + bytes(WORD)
    word_at_each_byte: HostArray = np.ndarray(len(stored) - WORD + 1, "<i8", stored, strides=[1])
    words = word_at_each_byte[starts >> 3] >> (starts & 7)
    return leading_one | (words & ((1 << n_written) - 1))


def _fold(integers: HostArray) -> HostArray:
    """Map 0, -1, 1, -2, ... to 0, 1, 2, 3, ..., which is known as zigzag."""
    return (integers << 1) ^ (integers >> 63)


def _unfold(folded: HostArray) -> HostArray:
    return (folded.view(np.uint64) >> np.uint64(1)).view(np.int64) ^ -(folded & 1)
