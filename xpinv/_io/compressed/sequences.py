"""A list of numbers as bytes that compress well, and back, without any loss.

1. Floats become integers: their decimal digits if they have few, and else their bits.
2. Differences are taken, up to twice, if that makes the numbers smaller.
3. What is left is offset + unit × r, for the smallest integers r.
4. Each r is folded into an unsigned number, and written in as few bytes as the largest needs.

All integers have 64 bits and wrap around.
"""

from typing import Any, Literal

import numpy as np

from ..._arrays.types import HostArray
from .envelope import frame_of

_AS_BITS = 255  # In place of a number of decimals.
_MOST_DECIMALS = 15
_MOST_ORDER = 2
_WORD = 8
_TRIAL = 1 << 16  # So many numbers decide how a list is written.
_FIRST_FEW = 16


def packed(numbers: HostArray, level: int) -> list[bytes]:
    """Return the bytes of `numbers` (count,), in parts that each suit a code of their own.

    `level` is that of zstd.
    """
    if numbers.size == 0:
        return []
    head = b""
    if numbers.dtype.kind == "f":
        decimals, numbers = _as_integers(numbers)
        head = bytes([decimals])
    numbers = numbers.astype(np.int64, copy=False)
    if numbers.size == 1:
        return [head + _varint(numbers[0])]

    # Each way is tried on the first numbers. The bytes of a number lie apart, or side by side.
    ways = [(order, False) for order in range(min(_MOST_ORDER, numbers.size - 1) + 1)]
    trial = numbers[:_TRIAL]

    def size(way: tuple[int, bool]) -> int:
        return len(frame_of(_written(trial, *way), level))

    order, _ = min(ways, key=size)
    first, *others = _written(numbers, *min([(order, False), (order, True)], key=size))
    return [head + first, *others]


def _as_integers(floats: HostArray) -> tuple[int, HostArray]:
    """Return the fewest decimals that give back every float and those digits, or else the bits."""
    bits = floats.view(f"i{floats.itemsize}")
    for decimals in range(_MOST_DECIMALS + 1):
        for part in (floats[:_FIRST_FEW], floats):  # Most guesses fail at once.
            digits = np.round(part.astype(np.float64) * 10**decimals).astype(np.int64)
            restored = _from_digits(digits, decimals, floats.dtype)
            if not np.array_equal(restored.view(bits.dtype), bits[: part.size]):
                break
        else:
            return decimals, digits
    return _AS_BITS, bits


def _from_digits(digits: HostArray, decimals: int, dtype: Any) -> HostArray:
    return (digits / float(10**decimals)).astype(dtype)


def _written(integers: HostArray, order: int, side_by_side: bool) -> list[bytes]:
    firsts = b""
    for _ in range(order):
        firsts += _varint(integers[0])
        integers = np.diff(integers)
    middle = integers.size // 2
    offset = np.partition(integers, middle)[middle]
    integers = integers - offset
    unit = max(1, np.gcd.reduce(integers))
    folded = _fold(integers // unit)

    width = (int(folded.max()).bit_length() + 7) // 8
    table = folded.astype("<u8", copy=False).view(np.uint8).reshape(-1, _WORD)[:, :width]
    head = bytes([64 * side_by_side + 16 * order + width]) + firsts + _varint(offset)
    if width == 0:
        return [head]
    planes = [table.tobytes()] if side_by_side else [plane.tobytes() for plane in table.T]
    return [head + _varint(unit), *planes]


def _fold(integers: HostArray) -> HostArray:
    """Map 0, -1, 1, -2, ... to 0, 1, 2, 3, ..., which is known as zigzag."""
    return ((integers << 1) ^ (integers >> 63)).view(np.uint64)


def _varint(number: Any) -> bytes:
    """Fold a number, and write seven bits to a byte. A high bit tells that more bytes follow."""
    rest = (int(number) << 1) ^ (int(number) >> 63)
    written = []
    while rest >= 128:
        written.append(128 + rest % 128)
        rest //= 128
    return bytes([*written, rest])


class Reader:
    """Takes one list after the other from `content`. Its caller vouches for their lengths."""

    def __init__(self, content: memoryview) -> None:
        self._rest = content

    def integers(self, count: int) -> HostArray:
        """Return the next list, of `count` integers."""
        if count <= 1:
            return np.array([self._varint() for _ in range(count)], np.int64)
        (form,) = self._take(1)
        side_by_side, form = divmod(form, 64)
        order, width = divmod(form, 16)
        if side_by_side > 1 or order > min(_MOST_ORDER, count - 1) or width > _WORD:
            raise ValueError("one of its lists has an unknown form")

        firsts = [self._varint() for _ in range(order)]
        integers = np.empty(count, np.int64)
        offset = self._varint()
        if width:
            unit = self._varint()
            integers[order:] = self._unfolded(count - order, width, "C" if side_by_side else "F")
            integers[order:] *= unit
            integers[order:] += offset
        else:
            integers[order:] = offset
        for place in reversed(range(order)):
            integers[place] = firsts[place]
            np.cumsum(integers[place:], out=integers[place:])
        return integers

    def numbers(self, count: int, dtype: np.dtype[Any]) -> HostArray:
        """Return the next list, of `count` numbers of any real dtype."""
        if dtype.kind != "f" or count == 0:
            return self.integers(count).astype(dtype, copy=False)
        (decimals,) = self._take(1)
        if decimals == _AS_BITS:
            return self.integers(count).astype(f"i{dtype.itemsize}", copy=False).view(dtype)
        if decimals > _MOST_DECIMALS:
            raise ValueError("one of its lists has too many decimals")
        return _from_digits(self.integers(count), decimals, dtype)

    def flags(self, count: int) -> HostArray:
        """Return the next `count` booleans, which take a bit each."""
        packed_bits = np.frombuffer(self._take((count + 7) // 8), np.uint8)
        return np.unpackbits(packed_bits, count=count).view(bool)

    def require_end(self) -> None:
        """Raise if anything is left."""
        if len(self._rest):
            raise ValueError("it goes on after its last list")

    def _unfolded(self, count: int, width: int, layout: Literal["C", "F"]) -> HostArray:
        stored = np.frombuffer(self._take(count * width), np.uint8)
        table = stored.reshape((count, width), order=layout)
        folded = table[:, 0].astype(np.uint64)
        for place in range(1, width):
            folded |= table[:, place].astype(np.uint64) << np.uint64(8 * place)
        return (folded >> np.uint64(1)).view(np.int64) ^ -(folded.view(np.int64) & 1)

    def _varint(self) -> int:
        folded = 0
        for shift in range(0, 64, 7):
            (byte,) = self._take(1)
            folded += (byte % 128) << shift
            if byte < 128 and folded < 1 << 64:
                return (folded >> 1) ^ -(folded & 1)
        raise ValueError("one of its numbers has more than 64 bits")

    def _take(self, size: int) -> memoryview:
        if size > len(self._rest):
            raise ValueError("it ends early")
        taken = self._rest[:size]
        self._rest = self._rest[size:]
        return taken
