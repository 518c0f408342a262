"""Intervals for the breaks and the slopes, by a bootstrap of the residuals.

Each *draw* adds to the fit residuals that are picked at random from its own, and fits that again,
from the same breaks and under the same constraints. All draws are rows of one batch. An interval
spans the middle of their results. The linearised covariance would be cheaper, but its intervals of
95% hold only 80 to 92% of the breaks.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from .._arrays.gathers import lookup, take_in_rows, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, divide_or_zero, indices, running_sum
from .._arrays.rows import Batched
from .._arrays.selection import count_below, count_up_to, sorted_rows
from .._arrays.slicing import differences, flatten, pad
from .._arrays.types import Array
from .._splines.gaps import known_first
from .find_breaks import refit
from .pieces import Pieces, slopes_of
from .samples import Samples

# Of 199 draws, five lie on or beyond each bound of a 95% interval; see `_middle`. A higher level
# takes more draws, to keep that many.
_LEAST_DRAWS = 199
_DRAWS_BEYOND_A_BOUND = 5


def count_draws(level: float) -> int:
    """Return enough draws for intervals of this `level`."""
    return max(_LEAST_DRAWS, round(2 * _DRAWS_BEYOND_A_BOUND / (1 - level)) - 1)


def intervals(
    samples: Samples, knots: Array, values: Array, level: float, uniform: Iterable[Array]
) -> Batched:
    """Return the bounds (2, k, batch) of the breaks, and those (2, k + 1, batch) of the slopes.

    `uniform` yields random numbers (draws, n) between 0 and 1, which all rows share.
    """
    xp = namespace(knots)
    noise = _Noise(samples, knots, values)
    found: list[list[Array]] = [[], []]
    for numbers in uniform:
        n_draws = numbers.shape[0]
        draws = replace(samples.repeated(n_draws), y=noise.signals(numbers))
        row = indices(draws.batch, knots) % samples.batch
        new_knots, new_values = refit(draws, lookup(knots, row), lookup(values, row))
        for parts, ranges in zip(found, _equally_good(draws, new_knots, new_values), strict=True):
            parts.append(xp.reshape(ranges, (2, ranges.shape[1], n_draws, samples.batch)))
    return tuple(xp.where(noise.is_known, _middle(parts, level), math.nan) for parts in found)


def _equally_good(samples: Samples, knots: Array, values: Array) -> Batched:
    """Return the ranges (2, ..., batch) of the breaks, and of the slopes, that fit just as well.

    If a piece has no sample inside, either of its breaks can slide towards the other along the
    piece next to it. No fitted sample changes, but the piece gets steeper without limit.
    """
    xp = namespace(knots)
    trend = samples.trend
    start = knots[:-1, :]
    end = knots[1:, :]
    weighted_before = running_sum(cast(samples.w > 0, samples.indices))
    past_start = count_up_to(samples.x, start)
    at_end = count_below(samples.x, end)
    is_empty = take_samples(weighted_before, past_start) == take_samples(weighted_before, at_end)

    room = samples.with_observed_ends(knots)
    spare = xp.where(is_empty, xp.maximum(differences(room) - trend.min_length, 0.0), 0.0)
    breaks = knots[1:-1, :]
    leftwards = xp.where(samples.is_fixed(breaks), 0.0, spare[:-1, :])
    rightwards = xp.where(samples.is_fixed(breaks), 0.0, spare[1:, :])

    # Sliding by d makes the slope s + (s - s') d / (h - d), where s' is that of the neighbour.
    slopes = slopes_of(knots, values) + samples.tilt
    lengths = end - start
    bends = differences(slopes)
    by_start = pad(bends * rightwards / (lengths[1:, :] - rightwards), 1, 0)
    by_end = pad(-bends * leftwards / (lengths[:-1, :] - leftwards), 0, 1)
    changes = xp.stack([xp.zeros_like(slopes), by_start, by_end])
    changes = xp.where(xp.isnan(changes), 0.0, changes)
    of_slopes = slopes + xp.stack([xp.min(changes, axis=0), xp.max(changes, axis=0)])
    if trend.shape == "increasing":
        of_slopes = xp.maximum(of_slopes, 0.0)
    if trend.shape == "decreasing":
        of_slopes = xp.minimum(of_slopes, 0.0)
    return xp.stack([breaks - leftwards, breaks + rightwards]), of_slopes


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
    """Return the bounds (2, ..., batch) of the middle of some ranges (2, ..., draws, batch).

    m draws cut the line into m + 1 parts, and a further draw is equally likely to fall in each.
    """
    xp = namespace(parts[0])
    ascending = sorted_rows(xp.matrix_transpose(xp.concat(parts, axis=2)))
    beyond = max(round((ascending.shape[-1] + 1) * (1 - level) / 2), 1)
    return xp.stack([ascending[0, ..., beyond - 1], ascending[1, ..., -beyond]])
