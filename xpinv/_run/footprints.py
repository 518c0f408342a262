"""Estimates of the memory that one signal takes while it is worked on, in bytes.

They size the blocks. Each has a part for every sample and a part for every slot of a knot. The
constants are measured: tests/test_gpu_memory.py holds them to the growth of CuPy's memory pool.
"""

from .._inputs.model import Model
from .._search.goal import Goal
from .._splines.space import Space


def search(space: Space, goal: Goal, gaps: bool) -> int:
    """`approximate`, for each channel. `gaps` tells whether there may be gaps or weights."""
    budget = goal.budget or space.n
    if goal.has_target:
        # The number of slots changes from round to round, and a memory pool keeps each size.
        # Noise needs a knot at every sample, unless the search gives up far beyond its budget.
        slots = min(space.n, 32 * budget)
        return 576 * space.n + (6000 if space.degree == 3 else 2800) * slots
    slots = min(space.n, max(5 * budget, budget + 24))  # It starts from several times too many.
    if goal.effort == "best":  # Its many detours each leave their sizes in a memory pool.
        slots *= 3
    if space.degree == 3:
        return 576 * space.n + 4500 * slots
    if gaps or space.periodic or space.x is not None:
        return 240 * space.n + 1000 * slots
    return 96 * space.n + 270 * slots


def pursuit(model: Model, steps: int, tiled: bool) -> int:
    """`omp`, with `steps` atoms before any is dropped.

    Each step adds a row of n floats, unless those are `tiled` to fit the cache.
    """
    if model.matrix is not None:
        return 8 * (model.n + 4 * steps) * (steps + 8)
    per_step = (3000 if model.space.degree == 3 else 1024) + (0 if tiled else 8 * model.n)
    return (64 if tiled else 128) * model.n + per_step * steps


def least_squares(space: Space, slots: int) -> int:
    """`fit_values`, for each channel."""
    return 160 * space.n + (2600 if space.degree == 3 else 700) * slots


def filling(model: Model, shared: bool) -> int:
    """`inpaint`. `shared` tells whether all signals have the same known samples."""
    if model.matrix is not None:
        return 96 * model.n + (0 if shared else 32 * model.n**2)
    return (160 if model.space.degree == 1 else 576) * model.n
