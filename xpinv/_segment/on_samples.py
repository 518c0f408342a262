"""Knots on samples, from the rounds and the scorers of `_search/`.

Those need distinct positions. Samples at one position act on a fit as their weighted mean does,
with the sum of their weights, so they are merged first.
"""

from functools import partial

from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, divide_or_zero, epsilon, indices
from .._arrays.progress import no_progress
from .._arrays.rows import Batched
from .._arrays.types import Array
from .._search.budget import search_budget
from .._search.curvature import multiscale_curvature
from .._search.ladder import Ladder
from .._search.rounds import removal_candidates
from .._search.scorer_choice import Search, fit_by_search
from .._search.scoring.scorer import NewScorer, Scorer
from .._search.seeds import highest_sites
from .._search.sites import Sites
from .._search.slots import count_knots, slots_for, trimmed, where_knots
from .._splines.block import Block, Scaling
from .._splines.spline import Fit, Spline
from .candidates import by_position, is_position_observed
from .criterion import Rungs, choose
from .samples import Samples
from .trend import MOST_PICKED_BREAKS, Count

# The ladder starts from a knot on every other sample, so that it misses no dense breaks. Each rung
# has this share of the knots of the one above it.
_SAMPLES_PER_SEED = 2
_SHARE_PER_RUNG = 0.75
_SEEDS_PER_BREAK = 4  # With a limit on the count, it starts from no more than this, and a few.
_SPARE_SEEDS = 32
# The rungs are far apart, and a bend between two samples takes two knots here. So a rung pays only
# for this share of its breaks, which is about what may be left of them later.
_SHARE_PAID = 0.7
# Very many knots are settled by removing those that cost less than these multiples of their price.
# The higher ones break up pairs that share one bend, and the worthy knots are inserted again.
_SETTLING = (1, 8, 1, 4, 1, 2, 1)


def knots_for_count(samples: Samples, n_breaks: int, effort: str) -> Batched:
    """Return padded knots for up to `n_breaks`, and their number. An exact fit may have fewer."""
    budget = n_breaks + 2
    run = partial(search_budget, budget=budget, effort=effort, progress=no_progress)
    return _as_positions(samples, fit_by_search(_merged(samples), Search(run, budget)))


def knots_by_criterion(samples: Samples, count: Count) -> Batched:
    """Return padded knots, about as many as the criterion wants, and their number."""
    n = samples.distinct.space.n
    n_seeds = min(n // _SAMPLES_PER_SEED + 2, _SEEDS_PER_BREAK * count.most + _SPARE_SEEDS)
    run = partial(_down_the_ladder, count, n_seeds)
    return _as_positions(samples, fit_by_search(_merged(samples), Search(run, n_seeds)))


def _down_the_ladder(
    count: Count, n_seeds: int, block: Block, sites: Sites, new_scorer: NewScorer
) -> Fit:
    xp = namespace(block.signals)
    n = block.space.n
    curvature, _ = multiscale_curvature(block, sites)
    knots = highest_sites(sites, curvature, None, n_seeds)
    del curvature
    scorer = new_scorer(block, sites)
    ladder = Ladder(scorer)

    rungs: list[Array] = []
    n_knots = n_seeds
    while n_knots > 2 or not rungs:
        n_knots = max(int(n_knots * _SHARE_PER_RUNG), 2)
        knots = ladder.moved(ladder.removed(knots, n_knots), times=2)
        if n_knots <= count.most + 2:
            rungs.insert(0, knots)

    def residuals(rung: int) -> Array:
        fitted = Spline.of(block.space, scorer.fit(rungs[rung]), constrained=True).samples()
        residuals = block.signals - fitted
        if block.weights is not None:
            residuals *= xp.sqrt(block.weights)
        return sites.only_sites(sites.by_site(residuals[0, ...]), 0.0)

    n_breaks = cast(xp.stack([count_knots(each, n) for each in rungs]) - 2, block.signals)
    n_breaks = xp.ceil(n_breaks * _SHARE_PAID)
    n_observed = cast(sites.n_sites, block.signals)
    all_rungs = Rungs(n_breaks, residuals, n_observed, block.negligible_squared_error)
    choice = choose(all_rungs, count.penalty, is_rough=True)
    knots = rungs[0]
    for rung in range(1, int(xp.max(choice.rung)) + 1):
        knots = where_knots(choice.rung == rung, rungs[rung], knots, n)

    # So many breaks are not picked again later, and the rungs are too far apart to count them.
    has_very_many = count_knots(knots, n) - 2 > int(MOST_PICKED_BREAKS * _SHARE_PER_RUNG)
    if xp.any(has_very_many):
        settled = _settled(scorer, knots, choice.price, count.most + 2)
        knots = where_knots(has_very_many, settled, knots, n)
    return scorer.fit(trimmed(knots, n))


def _settled(scorer: Scorer, knots: Array, price: Array, most: int) -> Array:
    """Insert the knots that gain more than their `price`, and remove those that cost less."""
    xp = namespace(knots)
    n = scorer.block.space.n
    ladder = Ladder(scorer)
    for multiple in _SETTLING:
        _, gain = scorer.insertion_gains(knots, ladder.phase)
        wanted = xp.minimum(count_knots(knots, n) + xp.count_nonzero(gain > price, axis=0), most)
        knots = ladder.moved(ladder.inserted(knots, wanted, slots_for(wanted, n)), times=3)
        cost, is_independent = removal_candidates(scorer, knots)
        is_cheap = is_independent & (cost < multiple * price)
        wanted = count_knots(knots, n) - xp.count_nonzero(is_cheap, axis=0)
        knots = ladder.moved(ladder.removed(knots, wanted, slots_for(wanted, n)), times=3)
    return knots


def _merged(samples: Samples) -> Block:
    """Return the block with one sample for each distinct position, and without the points."""
    xp = namespace(samples.x)
    space = samples.distinct.space
    w = xp.where(samples.is_point, 0.0, samples.w)
    is_kept = is_position_observed(samples)
    weights = xp.where(is_kept, xp.maximum(by_position(samples, w), epsilon(w)), 0.0)
    signals = divide_or_zero(by_position(samples, w * samples.y), weights)[None, ...]
    weights = weights / xp.max(weights, axis=-1, keepdims=True)

    total_weight = xp.sum(weights, axis=-1)
    negligible = negligible_error(samples, total_weight)
    one = xp.ones_like(total_weight)
    return Block(
        space=space,
        signals=signals,
        weights=None if xp.all(weights == 1) else weights[None, ...],
        total_weight=total_weight,
        negligible_squared_error=negligible,
        least_gain=negligible / space.n,
        scaling=Scaling(
            centre=0 * one[None, :],
            scale=one,
            rounding_level=samples.rounding,
            spread=one,
            size=one,
        ),
        original=signals,
        lost_digits=None,
        is_kept=is_kept[None, ...],
        dtype=signals.dtype,
        failed=one < 0,
        may_be_unsound=False,
        has_gradients=False,
    )


def negligible_error(samples: Samples, total_weight: Array) -> Array:
    """Return the squared error (batch,) that rounding alone can explain."""
    return total_weight * samples.rounding**2 + epsilon(total_weight) ** 2


def _as_positions(samples: Samples, fit: Fit) -> Batched:
    xp = namespace(fit.knots)
    breaks = lookup(samples.distinct.x, fit.knots[1:-1, :])
    is_used = indices(breaks.shape[0], fit.knots)[:, None] < fit.n_knots - 2
    end = samples.with_ends(breaks)[-1, :]
    return samples.with_ends(xp.where(is_used, breaks, end)), fit.n_knots
