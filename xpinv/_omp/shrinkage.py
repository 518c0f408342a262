"""Dropping the knots that matter least, after extra steps of the pursuit.

The paper suggests such a shrinkage below Algorithm 3.1, and leaves the rule open. Ours drops one
knot at a time, always the one whose loss raises the error least once the others are refitted.

That needs no trial fits. The coefficient g[k] is linear in the signal, so g[k] = ⟨d, f⟩ for one d
in the atoms' span. Without knot k, the span keeps just what is orthogonal to d. So the fit loses
its component along d, and the squared error rises by

    cost[k] = ⟨d, f⟩² / ‖d‖² = g[k]² / ‖d‖².

‖d‖² is the variance that g[k] would have if f were white noise of variance 1. This file finds it
for splines, and `with_matrix` for an explicit L⁺.
"""

from .._arrays.namespaces import namespace
from .._arrays.ops import cast, divide_or_zero, sum_over_knots
from .._arrays.types import Array
from .._splines.arch import Arch
from .._splines.least_squares import least_squares
from .._splines.mesh import Mesh
from .._splines.normal_equations import NormalEquations
from .._splines.space import Space
from .._splines.spline import Spline
from .ties import first_best


def steps_before_shrinkage(size: int, extra: int, n: int) -> int:
    """Return how many steps to take for `size` knots. Extra ones end at n - 1, the rank of L⁺."""
    return max(size, min(size + extra, n - 1))


def shrink(
    space: Space, signals: Array, knots: Array, count: Array, size: int
) -> tuple[Array, Array]:
    """Return the ascending `knots` (slots, batch) cut down to `size` slots, and their new count."""
    xp = namespace(signals)
    for slots in range(knots.shape[0], size, -1):
        mesh = Mesh(space, knots, count, signals)
        cheapest = cast(first_best(-_costs(mesh, signals), axis=0), count)
        # A row that stopped early gives up its last slot, which is unused.
        is_full = count == slots
        dropped = xp.where(is_full, cheapest, slots)
        knots = xp.where(mesh.slot[:-1, :] < dropped, knots[:-1, :], knots[1:, :])
        count = count - cast(is_full, count)
    return knots, count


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
