"""Orthogonal matching pursuit that stays accurate, in O(n) a step.

The chosen columns of L⁺ and the constant span the splines on those knots plus one arch, so
each step can work in a local, well conditioned basis and never touches the columns.
"""

from .._arrays.gathers import take_samples
from .._arrays.loops import compiles_each_shape, run_steps
from .._arrays.namespaces import namespace
from .._arrays.ops import (
    arange,
    cast,
    divide_or_zero,
    dot,
    full,
    indices,
    largest_magnitude,
    sum_over_knots,
)
from .._arrays.progress import Progress
from .._arrays.ranking import sort_slots
from .._arrays.rows import marks_nothing
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._operators.kernels import apply_inverse, column_norms
from .._splines.arch import Arch, solve_with_arch
from .._splines.least_squares import least_squares
from .._splines.mesh import Mesh
from .._splines.normal_equations import NormalEquations
from .._splines.space import Space
from .._splines.spline import Spline
from .ties import first_best


def pick(
    space: Space, signals: Array, steps: int, noise: Array, progress: Progress
) -> tuple[Array, Array]:
    """Return the sorted knots (steps, batch) that Algorithm 3.1 picks, and how many there are.

    A row stops when no sample of its residual exceeds its `noise` (batch,). Its unused slots
    hold n.
    """
    xp, n = namespace(signals), space.n
    norms = column_norms(arange(0, n, signals), n, space.reach, space.periodic)
    padded = compiles_each_shape(signals)

    def step(state: tuple[Array, ...], size: int) -> tuple[Array, ...]:
        residual, knots, count, newest = state
        going = newest < n
        if marks_nothing(going):
            return state
        mesh = None if marks_nothing(count > 0) else Mesh(space, knots, count, signals)
        if mesh is not None:
            direction = _new_direction(mesh, (knots == newest) & going)
            direction *= divide_or_zero(dot(residual, direction), dot(direction, direction))[
                :, None
            ]
            residual = residual - direction
            del direction
        going = going & (largest_magnitude(residual, axis=-1) > noise)
        score = apply_inverse(residual, space.reach, space.periodic)
        if mesh is not None:
            # The correlation is 0 at the knots. What the running sums leave there is a smooth
            # drift, which the broken line through it removes everywhere else too.
            drift = take_samples(score, mesh.knots) * cast(count > 0, score)
            score -= Spline(mesh, drift[None, ...]).broken_line()[0, ...]
        score = xp.abs(score)
        score /= norms
        newest = cast(first_best(score, axis=-1), count)
        going = going & ~xp.any(knots == newest, axis=0)  # Nothing but rounding is left.
        newest = xp.where(going, newest, n)
        progress(1 / steps)
        knots = sort_slots(xp.concat([knots, newest[None, :]]), steps if padded else size)
        return residual, knots, count + cast(going, count), newest

    none = indices(signals.shape[0], signals) * 0
    knots = full((steps if padded else 1, signals.shape[0]), n, none)
    start = signals - xp.mean(signals, axis=-1, keepdims=True), knots, none, none
    _, knots, count, _ = run_steps([step], [(0, i + 1) for i in range(steps)], start, signals)
    return pad(knots, 0, steps - knots.shape[0], n), count


def _new_direction(mesh: Mesh, newest: Array) -> Array:
    """Return the signal (batch, n) that the newest knot adds to the span, at right angles to it.

    The old span is where the newest g is 0, so this is the signal whose inner product with
    any member of the new span is that member's g.
    """
    equations = NormalEquations(mesh)
    arch = Arch(equations)
    newest = cast(newest, mesh.lengths)
    # g is the change of the highest derivative from the segment before to the one after.
    sign = (pad(newest, 1, 0) - pad(newest, 0, 1))[None, ...]
    loads = mesh.fold([part * sign for part in equations.basis.top_derivatives])
    product = sum_over_knots(arch.coefficients * newest)[..., None, :]
    weights, source = solve_with_arch(
        mesh, equations.gram, loads, product, (arch.right_side, arch.energy)
    )
    # Of a length near 1, or its square would leave the range of float32 on long signals.
    scale = divide_or_zero(
        1.0, sum_over_knots(mesh.xp.abs(weights))[..., None, :] + mesh.xp.abs(source)
    )
    values, source = equations.basis.values(weights) * scale, source * scale * arch.source
    return Spline(mesh, values, source).samples()[0, ...]


def shrink(
    space: Space, signals: Array, knots: Array, count: Array, size: int
) -> tuple[Array, Array]:
    """Drop knots until `size` are left, each time the one whose loss raises the error least."""
    xp = namespace(signals)
    while knots.shape[0] > size:
        mesh = Mesh(space, knots, count, signals)
        fit = least_squares(mesh, signals[None, ...], constrained=False)
        g = Spline(mesh, fit.values, fit.source).coefficients()[0, ...]

        equations = NormalEquations(mesh)
        arch = Arch(equations)
        shadow, inverse = mesh.solve(equations.gram, arch.right_side, invert=True)
        assert inverse is not None
        # The part of the arch that the splines miss adds its own share to the variance of g.
        missed = arch.coefficients - Spline(mesh, equations.basis.values(shadow)).coefficients()
        energy = arch.energy - sum_over_knots(shadow * arch.right_side)[..., None, :]
        variance = equations.variances(inverse) + divide_or_zero(missed * missed, energy)[0, ...]

        cheapest = cast(first_best(-divide_or_zero(g * g, variance), axis=0), count)
        full_rows = count == knots.shape[0]
        dropped = xp.where(full_rows, cheapest, knots.shape[0])
        knots = xp.where(mesh.slot[:-1, :] < dropped, knots[:-1, :], knots[1:, :])
        count = count - cast(full_rows, count)
    return knots, count
