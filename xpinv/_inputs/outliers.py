"""Finding rows in which a few huge samples stand far from all the others.

A row is centred and scaled, and errors below its rounding count as 0. If a fill value or a glitch
set those measures, the rest of the row would pass for rounding. So they come from the *bulk*: the
samples on the near side of a wide, empty range of values.
"""

import math
from functools import partial
from typing import NamedTuple

from .._arrays.gathers import lookup, take_in_rows
from .._arrays.namespaces import namespace
from .._arrays.ops import indices
from .._arrays.ranking import sort_slots
from .._arrays.rows import split_rows, take_rows
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._splines.gaps import known_first

_PROBES = 16  # This many samples of each row are looked at first, whatever its length.
_CLUSTER = 4  # This many of them make a cluster, so a quarter of a row is enough for a bulk.
# An empty range is wide if it ends this many times as far from the bulk as it begins. Below that,
# even float32's rounding of the huge samples is a ten-thousandth of the bulk.
WIDE_GAP = 1024.0
# The mean step of white noise is 1.4 times its mean distance from its centre, and that of a signal
# is far less. Half of that tells the two apart.
_ROUGHNESS = 0.7


class Cluster(NamedTuple):
    """The closest few values among the probed samples of each row."""

    centre: Array  # (channels, batch) one of those values
    width: Array  # (batch,) their range, the largest over the channels; infinite for a constant


class Bulk(NamedTuple):
    """How far from the cluster the samples before a wide gap reach, (batch,)."""

    radius: Array  # the least such distance that rounding resolves; infinite if there is none
    drowned_radius: Array  # the greatest that it does not resolve; 0 if there is none
    is_like_rounding: Array  # whether the samples within that are white noise around 0


def find_cluster(samples: Array, is_observed: Array | None) -> Cluster:
    """Probe a few evenly spread observed samples of (channels, batch, n)."""
    xp = namespace(samples)
    channels, batch, _ = samples.shape
    ascending = sort_slots(transpose(_probed(samples, is_observed)))

    # Each run of `_CLUSTER` values in ascending order is a candidate.
    starts = ascending[: 1 - _CLUSTER, :]
    widths = ascending[_CLUSTER - 1 :, :] - starts
    widths = xp.where(widths > 0, widths, math.inf)  # Equal values may be the fill value itself.
    least = xp.min(widths, axis=0)
    centre = xp.min(xp.where(widths == least, starts, math.inf), axis=0)

    by_channel = xp.reshape(xp.where(least < math.inf, least, 0.0), (channels, batch))
    width = xp.max(by_channel, axis=0)
    return Cluster(xp.reshape(centre, (channels, batch)), xp.where(width > 0, width, math.inf))


def _probed(samples: Array, is_observed: Array | None) -> Array:
    """Return the middles of `_PROBES` equal parts of each channel, (channels × batch, probes)."""
    xp = namespace(samples)
    channels, batch, n = samples.shape
    rows = xp.reshape(samples, (channels * batch, n))
    odd = 2 * indices(_PROBES, samples) + 1
    if is_observed is None:
        return lookup(rows, odd * n // (2 * _PROBES))
    order, count = known_first(xp.reshape(is_observed, rows.shape))
    return take_in_rows(rows, take_in_rows(order, odd * count[:, None] // (2 * _PROBES)))


def find_bulk(
    samples: Array, is_observed: Array | None, cluster: Cluster, suspect: Array, resolution: Array
) -> Bulk:
    """Examine the `suspect` rows. Rounding resolves a distance above `resolution` (batch,)."""
    examine = partial(_examine, samples, is_observed, cluster, resolution)
    return Bulk(*split_rows(suspect, examine, partial(_no_bulk, resolution)))


def _examine(
    samples: Array,
    is_observed: Array | None,
    cluster: Cluster,
    resolution: Array,
    rows: Array | None,
) -> Bulk:
    """Sort the samples of some `rows` by their distance from the cluster, and look for gaps."""
    xp = namespace(samples)
    centre = take_rows(cluster.centre, rows, 1)
    offsets = take_rows(samples, rows, 1) - centre[..., None]
    if is_observed is not None:
        offsets = xp.where(take_rows(is_observed, rows, 1), offsets, math.nan)
    distances = xp.max(xp.where(xp.isnan(offsets), 0.0, xp.abs(offsets)), axis=0)
    ascending = sort_slots(transpose(distances))
    near = ascending[:-1, :]
    far = ascending[1:, :]

    holds_the_cluster = near >= take_rows(cluster.width, rows, 0) / 2
    is_before_a_gap = (far / WIDE_GAP > near) & holds_the_cluster
    is_resolved = near > take_rows(resolution, rows, 0)
    radius = xp.min(xp.where(is_before_a_gap & is_resolved, near, math.inf), axis=0)
    drowned_radius = xp.max(xp.where(is_before_a_gap & ~is_resolved, near, 0.0), axis=0)
    is_around_zero = xp.max(xp.abs(centre), axis=0) <= drowned_radius
    return Bulk(radius, drowned_radius, is_around_zero & _is_rough(offsets, drowned_radius))


def _no_bulk(resolution: Array, rows: Array | None) -> Bulk:
    zero = namespace(resolution).zeros_like(take_rows(resolution, rows, 0))
    return Bulk(radius=zero + math.inf, drowned_radius=zero, is_like_rounding=zero > 0)


def _is_rough(offsets: Array, radius: Array) -> Array:
    """Whether the `offsets` within `radius` (batch,) jump from each sample to the next."""
    xp = namespace(offsets)
    offsets = xp.where(xp.abs(offsets) <= radius[:, None], offsets, math.nan)
    steps = xp.abs(offsets[..., 1:] - offsets[..., :-1])
    is_within = ~xp.isnan(steps)
    total_step = xp.sum(xp.where(is_within, steps, 0.0), axis=(0, 2))
    total_distance = xp.sum(xp.where(is_within, xp.abs(offsets[..., 1:]), 0.0), axis=(0, 2))
    return total_step >= _ROUGHNESS * total_distance
