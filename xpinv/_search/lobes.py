"""A second start for cubics, for a signal with more oscillations than the budget can follow.

A *lobe* is a run of sites on one side of a trend, such as half a period of a sine. A cubic follows
an oscillation with one knot in each lobe, and hardly at all with fewer. So the best knots follow
the strongest lobes, and leave the others out in as few stretches as possible, as each end of such
a stretch takes knots of its own. Pruning drops knots that are far apart, and thus leaves many
holes, which no single knot can close. This start puts the knots into the lobes at once.
"""

import math

from .._arrays.gathers import take_knots, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import (
    arange,
    at_least,
    at_most,
    cast,
    clamp,
    divide_or_zero,
    indices,
    running_sum,
)
from .._arrays.ranking import mark_lowest, sort_slots
from .._arrays.slicing import differences, pad, shift, transpose
from .._arrays.types import Array
from .scoring.general import GeneralScorer
from .sites import Task
from .ties import handicaps, loose_tie

# How often each lobe's energy is averaged with its neighbours', so that the chosen ones lie side
# by side. On chirps and damped sines, three passes left fewer holes than none.
_SMOOTHING = 3
_NEARLY_HALF = 0.499  # Rounds a centre between two sites down, whatever its own rounding error.


def evenly_spread(task: Task, goal: Array, slots: int) -> Array:
    """Return knots in the middles of `goal` equal parts of each row's sites."""
    xp = namespace(goal)
    count = at_most(goal, task.sites)
    slot = arange(0, slots, count)[:, None]
    # middle = (slot + 1/2) · sites / count, in floats, as the product can overflow 32-bit integers.
    part = cast(task.sites, task.noise) / cast(at_least(count, 1), task.noise)
    middle = xp.floor((cast(slot, part) + _NEARLY_HALF) * part)
    return xp.where(slot < count, cast(middle, count), task.space.n)


def in_lobes(scorer: GeneralScorer, trend: Array, goal: Array, slots: int) -> Array:
    """Return a knot in each of the `goal` strongest lobes around the fit with the knots `trend`.

    A row with fewer lobes gets fewer knots, and one without any keeps those of its trend.
    """
    task, xp, n = scorer.task, namespace(trend), scorer.task.space.n
    residuals = scorer.residuals(trend)
    squares = xp.sum(residuals * residuals, axis=0)
    edges = _edges(residuals, squares)
    del residuals
    sums = running_sum(squares)
    lobe = _strongest(task, differences(take_samples(sums, edges)), goal, slots)

    # centre = Σ i r[i]² / Σ r[i]², over the sites i from the lobe's start to before its stop
    start, stop = (take_knots(edges, at_most(lobe + i, n)) for i in (0, 1))
    moments = running_sum(squares * arange(0, n, squares))
    energy, moment = (take_samples(a, stop) - take_samples(a, start) for a in (sums, moments))
    centre = xp.floor(xp.where(lobe < n, divide_or_zero(moment, energy), 0.0) + _NEARLY_HALF)
    knots = xp.where(lobe < n, clamp(cast(centre, trend), start, stop - 1), n)
    return task.resized(task.select(lobe[0, :] < n, knots, trend), slots)


def _edges(residuals: Array, squares: Array) -> Array:
    """Return the site at which each lobe starts, and then n in all other slots: (n + 1, batch)."""
    xp, n = namespace(residuals), residuals.shape[-1]
    # A lobe ends at i if r[i] · r[i + 1] ≤ 0, summed over the channels. A site that lies on the
    # trend, give or take rounding, joins the next lobe instead of being one of its own.
    nearly_zero = loose_tie(squares) * xp.mean(squares, axis=-1, keepdims=True)
    off_trend = squares > nearly_zero
    same_side = xp.sum(residuals[..., :-1] * residuals[..., 1:], axis=0) > nearly_zero
    crosses = off_trend[:, :-1] & ~(same_side & off_trend[:, 1:])
    starts = sort_slots(transpose(xp.where(crosses, indices(n, squares)[1:], n)))
    return pad(pad(starts, 1, 0, 0), 0, 1, n)


def _strongest(task: Task, energy: Array, goal: Array, slots: int) -> Array:
    """Number the `goal` strongest lobes (slots, batch) in order, by their `energy` Σ r²."""
    xp, n = namespace(energy), task.space.n
    # The energies are differences of running sums, so the faintest are mostly rounding.
    counts = energy > loose_tie(energy) * xp.max(energy, axis=0) + task.exact
    rank = -_smoothed(energy) / handicaps(n, energy)[:, None]
    chosen = counts & mark_lowest(xp.where(counts, rank, math.inf), goal)
    return sort_slots(xp.where(chosen, arange(0, n, goal)[:, None], n), slots)


def _smoothed(energy: Array) -> Array:
    """Average each lobe with its neighbours. The first and the last stand in for missing ones."""
    xp = namespace(energy)
    present = energy > 0
    has_left, has_right = shift(present, -1), shift(present, 1)
    for _ in range(_SMOOTHING):
        # (left + 2 · own + right) / 4
        around = xp.where(has_left, shift(energy, -1), energy)
        around += xp.where(has_right, shift(energy, 1), energy)
        energy = around / 4 + energy / 2
    return energy
