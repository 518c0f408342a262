"""A fresh start for cubics, for a signal with more oscillations than the budget can follow.

A *lobe* is a run of sites on one side of a trend, such as half a period of a sine. A cubic follows
an oscillation with one knot in each lobe, and hardly at all with fewer. So the best knots follow
the strongest lobes, and leave the others out in as few stretches as possible, as each end of such
a stretch takes knots of its own. The descent removes knots that are far apart, and thus leaves many
holes, which no single knot can close. These two rounds put the knots into the lobes at once.
"""

import math

from .._arrays.gathers import take_knots, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, cast, clamp, divide_or_zero, indices, running_sum
from .._arrays.ranking import mark_lowest, sort_slots
from .._arrays.slicing import differences, pad, shift, transpose
from .._arrays.types import Array
from .scoring.general import GeneralScorer
from .scoring.scorer import Scorer
from .sites import Sites
from .slots import where_knots, with_slots
from .ties import NEARLY_HALF, all_tie_breakers, tie_tolerance

# How often each lobe's energy is averaged with its neighbours', so that the chosen ones lie side
# by side. On chirps and damped sines, three passes left fewer holes than none.
_SMOOTHING_PASSES = 3


def spread_evenly(sites: Sites, wanted: int, slots: int) -> Array:
    """Return knots in the middles of `wanted` equal parts of each row's sites, for a trend.

    With free ends, the first and the last of them go to the pinned sites instead.
    """
    xp = namespace(sites.n_sites)
    n_knots = xp.minimum(sites.n_sites, wanted)
    slot = arange(0, slots, n_knots)[:, None]
    # middle = (slot + 1/2) · sites / knots, in floats, as the product can overflow 32-bit integers.
    part = cast(sites.n_sites, sites.floats) / cast(xp.maximum(n_knots, 1), sites.floats)
    middle = xp.floor((cast(slot, part) + NEARLY_HALF) * part)
    knots = cast(middle, n_knots)
    if sites.space.free:
        knots = xp.where(slot == n_knots - 1, sites.n_sites - 1, xp.where(slot == 0, 0, knots))
    return xp.where(slot < n_knots, knots, sites.space.n)


def knots_in_lobes(scorer: Scorer, trend: Array, wanted: int, slots: int) -> Array:
    """Return a knot in each of the `wanted` strongest lobes around the fit with the knots `trend`.

    With r the residual of that fit, a lobe's energy is Σ r[i]² over its sites i. Its knot goes to

        centre = Σ i r[i]² / Σ r[i]².

    A row with fewer lobes gets fewer knots, and one without any keeps those of its trend. Free
    ends take two of the knots for their pinned sites.
    """
    assert isinstance(scorer, GeneralScorer)  # No other one scores cubics.
    xp = namespace(trend)
    n = scorer.block.space.n
    residuals = scorer.residuals(trend)
    squares = xp.sum(residuals * residuals, axis=0)
    edges = _edges_of_lobes(residuals, squares)
    del residuals

    energy_before = running_sum(squares)
    energies = differences(take_samples(energy_before, edges))
    n_pinned = 2 if scorer.block.space.free else 0
    n_lobes = xp.full_like(scorer.sites.n_sites, wanted - n_pinned)
    lobe = _strongest_lobes(energies, scorer.block.negligible_squared_error, n_lobes, slots)
    is_lobe = lobe < n
    start = take_knots(edges, lobe)
    stop = take_knots(edges, xp.minimum(lobe + 1, n))

    moment_before = running_sum(squares * arange(0, n, squares))
    energy = take_samples(energy_before, stop) - take_samples(energy_before, start)
    moment = take_samples(moment_before, stop) - take_samples(moment_before, start)
    centre = xp.floor(xp.where(is_lobe, divide_or_zero(moment, energy), 0.0) + NEARLY_HALF)
    knots = xp.where(is_lobe, clamp(cast(centre, trend), start, stop - 1), n)
    knots = scorer.sites.with_pinned(knots)
    return with_slots(where_knots(is_lobe[0, :], knots, trend, n), slots, n)


def _edges_of_lobes(residuals: Array, squares: Array) -> Array:
    """Return the site at which each lobe starts, and then n in all other slots: (n + 1, batch)."""
    xp = namespace(residuals)
    n = residuals.shape[-1]
    # A lobe ends at i if r[i] · r[i + 1] ≤ 0, summed over the channels. A site that lies on the
    # trend, give or take rounding, joins the next lobe instead of being one of its own.
    nearly_zero = tie_tolerance(squares) * xp.mean(squares, axis=-1, keepdims=True)
    is_off_the_trend = squares > nearly_zero
    keeps_its_side = xp.sum(residuals[..., :-1] * residuals[..., 1:], axis=0) > nearly_zero
    ends_a_lobe = is_off_the_trend[:, :-1] & ~(keeps_its_side & is_off_the_trend[:, 1:])
    starts = sort_slots(transpose(xp.where(ends_a_lobe, indices(n, squares)[1:], n)))
    return pad(pad(starts, 1, 0, 0), 0, 1, n)


def _strongest_lobes(
    energies: Array, negligible_squared_error: Array, wanted: Array, slots: int
) -> Array:
    """Return the numbers (slots, batch) of the `wanted` lobes with the most energy, ascending."""
    xp = namespace(energies)
    n = energies.shape[0]
    # The energies are differences of running sums, so the faintest are mostly rounding.
    is_real = (
        energies > tie_tolerance(energies) * xp.max(energies, axis=0) + negligible_squared_error
    )
    rank = -_smoothed(energies) / all_tie_breakers(n, energies)[:, None]
    is_chosen = is_real & mark_lowest(xp.where(is_real, rank, math.inf), wanted)
    return sort_slots(xp.where(is_chosen, arange(0, n, wanted)[:, None], n), slots)


def _smoothed(energies: Array) -> Array:
    """Repeat (left + 2 · own + right) / 4. The outer lobes stand in for missing neighbours."""
    xp = namespace(energies)
    exists = energies > 0
    has_left = shift(exists, -1)
    has_right = shift(exists, 1)
    for _ in range(_SMOOTHING_PASSES):
        neighbours = xp.where(has_left, shift(energies, -1), energies)
        neighbours += xp.where(has_right, shift(energies, 1), energies)
        energies = neighbours / 4 + energies / 2
    return energies
