"""`fit_values`: least squares for knots that the user chooses."""

from typing import Any

from .._arrays.inputs import index_array, real_array
from .._arrays.namespaces import is_dask, namespace
from .._arrays.ops import cast, shift, transpose
from .._arrays.ranking import sort_slots
from .._arrays.types import Array
from .._result.approximation import Approximation
from .._search.watch import Tick
from .._splines.least_squares import least_squares
from .._splines.mesh import Mesh
from .batch import Rows, assemble
from .block import Outcome
from .lazy import lazy_fit
from .problem import Problem, broadcasts_to, read_problem
from .schedule import run_blocks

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
) -> Approximation:
    """Find the least-squares values for given knots, in O(n).

    Parameters
    ----------
    signals : array (..., n)
        NaN and masked entries are gaps.
    knots : integer array (k,) or (..., k)
        Sample indices, shared by the batch or one set per signal. Their order does not
        matter, and repeats count once. A knot that no observed sample constrains takes its
        value from the line across its gap.
    operator, boundary, axis, x, period, weights, channel_axis
        As for `approximate`.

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
    )
    with problem.working():
        knots = _read_knots(knots, problem)
        weights = None if weights is None else problem.alongside("weights", weights)
    if is_dask(problem.signals):
        return lazy_fit(
            _fit_values, problem, min(knots.shape[-1], problem.model.n), weights, knots=knots
        )
    return _fit_values(problem, weights, knots)


def _fit_values(problem: Problem, weights: Array | None, knots: Array) -> Approximation:
    model, slots = problem.model, min(knots.shape[-1], problem.model.n)
    with problem.working():
        source = Rows(problem, weights)
        knots = index_array("knots", knots, model.n)
        knots = namespace(knots).reshape(knots, (problem.rows, knots.shape[-1]))

        def work(rows: slice, tick: Tick) -> Outcome:
            block = source.block(rows)
            distinct, count = _distinct(model.sorted_index(knots[rows, :]), model.n)
            mesh = Mesh(model.space, distinct[:slots, :], count, block.signals)
            fit = least_squares(mesh, block.signals, block.weights)
            known = ~mesh.xp.all(mesh.xp.isnan(block.centre), axis=0)
            return block.outcome(block.restore(fit._replace(count=count * cast(known, count))))

        row_bytes = source.signals.shape[0] * (128 * model.n + 2048 * slots)
        outcomes = run_blocks(work, problem, row_bytes=row_bytes, block_bytes=_BLOCK_BYTES)
        return assemble(outcomes, problem, model, slots)


def _read_knots(knots: Any, problem: Problem) -> Array:
    knots = real_array("knots", knots, ("signals", problem.signals))
    if is_dask(problem.signals):  # Whatever can be checked before the graph runs.
        knots = index_array("knots", knots, problem.model.n)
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
