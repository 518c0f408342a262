"""Algorithm 4.1 over the columns of any pseudo-inverse that is held as a matrix.

The pursuit builds a QR factorisation of the picked atoms. Unlike their Gram matrix, it does not
square their condition. With the orthonormal q₁, q₂, ... as the columns of Q,

    (a[k₁] a[k₂] ...) = QR,    c = Qᵀf⁰,    g = R⁻¹c.

Shrinkage and the constraint Σg = 0 then need only R⁻¹ and c, and no samples.
"""

import math
from typing import NamedTuple

from .._arrays.gathers import take_in_rows
from .._arrays.gradients import is_differentiated, with_gradient_of, without_gradient
from .._arrays.namespaces import device, namespace
from .._arrays.ops import assign, cast, divide_or_zero, epsilon, full, identity, indices
from .._arrays.progress import Progress
from .._arrays.rows import marks_nothing
from .._arrays.stacks import first_layers, new_stack
from .._arrays.types import Array
from .shrinkage import steps_before_shrinkage
from .ties import first_best

# An atom lies in the span of the earlier ones if orthogonalising leaves no more than this many ε
# of its norm. The margin was chosen by trial.
_DEPENDENT_EPSILONS = 8


class _State(NamedTuple):
    """The factorisation so far. A row that has stopped adds only zeros to it."""

    residual: Array  # (batch, 1, n)
    q: Array  # (steps, batch, n) the columns of Q
    w: Array  # (steps, batch, steps) the columns of R⁻¹, which are each q in terms of the atoms
    c: Array  # (batch, steps, 1)
    picks: Array  # (batch, steps) k₁, k₂, ...; unused slots hold n
    going: Array  # (batch,) whether the row has not stopped


def pursue(
    inverse: Array,
    signals: Array,
    rounding_level: Array,
    progress: Progress,
    *,
    n_knots: int,
    extra_steps: int,
    constrained: bool,
) -> tuple[Array, Array]:
    """Return ascending knots and their g, both (batch, n_knots). Unused slots hold n and 0.

    `inverse` is L⁺ (n, n). A row of `signals` (batch, n) stops when no sample of its residual
    exceeds its `rounding_level` (batch,).
    """
    xp = namespace(signals)
    batch, n = signals.shape
    steps = steps_before_shrinkage(n_knots, extra_steps, n)
    state = _algorithm_3_1(inverse, without_gradient(signals), steps, rounding_level, progress)
    picks = state.picks
    c = state.c
    if is_differentiated(signals):  # With the picks fixed, c is all that depends on f.
        c = with_gradient_of(first_layers(state.q, steps) @ signals[:, :, None], c)
    # From here on, g = to_g @ c. The matrix starts as R⁻¹, and takes up each constraint on g.
    to_g = xp.matrix_transpose(first_layers(state.w, steps))
    del state

    # In ascending order, a tie in the shrinkage goes to the lowest knot.
    order = xp.argsort(picks, axis=1, stable=True)
    picks = take_in_rows(picks, order)
    to_g = take_in_rows(to_g, order)

    slot = indices(steps, picks)
    for _ in range(steps - n_knots):
        in_use = picks < n
        too_many = xp.count_nonzero(in_use, axis=1) > n_knots
        dropped = (slot == _cheapest(to_g, c, in_use)[:, None]) & too_many[:, None]
        to_g = _hold_at_zero(to_g, cast(dropped, to_g)[:, None, :] @ to_g)
        picks = xp.where(dropped, n, picks)
    to_g = to_g * cast(picks < n, to_g)[..., None]  # Rounding leaves a trace of each dropped g.
    if constrained:
        to_g = _hold_at_zero(to_g, xp.sum(to_g, axis=1, keepdims=True))

    g = xp.reshape(to_g @ c, (batch, steps))
    kept = xp.argsort(picks, axis=1, stable=True)[:, :n_knots]
    return take_in_rows(picks, kept), take_in_rows(g, kept)


def _algorithm_3_1(
    inverse: Array, signals: Array, steps: int, rounding_level: Array, progress: Progress
) -> _State:
    """Take the mean out of `signals`, and run Algorithm 3.1 on them."""
    xp = namespace(signals)
    batch, n = signals.shape
    norms = xp.sqrt(xp.sum(inverse * inverse, axis=0))
    unit_vectors = identity(steps, signals)  # Row i is the atom of step i in terms of the atoms.
    state = _State(
        residual=(signals - xp.mean(signals, axis=-1, keepdims=True))[:, None, :],
        q=new_stack(steps, batch, n, signals),
        w=assign(new_stack(steps, batch, steps, signals), ..., 0.0),
        c=full((batch, steps, 1), 0, signals),
        picks=xp.full((batch, steps), n, device=device(signals)),
        going=xp.ones(batch, dtype=xp.bool, device=device(signals)),
    )
    for step in range(steps):
        is_above_rounding = xp.max(xp.abs(state.residual[:, 0, :]), axis=-1) > rounding_level
        state = state._replace(going=state.going & is_above_rounding)
        if marks_nothing(state.going):
            break
        k = _pick(_correlate(state.residual, inverse, norms))
        state = _project(state, step, k, inverse, norms, unit_vectors)
        progress(1 / steps)
    return state


def _correlate(residual: Array, inverse: Array, norms: Array) -> Array:
    """Return the scores |⟨r, a[k]⟩| / ‖a[k]‖, (batch, n)."""
    return divide_or_zero(namespace(residual).abs(residual[:, 0, :] @ inverse), norms)


def _pick(scores: Array) -> Array:
    """Return each row's best atom, (batch,)."""
    return first_best(scores, axis=-1)


def _project(
    state: _State, step: int, k: Array, inverse: Array, norms: Array, unit_vectors: Array
) -> _State:
    """Take the atoms a = a[k] out of the residuals, by a step of Gram-Schmidt.

        q = (a - Σᵢ ⟨qᵢ, a⟩ qᵢ) / its norm,    c = ⟨r, q⟩,    r ← r - c q

    Doing to the columns of the identity what is done to the atoms gives the columns w of R⁻¹.
    """
    xp = namespace(inverse)
    n = inverse.shape[0]
    q = xp.take(inverse, k, axis=0)[:, None, :]  # L⁺ is symmetric, so its rows are the atoms too.
    w = unit_vectors[step, :]
    earlier_q = first_layers(state.q, step)
    earlier_w = first_layers(state.w, step)
    for _ in range(2):  # The second pass removes what rounding left of the first.
        overlaps = xp.matrix_transpose(earlier_q @ xp.matrix_transpose(q))
        q = q - overlaps @ earlier_q
        w = w - overlaps @ earlier_w

    norm = xp.sqrt(xp.sum(q * q, axis=(1, 2)))
    independent = norm > _DEPENDENT_EPSILONS * epsilon(norm) * xp.take(norms, k)
    going = state.going & independent
    scale = divide_or_zero(cast(going, norm), norm)[:, None, None]
    q = q * scale
    w = w * scale

    c = xp.sum(q * state.residual, axis=-1, keepdims=True)
    pick = xp.where(going, cast(k, state.picks), n)
    return _State(
        residual=state.residual - c * q,
        q=assign(state.q, (step, ...), q[:, 0, :]),
        w=assign(state.w, (step, ...), w[:, 0, :]),
        c=assign(state.c, (slice(None), step, ...), c[:, 0, :]),
        picks=assign(state.picks, (slice(None), step), pick),
        going=going,
    )


def _cheapest(to_g: Array, c: Array, in_use: Array) -> Array:
    """Return the slot (batch,) whose loss raises the error least.

    Its cost is g² / ‖d‖², as `shrinkage` derives. In the basis Q, d is the slot's row of `to_g`.
    """
    xp = namespace(to_g)
    g = (to_g @ c)[..., 0]
    variances = xp.sum(to_g * to_g, axis=-1)
    costs = xp.where(in_use, divide_or_zero(g * g, variances), math.inf)
    return first_best(-costs, axis=1)


def _hold_at_zero(to_g: Array, d: Array) -> Array:
    """Return `to_g` for the best fit in which a sum of coefficients, given as d @ c, is 0.

    d (batch, 1, steps) is the sum of their rows of `to_g`. Since Q is orthonormal, the best such
    fit is c less its component along d, so the new matrix is to_g (I - dᵀd / ‖d‖²).
    """
    xp = namespace(d)
    d_over_square = divide_or_zero(d, xp.sum(d * d, axis=-1, keepdims=True))
    return to_g - (to_g @ xp.matrix_transpose(d)) * d_over_square
