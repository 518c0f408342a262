"""Choosing the number of breaks.

1. A ladder of fits with knots on samples gives the count roughly.
2. Those knots, their crossings and some more places are candidates. Dynamic programming picks the
   best breaks among them for every count up to a little more, and the criterion chooses.
3. The chosen breaks are polished, and are the candidates of step 2 again. That ends once nothing
   changes, or after four passes.
"""

import math
from functools import partial

from .._arrays.gathers import take_in_rows, take_knots
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, cast, dot, full
from .._arrays.rows import Batched, redo_rows
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._splines.gaps import known_first
from .candidates import crossings, gathered, spread_out
from .constraints import shaped_values
from .criterion import Rungs, choose
from .on_samples import knots_by_criterion, negligible_error
from .paths import paths_by_count
from .pieces import Pieces
from .polish import polish
from .samples import Samples
from .shapes import projected
from .trend import MOST_PICKED_BREAKS, Count

_FEW_POSITIONS = 16  # With no more than these, every count is tried at once, without a ladder.
# Step 2 tries a few breaks more than there are, as many as a spike takes. The ladder errs on the
# high side, so that will do.
_MORE_BREAKS = 3
_SPREAD_PLACES = 16  # besides one for each break
_MOST_PASSES = 4
# The damping leaves about this share of the signal in the residuals of an exact fit.
_LEAST_RESIDUAL = 1e-9


def breaks_by_criterion(samples: Samples, count: Count) -> Batched:
    """Return the knots (slots, batch), and their number. Unused slots hold anything."""
    n_positions = samples.distinct.x.shape[0]
    if n_positions <= _FEW_POSITIONS:
        knots = samples.with_ends(spread_out(samples, n_positions - 1)[:-1, :])
        n_knots = full((samples.batch,), knots.shape[0], samples.indices)
    else:
        knots, n_knots = knots_by_criterion(samples, count)
    return _from_pass(0, count, samples, knots, n_knots)


def _from_pass(
    n_done: int, count: Count, samples: Samples, knots: Array, n_knots: Array
) -> Batched:
    """Run steps 2 and 3, and then again for the rows that have changed."""
    new_knots, new_n_knots, has_changed = samples.by_count(
        partial(_picked, count, n_done > 0), n_knots, knots
    )
    new = new_knots, new_n_knots

    def go_on(samples: Samples, knots: Array, n_knots: Array) -> Batched:
        (knots,) = samples.by_count(_polished, n_knots, knots)
        if n_done + 1 == _MOST_PASSES:
            return knots, n_knots
        return _from_pass(n_done + 1, count, samples, knots, n_knots)

    return redo_rows(has_changed | (n_done == 0), new, partial(samples.on_rows, go_on, new))


def _polished(n_knots: int, samples: Samples, knots: Array) -> Batched:
    return (polish(projected(samples, n_knots), knots[:n_knots, :]).knots,)


def _picked(
    count: Count, is_polished: bool, n_knots: int, samples: Samples, knots: Array
) -> Batched:
    """Return the knots that step 2 chooses, their number, and whether they are other ones."""
    xp = namespace(knots)
    knots = knots[:n_knots, :]
    n_breaks = n_knots - 2
    if n_breaks > MOST_PICKED_BREAKS:
        same_count = full((samples.batch,), n_knots, samples.indices)
        return knots, same_count, same_count < 0

    forced = len(samples.trend.fixed_breaks) + len(samples.trend.through)
    limit = min(count.most, MOST_PICKED_BREAKS, samples.distinct.x.shape[0] - 2)
    most = min(n_breaks + _MORE_BREAKS + forced, limit)
    guide = projected(samples, n_knots)
    line = polish(guide, knots, rounds=0)
    places = [knots[1:-1, :], crossings(line), spread_out(samples, _SPREAD_PLACES + most)]
    breaks, has_path = paths_by_count(guide, gathered(samples, places, most), most, n_breaks)
    fits = [_knots_of(samples, breaks[k, :k, :], has_path[k, :]) for k in range(most + 1)]
    # Two breaks may share the work of one that is no candidate. Polishing finds that one.
    if is_polished and n_breaks > 1 and count.effort != "fast":
        fits[n_breaks - 1] = polish(guide, fits[n_breaks - 1], rounds=1).knots

    chosen = choose(_rungs(samples, fits, has_path), count.penalty).rung
    slots = max(n_knots, most + 2)
    padded = xp.stack([pad(each, 0, slots - each.shape[0]) for each in fits], axis=1)
    new_knots = take_knots(padded, chosen)
    has_moved = xp.any(new_knots[:n_knots, :] != knots, axis=0)
    return new_knots, chosen + 2, has_moved | (chosen != n_breaks)


def _knots_of(samples: Samples, breaks: Array, has_path: Array) -> Array:
    """Add the ends to a path. A row without one gets even breaks, which the criterion ignores."""
    share = arange(1, breaks.shape[0] + 1, breaks)[:, None] / (breaks.shape[0] + 1)
    evenly = samples.first + share * (samples.last - samples.first)
    return samples.with_ends(namespace(breaks).where(has_path, breaks, evenly))


def _rungs(samples: Samples, fits: list[Array], has_path: Array) -> Rungs:
    """Return the rungs whose knots are the `fits`."""
    xp = namespace(samples.x)
    is_observed = samples.is_observed
    observed_first, n_observed = known_first(is_observed)
    has_gaps = bool(xp.any(n_observed < samples.n))
    root_weights = xp.sqrt(samples.w)  # The points count too, so that no fit may miss them.

    def residuals(rung: int) -> Array:
        pieces = Pieces(samples, fits[rung])
        found = pieces.residuals(shaped_values(pieces, pieces.best_values())) * root_weights
        return take_in_rows(found, observed_first) if has_gaps else found

    w = xp.where(is_observed, samples.w, 0.0)
    negligible = negligible_error(samples, xp.sum(w, axis=-1))
    negligible = negligible + _LEAST_RESIDUAL**2 * dot(w * samples.y, samples.y)
    n_breaks = xp.where(has_path, arange(0, len(fits), w)[:, None], math.inf)
    return Rungs(n_breaks, residuals, cast(n_observed, w), negligible)
