"""The knots that lie near each other.

The *Z curve* visits a grid quadrant by quadrant, and each quadrant in the same way. Knots that are
close along it are close on the grid. The converse fails across the borders of quadrants, so we look
along three curves whose borders are shifted against each other, and keep the nearest knots seen.
"""

import itertools
import math
from typing import NamedTuple

from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace, widen
from .._arrays.ops import add_all, clamp, constant, indices
from .._arrays.selection import count_below, sorted_rows
from .._arrays.slicing import pad, transpose
from .._arrays.types import Array
from .grid import Grid
from .knot_blocks import in_blocks

_CURVES = 3
_NOBODY = 1 << 62  # A key that is sorted after that of any knot.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_BYTES_PER_CANDIDATE = 40

# A neighbour is a stray if it is this many times as far as any of the nearest so many.
_STRAY_FACTOR = 4
_SURE_NEIGHBOURS = 12


class Neighbours(NamedTuple):
    """Those of each knot, from the nearest on. If it has too few, the nearest is repeated."""

    slots: Array  # (count, k) where they stand among the knots
    distances: Array  # (count, k) in pixels


def coarse_to_fine(grid: Grid, knots: Array) -> Array:
    """Put one knot of each half of the grid first, then one of each other quarter, and so on."""
    xp = namespace(knots)
    codes = _z_codes(grid, knots, 0)
    along_the_curve = xp.argsort(codes)
    codes = lookup(codes, along_the_curve)
    # The highest bit that differs from the previous code tells how large a cell a knot opens.
    changes = widen(codes ^ pad(codes[:-1], 1, 0, _NOBODY, axis=-1))
    level = xp.floor(xp.log2(changes + 0.5))
    # Within a level they are scattered, so that each has earlier knots on all sides.
    turns = widen(indices(knots.shape[0], knots)) * _GOLDEN_RATIO
    order = xp.argsort(turns - xp.floor(turns) - level)
    return lookup(knots, lookup(along_the_curve, order))


def nearest(grid: Grid, knots: Array, count: int, *, only_earlier: bool = False) -> Neighbours:
    """Find about the `count` nearest other knots of each, or the nearest that stand before it.

    A knot that has none, as the first one has no earlier one, gets knot 0.
    """
    xp = namespace(knots)
    k = knots.shape[0]
    # Earlier knots are looked for among the first 2ʲ, with the least j that includes the knot.
    halved = (k >> times for times in range(1, k.bit_length()))
    pools = _Pools(knots, sorted({k, *(size for size in halved if only_earlier and size > count)}))
    width = min(2 * count + 1, k)
    curves = [pools.along(_z_codes(grid, knots, curve), width) for curve in range(_CURVES)]
    places = grid.coordinates(knots)
    slot_bits = k.bit_length()

    def work(slots: Array) -> list[Array]:
        own = slots[:, None]
        first_knot = xp.zeros_like(own)  # It stands before all others, so each sees one at least.
        seen = xp.concat([first_knot, *(curve.window(own, width) for curve in curves)], axis=1)
        squares = add_all(
            _squared_gaps(grid, axis, lookup(places[axis], seen) - lookup(places[axis], own))
            for axis in grid.long_axes
        )
        # A key has the distance in its high bits and the slot in its low ones, so one sort does.
        keys = (squares << slot_bits) | seen
        is_ruled_out = seen >= own if only_earlier else seen == own
        keys = _lowest_distinct(xp.where(is_ruled_out, _NOBODY, keys))
        keys = transpose(keys[:, : min(count, k - 1)])
        closest = xp.where(keys[:1, :] < _NOBODY, keys[:1, :], 0)
        keys = xp.where(keys < _NOBODY, keys, closest)
        return [keys & ((1 << slot_bits) - 1), xp.sqrt(widen(keys >> slot_bits))]

    return Neighbours(*in_blocks(work, knots, _BYTES_PER_CANDIDATE * _CURVES * width))


def without_strays(near: Neighbours) -> Neighbours:
    """Repeat the nearest neighbour in place of those that lie far beyond most others."""
    xp = namespace(near.slots)
    closest = near.distances[: min(_SURE_NEIGHBOURS, near.distances.shape[0]), :]
    is_stray = near.distances > _STRAY_FACTOR * xp.max(closest, axis=0)
    return Neighbours(*(xp.where(is_stray, each[:1, :], each) for each in near))


def _squared_gaps(grid: Grid, axis: int, gaps: Array) -> Array:
    if grid.periodic[axis]:
        xp = namespace(gaps)
        gaps = xp.abs(gaps)
        gaps = xp.minimum(gaps, grid.shape[axis] - gaps)
    return gaps * gaps


def _lowest_distinct(keys: Array) -> Array:
    """Sort each row, with `_NOBODY` at its end in place of the repeats."""
    keys = sorted_rows(keys)
    is_repeat = keys == pad(keys[:, :-1], 1, 0, -1, axis=-1)
    return sorted_rows(namespace(keys).where(is_repeat, _NOBODY, keys))


def _z_codes(grid: Grid, knots: Array, curve: int) -> Array:
    """Return how far along one of the curves each knot lies: its coordinates' bits, interleaved."""
    digits = {axis: grid.shape[axis].bit_length() for axis in grid.long_axes}
    order = sorted((digit, axis) for axis in digits for digit in range(digits[axis] + 1))
    coordinates = grid.coordinates(knots)
    terms = []
    for axis in digits:
        places = indices(grid.shape[axis], knots) + (curve << digits[axis]) // _CURVES
        if grid.periodic[axis]:  # Each curve then has the seam elsewhere too.
            places = places % grid.shape[axis]
        own = [(digit, bit) for bit, (digit, other) in enumerate(order) if other == axis]
        table = constant(own, knots)
        spread = namespace(knots).sum(((places[:, None] >> table[:, 0]) & 1) << table[:, 1], axis=1)
        terms.append(lookup(spread, coordinates[axis]))
    return add_all(terms)


class _Curve(NamedTuple):
    """The pools one after the other, each in the order of one curve."""

    slots: Array
    first: Array  # (k,) where the window of each knot starts in that list
    last: Array  # (k,) where its pool ends

    def window(self, own: Array, width: int) -> Array:
        """Return the slots (b, width) around those of some knots (b, 1)."""
        entries = lookup(self.first, own) + indices(width, own)
        return lookup(self.slots, namespace(own).minimum(entries, lookup(self.last, own)))


class _Pools:
    """The first so many knots, for several `sizes`. Each knot looks in the smallest that has it.

    The pools are laid end to end, so that one sort orders them all. An *entry* is a place in that
    list. For the sizes 2 and 4, the six entries hold the slots 0, 1, 0, 1, 2, 3.
    """

    def __init__(self, knots: Array, sizes: list[int]) -> None:
        edges = constant([0, *itertools.accumulate(sizes)], knots)
        entries = indices(sum(sizes), knots)
        self._pool_of_entry = count_below(edges[1:], entries + 1)
        self._slot_of_entry = entries - lookup(edges, self._pool_of_entry)

        slots = indices(knots.shape[0], knots)
        pool = count_below(constant(sizes, knots), slots + 1)
        self._start = lookup(edges, pool)
        self._stop = lookup(edges, pool + 1)
        self._own_entry = self._start + slots

    def along(self, codes: Array, width: int) -> _Curve:
        """Sort each pool by the `codes` of its knots."""
        xp = namespace(codes)
        keys = self._pool_of_entry * (xp.max(codes) + 1) + lookup(codes, self._slot_of_entry)
        order = xp.argsort(keys, stable=False)
        own_place = count_below(lookup(keys, order), lookup(keys, self._own_entry))
        latest = xp.maximum(self._stop - width, self._start)
        first = clamp(own_place - width // 2, self._start, latest)
        return _Curve(lookup(self._slot_of_entry, order), first, self._stop - 1)
