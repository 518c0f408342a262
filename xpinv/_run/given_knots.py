"""Running `fit_values` along one axis. `grid_fits.py` has images and volumes."""

from dataclasses import replace
from functools import partial

from .._arrays.gathers import take_samples
from .._arrays.namespaces import is_traced, namespace
from .._arrays.progress import Progress
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._inputs.arrays import is_outside
from .._inputs.blocks import read_block
from .._inputs.problem import Problem
from .._operators.best_values import best_values, from_values
from .._operators.sparse import SparseDifferenceMatrix
from .._splines.block import Block
from .._splines.errors import measure
from .._splines.given_knots import distinct_knots, fit_given_knots
from .._splines.spline import Fit
from . import footprints
from .dask import map_fit
from .members import Members, as_members, fit_blocks


def fit_signals(problem: Problem) -> Members:
    """Return the members of the least-squares fit at the problem's knots."""
    assert problem.knots is not None
    slots = min(problem.knots.shape[-1], problem.model.n)
    return map_fit(partial(_fit_batch, slots), problem, slots)


def _fit_batch(slots: int, problem: Problem) -> Members:
    assert problem.knots is not None
    xp = namespace(problem.knots)
    k = problem.knots.shape[-1]
    with problem.working():
        knots = xp.broadcast_to(problem.knots, (*problem.batch_shape, k))
        knots = xp.reshape(knots, (problem.n_rows, k))
    footprint = footprints.least_squares(problem, slots)
    return fit_blocks(partial(_fit_rows, knots), problem, footprint, slots)


def _fit_rows(all_knots: Array, problem: Problem, rows: slice, progress: Progress) -> Members:
    model = problem.working_model
    block = read_block(problem, rows, gradients=True)
    knots = problem.send(all_knots[rows, :])
    if is_traced(knots):  # They could not be checked, so a row with a bad one fails.
        has_bad_knot = namespace(knots).any(is_outside(knots, model.n), axis=1)
        block = replace(block, failed=block.failed | has_bad_knot)
    if model.matrix is not None:
        return _fit_with_matrix(problem, rows, block, knots)
    fit, errors = fit_given_knots(block, transpose(model.sorted_index(knots)))
    return as_members(problem, rows, block, fit, errors)


def _fit_with_matrix(problem: Problem, rows: slice, block: Block, knots: Array) -> Members:
    """Fit one block at `knots` (rows, k), with u = mean + L⁺g for the g that is Lu at the knots."""
    xp = namespace(knots)
    matrix = problem.working_model.matrix
    assert matrix is not None
    n = block.space.n
    knots, n_knots = distinct_knots(transpose(knots), n)
    own = slice(1) if problem.shares_knots else slice(None)
    scaled = best_values(matrix, block.signals[0, ...], knots[:, own], n_knots[own])
    values = block.unscaled_values(scaled[None, ...])
    u = from_values(matrix, values[0, ...], knots[:, own], n_knots[own])
    fit = Fit(knots, n_knots, values, xp.zeros_like(values[:, :1, :]))
    members = as_members(problem, rows, block, fit, measure(block, u[None, ...]))

    mean = xp.mean(u, axis=-1)
    centred = u - mean[:, None]
    lu = matrix.times(centred) if isinstance(matrix, SparseDifferenceMatrix) else centred @ matrix
    g = xp.where(knots < n, take_samples(lu, xp.minimum(knots, n - 1)), 0.0)
    return members | {"mean": mean, "coefficients": transpose(g)}
