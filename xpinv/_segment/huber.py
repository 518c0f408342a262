"""Huber's loss, which is r² / 2 up to a corner c and grows as c |r| beyond it.

It is minimised by least squares with the weights min(1, c / |r|), again and again. The corner is
1.345 standard deviations of the noise, which costs 5% of the efficiency if there is no outlier.

Even under this loss, a far outlier would repay three breaks of its own. So the samples that are far
off take no part in placing the breaks. Before there is a fit, their neighbours tell which they are.
"""

import math
from dataclasses import replace

from .._arrays.gathers import lookup, take_in_rows
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, divide_or_zero, indices
from .._arrays.selection import sorted_rows
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._splines.gaps import known_first
from .candidates import observed_positions
from .samples import Samples

_CORNER = 1.345
_FAR_OFF = 4.0  # in standard deviations
_MEDIAN_OF_A_NORMAL = 0.6745  # of its magnitude, in standard deviations
# If most residuals are 0, as those of rounded data may be, this share of their mean is the scale.
_SHARE_OF_THE_MEAN = 0.01
# An outlier may hide beside another one, and shows once that is gone.
_PASSES = 2
_NEIGHBOURS = ((-2, -1), (-1, 1), (1, 2))


def without_outliers(samples: Samples, n_knots: int) -> Samples:
    """Make a gap of each sample that is far from every line through two of its neighbours.

    Any sample of a broken line lies on one of those, unless its piece has fewer than three.
    """
    for _ in range(_PASSES):
        samples = _without(samples, _is_far_from_neighbours(samples), n_knots)
    return samples


def reweighted(samples: Samples, residuals: Array, scale: Array) -> Samples:
    """Return the samples with Huber's weights for these `residuals`, and noise of that `scale`."""
    xp = namespace(residuals)
    excess = xp.abs(residuals) * xp.sqrt(samples.w) / (_CORNER * scale)
    return replace(samples, w=samples.w / xp.where(samples.is_point, 1.0, xp.maximum(excess, 1.0)))


def for_placing_breaks(samples: Samples, residuals: Array, n_knots: int) -> Samples:
    """Do as `reweighted`, and make a gap of each sample that is far off."""
    xp = namespace(residuals)
    scale = noise_scale(samples, residuals)
    is_far = xp.abs(residuals) * xp.sqrt(samples.w) > _FAR_OFF * scale
    return _without(reweighted(samples, residuals, scale), is_far & samples.is_observed, n_knots)


def noise_scale(samples: Samples, residuals: Array) -> Array:
    """Return the standard deviation (batch, 1) of √w r, from the median of its magnitude."""
    xp = namespace(residuals)
    return _scale(xp.abs(residuals) * xp.sqrt(samples.w), samples.is_observed, samples.rounding)


def _scale(sizes: Array, is_counted: Array, least: Array) -> Array:
    xp = namespace(sizes)
    count = xp.count_nonzero(is_counted, axis=-1)[:, None]
    ascending = sorted_rows(xp.where(is_counted, sizes, math.inf))
    middle = take_in_rows(ascending, xp.concat([xp.maximum(count - 1, 0) // 2, count // 2], axis=1))
    median = xp.mean(middle, axis=-1, keepdims=True) / _MEDIAN_OF_A_NORMAL
    # The largest tenth may be outliers of any size, and is left out of the mean.
    is_usual = 10 * indices(sizes.shape[-1], count) < 9 * count
    total = xp.sum(xp.where(is_usual, ascending, 0.0), axis=-1, keepdims=True)
    mean = divide_or_zero(total, cast(count, total))
    return xp.maximum(xp.maximum(median, _SHARE_OF_THE_MEAN * mean), least[:, None])


def _is_far_from_neighbours(samples: Samples) -> Array:
    xp = namespace(samples.x)
    order, n_observed = known_first(samples.is_observed)
    is_observed = indices(samples.n, order) < n_observed[:, None]
    x = xp.where(is_observed, lookup(samples.x, order), math.nan)
    y = take_in_rows(samples.y, order)
    root_weight = xp.sqrt(take_in_rows(samples.w, order))

    def neighbour(array: Array, by: int) -> Array:
        padded = pad(array, 2, 2, math.nan, axis=-1)
        return padded[:, 2 + by : 2 + by + samples.n]

    nearest = xp.full_like(y, math.inf)
    for a, b in _NEIGHBOURS:
        apart = neighbour(x, b) - neighbour(x, a)
        share = xp.where(apart == 0, 0.5, (x - neighbour(x, a)) / apart)
        predicted = neighbour(y, a) + share * (neighbour(y, b) - neighbour(y, a))
        distance = xp.abs(y - predicted) * root_weight
        nearest = xp.where(distance < nearest, distance, nearest)
        if a < 0 < b:  # The variance of this distance is 1 + s² + (1 - s)² times the noise's.
            sizes = distance / xp.sqrt(1 + share**2 + (1 - share) ** 2)
            scale = _scale(sizes, is_observed & (sizes >= 0), samples.rounding)

    is_far = is_observed & (nearest > _FAR_OFF * scale) & (nearest < math.inf)
    return take_in_rows(is_far, xp.argsort(order, axis=-1))


def _without(samples: Samples, is_far: Array, n_knots: int) -> Samples:
    """Make gaps of the marked samples, in the rows that keep a position for each knot."""
    xp = namespace(samples.x)
    fewer = replace(samples, w=xp.where(is_far, 0.0, samples.w))
    _, n_left = observed_positions(fewer)
    is_gap = is_far & (n_left >= n_knots)[:, None]
    return replace(samples, w=xp.where(is_gap, 0.0, samples.w), y=xp.where(is_gap, 0.0, samples.y))
