"""Fits within a bound that need no search: the signal's own knots, and a constant."""

import math

from .._arrays.namespaces import namespace
from .._arrays.progress import Progress
from .._arrays.rows import marks_nothing
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.errors import rmse_and_max_error
from .._splines.spline import Fit
from .exact_splines import own_knots
from .groups import where_fit
from .sites import Sites
from .slots import trimmed
from .splitting import Answer, Bound, split_until_met


def fit_exactly(block: Block, max_error: Array, most_knots: int, progress: Progress) -> Fit:
    """Take the signal's own knots, and then the samples that still miss the scaled `max_error`.

    This is for a bound below rounding, where no search gains anything. The fit is unscaled.
    """
    bound = Bound.of(block, max_error, progress, most_knots)
    knots = trimmed(own_knots(block, bound.sites), block.space.n)
    return split_until_met(bound, knots, None, patience=0).as_fit(bound.sites)


def or_a_constant(block: Block, max_error: Array, fit: Fit) -> Fit:
    """Take a single knot where the best constant, halfway between the extremes, is close enough."""
    xp = namespace(max_error)
    may_be_enough = block.scaling.spread / block.scaling.scale <= max_error
    if block.space.free or marks_nothing(may_be_enough):
        return fit
    is_observed = block.explicit_weights() > 0
    low = xp.min(xp.where(is_observed, block.original, math.inf), axis=-1)
    high = xp.max(xp.where(is_observed, block.original, -math.inf), axis=-1)
    middle = block.rounded(block.on_grid(high / 2 + low / 2))[:, None, :]
    _, error = rmse_and_max_error(block, xp.matrix_transpose(middle))
    is_enough = xp.maximum(error, block.rounded(error)) / block.scaling.scale <= max_error

    sites = Sites.of(block)
    constant = Answer(sites.first_and_last()[:1, :], middle).as_fit(sites)
    return where_fit(is_enough, constant, fit)
