"""The centre and the scale of each row, and the size of the errors that are only rounding."""

import math
from typing import NamedTuple

from .._arrays.namespaces import namespace
from .._arrays.ops import epsilon, power_of_two
from .._arrays.types import Array, DType
from .._splines.block import Scaling
from .outliers import WIDE_GAP, Cluster, find_bulk

_WORK_ROUNDING = 64  # A fit's arithmetic may lose this many last places of the row's spread.
# The same beside an outlier, whose row takes the more careful way and is centred on its bulk.
_CAREFUL_ROUNDING = 1
_HIGHEST_LEVEL = 4.0  # The whole range of a scaled row.
# A bulk is resolved if it exceeds the last place of the spread by this share of a float's digits:
# 8,192 times in float64. Fits of random walks begin to suffer about there.
_RESOLVED_DIGITS = 0.25
# The plain scorers serve a bulk down to ε to this power of the spread: a millionth in float64.
_PLAIN_DIGITS = 0.38
# A bulk that is lost in rounding matters only if the outliers may be fill values. The smallest in
# common use is -999. A bulk that looks like rounding itself, as beside the peak of a spectrum,
# matters only beside one like 1e20.
_FILL_VALUE = 999.0
_FILL_VALUE_BESIDE_ROUNDING = 1e15


class Extent(NamedTuple):
    """How far the observed samples of each row reach."""

    middle: Array  # (channels, batch) halfway between the extremes; NaN where nothing is observed
    spread: Array  # (batch,) the largest distance from there
    size: Array  # (batch,) the largest magnitude
    varying_size: Array  # (batch,) that of the channels which vary; a constant is fitted exactly


def extremes(samples: Array, is_observed: Array | None) -> tuple[Array, Array]:
    """Return the lowest and the highest observed sample, each (channels, batch)."""
    xp = namespace(samples)
    if is_observed is None:
        return xp.min(samples, axis=-1), xp.max(samples, axis=-1)
    low = xp.min(xp.where(is_observed, samples, math.inf), axis=-1)
    high = xp.max(xp.where(is_observed, samples, -math.inf), axis=-1)
    return low, high


def extent_between(low: Array, high: Array) -> Extent:
    """Describe rows by their `extremes`. Halving those first keeps their sum in range."""
    xp = namespace(high)
    is_observed = high >= low
    magnitude = xp.maximum(high, -low)
    spread = xp.max(xp.where(is_observed, high / 2 - low / 2, 0.0), axis=0)
    size = xp.max(xp.where(is_observed, magnitude, 0.0), axis=0)
    varying_size = xp.max(xp.where(high > low, magnitude, 0.0), axis=0)
    return Extent(high / 2 + low / 2, spread, size, xp.where(spread > 0, varying_size, size))


def scale_by_extremes(extent: Extent, dtype: DType) -> Scaling:
    """Scale each row into [-2, 2], for results that will be rounded to `dtype`.

    rounding_level = (the last place of the result + what the arithmetic loses) / scale
    """
    xp = namespace(extent.spread)
    scale = power_of_two(extent.spread)
    result_rounding = float(xp.finfo(dtype).eps) * extent.varying_size
    work_rounding = _WORK_ROUNDING * epsilon(extent.spread) * extent.spread
    rounding_level = xp.minimum((result_rounding + work_rounding) / scale, _HIGHEST_LEVEL)
    return Scaling(extent.middle, scale, rounding_level, extent.spread, extent.size)


def scale_for_a_step(scaling: Scaling, step: float, dtype: DType) -> Scaling:
    """Scale the rows that vary by less than a step by that, as their values may be so far off."""
    xp = namespace(scaling.scale)
    size = scaling.size + step
    by_step = scale_by_extremes(Extent(scaling.centre, xp.full_like(size, step), size, size), dtype)
    is_flat = scaling.spread < step
    return scaling._replace(
        scale=xp.where(is_flat, by_step.scale, scaling.scale),
        rounding_level=xp.where(is_flat, by_step.rounding_level, scaling.rounding_level),
    )


def may_have_outliers(extent: Extent, cluster: Cluster, dtype: DType) -> Array:
    """Mark the rows (batch,) whose spread so far exceeds their cluster that it needs a look."""
    work_epsilon = epsilon(extent.spread)
    results_are_coarser = float(namespace(extent.spread).finfo(dtype).eps) > work_epsilon
    ratio = WIDE_GAP if results_are_coarser else work_epsilon**-_PLAIN_DIGITS
    # A bulk's radius is at least half the cluster's width, and the spread is half the range.
    return extent.spread > ratio / 4 * cluster.width


def scale_by_bulk(
    samples: Array, is_observed: Array | None, extent: Extent, cluster: Cluster, dtype: DType
) -> Scaling:
    """Do as `scale_by_extremes`, but let no outlier set the measures of its row."""
    xp = namespace(samples)
    work_epsilon = epsilon(samples)
    last_place = work_epsilon * extent.spread
    suspect = may_have_outliers(extent, cluster, dtype)
    resolution = last_place * work_epsilon**-_RESOLVED_DIGITS
    bulk = find_bulk(samples, is_observed, cluster, suspect, resolution)

    usual_fill_value = xp.full_like(bulk.radius, _FILL_VALUE)
    fill_value = xp.where(bulk.is_like_rounding, _FILL_VALUE_BESIDE_ROUNDING, usual_fill_value)
    drowned_bulk = xp.where(extent.size >= fill_value, bulk.drowned_radius, 0.0)

    has_outliers = bulk.radius < extent.spread * work_epsilon**_PLAIN_DIGITS
    centre = xp.where(has_outliers & ~xp.isnan(extent.middle), cluster.centre, extent.middle)
    scale = power_of_two(xp.where(has_outliers, bulk.radius, extent.spread))

    bulk_size = xp.max(xp.abs(cluster.centre), axis=0) + bulk.radius
    result_rounding = float(xp.finfo(dtype).eps) * xp.minimum(bulk_size, extent.varying_size)
    work_rounding = xp.where(
        has_outliers, _CAREFUL_ROUNDING * last_place, _WORK_ROUNDING * last_place
    )
    rounding_level = xp.minimum((result_rounding + work_rounding) / scale, _HIGHEST_LEVEL)
    return Scaling(
        centre, scale, rounding_level, extent.spread, extent.size, has_outliers, drowned_bulk
    )
