"""Estimates of the memory that one signal takes while it is worked on, in bytes.

They size the blocks. Each has a part for every sample and a part for every slot of a knot. The
constants are measured: tests/test_gpu_memory.py holds them to the growth of CuPy's memory pool.
"""

from .._result.model import Model
from .._splines.space import Space
from .goal import Goal


def search(space: Space, goal: Goal, gaps: bool) -> int:
    """`approximate`, for each channel. `gaps` tells whether there may be gaps or weights."""
    slots = space.n // 2 if goal.has_target else min(space.n, 5 * (goal.budget or 0))
    if space.degree == 3:
        return 128 * space.n + 5000 * slots
    general = gaps or space.periodic or space.x is not None
    return 128 * space.n + 1500 * slots if general else 64 * space.n + 400 * slots


def pursuit(model: Model, steps: int) -> int:
    """`omp`, with `steps` atoms before any is dropped."""
    if model.matrix is not None:
        return 8 * (model.n + 4 * steps) * (steps + 8)
    return 64 * model.n + 1024 * steps


def least_squares(space: Space, slots: int) -> int:
    """`fit_values`, for each channel."""
    return 128 * space.n + 2048 * slots


def filling(model: Model, shared: bool) -> int:
    """`inpaint`. `shared` tells whether all signals have the same known samples."""
    if model.matrix is not None:
        return 1 if shared else 32 * model.n**2
    return (128 if model.space.degree == 1 else 512) * model.n
