"""Algorithm 3.1 on inner products alone, without ever forming a residual.

In this file the atoms a[k] have the norm 1, and G[k, i] = ⟨a[k], a[i]⟩ is their Gram matrix. The
residual is r = f⁰ - Σᵢ g[kᵢ] a[kᵢ], so its correlations with all atoms are

    ⟨r, a[·]⟩ = ⟨f⁰, a[·]⟩ - Σᵢ g[kᵢ] G[kᵢ, ·].

A step thus costs one row of G and one matrix product. For few knots this is several times faster
than working with splines, but G has the square of the atoms' condition, which is poor already. So
a signal's picks count only if `_judge` finds that rounding cannot have changed them.
"""

from typing import NamedTuple

from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace
from .._arrays.ops import (
    assign,
    dot,
    epsilon,
    full,
    identity,
    indices,
    is_float32,
    running_sum,
    zero_at,
)
from .._arrays.slicing import flatten, transpose
from .._arrays.stacks import first_layers, new_stack
from .._arrays.types import Array
from .._splines.space import Space
from .gram import Gram
from .ties import TIE

# The work of a step grows with the steps before it, and the condition with both the steps and the
# samples. These limits, the first by the splines' degree, were chosen by trial.
_MOST_STEPS = {1: 80, 3: 20}
_MOST_SAMPLES = 1 << 14

# `_judge` takes rounding errors to be this many times its estimate. Wrong picks begin to pass at
# about 1.
_SAFETY = 16.0
# A squared pivot has to be this many times its rounding error. The margin was chosen by trial.
_PIVOT_MARGIN = 16


class _State(NamedTuple):
    """The projection after j steps. Term 0 stands for f⁰, and term i for the atom a[kᵢ]."""

    products: Array  # (steps + 1, batch, n) each term's inner products with all atoms
    coefficients: Array  # (batch, steps + 1) those of r: 1, -g[k₁], ..., -g[kⱼ], 0, ...
    basis: Array  # (steps, batch, steps + 1) the coefficients of the orthonormal q₁, ..., qⱼ
    flat_picks: Array  # (batch, steps + 1) where each term's kᵢ is in a flattened (batch, n)


class _Pick(NamedTuple):
    """The atom that a step picks in each row. All fields are (batch,)."""

    k: Array
    flat_k: Array  # where it is in a flattened (batch, n)
    correlation: Array  # ⟨r, a[k]⟩
    runner_up: Array  # the correlation of the second best atom


class Picks(NamedTuple):
    """What the steps have found."""

    picks: Array  # (steps, batch) k₁, k₂, ...
    gains: Array  # (steps, batch) by how much each one has lowered the squared error
    gain_rounding: Array  # (batch,) an estimate of the error in their sum
    is_sure: Array  # (batch,) whether the picks can be trusted


def is_suited(space: Space, steps: int, like: Array) -> bool:
    """Whether most rows will come out sure, and sooner than with splines."""
    few_steps = steps <= min(_MOST_STEPS[space.degree], space.n // 2)
    return not is_float32(like) and few_steps and space.n <= _MOST_SAMPLES


def pursue(gram: Gram, correlations: Array, energy_limit: Array, steps: int) -> Picks:
    """Take so many `steps` by the rule "correlation".

    `correlations` (batch, n) is L⁺f, the inner products of f⁰ with the columns of L⁺. A row whose
    picks explain its `energy_limit` (batch,) may have had to stop early, and is not sure.
    """
    batch, n = correlations.shape
    row_starts = indices(batch, correlations) * n
    unit_vectors = identity(steps + 1, correlations)  # Row i holds the coefficients of term i.

    correlations = correlations * gram.inverse_norms
    state = _State(
        products=assign(new_stack(steps + 1, batch, n, correlations), (0, ...), correlations),
        coefficients=full((batch, 1), 1, correlations) * unit_vectors[0, :],
        basis=new_stack(steps, batch, steps + 1, correlations),
        flat_picks=full((batch, steps + 1), 0, row_starts),
    )
    picks = []
    pivots = []
    for j in range(1, steps + 1):
        if j > 1:
            correlations = _correlate(state, j)
        pick = _pick(correlations, row_starts)
        state, pivot = _project(state, j, pick, gram, unit_vectors)
        picks.append(pick)
        pivots.append(pivot)

    knots = transpose(state.flat_picks[:, 1:]) - row_starts
    return Picks(knots, *_judge(picks, pivots, state.basis, energy_limit))


def _correlate(state: _State, j: int) -> Array:
    """Return ⟨rⱼ₋₁, a[k]⟩ for all k, (batch, n), as a weighted sum of the terms' inner products."""
    products = first_layers(state.products, j)
    coefficients = state.coefficients[:, None, : products.shape[1]]
    return (coefficients @ products)[:, 0, :]


def _pick(correlations: Array, row_starts: Array) -> _Pick:
    """Find the best atom and the second best. Ties need no rule, as they make a row unsure."""
    xp = namespace(correlations)
    scores = xp.abs(correlations)
    k = xp.argmax(scores, axis=1)
    flat_k = k + row_starts
    flat_second = xp.argmax(zero_at(scores, flat_k), axis=1) + row_starts
    flat_correlations = flatten(correlations)
    return _Pick(
        k=k,
        flat_k=flat_k,
        correlation=lookup(flat_correlations, flat_k),
        runner_up=lookup(flat_correlations, flat_second),
    )


def _project(
    state: _State, j: int, pick: _Pick, gram: Gram, unit_vectors: Array
) -> tuple[_State, Array]:
    """Take the picked atom a out of the residual. Return the new state, and the pivot (batch,).

    This is a step of Gram-Schmidt, on vectors that are held as combinations of the terms:

        overlapᵢ = ⟨qᵢ, a⟩ for i < j, from the entries G[kⱼ, k₁], ..., G[kⱼ, kⱼ₋₁]
        pivot = √(1 - Σᵢ overlapᵢ²), the distance of a from the earlier atoms' span
        qⱼ = (a - Σᵢ overlapᵢ qᵢ) / pivot
        rⱼ = rⱼ₋₁ - ⟨rⱼ₋₁, qⱼ⟩ qⱼ

    rⱼ₋₁ is orthogonal to the earlier qᵢ, so ⟨rⱼ₋₁, qⱼ⟩ = ⟨rⱼ₋₁, a⟩ / pivot. In matrix terms,
    `basis` is the inverse Cholesky factor of the picked atoms' Gram matrix, and it grows by a row.
    """
    xp = namespace(unit_vectors)
    products = gram.store(state.products, j, pick.k)

    # Term 0 and the empty terms read an arbitrary entry of G, which meets zeros in `earlier`.
    gram_entries = lookup(flatten(products[j, ...]), state.flat_picks)
    earlier = first_layers(state.basis, j - 1)
    overlaps = (earlier @ gram_entries[:, :, None])[..., 0]
    pivot = xp.sqrt(1 - dot(overlaps, overlaps))
    in_span = (overlaps[:, None, :] @ earlier)[:, 0, :]
    q = (unit_vectors[j, :] - in_span) / pivot[:, None]

    coefficients = state.coefficients
    if j < state.basis.shape[0]:  # Nothing reads the last residual.
        coefficients = coefficients - q * (pick.correlation / pivot)[:, None]
    basis = assign(state.basis, (j - 1, ...), q)
    flat_picks = assign(state.flat_picks, (slice(None), j), pick.flat_k)
    return _State(products, coefficients, basis, flat_picks), pivot


def _judge(
    picks: list[_Pick], pivots: list[Array], basis: Array, energy_limit: Array
) -> tuple[Array, Array, Array]:
    """Return the gains, their rounding, and for each row whether its picks are clear of rounding.

    Let wⱼ be qⱼ in terms of the atoms, and cⱼ = ⟨f⁰, qⱼ⟩. The errors below are estimates, not
    proven bounds.

    - A score is a correlation of f⁰, none larger than the first best score, less entries of G times
      g. Each term is rounded, so the error is about ε (first best score + ‖g‖). Before step j,
      g = Σ cᵢwᵢ over i < j, and so ‖g‖ ≤ Σ |cᵢ| ‖wᵢ‖.
    - The errors at the picked atoms go into g, and from there into every other score, as strongly
      as the picked atoms enter that atom's projection. We know how strongly for the atoms that were
      picked next: ‖pivotⱼ wⱼ‖. The largest of these is the `growth`.
    - pivotⱼ² = vᵀGv for v = pivotⱼ wⱼ, so its error is about ε growth².
    - Σ cⱼ² = gᵀGg, so its error is about ε ‖g‖².

    A row is sure if each best score leads by more than that error and a tie, each pivot stands
    clear of its own error, and the explained energy Σ cⱼ² stays below `energy_limit`.
    """
    xp = namespace(basis)
    best = xp.abs(xp.stack([pick.correlation for pick in picks]))  # These are (steps, batch).
    second_best = xp.abs(xp.stack([pick.runner_up for pick in picks]))
    pivot = xp.stack(pivots)
    c = best / pivot
    w_norm = xp.sqrt(dot(basis, basis))

    g_norm = transpose(running_sum(transpose(c * w_norm)))
    growth = xp.max(w_norm * pivot, axis=0)
    relative_error = _SAFETY * epsilon(best) * growth
    score_error = relative_error * (g_norm[:-1, :] + best[0, :])

    leads = best * (1 - 2 * TIE) - second_best > score_error
    independent = pivot * pivot > _PIVOT_MARGIN * relative_error * growth
    gains = c * c
    inexact = xp.sum(gains, axis=0) < energy_limit
    is_sure = xp.all(leads & independent, axis=0) & inexact
    return gains, epsilon(best) * g_norm[-1, :] * g_norm[-1, :], is_sure
