"""Estimates of the memory that one signal takes while it is worked on. They size the blocks.

Each has some bytes for every sample and some for every slot of a knot. Those are measured:
tests/run/test_gpu_memory.py holds them to the growth of CuPy's memory pool.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays.namespaces import is_numpy
from .._arrays.types import Array
from .._compile.kernels import may_compile
from .._grids.grid import Grid
from .._inputs.problem import Problem
from .._omp.plan import Plan
from .._operators.sparse import Matrix, SparseDifferenceMatrix
from .._search.extents import frame_lengths
from .._search.goal import Goal
from .._search.schedule import LEAST_SURPLUS
from .._segment.trend import Count

# Larger blocks spread the cost of each call into NumPy over more rows, and smaller ones stay in the
# caches. These sizes were chosen by trial.
_SMALL_BLOCK = 32 << 20
_LARGE_BLOCK = 64 << 20
_CUBIC_BLOCK = 3 * _LARGE_BLOCK
_KERNEL_BLOCK = 2 * _LARGE_BLOCK  # A kernel takes its rows eight at a time, whatever the block.
# For an error target the estimate is that of pure noise, and usual signals take a fifth of it.
_TARGET_BLOCK = 6 * _LARGE_BLOCK
_PATH_BLOCK = 4 * _LARGE_BLOCK

# What the beam of a path takes, however short its row.
_BEAM_BYTES = {"fast": 4000, "normal": 16_000, "best": 80_000}

# A search for a budget starts from four times as many seeds, and one more is a margin.
_SLOTS_PER_KNOT = 5
# One for an rmse gives up at 16 times its budget, and starts from twice the seeds that it needs.
_TARGET_SLOTS_PER_KNOT = 32

# In a batch of many rows, the first few tell whether to expect gaps.
_MANY_ROWS = 512
_ROWS_SEEN = 8


class Footprint(NamedTuple):
    """The memory of some work, in bytes."""

    row_bytes: int  # what one signal needs
    block_bytes: int  # what a block should need on NumPy; a GPU's follow its free memory


def search(problem: Problem, goal: Goal) -> Footprint:
    """`approximate`."""
    space = problem.model.space
    budget = goal.budget or space.n
    if goal.has_max_error and not goal.has_rmse and goal.budget is None and space.degree == 1:
        return paths(problem, goal.effort)
    if space.free:  # Each row is searched in a frame; see `_search/extents.py`.
        space = replace(space, n=frame_lengths(space.n)[-1])
    if goal.has_target:
        # The number of slots changes from round to round, and a memory pool keeps each size.
        # Noise needs a knot at every sample, unless the search gives up far beyond its budget.
        slots = min(space.n, _TARGET_SLOTS_PER_KNOT * budget)
        per_slot = 6000 if space.degree == 3 else 2800
        row_bytes = problem.channels * (576 * space.n + per_slot * slots)
        # The plain search for an rmse needs a third of what the others do.
        is_light = not goal.has_max_error and _is_plain(problem)
        return Footprint(row_bytes, 2 * _TARGET_BLOCK if is_light else _TARGET_BLOCK)

    slots = min(space.n, max(_SLOTS_PER_KNOT * budget, budget + LEAST_SURPLUS))
    if goal.effort == "best":  # Its many perturbations each leave their sizes in a memory pool.
        slots *= 3
    if space.degree == 3:
        return Footprint(problem.channels * (576 * space.n + 4500 * slots), _CUBIC_BLOCK)
    if _is_plain(problem):
        return Footprint(problem.channels * (104 * space.n + 270 * slots), _LARGE_BLOCK)
    return Footprint(problem.channels * (240 * space.n + 1000 * slots), _LARGE_BLOCK)


def curve(problem: Problem, most: int) -> Footprint:
    """`error_curve`. It keeps the best knots of every count."""
    row_bytes, block_bytes = search(problem, Goal(most, False, False, "best"))
    return Footprint(row_bytes + 12 * min(most, problem.model.n) ** 2, 2 * block_bytes)


def trends(problem: Problem, count: Count) -> Footprint:
    """`segment`. Its paths and its polishing take their rows a few at a time, by themselves."""
    per_sample = 600 if count.given is not None else 1500  # The ladder has a knot on every other.
    return Footprint(per_sample * problem.model.n + 20_000, _TARGET_BLOCK // 2)


def draws(problem: Problem, n_draws: int, slots: int) -> Footprint:
    """`Segmentation.intervals`. It makes as many draws at a time as there is memory for."""
    return Footprint(4000 * problem.model.n + 80 * n_draws * slots, _SMALL_BLOCK)


def paths(problem: Problem, effort: str) -> Footprint:
    """Broken lines within a bound. The estimate is that of noise, with a knot at every sample."""
    row_bytes = 1000 * problem.model.n + _BEAM_BYTES[effort]
    return Footprint(problem.channels * row_bytes, _PATH_BLOCK)


def _is_plain(problem: Problem) -> bool:
    """Whether the scorer for plain broken lines is likely to serve."""
    space = problem.model.space
    has_weights = space.free or expects_gaps(problem)
    return space.degree == 1 and not (space.periodic or has_weights) and space.x is None


def expects_gaps(problem: Problem) -> bool:
    """Whether to allow for gaps, which show for certain only once a block is there.

    Unexpected ones make NumPy's blocks too large for the cache, but a GPU's for its memory.
    """
    if problem.weights is not None or not is_numpy(problem.workplace):
        return True
    if problem.n_rows < _MANY_ROWS:
        return False
    first_rows = problem.take("signals", problem.signals, slice(0, _ROWS_SEEN))
    return bool(np.isnan(np.asarray(first_rows)).any())


def pursuit(problem: Problem, plan: Plan) -> Footprint:
    """`omp` and `omp_path`."""
    model = problem.model
    n = model.n
    steps = plan.steps
    # With a target the estimate is that of pure noise, and usual signals stop long before.
    block_bytes = _TARGET_BLOCK if plan.has_target else _SMALL_BLOCK
    by_error = plan.rule == "error"
    if model.inverse is not None:
        row_bytes = 8 * (n + 4 * steps) * (steps + 8) + 500 * n * by_error
        if isinstance(model.inverse, SparseDifferenceMatrix):
            row_bytes += model.inverse.row_bytes(problem.workplace)
        return Footprint(row_bytes * (3 if plan.has_target else 1), block_bytes)

    is_cubic = model.space.degree == 3
    per_step = 3000 if is_cubic else 1024
    if by_error:
        per_step = 20_000 if is_cubic else 2500
    if is_numpy(problem.workplace):
        if is_cubic and by_error:
            block_bytes = max(block_bytes, _CUBIC_BLOCK)
        if not is_cubic and may_compile(problem.workplace):
            block_bytes = max(block_bytes, _KERNEL_BLOCK)
        return Footprint((128 if by_error else 64) * n + per_step * steps, block_bytes)
    by_pieces = 320 * n + 2 * per_step * steps
    if by_error or plan.has_target:
        return Footprint(by_pieces, block_bytes)
    # Each step adds a Gram row of n floats. Only NumPy takes those in tiles that fit the cache.
    row_bytes = 128 * n + (per_step + 8 * n) * steps
    if not is_cubic and may_compile(problem.workplace):
        row_bytes = max(row_bytes, by_pieces)
    return Footprint(row_bytes, block_bytes)


def least_squares(problem: Problem, slots: int) -> Footprint:
    """`fit_values`."""
    space = problem.model.space
    if problem.model.matrix is not None:
        return _with_matrix(problem, is_shared=problem.shares_knots, times=3)
    per_slot = 2600 if space.degree == 3 else 700
    return Footprint(problem.channels * (160 * space.n + per_slot * slots), _SMALL_BLOCK)


def filling(problem: Problem, shares_mask: bool) -> Footprint:
    """`inpaint`. `shares_mask` tells whether all signals have the same known samples."""
    model = problem.model
    if model.matrix is None:
        per_sample = 576 if model.space.degree == 3 else 160
        return Footprint(per_sample * model.n, _LARGE_BLOCK)
    return _with_matrix(problem, is_shared=shares_mask, times=1)


def matrix_row_bytes(matrix: Matrix, n: int, like: Array, *, is_shared: bool) -> int:
    """Return what inpainting one signal takes. `is_shared` tells whether all have one mask."""
    if isinstance(matrix, SparseDifferenceMatrix):
        return 96 * n + matrix.row_bytes(like)
    return 96 * n + (0 if is_shared else 32 * n * n)  # The signal has a system of its own.


def _with_matrix(problem: Problem, *, is_shared: bool, times: int) -> Footprint:
    """Work that takes so many `times` the memory of inpainting."""
    matrix = problem.model.matrix
    n = problem.model.n
    assert matrix is not None
    row_bytes = times * matrix_row_bytes(matrix, n, problem.workplace, is_shared=is_shared)
    if isinstance(matrix, SparseDifferenceMatrix) or not is_shared:
        return Footprint(row_bytes, _LARGE_BLOCK)
    # Each block factorises the matrix, which costs as much as n of its signals.
    return Footprint(row_bytes, max(_LARGE_BLOCK, n * row_bytes))


def on_a_grid(grid: Grid, channels: int) -> Footprint:
    """Inpainting some `channels` that share a mask, or fitting them."""
    # The first coarse level is made one axis at a time, and each has 2p + 1 offsets along it.
    levels = 12 * (2 * grid.power + 1) ** grid.ndim
    return Footprint(grid.size * (levels + 160 * channels), _SMALL_BLOCK)
