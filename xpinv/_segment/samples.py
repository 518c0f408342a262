"""`Samples`: the rows that are being fitted, and where their breaks may go."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from .._arrays.gathers import lookup, take_in_rows
from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, constant, dot, epsilon, full, indices, power_of_two
from .._arrays.rows import Batched, join_rows, split_rows_by, take_rows
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.space import Space
from .trend import Trend

# A point that the fit must meet is a sample with this many times the weight of all others. That
# steers the search, and `constraints.py` closes what is left of the distance.
_WEIGHT_OF_A_POINT = 1e4
# Each piece adds this share of the total weight times (vⱼ₊₁ - vⱼ)² to the error. So a piece that
# the samples do not determine is as flat as it can be. The share is far above a sum's rounding.
_DAMPING = 1e-12
# No piece is shorter than this share of the shortest cell, so that no slope is infinite.
_SHORTEST_PIECE = 1e-6
# A length may fall short of `min_length` by this many last places of x.
_LENGTH_ROUNDING = 4
_NEARLY_STRAIGHT = 0.01  # the largest residual of such a signal, as a share of its rise
_PRIME = 1_000_003
_CACHE_BYTES = 32 << 20  # On NumPy, work on this much at a time stays in the caches.


class Distinct(NamedTuple):
    """The positions of the samples without their repeats."""

    x: Array  # (d,)
    space: Space  # the same, as the search on samples wants them


@dataclass(frozen=True, eq=False)
class Samples:
    """Scaled signals at ascending positions. The points of `through` stand among the samples."""

    trend: Trend
    distinct: Distinct
    x: Array  # (n,)
    is_point: Array  # (n,) marks the points of `through`
    points: Array  # (p,) their indices
    shortest: float  # the least length of a piece, with room for rounding

    y: Array  # (batch, n) less the line `level` + `tilt` (x - `first`), and 0 in the gaps
    w: Array  # (batch, n), 0 in the gaps

    # These are (batch,).
    first: Array  # the first observed position. Breaks lie between this and the last.
    last: Array
    level: Array
    tilt: Array
    damping: Array
    rounding: Array  # a residual that counts as 0

    @classmethod
    def of(cls, block: Block, distinct: Distinct, trend: Trend) -> "Samples":
        """Return the rows of a block. Only those observed at two positions can be fitted."""
        xp = namespace(block.signals)
        x = block.space.sample_positions(block.signals)
        y = block.signals[0, ...]
        w = block.explicit_weights()[0, ...]
        if distinct.x.shape[0] < x.shape[0]:
            order = _shuffled_repeats(x, y)
            y = take_in_rows(y, order)
            w = take_in_rows(w, order)
        first = xp.min(xp.where(w > 0, x, math.inf), axis=-1)
        last = xp.max(xp.where(w > 0, x, -math.inf), axis=-1)
        level, tilt = _dominant_line(x - first[:, None], last - first, y, w)

        n = x.shape[0]
        source = indices(n, x)
        points = source[:0]
        if trend.through:
            at, heights = (constant(each, x) for each in zip(*trend.through, strict=True))
            scaled = (heights - block.scaling.centre[0, :, None]) / block.scaling.scale[:, None]
            heavy = _WEIGHT_OF_A_POINT * block.total_weight[:, None] * xp.ones_like(scaled)
            source = xp.argsort(xp.concat([x, at]), stable=True)
            points = xp.argsort(source)[n:]
            x = lookup(xp.concat([x, at]), source)
            y = lookup(xp.concat([y, scaled], axis=-1), source)
            w = lookup(xp.concat([w, heavy], axis=-1), source)

        line = level[:, None] + tilt[:, None] * (x - first[:, None])
        return cls(
            trend=trend,
            distinct=distinct,
            x=x,
            is_point=source >= n,
            points=points,
            shortest=_shortest_piece(distinct.x, trend.min_length),
            y=xp.where(w > 0, y - line, 0.0),
            w=w,
            first=first,
            last=last,
            level=level,
            tilt=tilt,
            damping=_DAMPING * xp.sum(w, axis=-1),
            rounding=xp.maximum(block.rounding_level, epsilon(y)),
        )

    @property
    def batch(self) -> int:
        """The number of rows."""
        return self.y.shape[0]

    @property
    def n(self) -> int:
        """The number of samples and points."""
        return self.x.shape[0]

    @property
    def indices(self) -> Array:
        """An array with the dtype of indices, on this device."""
        return self.points

    @property
    def is_observed(self) -> Array:
        """(batch, n) marks the samples that are neither gaps nor points."""
        return (self.w > 0) & ~self.is_point

    def take(self, rows: Array | None) -> "Samples":
        """Return some rows, or all of them for None."""
        if rows is None:
            return self
        names = "y", "w", "first", "last", "level", "tilt", "damping", "rounding"
        return replace(self, **{name: take_rows(getattr(self, name), rows, 0) for name in names})

    def repeated(self, times: int) -> "Samples":
        """Return all rows, then all rows again, so many `times` over."""
        return self.take(None if times == 1 else indices(times * self.batch, self.x) % self.batch)

    def with_ends(self, breaks: Array) -> Array:
        """Return the knots for `breaks` (k, batch). The ends reach out to the points too."""
        xp = namespace(breaks)
        start = self.first
        end = self.last
        if self.trend.through:
            start = xp.minimum(start, self.trend.through[0][0])
            end = xp.maximum(end, self.trend.through[-1][0])
        return xp.concat([start[None, :], breaks, end[None, :]])

    def untilted(self, knots: Array, values: Array) -> Array:
        """Return `values` with the line that was taken from y."""
        return values + (self.level + self.tilt * (knots - self.first))

    def with_observed_ends(self, knots: Array) -> Array:
        """Return `knots` with the observed ends, from which the outer pieces are measured."""
        return namespace(knots).concat([self.first[None, :], knots[1:-1, :], self.last[None, :]])

    def fixed_breaks(self) -> Array:
        """Return the breaks (f, batch) that every row must have."""
        fixed = constant(self.trend.fixed_breaks, self.x)
        return fixed[:, None] + full((1, self.batch), 0, fixed)

    def is_fixed(self, knots: Array) -> Array:
        """Mark the `knots` (..., batch) that lie on a fixed break."""
        xp = namespace(knots)
        if not self.trend.fixed_breaks:
            return xp.zeros_like(knots) > 0
        return xp.any(knots[..., None] == constant(self.trend.fixed_breaks, knots), axis=-1)

    def in_chunks(self, work: "Work", row_bytes: int, *arrays: Array) -> Batched:
        """Return `work(self, *arrays)`, from as many rows at a time as suit the device."""
        most_rows = rows_at_a_time(self.y, row_bytes, _CACHE_BYTES)
        if self.batch <= most_rows:
            return work(self, *arrays)
        chunks = (arange(s.start, s.stop, self.indices) for s in row_slices(self.batch, most_rows))
        return join_rows([self.on_rows(work, arrays, rows) for rows in chunks])

    def by_count(self, work: "Work", counts: Array, *arrays: Array) -> Batched:
        """Return `work(count, samples, *arrays)`, from one call for each of the `counts` (batch,).

        Results with fewer slots than others are filled up with zeros.
        """
        return split_rows_by(counts, lambda k, rows: self.on_rows(partial(work, k), arrays, rows))

    def on_rows(self, work: "Work", arrays: tuple[Array, ...], rows: Array | None) -> Batched:
        """Return `work(samples, *arrays)` for some rows. The arrays end in the batch."""
        return work(self.take(rows), *(take_rows(array, rows, -1) for array in arrays))


Work = Callable[..., Batched]


def with_room_for_points(block: Block, trend: Trend) -> Block:
    """Scale the rows down so far that the points of `through` are about as small as the samples."""
    if not trend.through:
        return block
    xp = namespace(block.signals)
    old = block.scaling
    heights = constant([height for _, height in trend.through], block.signals)
    reach = xp.max(xp.abs(heights / 2 - old.centre[0, :, None] / 2), axis=-1)
    scale = xp.where(reach > old.scale, power_of_two(reach), old.scale)
    ratio = old.scale / scale
    scaling = old._replace(scale=scale, rounding_level=old.rounding_level * ratio)
    return replace(block, signals=block.signals * ratio[:, None], scaling=scaling)


def _shuffled_repeats(x: Array, y: Array) -> Array:
    """Return an order (batch, n) of the samples at each position that is not the user's.

    A table that is sorted by x and then by y would look like correlated noise. So the samples at a
    position are sorted by y, and then shuffled in a fixed way, by the cubes modulo a prime.
    """
    xp = namespace(y)
    by_y = xp.argsort(y, axis=-1, stable=True)
    by_both = take_in_rows(by_y, xp.argsort(lookup(x, by_y), axis=-1, stable=True))
    number = (indices(x.shape[0], x) + _PRIME // 3) % _PRIME
    by_key = xp.argsort(number * number % _PRIME * number % _PRIME, stable=True)
    return lookup(by_both, lookup(by_key, xp.argsort(lookup(x, by_key), stable=True)))


def _dominant_line(offset: Array, span: Array, y: Array, w: Array) -> tuple[Array, Array]:
    """Return the level and the tilt of each row's straight line, if it is nearly all; else zeros.

    Small bends on a steep ramp, as in the drift of a clock, keep their digits without that ramp.
    """
    xp = namespace(y)
    total = xp.sum(w, axis=-1)
    z = offset / span[:, None]
    centre = dot(w, z) / total
    mean = dot(w, y) / total
    z = xp.where(w > 0, z - centre[:, None], 0.0)
    rise = dot(w * z, y) / dot(w * z, z)
    residuals = xp.where(w > 0, y - mean[:, None] - rise[:, None] * z, 0.0)
    is_dominant = xp.max(xp.abs(residuals), axis=-1) < _NEARLY_STRAIGHT * xp.abs(rise)
    return xp.where(is_dominant, mean - rise * centre, 0.0), xp.where(is_dominant, rise / span, 0.0)


def _shortest_piece(x: Array, min_length: float) -> float:
    """Return `Samples.shortest` for the distinct positions `x`."""
    xp = namespace(x)
    shortest_cell = float(xp.min(x[1:] - x[:-1]))
    rounding = _LENGTH_ROUNDING * epsilon(x) * float(xp.max(xp.abs(x)))
    # At the least, two knots differ in their last place.
    least = min(max(_SHORTEST_PIECE * shortest_cell, rounding), shortest_cell)
    return max(min_length - rounding, least)
