"""The entry: from samples to the broken line that explains them.

1. With Huber's loss, set the outliers aside.
2. Find least-squares breaks, in `chosen_count.py` or `given_count.py`, and solve for the values.
3. With Huber's loss, judge all samples again by their residuals, and reweight them.

Rows may differ in their count. `Samples.by_count` calls a step once for each, and passes that count
before the samples.
"""

from dataclasses import replace
from functools import partial

from .._arrays.namespaces import namespace
from .._arrays.ops import full
from .._arrays.rows import Batched, redo_rows
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .chosen_count import breaks_by_criterion
from .constraints import constrained_values, towards_points
from .given_count import best_lines
from .huber import is_missed, reweighted, without_outliers
from .on_samples import knots_for_count
from .pieces import Line, Pieces
from .polish import best_starts, polish
from .samples import Samples
from .shapes import projected, shaped_line, step_under_shape
from .trend import MOST_PICKED_BREAKS, Count

_SHAPED_STARTS = 3
_SWEEPS_UNDER_A_SHAPE = {"fast": 2, "normal": 4, "best": 6}
# Huber's weights are renewed so many times. Each leaves about a quarter of the way to the optimum.
_WEIGHTINGS = 10
_WEIGHTINGS_THAT_MOVE_BREAKS = (0, 2, 5)


def find_breaks(samples: Samples, count: Count) -> Batched:
    """Return the knots and the values (slots, batch), and their number. Unused slots hold anything.

    The values are those for `Samples.y`.
    """
    if samples.trend.loss == "squares":
        return _least_squares(count, samples)
    xp = namespace(samples.x)
    fewest_breaks = count.given or len(samples.trend.fixed_breaks)
    inliers = without_outliers(samples, fewest_breaks + 2)
    first = _least_squares(count, inliers)
    knots, values, n_knots = first

    # A noisy stretch may have been set aside as a whole. Such rows are searched again with it.
    (missed,) = samples.by_count(_missed, n_knots, knots, values)
    is_back = transpose(missed) & (inliers.w == 0)
    more = replace(samples, w=xp.where(is_back, samples.w, inliers.w))
    second_search = partial(more.on_rows, partial(_least_squares, count), ())
    knots, values, n_knots = redo_rows(xp.any(is_back, axis=-1), first, second_search)
    return *samples.by_count(_with_hubers_loss, n_knots, knots, values), n_knots


def refit(samples: Samples, knots: Array, values: Array) -> Batched:
    """Return the knots and values for `samples`, from those of a fit to much the same ones."""
    if samples.trend.loss == "huber":
        return _with_hubers_loss(knots.shape[0], samples, knots, values)
    knots = _moved(samples, knots)
    return knots, constrained_values(Pieces(samples, knots))


def _missed(n_knots: int, samples: Samples, knots: Array, values: Array) -> Batched:
    residuals = Pieces(samples, knots[:n_knots, :]).residuals(values[:n_knots, :])
    return (transpose(is_missed(samples, residuals, n_knots)),)


def _least_squares(count: Count, samples: Samples) -> Batched:
    """Do as `find_breaks`, for the squared error."""
    if count.given is None:
        knots, n_knots = breaks_by_criterion(samples, count)
        if samples.trend.is_constrained or count.effort == "best":
            (knots,) = samples.by_count(partial(_searched_again, count.effort), n_knots, knots)
    elif count.given > MOST_PICKED_BREAKS and not samples.trend.is_constrained:
        knots, n_knots = knots_for_count(samples, count.given, count.effort)
        (knots,) = samples.by_count(_polished, n_knots, knots)
    else:
        n_knots = full((samples.batch,), count.given + 2, samples.indices)
        (knots,) = _knots_for(count.effort, count.given + 2, samples)

    (values,) = samples.by_count(_values, n_knots, knots)
    return knots[: values.shape[0], :], values, n_knots


def _knots_for(effort: str, n_knots: int, samples: Samples) -> Batched:
    """Return the least-squares knots under all constraints."""
    lines = best_lines(samples, n_knots - 2, effort)
    if samples.trend.shape is None:
        return (towards_points(samples, best_starts(lines, samples.batch)).knots,)

    lines = Line.joined([lines, best_lines(projected(samples, n_knots), n_knots - 2, effort)])
    starts = samples.repeated(lines.error.shape[0] // samples.batch)
    lines = shaped_line(starts, towards_points(starts, lines).knots)
    lines = best_starts(lines, samples.batch, _SHAPED_STARTS)
    starts = samples.repeated(lines.error.shape[0] // samples.batch)
    lines = step_under_shape(starts, lines, _SWEEPS_UNDER_A_SHAPE[effort])
    return (best_starts(lines, samples.batch).knots,)


def _searched_again(effort: str, n_knots: int, samples: Samples, knots: Array) -> Batched:
    """Give a chosen count the full search, which also knows the constraints better."""
    if n_knots - 2 > MOST_PICKED_BREAKS:
        return (knots[:n_knots, :],)
    return _knots_for(effort, n_knots, samples)


def _polished(n_knots: int, samples: Samples, knots: Array) -> Batched:
    return (polish(samples, knots[:n_knots, :]).knots,)


def _moved(samples: Samples, knots: Array) -> Array:
    """Move the `knots` to the nearest least-squares optimum under all constraints."""
    free = towards_points(samples, polish(samples, knots)).knots
    if samples.trend.shape is None:
        return free
    both = shaped_line(samples.repeated(2), namespace(knots).concat([knots, free], axis=-1))
    best = best_starts(both, samples.batch)
    return step_under_shape(samples, best, _SWEEPS_UNDER_A_SHAPE["fast"]).knots


def _values(n_knots: int, samples: Samples, knots: Array) -> Batched:
    return (constrained_values(Pieces(samples, knots[:n_knots, :])),)


def _with_hubers_loss(n_knots: int, samples: Samples, knots: Array, values: Array) -> Batched:
    """Return the knots and values under Huber's loss, from a line that no outlier has drawn."""
    knots = knots[:n_knots, :]
    values = values[:n_knots, :]
    pieces = Pieces(samples, knots)
    for number in range(_WEIGHTINGS):
        weighted = reweighted(samples, pieces.residuals(values), n_knots)
        if number in _WEIGHTINGS_THAT_MOVE_BREAKS:
            knots = _moved(weighted, knots)
            pieces = Pieces(samples, knots)
        values = constrained_values(Pieces(weighted, knots))
    return knots, values
