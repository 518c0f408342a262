"""Rounding the values of a cubic spline to the dtype of the result, without spoiling it.

A cubic through knots a few samples apart carries their differences far along the long segments
beside them. If the values are coarse, as float32's are around a million, it carries their rounding
errors too, and those can grow past the signal. It helps to round one value after another, so that
the later ones make up for the earlier. Where that is not enough, `_search/cubic_rounding.py`
moves the knots further apart.
"""

import math
from typing import NamedTuple

from .._arrays.gradients import with_gradient_of
from .._arrays.namespaces import is_traced, namespace
from .._arrays.ops import epsilon, indices
from .._arrays.runs import Runs
from .._arrays.slicing import pad, shift
from .._arrays.types import Array
from .block import Block
from .errors import rmse_and_max_error, root_mean_square
from .least_squares import least_squares
from .mesh import Mesh
from .spline import Fit, Spline

_TOLERANCE = 1.01  # Rounding may multiply the rmse by this, or 0.09 dB, before anything is done.
_UNAVOIDABLE = 0.3  # Rounding each sample alone leaves an rmse of 1 / √12 last places.
_PASSES = 8  # Each rounds about one in five of the values that are left.
_DIGITS_LEFT = 1e-4  # A held value's weight leaves the other samples four digits in a sum.


class Rounded(NamedTuple):
    """An unscaled fit, and what rounding has cost it. The errors are scaled, (batch,)."""

    fit: Fit
    rmse_before: Array
    rmse: Array


def magnifies_rounding(block: Block) -> bool:
    """Whether the spline can magnify rounding, and the values are there to tell if it does."""
    return block.space.degree == 3 and not is_traced(block.signals)


def is_spoilt(block: Block, rmse_before: Array, rmse: Array, target: Array | None) -> Array:
    """Mark the rows that rounding has made clearly worse, or has taken past their `target`."""
    if target is not None:
        return (rmse > target) & (rmse_before <= target)
    return rmse**2 > (_TOLERANCE * rmse_before) ** 2 + (_UNAVOIDABLE * block.rounding_level) ** 2


def round_carefully(block: Block, scaled: Fit, plain: Fit, target: Array | None = None) -> Rounded:
    """Improve on `plain`, which is the `scaled` fit with each value rounded alone, if it is spoilt.

    `target` (batch,) is the scaled rmse that the fit has to meet, if it has one.
    """
    xp = namespace(scaled.values)
    mesh = Mesh(block.space, scaled.knots, scaled.n_knots, scaled.values)
    runs = mesh.runs
    difference = Spline(mesh, scaled.values).samples(runs=runs) - block.signals
    rmse_before = root_mean_square(block, difference)
    del difference
    plain_rmse = _scaled_rmse(block, mesh, runs, plain.values)
    spoilt = is_spoilt(block, rmse_before, plain_rmse, target)
    if is_traced(spoilt) or not xp.any(spoilt):  # The knots alone may be traced.
        return Rounded(plain, rmse_before, plain_rmse)

    careful = block.unscaled_values(_round_in_turn(block, mesh, runs, scaled.values))
    careful_rmse = _scaled_rmse(block, mesh, runs, careful)
    is_better = spoilt & (careful_rmse < plain_rmse)
    values = with_gradient_of(plain.values, xp.where(is_better, careful, plain.values))
    rmse = xp.where(is_better, careful_rmse, plain_rmse)
    return Rounded(plain._replace(values=values), rmse_before, rmse)


def _scaled_rmse(block: Block, mesh: Mesh, runs: Runs, unscaled_values: Array) -> Array:
    rmse, _ = rmse_and_max_error(block, Spline(mesh, unscaled_values).samples(runs=runs))
    return rmse / block.scaling.scale


def _round_in_turn(block: Block, mesh: Mesh, runs: Runs, values: Array) -> Array:
    """Round a few scaled values, refit the others around them, and repeat: Babai's rounding.

    A value is held by putting it in place of its sample, with a huge weight. Those between the
    shortest segments go first, as they bend the spline most.
    """
    xp = namespace(values)
    other_weights = block.explicit_weights() / (_DIGITS_LEFT / epsilon(values))
    is_at_a_knot = runs.spread(pad(mesh.knots, 1, 0, -1)) == indices(block.space.n, values)
    # The lowest turns come first. That of a value which is held already is infinite.
    turn = xp.where(mesh.in_use, mesh.lengths[:-1, :] * mesh.lengths[1:, :], math.inf)
    for _ in range(_PASSES):
        turn = xp.where(_is_next(turn), math.inf, turn)
        knot_is_held = mesh.in_use & (turn == math.inf)
        is_held = is_at_a_knot & runs.spread(pad(knot_is_held, 1, 0))

        rounded = block.unscaled_values(values)
        rounded = (rounded - block.scaling.centre[:, None, :]) / block.scaling.scale
        signals = xp.where(is_held, runs.spread(pad(rounded, 1, 0)), block.signals)
        weights = xp.where(is_held, 1.0, other_weights)
        values = least_squares(mesh, signals, weights).values
    return values


def _is_next(turn: Array) -> Array:
    """Mark the knots whose `turn` (k, batch) comes before that of the two on either side."""
    is_next = turn < math.inf
    for distance in (1, 2):
        before = shift(turn, -distance, math.inf)
        after = shift(turn, distance, math.inf)
        is_next = is_next & (turn < before) & (turn <= after)
    return is_next
