"""`error_curve`. Its search is in `_search/curve.py`."""

from functools import partial
from typing import Any

from .._arrays.namespaces import namespace
from .._arrays.progress import Progress
from .._arrays.slicing import transpose
from .._arrays.types import AnyArray, Array
from .._inputs.blocks import read_block
from .._inputs.doubts import warn_if_lying_down
from .._inputs.labels.of_xarray import XarrayLabels, unused_name
from .._inputs.options import choice, integer
from .._inputs.problem import Problem
from .._inputs.read_problem import read_problem, require_one_axis, require_values
from .._run import footprints
from .._run.blocks import run_blocks
from .._run.dask import map_curves
from .._run.torch_steps import no_step
from .._search.curve import rmse_by_count
from .._search.schedule import EFFORTS

_MOST_KNOTS = 10_000  # The time and the memory grow with the square of the count.


@no_step
def error_curve(
    signals: Any,
    max_knots: int,
    *,
    effort: str = "normal",
    operator: Any = "laplace",
    boundary: str | None = None,
    axis: int | str | None = None,
    x: Any = None,
    period: Any = None,
    weights: Any = None,
    channel_axis: int | str | None = None,
    backend: str | None = None,
    progress: bool = False,
    workers: int | None = None,
) -> AnyArray:
    """Return the rmse of each signal at 1, 2, ..., `max_knots` knots, all from one search.

    The result is (..., max_knots), and entry j is about ``approximate(signals, j + 1).rmse``. It
    never rises. Free ends take two knots, so with those the first entry is NaN. A DataArray gives
    one, with the counts along the dimension ``n_knots``.

    `max_knots` may be up to 10,000. The other arguments are those of `approximate`, along one axis.
    It cannot be traced, as by `jax.jit`, and has no gradient.

    Examples
    --------
    >>> signal = np.interp(np.arange(100), [0, 31, 68, 99], [0, 3, 18, 43])
    >>> xpinv.error_curve(signal, 5).round(2)
    array([12.88,  1.64,  0.42,  0.  ,  0.  ])
    """
    require_one_axis("error_curve", axis)
    require_values("error_curve", signals=signals, x=x, weights=weights)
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
        workers=workers,
        progress=progress,
    )
    most = integer("max_knots", max_knots, least=problem.model.space.fewest_knots)
    warn_if_lying_down(problem, "max_knots", most)
    if most > _MOST_KNOTS:
        raise ValueError(
            f"max_knots={most:,} is past the limit of {_MOST_KNOTS:,}. Call approximate for the "
            "larger counts that you need, or with the rmse that you want."
        )
    curves = map_curves(partial(_of_batch, most, choice("effort", effort, EFFORTS)), problem, most)

    model = problem.model
    if not (isinstance(model.labels, XarrayLabels) and model.labels.can_hold(curves)):
        return curves
    labels = model.labels
    counts = unused_name("n_knots", [*labels.dims, *labels.coords.coords])
    dims = (*labels.dims_of("b", model.layout), counts)
    return labels.wrap_as(curves, dims).assign_coords({counts: range(1, most + 1)})


def _of_batch(most: int, effort: str, problem: Problem) -> Array:
    xp = namespace(problem.signals)
    with problem.working():
        parts = run_blocks(
            partial(_of_rows, most, effort), problem, footprints.curve(problem, most)
        )
        # An empty batch has no parts. Its signals are empty too, so they can take any such shape.
        curves = xp.concat(parts) if parts else xp.astype(problem.signals, problem.dtype)
        return xp.reshape(curves, (*problem.batch_shape, most))


def _of_rows(most: int, effort: str, problem: Problem, rows: slice, progress: Progress) -> Array:
    block = read_block(problem, rows)
    rmse = transpose(rmse_by_count(block, most, effort, progress))
    return problem.fetch(namespace(rmse).astype(rmse, block.dtype))
