"""Running `approximate`, `fit_values` and `omp` over a batch of images, one after the other."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

from .._arrays.gradients import is_differentiated, with_gradient_of, without_gradient
from .._arrays.namespaces import chunk_like, is_traced, namespace, widen
from .._arrays.ops import cast, constant, full
from .._arrays.progress import Progress
from .._arrays.selection import put, true_indices
from .._arrays.transfers import GET_FLOAT64, has_float64
from .._arrays.types import Array
from .._grids.atoms import Atoms
from .._grids.picture import GridFit, Picture
from .._grids.projection import differentiable_fit
from .._grids.search.budget import Search
from .._grids.search.target import for_target
from .._inputs.model import Model
from .._inputs.options import Share
from .._inputs.problem import Problem
from .._inputs.read_grid import HOW_TO_MARK_KNOTS, as_booleans
from .._inputs.refusals import refuse
from .._inputs.targets import own_targets
from .._omp.on_grids import MOST_STEPS, pursue
from .._omp.plan import Plan
from .._search.goal import Goal
from . import footprints
from .dask import map_fit
from .members import Members, fit_blocks, join_rows

_LEAST_THREADED_PIXELS = 128 * 128  # Smaller images spend their time in Python, under the GIL.


class _Outcome(NamedTuple):
    """The fit of one image."""

    fit: GridFit
    target: float | None = None  # the rmse that was asked for
    has_knots: bool = True  # Without any, the fit keeps the mean at the first pixel.


# It gets the problem, the number of a row, that row's picture, and where to report progress.
_Method: TypeAlias = Callable[[Problem, int, Picture, Progress], _Outcome]


def search_grids(problem: Problem, goal: Goal) -> Members:
    """Return the members of the result of `approximate`."""
    return _run(partial(_search, goal), problem, goal.budget)


def fit_grids(problem: Problem) -> Members:
    """Return the members of the result of `fit_values`."""
    assert problem.knots is not None
    slots = None if problem.has_mask_of_knots else min(problem.knots.shape[-1], problem.model.n)
    return _run(_fit_given_knots, problem, slots)


def pursue_on_grids(problem: Problem, plan: Plan) -> tuple[Members, Model]:
    """Return the members and the model of the result of `omp`."""
    if plan.steps > MOST_STEPS and not plan.has_target:
        raise ValueError(
            f"n_knots and extra_steps make {plan.steps:,} steps, and on a grid omp takes "
            f"{MOST_STEPS:,}. Use approximate, which has no limit and is much faster."
        )
    model = replace(problem.model, constrained=plan.constrained, is_pursuit=True)
    return _run(partial(_pursue, plan), replace(problem, model=model), plan.budget), model


def _search(
    goal: Goal, problem: Problem, row: int, picture: Picture, progress: Progress
) -> _Outcome:
    search = Search(picture)
    budget = goal.budget or picture.grid.size
    if not goal.has_rmse:
        return _Outcome(search.for_budget(budget, goal.effort, progress))
    rmse = _rmse_of(problem, row, picture)
    return _Outcome(for_target(search, rmse, budget, goal.effort, progress), rmse)


def _rmse_of(problem: Problem, row: int, picture: Picture) -> float:
    """Return the target of one image in the user's units."""
    if isinstance(problem.rmse, float):
        return problem.rmse
    if isinstance(problem.rmse, Share):
        return picture.spread * (2 * problem.rmse.of_one)
    own = own_targets(problem, slice(row, row + 1), picture.image[:, None, :])
    return float(own["rmse"][0])


def _fit_given_knots(problem: Problem, row: int, picture: Picture, _: Progress) -> _Outcome:
    assert problem.knots is not None
    # Unravel the row into an index of the batch, which is 0 along each axis that the knots share.
    # That spares a copy of them for the whole batch.
    key: list[int] = []
    for size, own_size in reversed([*zip(problem.batch_shape, problem.knots.shape, strict=False)]):
        row, place = divmod(row, size)
        key.insert(0, place % own_size)
    given = problem.send(problem.knots[*key, :])
    xp = namespace(given)
    if problem.has_mask_of_knots:
        marks = as_booleans("knots", given, HOW_TO_MARK_KNOTS)
    else:
        marks = put(full((picture.grid.size,), 0, given), given, xp.ones_like(given)) > 0
    knots = true_indices(marks)
    if knots.shape[0] == 0:
        raise ValueError("knots is a mask that marks no pixel of an image. Mark at least one.")
    return _Outcome(picture.best_values(knots))


def _pursue(plan: Plan, _: Problem, row: int, picture: Picture, progress: Progress) -> _Outcome:
    knots = pursue(picture, plan, progress)
    if knots.shape[0] == 0:
        return _Outcome(picture.best_values(picture.first_pixel()), plan.rmse, has_knots=False)
    return _Outcome(picture.best_values(knots, constrained=plan.constrained), plan.rmse)


def _run(method: _Method, problem: Problem, slots: int | None) -> Members:
    given = [array for array in (problem.signals, problem.knots) if array is not None]
    if any(is_traced(chunk_like(array)) for array in given):
        raise TypeError(
            "A fit on a grid reads values, which a trace such as jax.jit, jax.grad or torch.vmap "
            "hides. Make the fit outside. Its reconstruct, and inpaint, can be traced."
        )
    if not has_float64(problem.workplace):
        raise ValueError(f"A fit on a grid needs float64, which this device lacks. {GET_FLOAT64}.")
    if problem.model.n < _LEAST_THREADED_PIXELS:
        problem = replace(problem, workers=1)
    return map_fit(partial(_fit_batch, method, slots), problem, slots)


def _fit_batch(method: _Method, slots: int | None, problem: Problem) -> Members:
    assert problem.model.grid is not None
    footprint = footprints.on_a_grid(problem.model.grid, problem.channels)
    return fit_blocks(partial(_fit_rows, method), problem, footprint, slots)


def _fit_rows(method: _Method, problem: Problem, rows: slice, progress: Progress) -> Members:
    assert problem.model.grid is not None
    images = widen(problem.send(problem.take("signals", problem.signals, rows)))
    xp = namespace(images)
    is_fault = ~xp.isfinite(images)
    if xp.any(is_fault):
        way_out = "A fit on a grid needs every pixel. Set such ones to NaN, and run inpaint first."
        refuse(problem, rows, "signals", images, is_fault, way_out)

    atoms = Atoms(problem.model.grid, without_gradient(images))
    count = images.shape[1]
    parts = []
    for number in range(count):
        image = images[:, number, :]
        picture = Picture(atoms, without_gradient(image), problem.working_dtype)
        outcome = method(problem, rows.start + number, picture, lambda done: progress(done / count))
        parts.append(_as_members(outcome, atoms, image, problem.model))
    return join_rows(parts, max(part["knots"].shape[-1] for part in parts))


def _as_members(outcome: _Outcome, atoms: Atoms, image: Array, model: Model) -> Members:
    """Lay out the fit to an `image` as a batch of one."""
    xp = namespace(image)
    fit = outcome.fit
    floats = {
        "values": fit.values,
        "rmse": constant(fit.rmse, fit.values),
        "max_error": constant(fit.max_error, fit.values),
        "source": full((image.shape[0],), 0, image) if fit.source is None else fit.source,
    }
    if is_differentiated(image):
        refitted = differentiable_fit(atoms, image, fit.knots, constrained=fit.source is None)
        floats = {
            name: with_gradient_of(cast(refitted[name], array), array)
            for name, array in floats.items()
        }
    if not model.layout.has_channels:
        floats |= {name: floats[name][0, ...] for name in ("values", "source")}

    rmse = without_gradient(floats["rmse"])
    members = floats | {
        "knots": fit.knots,
        "n_knots": constant(fit.knots.shape[0] if outcome.has_knots else 0, fit.knots),
        "converged": xp.isfinite(rmse) if outcome.target is None else widen(rmse) <= outcome.target,
    }
    return {name: array[None, ...] for name, array in members.items()}
