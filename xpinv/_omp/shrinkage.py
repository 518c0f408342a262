"""Dropping the knots that matter least, after extra steps of the pursuit.

The paper suggests such a shrinkage below Algorithm 3.1, and leaves the rule open. Ours drops one
knot at a time, always the one whose loss raises the error least once the others are refitted.

That needs no trial fits. The coefficient g[k] is linear in the signal, so g[k] = ⟨d, f⟩ for one d
in the atoms' span. Without knot k, the span keeps just what is orthogonal to d. So the fit loses
its component along d, and the squared error rises by

    cost[k] = ⟨d, f⟩² / ‖d‖² = g[k]² / ‖d‖².

‖d‖² is the variance that g[k] would have if f were white noise of variance 1. This file finds it
for splines, and `matrix_shrinkage` for any other L⁺.
"""

import math
from typing import NamedTuple

from .._arrays.loops import repeat_while
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, divide_or_zero, dot, sum_over_knots
from .._arrays.slicing import shift
from .._arrays.types import Array
from .._splines.arch import Arch
from .._splines.least_squares import least_squares
from .._splines.mesh import Mesh
from .._splines.normal_equations import NormalEquations
from .._splines.space import Space
from .._splines.spline import Spline
from .plan import Plan
from .record import Record
from .ties import first_best


class _Shrinking(NamedTuple):
    """The knots on the way to a target."""

    knots: Array  # (slots, batch)
    n_knots: Array  # (batch,), as are the others
    is_met: Array
    going: Array


def shrink(space: Space, plan: Plan, signals: Array, record: Record) -> tuple[Array, Array]:
    """Return the ascending knots (slots, batch) that stay of a record's picks, and their count."""
    knots = record.knots(record.n_picks, space.n)
    count = record.n_picks
    if plan.extra_steps == 0:
        return knots, count
    if plan.has_target:
        return _shrink_to_target(space, plan, signals, record)
    for _ in range(knots.shape[0] - plan.n_knots):
        # A row that stopped early gives up its last slot, which is unused.
        knots, count = _drop(space, signals, knots, count, count == knots.shape[0])
        knots = knots[:-1, :]
    return knots, count


def _shrink_to_target(
    space: Space, plan: Plan, signals: Array, record: Record
) -> tuple[Array, Array]:
    """Drop knots while there are too many, or the target stays met. Never end worse for it."""
    xp = namespace(signals)

    def is_met(knots: Array, count: Array) -> Array:
        return _squared_error(space, signals, knots, count, plan.constrained) <= record.allowed

    def drop_one(state: _Shrinking) -> _Shrinking:
        knots, count = _drop(space, signals, state.knots, state.n_knots, state.going)
        stays_met = is_met(knots, count)
        is_dropped = state.going & (stays_met | (state.n_knots > plan.n_knots))
        return _Shrinking(
            knots=xp.where(is_dropped, knots, state.knots),
            n_knots=xp.where(is_dropped, count, state.n_knots),
            is_met=xp.where(is_dropped, stays_met, state.is_met),
            going=is_dropped & (count > 1),
        )

    knots = record.knots(record.n_picks, space.n)
    start = _Shrinking(knots, record.n_picks, record.has_met_target(), record.n_picks > 1)
    shrunk = repeat_while(lambda state: xp.any(state.going), drop_one, start)

    count = record.steps_to_target()
    is_plain = prefers_plain(plan, record, shrunk.n_knots, shrunk.is_met)
    knots = xp.where(is_plain, record.knots(count, space.n), shrunk.knots)
    return knots[: min(plan.n_knots, knots.shape[0]), :], xp.where(is_plain, count, shrunk.n_knots)


def prefers_plain(plan: Plan, record: Record, n_knots: Array, is_met: Array) -> Array:
    """Mark the rows that meet the target without extra steps, where the shrunk fit does worse."""
    count = record.steps_to_target()
    is_enough = record.has_met_target() & (count <= plan.n_knots)
    return is_enough & ((n_knots > count) | ~is_met)


def _drop(
    space: Space, signals: Array, knots: Array, count: Array, chosen: Array
) -> tuple[Array, Array]:
    """Take the cheapest knot from the `chosen` rows (batch,). The slots stay as many."""
    xp = namespace(signals)
    mesh = Mesh(space, knots, count, signals)
    costs = xp.where(mesh.in_use, _costs(mesh, signals), math.inf)
    cheapest = cast(first_best(-costs, axis=0), count)
    moves_down = chosen & (mesh.slot >= cheapest)
    return xp.where(moves_down, shift(knots, 1, space.n), knots), count - cast(chosen, count)


def _squared_error(
    space: Space, signals: Array, knots: Array, count: Array, constrained: bool
) -> Array:
    mesh = Mesh(space, knots, count, signals)
    fit = least_squares(mesh, signals[None, ...], constrained=constrained)
    residual = Spline(mesh, fit.values, fit.source).samples()[0, ...] - signals
    return dot(residual, residual)


def _costs(mesh: Mesh, signals: Array) -> Array:
    """Return by how much the loss of each knot would raise the squared error, (slots, batch)."""
    fit = least_squares(mesh, signals[None, ...], constrained=False)
    g = Spline(mesh, fit.values, fit.source).coefficients()[0, ...]
    return divide_or_zero(g * g, _variances(mesh))


def _variances(mesh: Mesh) -> Array:
    """Return ‖d‖² for each knot, (slots, batch).

    The span is that of the splines and of e, the arch less its closest spline. These two parts are
    orthogonal, so their shares add up:

        ‖d‖² = (the variance of g[k] among the splines) + (the g[k] of e)² / ‖e‖²
    """
    equations = NormalEquations(mesh)
    arch = Arch(equations)
    weights, inverse = mesh.solve(equations.gram, arch.right_side, invert=True)
    assert inverse is not None
    closest_spline = Spline(mesh, equations.basis.values(weights))

    g_of_e = arch.coefficients - closest_spline.coefficients()
    energy_of_e = arch.energy - sum_over_knots(weights * arch.right_side)[..., None, :]
    return equations.variances(inverse) + divide_or_zero(g_of_e * g_of_e, energy_of_e)[0, ...]
