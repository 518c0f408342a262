"""`fit_values`: least squares for knots that the user chooses."""

from typing import Any

from .._arrays.namespaces import is_dask, is_traced, namespace
from .._arrays.ops import cast
from .._arrays.progress import Progress
from .._arrays.ranking import sort_slots
from .._arrays.slicing import shift, transpose
from .._arrays.types import Array
from .._inputs.arrays import index_array, is_outside
from .._inputs.problem import Problem, broadcasts_to, read_problem
from .._result.approximation import Approximation
from .._run import footprints
from .._run.blocks import run_blocks
from .._run.dask import lazy_fit
from .._run.members import Rows, assemble
from .._splines.block import Outcome
from .._splines.refit import refit

_BLOCK_BYTES = 32 << 20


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
        backend=backend,
    )
    with problem.working():
        knots = _read_knots(knots, problem)
        weights = None if weights is None else problem.alongside("weights", weights)
    if is_dask(problem.signals):
        slots = min(knots.shape[-1], problem.model.n)
        return lazy_fit(_fit_chunk, problem, slots, weights, knots=knots)
    return _fit_values(problem, weights, knots)


def _fit_chunk(problem: Problem, weights: Array | None, knots: Array) -> Approximation:
    """Knots that were lazy themselves can only be checked now."""
    return _fit_values(problem, weights, index_array("knots", knots, problem.model.n))


def _fit_values(problem: Problem, weights: Array | None, knots: Array) -> Approximation:
    model, slots = problem.working_model, min(knots.shape[-1], problem.model.n)
    with problem.working():
        source = Rows(problem, weights)
        knots = namespace(knots).reshape(knots, (problem.rows, knots.shape[-1]))

        def work(rows: slice, tick: Progress) -> Outcome:
            block, given = source.block(rows, gradients=True), problem.send(knots[rows, :])
            if is_traced(given):
                block.failed = block.failed | block.xp.any(is_outside(given, model.n), axis=1)
            distinct, count = _distinct(model.sorted_index(given), model.n)
            found = refit(block, distinct[:slots, :], count)
            return Outcome(*map(problem.fetch, found))

        row_bytes = problem.channels * footprints.least_squares(model.space, slots)
        outcomes = run_blocks(work, problem, row_bytes=row_bytes, block_bytes=_BLOCK_BYTES)
        return assemble(outcomes, problem, slots)


def _read_knots(knots: Any, problem: Problem) -> Array:
    knots = index_array("knots", knots, problem.model.n, ("signals", problem.signals))
    xp, shape = namespace(knots), problem.batch_shape
    if knots.ndim == 0 or knots.shape[-1] == 0 or not broadcasts_to(knots.shape[:-1], shape):
        raise ValueError(
            f"knots has shape {tuple(knots.shape)}, which does not fit a batch of shape {shape}. "
            "Pass (k,) to share k knots, or the batch's shape and then k, with k of at least 1."
        )
    return xp.broadcast_to(knots, (*shape, knots.shape[-1]))


def _distinct(knots: Array, n: int) -> tuple[Array, Array]:
    """Turn knots (batch, k) into ascending ones (k, batch) without repeats, and their count."""
    xp, knots = namespace(knots), sort_slots(transpose(knots))
    fresh = knots != shift(knots, -1, -1)
    return sort_slots(xp.where(fresh, knots, n)), xp.sum(cast(fresh, knots), axis=0)
