"""Choosing among fits with more and more breaks, the *rungs*, at any scale of the signal.

With n samples and k breaks, a fit has p = 2k + 2 parameters. The rung that wins has the least

    n log(error) + penalty · 1.15 p log n · n / (n - p - 1).

That is Schwarz's criterion, with a price that grows as the parameters use up the samples. The error
is first Σ r², of the residuals r. Two more steps may only lower the count:

1. Least squares would spend three breaks on each outlier. So the rungs are scored again, with
   Huber's loss as the error.
2. It would also follow slow noise. So if the winner's residuals have a clear correlation ρ with the
   next sample's, the rungs are scored again, with Σ r² (1 - ρ²). The condition keeps a zigzag from
   passing for such noise.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from .._arrays.gathers import take_knots
from .._arrays.namespaces import namespace
from .._arrays.ops import clamp, dot, full, indices
from .._arrays.types import Array

_SCHWARZ_FACTOR = 1.15  # chosen by trial, so that noise alone has no break in 98% of cases
_LEAST_FREEDOM = 0.5  # It stands for n - p - 1 = 0, where only an exact fit can pay for a break.
_HUBER_CORNER = 1.5  # in standard deviations of the winner's residuals
_CLEAR_CORRELATION = 2.0  # in standard errors, which are 1 / √n
_KEPT_RESIDUALS = 8  # The later steps look at the same few rungs as the first has ended with.


class Rungs(NamedTuple):
    """Fits to each row, from few breaks to many."""

    n_breaks: Array  # (rungs, batch) as floats; infinite where a row has no such fit
    residuals: Callable[[int], Array]  # (batch, n) √w r of a rung, with the gaps last, as zeros
    n: Array  # (batch,) the number of observed samples, as floats
    negligible: Array  # (batch,) an error that counts as 0


class Choice(NamedTuple):
    """What the criterion has found. Each is (batch,)."""

    rung: Array
    price: Array  # what one more break would have to gain, in Σ r²


def choose(rungs: Rungs, penalty: float) -> Choice:
    """Return the rung that wins in each row."""
    xp = namespace(rungs.n)
    n = rungs.n
    residuals = functools.lru_cache(_KEPT_RESIDUALS)(rungs.residuals)
    prices = _price(rungs.n_breaks, n, penalty)

    def squares(rung: int) -> tuple[Array, Array]:
        r = residuals(rung)
        error = xp.maximum(dot(r, r), rungs.negligible)
        return error, error

    top = full(n.shape, prices.shape[0] - 1, indices(0, n))
    rung, error = _winner(squares, prices, n, top)
    n_breaks = take_knots(rungs.n_breaks, rung)
    variance = error / xp.maximum(n - (2 * n_breaks + 2), 1.0)
    corner = _HUBER_CORNER * xp.sqrt(variance)[:, None]

    def hubers(rung: int) -> tuple[Array, Array]:
        r = residuals(rung)
        clipped = clamp(r, -corner, corner)
        return xp.maximum(dot(clipped, 2 * r - clipped), rungs.negligible), correlation(rung)

    def correlation(rung: int) -> Array:
        r = residuals(rung)
        error = dot(r, r)
        rho = clamp(dot(r[:, 1:], r[:, :-1]) / error, 0.0, 1 - 1 / n)
        return xp.where(error > rungs.negligible, rho, 0.0)

    def innovations(rung: int) -> tuple[Array, Array]:
        rho = correlation(rung)
        return squares(rung)[0] * (1 - rho * rho), rho

    rung, rho = _winner(hubers, prices, n, rung)
    is_correlated = rho > _CLEAR_CORRELATION / xp.sqrt(n)
    lower, rho = _winner(innovations, prices, n, xp.where(is_correlated, rung, -1))

    # Slow noise weighs on a trend as white noise of (1 + ρ) / (1 - ρ) times its variance would.
    variance = variance * xp.where(is_correlated, (1 + rho) / (1 - rho), 1.0)
    step = _price(n_breaks + 1, n, penalty) - _price(n_breaks, n, penalty)
    return Choice(xp.where(is_correlated, lower, rung), variance * step)


def _price(n_breaks: Array, n: Array, penalty: float) -> Array:
    xp = namespace(n)
    p = 2 * n_breaks + 2
    price = penalty * _SCHWARZ_FACTOR * p * xp.log(n) * n / xp.maximum(n - p - 1, _LEAST_FREEDOM)
    # The lowest rung that a row has is allowed, however few its samples are.
    is_lowest = n_breaks == xp.min(n_breaks, axis=0) if n_breaks.ndim > 1 else False
    return xp.where((p < n) | is_lowest, price, math.inf)


def _winner(
    measure: Callable[[int], tuple[Array, Array]], prices: Array, n: Array, top: Array
) -> tuple[Array, Array]:
    """Return the best rung up to `top` (batch,), and the second of what `measure` gives for it.

    The first is the error. It grows on the way down, so a row is done once not even the lowest
    price could make up for it.
    """
    xp = namespace(n)
    lowest_price = xp.min(prices, axis=0)
    best = top
    least = xp.full_like(n, math.inf)
    noted = xp.zeros_like(n)
    is_open = top >= 0
    for rung in range(int(xp.max(top)), -1, -1):
        is_tried = is_open & (rung <= top) & (prices[rung, :] < math.inf)
        if not xp.any(is_tried):
            continue
        error, note = measure(rung)
        fit = n * xp.log(error)
        wins = is_tried & (fit + prices[rung, :] <= least)
        best = xp.where(wins, rung, best)
        least = xp.where(wins, fit + prices[rung, :], least)
        noted = xp.where(wins, note, noted)
        is_open = is_open & ~(is_tried & (fit + lowest_price > least))
    return best, noted
