"""Finding rows in which a few huge samples stand far from all the others.

A row is centred and scaled, and errors below its rounding count as 0. If a fill value or a glitch
set those measures, the rest of the row would pass for rounding. So they come from the *bulk*: the
samples on the near side of a wide, empty range of values.
"""

import math
from typing import NamedTuple

from .._arrays.namespaces import namespace
from .._arrays.ops import indices, lookup, take_in_rows, transpose
from .._arrays.ranking import sort_slots
from .._arrays.rows import Batched, branch, take_rows
from .._arrays.types import Array
from .._splines.gaps import known_first

_PROBES = 16  # Samples of each row that are looked at, whatever its length.
_GROUP = 4  # So a quarter of a row is enough for a bulk.
# An empty range is wide if it ends this many times as far from the bulk as it begins. Below that,
# even float32's rounding of the huge samples is a ten-thousandth of the bulk.
WIDE_GAP = 1024.0


class Probe(NamedTuple):
    """The closest group of values among a few samples of each row."""

    centre: Array  # (channels, batch) a value in the group
    width: Array  # (batch,) its largest width over the channels; infinite if the row is constant


def probe(samples: Array, observed: Array | None) -> Probe:
    """Look at a few evenly spread samples of (channels, batch, n), or of those `observed`."""
    xp, (channels, batch, n) = namespace(samples), samples.shape
    rows, shares = xp.reshape(samples, (channels * batch, n)), 2 * indices(_PROBES, samples) + 1
    if observed is None:
        few = lookup(rows, shares * (n - 1) // (2 * _PROBES))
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


def bulk_radii(
    samples: Array, observed: Array | None, group: Probe, suspect: Array, resolution: Array
) -> tuple[Array, Array]:
    """Return how far from the centre of `group` the samples before a wide gap reach, (batch,).

    The first radius is the least one above `resolution`, and infinite if there is none. The second
    is the greatest one below it, or 0. Only the `suspect` rows are examined.
    """
    xp = namespace(samples)

    def examined(rows: Array | None) -> Batched:
        distances = xp.abs(take_rows(samples - group.centre[..., None], rows, 1))
        if observed is not None:
            distances = xp.where(take_rows(observed, rows, 1), distances, 0.0)
        ascending = sort_slots(transpose(xp.max(distances, axis=0)))
        near, far = ascending[:-1, :], ascending[1:, :]
        before_gap = (far / WIDE_GAP > near) & (near >= take_rows(group.width, rows, 0) / 2)
        resolved = near > take_rows(resolution, rows, 0)
        return (
            xp.min(xp.where(before_gap & resolved, near, math.inf), axis=0),
            xp.max(xp.where(before_gap & ~resolved, near, 0.0), axis=0),
        )

    def plain(rows: Array | None) -> Batched:
        zero = xp.zeros_like(take_rows(resolution, rows, 0))
        return zero + math.inf, zero

    radius, faint = branch(suspect, examined, plain)
    return radius, faint
