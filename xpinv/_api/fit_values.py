"""`fit_values`: least squares for knots that the user chooses."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, overload

from .._arrays.gathers import take_samples
from .._arrays.namespaces import is_traced, namespace
from .._arrays.progress import Progress
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._inputs.arrays import is_outside
from .._inputs.blocks import read_block
from .._inputs.options import Axis, Boundary, GridAxes
from .._inputs.problem import Problem
from .._inputs.read_problem import read_problem, with_knots
from .._operators.best_values import best_values, from_values
from .._operators.sparse import SparseDifferenceMatrix
from .._result.approximation import Approximation, as_result, compiled_result
from .._result.grid_approximation import GridApproximation
from .._run import footprints
from .._run.dask import map_fit
from .._run.grid_fits import fit_grids
from .._run.members import Members, as_members, fit_blocks
from .._run.torch_steps import one_step
from .._splines.block import Block
from .._splines.errors import measure
from .._splines.given_knots import distinct_knots, fit_given_knots
from .._splines.spline import Fit


@overload
def fit_values(
    signals: Any,
    knots: Any,
    *,
    operator: Any = ...,
    boundary: Boundary | None = ...,
    axis: Axis | tuple[Axis] | None = ...,
    x: Any = ...,
    period: Any = ...,
    weights: Any = ...,
    channel_axis: int | str | None = ...,
    backend: str | None = ...,
) -> Approximation: ...
@overload
def fit_values(
    signals: Any, knots: Any, *, axis: GridAxes, **options: Any
) -> GridApproximation: ...
@one_step(result=partial(compiled_result, "fit_values"))  # type: ignore[misc]
def fit_values(
    signals: Any,
    knots: Any,
    *,
    operator: Any = "laplace",
    boundary: Boundary | None = None,
    axis: Any = None,
    x: Any = None,
    period: Any = None,
    weights: Any = None,
    channel_axis: int | str | None = None,
    backend: str | None = None,
) -> Approximation | GridApproximation:
    """Find the least-squares values for given knots, in O(n).

    On a grid this is tonal optimisation, and the result is a `GridApproximation`.

    Parameters
    ----------
    signals : array (..., n), DataArray or table
        NaN and masked entries are gaps.
    knots : integer array (k,) or (..., k)
        Sample indices, shared by the batch or one set per signal. Their order does not
        matter, and repeats count once. On a grid they count the pixels in C order, or are a boolean
        mask with the grid's shape, after the batch's if each image has its own.
    operator
        ``"laplace"``, ``"biharmonic"``, a `DifferenceOperator`, or one difference matrix, dense
        or SciPy's sparse. A matrix takes no gaps, weights, positions or channels, and costs as
        much as a few calls of `inpaint` if dense, or a few dozen if sparse.
    boundary, axis, x, period, weights, channel_axis, backend
        As for `approximate`.

    Returns
    -------
    Approximation or GridApproximation
        The knots, their best values and the errors of each signal or image.

    Notes
    -----
    A knot that no observed sample constrains takes its value from the line across its gap. One
    that they barely constrain, so that it is over ten times as uncertain as one sample, would
    swing far on their noise. It is damped towards that line, unless the data are clean enough to
    determine it. Every other fit is that of exact least squares.

    With ``boundary="free"`` no knot is added at the ends. The fit goes on straight beyond the outer
    knots, and the samples out there count like all others. One knot gives a constant.

    Examples
    --------
    >>> xpinv.fit_values([0, 1, 2, 3, 2, 1], [0, 3, 5]).values.round(6)
    array([0., 3., 1.])
    """
    problem = read_problem(
        signals,
        operator=operator,
        boundary=boundary,
        axis=axis,
        channel_axis=channel_axis,
        x=x,
        period=period,
        weights=weights,
        backend=backend,
        matrix_use="solve",
    )
    if not problem.model.is_spline:
        problem = _for_a_matrix(problem)
    problem = with_knots(problem, knots)
    if problem.model.grid:
        return GridApproximation._of(fit_grids(problem), problem.model)
    assert problem.knots is not None
    slots = min(problem.knots.shape[-1], problem.model.n)
    members = map_fit(partial(_fit_batch, slots), problem, slots)
    return as_result(members, problem.model)


def _for_a_matrix(problem: Problem) -> Problem:
    """Refuse what only splines can do."""
    if problem.weights is not None:
        raise ValueError(
            "weights cannot be combined with a matrix as the operator. Leave them out, or pass "
            "operator='laplace' or 'biharmonic'."
        )
    if problem.model.layout.has_channels:
        raise ValueError(
            "channel_axis cannot be combined with a matrix as the operator. Leave it out: as "
            "signals of the batch, the channels get the same values."
        )
    way_out = "With a matrix, fit_values needs every sample. Fill the gaps with inpaint first."
    return replace(problem, refusal_of_gaps=way_out)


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
    assert problem.knots is not None
    n = block.space.n
    knots, n_knots = distinct_knots(transpose(knots), n)
    own = slice(1) if math.prod(problem.knots.shape[:-1]) == 1 else slice(None)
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
