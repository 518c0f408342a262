"""`fit_values`: least squares for knots that the user chooses."""

from dataclasses import replace
from functools import partial
from typing import Any

from .._arrays.namespaces import is_traced, namespace
from .._arrays.progress import Progress
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._inputs.arrays import is_outside
from .._inputs.blocks import read_block
from .._inputs.problem import Problem
from .._inputs.read_problem import read_problem, with_knots
from .._result.approximation import Approximation, as_result
from .._run import footprints
from .._run.dask import map_fit
from .._run.members import Members, as_members, fit_blocks
from .._splines.given_knots import fit_given_knots


def fit_values(
    signals: Any,
    knots: Any,
    *,
    operator: Any = "laplace",
    boundary: str | None = None,
    axis: int | None = None,
    x: Any = None,
    period: Any = None,
    weights: Any = None,
    channel_axis: int | None = None,
    backend: str | None = None,
) -> Approximation:
    """Find the least-squares values for given knots, in O(n).

    Parameters
    ----------
    signals : array (..., n)
        NaN and masked entries are gaps.
    knots : integer array (k,) or (..., k)
        Sample indices, shared by the batch or one set per signal. Their order does not
        matter, and repeats count once.
    operator, boundary, axis, x, period, weights, channel_axis, backend
        As for `approximate`.

    Notes
    -----
    A knot that no observed sample constrains takes its value from the line across its gap. One
    that they barely constrain, so that it is over ten times as uncertain as one sample, would
    swing far on their noise. It is damped towards that line, unless the data are clean enough to
    determine it. Every other fit is that of exact least squares.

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
    )
    problem = with_knots(problem, knots)
    assert problem.knots is not None
    slots = min(problem.knots.shape[-1], problem.model.n)
    members = map_fit(partial(_fit_batch, slots), problem, slots)
    return as_result(members, problem.model)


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
    fit, errors = fit_given_knots(block, transpose(model.sorted_index(knots)))
    return as_members(problem, rows, block, fit, errors)
