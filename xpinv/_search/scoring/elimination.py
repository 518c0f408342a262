"""What the knots on either side of a segment add to its two equations, for a plain broken line.

Eliminate from G c = b all knots to the left of a knot. Then all segments on that side together
add one number S to its diagonal entry, the Schur complement, and one number r to its right side.
With the same from the right, any segment is left with a system of two unknowns.

In the α, β and s of `linear_equations.py`, S and r pass from a segment's left knot to its right by

    S' = α - β² / (S + α),   r' = -s - (r + s) β / (S + α).

Running that through k knots would take k steps. But the influence of a knot falls by a factor of
about 2 + √3 with each knot, or 14 with each pair of segments, so a fixed number of steps will do.
"""

from typing import NamedTuple

from ..._arrays.namespaces import namespace
from ..._arrays.ops import add_to
from ..._arrays.slicing import interleave, pad
from ..._arrays.types import Array
from .linear_equations import SegmentEquations

# With the middle knots eliminated, the diagonal is within 14⁻² of the pivot. Each sweep gains that
# factor again, so two give 14⁻⁶, the seven digits that `ties.py` expects of a score.
_PIVOT_SWEEPS = 2
# Three doublings add up the right sides of eight pairs, and 14⁻⁸ leaves nine digits.
_DOUBLING_DISTANCES = (1, 2, 4)

_EVEN = slice(0, None, 2)
_ODD = slice(1, None, 2)


class Schur(NamedTuple):
    """What all segments on one side of a knot add to its equation. Arrays end in (knots, batch)."""

    diagonal: Array  # S
    right_side: Array  # (channels, ...) r

    def take(self, which: slice) -> "Schur":
        """Return those of some knots."""
        return Schur(self.diagonal[which, :], self.right_side[..., which, :])


def around_segments(equations: SegmentEquations) -> tuple[Schur, Schur]:
    """Return S and r from the left at each segment's left end, and from the right at its right.

    The number of segments must be even.
    """
    left, right = around_pairs(equations)
    first = equations.take(_EVEN)
    second = equations.take(_ODD)
    left_of_second = _across(left, first, first.slope)
    right_of_first = _across(right, second, -second.slope)
    return _interleaved(left, left_of_second), _interleaved(right_of_first, right)


def around_pairs(equations: SegmentEquations) -> tuple[Schur, Schur]:
    """Do as `around_segments` for the pairs of segments (0, 1), (2, 3), ..., in half the work."""
    xp = namespace(equations.alpha)
    first = equations.take(_EVEN)
    second = equations.take(_ODD)

    # Eliminate the knot in the middle of each pair. That couples the pair's ends by -coupling.
    pivot = first.alpha + second.alpha
    middle_right_side = second.slope - first.slope
    left_factor = first.beta / pivot
    right_factor = second.beta / pivot
    coupling = first.beta * right_factor
    diagonal = _both_ways(
        first.alpha - first.beta * left_factor, second.alpha - second.beta * right_factor
    )
    right_side = _both_ways(
        first.slope - left_factor * middle_right_side,
        -(second.slope + right_factor * middle_right_side),
    )

    diagonal, right_side = _eliminate_earlier(diagonal, right_side, _both_ways(coupling, coupling))
    left = Schur(diagonal[0, ...], right_side[..., 0, :, :])
    right = Schur(xp.flip(diagonal[1, ...], axis=-2), xp.flip(right_side[..., 1, :, :], axis=-2))
    return left, right


def _eliminate_earlier(diagonal: Array, right_side: Array, coupling: Array) -> tuple[Array, Array]:
    """Return S and r at the start of each pair, from the pairs before it.

    All arrays end in (2, pairs, batch), as from `_both_ways`. Pair i adds the `diagonal` dᵢ and the
    `right_side` bᵢ at its start, and d'ᵢ and b'ᵢ at its end. With its `coupling` eᵢ, the pivot at
    its start is pᵢ = Sᵢ + dᵢ, and

        Sᵢ₊₁ = d'ᵢ - eᵢ² / pᵢ,   rᵢ₊₁ = b'ᵢ + (eᵢ / pᵢ) (bᵢ + rᵢ).
    """
    coupling = coupling[:, :-1, :]  # No pair follows the last one.
    previous_diagonal = _from_previous_pair(diagonal)

    # Solve for all pivots at once by iterating their recurrence, from the whole diagonal.
    whole_diagonal = diagonal + previous_diagonal
    coupling_squared = coupling * coupling
    pivot = whole_diagonal
    for _ in range(_PIVOT_SWEEPS):
        pivot = whole_diagonal - pad(coupling_squared / pivot[:, :-1, :], 1, 0)

    factor = coupling / pivot[:, :-1, :]
    all_but_first = (..., slice(1, None), slice(None))
    schur = add_to(previous_diagonal, all_but_first, -(factor * coupling))
    return schur, _carry_right_side(right_side, factor)


def _carry_right_side(right_side: Array, factor: Array) -> Array:
    """Solve rᵢ₊₁ = b'ᵢ + factorᵢ (bᵢ + rᵢ) by recursive doubling.

    Before the step at some distance, each r holds the terms of that many pairs, and `factor` holds
    products of that many factors. The step adds the terms of as many earlier pairs.
    """
    n_pairs = right_side.shape[-2]
    all_but_first = (..., slice(1, None), slice(None))
    r = add_to(_from_previous_pair(right_side), all_but_first, factor * right_side[..., :-1, :])
    distances = [distance for distance in _DOUBLING_DISTANCES if distance < n_pairs]
    for distance in distances:
        later = (..., slice(distance, None), slice(None))
        r = add_to(r, later, factor * r[..., :-distance, :])
        if distance < distances[-1]:
            factor = factor[:, distance:, :] * factor[:, :-distance, :]
    return r


def _both_ways(at_left_end: Array, at_right_end: Array) -> Array:
    """Stack the pairs from left to right, and from right to left: (..., 2, pairs, batch).

    Either way, an entry then belongs to the start of its pair, and one pass serves both.
    """
    xp = namespace(at_left_end)
    return xp.stack([at_left_end, xp.flip(at_right_end, axis=-2)], axis=-3)


def _from_previous_pair(at_start: Array) -> Array:
    """Return what the previous pair adds at each pair's start. Its end is its start in reverse."""
    at_end = namespace(at_start).flip(at_start, axis=(-3, -2))
    return pad(at_end[..., :-1, :], 1, 0)


def _across(schur: Schur, segment: SegmentEquations, slope: Array) -> Schur:
    """Return S' and r' at the other end of a segment. From right to left, `slope` is -s."""
    factor = segment.beta / (schur.diagonal + segment.alpha)
    diagonal = segment.alpha - factor * segment.beta
    return Schur(diagonal, -slope - factor * (schur.right_side + slope))


def _interleaved(even: Schur, odd: Schur) -> Schur:
    diagonal = interleave(even.diagonal, odd.diagonal)
    return Schur(diagonal, interleave(even.right_side, odd.right_side))
