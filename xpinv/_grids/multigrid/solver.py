"""Conjugate gradients with a V-cycle, for each channel by itself.

A small residual says little about the error in a large hole. But the V-cycle is so close to the
inverse that a step is about as large as the error before it. So a channel stops after a small step.
Where the steps are many, each removes only a part of the error, and has to be smaller still.
"""

import math
from typing import NamedTuple

from ..._arrays.loops import repeat_while, run_steps
from ..._arrays.namespaces import is_traced, namespace, widen
from ..._arrays.ops import cast, divide_or_zero, dot, full, indices, is_float32, largest_magnitude
from ..._arrays.progress import Progress, no_progress
from ..._arrays.types import Array
from .cycle import build_levels, v_cycle
from .nodes import Nodes, Product, WholeGrid
from .stencils import as_product, finest_stencil

# A photograph takes about 10 steps. A strip of a few rows takes over 100 with the biharmonic, as
# each known pixel pins its whole width.
MOST_STEPS = 300

# The cycle takes about half the time in float32. Its rounding grows with the p-th power of the
# width of a hole, and does no harm while that power is below this.
_WIDEST_IN_FLOAT32 = 2e7

# On a device without float64, all is in float32. The last round may then move x by this much.
_TOLERANCE_IN_FLOAT32 = 2e-6
_ROUNDS_IN_FLOAT32 = 3
_DRIFT = 5e-5


class Solution(NamedTuple):
    """What the steps have reached."""

    x: Array  # a vector
    is_solved: Array  # (masks, channels)
    steps: Array  # () how many the slowest channel took


class _State(NamedTuple):
    """The vectors are flattened to (masks, channels, nodes)."""

    x: Array
    residual: Array  # r
    direction: Array  # p
    product: Array  # Mp
    curvature: Array  # (masks, channels) ⟨p, Mp⟩
    is_going: Array  # (masks, channels)
    steps: Array  # ()


class Solver:
    """Solves Mx = b, where M is Aᵖ between the active `nodes`."""

    def __init__(self, nodes: Nodes) -> None:
        xp = namespace(nodes.active)
        self.nodes = nodes
        widest = widen(indices(0, nodes.active))
        is_narrow = max(nodes.grid.shape) ** nodes.grid.power < _WIDEST_IN_FLOAT32
        self._rough = xp.astype(widest, xp.float32) if is_narrow else widest
        self._levels = build_levels(nodes, self._rough)
        self._times: Product
        if isinstance(nodes, WholeGrid):
            self._times = lambda x: nodes.cleared(nodes.grid.stiffness_times(x))
        else:
            self._times = as_product(nodes, finest_stencil(nodes), widest)

    def solve(
        self, b: Array, tolerance: float, *, is_relative: bool, progress: Progress = no_progress
    ) -> Solution:
        """Solve for a vector `b` with entries of about 1 or less.

        The error is at most `tolerance`, or if that `is_relative`, this share of the largest |x|.
        """
        if is_float32(b):
            return self._refined(b, max(tolerance, _TOLERANCE_IN_FLOAT32), is_relative, progress)
        return self._solved(b, tolerance, is_relative, progress)

    def _refined(
        self, b: Array, tolerance: float, is_relative: bool, progress: Progress
    ) -> Solution:
        """In float32 the residual of the steps drifts off the true one. So solve for that again."""
        xp = namespace(b)
        axes = tuple(range(2, b.ndim))

        def refine(last: Solution) -> Solution:
            more = self._solved(b - self._times(last.x), tolerance, is_relative, progress)
            x = last.x + more.x
            size = xp.maximum(largest_magnitude(x, axes), 0.0 if is_relative else 1.0)
            is_settled = largest_magnitude(more.x, axes) <= max(tolerance, _DRIFT) * size
            return Solution(x, more.is_solved & is_settled, last.steps + more.steps)

        zeros = xp.zeros_like(b)
        start = Solution(zeros, xp.any(zeros > 0, axis=axes), full((), 0, indices(0, b)))
        return run_steps(refine, [()] * _ROUNDS_IN_FLOAT32, start, b)

    def _solved(
        self, b: Array, tolerance: float, is_relative: bool, progress: Progress
    ) -> Solution:
        xp = namespace(b)
        vector_shape = b.shape
        b = xp.reshape(b, (*b.shape[:2], math.prod(self.nodes.shape)))
        usual_steps = 2 - 2 * math.log10(tolerance)  # Two steps gain about a digit.
        most_steps = MOST_STEPS // _ROUNDS_IN_FLOAT32 if is_float32(b) else MOST_STEPS

        def on_nodes(flat: Array) -> Array:
            return xp.reshape(flat, vector_shape)

        def step(state: _State) -> _State:
            """p = z - βp, where z is the cycle of r. Then x += αp, and r -= αMp.

            This β makes p conjugate to the last direction even though the cycle is rounded.
            """
            rough = v_cycle(self._levels, on_nodes(cast(state.residual, self._rough)))
            z = cast(xp.reshape(rough, b.shape), b)
            beta = divide_or_zero(dot(z, state.product), state.curvature)
            direction = z - beta[..., None] * state.direction
            product = xp.reshape(self._times(on_nodes(direction)), b.shape)
            curvature = dot(direction, product)
            alpha = divide_or_zero(dot(direction, state.residual), curvature)
            alpha = xp.where(state.is_going, alpha, 0.0)

            x = state.x + alpha[..., None] * direction
            residual = state.residual - alpha[..., None] * product
            length = xp.abs(alpha) * largest_magnitude(direction, axis=-1)
            goal = tolerance * largest_magnitude(x, axis=-1) if is_relative else tolerance
            slowness = xp.maximum(cast(state.steps, length) / usual_steps, 1.0)
            is_going = state.is_going & (length * slowness**2 > goal)
            progress(1 / usual_steps)
            return _State(x, residual, direction, product, curvature, is_going, state.steps + 1)

        def is_unfinished(state: _State) -> Array:
            return xp.any(state.is_going) & (state.steps < most_steps)

        zeros = xp.zeros_like(b)
        steps = full((), 0, indices(0, b))
        state = _State(zeros, b, zeros, zeros, zeros[..., 0], xp.any(b != 0, axis=-1), steps)
        if is_traced(b):
            state = repeat_while(is_unfinished, step, state)
        else:  # JAX would compile the whole cycle anew for each call.
            while is_unfinished(state):
                state = step(state)
        is_solved = ~state.is_going & xp.isfinite(xp.sum(state.x, axis=-1))
        return Solution(on_nodes(state.x), is_solved, state.steps)
