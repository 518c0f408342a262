"""The errors of a fit, measured on the very samples that the user will get from it."""

import math
from typing import NamedTuple

from .._arrays.gradients import without_gradient
from .._arrays.namespaces import namespace
from .._arrays.ops import clamp, divide_or_zero, dot, epsilon, largest_magnitude, power_of_two
from .._arrays.types import Array
from .block import Block
from .spline import Fit, Spline

# The square of the largest float to this power leaves a fifth of the exponent's range to a sum.
_SQUARABLE_POWER = 0.4
# A target this many times the rounding level is met as if there were no rounding.
_FAR_ABOVE_ROUNDING = 16
# A fit that is this close, as a share of a drowned bulk's radius, has lost nothing to rounding.
_EXACT_SHARE = 1e-6
# A fit counts as worse than the mean if its rmse is larger by this many times √ε.
_WORSE_THAN_THE_MEAN = 100


class Errors(NamedTuple):
    """How far a fit is from each row of a block, in the user's units. All arrays are (batch,)."""

    rmse: Array
    max_error: Array
    # These two are None if the block has ruled them out.
    overflowed: Array | None = None  # whether the fit has left the range of floats
    drowned: Array | None = None  # whether it follows a few huge samples, and the rest is rounding


def measure(block: Block, samples: Array, target: Array | None = None) -> Errors:
    """Measure the `samples` (channels, batch, n) of an unscaled fit.

    `target` (batch,) is a scaled error that the user is content with, if there is one.
    """
    rmse, max_error = rmse_and_max_error(block, samples)
    if not block.may_be_unsound:
        return Errors(rmse, max_error)
    overflowed = _has_overflowed(block, samples, max_error)
    return Errors(rmse, max_error, overflowed, _is_drowned(block, rmse, target))


def measure_least_squares(
    block: Block, fit: Fit, *, constrained: bool = True
) -> tuple[Fit, Errors]:
    """Measure an unscaled least-squares fit, and replace it by the mean where that is closer.

    In exact arithmetic it never is. But a cubic through close knots magnifies the rounding of
    their values, and that can grow past the signal.
    """
    samples = Spline.of(block.space, fit, constrained=constrained).samples()
    if block.space.degree == 1:
        return fit, measure(block, samples)

    xp = namespace(samples)
    mean = block.unscaled_values(_weighted_mean(block)[:, None, :])  # (channels, 1, batch)
    constant = xp.matrix_transpose(mean)  # (channels, batch, 1)
    scale = block.scaling.scale[:, None]
    fit_rmse = root_mean_square(block, residual(block, samples) / scale)
    mean_rmse = root_mean_square(block, residual(block, constant) / scale)
    is_worse = fit_rmse > mean_rmse * (1 + _WORSE_THAN_THE_MEAN * epsilon(mean) ** 0.5)

    values = xp.where(is_worse, mean, fit.values)
    source = xp.where(is_worse, 0.0, fit.source)
    samples = xp.where(is_worse[:, None], constant, samples)
    return fit._replace(values=values, source=source), measure(block, samples)


def residual(block: Block, samples: Array) -> Array:
    """Return u - f in the user's units, with u rounded as the user gets it. It is 0 in the gaps."""
    difference = block.rounded(samples) - block.original
    if block.lost_digits is not None:
        difference = difference - block.lost_digits
    if block.is_kept is None:
        return difference
    return namespace(difference).where(block.is_kept, difference, 0.0)


def rmse_and_max_error(block: Block, samples: Array) -> tuple[Array, Array]:
    """Return the two errors (batch,) of unscaled `samples`. A row that is all gap gets NaN."""
    difference = residual(block, samples)
    max_error = _largest_observed(block, difference)
    unit = power_of_two(without_gradient(max_error))  # In this unit, the squares stay in range.
    if block.has_gradients:  # The gradient of the maximum needs the difference as it is.
        difference = difference / unit[:, None]
    else:
        difference /= unit[:, None]
    return root_mean_square(block, difference) * unit, max_error


def root_mean_square(block: Block, difference: Array) -> Array:
    """Return √(Σ w r² / Σ w) for r = `difference` (channels, batch, n), over all its channels."""
    xp = namespace(difference)
    if block.has_gradients:
        difference = squarable(difference)
    if block.weights is None:
        channels, _, n = difference.shape
        mean_square = xp.sum(dot(difference, difference), axis=0) / (channels * n)
    else:
        squares = xp.sum(dot(difference * block.weights, difference), axis=0)
        mean_square = squares / block.total_weight
    # The root of exactly 0 would give a gradient of NaN, even where it is not asked for.
    is_zero = mean_square == 0
    return xp.where(is_zero, 0.0, xp.sqrt(xp.where(is_zero, 1.0, mean_square)))


def squarable(samples: Array) -> Array:
    """Limit `samples` so that their squares are finite, as a weight of 0 times infinity is NaN."""
    limit = float(namespace(samples).finfo(samples.dtype).max) ** _SQUARABLE_POWER
    return clamp(samples, -limit, limit)


def _weighted_mean(block: Block) -> Array:
    """Return Σ w f / Σ w of the scaled signals, (channels, batch)."""
    xp = namespace(block.signals)
    if block.weights is None:
        return xp.mean(block.signals, axis=-1)
    return divide_or_zero(dot(block.signals, block.weights), xp.sum(block.weights, axis=-1))


def _largest_observed(block: Block, difference: Array) -> Array:
    """Return the largest magnitude (batch,) among the samples with a weight above 0."""
    xp = namespace(difference)
    if block.weights is not None and block.has_gradients:
        difference = xp.where(block.weights > 0, difference, 0.0)
    largest = xp.abs(largest_magnitude(difference, axis=(0, 2)))  # An exact fit can give -0.
    if block.weights is None:
        return largest
    return xp.where(xp.any(block.weights > 0, axis=(0, 2)), largest, math.nan)


def _has_overflowed(block: Block, samples: Array, max_error: Array) -> Array:
    xp = namespace(samples)
    is_observed = ~xp.isnan(block.scaling.centre)  # (channels, batch)
    is_finite = xp.all(xp.isfinite(block.rounded(samples)), axis=-1)
    return xp.any(is_observed & ~is_finite, axis=0) | xp.isinf(block.rounded(max_error))


def _is_drowned(block: Block, rmse: Array, target: Array | None) -> Array:
    """Mark the fits that match their huge samples, and miss a drowned bulk; see `Scaling`."""
    xp = namespace(rmse)
    bulk = block.scaling.drowned_bulk
    if bulk is None:
        return xp.zeros_like(block.failed)
    if target is not None:
        bulk = xp.where(target > _FAR_ABOVE_ROUNDING * block.rounding_level, 0.0, bulk)
    matches_the_huge = rmse < epsilon(rmse) ** 0.5 * block.scaling.size
    return (bulk > 0) & matches_the_huge & (rmse > _EXACT_SHARE * bulk)
