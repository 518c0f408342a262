"""From the factorisation of `with_matrix` to the knots that stay, and their coefficients.

Throughout, g = to_g @ c. The matrix `to_g` (batch, slots, steps) starts as R⁻¹, and takes up each
constraint on g: that a dropped coefficient is 0, and in the end that Σg = 0.
"""

import math
from typing import NamedTuple

from .._arrays.gathers import take_in_rows
from .._arrays.loops import repeat_while
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, divide_or_zero, dot, indices
from .._arrays.slicing import transpose
from .._arrays.stacks import first_layers
from .._arrays.types import Array
from .plan import Plan
from .shrinkage import prefers_plain
from .ties import first_best
from .with_matrix import State


class _Kept(NamedTuple):
    """The atoms that are kept so far."""

    knots: Array  # (batch, slots) unused slots hold n
    to_g: Array
    error: Array  # (batch,) the squared error without the constraint
    going: Array  # (batch,) whether the row may drop more


def knots_and_coefficients(plan: Plan, state: State, c: Array) -> tuple[Array, Array]:
    """Return ascending knots and their g, both (batch, slots). Unused slots hold n and 0.

    `c` is that of the `state`, perhaps with a gradient.
    """
    xp = namespace(c)
    record = state.record
    kept = _first_picks(plan, state, record.n_picks)
    if plan.extra_steps and plan.has_target:
        kept = _shrunk_to_target(plan, state, kept)
    else:
        for _ in range(kept.knots.shape[1] - plan.n_knots):
            kept = _drop(plan, kept, state.c, _count(plan, kept) > plan.n_knots)

    # Rounding leaves a trace of each dropped g.
    to_g = kept.to_g * cast(kept.knots < plan.n, c)[..., None]
    if plan.constrained:
        to_g = _hold_at_zero(to_g, xp.sum(to_g, axis=1, keepdims=True))
    order = xp.argsort(kept.knots, axis=1, stable=True)
    order = order[:, : min(plan.n_knots, order.shape[1])]
    return take_in_rows(kept.knots, order), take_in_rows((to_g @ c)[..., 0], order)


def _first_picks(plan: Plan, state: State, count: Array) -> _Kept:
    """Keep each row's first `count` picks. Their R⁻¹ is a corner of the whole one."""
    xp = namespace(count)
    steps = state.w.shape[0]
    is_kept = indices(steps, count) < count[:, None]
    knots = xp.where(is_kept, transpose(state.record.picks), plan.n)
    to_g = xp.matrix_transpose(first_layers(state.w, steps)) * cast(is_kept, state.c)[:, None, :]
    # In ascending order, a tie in the shrinkage goes to the lowest knot.
    order = xp.argsort(knots, axis=1, stable=True)
    error = dot(state.residual, state.residual)[:, 0]
    return _Kept(take_in_rows(knots, order), take_in_rows(to_g, order), error, count > 1)


def _shrunk_to_target(plan: Plan, state: State, start: _Kept) -> _Kept:
    """Drop knots while there are too many, or the target stays met. Never end worse for it."""
    xp = namespace(state.c)
    record = state.record

    def is_met(kept: _Kept) -> Array:
        error = kept.error
        if plan.constrained:
            error = error + _cost(xp.sum(kept.to_g, axis=1, keepdims=True), state.c)[:, 0]
        return error <= record.allowed

    def drop_one(kept: _Kept) -> _Kept:
        fewer = _drop(plan, kept, state.c, kept.going)
        is_dropped = kept.going & (is_met(fewer) | (_count(plan, kept) > plan.n_knots))
        going = is_dropped & (_count(plan, fewer) > 1)
        return _where(is_dropped, fewer, kept)._replace(going=going)

    shrunk = repeat_while(lambda kept: xp.any(kept.going), drop_one, start)
    is_plain = prefers_plain(plan, record, _count(plan, shrunk), is_met(shrunk))
    return _where(is_plain, _first_picks(plan, state, record.steps_to_target()), shrunk)


def _drop(plan: Plan, kept: _Kept, c: Array, chosen: Array) -> _Kept:
    """Take from the `chosen` rows (batch,) the knot whose loss raises the error least."""
    xp = namespace(c)
    costs = xp.where(kept.knots < plan.n, _cost(kept.to_g, c), math.inf)
    cheapest = first_best(-costs, axis=1)
    dropped = (indices(costs.shape[1], cheapest) == cheapest[:, None]) & chosen[:, None]
    return kept._replace(
        knots=xp.where(dropped, plan.n, kept.knots),
        to_g=_hold_at_zero(kept.to_g, cast(dropped, c)[:, None, :] @ kept.to_g),
        error=kept.error + xp.sum(xp.where(dropped, costs, 0.0), axis=1),
    )


def _cost(d: Array, c: Array) -> Array:
    """Return ⟨d, c⟩² / ‖d‖² for each row d of (batch, m, steps): the cost of holding it at 0.

    `shrinkage` derives this. Here d and c are in the basis Q.
    """
    return divide_or_zero((d @ c)[..., 0] ** 2, dot(d, d))


def _hold_at_zero(to_g: Array, d: Array) -> Array:
    """Return `to_g` for the best fit in which a sum of coefficients, given as d @ c, is 0.

    d (batch, 1, steps) is the sum of their rows of `to_g`. Since Q is orthonormal, the best such
    fit is c less its component along d, so the new matrix is to_g (I - dᵀd / ‖d‖²).
    """
    xp = namespace(d)
    d_over_square = divide_or_zero(d, xp.sum(d * d, axis=-1, keepdims=True))
    return to_g - (to_g @ xp.matrix_transpose(d)) * d_over_square


def _count(plan: Plan, kept: _Kept) -> Array:
    return cast(namespace(kept.knots).count_nonzero(kept.knots < plan.n, axis=1), kept.knots)


def _where(chosen: Array, first: _Kept, second: _Kept) -> _Kept:
    """Take the `chosen` rows from `first`, and the others from `second`."""
    xp = namespace(chosen)
    pairs = zip(first, second, strict=True)
    return _Kept(*(xp.where(chosen[:, *(None,) * (a.ndim - 1)], a, b) for a, b in pairs))
