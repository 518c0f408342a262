"""First guesses at the knots, from how much the signal bends."""

import functools

from .._arrays.gathers import take_knots, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, epsilon, indices
from .._arrays.ranking import highest_samples, mark_lowest, sort_slots
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._splines.block import Block
from .curvature import multiscale_curvature
from .sites import Sites
from .slots import with_slots
from .ties import all_tie_breakers, tie_breaker

# Scores are at most about 1, so their squares' rounding is near ε². Scores below ε to this power,
# halfway from there to ε, all tie.
_NEGLIGIBLE_POWER = 1.5
# At the optimum, the weakest of k knots is worth about this many times the squared error over k,
# and a knot shows at about this many sites. Both are rough, and were chosen by trial.
_WEAKEST_KNOT = 8
_SITES_PER_KNOT = 3
# In long rows with few seeds, the highest sites are sought among groups first. That finds the same
# ones, in less time and memory. The numbers were chosen by trial.
_GROUP = 16
_LEAST_GROUPED = 100_000
_LEAST_GROUPS_PER_SLOT = 4


def highest_sites(
    sites: Sites, scores: Array, wanted: Array | None, slots: int, above: Array | None = None
) -> Array:
    """Return as knots the `wanted` (batch,) sites with the highest `scores` (batch, n).

    None wants one for each slot. With a level `above` (batch,), only sites that score more are
    taken. A row with any site gets at least one knot, and with free ends its two pinned ones.
    """
    xp = namespace(scores)
    n = sites.space.n
    scores = sites.only_sites(sites.pinned_first(scores), -1.0)
    candidates = _highest_ranks(scores, min(slots, n))
    is_chosen = sites.exist(candidates)
    if wanted is not None:
        is_chosen = is_chosen & mark_lowest(-_rank_at(scores, candidates), wanted)
    if above is not None:
        is_chosen = is_chosen & (take_samples(scores, candidates) > above)
    knots = sort_slots(xp.where(is_chosen, candidates, n))

    needs_a_knot = (knots[:1, :] == n) & (sites.n_sites > 0)
    first = xp.where(needs_a_knot, 0, knots[:1, :])
    return with_slots(xp.concat([first, knots[1:, :]]), slots, n)


def estimate_knots(block: Block, rmse: Array) -> Array:
    """Guess how many knots each row needs for a scaled `rmse`, well enough to rank the rows."""
    xp = namespace(rmse)
    n = block.space.n
    curvature, _ = multiscale_curvature(block, Sites.of(block))
    weakest_first = sort_slots(transpose(curvature))
    k = n - arange(0, n, rmse)[:, None]  # Each site is the weakest of this many.
    is_needed = weakest_first * k > _WEAKEST_KNOT * block.total_weight * rmse**2
    return xp.count_nonzero(is_needed, axis=0) // _SITES_PER_KNOT + 1


def _highest_ranks(scores: Array, slots: int) -> Array:
    """Return the sites (slots, batch) that rank highest, in any order."""
    xp = namespace(scores)
    batch, n = scores.shape
    n_groups = n // _GROUP
    if n < _LEAST_GROUPED or n_groups < _LEAST_GROUPS_PER_SLOT * slots:
        return highest_samples(_rank(scores, slice(0, n)), slots)

    # Group g holds the sites g, g + n_groups, and so on. The highest sites lie in the groups with
    # the highest maxima, or among the few that are left over.
    parts = [slice(i * n_groups, (i + 1) * n_groups) for i in range(_GROUP)]
    maxima = functools.reduce(xp.maximum, (_rank(scores, part) for part in parts))
    groups = highest_samples(maxima, slots)
    members = groups + indices(_GROUP, groups, step=n_groups)[:, None, None]
    left_over = arange(_GROUP * n_groups, n, groups)[:, None] + xp.zeros_like(groups[:1, :])
    candidates = xp.concat([xp.reshape(members, (-1, batch)), left_over])
    return take_knots(candidates, highest_samples(transpose(_rank_at(scores, candidates)), slots))


def _rank(scores: Array, stretch: slice) -> Array:
    """Return the scores of a stretch of sites, changed so that no two are equal."""
    rank = scores[:, stretch] + epsilon(scores) ** _NEGLIGIBLE_POWER
    rank /= all_tie_breakers(scores.shape[-1], scores, stretch)
    return rank


def _rank_at(scores: Array, sites: Array) -> Array:
    """Return the `_rank` of some `sites` (m, batch)."""
    rank = take_samples(scores, sites) + epsilon(scores) ** _NEGLIGIBLE_POWER
    return rank / tie_breaker(sites, scores.shape[-1], scores)
