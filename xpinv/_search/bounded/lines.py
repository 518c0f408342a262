"""The entry: a broken line within a bound, as the user will get it.

The search knows nothing of rounding, so here it gets a margin. And it is content with any line in
the tube, so here a line that is plainly the right one takes its place.
"""

import math
from functools import partial

from ..._arrays.namespaces import namespace
from ..._arrays.progress import Progress, no_progress
from ..._arrays.rows import take_rows
from ..._arrays.types import Array
from ..._splines.block import Block
from ..._splines.errors import rmse_and_max_error
from ..._splines.spline import Fit, Spline
from ..curvature import rounding_of_kinks
from ..groups import mend_rows, rows_of, where_fit
from ..plain_answers import fit_exactly, or_a_constant
from .fewest_knots import HELD_BACK, fewest_knots

# A bound has to be this many times the rounding level, so that the margin takes little of it.
_ROOM_FOR_A_MARGIN = 8


def has_room_for_a_path(block: Block, bound: Array) -> Array:
    """Mark the rows (batch,) whose scaled `bound` is far enough above rounding."""
    return bound > _ROOM_FOR_A_MARGIN * block.rounding_level


def line_within_bound(block: Block, bound: Array, effort: str, progress: Progress) -> Fit:
    """Return an unscaled broken line with few knots, whose scaled residuals are at most `bound`."""
    if block.targets.step is None:
        fit = _own_knots_if_few(block, bound, inside_the_bound(block, bound, effort, progress))
    else:
        fit = _touching_the_bound(block, bound, effort, progress)
    return or_a_constant(block, bound, fit)


def inside_the_bound(block: Block, bound: Array, effort: str, progress: Progress) -> Fit:
    """Search with a margin for the rounding of the values, and of the samples made from them."""
    margin = block.rounding_level
    return fewest_knots(block, namespace(bound).maximum(bound - margin, 0.0), effort, progress)


def _touching_the_bound(block: Block, bound: Array, effort: str, progress: Progress) -> Fit:
    """Let whole multiples lie right on the bound, as they often do if the samples are such too.

    A row in which rounding then takes a sample past the bound is searched again with a margin.
    """
    fit = fewest_knots(block, bound * (1 + 2 * HELD_BACK), effort, progress)

    def search_again(rows: Array | None) -> Fit:
        return inside_the_bound(block.take(rows), take_rows(bound, rows, 0), effort, progress)

    return mend_rows(_largest_residual(block, fit) > bound, fit, search_again)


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


def _largest_residual(block: Block, fit: Fit) -> Array:
    """Return the scaled `max_error` (batch,) of an unscaled fit, as the user will read it."""
    samples = Spline.of(block.space, fit, constrained=True).samples()
    _, max_error = rmse_and_max_error(block, samples)
    return namespace(samples).maximum(max_error, block.rounded(max_error)) / block.scaling.scale
