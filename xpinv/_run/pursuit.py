"""Running the pursuit of `omp` and `omp_path` over the blocks of a batch."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from .._arrays.gradients import without_gradient
from .._arrays.namespaces import is_mapped, is_traced, namespace, widen
from .._arrays.ops import indices
from .._arrays.progress import Progress
from .._arrays.types import Array
from .._inputs.blocks import read_block
from .._inputs.model import Model
from .._inputs.problem import Problem
from .._omp.matrix_fit import fit_with_matrix
from .._omp.plan import Plan
from .._omp.pursuit import Pursuit
from .._omp.record import Found
from .._operators.matrices import invert
from .._operators.sparse import Matrix, SparseDifferenceMatrix
from .._splines.block import Block
from .._splines.errors import Errors, measure_least_squares
from . import footprints
from .blocks import progress_bar
from .dask import map_fit
from .members import (
    Members,
    as_members,
    fit_blocks,
    found_again,
    path_members,
    require_slots,
    with_gradients,
)
from .torch_context import wants_only_shapes

# The norms of the atoms take n solves, which at this size is minutes on one core.
MOST_SPARSE_SAMPLES = 20_000

# One pursuit of a block, to the squared errors (batch,) that are allowed. It returns the unscaled
# fit, its errors, and the members that only a matrix has.
_Attempt: TypeAlias = Callable[[Block, Array, Progress], tuple[Found, Errors, Members]]


def run_pursuit(problem: Problem, plan: Plan) -> tuple[Members, Model]:
    """Return the members and the model of the result."""
    model = pursuit_model(problem, plan.constrained, is_path=plan.is_path)
    way_out = "omp needs every sample. Use approximate, which treats NaN as a gap."
    if not model.is_spline:
        way_out = "omp needs every sample. Fill the gaps with inpaint first."
    problem = replace(problem, model=model, refusal_of_gaps=way_out)
    return map_fit(partial(_fit_batch, plan), problem, plan.budget), model


def pursuit_model(problem: Problem, constrained: bool, *, is_path: bool) -> Model:
    """Return the model of the result."""
    model = replace(problem.model, constrained=constrained, is_pursuit=True, has_path=is_path)
    if model.space.x is not None:
        raise ValueError(
            "The index or coordinate of signals is unevenly spaced, and omp needs even spacing. "
            "Use approximate, or pass signals.to_numpy() to ignore it."
        )
    if model.matrix is None:
        return model
    with problem.working():  # The atoms are the columns of L⁺, so L has done its part.
        return replace(model, matrix=None, inverse=_inverse_of(model.matrix, problem))


def _inverse_of(matrix: Matrix, problem: Problem) -> Matrix:
    """Do what all blocks and chunks share: invert a dense L, or find the norms for a sparse one."""
    if not isinstance(matrix, SparseDifferenceMatrix):
        return invert(without_gradient(matrix))
    if matrix.n > MOST_SPARSE_SAMPLES:
        raise ValueError(
            f"operator is sparse with {matrix.n:,} samples, and omp takes {MOST_SPARSE_SAMPLES:,}: "
            "it needs a solve for each one. Choose the knots in another way, and pass them to "
            "fit_values, which has no such limit."
        )
    if wants_only_shapes():
        return matrix
    with progress_bar(problem.shows_progress, matrix.n, "atoms") as advance:
        matrix.scaled_norms(_working_floats(problem), advance)  # It keeps them.
    return matrix


def _working_floats(problem: Problem) -> Array:
    """Return an empty array of the dtype and on the device that the work is done in."""
    return widen(indices(0, problem.workplace))


def _fit_batch(plan: Plan, problem: Problem) -> Members:
    require_slots(problem.signals, plan.budget)
    if is_mapped(problem.signals):
        raise TypeError("omp does not run under torch.vmap. Call it on the whole batch instead.")
    traced = is_traced(problem.signals)
    model = problem.working_model
    attempt: _Attempt
    with problem.working():
        like = _working_floats(problem)
        if model.inverse is None:
            attempt = partial(
                _with_splines, Pursuit(model.space, plan, problem.n_rows, like, traced)
            )
        else:
            attempt = partial(_with_matrix, model.inverse, plan)
    job = partial(_fit_rows, plan, attempt)
    return fit_blocks(job, problem, footprints.pursuit(problem, plan), plan.budget)


def _fit_rows(
    plan: Plan, attempt: _Attempt, problem: Problem, rows: slice, progress: Progress
) -> Members:
    """Fit one block, and lay the result out for the user."""
    if again := found_again(problem, rows):
        return again
    is_spline = problem.model.is_spline
    block = read_block(problem, rows, gradients=not is_spline)
    found, errors, others = _to_the_target(plan, attempt, block, progress)
    members = as_members(problem, rows, block, found.fit, errors) | others
    if plan.has_target:
        members["converged"] = members["converged"] & plan.is_met(block, errors)
    if plan.is_path:
        members |= path_members(block, found, members)
    return with_gradients(problem, rows, members) if is_spline else members


def _to_the_target(
    plan: Plan, attempt: _Attempt, block: Block, progress: Progress
) -> tuple[Found, Errors, Members]:
    """Stop each row at the first step that may meet the target, and go on if it just misses.

    Only the finished fit tells. A traced block cannot look at it, and aims safely below the target.
    """
    xp = namespace(block.signals)
    hopeful, safe = plan.allowed_errors(block)
    if not plan.has_target or is_traced(hopeful):
        return attempt(block, safe, progress)
    found, errors, others = attempt(block, hopeful, progress)
    could_go_on = (found.fit.n_knots < plan.n_knots) | (plan.extra_steps > 0)
    just_missed = ~plan.is_met(block, errors) & could_go_on & (safe > 0)
    if not xp.any(just_missed):
        return found, errors, others
    return attempt(block, xp.where(just_missed, safe, hopeful), lambda _: progress(0))


def _with_splines(
    pursuit: Pursuit, block: Block, allowed: Array, progress: Progress
) -> tuple[Found, Errors, Members]:
    found = pursuit(block, allowed, progress)
    fit = block.unscaled(found.fit)
    fit, errors = measure_least_squares(block, fit, constrained=pursuit.plan.constrained)
    return found._replace(fit=fit), errors, {}


def _with_matrix(
    inverse: Matrix, plan: Plan, block: Block, allowed: Array, progress: Progress
) -> tuple[Found, Errors, Members]:
    found, errors, mean, g = fit_with_matrix(block, inverse, plan, allowed, progress)
    return found, errors, {"mean": mean, "coefficients": g}
