"""A list of numbers as bytes that compress well, and back, without any loss.

1. Floats become integers: their decimal digits if they have few, and else their bits.
2. Those give way to their `differences`, if that makes them smaller.
3. What is left is offset + unit × r, for the smallest integers r.
4. Those are written in the shortest of the `layouts`.

All integers have 64 bits and wrap around.
"""

import functools
import itertools
from typing import Any, TypeAlias

import numpy as np

from ..._arrays.types import HostArray
from . import differences, layouts
from .envelope import frame_of

_AS_BITS = 255  # In place of a number of decimals.
_MOST_DECIMALS = 15
_TRIAL = 1 << 14  # The forms of a list are compared on so many of its first numbers.
_LONG_SIGNAL = 1000  # From about this many numbers on, a code of its own pays for its table.
_FIRST_FEW = 16  # A number of decimals is tried on so many floats before all the others.
_NEARLY = 1.1  # A form that is so close in the trial may win on the whole.
_WIDE_WORD = 4  # zstd can point back to a single word of this width.

# One byte tells the form of a list: 64 × layout + 16 × order + width. A width of 0 means r = 0.
_PER_LAYOUT = 64
_PER_ORDER = 16

Parts: TypeAlias = tuple[bytes, ...]


def packed(numbers: HostArray, level: int, lengths: HostArray | None = None) -> list[bytes]:
    """Return the bytes of `numbers` (count,), in parts that each suit a code of their own.

    `level` is that of zstd. If the numbers come from several signals, each has one of `lengths`.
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

    @functools.cache
    def size(parts: Parts) -> int:
        return len(parts[0]) + len(frame_of(parts[1:], level))

    def shortest(candidates: list[Parts]) -> Parts:
        distinct = list({parts[1:]: parts for parts in candidates}.values())
        return min(distinct, key=size) if len(distinct) > 1 else distinct[0]

    @functools.cache
    def trial_size(order: int, layout: int = layouts.PLANES, least_width: int = 1) -> int:
        return size(_written(numbers[:_TRIAL], lengths, order, layout, least_width))

    # The forms are tried on the first numbers: the order, and then the layout.
    has_several_signals = lengths is not None and lengths.size > 1
    plain = min(1, differences.WITHIN_SIGNALS, key=trial_size) if has_several_signals else 1
    orders = [0, plain, 2] if numbers.size > 2 else [0, plain]
    order = min(orders, key=trial_size)
    layout = min(layouts.ALL, key=lambda layout: trial_size(order, layout))

    # The rest may differ, or repeat the first, so plain differences get their chance on the whole.
    planes = _written(numbers, lengths, plain, layouts.PLANES)
    words = _written(numbers, lengths, plain, layouts.WORDS)
    candidates = [_written(numbers, lengths, order, layout), planes, words]
    if len(planes) > 2:  # The numbers take several bytes. Wide words pay if they come back.
        is_promising = trial_size(plain, layouts.WORDS, _WIDE_WORD) < _NEARLY * trial_size(plain)
        if is_promising or size(words) < size(planes):
            candidates.append(_written(numbers, lengths, plain, layouts.WORDS, _WIDE_WORD))
    whole = shortest(candidates)
    first, *others = shortest([whole, _by_signal(whole, lengths)])
    return [head + first, *others]


def _by_signal(parts: Parts, lengths: HostArray | None) -> Parts:
    """Cut the parts about where one long signal ends and the next begins."""
    if lengths is None or lengths.mean() < _LONG_SIGNAL:
        return parts
    shares = np.cumsum([0, *lengths]) / lengths.sum()
    cut = [parts[0]]
    for part in parts[1:]:
        edges = np.round(shares * len(part)).astype(int)
        cut += [part[start:stop] for start, stop in itertools.pairwise(edges)]
    return tuple(cut)


def _as_integers(floats: HostArray) -> tuple[int, HostArray]:
    """Return the fewest decimals that give back every float and those digits, or else the bits."""
    bits = floats.view(f"i{floats.itemsize}")
    last_place = np.finfo(floats.dtype).eps * float(np.max(np.abs(floats)))
    for decimals in range(_MOST_DECIMALS + 1):
        if not last_place < 10.0**-decimals:  # So many digits would take more room than the bits.
            break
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


def _written(
    integers: HostArray, lengths: HostArray | None, order: int, layout: int, least_width: int = 1
) -> Parts:
    first_numbers, integers = differences.taken(integers, order, lengths)
    firsts = b"".join(map(_varint, first_numbers))
    offset = integers.min() if layout == layouts.UNSIGNED_DIGITS else differences.median(integers)
    integers = integers - offset
    if not integers.any():
        return (bytes([_PER_ORDER * order]) + firsts + _varint(offset),)

    unit = max(1, np.gcd.reduce(integers))
    width, layout, parts = layouts.written(integers // unit, layout, least_width)
    form = bytes([_PER_LAYOUT * layout + _PER_ORDER * order + width])
    return (form + firsts + _varint(offset) + _varint(unit), *parts)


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

    def integers(self, count: int, lengths: HostArray | None = None) -> HostArray:
        """Return the next list, of `count` integers. `lengths` is as it was for `packed`."""
        if count <= 1:
            return np.array([self._varint() for _ in range(count)], np.int64)
        (form,) = self._take(1)
        layout, form = divmod(form, _PER_LAYOUT)
        order, width = divmod(form, _PER_ORDER)
        n_firsts, n_differences = differences.sizes(order, count)
        if n_differences == 0 or width > layouts.WORD:
            raise ValueError("one of its lists has an unknown form")

        firsts = [self._varint() for _ in range(n_firsts)]
        integers = np.empty(count, np.int64)
        rest = integers[-n_differences:]
        offset = self._varint()
        if width:
            unit = self._varint()
            rest[:] = layouts.read(self._take, n_differences, width, layout)
            rest *= unit
            rest += offset
        else:
            rest[:] = offset
        differences.sum_in_place(integers, firsts, order, lengths)
        return integers

    def numbers(
        self, count: int, dtype: np.dtype[Any], lengths: HostArray | None = None
    ) -> HostArray:
        """Return the next list, of `count` numbers of any real dtype."""
        if dtype.kind != "f" or count == 0:
            return self.integers(count, lengths).astype(dtype, copy=False)
        (decimals,) = self._take(1)
        if decimals == _AS_BITS:
            bits = self.integers(count, lengths)
            return bits.astype(f"i{dtype.itemsize}", copy=False).view(dtype)
        if decimals > _MOST_DECIMALS:
            raise ValueError("one of its lists has too many decimals")
        return _from_digits(self.integers(count, lengths), decimals, dtype)

    def flags(self, count: int) -> HostArray:
        """Return the next `count` booleans, which take a bit each."""
        packed_bits = np.frombuffer(self._take((count + 7) // 8), np.uint8)
        return np.unpackbits(packed_bits, count=count).view(bool)

    def require_end(self) -> None:
        """Raise if anything is left."""
        if len(self._rest):
            raise ValueError("it goes on after its last list")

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
