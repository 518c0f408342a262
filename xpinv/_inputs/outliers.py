"""Finding rows in which a few huge samples stand far from all the others.

A row is centred and scaled, and errors below its rounding count as 0. If a fill value or a glitch
set those measures, the rest of the row would pass for rounding. So they come from the *bulk*: the
samples on the near side of a wide, empty range of values.
"""

import math
from typing import NamedTuple

from .._arrays.gathers import lookup, take_in_rows
from .._arrays.namespaces import namespace
from .._arrays.ops import indices
from .._arrays.ranking import sort_slots
from .._arrays.rows import Batched, split_rows, take_rows
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._splines.gaps import known_first

_PROBES = 16  # Samples of each row that are looked at, whatever its length.
_GROUP = 4  # So a quarter of a row is enough for a bulk.
# An empty range is wide if it ends this many times as far from the bulk as it begins. Below that,
# even float32's rounding of the huge samples is a ten-thousandth of the bulk.
WIDE_GAP = 1024.0
# The mean step of white noise is 1.4 times its mean distance from its centre, and that of a signal
# is far less.
_ROUGH = 0.7


class Probe(NamedTuple):
    """The closest group of values among a few samples of each row."""

    centre: Array  # (channels, batch) a value in the group
    width: Array  # (batch,) its largest width over the channels; infinite if the row is constant


def probe(samples: Array, observed: Array | None) -> Probe:
    """Look at a few evenly spread samples of (channels, batch, n), or of those `observed`."""
    xp, (channels, batch, n) = namespace(samples), samples.shape
    rows, shares = xp.reshape(samples, (channels * batch, n)), 2 * indices(_PROBES, samples) + 1
    if observed is None:
        few = lookup(rows, shares * n // (2 * _PROBES))
    else:
        order, count = known_first(xp.reshape(observed, rows.shape))
        few = take_in_rows(rows, take_in_rows(order, shares * count[:, None] // (2 * _PROBES)))
    ascending = sort_slots(transpose(few))
    lowest = ascending[: 1 - _GROUP, :]
    widths = ascending[_GROUP - 1 :, :] - lowest
    widths = xp.where(widths > 0, widths, math.inf)  # Equal values may be the fill value itself.
    least = xp.min(widths, axis=0)
    centre = xp.min(xp.where(widths == least, lowest, math.inf), axis=0)
    least = xp.reshape(xp.where(least < math.inf, least, 0.0), (channels, batch))
    width = xp.max(least, axis=0)
    return Probe(xp.reshape(centre, (channels, batch)), xp.where(width > 0, width, math.inf))


class Bulk(NamedTuple):
    """How far the samples before a wide gap reach from the closest group, (batch,)."""

    radius: Array  # the least such reach that rounding resolves; infinite if there is none
    faint: Array  # the greatest that it does not; 0 if there is none
    is_dust: Array  # whether that one is white noise around 0, as rounding errors are


def find_bulk(
    samples: Array, observed: Array | None, group: Probe, suspect: Array, resolution: Array
) -> Bulk:
    """Examine the `suspect` rows. Rounding resolves a reach above `resolution` (batch,)."""
    xp = namespace(samples)

    def examined(rows: Array | None) -> Batched:
        centre = take_rows(group.centre, rows, 1)
        offsets = take_rows(samples, rows, 1) - centre[..., None]
        if observed is not None:
            offsets = xp.where(take_rows(observed, rows, 1), offsets, math.nan)
        distances = xp.max(xp.where(xp.isnan(offsets), 0.0, xp.abs(offsets)), axis=0)
        ascending = sort_slots(transpose(distances))
        near, far = ascending[:-1, :], ascending[1:, :]
        before_gap = (far / WIDE_GAP > near) & (near >= take_rows(group.width, rows, 0) / 2)
        resolved = near > take_rows(resolution, rows, 0)
        radius = xp.min(xp.where(before_gap & resolved, near, math.inf), axis=0)
        faint = xp.max(xp.where(before_gap & ~resolved, near, 0.0), axis=0)
        around_zero = xp.max(xp.abs(centre), axis=0) <= faint
        return radius, faint, around_zero & _is_rough(offsets, faint)

    def plain(rows: Array | None) -> Batched:
        zero = xp.zeros_like(take_rows(resolution, rows, 0))
        return zero + math.inf, zero, zero > 0

    return Bulk(*split_rows(suspect, examined, plain))


def _is_rough(offsets: Array, reach: Array) -> Array:
    """Whether the `offsets` within `reach` (batch,) jump from each sample to the next."""
    xp = namespace(offsets)
    offsets = xp.where(xp.abs(offsets) <= reach[:, None], offsets, math.nan)
    steps = xp.abs(offsets[..., 1:] - offsets[..., :-1])
    within = ~xp.isnan(steps)
    sums = (
        xp.sum(xp.where(within, a, 0.0), axis=(0, 2)) for a in (steps, xp.abs(offsets[..., 1:]))
    )
    total_step, total_distance = sums
    return total_step >= _ROUGH * total_distance
