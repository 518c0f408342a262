"""Algorithm 3.1 in a basis that stays accurate, in O(n) a step.

For u = mean + L⁺g, we have Lu = g - Σg / n, which is one constant everywhere off the knots. The
signals for which that constant is 0 are the splines on those knots, and one more signal, the
`Arch`, accounts for the rest. So the picked atoms and the constant span the same space as the
B-splines and the arch. That basis is well conditioned, and the atoms are never formed.
"""

from functools import partial
from typing import NamedTuple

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
from .._arrays.runs import Runs
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._operators.closed_forms import column_norms
from .._operators.running_sums import apply_inverse
from .._splines.arch import Arch, solve_with_arch
from .._splines.mesh import Mesh
from .._splines.normal_equations import NormalEquations
from .._splines.space import Space
from .._splines.spline import Spline
from .ties import first_best


class _State(NamedTuple):
    """The pursuit after j picks."""

    residual: Array  # (batch, n) rⱼ₋₁, from which the newest atom has yet to be taken out
    knots: Array  # (slots, batch) k₁, ..., kⱼ in ascending order; unused slots hold n
    n_knots: Array  # (batch,) slots in use
    newest: Array  # (batch,) kⱼ; 0 before the first pick, and n once the row has stopped


class _Span(NamedTuple):
    """The space that the atoms picked so far span, given by their knots."""

    mesh: Mesh
    runs: Runs  # the mesh's, which take a pass over the samples to find


def pursue(
    space: Space, centred: Array, steps: int, rounding_level: Array, progress: Progress
) -> tuple[Array, Array]:
    """Return the ascending knots (steps, batch) for f⁰ = `centred` (batch, n), and their count.

    A row stops when no sample of its residual exceeds its `rounding_level` (batch,). Its unused
    slots hold n.
    """
    batch, n = centred.shape
    norms = column_norms(arange(0, n, centred), n, space.power, space.periodic)
    zeros = indices(batch, centred) * 0
    slots = steps if compiles_each_shape(centred) else 1
    state = _State(centred, knots=full((slots, batch), n, zeros), n_knots=zeros, newest=zeros)

    step = partial(
        _step,
        space=space,
        norms=norms,
        rounding_level=rounding_level,
        steps=steps,
        progress=progress,
    )
    calls = [(0, j) for j in range(1, steps + 1)]  # Each one is to function 0, the only one.
    state = run_steps([step], calls, state, centred)
    return pad(state.knots, 0, steps - state.knots.shape[0], n), state.n_knots


def _step(
    state: _State,
    j: int,
    *,
    space: Space,
    norms: Array,
    rounding_level: Array,
    steps: int,
    progress: Progress,
) -> _State:
    """Finish step j - 1 by projecting, then correlate and pick kⱼ.

    Cut like this, the projection and the correlations share one mesh, and the last residual,
    which nothing reads, is not computed.
    """
    xp = namespace(norms)
    residual, knots, n_knots, newest = state
    going = newest < space.n
    if marks_nothing(going):
        return state

    span = None
    if not marks_nothing(n_knots > 0):
        mesh = Mesh(space, knots, n_knots, residual)
        span = _Span(mesh, mesh.runs)
        residual = _project(residual, span, is_newest=(knots == newest) & going)
    going = going & (largest_magnitude(residual, axis=-1) > rounding_level)
    scores = _correlate(space, residual, norms, span, n_knots)
    newest, going = _pick(scores, knots, going)
    progress(1 / steps)

    slots = steps if compiles_each_shape(residual) else j
    knots = sort_slots(xp.concat([knots, newest[None, :]]), slots)
    return _State(residual, knots, n_knots + cast(going, n_knots), newest)


def _correlate(
    space: Space, residual: Array, norms: Array, span: _Span | None, n_knots: Array
) -> Array:
    """Return the scores |⟨r, a[k]⟩| / ‖a[k]‖, (batch, n). As L⁺ is symmetric, ⟨r, a[·]⟩ = L⁺r."""
    correlations = apply_inverse(residual, space.power, space.periodic)
    if span is not None:
        # r is orthogonal to the picked atoms, so L⁺r is 0 at the knots. What the running sums leave
        # there is a smooth drift, which the broken line through it removes everywhere else too.
        drift = take_samples(correlations, span.mesh.knots) * cast(n_knots > 0, correlations)
        correlations -= Spline(span.mesh, drift[None, ...]).broken_line(runs=span.runs)[0, ...]
    scores = namespace(correlations).abs(correlations)
    scores /= norms
    return scores


def _pick(scores: Array, knots: Array, going: Array) -> tuple[Array, Array]:
    """Return each row's best atom, or n if the row has stopped, and which rows are still going."""
    xp = namespace(scores)
    n = scores.shape[-1]
    best = cast(first_best(scores, axis=-1), knots)
    # A knot's own score is 0. If it wins all the same, nothing but rounding is left.
    going = going & ~xp.any(knots == best, axis=0)
    return xp.where(going, best, n), going


def _project(residual: Array, span: _Span, is_newest: Array) -> Array:
    """Return rⱼ = rⱼ₋₁ - d ⟨rⱼ₋₁, d⟩ / ⟨d, d⟩, for the `_new_direction` d.

    rⱼ₋₁ is orthogonal to the old span already, so no other direction has to be taken out.
    """
    direction = _new_direction(span, is_newest)
    multiple = divide_or_zero(dot(residual, direction), dot(direction, direction))
    direction *= multiple[:, None]
    return residual - direction


def _new_direction(span: _Span, is_newest: Array) -> Array:
    """Return the signal d (batch, n) in the new span that is orthogonal to the old span.

    Every u in the new span has a coefficient gᵤ at the knot that `is_newest` (slots, batch) marks,
    and the old span consists of those with gᵤ = 0. So, up to a factor, d is defined by

        ⟨d, u⟩ = gᵤ  for all u in the new span.

    With each B-spline and the arch for u, these are the normal equations of a least-squares fit,
    with gᵤ as their right side. A row with no mark gets d = 0.
    """
    mesh = span.mesh
    xp = mesh.xp
    equations = NormalEquations(mesh)
    arch = Arch(equations)
    marks = cast(is_newest, mesh.lengths)

    # A B-spline's g is its top derivative on the segment after the knot, less that on the one
    # before. So `sign` (1, slots + 1, batch) is 1 and -1 on those segments, and 0 elsewhere.
    sign = (pad(marks, 1, 0) - pad(marks, 0, 1))[None, ...]
    g_of_splines = mesh.fold([each * sign for each in equations.basis.top_derivatives])
    g_of_arch = sum_over_knots(arch.coefficients * marks)[..., None, :]
    coefficients, arch_multiple = solve_with_arch(
        mesh, equations.gram, g_of_splines, g_of_arch, (arch.right_side, arch.energy)
    )

    # Bring the coefficients near 1, or ⟨d, d⟩ would leave the range of float32 on long signals.
    total = sum_over_knots(xp.abs(coefficients))[..., None, :] + xp.abs(arch_multiple)
    scale = divide_or_zero(1.0, total)
    values = equations.basis.values(coefficients) * scale
    source = arch_multiple * scale * arch.source
    return Spline(mesh, values, source).samples(runs=span.runs)[0, ...]
