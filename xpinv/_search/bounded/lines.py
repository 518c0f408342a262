"""The entry: a broken line within a bound, as the user will get it.

The search knows nothing of rounding, so here it gets a margin. And it is content with any line in
the tube, so here a line that is plainly the right one takes its place.
"""

import math
from dataclasses import replace
from functools import partial

from ..._arrays.namespaces import namespace
from ..._arrays.progress import Progress, no_progress
from ..._arrays.rows import marks_nothing, split_rows, take_rows
from ..._arrays.types import Array
from ..._splines.block import Block
from ..._splines.errors import rmse_and_max_error
from ..._splines.spline import Fit, Spline
from ..curvature import rounding_of_kinks
from ..groups import mend_rows, rows_of, where_fit
from ..plain_answers import fit_exactly, or_a_constant
from ..splitting import Bound, split_until_met
from .fewest_knots import HELD_BACK, fewest_knots

# A bound has to be this many times the rounding level, so that the margin takes little of it.
_ROOM_FOR_A_MARGIN = 8
# On whole numbers, a margin costs up to a fifth more knots at a bound of 1/2, and 1% at this one.
_SMALL_BOUND = 8
_FINE_STEP = 1 / 64  # Its multiples are exact in binary, and as good as any values.


def has_room_for_a_path(block: Block, bound: Array) -> Array:
    """Mark the rows (batch,) whose scaled `bound` is far enough above rounding."""
    return bound > _ROOM_FOR_A_MARGIN * block.rounding_level


def line_within_bound(block: Block, bound: Array, effort: str, progress: Progress) -> Fit:
    """Return an unscaled broken line with few knots, whose scaled residuals are at most `bound`."""
    if block.targets.step is not None:
        return or_a_constant(block, bound, _touching_the_bound(block, bound, effort, progress))

    def in_fine_steps(rows: Array | None) -> Fit:
        part = block.take(rows)
        part = replace(part, targets=part.targets._replace(step=_FINE_STEP))
        return _touching_the_bound(part, take_rows(bound, rows, 0), effort, progress)

    def at_any_values(rows: Array | None) -> Fit:
        return inside_the_bound(block.take(rows), take_rows(bound, rows, 0), effort, progress)

    fit = Fit(*split_rows(_meets_the_bound_often(block, bound), in_fine_steps, at_any_values))
    return or_a_constant(block, bound, _own_knots_if_few(block, bound, fit))


def inside_the_bound(block: Block, bound: Array, effort: str, progress: Progress) -> Fit:
    """Search with a margin for the rounding of the values, and of the samples made from them."""
    margin = block.rounding_level
    return fewest_knots(block, namespace(bound).maximum(bound - margin, 0.0), effort, progress)


def _meets_the_bound_often(block: Block, bound: Array) -> Array:
    """Mark the rows (batch,) of whole numbers under a small bound that is whole, or a half.

    Their best lines lie right on the bound at many samples, so that any margin costs knots.
    """
    xp = namespace(bound)
    halves = 2 * bound * block.scaling.scale
    is_small_and_whole = (halves == xp.round(halves)) & (halves <= 2 * _SMALL_BOUND)
    holds_fine_steps = block.rounding_level * block.scaling.scale < _FINE_STEP / 2
    may_be = is_small_and_whole & holds_fine_steps
    if marks_nothing(may_be):
        return may_be
    return may_be & xp.all(block.original == xp.round(block.original), axis=(0, 2))


def _touching_the_bound(block: Block, bound: Array, effort: str, progress: Progress) -> Fit:
    """Search on the grid of the step, without a margin.

    Such values are exact, and so is the line between them at most samples. Where rounding does
    take it past the bound, the segment is split.
    """
    fit = fewest_knots(block, bound * (1 + 2 * HELD_BACK), effort, progress)
    line = Spline.of(block.space, fit, constrained=True).samples()
    _, max_error = rmse_and_max_error(block, line)
    max_error = namespace(line).maximum(max_error, block.rounded(max_error))

    def split(rows: Array | None) -> Fit:
        part = block.take(rows)
        scaled_line = take_rows(line, rows, 1) - part.scaling.centre[..., None]
        scaled_line /= part.scaling.scale[:, None]
        # The new knots take their values from the line, and so the old ones keep theirs.
        rules = Bound.of(part, take_rows(bound, rows, 0), progress, part.space.n)
        knots = rules.sites.knots_of(rows_of(fit, rows))
        return split_until_met(rules._replace(filled=scaled_line), knots, None).as_fit(rules.sites)

    return mend_rows(max_error / block.scaling.scale > bound, fit, split)


def _own_knots_if_few(block: Block, bound: Array, fit: Fit) -> Fit:
    """Fit a signal exactly if it is a broken line itself, with no more knots than `fit`."""
    may_be_a_line = _count_corners(block) <= fit.n_knots
    return mend_rows(may_be_a_line, fit, partial(_exact_if_no_longer, block, bound, fit))


def _exact_if_no_longer(block: Block, bound: Array, fit: Fit, rows: Array | None) -> Fit:
    part = block.take(rows)
    found = rows_of(fit, rows)
    exact = fit_exactly(part, take_rows(bound, rows, 0), part.space.n, no_progress)
    return where_fit(exact.n_knots <= found.n_knots, exact, found)


def _count_corners(block: Block) -> Array:
    """Count (batch,) the samples at which the slope changes, but not those beside a gap."""
    xp = namespace(block.signals)
    signals = block.signals
    if block.weights is not None:
        signals = xp.where(block.weights > 0, signals, math.nan)
    rise = signals[..., 1:] - signals[..., :-1]
    before = rise[..., :-1]
    after = rise[..., 1:]
    if block.space.x is not None:  # Both are scaled to the shorter of their two steps.
        steps = block.space.x[1:] - block.space.x[:-1]
        shorter = xp.minimum(steps[:-1], steps[1:])
        before = before * (shorter / steps[:-1])
        after = after * (shorter / steps[1:])
    change = after - before
    rounding = rounding_of_kinks(block)[:, None]
    return xp.count_nonzero(xp.any((change > rounding) | (change < -rounding), axis=0), axis=-1)
