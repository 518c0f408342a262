"""Choosing among fits with more and more breaks, the *rungs*, at any scale of the signal.

With n samples and k breaks, a fit has p = 2k + 2 parameters. The rung that wins has the least

    n log(error) + penalty · 1.15 p log n · n / (n - p - 1).

That is Schwarz's criterion, with a price that grows as the parameters use up the samples. The error
is first Σ r², of the residuals r. Two more steps may only lower the count:

1. Least squares would spend three breaks on each outlier. So the rungs are scored again, with
   Huber's loss as the error.
2. It would also follow slow noise. So if the winner's residuals have a clear correlation ρ with the
   next sample's, the rungs are scored again, with Σ r² (1 - ρ²). The condition keeps a zigzag from
   passing for such noise. In a short signal, the breaks take up slow noise so well that little
   correlation is left to see. There the step allows a ρ of up to 0.5, unless that is ruled out.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from .._arrays.gathers import take_knots
from .._arrays.namespaces import namespace
from .._arrays.ops import clamp, dot, full, indices
from .._arrays.types import Array

_SCHWARZ_FACTOR = 1.15  # chosen by trial, so that white noise has no break in 98% of cases
_LEAST_FREEDOM = 0.5  # It stands for n - p - 1 = 0, where only an exact fit can pay for a break.
_HUBER_CORNER = 1.5  # in standard deviations of the winner's residuals
_CLEAR = 2.0  # standard errors of a correlation, which are 1 / √n
_MODERATE_CORRELATION = 0.5
_KEPT_RESIDUALS = 8  # The later steps look at the same few rungs as the first has ended with.


Measure = Callable[[int], Array]  # It returns something (batch,) of a rung.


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


class _Errors:
    """What the steps ask about the residuals of a rung."""

    def __init__(self, rungs: Rungs) -> None:
        self._negligible = rungs.negligible
        self._residuals = functools.lru_cache(_KEPT_RESIDUALS)(rungs.residuals)

    def squares(self, rung: int) -> Array:
        r = self._residuals(rung)
        return namespace(r).maximum(dot(r, r), self._negligible)

    def hubers(self, corner: Array, rung: int) -> Array:
        r = self._residuals(rung)
        clipped = clamp(r, -corner, corner)
        return namespace(r).maximum(dot(clipped, 2 * r - clipped), self._negligible)

    def correlation(self, rung: int) -> Array:
        r = self._residuals(rung)
        squares = self.squares(rung)
        rho = dot(r[:, 1:], r[:, :-1]) / squares
        return namespace(r).where(squares > self._negligible, rho, 0.0)

    def innovations(self, highest: Array, rung: int) -> Array:
        """Return Σ (rᵢ - ρ rᵢ₋₁)², for the best ρ between 0 and `highest`."""
        own = self.correlation(rung)
        rho = clamp(own, 0.0, highest)
        return self.squares(rung) * (1 - 2 * rho * own + rho * rho)


def choose(rungs: Rungs, penalty: float, *, is_rough: bool = False) -> Choice:
    """Return the rung that wins in each row.

    If the rungs are rough, the winner may lack some breaks, and that looks like correlation. So
    step 2 looks at the rung above it.
    """
    xp = namespace(rungs.n)
    n = rungs.n
    errors = _Errors(rungs)
    lowest = xp.argmax(-rungs.n_breaks, axis=0)
    top = rungs.n_breaks.shape[0] - 1
    # The lowest rung that a row has is allowed, however few its samples are.
    is_allowed = (2 * rungs.n_breaks + 2 < n) | (indices(top + 1, lowest)[:, None] == lowest)
    prices = xp.where(is_allowed, _price(rungs.n_breaks, n, penalty), math.inf)

    rung = _winner(errors.squares, prices, n, full(n.shape, top, lowest))
    n_breaks = take_knots(rungs.n_breaks, rung)
    variance = _of_each(errors.squares, rung) / xp.maximum(n - (2 * n_breaks + 2), 1.0)
    step = _price(n_breaks + 1, n, penalty) - _price(n_breaks, n, penalty)

    corner = _HUBER_CORNER * xp.sqrt(variance)[:, None]
    rung = _winner(functools.partial(errors.hubers, corner), prices, n, rung)

    rho = _of_each(errors.correlation, xp.minimum(rung + 1, top) if is_rough else rung)
    is_correlated = rho > _CLEAR / xp.sqrt(n)
    is_suspect = is_correlated
    if not is_rough:  # Each parameter of a fit lowers the correlation by about 1 / n.
        bias = (2 * take_knots(rungs.n_breaks, rung) + 2) / n
        is_suspect = is_suspect | (rho + bias + _CLEAR / xp.sqrt(n) > _MODERATE_CORRELATION)
    highest = xp.where(is_correlated, 1.0, xp.full_like(n, _MODERATE_CORRELATION))
    innovations = functools.partial(errors.innovations, highest)
    rung = xp.where(
        is_suspect, _winner(innovations, prices, n, xp.where(is_suspect, rung, -1)), rung
    )

    # Slow noise weighs on a trend as white noise of (1 + ρ) / (1 - ρ) times its variance would.
    return Choice(rung, step * variance * xp.where(is_correlated, (1 + rho) / (1 - rho), 1.0))


def _price(n_breaks: Array, n: Array, penalty: float) -> Array:
    xp = namespace(n)
    p = 2 * n_breaks + 2
    return penalty * _SCHWARZ_FACTOR * p * xp.log(n) * n / xp.maximum(n - p - 1, _LEAST_FREEDOM)


def _winner(error_of: Measure, prices: Array, n: Array, top: Array) -> Array:
    """Return the best rung up to `top` (batch,).

    The error grows on the way down, so a row is done once not even the lowest price could make up
    for it.
    """
    xp = namespace(n)
    lowest_price = xp.min(prices, axis=0)
    best = top
    least = xp.full_like(n, math.inf)
    is_open = top >= 0
    for rung in range(int(xp.max(top)), -1, -1):
        is_tried = is_open & (rung <= top) & (prices[rung, :] < math.inf)
        if not xp.any(is_tried):
            continue
        misfit = n * xp.log(error_of(rung))
        wins = is_tried & (misfit + prices[rung, :] <= least)
        best = xp.where(wins, rung, best)
        least = xp.where(wins, misfit + prices[rung, :], least)
        is_open = is_open & ~(is_tried & (misfit + lowest_price > least))
    return best


def _of_each(measure: Measure, rung: Array) -> Array:
    """Return the `measure` of each row's own `rung` (batch,)."""
    xp = namespace(rung)
    highest = int(xp.max(rung))
    found = measure(highest)
    for each in range(int(xp.min(rung)), highest):
        if xp.any(rung == each):
            found = xp.where(rung == each, measure(each), found)
    return found
