"""Few knots for a given rmse.

The rounds are those of a budget, but each row has its own number of knots, and removes them for as
long as its target holds. Each step waits for the device once, to learn how many slots it needs.
A step's phase depends on its place in the search alone, and never on the other rows.
"""

import itertools
import math
from typing import NamedTuple

from .._arrays.namespaces import namespace
from .._arrays.ops import cast, running_sum_over_knots
from .._arrays.progress import Progress
from .._arrays.ranking import mark_lowest, sort_slots
from .._arrays.types import Array
from .._compile.kernels import compiled
from .._splines.block import Block
from .._splines.spline import Fit
from .curvature import multiscale_curvature
from .exact_splines import own_knots_if_better
from .goal import Goal
from .rounds import insert_knots, removal_candidates, remove_knots, respace_knots
from .schedule import LEAST_BASE, PERTURBATIONS, RESPACING, Perturbation, phase
from .scoring.scorer import NewScorer, Scorer
from .seeds import highest_sites
from .sites import Sites
from .slots import count_knots, slots_for, trimmed, where_knots, with_slots, without_knots

# All of these were chosen by trial.
_FIRST_SEEDS = 8
_HOPELESS = 16  # A row is given up if this many times its budget in seeds miss the target.
_FIRST_BOLDNESS = 0.6  # The share of a row's slack that one removal may spend at first.
_RETREAT = 4  # After a removal that missed the target, the next is this many times as careful.

# Each perturbation, and each of its turns, starts at a phase of its own.
_PHASES_PER_PERTURBATION = 100
_PHASES_PER_TURN = 10


class _Candidate(NamedTuple):
    """Knots (slots, batch) and the squared error (batch,) that they leave."""

    knots: Array
    error: Array


def search_rmse(
    block: Block, sites: Sites, new_scorer: NewScorer, goal: Goal, progress: Progress
) -> Fit:
    """Return the fit at few knots that meet the rmse of `goal`.

    A row that clearly needs more than its budget is given up, and misses its target.
    """
    scorer = new_scorer(block, sites)
    xp = namespace(block.signals)
    n = block.space.n
    allowed = xp.maximum(goal.allowed_squared_error(block), block.negligible_squared_error)

    seeds, is_hopeful = _enough_seeds(scorer, allowed, goal.most_knots(block), progress)
    best = _Candidate(seeds, scorer.squared_error(seeds))
    best = _descend(scorer, best, allowed, is_hopeful, progress)

    # A perturbation that lowers the error leaves slack, which may pay for removing more knots.
    perturbations = PERTURBATIONS[goal.effort]
    for index, perturbation in enumerate(perturbations):
        progress(1 / (len(perturbations) + 2))
        first_phase = _PHASES_PER_PERTURBATION * index
        knots = _perturb(scorer, best.knots, perturbation, first_phase, progress)
        trial = _Candidate(knots, scorer.squared_error(knots))
        has_no_more = count_knots(trial.knots, n) <= count_knots(best.knots, n)
        is_better = is_hopeful & (trial.error < best.error) & has_no_more
        best = _descend(scorer, _where(is_better, trial, best, n), allowed, is_better, progress)
    return scorer.fit(trimmed(own_knots_if_better(scorer, best.knots, best.error), n))


def _enough_seeds(
    scorer: Scorer, allowed: Array, most_knots: int, progress: Progress
) -> tuple[Array, Array]:
    """Return twice as many seeds as each row needs, and mark the rows for which any were enough."""
    sites = scorer.sites
    xp = namespace(allowed)
    n = sites.space.n
    curvature, _ = multiscale_curvature(scorer.block, sites)
    needed = xp.zeros_like(sites.n_sites)
    is_missed = sites.n_sites > 0
    n_seeds = min(_FIRST_SEEDS, n)
    while True:
        seeds = highest_sites(sites, curvature, None, n_seeds)
        needed = xp.where(is_missed, n_seeds, needed)
        is_missed = is_missed & ~(scorer.squared_error(seeds) <= allowed)
        progress(0)
        if n_seeds >= min(n, _HOPELESS * most_knots) or not xp.any(is_missed):
            break
        n_seeds = min(2 * n_seeds, n)
    wanted = xp.minimum(xp.where(is_missed, sites.space.fewest_knots, 2 * needed), n)
    return highest_sites(sites, curvature, wanted, max(1, slots_for(wanted, n))), ~is_missed


def _descend(
    scorer: Scorer, best: _Candidate, allowed: Array, is_active: Array, progress: Progress
) -> _Candidate:
    """Remove knots from the active rows for as long as their error stays within `allowed`."""
    space = scorer.block.space
    xp = namespace(allowed)
    boldness = xp.full_like(allowed, _FIRST_BOLDNESS)
    # So many knots are tried even if the slack cannot pay for them, as moves may make up for it.
    on_credit = xp.ones_like(scorer.sites.n_sites)
    index = 0
    while True:
        n_knots = count_knots(best.knots, space.n)
        is_active = is_active & (n_knots > space.fewest_knots)
        slots = slots_for(n_knots * cast(is_active, n_knots), space.n)
        if slots == 0:
            return best

        # A sixth of a broken line's knots can go at once, and a tenth of a cubic's.
        most = xp.maximum(n_knots // (4 + 2 * space.degree), 1)
        slack = boldness * (allowed - best.error)
        knots = with_slots(best.knots, slots, space.n)
        knots, n_removed, n_affordable = _remove_for_slack(scorer, knots, slack, on_credit, most)
        knots = _move(scorer, knots, index, 1, progress)
        trial = _Candidate(knots, scorer.squared_error(knots))

        is_met = is_active & (trial.error <= allowed) & (count_knots(knots, space.n) < n_knots)
        best = _where(is_met, trial, best, space.n)
        is_active = is_met | (is_active & (n_removed > 1))
        boldness = xp.where(is_met, boldness, boldness / _RETREAT)
        half_as_many_again = xp.minimum(on_credit + on_credit // 2 + 1, most)
        more_credit = xp.where(n_affordable < on_credit, half_as_many_again, on_credit)
        on_credit = xp.where(is_met, more_credit, xp.maximum(on_credit // _RETREAT, 1))
        index += 1


@compiled
def _remove_for_slack(
    scorer: Scorer, knots: Array, slack: Array, least: Array, most: Array
) -> tuple[Array, Array, Array]:
    """Remove the cheapest knots whose costs add up to `slack`, but from `least` to `most` of them.

    Returns the knots that are left, how many were to go, and how many the slack paid for.
    """
    xp = namespace(knots)
    cost, is_independent = removal_candidates(scorer, knots)
    cost = xp.where(is_independent, cost, math.inf)
    cost_of_the_cheapest = running_sum_over_knots(sort_slots(cost))[1:, :]
    n_affordable = xp.count_nonzero(cost_of_the_cheapest <= slack, axis=0)
    n_removed = xp.minimum(xp.maximum(n_affordable, least), most)
    is_removed = scorer.sites.unless_pinned(knots, mark_lowest(cost, n_removed), False)
    knots = without_knots(knots, is_removed, knots.shape[0], scorer.block.space.n)
    return knots, n_removed, n_affordable


def _perturb(
    scorer: Scorer, knots: Array, perturbation: Perturbation, first_phase: int, progress: Progress
) -> Array:
    """Pass through the numbers of knots of a perturbation, and return to each row's own."""
    space = scorer.block.space
    xp = namespace(knots)
    n_knots = count_knots(knots, space.n)
    own_slots = max(1, slots_for(n_knots, space.n))
    knots = with_slots(knots, own_slots, space.n)
    base = xp.maximum(cast(n_knots, scorer.block.rounding_level), float(LEAST_BASE))
    if perturbation == RESPACING:
        knots = respace_knots(scorer, knots)
    for turn, (previous, share) in enumerate(itertools.pairwise((0, *perturbation, 0))):
        distance = cast(xp.ceil(abs(share) * base), n_knots)
        wanted = n_knots + distance if share > 0 else n_knots - distance
        wanted = xp.maximum(wanted, space.fewest_knots)
        index = first_phase + _PHASES_PER_TURN * turn
        slots = own_slots if share == 0 else max(1, slots_for(wanted, space.n))
        if share < previous:
            knots = with_slots(remove_knots(scorer, knots, wanted, slots), slots, space.n)
        else:
            knots = insert_knots(scorer, knots, wanted, slots, phase(index))
        n_moves = space.reach + 1 if share == 0 else space.reach
        knots = _move(scorer, knots, index + 1, n_moves, progress)
    return knots


def _move(
    scorer: Scorer, knots: Array, first_phase: int, n_moves: int, progress: Progress
) -> Array:
    for index in range(first_phase, first_phase + n_moves):
        knots = scorer.move_knots(knots, phase(index))
    progress(0)
    return knots


def _where(chosen: Array, first: _Candidate, second: _Candidate, n: int) -> _Candidate:
    knots = where_knots(chosen, first.knots, second.knots, n)
    return _Candidate(knots, namespace(chosen).where(chosen, first.error, second.error))
