"""Running `segment` and its intervals over the blocks of a batch."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays.gathers import lookup, take_knots
from .._arrays.gradients import without_gradient
from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import namespace, widen
from .._arrays.ops import cast, full, indices
from .._arrays.progress import Progress
from .._arrays.rows import Batched, split_rows
from .._arrays.selection import true_indices
from .._arrays.slicing import pad, transpose
from .._arrays.transfers import upload
from .._arrays.types import Array
from .._inputs.blocks import read_block
from .._inputs.model import Model
from .._inputs.problem import Problem
from .._inputs.read_positions import read_positions
from .._segment import bootstrap
from .._segment.constraints import strictly_shaped
from .._segment.find_breaks import find_breaks
from .._segment.lines import BrokenLines
from .._segment.samples import Distinct, Samples, with_room_for_points
from .._segment.trend import MOST_PICKED_BREAKS, Count
from .._splines.block import Block
from .._splines.errors import measure
from . import footprints, trend_checks
from .blocks import keep_freed_memory, run_blocks
from .members import Members, failed_rows, fit_blocks

_BYTES_PER_DRAWN_SAMPLE = 600
_DRAWN_BYTES = 64 << 20  # on NumPy, for all draws that are made at a time


def fit_trends(count: Count, problem: Problem) -> Members:
    """Return the members of the segmentation of a batch in memory."""
    keep_freed_memory()  # The links of even one short signal are large arrays.
    with problem.working():
        distinct = distinct_positions(problem, count.given)
    slots = None if count.given is None else count.given + 2
    if problem.n_rows == 0:
        slots = slots or 2
    job = partial(_fit_rows, count, distinct)
    members = fit_blocks(job, problem, footprints.trends(problem, count), slots)
    if problem.weights is not None:
        members["weights"] = _kept_weights(problem, problem.weights)
    return members


def distinct_positions(problem: Problem, n_breaks: int | None = None) -> Distinct:
    """Return the positions without their repeats, on the device that does the work."""
    model = problem.working_model
    x = model.space.sample_positions(widen(problem.workplace))
    x = lookup(x, true_indices(pad(x[1:] > x[:-1], 1, 0, True, axis=-1)))
    trend_checks.require_positions(model, x.shape[0], n_breaks)
    if model.positions is None:
        return Distinct(x, model.space)
    positions = read_positions(x, None, x.shape[0], False, ("signals", x))
    return Distinct(x, replace(model, n=x.shape[0], positions=positions).space)


def lines_of(members: Members, model: Model, rows: slice) -> BrokenLines:
    """Return the lines of some `rows` of the flattened batch, in the widest float."""
    xp = namespace(members["values"])
    slots = members["knots"].shape[-1]
    knots, values = (
        xp.reshape(members[name], (-1, slots))[rows, :] for name in ("knots", "values")
    )
    n_knots = xp.reshape(members["n_knots"], (-1,))[rows]
    return BrokenLines(model.space, transpose(knots), widen(transpose(values)), n_knots)


def _fit_rows(
    count: Count, distinct: Distinct, problem: Problem, rows: slice, _: Progress
) -> Members:
    block, samples = _read_samples(problem, rows, distinct)
    xp = namespace(block.signals)
    trend = samples.trend
    has_samples = samples.first <= samples.last
    trend_checks.require_room(problem, rows, samples, count)

    knots, values, n_knots = split_rows(
        has_samples,
        partial(samples.on_rows, partial(find_breaks, count=count), ()),
        partial(samples.on_rows, _no_fit, ()),
    )
    slot = xp.minimum(indices(knots.shape[0], n_knots)[:, None], n_knots - 1)
    knots = take_knots(knots, slot)
    values = take_knots(values, slot)
    scaled = BrokenLines(block.space, knots, values, n_knots)
    trend_checks.require_points_met(problem, rows, samples, count, scaled)
    values = block.unscaled_values(samples.untilted(knots, values)[None, ...])[0, ...]
    values = strictly_shaped(values, trend.shape)

    errors = measure(block, scaled._replace(values=values).samples())
    if trend.loss == "huber" and block.scaling.drowned_bulk is not None:
        # This fit follows no huge sample, but their rounding has hidden the others all the same.
        errors = errors._replace(drowned=block.scaling.drowned_bulk > 0)
    converged = has_samples & ~failed_rows(problem, rows, block, errors)
    if count.given is None and trend.is_constrained:
        converged = converged & (n_knots - 2 < MOST_PICKED_BREAKS)
    return {
        "knots": transpose(knots),
        "values": xp.astype(transpose(values), block.dtype),
        "n_knots": n_knots,
        "rmse": xp.astype(errors.rmse, block.dtype),
        "max_error": xp.astype(errors.max_error, block.dtype),
        "converged": converged,
    }


def _read_samples(problem: Problem, rows: slice, distinct: Distinct) -> tuple[Block, Samples]:
    trend = problem.model.trend
    assert trend is not None
    block = with_room_for_points(read_block(problem, rows), trend)
    return block, Samples.of(block, distinct, trend)


def _no_fit(samples: Samples) -> Batched:
    blank = full((2, samples.batch), math.nan, samples.x)
    return blank, blank, full((samples.batch,), 2, samples.indices)


def _kept_weights(problem: Problem, weights: Array) -> Array:
    """Return a copy (..., n) of the weights. Those that all signals share are stored once."""
    xp = namespace(weights)
    weights = xp.asarray(widen(without_gradient(weights)), copy=True)
    samples_last = xp.moveaxis(weights, problem.model.layout.axis, -1)
    return xp.broadcast_to(samples_last, (*problem.batch_shape, problem.model.n))


# The rest is for intervals.


def bound_trends(
    members: Members, problem: Problem, level: float, seed: int
) -> tuple[Array, Array]:
    """Return the bounds of the breaks (..., k, 2) in the model, and those of the slopes."""
    xp = namespace(problem.signals)
    slots = members["knots"].shape[-1]
    with problem.working():
        if "weights" in members:
            weights = xp.moveaxis(members["weights"], -1, problem.model.layout.axis)
            problem = replace(problem, weights=weights)
        job = partial(_bound_rows, members, distinct_positions(problem), level, seed)
        footprint = footprints.draws(problem, bootstrap.count_draws(level), slots)
        parts = run_blocks(job, problem, footprint)
        n_breaks = slots - 2
        shape = 2 * n_breaks + 1, 2  # The slopes follow the breaks, and are one more.
        bounds = xp.concat(parts or [full((0, *shape), 0, members["knots"])])
        bounds = xp.reshape(bounds, (*problem.batch_shape, *shape))
        return bounds[..., :n_breaks, :], bounds[..., n_breaks:, :]


def _bound_rows(
    members: Members,
    distinct: Distinct,
    level: float,
    seed: int,
    problem: Problem,
    rows: slice,
    progress: Progress,
) -> Array:
    """Return the bounds (rows, 2k + 1, 2) of the breaks, and then those of the slopes."""
    block, samples = _read_samples(problem, rows, distinct)
    xp = namespace(block.signals)
    lines = lines_of(members, problem.model, rows)
    rmse = xp.reshape(members["rmse"], (-1,))[rows]
    trend_checks.require_same_signals(problem, rows, block, lines, cast(rmse, lines.knots))

    scale = block.scaling.scale
    values = (lines.values - block.scaling.centre) / scale
    values = values - samples.untilted(lines.knots, xp.zeros_like(values))
    slots = values.shape[0]

    def bound(n_knots: int, samples: Samples, knots: Array, values: Array) -> Batched:
        if n_knots == 0:
            of_breaks = full((2, slots - 2, samples.batch), math.nan, knots)
            of_slopes = full((2, slots - 1, samples.batch), math.nan, knots)
            return of_breaks, of_slopes
        share = samples.batch / scale.shape[0]
        uniform = _uniform_numbers(samples, level, seed, lambda done: progress(share * done))
        found = bootstrap.intervals(
            samples, knots[:n_knots, :], values[:n_knots, :], level, uniform
        )
        return tuple(pad(each, 0, slots - n_knots, math.nan) for each in found)

    n_knots = xp.where(xp.isnan(lines.knots[0, :]), 0, lines.n_knots)
    breaks, slopes = samples.by_count(bound, n_knots, lines.knots, values)
    return xp.permute_dims(xp.concat([breaks, slopes * scale], axis=1), (2, 1, 0))


def _uniform_numbers(
    samples: Samples, level: float, seed: int, progress: Progress
) -> Iterator[Array]:
    """Yield the random numbers of all draws. They do not depend on how many come at a time."""
    generator = np.random.default_rng(seed)
    n_draws = bootstrap.count_draws(level)
    bytes_per_draw = _BYTES_PER_DRAWN_SAMPLE * samples.n * samples.batch
    for part in row_slices(n_draws, rows_at_a_time(samples.y, bytes_per_draw, _DRAWN_BYTES)):
        count = part.stop - part.start
        yield upload(generator.random((count, samples.n)), samples.y)
        progress(count / n_draws)
