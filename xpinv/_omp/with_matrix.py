"""Algorithm 3.1 over the columns of any pseudo-inverse.

The pursuit builds a QR factorisation of the picked atoms. Unlike their Gram matrix, it does not
square their condition. With the orthonormal q₁, q₂, ... as the columns of Q,

    (a[k₁] a[k₂] ...) = QR,    c = Qᵀf⁰,    g = R⁻¹c.

Shrinkage and the constraint Σg = 0 then need only R⁻¹ and c; see `matrix_shrinkage`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from .._arrays.gathers import take_in_rows
from .._arrays.loops import repeat_while
from .._arrays.namespaces import namespace
from .._arrays.ops import assign, cast, divide_or_zero, dot, epsilon, full, indices
from .._arrays.progress import Progress
from .._arrays.ranking import highest_samples
from .._arrays.rows import Batched, marks_nothing, take_rows
from .._arrays.slicing import pad, transpose
from .._arrays.stacks import first_layers, new_stack
from .._arrays.types import Array
from .atoms import Atoms
from .plan import Plan
from .record import Record, run_in_stages
from .ties import first_best

# An atom lies in the span of the earlier ones if orthogonalising leaves no more than this many ε
# of its norm. The margin was chosen by trial.
_DEPENDENT_EPSILONS = 8

# For the rule "error", D is kept up to date by subtraction. That leaves an error of this many ε of
# the value that was last computed in full. D is stale once it has fallen to this power of ε of that
# value, which is 1e-4 in float64. So many stale atoms are computed afresh at a time.
_ROUNDINGS = 16
_STALE_POWER = 1 / 4
_AT_A_TIME = 8


class State(NamedTuple):
    """The factorisation so far. A row that has stopped adds only zeros to it."""

    record: Record
    q: Array  # (steps, batch, n) the columns of Q
    w: Array  # (steps, batch, steps) the columns of R⁻¹, which are each q in terms of the atoms
    c: Array  # (batch, steps, 1)
    residual: Array  # (batch, 1, n)
    rounding_level: Array  # (batch,)
    rows: Array  # (batch,) which rows of the block these are
    # For the rule "error", each (batch, n): D, and its value when it was last computed in full.
    squared_distances: Array | None
    fresh_distances: Array | None

    def with_room(self, steps: int) -> "State":
        """Make room for so many `steps` in all."""
        written, batch, n = self.q.shape
        q = new_stack(steps, batch, n, self.c)
        w = assign(new_stack(steps, batch, steps, self.c), ..., 0.0)
        if written:
            q = assign(q, (slice(written), ...), self.q)
            w = assign(w, (slice(written), slice(None), slice(written)), self.w)
        c = pad(self.c, 0, steps - written)
        return self._replace(record=self.record.with_room(steps), q=q, w=w, c=c)

    def take(self, rows: Array | None) -> "State":
        """Return the state of some rows, or of all for None."""
        return State(
            self.record.take(rows),
            take_rows(self.q, rows, 1),
            take_rows(self.w, rows, 1),
            take_rows(self.c, rows, 0),
            take_rows(self.residual, rows, 0),
            take_rows(self.rounding_level, rows, 0),
            take_rows(self.rows, rows, 0),
            take_rows(self.squared_distances, rows, 0),
            take_rows(self.fresh_distances, rows, 0),
        )


def pursue(
    atoms: Atoms,
    plan: Plan,
    centred: Array,
    rounding_level: Array,
    allowed: Array,
    progress: Progress,
    finish: Callable[[State], Batched],
) -> Batched:
    """Run Algorithm 3.1 on f⁰ = `centred` (batch, n), and return what `finish` makes of each row.

    A row stops when its squared error is `allowed` (batch,), or when no sample of its residual
    exceeds its `rounding_level` (batch,).
    """
    batch, n = centred.shape
    squares = None
    if plan.rule == "error":
        squares = full((batch, 1), 1, centred) * (atoms.norms * atoms.norms)
    state = State(
        record=Record.start(allowed).with_error(0, dot(centred, centred), plan),
        q=full((0, batch, n), 0, centred),
        w=full((0, batch, 0), 0, centred),
        c=full((batch, 0, 1), 0, centred),
        residual=centred[:, None, :],
        rounding_level=rounding_level,
        rows=indices(batch, centred),
        squared_distances=squares,
        fresh_distances=squares,
    )
    return run_in_stages(plan, state, partial(_advance, atoms, plan, progress), finish)


def _advance(atoms: Atoms, plan: Plan, progress: Progress, state: State, steps: range) -> State:
    xp = namespace(state.c)
    for j in steps:
        residual = state.residual[:, 0, :]
        going = state.record.going & (xp.max(xp.abs(residual), axis=-1) > state.rounding_level)
        state = state._replace(record=state.record._replace(going=going))
        if marks_nothing(going):  # The layers that are left have to read as steps without effect.
            return state._replace(q=assign(state.q, (slice(j - 1, None), ...), 0.0))

        # Correlate, pick and project.
        correlations = xp.abs(atoms.times(residual))
        if plan.rule == "correlation":
            scores = divide_or_zero(correlations, atoms.norms)
        else:
            state, scores = _scores_by_error(atoms, state, j, correlations)
        state = _project(atoms, state, j, first_best(scores, axis=-1))

        if plan.needs_errors:
            state = state._replace(record=state.record.with_error(j, _error(plan, state), plan))
        progress(1 / plan.steps)
    return state


def _project(atoms: Atoms, state: State, j: int, k: Array) -> State:
    """Take the atoms a = a[k] out of the residuals, by a step of Gram-Schmidt.

        q = (a - Σᵢ ⟨qᵢ, a⟩ qᵢ) / its norm,    c = ⟨r, q⟩,    r ← r - c q

    Doing to the columns of the identity what is done to the atoms gives the columns w of R⁻¹.
    """
    xp = namespace(k)
    q, overlaps = _orthogonalised(atoms.columns(k)[:, None, :], first_layers(state.q, j - 1))
    own_atom = cast(indices(state.w.shape[0], k) == j - 1, q)
    w = own_atom - overlaps @ first_layers(state.w, j - 1)

    norm = xp.sqrt(xp.sum(q * q, axis=(1, 2)))
    independent = norm > _DEPENDENT_EPSILONS * epsilon(norm) * xp.take(atoms.norms, k)
    going = state.record.going & independent
    scale = divide_or_zero(cast(going, norm), norm)[:, None, None]
    q = q * scale
    w = w * scale

    c = xp.sum(q * state.residual, axis=-1, keepdims=True)
    state = state._replace(
        record=state.record.with_pick(j, cast(k, state.rows), going),
        q=assign(state.q, (j - 1, ...), q[:, 0, :]),
        w=assign(state.w, (j - 1, ...), w[:, 0, :]),
        c=assign(state.c, (slice(None), j - 1, ...), c[:, 0, :]),
        residual=state.residual - c * q,
    )
    if state.squared_distances is None:
        return state
    # D ← D - ⟨q, a⟩². An infinite D takes the picked atom out of the running.
    along_q = atoms.times(q[:, 0, :])
    is_picked = indices(q.shape[-1], k) == k[:, None]
    squares = xp.where(is_picked, math.inf, state.squared_distances - along_q * along_q)
    return state._replace(squared_distances=squares)


def _orthogonalised(vectors: Array, earlier: Array) -> tuple[Array, Array]:
    """Return `vectors` (batch, m, n) less their parts along the rows of `earlier`, and those."""
    xp = namespace(vectors)
    total = 0.0 * xp.matrix_transpose(earlier[..., :1])
    for _ in range(2):  # The second pass removes what rounding left of the first.
        overlaps = xp.matrix_transpose(earlier @ xp.matrix_transpose(vectors))
        vectors = vectors - overlaps @ earlier
        total = total + overlaps
    return vectors, total


def _error(plan: Plan, state: State) -> Array:
    """Return the squared error (batch,) of the present fit.

    Σg = ⟨d, c⟩, where d holds the sums of the columns of R⁻¹. Holding it at 0 costs ⟨d, c⟩² / ‖d‖².
    """
    xp = namespace(state.c)
    error = dot(state.residual, state.residual)[:, 0]
    if not plan.constrained:
        return error
    d = transpose(xp.sum(state.w, axis=-1))
    return error + divide_or_zero(dot(d, state.c[..., 0]) ** 2, dot(d, d))


def _scores_by_error(
    atoms: Atoms, state: State, j: int, correlations: Array
) -> tuple[State, Array]:
    """Return the scores |⟨r, a⟩| / √D (batch, n), after mending each stale D that could win.

    The atoms of a graph hardly ever go stale. Those of an ill-conditioned matrix all do.
    """
    assert state.squared_distances is not None
    assert state.fresh_distances is not None
    xp = namespace(correlations)
    n = correlations.shape[-1]
    eps = epsilon(correlations)
    earlier = first_layers(state.q, j - 1)

    def scores_for(squares: Array, fresh: Array, sign: int) -> Array:
        """Return the scores with D at the upper (1) or the lower (-1) end of its rounding."""
        least = (_DEPENDENT_EPSILONS * eps * atoms.norms) ** 2
        bound = xp.maximum(squares + (sign * _ROUNDINGS * eps) * fresh, least)
        return divide_or_zero(correlations, xp.sqrt(bound))

    def hopes(distances: tuple[Array, Array]) -> Array:
        """Return the highest possible score of each stale atom that could win, and else 0."""
        squares, fresh = distances
        highest = scores_for(squares, fresh, -1)
        could_win = highest >= xp.max(scores_for(squares, fresh, 1), axis=-1, keepdims=True)
        is_stale = squares < eps**_STALE_POWER * fresh
        return xp.where(is_stale & could_win & state.record.going[:, None], highest, 0.0)

    def mend(distances: tuple[Array, Array]) -> tuple[Array, Array]:
        squares, fresh = distances
        hope = hopes(distances)
        k = transpose(highest_samples(hope, min(_AT_A_TIME, n)))
        rest, _ = _orthogonalised(atoms.columns(k), earlier)
        is_chosen = (k[..., None] == indices(n, k)) & (take_in_rows(hope, k) > 0)[..., None]
        in_full = xp.sum(cast(is_chosen, rest) * dot(rest, rest)[..., None], axis=1)
        is_mended = xp.any(is_chosen, axis=1)
        return xp.where(is_mended, in_full, squares), xp.where(is_mended, in_full, fresh)

    distances = state.squared_distances, state.fresh_distances
    squares, fresh = repeat_while(lambda distances: xp.any(hopes(distances) > 0), mend, distances)
    state = state._replace(squared_distances=squares, fresh_distances=fresh)
    return state, scores_for(squares, fresh, 1)
