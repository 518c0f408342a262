"""Inpainting: the u that has given values at the known pixels, and Lu = -source at all others.

Let c be the middle of the known values, and let v be f - c at the known pixels and 0 elsewhere.
Then u = c + v + x, where x is 0 at the known pixels and solves this at the unknown ones:

    Aᵖx = source - Aᵖv

The source is 0, except in a gradient, and for a fit of `omp` whose g does not sum to 0.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from .._arrays.gathers import lookup
from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import is_numpy, is_traced, namespace
from .._arrays.ops import assign, constant, divide_or_zero, full, indices, largest_magnitude
from .._arrays.progress import Progress, no_progress
from .._arrays.selection import put, true_indices
from .._arrays.types import Array
from .grid import Grid
from .multigrid.nodes import NodeList, WholeGrid
from .multigrid.solver import Solution, Solver
from .multigrid.stencils import plain_stencil

# From this many pixels on, each mask is solved by itself, and only around its unknowns. Smaller
# grids gain more from solving many masks at once, and on a GPU so do much larger ones.
_LEAST_TAILORED_ON_NUMPY = 96 * 96
_LEAST_TAILORED_ELSEWHERE = 1024 * 1024

_MOST_LISTED = 1 / 4  # Up to this share of unknown pixels, a list of them is faster than the grid.

# What one channel of a vector costs while it is solved, and what suits NumPy's caches.
_BYTES_PER_NODE = 100
_BLOCK_BYTES = 16 << 20


class Filled(NamedTuple):
    """The result of inpainting."""

    images: Array  # (masks, channels, *shape)
    is_solved: Array  # (masks, channels)
    steps: Array  # () the most that any took


class _Job(NamedTuple):
    """How to solve."""

    tolerance: float
    source: Array | None  # like the images
    progress: Progress

    def split(self, keys: list[tuple[Any, ...]]) -> list["_Job"]:
        """Return the jobs for some parts of the images, which are about equally large."""

        def progress(share: float) -> None:
            self.progress(share / len(keys))

        sources = [None if self.source is None else self.source[key] for key in keys]
        return [_Job(self.tolerance, source, progress) for source in sources]


def inpaint(
    grid: Grid,
    images: Array,
    known: Array,
    tolerance: float,
    source: Array | None = None,
    progress: Progress = no_progress,
) -> Filled:
    """Fill `images` (masks, channels, *shape) where `known` (masks, 1, *shape) is false.

    They are in the widest float, and only their known pixels are used. The error is at most
    `tolerance` times the range of those. A mask without a known pixel gives NaN. A `source`
    broadcasts against the images.
    """
    xp = namespace(images)
    if source is not None:
        source = xp.broadcast_to(source, images.shape)
    job = _Job(tolerance, source, progress)
    least = _LEAST_TAILORED_ON_NUMPY if is_numpy(images) else _LEAST_TAILORED_ELSEWHERE
    if grid.size < least or is_traced(images) or is_traced(known):
        return _fill_whole_grid(grid, images, known, job)
    masks = row_slices(images.shape[0], 1)
    jobs = job.split([(mask, ...) for mask in masks])
    pairs = zip(masks, jobs, strict=True)
    parts = [_fill_one(grid, images[mask, ...], known[mask, ...], own) for mask, own in pairs]
    return _joined(parts, axis=0)


def _fill_one(grid: Grid, images: Array, known: Array, job: _Job) -> Filled:
    """Fill the images of one mask, with work only around its unknown pixels."""
    xp = namespace(images)
    unknowns = grid.size - int(xp.count_nonzero(known))
    if unknowns in (0, grid.size):
        filled = xp.where(known, images, math.nan)
        zeros = full(tuple(images.shape[:2]), 0, indices(0, images))
        return Filled(filled, zeros == 0, xp.max(zeros))

    box = _box_around_unknowns(grid, known)
    inside = ..., *box
    cropped = replace(grid, shape=tuple(side.stop - side.start for side in box))
    fill = _fill_listed if unknowns < _MOST_LISTED * cropped.size else _fill_whole_grid
    if cropped == grid:
        return fill(grid, images, known, job)
    filled_box = fill(cropped, images[inside], known[inside], *job.split([inside]))
    whole = assign(xp.astype(images, images.dtype, copy=True), inside, filled_box.images)
    return filled_box._replace(images=whole)


def _box_around_unknowns(grid: Grid, known: Array) -> list[slice]:
    """Return the smallest box that holds all unknown pixels, and all that their stencils reach."""
    xp = namespace(known)
    box = []
    for axis in grid.axes:
        n = grid.shape[axis]
        other_axes = tuple(other for other in range(-known.ndim, 0) if other != axis)
        places = true_indices(~xp.all(known, axis=other_axes))
        start = int(places[0]) - grid.power
        stop = int(places[-1]) + grid.power + 1
        crosses_the_seam = grid.periodic[axis] and (start < 0 or stop > n)
        box.append(slice(0, n) if crosses_the_seam else slice(max(start, 0), min(stop, n)))
    return box


class _Scaling(NamedTuple):
    """Takes the known values of each channel to between -1 and 1, so that nothing overflows."""

    middle: Array  # (masks, channels, 1)
    radius: Array

    @classmethod
    def of(cls, values: Array, is_known: Array, source: Array | None) -> "_Scaling":
        """Measure `values` and a `source`, which are (masks, channels, any number)."""
        xp = namespace(values)
        low = xp.min(xp.where(is_known, values, math.inf), axis=-1, keepdims=True)
        high = xp.max(xp.where(is_known, values, -math.inf), axis=-1, keepdims=True)
        radius = high / 2 - low / 2
        if source is not None:
            radius = xp.maximum(radius, largest_magnitude(source, axis=-1)[..., None])
        return cls(xp.where(high > low, high / 2 + low / 2, low), radius)

    def scaled(self, values: Array, is_known: Array) -> Array:
        """Return v."""
        xp = namespace(values)
        unit = xp.where(self.radius > 0, self.radius, 1.0)
        return xp.where(is_known, (values - self.middle) / unit, 0.0)

    def with_source(self, b: Array, source: Array | None) -> Array:
        """Add the source to a right side."""
        return b if source is None else b + divide_or_zero(source, self.radius)


def _fill_whole_grid(grid: Grid, images: Array, known: Array, job: _Job) -> Filled:
    xp = namespace(images)
    is_known = grid.flattened(known)
    has_known = xp.any(is_known, axis=-1, keepdims=True)
    nodes = WholeGrid(grid, grid.unflattened(~is_known & has_known))
    solver = Solver(nodes)

    parts = []
    for channels, own in _channel_blocks(solver, images, job):
        values = grid.flattened(images[:, channels, ...])
        source = None if own.source is None else grid.flattened(own.source)
        scaling = _Scaling.of(values, is_known, source)
        b = grid.operator_times(grid.unflattened(scaling.scaled(values, is_known)))
        b = grid.unflattened(scaling.with_source(grid.flattened(b), source))
        x, is_solved, steps = _solve(solver, nodes.cleared(b), own)
        filled = xp.where(is_known, values, scaling.middle + scaling.radius * grid.flattened(x))
        parts.append(Filled(grid.unflattened(filled), is_solved, steps))
    return _joined(parts, axis=1)


def _fill_listed(grid: Grid, images: Array, known: Array, job: _Job) -> Filled:
    xp = namespace(images)
    nodes = NodeList(grid, ~known)
    solver = Solver(nodes)
    stencil = plain_stencil(grid)
    reached = xp.concat([nodes.neighbouring_pixels(offset) for offset in stencil])
    is_known = lookup(grid.flattened(known), reached)
    weights = constant(list(stencil.values()), images)[:, None]

    parts = []
    for channels, own in _channel_blocks(solver, images, job):
        rows = grid.flattened(xp.astype(images[:, channels, ...], images.dtype, copy=True))
        values = lookup(rows, reached)
        source = None if own.source is None else lookup(grid.flattened(own.source), nodes.pixels)
        scaling = _Scaling.of(values, is_known, source)
        terms = xp.reshape(scaling.scaled(values, is_known), (*rows.shape[:2], len(stencil), -1))
        b = scaling.with_source(-xp.sum(weights * terms, axis=2), source)
        x, is_solved, steps = _solve(solver, b, own)
        filled = put(rows, nodes.pixels, scaling.middle + scaling.radius * x)
        parts.append(Filled(grid.unflattened(filled), is_solved, steps))
    return _joined(parts, axis=1)


def _channel_blocks(solver: Solver, images: Array, job: _Job) -> list[tuple[slice, _Job]]:
    """Cut the channels into blocks that fit the memory, each with its part of the job."""
    masks, channels = images.shape[:2]
    channel_bytes = _BYTES_PER_NODE * masks * math.prod(solver.nodes.shape)
    blocks = row_slices(channels, rows_at_a_time(images, channel_bytes, _BLOCK_BYTES))
    jobs = job.split([(slice(None), block, ...) for block in blocks])
    return list(zip(blocks, jobs, strict=True))


def _solve(solver: Solver, b: Array, job: _Job) -> Solution:
    # The range is 2 once it is scaled. With a source, u may reach far beyond it.
    if job.source is None:
        return solver.solve(b, 2 * job.tolerance, is_relative=False, progress=job.progress)
    return solver.solve(b, job.tolerance, is_relative=True, progress=job.progress)


def _joined(parts: list[Filled], axis: int) -> Filled:
    if len(parts) == 1:
        return parts[0]
    xp = namespace(parts[0].images)
    images, is_solved, steps = zip(*parts, strict=True)
    most_steps = xp.max(xp.stack(steps))
    return Filled(xp.concat(images, axis=axis), xp.concat(is_solved, axis=axis), most_steps)
