"""The cost g² / V of removing one knot from any spline, and the gain of moving it.

    g = Jᵀc,   V = JᵀZJ,

where J holds the jumps at the knot of the degree + 2 B-splines that reach it.

A move first inserts φ, with the coefficient ν / D. The old coefficients make way for it by
-Za ν / D, so the old knot's g and V become

    g + γν / D  and  V + γ² / D,   where γ = (the g of φ at that knot) - JᵀZa.

Then it removes that knot. Over a common denominator, the gain less the cost is

    (Vν² - 2γνg - Dg²) / (VD + γ²),

which stays finite as D goes to 0.
"""

from typing import NamedTuple

from ..._arrays.ops import divide_or_zero, sum_of_products
from ..._arrays.types import Array
from ..._splines.mesh import Mesh
from .general_fit import Solution, Window
from .insertions import Insertions


class Removals(NamedTuple):
    """What the removal of each knot depends on. The arrays end in (k, batch)."""

    g: Array  # (channels, 1, ...)
    variance: Array  # V
    jumps: list[Array]  # J, at the B-splines from `reach` before the knot to `reach` after it
    covariances: list[Array]  # ZJ there: the covariance of g with each of their coefficients


def costs(removals: Removals) -> Array:
    """Return g² / V (channels, 1, k, batch)."""
    return divide_or_zero(removals.g * removals.g, removals.variance)


def removals_of(solution: Solution, window: Window) -> Removals:
    """Return g and V of every knot."""
    jumps = solution.basis.jumps()
    # Knot j is the right knot of segment j, and J covers all but the first of that one's window.
    g = sum_of_products([c[..., :-1, :] for c in window.coefficients[1:]], jumps)
    covariances = [_at_right_knots(row, jumps) for row in window.covariances[1:]]
    return Removals(g, sum_of_products(covariances, jumps), jumps, covariances)


def move_gains(
    mesh: Mesh, window: Window, removals: Removals, insertions: Insertions
) -> tuple[Array, Array]:
    """Return the gains of moving each segment's left knot to the new sites, and its right knot.

    Both are (channels, m, k + 1, batch).
    """
    covariances = removals.covariances
    if mesh.space.degree == 3:  # The tails of φ overlap one more B-spline on either side.
        first = _at_right_knots(window.covariances[0], removals.jumps)
        last = _at_left_knots(window.covariances[-1], removals.jumps)
        covariances = [first, *covariances, last]

    # With one image on either side, knots s and s + 1 are the two ends of segment s.
    g = mesh.extend(removals.g, 1)
    variance = mesh.extend(removals.variance, 1)
    covariances = [mesh.extend(covariance, 1) for covariance in covariances]

    # φ overlaps all but the first B-spline around the left knot, and all but the last of the right.
    of_left = [covariance[:-1, :] for covariance in covariances[1:]]
    gamma = insertions.left_jump - sum_of_products(of_left, insertions.overlaps)
    left_moves = _move_gain(insertions, gamma, g[..., :-1, :], variance[:-1, :])

    of_right = [covariance[1:, :] for covariance in covariances[:-1]]
    gamma = insertions.right_jump - sum_of_products(of_right, insertions.overlaps)
    right_moves = _move_gain(insertions, gamma, g[..., 1:, :], variance[1:, :])
    return left_moves, right_moves


def _move_gain(insertions: Insertions, gamma: Array, g: Array, variance: Array) -> Array:
    """Return (Vν² - 2γνg - Dg²) / (VD + γ²)."""
    nu = insertions.nu
    d = insertions.d
    numerator = nu * (variance * nu - 2 * gamma * g) - d * (g * g)
    return divide_or_zero(numerator, variance * d + gamma * gamma)


def _at_right_knots(row: list[Array], jumps: list[Array]) -> Array:
    """Multiply a `row` of each window's Z by the J of its segment's right knot: (k, batch)."""
    return sum_of_products([entry[:-1, :] for entry in row[1:]], jumps)


def _at_left_knots(row: list[Array], jumps: list[Array]) -> Array:
    """Multiply a `row` of each window's Z by the J of its segment's left knot: (k, batch)."""
    return sum_of_products([entry[1:, :] for entry in row[:-1]], jumps)
