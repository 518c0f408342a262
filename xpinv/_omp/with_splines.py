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
    epsilon,
    full,
    largest_magnitude,
    sum_over_knots,
)
from .._arrays.progress import Progress
from .._arrays.ranking import sort_slots
from .._arrays.rows import marks_nothing, take_rows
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
from .distances import distances
from .plan import Plan
from .record import Record, run_in_stages
from .ties import first_best

# A correlation is taken to be off by this many ε of the largest. It was chosen by trial.
_ROUNDINGS = 8


class _State(NamedTuple):
    """The pursuit after j picks."""

    residual: Array  # (batch, n) rⱼ₋₁, from which the newest atom has yet to be taken out
    record: Record
    knots: Array  # (slots, batch) k₁, ..., kⱼ in ascending order; unused slots hold n
    # The others are (batch,).
    newest: Array  # kⱼ; n before the first pick, and once the row has stopped
    rounding_level: Array
    # Σg of the fit, and its variance under white noise, in some unit. Imposing Σg = 0 raises the
    # squared error by the first squared over the second, as in `shrinkage`.
    total: Array
    variance_of_total: Array

    def with_room(self, steps: int) -> "_State":
        knots = self.knots
        if compiles_each_shape(knots):
            knots = pad(knots, 0, steps - knots.shape[0], self.residual.shape[1])
        return self._replace(record=self.record.with_room(steps), knots=knots)

    def take(self, rows: Array | None) -> "_State":
        others = (take_rows(array, rows, -1) for array in self[2:])
        return _State(take_rows(self.residual, rows, 0), self.record.take(rows), *others)


class _Span(NamedTuple):
    """The space that the atoms picked so far span, given by their knots."""

    mesh: Mesh
    runs: Runs  # the mesh's, which take a pass over the samples to find


def pursue(
    space: Space,
    plan: Plan,
    centred: Array,
    rounding_level: Array,
    allowed: Array,
    progress: Progress,
) -> Record:
    """Return the record of the pursuit of f⁰ = `centred` (batch, n).

    A row stops when its squared error is `allowed` (batch,), or when no sample of its residual
    exceeds its `rounding_level` (batch,).
    """
    batch, n = centred.shape
    norms = column_norms(arange(0, n, centred), n, space.power, space.periodic)
    record = Record.start(allowed)
    none = full((batch,), n, record.n_picks)
    zeros = full((batch,), 0, centred)
    state = _State(centred, record, none[None, :], none, rounding_level, zeros, zeros)
    step = partial(_step, space, plan, norms, progress)

    def advance(state: _State, steps: range) -> _State:
        return run_steps(step, [(j,) for j in steps], state, state.residual)

    def finish(state: _State) -> Record:
        if not plan.needs_errors or marks_nothing(state.record.going):
            return state.record
        return _project(space, plan, state, state.record.picks.shape[0])[0].record

    return Record(*run_in_stages(plan, state, advance, finish))


def _step(
    space: Space, plan: Plan, norms: Array, progress: Progress, state: _State, j: int
) -> _State:
    """Finish step j - 1 by projecting, then correlate and pick kⱼ.

    Cut like this, the projection and the correlations share one mesh, and the last residual is
    computed only if its error is needed.
    """
    xp = namespace(norms)
    if marks_nothing(state.record.going):
        return state

    state, span = _project(space, plan, state, j - 1)
    is_above_rounding = largest_magnitude(state.residual, axis=-1) > state.rounding_level
    scores = _correlate(space, plan.rule, state, norms, span)
    newest, going = _pick(scores, state.knots, state.record.going & is_above_rounding)
    progress(1 / plan.steps)

    slots = state.knots.shape[0] if compiles_each_shape(norms) else j
    knots = sort_slots(xp.concat([state.knots, newest[None, :]]), slots)
    record = state.record.with_pick(j, newest, going)
    return state._replace(record=record, knots=knots, newest=newest)


def _correlate(space: Space, rule: str, state: _State, norms: Array, span: _Span | None) -> Array:
    """Return the scores (batch, n) of the `rule`. As L⁺ is symmetric, ⟨r, a[·]⟩ = L⁺r."""
    xp = namespace(norms)
    correlations = apply_inverse(state.residual, space.power, space.periodic)
    if span is None:  # Without picks, an atom's distance from the span is its norm.
        return xp.abs(correlations) / norms

    # r is orthogonal to the picked atoms, so L⁺r is 0 at the knots. What the running sums leave
    # there is a smooth drift, which the broken line through it removes everywhere else too.
    has_picks = state.record.n_picks > 0
    drift = take_samples(correlations, span.mesh.knots) * cast(has_picks, correlations)
    correlations -= Spline(span.mesh, drift[None, ...]).broken_line(runs=span.runs)[0, ...]
    scores = xp.abs(correlations)
    if rule == "correlation":
        scores /= norms
        return scores

    # Between close knots D is tiny, and the last digits of the running sums would pass for a gain.
    rounding = _ROUNDINGS * epsilon(scores) * xp.max(scores, axis=-1, keepdims=True)
    scores = xp.maximum(scores - rounding, 0.0)
    return divide_or_zero(scores, xp.where(has_picks[:, None], distances(span.mesh), norms))


def _pick(scores: Array, knots: Array, going: Array) -> tuple[Array, Array]:
    """Return each row's best atom, or n if the row has stopped, and which rows are still going."""
    xp = namespace(scores)
    n = scores.shape[-1]
    best = cast(first_best(scores, axis=-1), knots)
    # A knot's own score is 0. If it wins all the same, nothing but rounding is left.
    going = going & ~xp.any(knots == best, axis=0)
    return xp.where(going, best, n), going


def _project(space: Space, plan: Plan, state: _State, j: int) -> tuple[_State, _Span | None]:
    """Take the newest of j atoms out of the residual. Return the span too, unless it is empty.

        rⱼ = rⱼ₋₁ - d ⟨rⱼ₋₁, d⟩ / ⟨d, d⟩,  for the `_new_direction` d

    rⱼ₋₁ is orthogonal to the old span already, so no other direction has to be taken out.
    """
    span = None
    if not marks_nothing(state.record.n_picks > 0):
        mesh = Mesh(space, state.knots, state.record.n_picks, state.residual)
        span = _Span(mesh, mesh.runs)
        is_newest = (state.knots == state.newest) & (state.newest < space.n)
        direction, source = _new_direction(span, is_newest)
        square = dot(direction, direction)
        multiple = divide_or_zero(dot(state.residual, direction), square)
        direction *= multiple[:, None]
        state = state._replace(residual=state.residual - direction)
        if plan.has_target and plan.constrained:
            total = source * float(space.n) ** space.degree  # Its square stays in range.
            state = state._replace(
                total=state.total + multiple * total,
                variance_of_total=state.variance_of_total + divide_or_zero(total * total, square),
            )

    if plan.needs_errors:
        error = dot(state.residual, state.residual)
        error = error + divide_or_zero(state.total * state.total, state.variance_of_total)
        state = state._replace(record=state.record.with_error(j, error, plan))
    return state, span


def _new_direction(span: _Span, is_newest: Array) -> tuple[Array, Array]:
    """Return the d (batch, n) in the new span that is orthogonal to the old one, and its source.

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
    return Spline(mesh, values, source).samples(runs=span.runs)[0, ...], source[0, 0, :]
