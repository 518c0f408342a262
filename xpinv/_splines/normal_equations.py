"""The normal equations of a least-squares fit by B-splines.

The u = Σ cⱼ Bⱼ with the least Σ w (u - f)² solves

    G c = b,   Gᵢⱼ = Σ w Bᵢ Bⱼ,   bⱼ = Σ w f Bⱼ.

On a segment each B-spline is a polynomial Σₚ Pₚᵢ zᵖ, where P is `Basis.pieces`. So the samples
enter only through their moments, and the segment adds

    Σₚ Σᵣ Pₚᵢ Pᵣⱼ (Σ w zᵖ⁺ʳ)  to Gᵢⱼ,   and   Σₚ Pₚⱼ (Σ w f zᵖ)  to bⱼ.

B-splines that lie more than `degree` knots apart do not overlap, so G is banded.
"""

from collections.abc import Sequence

from .._arrays.banded import InverseBand
from .._arrays.ops import add_all, epsilon, sum_of_products
from .._arrays.slicing import pad, unstack
from .._arrays.types import Array
from .basis import Basis
from .mesh import Mesh
from .moments import grid_moments

# The ridge that keeps G positive definite, in units of ε times a segment's Σ w. It has to exceed
# the few roundings in an entry of G, and to stay small because it biases the fit.
_RIDGE = 8


class NormalEquations:
    """G for a mesh, from its `moments` Σ w zᵖ (k + 1, batch) for p ≤ 2 degree.

    Without `moments`, the samples are evenly spaced and w = 1.

    Attributes
    ----------
    gram
        (2 degree + 1, k, batch) the rows of G, for `Mesh.solve`.
    moments
        Σ w zᵖ. The default ones go two powers further, for the arch.
    """

    def __init__(self, mesh: Mesh, moments: Sequence[Array] | None = None) -> None:
        degree = mesh.space.degree
        self.mesh = mesh
        self.basis = Basis(mesh)
        self.moments = grid_moments(mesh, 2 * degree + 3) if moments is None else list(moments)

        # Move row i of each segment's matrix so that its diagonal entry is in the middle.
        rows = unstack(self.segment_grams())
        rows = [pad(row, degree - i, i, axis=0) for i, row in enumerate(rows)]
        if moments is not None:
            ridge = on_diagonal(self._rounding_ridge(), degree)
            rows = [row + ridge for row in rows]
        self.gram = mesh.fold(rows, offsets=True)

    def segment_grams(self) -> Array:
        """Return Σ w Bᵢ Bⱼ over each segment, (degree + 1, degree + 1, k + 1, batch)."""
        pieces = self.basis.pieces
        by_power = polynomial_moments(pieces, self.moments)
        return sum_of_products([moment[:, None, ...] for moment in by_power], pieces)

    def _rounding_ridge(self) -> Array:
        """Return a ridge (k + 1, batch) of the size of each segment's rounding error.

        Gaps can leave a B-spline without a sample, and G singular. The term in ε² n keeps the
        ridge positive even in a segment whose Σ w is 0.
        """
        xp = self.mesh.xp
        total_weight = self.moments[0]
        if self.mesh.space.free:  # Samples beyond the outer knots have |z| > 1, and round more.
            total_weight = xp.maximum(xp.abs(total_weight), self.moments[2])
        eps = epsilon(total_weight)
        in_use = xp.ceil(self.mesh.shares)
        return _RIDGE * eps * (xp.abs(total_weight) + eps * self.mesh.space.n) * in_use

    def right_side(self, moments: Sequence[Array]) -> Array:
        """Return b (channels, k, batch) from the `moments` Σ w f zᵖ, for p ≤ degree."""
        return self.mesh.fold(self.basis.right_side(moments))

    def variances(self, inverse: InverseBand) -> Array:
        """Return JᵀZJ (k, batch), where Z is the `inverse` of G and a knot's g is Jᵀc.

        Dropping a knot imposes Jᵀc = 0, which raises the squared error by g² / JᵀZJ.
        """
        mesh = self.mesh
        jumps = self.basis.jumps()
        size = len(jumps)
        covariances = mesh.covariances(inverse, size)
        terms = []
        for i, jump in enumerate(jumps):
            # Z is symmetric, so take row i from its diagonal on, and the later entries twice.
            start = mesh.halo - mesh.space.reach + i
            row = covariances[: size - i, start : start + mesh.slots, :]
            doubled = [2 * later for later in jumps[i + 1 :]]
            terms.append(jump * sum_of_products([jump, *doubled], row))
        return add_all(terms)


def polynomial_moments(pieces: Array | list[Array], moments: list[Array]) -> list[Array]:
    """Return Σ w φ zᵖ for φ = Σᵣ pieces[r] zʳ and p up to its degree, from `moments` Σ w zᵖ."""
    pieces = list(unstack(pieces))
    size = len(pieces)
    return [sum_of_products(moments[p : p + size], pieces) for p in range(size)]


def on_diagonal(entries: Array, width: int) -> Array:
    """Return the rows (2 width + 1, k, batch) of the diagonal matrix with `entries` (k, batch)."""
    return pad(entries[None, ...], width, width, axis=0)
