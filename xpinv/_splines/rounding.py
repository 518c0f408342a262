"""Cubic splines whose values do not survive being rounded to the type of the result.

A cubic through knots a few samples apart carries their differences far along the long segments
beside them. If the values are coarse, as float32's are around a million, it carries their rounding
errors too, and those can grow past the signal. Two things help: rounding one value after another,
so that the later ones make up for the earlier, and knots that lie further apart.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from .._arrays.gradients import with_gradient_of
from .._arrays.namespaces import is_traced
from .._arrays.ops import epsilon, indices
from .._arrays.rows import Batched, split_rows, take_rows, where_rows
from .._arrays.slicing import pad, shift
from .._arrays.types import Array
from .._search.sites import Task
from .block import Block
from .least_squares import least_squares
from .mesh import Mesh
from .spline import Fit, Spline

# Searches the task of some rows, or of all for None, and returns a scaled fit.
Search: TypeAlias = Callable[[Task, Array | None], Fit]

_TOLERANCE = 1.01  # Rounding may add this much to the rmse, or 0.09 dB, before anything is done.
_PASSES = 8  # Each rounds about one in five of the values that are left.


class Rounded(NamedTuple):
    """A restored fit, and what rounding has cost it. The errors are scaled, (batch,)."""

    fit: Fit
    promised: Array  # its rmse before rounding
    rmse: Array


def restored(block: Block, fit: Fit) -> Fit:
    """Restore a fit, with the very samples as its values where only rounding tells them apart."""
    fit = block.restore(fit)
    return fit._replace(values=block.snap(fit.knots, fit.values, lambda far: far <= block.noise))


def magnifies_rounding(block: Block) -> bool:
    """Whether the spline can magnify rounding, and the values are there to tell if it does."""
    return block.model.space.degree == 3 and not is_traced(block.signals)


def search_robustly(block: Block, task: Task, search: Search, target: Array | None = None) -> Fit:
    """Return the restored fit of `search`, on sites as far apart as rounding requires.

    `target` (batch,) is the scaled rmse that the search aims at, if it has one.
    """
    xp, scaled = block.xp, search(task, None)
    if not magnifies_rounding(block):
        return restored(block, scaled)
    best, promised, least = round_carefully(block, scaled, restored(block, scaled), target)
    spoilt, stride = _is_spoilt(block, promised, least, target), 1
    while stride < task.space.n and xp.any(spoilt):
        stride *= 2

        def again(rows: Array | None, stride: int = stride) -> Batched:
            return search(task.rows(rows).thinned(stride), rows)

        def as_before(rows: Array | None, scaled: Fit = scaled) -> Batched:
            return tuple(take_rows(array, rows, -1) for array in scaled)

        scaled = Fit(*split_rows(spoilt, again, as_before))
        trial = round_carefully(block, scaled, restored(block, scaled), target)
        better = spoilt & (trial.rmse < least)
        best, least = Fit(*where_rows(better, trial.fit, best)), xp.where(better, trial.rmse, least)
        spoilt = spoilt & _is_spoilt(block, trial.promised, least, target)
    return best


def round_carefully(block: Block, scaled: Fit, plain: Fit, target: Array | None = None) -> Rounded:
    """Improve on `plain`, the `scaled` fit with each value rounded alone, where that spoils it."""
    xp, mesh = block.xp, Mesh(block.model.space, scaled.knots, scaled.n_knots, scaled.values)

    def rmse_of(values: Array) -> Array:
        return block.errors(Spline(mesh, values).samples())[0] / block.scale

    promised, rmse = block.scaled_rmse(Spline(mesh, scaled.values).samples()), rmse_of(plain.values)
    spoilt = _is_spoilt(block, promised, rmse, target)
    if not xp.any(spoilt):
        return Rounded(plain, promised, rmse)
    values = block.restored_values(_rounded_in_turn(block, mesh, scaled.values))
    other = rmse_of(values)
    better = spoilt & (other < rmse)
    values = with_gradient_of(plain.values, xp.where(better, values, plain.values))
    return Rounded(plain._replace(values=values), promised, xp.where(better, other, rmse))


def _is_spoilt(block: Block, promised: Array, rmse: Array, target: Array | None) -> Array:
    if target is not None:
        return (rmse > target) & (promised <= target)
    # Rounding each sample of the reconstruction alone leaves an rmse of up to 0.3 last places.
    return rmse**2 > (_TOLERANCE * promised) ** 2 + (0.3 * block.noise) ** 2


def _rounded_in_turn(block: Block, mesh: Mesh, values: Array) -> Array:
    """Round a few scaled values, refit the others around them, and repeat: Babai's rounding.

    A value is held by putting it in place of its sample, with a huge weight. Those between the
    shortest segments go first, as they bend the spline most.
    """
    xp, runs = block.xp, mesh.runs
    weights = xp.ones_like(block.signals) if block.weights is None else block.weights
    at_a_knot = runs.spread(pad(mesh.knots, 1, 0, -1)) == indices(mesh.space.n, values)
    heavy = 1e-4 / epsilon(values)  # It leaves the other samples four digits in a sum.
    order = xp.where(mesh.in_use, mesh.lengths[:-1, :] * mesh.lengths[1:, :], math.inf)
    for _ in range(_PASSES):
        chosen = order < math.inf
        for distance in (1, 2):
            before, after = shift(order, -distance, math.inf), shift(order, distance, math.inf)
            chosen = chosen & (order < before) & (order <= after)
        order = xp.where(chosen, math.inf, order)
        held = at_a_knot & runs.spread(pad(mesh.in_use & (order == math.inf), 1, 0))
        rounded = (block.restored_values(values) - block.centre[:, None, :]) / block.scale
        signals = xp.where(held, runs.spread(pad(rounded, 1, 0)), block.signals)
        values = least_squares(mesh, signals, xp.where(held, 1.0, weights / heavy)).values
    return values
