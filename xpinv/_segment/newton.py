"""A Gauss-Newton step for all breaks at once.

Moves of single breaks approach an optimum in ever smaller zigzags. This step ends them. It lets the
line jump at each *loose* break, refits it, and puts the break where the two pieces then cross:

    t ← t + (value after - value before) / (slope before - slope after).

That is exact as long as no break passes a sample.
"""

from .._arrays.banded import solve_banded
from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace
from .._arrays.ops import clamp
from .._arrays.slicing import differences, interleave, pad
from .._arrays.types import Array
from .pieces import Equations, Moments, edges_of, unmet
from .samples import Samples

# At any other break, a jump costs this many times what the samples pay for one. That leaves a
# hundred-thousandth of the step as an error, and eleven digits to the solve.
_COST_OF_A_JUMP = 1e5


def step_breaks(
    samples: Samples,
    knots: Array,
    values: Array,
    moments: Moments,
    *,
    within_cells: bool,
    is_held: Array | None = None,
) -> Array:
    """Return the knots after one step. `within_cells`, no break leaves or passes a sample.

    The pieces that `is_held` marks keep their slope, as a shape may ask.
    """
    xp = namespace(knots)
    breaks = knots[1:-1, :]
    next_sample = xp.minimum(edges_of(samples, knots)[1:-1, :], samples.n - 1)
    cell_start = lookup(samples.x, xp.maximum(next_sample - 1, 0))
    cell_end = lookup(samples.x, next_sample)
    is_loose = ~samples.is_fixed(breaks)
    if within_cells:
        is_loose = is_loose & (breaks < cell_end)

    at_starts, at_ends = _refit(samples, values, moments, is_loose, is_held)
    slopes = (at_ends - at_starts) / differences(knots)
    step = (at_starts[1:, :] - at_ends[:-1, :]) / (slopes[:-1, :] - slopes[1:, :])
    step = xp.where(is_loose & (step == step), step, 0.0)

    # Two neighbours may each take half of the room between them.
    spare = xp.maximum(differences(samples.with_observed_ends(knots)) - samples.shortest, 0.0) / 2
    moved = breaks + clamp(step, -spare[:-1, :], spare[1:, :])
    if within_cells:
        moved = clamp(moved, cell_start, cell_end)
    return samples.with_ends(moved)


def _refit(
    samples: Samples, values: Array, moments: Moments, is_loose: Array, is_held: Array | None
) -> tuple[Array, Array]:
    """Return the values at the start and at the end of each piece, with jumps where `is_loose`.

    Each piece has two unknowns of its own, which are the changes of those values.
    """
    xp = namespace(values)
    damping = samples.damping
    if is_held is not None:
        damping = damping + xp.where(is_held, _COST_OF_A_JUMP * moments.w, 0.0)
    equations = Equations.of(moments, damping)
    beside_a_break = equations.end[:-1, :] + equations.start[1:, :]
    tie = xp.where(is_loose, samples.damping, _COST_OF_A_JUMP * beside_a_break)
    diagonal = interleave(equations.start + pad(tie, 1, 0), equations.end + pad(tie, 0, 1))
    upper = interleave(equations.coupling, pad(-tie, 0, 1))
    right_side = interleave(*unmet(moments, values))
    change, _ = solve_banded(xp.stack([diagonal, upper]), right_side[None, ...])
    return values[:-1, :] + change[0, ::2, :], values[1:, :] + change[0, 1::2, :]
