"""The arch: the particular solution for Σg ≠ 0.

The paper's pursuit leaves Σg free, and then u = mean + L⁺g has Lu = -Σg / n off the knots. As with
any linear equation, u is a solution for 0, which is a spline, plus a multiple of one particular
solution. We take the one that is 0 at every knot. For L = Δ it is a parabola over each segment,
which gives it its name, and for L = -Δ² it is a quartic.

Any chosen column of L⁺ would serve too, but the more knots there are, the closer such a column
comes to the splines. The arch stays at a wide angle to them.
"""

import math
from collections.abc import Sequence

from .._arrays.ops import divide_or_zero, polynomial, sum_of_products, sum_over_knots, whole_power
from .._arrays.types import Array, Operand
from .mesh import Mesh
from .normal_equations import NormalEquations, polynomial_moments
from .spline import Spline


class Arch:
    """The e with e = 0 at every knot and Le = -`source` elsewhere, on evenly spaced samples.

    Attributes
    ----------
    source
        (1, 1, batch) a scale that keeps the height of e from growing with the segments. With a
        source of 1, the energy would overflow float32.
    pieces
        For each power of z from the lowest, its factor (1, k + 1, batch) in e.
    right_side, energy
        ⟨e, Bⱼ⟩ (1, k, batch) and ⟨e, e⟩ (1, 1, batch).
    """

    def __init__(self, equations: NormalEquations) -> None:
        mesh = equations.mesh
        xp = mesh.xp
        longest = xp.max(mesh.lengths, axis=0)[None, None, :]
        self.source = 1 / whole_power(longest, mesh.space.degree + 1)
        zero_values = xp.zeros_like(mesh.lengths[None, 1:, :])
        self.spline = Spline(mesh, zero_values, self.source).solved()
        self.pieces = _in_powers_of_z(self.spline.pieces, mesh.lengths)

        moments = polynomial_moments(self.pieces, equations.moments)
        self.right_side = equations.right_side(moments)
        self.energy = self.product(moments)

    def product(self, moments: Sequence[Array]) -> Array:
        """Return ⟨f, e⟩ (channels, 1, batch) from the `moments` Σ f zᵖ, for p ≤ degree + 1."""
        per_segment = sum_of_products(list(moments), self.pieces)
        return sum_over_knots(per_segment)[..., None, :]

    @property
    def coefficients(self) -> Array:
        """(1, k, batch) the paper's g for e. It is computed on each use."""
        return self.spline.coefficients()


def solve_with_arch(
    mesh: Mesh, gram: Array, right_side: Array, product: Array, arch: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Return the c (channels, k, batch) and s (channels, 1, batch) of the best Σ cⱼ Bⱼ + s e.

    With b = `right_side`, p = ⟨f, e⟩ = `product`, and `arch` = (a, E), where aⱼ = ⟨e, Bⱼ⟩ and
    E = ⟨e, e⟩, the normal equations gain one row and one column:

        G c + a s = b,   aᵀc + E s = p.

    Eliminating c leaves the Schur complement of G, and the solve stays banded:

        s = (p - aᵀG⁻¹b) / (E - aᵀG⁻¹a),   c = G⁻¹b - s G⁻¹a.

    With a knot on every sample, e is 0, and s is taken as 0.
    """
    arch_right_side, arch_energy = arch
    # The arch goes through the solve as one more channel, after those of the signal.
    solutions, _ = mesh.solve(gram, mesh.xp.concat([right_side, arch_right_side]))
    explained = sum_over_knots(solutions * arch_right_side)[..., None, :]
    multiple = divide_or_zero(product - explained[:-1, ...], arch_energy - explained[-1:, ...])
    return solutions[:-1, ...] - multiple * solutions[-1:, ...], multiple


def parabola_energy(mesh: Mesh) -> Array:
    """Return ⟨e, e⟩ (batch,) for L = Δ and a source of 1. A segment adds h (h⁴ - 1) / 120."""
    h = mesh.lengths
    h_squared = h * h
    return sum_over_knots(mesh.shares * h * (h_squared * h_squared - 1)) / 120


def _in_powers_of_z(pieces: list[Array], lengths: Array) -> list[Array]:
    """Turn `Spline.pieces` into the factors of 1, z, z², ...

    The distance from the left knot is d = (h / 2)(1 + z). So by Taylor's formula at the middle,
    the factor of zᵖ is (h / 2)ᵖ u⁽ᵖ⁾(h / 2) / p!.
    """
    degree = len(pieces) - 1
    half = lengths / 2
    half_to_the_p: Operand = 1.0
    factors = []
    for p in range(degree + 1):
        derivative = [math.comb(degree - i, p) * pieces[i] for i in range(degree - p + 1)]
        factors.append(polynomial(derivative, half) * half_to_the_p)
        half_to_the_p = half_to_the_p * half
    return factors
