"""`fit_values`: least squares for knots that the user chooses."""

from dataclasses import replace
from functools import partial
from typing import Any, overload

from .._inputs.options import Axis, Boundary, GridAxes
from .._inputs.problem import Problem
from .._inputs.read_problem import read_problem, with_knots
from .._result.approximation import Approximation, as_result, compiled_result
from .._result.grid_approximation import GridApproximation
from .._run.given_knots import fit_signals
from .._run.grid_fits import fit_grids
from .._run.torch_steps import one_step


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
    return as_result(fit_signals(problem), problem.model)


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
