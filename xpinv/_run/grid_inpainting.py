"""Running `inpaint` over a batch of images or volumes.

Most of the set-up depends on the mask alone. So the batch is arranged as (masks, channels, *grid),
where the channels are all images that share a mask, such as the colours of a photograph.
"""

import math
from dataclasses import replace
from typing import NoReturn

from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import device, is_traced, namespace, widen
from .._arrays.ops import assign, clamp, full, indices
from .._arrays.progress import Progress
from .._arrays.transfers import first_true, require_range
from .._arrays.types import Array
from .._grids.checked import filled
from .._inputs.layout import Layout
from .._inputs.problem import Problem
from .._inputs.read_grid import WHICH_WAY_ROUND, as_booleans
from .._inputs.refusals import how_to_have_it_filled
from . import footprints
from .blocks import run_blocks
from .torch_context import wants_only_shapes

# The channels of a mask are widened and sent in groups of this size, but of no fewer than these.
_GROUP_BYTES = 256 << 20
_LEAST_GROUP = 4
_BYTES_PER_PIXEL = 200  # what each channel is taken to need while it is solved for


def fill_grids(tolerance: float, clip: bool, problem: Problem) -> Array:
    """Return the signals filled in."""
    xp = namespace(problem.signals)
    grid = problem.model.grid
    assert grid is not None
    with problem.working():
        if problem.n_rows == 0 or wants_only_shapes():
            return xp.empty(
                problem.signals.shape, dtype=problem.dtype, device=device(problem.signals)
            )
        known = _shared_where_equal(_known_pixels(problem), problem.model.layout)

        roles = problem.model.layout.roles
        batch_axes = [axis for axis, role in enumerate(roles) if role == "b"]
        own = [axis for axis in batch_axes if known.shape[axis] != 1]
        shared = [axis for axis in batch_axes if axis not in own]
        order = (*own, *shared, *problem.model.layout.sample_axes)
        images = xp.permute_dims(problem.signals, order)
        n_masks = math.prod(images.shape[: len(own)])
        channels = math.prod(images.shape[len(own) : -grid.ndim])
        known = xp.permute_dims(known, order)
        known = xp.broadcast_to(known, (*known.shape[: -grid.ndim], *grid.shape))
        arranged = replace(
            problem,
            signals=xp.reshape(images, (n_masks, channels, *grid.shape)),
            known=xp.reshape(known, (n_masks, 1, *grid.shape)),
            model=replace(problem.model, layout=Layout("bc" + "s" * grid.ndim)),
        )
        result = xp.reshape(_fill_arranged(arranged, tolerance, clip), images.shape)
        return xp.permute_dims(result, tuple(map(order.index, range(len(order)))))


def within_known_range(u: Array, given: Array, known: Array, axis: int | tuple[int, ...]) -> Array:
    """Limit `u` to the range of what is `given` where that is `known`."""
    xp = namespace(u)
    low = xp.min(xp.where(known, given, math.inf), axis=axis, keepdims=True)
    high = xp.max(xp.where(known, given, -math.inf), axis=axis, keepdims=True)
    return xp.where(known, given, clamp(u, low, high))


def _known_pixels(problem: Problem) -> Array:
    """Return the mask as booleans that broadcast against the signals, which are finite there."""
    signals = problem.signals
    xp = namespace(signals)
    if not xp.isdtype(signals.dtype, "real floating"):
        signals = full((1,) * signals.ndim, 0, widen(indices(0, signals)))  # These are all finite.
    if problem.known is None:
        known = ~xp.isnan(signals)
    else:
        known = as_booleans("known", problem.known, WHICH_WAY_ROUND)
    is_fault = known & ~xp.isfinite(signals)
    if not is_traced(is_fault) and xp.any(is_fault):
        _refuse(signals, is_fault, how_to_have_it_filled(problem))
    return known


def _refuse(signals: Array, is_fault: Array, way_out: str) -> NoReturn:
    index = first_true(is_fault)
    value = "NaN" if namespace(signals).isnan(signals[index]) else "infinite"
    raise ValueError(f"signals is {value} at index {index}. {way_out}")


def _shared_where_equal(known: Array, layout: Layout) -> Array:
    """Cut each axis of the batch to the length 1 if the masks along it are equal."""
    if is_traced(known):
        return known
    for axis, role in enumerate(layout.roles):
        if role == "b" and known.shape[axis] > 1:
            first = known[*(slice(None),) * axis, :1, ...]
            if namespace(known).all(known == first):
                known = first
    return known


def _fill_arranged(problem: Problem, tolerance: float, clip: bool) -> Array:
    xp = namespace(problem.signals)
    grid = problem.model.grid
    assert grid is not None
    most = rows_at_a_time(problem.workplace, _BYTES_PER_PIXEL * grid.size, _GROUP_BYTES)
    groups = row_slices(problem.channels, max(most, _LEAST_GROUP))
    shape = tuple(problem.signals.shape)
    result = xp.empty(shape, dtype=problem.dtype, device=device(problem.signals))

    def write(problem: Problem, masks: slice, progress: Progress) -> None:
        nonlocal result
        for group in groups:
            key = masks, group, ...
            part = _fill_part(
                problem, key, tolerance, clip, lambda done: progress(done / len(groups))
            )
            result = part if tuple(part.shape) == shape else assign(result, key, part)

    run_blocks(write, problem, footprints.on_a_grid(grid, groups[-1].stop - groups[-1].start))
    return result


def _fill_part(
    problem: Problem,
    key: tuple[slice, slice, object],
    tolerance: float,
    clip: bool,
    progress: Progress,
) -> Array:
    grid = problem.model.grid
    assert grid is not None
    assert problem.known is not None
    if problem.backend is not None:
        require_range("signals", problem.signals[key], problem.workplace)
    images = widen(problem.send(problem.signals[key]))
    known = problem.send(problem.known[key[0], ...])
    xp = namespace(images)

    u = filled(grid, images, known, tolerance, progress=progress)
    if clip:
        u = within_known_range(u, images, known, grid.axes)
    u = xp.astype(u, problem.working_dtype, copy=False)
    if is_traced(u):  # A bad pixel could not be refused, so it spoils its image.
        is_sound = xp.all(xp.isfinite(u), axis=grid.axes, keepdims=True)
        return xp.where(is_sound, u, math.nan)
    if xp.any(xp.isinf(u)):
        raise ValueError("signals is so large that its inpainting overflows. Scale it down.")
    return problem.fetch(u)
