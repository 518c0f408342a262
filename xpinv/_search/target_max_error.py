"""Few knots for a bound on every residual, for cubics, or together with an rmse.

A broken line with a bound alone has a better way, in `bounded/`.

Splitting segments until the bound holds gives the first answer; see `splitting.py`. Then each
cycle removes some knots, lets the others move under Lawson's weights, and splits again whatever
breaks the bound. The answer with the fewest knots is kept.
"""

import math

from .._arrays.namespaces import namespace
from .._arrays.ops import cast
from .._arrays.progress import Progress
from .._arrays.ranking import mark_lowest
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.spline import Fit
from .bounded_noise import escape_the_noise
from .exact_splines import own_knots_if_better
from .independence import independent_knots
from .plain_answers import or_a_constant
from .rounds import removal_costs
from .schedule import phase
from .scoring.scorer import Scorer
from .slots import count_knots, trimmed, without_knots
from .splitting import (
    Answer,
    Bound,
    reweight,
    scorer_with,
    split_until_met,
    where_answer,
)

# The percentage of the knots that each cycle removes. These were chosen by trial, as were the next.
_PERCENTAGES = (30, 30, 20, 20, 10, 10, 5, 30, 15, 5)
_CYCLES = {"fast": _PERCENTAGES[:2], "normal": _PERCENTAGES[:7], "best": _PERCENTAGES * 3}
_MOVES_PER_CYCLE = 2
_REWEIGHTINGS_PER_SPLIT = 2


def fit_within_bound(
    block: Block,
    max_error: Array,
    most_knots: int,
    effort: str,
    progress: Progress,
    start: tuple[Fit, Array] | None = None,
) -> Fit:
    """Return an unscaled fit with few knots, whose scaled residuals are at most `max_error`.

    A row that needs far more than `most_knots` is given up. To meet an rmse as well, pass as
    `start` a fit whose knots come near it, and the sum of squared errors (batch,) that is allowed.
    """
    n = block.space.n
    if start is None:
        bound = Bound.of(block, max_error, progress, most_knots)
        # A cubic that interpolates few knots swings widely, so it starts from least squares.
        first_weights = None if block.space.degree == 1 else bound.observed
        best = split_until_met(bound, bound.sites.first_and_last(), first_weights)
    else:
        fit, allowed_squared_error = start
        bound = Bound.of(block, max_error, progress, most_knots, allowed_squared_error)
        best = split_until_met(bound, bound.sites.knots_of(fit), block.explicit_weights())
    best = _fewer(_from_own_knots(bound, best.knots), best, n)
    n_split_knots = count_knots(best.knots, n)

    weights = bound.observed
    for cycle, percentage in enumerate(_CYCLES[effort]):
        knots = _remove_some(scorer_with(bound, weights), best.knots, percentage, cycle)
        knots = trimmed(knots, n)
        for move in range(_MOVES_PER_CYCLE):
            index = _MOVES_PER_CYCLE * cycle + move
            knots = scorer_with(bound, weights).move_knots(knots, phase(index))
            weights = reweight(bound, knots, weights)
        trial = split_until_met(bound, knots, weights, reweightings=_REWEIGHTINGS_PER_SPLIT)
        best = _fewer(trial, best, n)
        progress(1 / len(_CYCLES[effort]))

    fit = best.as_fit(bound.sites)
    if start is not None:
        return fit
    if block.space.degree == 3:
        fit = escape_the_noise(block, max_error, fit, n_split_knots, progress)
    return or_a_constant(block, max_error, fit)


def _from_own_knots(bound: Bound, knots: Array) -> Answer:
    """Start again from the signal's own knots if it is nearly a spline, else from `knots`."""
    scorer = scorer_with(bound, bound.observed)
    knots = own_knots_if_better(scorer, knots, scorer.squared_error(knots))
    return split_until_met(bound, knots, bound.block.explicit_weights())


def _remove_some(scorer: Scorer, knots: Array, percentage: int, cycle: int) -> Array:
    """Remove a `percentage` of the knots, and one more: cheap ones, but not always the same."""
    xp = namespace(knots)
    space = scorer.block.space
    cost = removal_costs(scorer, knots)
    cost = xp.where(knots < space.n, cost * _luck(knots, cycle, cost), math.inf)
    cost = xp.where(independent_knots(space, knots, cost), cost, math.inf)
    n_knots = count_knots(knots, space.n)
    n_removed = xp.minimum(n_knots * percentage // 100 + 1, n_knots - 1)
    is_removed = mark_lowest(cost, n_removed) & (cost < math.inf)
    return without_knots(knots, is_removed, knots.shape[0], space.n)


def _luck(knots: Array, cycle: int, like: Array) -> Array:
    """Return factors from 1 to about 3 that look random, but depend on the site and cycle alone.

    They are a multiplicative hash. Any small primes would do, and small ones keep the product
    within 32-bit integers.
    """
    site_prime = 61
    hash_prime = 67
    multiplier = 7 + 11 * cycle
    hashed = (knots % site_prime + 1) * multiplier % hash_prime
    return 1 + cast(hashed, like) / 32  # The hash is below 67, so this adds up to about 2.


def _fewer(trial: Answer, best: Answer, n: int) -> Answer:
    has_no_more = count_knots(trial.knots, n) <= count_knots(best.knots, n)
    return where_answer(has_no_more, trial, best, n)
