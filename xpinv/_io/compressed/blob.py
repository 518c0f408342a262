"""The content of a blob: a line of JSON, and then lists of numbers whose lengths follow from it."""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays.memory import require_room
from ..._arrays.types import HostArray
from ..._inputs.arrays import REAL_KINDS
from ..._inputs.layout import Layout
from ..._inputs.model import Model
from ..._inputs.options import integer
from ..._run.members import Members
from ..files import TooLargeError, expect
from ..stored_axes import pack_axes, unpack_axes
from .envelope import frame_of, opened, sealed
from .layouts import WORD
from .sequences import Reader, packed
from .signals import AT_KNOTS, EXACT, ROUNDED, Kept, as_knots, restored

_WORDS_PER_SIGNAL = 4  # Its way, its step, its origin and its count.
_SHORT_HEADER = 1 << 16  # Only a longer one is held to the limit of the memory.
_BYTES_PER_HEADER_BYTE = 32  # What JSON can take as Python's objects, as in a list of empty lists.
_FLOAT64 = np.dtype(np.float64)

# A quick level of zstd sorts out the ways that are more than a few bytes behind the best.
_QUICK_LEVEL = 9
_NEAR_BYTES = 200
_LONG_BYTES = 1 << 18  # A longer content keeps the forms that the quick level has chosen.


class Content(NamedTuple):
    """All that a blob holds."""

    kept: Kept
    is_gap: HostArray | None  # (rows, n)
    model: Model  # on the host
    shape: tuple[int, ...]  # of the input

    def samples(self) -> HostArray:
        """Return the signals, laid out like the input."""
        model = self.model
        x: Any = model.space.x
        rows = restored(self.kept, model.n, x, self.is_gap, self.kept.samples.dtype)
        in_users_order = model.user_samples(rows[None, ...])
        batch_shape = model.layout.batch_shape(self.shape)
        return np.asarray(model.layout.from_rows(in_users_order, batch_shape))

    def members(self, max_bytes: int) -> Members:
        """Return the members of a fit. Its errors are not known."""
        kept = self.kept
        _require_room(2 * kept.way.size * int(kept.n_values.max(initial=0)) * WORD, max_bytes)
        knots, values = as_knots(kept, self.model.n, self.is_gap)
        unknown = np.full(kept.way.shape, np.nan, values.dtype)
        members: dict[str, Any] = {
            "knots": self.model.user_index(knots),
            "values": values,
            "n_knots": kept.n_values,
            "rmse": unknown,
            "max_error": unknown,
            "converged": kept.n_values > 0,
            "source": np.zeros(kept.way.shape),
        }
        batch_shape = self.model.layout.batch_shape(self.shape)
        return {name: each.reshape(batch_shape + each.shape[1:]) for name, each in members.items()}


def shortest_blob(contents: Sequence[Content], level: int) -> bytes:
    """Write some contents that differ only in what is `kept`, and return the shortest blob.

    The first is plain rounding. We promise to be about as short as that, so it always gets the full
    `level` of zstd: a quick one can miss repeats, and be off by a factor of twenty.
    """
    n = contents[0].model.n
    ways = list({_identity(content.kept): content.kept for content in contents}.values())
    drafts = [_signals(kept, n, _QUICK_LEVEL) for kept in ways]
    sizes = [len(frame_of(draft, _QUICK_LEVEL)) for draft in drafts]

    finalists = [_signals(ways[0], n, level)]
    for kept, draft, size in zip(ways[1:], drafts[1:], sizes[1:], strict=True):
        if size <= min(sizes) + _NEAR_BYTES:
            is_long = sum(map(len, draft)) > _LONG_BYTES
            finalists.append(draft if is_long else _signals(kept, n, level))

    shared = _header_and_axes(contents[0], level)
    return min((sealed([*shared, *signals], level) for signals in finalists), key=len)


def _identity(kept: Kept) -> bytes:
    """Return what tells the ways to keep the same signals apart."""
    return kept.way.tobytes() + kept.step.tobytes() + kept.origin.tobytes()


def _header_and_axes(content: Content, level: int) -> list[bytes]:
    arrays: dict[str, HostArray] = {}
    header: dict[str, Any] = {
        "dtype": content.kept.samples.dtype.name,
        "axis": content.model.layout.axis,
        "gaps": content.is_gap is not None,
        "shape": content.shape,
    }
    header |= {key: entry for key, entry in pack_axes(content.model, arrays).items() if entry}
    if arrays:
        header["arrays"] = [[name, each.dtype.name, each.size] for name, each in arrays.items()]
    parts = [json.dumps(header, separators=(",", ":")).encode() + b"\n"]

    for array in arrays.values():
        if array.itemsize > WORD:
            raise ValueError(
                f"The positions or labels of signals are {array.dtype}, which differs from one "
                "machine to the next. Convert them to float64 or int64."
            )
        # A saved fit has the steps between its integers, and here the list takes its own.
        parts += packed(np.cumsum(array) if array.dtype.kind == "i" else array, level)
    if content.is_gap is not None:
        parts.append(np.packbits(content.is_gap).tobytes())
    return parts


def _signals(kept: Kept, n: int, level: int) -> list[bytes]:
    n_knots = kept.counts_of(AT_KNOTS)
    by_signal = [kept.way, kept.step, kept.origin, n_knots]
    return [
        *(part for numbers in by_signal for part in packed(numbers, level)),
        *packed(kept.knots + _samples_before(n_knots, n), level, n_knots),
        *packed(kept.knot_levels, level, n_knots),
        *packed(kept.sample_levels, level, kept.counts_of(ROUNDED)),
        *packed(kept.samples, level, kept.counts_of(EXACT)),
    ]


def _samples_before(n_knots: HostArray, n: int) -> HostArray:
    """Return what makes the knots count on through all their signals, so that they ascend."""
    return np.repeat(n * np.arange(n_knots.size), n_knots)


# Reading. Every length is checked before anything of that length is made.


def read_content(blob: memoryview, max_bytes: int) -> Content:
    """Undo `shortest_blob`, for signals that take at most `max_bytes` as float64."""
    content = opened(blob, max_bytes)
    end_of_header = content.find(b"\n")
    expect(end_of_header > 0, "its header")
    if end_of_header > _SHORT_HEADER:
        _require_room(end_of_header * _BYTES_PER_HEADER_BYTE, max_bytes)
    header = json.loads(content[:end_of_header])
    reader = Reader(memoryview(content)[end_of_header + 1 :])

    shape = tuple(integer("shape", size, least=0) for size in header["shape"])
    expect(header["axis"] in range(len(shape)), "its axis")
    layout = Layout.of(len(shape), header["axis"])
    n = integer("n", shape[layout.axis], least=1)
    rows = math.prod(layout.batch_shape(shape))
    expect(header["dtype"] in ("float32", "float64"), "its dtype")
    listed = [
        (name, np.dtype(dtype), integer("count", count, least=0))
        for name, dtype, count in header.get("arrays", [])
    ]
    words = max(rows, 1) * n + rows * _WORDS_PER_SIGNAL + sum(count for *_, count in listed)
    _require_room(words * WORD, max_bytes)

    arrays = {name: _read_array(reader, dtype, count) for name, dtype, count in listed}
    model = unpack_axes(Model(n, "laplace", "neumann", layout), header, arrays, list(shape))
    is_gap = reader.flags(rows * n).reshape(rows, n) if header["gaps"] else None
    kept = _read_signals(reader, rows, n, is_gap, np.dtype(header["dtype"]))
    reader.require_end()
    return Content(kept, is_gap, model, shape)


def _require_room(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise TooLargeError(f"stands for {size:,} bytes, more than the limit of {max_bytes:,}")
    host: Any = np
    require_room(size, host, "cpu", "The result", "Compress the signals in parts.")


def _read_array(reader: Reader, dtype: np.dtype[Any], count: int) -> HostArray:
    expect(dtype.kind in REAL_KINDS and dtype.itemsize <= WORD, "the type of its labels")
    numbers = reader.numbers(count, dtype)
    return np.diff(numbers, prepend=0) if dtype.kind == "i" else numbers


def _read_signals(
    reader: Reader, rows: int, n: int, is_gap: HostArray | None, dtype: np.dtype[Any]
) -> Kept:
    way = reader.integers(rows)
    step = reader.numbers(rows, _FLOAT64)
    origin = reader.numbers(rows, _FLOAT64)
    expect(((way >= AT_KNOTS) & (way <= EXACT)).all(), "the ways of its signals")
    expect(np.isfinite(step).all() and np.isfinite(origin).all(), "its steps")

    has_knots = way == AT_KNOTS
    n_knots = reader.integers(int(np.count_nonzero(has_knots)))
    expect(((n_knots > 0) & (n_knots <= n)).all(), "its numbers of knots")
    count = np.full(rows, n) if is_gap is None else n - np.count_nonzero(is_gap, axis=1)
    count[has_knots] = n_knots

    knots = reader.integers(int(n_knots.sum()), n_knots)
    expect((knots[1:] > knots[:-1]).all(), "the order of its knots")
    knots -= _samples_before(n_knots, n)
    expect(((knots >= 0) & (knots < n)).all(), "the range of its knots")
    knot_levels = reader.integers(knots.size, n_knots)
    n_rounded = count[way == ROUNDED]
    sample_levels = reader.integers(int(n_rounded.sum()), n_rounded)
    n_exact = count[way == EXACT]
    samples = reader.numbers(int(n_exact.sum()), dtype, n_exact)
    return Kept(way, step, origin, count, knots, knot_levels, sample_levels, samples)
