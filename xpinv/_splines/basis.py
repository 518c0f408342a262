"""The B-splines of a mesh, as polynomials on each segment.

A segment's own coordinate z runs from -1 at its left knot to 1 at its right knot. Powers of
z are far better conditioned than powers of the distance from one end.
"""

import math
from collections.abc import Sequence

from .._arrays.ops import add_all, polynomial
from .._arrays.slicing import differences, unstack
from .._arrays.types import Array
from .mesh import Mesh


class Basis:
    """One B-spline per knot: a hat, or a cubic that spans four segments.

    Attributes
    ----------
    pieces
        (degree + 1, degree + 1, k + 1, batch): by power of z, then by B-spline from the left.
    steepness
        (k + 1, batch) for each B-spline from the left: its slope, or minus its third derivative.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, xp = mesh, mesh.xp
        if mesh.space.degree == 1:
            half = xp.full_like(mesh.lengths, 0.5)
            self.pieces = xp.stack([xp.stack([half, half]), xp.stack([-half, half])])
            self.top_derivatives = [-1 / mesh.lengths, 1 / mesh.lengths]
            return

        # Value and second derivative, at knots -1, ..., k, of the B-splines before and after
        # each. A discrete cubic spline is s - s''/6 for an ordinary one, s.
        t = mesh.knot_positions(3)
        h = differences(mesh.knot_positions(2))
        across = (h[:-1, :] + h[1:, :]) / 6
        three = t[3:, :] - t[:-3, :]
        bend_before, bend_after = 1 / (across * three[:-1, :]), 1 / (across * three[1:, :])
        lowered = (h * h - mesh.space.discrete) / 6
        self._sides = before, after = bend_before * lowered[1:, :], bend_after * lowered[:-1, :]

        def at_both_ends(first: Array, middle: Array, last: Array) -> tuple[Array, Array]:
            zero = xp.zeros_like(mesh.lengths)
            three_splines = [first, middle, last]
            left = xp.stack([*(a[:-1, :] for a in three_splines), zero])
            right = xp.stack([zero, *(a[1:, :] for a in three_splines)])
            return left + right, right - left

        level, rise = at_both_ends(before, 1 - before - after, after)
        bend, twist = at_both_ends(bend_before, -bend_before - bend_after, bend_after)
        area = mesh.lengths * mesh.lengths
        square, cube = bend * (area / 16), twist * (area / 48)
        self.pieces = xp.stack([level / 2 - square, rise / 2 - cube, square, cube])
        self.top_derivatives = list(unstack(twist / -mesh.lengths))

    def values(self, weights: Array) -> Array:
        """Return at the knots the spline with the given B-spline `weights` (..., k, batch)."""
        if self.mesh.space.degree == 1:
            return weights
        before, after = (side[1:-1, :] for side in self._sides)
        steps = differences(self.mesh.extend(weights, 1))
        return weights - before * steps[..., :-1, :] + after * steps[..., 1:, :]

    def jumps(self) -> list[Array]:
        """Return the factors (k, batch) that give a knot's g from the weights around it."""
        left = [each[:-1, :] for each in self.top_derivatives]
        right = [each[1:, :] for each in self.top_derivatives]
        zero = self.mesh.xp.zeros_like(left[0])
        return [b - a for a, b in zip([*left, zero], [zero, *right], strict=True)]

    def right_side(self, moments: Sequence[Array]) -> list[Array]:
        """Turn Σ f zᵖ per segment, by power, into ⟨f, B-spline⟩ for each B-spline on it."""
        size = self.pieces.shape[0]
        each = add_all(self.pieces[p, :, None, ...] * moments[p] for p in range(size))
        return [each[i, ...] for i in range(size)]


def centred(pieces: Sequence[Array], lengths: Array) -> list[Array]:
    """Turn `Spline.pieces` into coefficients of 1, z, z², ..."""
    half, degree = lengths / 2, len(pieces) - 1
    result, scale = [], 1.0
    for power in range(degree + 1):
        taylor = [math.comb(degree - i, power) * pieces[i] for i in range(degree - power + 1)]
        result.append(polynomial(taylor, half) * scale)
        scale = scale * half
    return result
