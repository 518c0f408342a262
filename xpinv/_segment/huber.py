"""Huber's loss, which is r² / 2 up to a corner c and grows as c |r| beyond it.

It is minimised by least squares with the weights min(1, c / |r|), again and again. The corner is
1.345 standard deviations of the noise, which costs 5% of the efficiency if there is no outlier.

Even under this loss, a far outlier would repay three breaks of its own, and many on one side would
lift the line. So the samples that are far off get no weight at all. Before there is a fit, their
neighbours tell which they are. Where most samples of a stretch are far off, they are no outliers:
the noise is larger there, or the line is wrong. Those keep their weight.
"""

import math
from dataclasses import replace

from .._arrays.gathers import lookup, take_in_rows
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, clamp, divide_or_zero, indices, running_sum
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
# Two lines from the left of a sample, two across it, and two from its right. Each runs through two
# neighbours. One line would not do, as two outliers may lie on it by chance.
_WITNESSES = (((-3, -1), (-4, -2)), ((-1, 1), (-2, 2)), ((1, 3), (2, 4)))
_REACH = 4
_PASSES = 2  # An outlier that others have vouched for shows once those are gone.
_END_NOISE = 1.5  # An outer sample is judged by extrapolating, and gets this much more room.
# A stretch of so many samples is crowded if four fifths of them are far off. Before there is a fit,
# each outlier makes three look so, and the stretch has to be longer.
_STRETCH = 10
_STRETCH_WITHOUT_A_FIT = 30


def without_outliers(samples: Samples, n_knots: int) -> Samples:
    """Make a gap of each sample that is near no pair of the lines through its neighbours.

    Any sample of a broken line lies on one such pair, if its piece has six samples or more. A
    shorter piece still shows as a step between its neighbours, unless it is an outer one. So three
    samples at either end are kept if they leave the trend on a line of their own.
    """
    for _ in range(_PASSES):
        samples = _without(samples, _is_far_from_neighbours(samples), n_knots)
    return samples


def _is_far_from_neighbours(samples: Samples) -> Array:
    xp = namespace(samples.x)
    order, n_observed = known_first(samples.is_observed)
    is_observed = indices(samples.n, order) < n_observed[:, None]
    x = xp.where(is_observed, lookup(samples.x, order), math.nan)
    y = take_in_rows(samples.y, order)
    root_weights = xp.sqrt(take_in_rows(samples.w, order))

    # The variance of this distance is 1 + s² + (1 - s)² times that of the noise.
    bend, s = _distance_to_line(x, y, -1, 1)
    sizes = bend * root_weights / xp.sqrt(1 + s * s + (1 - s) * (1 - s))
    scale = _scale(sizes, sizes >= 0, samples.rounding)

    nearest = xp.full_like(y, math.inf)
    for lines in _WITNESSES:
        distance = xp.maximum(*(_distance_to_line(x, y, *line)[0] for line in lines))
        nearest = xp.where(distance < nearest, distance, nearest)
    limit = _FAR_OFF * scale / root_weights
    is_far = (nearest > limit) & (nearest < math.inf)
    last = n_observed[:, None] - 1
    is_far = is_far & ~_is_outer_piece(x, y, limit, 0 * last, inwards=1)
    is_far = is_far & ~_is_outer_piece(x, y, limit, last, inwards=-1)

    way_back = xp.argsort(order, axis=-1)
    is_rough = take_in_rows(sizes > _FAR_OFF * scale, way_back)
    is_crowded = _is_crowded(samples, is_rough, _STRETCH_WITHOUT_A_FIT)
    return take_in_rows(is_far, way_back) & ~is_crowded


def _is_outer_piece(x: Array, y: Array, limit: Array, end: Array, inwards: int) -> Array:
    """Mark the three samples from `end` (batch, 1) on, if they are a piece.

    Then the outer one is on the line through the other two, and the middle one is off the line
    through the next two. `limit` (batch, n) is the distance that counts as off.
    """
    xp = namespace(x)
    is_straight = _distance_to_line(x, y, inwards, 2 * inwards)[0] <= _END_NOISE * limit
    has_left = _distance_to_line(x, y, 2 * inwards, 3 * inwards)[0] > limit
    is_piece = take_in_rows(is_straight, end) & take_in_rows(has_left, end + inwards)
    return is_piece & (xp.abs(indices(x.shape[-1], end) - end) < 3)


def reweighted(samples: Samples, residuals: Array, n_knots: int) -> Samples:
    """Return the samples with Huber's weights for these `residuals`, and gaps for the far ones."""
    xp = namespace(residuals)
    sizes = _in_standard_deviations(samples, residuals, n_knots)
    weighted = replace(samples, w=samples.w / xp.maximum(sizes / _CORNER, 1.0))
    is_far = sizes > _FAR_OFF
    return _without(weighted, is_far & ~_is_crowded(samples, is_far, _STRETCH), n_knots)


def is_missed(samples: Samples, residuals: Array, n_knots: int) -> Array:
    """Mark the samples (batch, n) in the stretches that a line misses as a whole."""
    is_far = _in_standard_deviations(samples, residuals, n_knots) > _FAR_OFF
    return _is_crowded(samples, is_far, _STRETCH) & samples.is_observed


def _in_standard_deviations(samples: Samples, residuals: Array, n_knots: int) -> Array:
    xp = namespace(residuals)
    sizes = xp.where(samples.is_observed, xp.abs(residuals) * xp.sqrt(samples.w), 0.0)
    return sizes / _scale(sizes, samples.is_observed, samples.rounding, 2 * n_knots - 2)


def _scale(sizes: Array, is_counted: Array, least: Array, n_fitted: int = 0) -> Array:
    """Return the standard deviation (batch, 1) of noise, from the median of its `sizes`.

    A fit can bring as many to 0 as it has parameters, so the `n_fitted` smallest do not count.
    """
    xp = namespace(sizes)
    count = xp.count_nonzero(is_counted, axis=-1)[:, None]
    ascending = sorted_rows(xp.where(is_counted, sizes, math.inf))
    ranks = xp.concat([count + n_fitted - 1, count + n_fitted], axis=1) // 2
    middle = take_in_rows(ascending, xp.maximum(xp.minimum(ranks, count - 1), 0))
    median = xp.mean(middle, axis=-1, keepdims=True) / _MEDIAN_OF_A_NORMAL
    # The largest tenth may be outliers of any size, and is left out of the mean.
    is_usual = 10 * indices(sizes.shape[-1], count) < 9 * count
    total = xp.sum(xp.where(is_usual, ascending, 0.0), axis=-1, keepdims=True)
    mean = divide_or_zero(total, cast(count, total))
    return xp.maximum(xp.maximum(median, _SHARE_OF_THE_MEAN * mean), least[:, None])


def _distance_to_line(x: Array, y: Array, a: int, b: int) -> tuple[Array, Array]:
    """Return how far each sample i is from the line through i + a and i + b, or NaN at the ends.

    Also return its share s of the way from the one to the other.
    """
    xp = namespace(x)
    n = x.shape[-1]

    def neighbour(array: Array, by: int) -> Array:
        return pad(array, _REACH, _REACH, math.nan, axis=-1)[:, _REACH + by : _REACH + by + n]

    apart = neighbour(x, b) - neighbour(x, a)
    share = xp.where(apart == 0, 0.5, (x - neighbour(x, a)) / apart)
    return xp.abs(y - neighbour(y, a) - share * (neighbour(y, b) - neighbour(y, a))), share


def _is_crowded(samples: Samples, is_far: Array, stretch: int) -> Array:
    """Mark the samples (batch, n) around which most of a `stretch` of observed ones are far off."""
    xp = namespace(is_far)
    order, n_observed = known_first(samples.is_observed)
    n = n_observed[:, None]
    width = xp.minimum(n, stretch)
    rank = xp.argsort(order, axis=-1)
    start = clamp(rank - stretch // 2, 0, n - width)
    before = running_sum(cast(take_in_rows(is_far, order), n))
    n_far = take_in_rows(before, start + width) - take_in_rows(before, start)
    return 5 * n_far >= 4 * stretch


def _without(samples: Samples, is_far: Array, n_knots: int) -> Samples:
    """Make gaps of the marked samples, in the rows that keep a position for each knot."""
    xp = namespace(samples.x)
    fewer = replace(samples, w=xp.where(is_far, 0.0, samples.w))
    _, n_left = observed_positions(fewer)
    is_gap = is_far & (n_left >= n_knots)[:, None]
    return replace(samples, w=xp.where(is_gap, 0.0, samples.w), y=xp.where(is_gap, 0.0, samples.y))
