"""Intervals for the breaks and the slopes, by a bootstrap of the residuals.

Each *draw* adds to the fit residuals that are picked at random from its own, and fits that again,
from the same breaks and under the same constraints. All draws are rows of one batch. An interval
spans the middle of their results. The linearised covariance would be cheaper, but its intervals of
95% hold only 80 to 92% of the breaks.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from .._arrays.gathers import take_in_rows
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, divide_or_zero, running_sum
from .._arrays.rows import Batched
from .._arrays.selection import sorted_rows
from .._arrays.types import Array
from .._splines.gaps import known_first
from .find_breaks import refit
from .pieces import Pieces, slopes_of
from .samples import Samples

_LEAST_DRAWS = 199
_DRAWS_BEYOND_A_BOUND = 5


def count_draws(level: float) -> int:
    """Return enough draws for intervals of this `level`."""
    return max(_LEAST_DRAWS, round(2 * _DRAWS_BEYOND_A_BOUND / (1 - level)) - 1)


def intervals(
    samples: Samples, knots: Array, values: Array, level: float, luck: Iterable[Array]
) -> Batched:
    """Return the bounds (2, k, batch) of the breaks, and those (2, k + 1, batch) of the slopes.

    `luck` yields random numbers (draws, n) between 0 and 1, which all rows share.
    """
    xp = namespace(knots)
    is_observed = samples.is_observed
    observed_first, n_observed = known_first(is_observed)
    rank = xp.maximum(running_sum(cast(is_observed, n_observed))[:, 1:] - 1, 0)
    n = cast(n_observed, knots)[:, None]

    # A fit with p parameters leaves residuals that are smaller than the noise by √((n - p) / n).
    trend = samples.trend
    p = 2 * knots.shape[0] - 2 - len(trend.fixed_breaks) - len(trend.through)
    residuals = Pieces(samples, knots).residuals(values)
    fitted = xp.where(is_observed, samples.y - residuals, samples.y)
    root_weights = xp.where(is_observed, xp.sqrt(samples.w), 0.0)
    noise = take_in_rows(residuals * root_weights, observed_first)
    if trend.loss == "squares":  # Weights or points leave it a mean.
        noise = noise - xp.sum(noise, axis=-1, keepdims=True) / n
    noise = noise * xp.sqrt(n / xp.maximum(n - p, 1.0))

    breaks = []
    slopes = []
    for numbers in luck:
        n_draws = numbers.shape[0]
        own = xp.reshape(xp.take(numbers, xp.reshape(rank, (-1,)), axis=1), (n_draws, *rank.shape))
        picks = xp.permute_dims(cast(xp.floor(own * n), rank), (1, 0, 2))
        drawn = take_in_rows(noise, xp.reshape(picks, (samples.batch, -1)))
        drawn = xp.permute_dims(xp.reshape(drawn, picks.shape), (1, 0, 2))
        y = xp.reshape(fitted + divide_or_zero(drawn, root_weights), (-1, samples.n))

        draws = replace(samples.repeated(n_draws), y=y)
        new_knots, new_values = refit(draws, *(xp.tile(a, (1, n_draws)) for a in (knots, values)))
        shape = (-1, n_draws, samples.batch)
        slopes.append(xp.reshape(slopes_of(new_knots, new_values), shape) + samples.tilt)
        breaks.append(xp.reshape(new_knots, shape)[1:-1, ...])

    has_freedom = n[:, 0] > p  # Else the fit is exact whatever the noise, and tells nothing of it.
    return tuple(xp.where(has_freedom, _middle(each, level), math.nan) for each in (breaks, slopes))


def _middle(parts: list[Array], level: float) -> Array:
    """Return the bounds (2, ..., batch) of the middle of some draws (..., draws, batch).

    m draws cut the line into m + 1 parts, and a further draw is equally likely to fall in each.
    """
    xp = namespace(parts[0])
    ascending = sorted_rows(xp.matrix_transpose(xp.concat(parts, axis=1)))
    beyond = max(int((ascending.shape[-1] + 1) * (1 - level) / 2 + 1e-9), 1)
    return xp.stack([ascending[..., beyond - 1], ascending[..., -beyond]])
