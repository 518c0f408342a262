"""Intervals for the breaks and the slopes, by a bootstrap of the residuals.

Each *draw* adds to the fit residuals that are picked at random from its own, and fits that again,
from the same breaks and under the same constraints. All draws are rows of one batch. An interval
spans the middle of their results. The linearised covariance would be cheaper, but its intervals of
95% hold only 80 to 92% of the breaks.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from .._arrays.gathers import lookup, take_in_rows
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, divide_or_zero, indices, running_sum
from .._arrays.rows import Batched
from .._arrays.selection import sorted_rows
from .._arrays.slicing import flatten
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
    noise = _Noise(samples, knots, values)
    breaks = []
    slopes = []
    for numbers in luck:
        n_draws = numbers.shape[0]
        draws = replace(samples.repeated(n_draws), y=noise.signals(numbers))
        row = indices(draws.batch, knots) % samples.batch
        new_knots, new_values = refit(draws, lookup(knots, row), lookup(values, row))
        by_draw = (-1, n_draws, samples.batch)
        slopes.append(xp.reshape(slopes_of(new_knots, new_values), by_draw) + samples.tilt)
        breaks.append(xp.reshape(new_knots, by_draw)[1:-1, ...])
    bounds = _middle(breaks, level), _middle(slopes, level)
    return tuple(xp.where(noise.is_known, each, math.nan) for each in bounds)


class _Noise:
    """The residuals √w r of a fit, from which new signals are drawn."""

    def __init__(self, samples: Samples, knots: Array, values: Array) -> None:
        xp = namespace(knots)
        is_observed = samples.is_observed
        observed_first, n_observed = known_first(is_observed)
        self._n = n = cast(n_observed, knots)[:, None]
        # A sample takes the random number of its rank, so that gaps do not change the draws.
        self._rank = xp.maximum(running_sum(cast(is_observed, n_observed))[:, 1:] - 1, 0)
        self._root_weights = xp.where(is_observed, xp.sqrt(samples.w), 0.0)

        residuals = Pieces(samples, knots).residuals(values)
        self._fitted = xp.where(is_observed, samples.y - residuals, samples.y)
        noise = take_in_rows(residuals * self._root_weights, observed_first)
        trend = samples.trend
        if trend.loss == "squares":  # Weights and points leave a mean. That of outliers is no bias.
            noise = noise - xp.sum(noise, axis=-1, keepdims=True) / n

        # A fit with p parameters leaves residuals smaller than the noise, by √((n - p) / n).
        p = 2 * knots.shape[0] - 2 - len(trend.fixed_breaks) - len(trend.through)
        self._noise = noise * xp.sqrt(n / xp.maximum(n - p, 1.0))
        self.is_known = n[:, 0] > p  # Else the fit is exact, whatever the noise.

    def signals(self, numbers: Array) -> Array:
        """Return the fit plus the residuals that `numbers` (draws, n) pick: (draws × batch, n)."""
        xp = namespace(numbers)
        batch, n = self._rank.shape
        picks = cast(xp.floor(lookup(numbers, self._rank) * self._n), self._rank)
        drawn = lookup(flatten(self._noise), picks + indices(batch, picks, step=n)[:, None])
        return xp.reshape(self._fitted + divide_or_zero(drawn, self._root_weights), (-1, n))


def _middle(parts: list[Array], level: float) -> Array:
    """Return the bounds (2, ..., batch) of the middle of some draws (..., draws, batch).

    m draws cut the line into m + 1 parts, and a further draw is equally likely to fall in each.
    """
    xp = namespace(parts[0])
    ascending = sorted_rows(xp.matrix_transpose(xp.concat(parts, axis=1)))
    beyond = max(round((ascending.shape[-1] + 1) * (1 - level) / 2), 1)
    return xp.stack([ascending[..., beyond - 1], ascending[..., -beyond]])
