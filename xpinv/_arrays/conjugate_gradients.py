"""Conjugate gradients for many right sides at once, each of which stops by itself."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from .loops import repeat_while
from .namespaces import is_traced, namespace
from .ops import dot, epsilon, full, indices
from .types import Array

Map: TypeAlias = Callable[[Array], Array]  # linear, on each row of (batch, n)

# Rounding x leaves a residual of about ε |A| |x|. One within this many times that counts as solved,
# as long as it is below this share of the right side.
_ROUNDINGS = 8
_LARGEST_RESIDUAL = 1e-2

# The residual that the steps update drifts from the true one, so they may have to start again.
_MOST_STARTS = 3


class System(NamedTuple):
    """A symmetric system A x = b."""

    times: Map
    diagonal: Array  # (n,) or (batch, n) positive, and about the size of A's; the preconditioner
    # If A is singular, this removes from a residual what rounding has put outside of A's range.
    project: Map | None = None
    accuracy: float = 0.0  # the relative error of `times`, if that is more than rounding


class Solution(NamedTuple):
    """What the steps have reached."""

    x: Array  # (batch, n)
    is_solved: Array  # (batch,)
    steps: Array  # () how many the slowest row took


class _State(NamedTuple):
    """One step of the method. The vectors are (batch, n), and the numbers (batch,)."""

    x: Array
    residual: Array  # r
    direction: Array  # p
    energy: Array  # ⟨r, z⟩ for z = r / diagonal
    going: Array
    steps: Array  # ()


def conjugate_gradients(system: System, b: Array, tolerance: float, most_steps: int) -> Solution:
    """Solve A x = b for each row of `b` (batch, n), whose largest entry should be about 1.

    A row is solved once ‖r‖ ≤ `tolerance` ‖b‖, or r is all rounding. The same has to hold with both
    divided by the diagonal, so that no unknown is neglected for its small weights.
    """
    xp = namespace(b)
    tolerance = max(tolerance, epsilon(b))
    scaled_b = b / system.diagonal
    goal = tolerance**2 * dot(b, b)
    scaled_goal = tolerance**2 * dot(scaled_b, scaled_b)

    def step(state: _State) -> _State:
        """x += αp and r -= αAp, where α = ⟨r, z⟩ / ⟨p, Ap⟩. Then p = z + βp."""
        x, residual, direction, energy, going, steps = state
        product = system.times(direction)
        alpha = xp.where(going, energy / dot(direction, product), 0.0)[:, None]
        x = x + alpha * direction
        residual = residual - alpha * product
        if system.project is not None:
            residual = system.project(residual)

        z = residual / system.diagonal
        new_energy = dot(residual, z)
        going = going & ((dot(residual, residual) > goal) | (dot(z, z) > scaled_goal))
        z += xp.where(going, new_energy / energy, 0.0)[:, None] * direction
        return _State(x, residual, z, new_energy, going, steps + 1)

    def is_unfinished(state: _State) -> Array:
        return xp.any(state.going) & (state.steps < most_steps)

    x = xp.zeros_like(b)
    residual = b
    is_solved = goal == 0
    steps = full((), 0, indices(0, b))
    for _ in range(_MOST_STARTS):
        z = residual / system.diagonal
        start = _State(xp.zeros_like(b), residual, z, dot(residual, z), ~is_solved, steps)
        end = repeat_while(is_unfinished, step, start)
        x = x + end.x
        steps = end.steps

        residual = b - system.times(x)
        if system.project is not None:
            residual = system.project(residual)
        is_solved = ~end.going & (
            dot(residual, residual) <= xp.maximum(goal, _rounding(system, b, x))
        )
        if not is_traced(b) and (xp.all(is_solved) or steps >= most_steps):
            break
    return Solution(x, is_solved, steps)


def _rounding(system: System, b: Array, x: Array) -> Array:
    """Return the squared residual (batch,) that the errors of the product alone can explain."""
    terms = x * system.diagonal
    accuracy = max(_ROUNDINGS * epsilon(b), system.accuracy)
    rounding = accuracy**2 * (dot(terms, terms) + dot(b, b))
    return namespace(b).minimum(rounding, _LARGEST_RESIDUAL**2 * dot(b, b))
