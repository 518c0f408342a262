"""The gain ν² / D of one more knot in any spline.

    a = ⟨B, φ⟩,   ν = ⟨f, φ⟩ - cᵀa,   D = ⟨φ, φ⟩ - aᵀZa.

On either side of the new knot, φ is a polynomial Σ φₚ zᵖ; see `new_function.py`. So each inner
product comes from the moments of that side's samples:

    ⟨f, φ⟩ = Σₚ φₚ (Σ w f zᵖ),   ⟨zʳ, φ⟩ = Σₚ φₚ (Σ w zᵖ⁺ʳ),

and a and ⟨φ, φ⟩ are sums of the latter. A cubic φ adds its tails on the two neighbouring segments.
"""

from typing import NamedTuple

from ..._arrays.namespaces import namespace
from ..._arrays.ops import (
    add_all,
    cast,
    divide_or_zero,
    epsilon,
    is_float32,
    sum_of_products,
    whole_power,
)
from ..._arrays.slicing import pad, unstack
from ..._arrays.types import Array, Operand
from ..._splines.moments import grid_norm
from ..._splines.normal_equations import polynomial_moments
from .general_fit import Segments, Solution, Window, coordinate, segments_of, split_at
from .new_function import Piece, pieces_at, tails

# The factors in `_rounding_of_d`. All were chosen by trial.
_ROUNDINGS_OF_THE_NORM = 64
_ROUNDINGS_OF_THE_MOMENTS = 8
# float32 cannot afford the worst case, which would hide true gains.
_ROUNDINGS_OF_THE_MOMENTS_IN_FLOAT32 = 1 / 64
_LONG_SEGMENT = 5000  # In samples.


class Insertions(NamedTuple):
    """A new knot at each of m sites in every segment. The arrays end in (m, k + 1, batch)."""

    overlaps: list[Array]  # a: with the 2 hats of the segment, or the 6 cubics of its `Window`
    nu: Array  # (channels, ...) ν
    d: Array  # D
    left_jump: Array  # the g of φ at the segment's left knot
    right_jump: Array  # and at its right knot


class _Products(NamedTuple):
    """The sums of φ over some segments. The arrays end in (m, k + 1, batch)."""

    overlaps: Array  # (2, 4 or 6, ...) a
    with_signal: Array  # (channels, ...) ⟨f, φ⟩
    norm: Array  # ⟨φ, φ⟩
    left_jump: Array
    right_jump: Array


def gains(insertions: Insertions) -> Array:
    """Return ν² / D (channels, m, k + 1, batch)."""
    return divide_or_zero(insertions.nu * insertions.nu, insertions.d)


def insertions_at(solution: Solution, window: Window, samples: Array) -> Insertions:
    """Try a new knot at each of `samples` (m, k + 1, batch), which are m in every segment."""
    mesh = solution.mesh
    segments = segments_of(solution)
    z = coordinate(segments, mesh.space.position_of(samples, mesh.lengths))
    before, after = pieces_at(solution, segments, z)

    phi = _within_the_segment(solution, segments, before, after, samples, z)
    if mesh.space.degree == 3:
        phi = _with_tails(solution, segments, phi, before.tail_factor, after.tail_factor)
        overlapped = slice(None)
    else:
        overlapped = slice(1, 3)  # A hat stays within its segment.

    a = list(unstack(phi.overlaps))
    covariances = [row[overlapped] for row in window.covariances[overlapped]]
    nu = phi.with_signal - sum_of_products(window.coefficients[overlapped], a)
    d = mesh.xp.maximum(phi.norm - _quadratic_form(covariances, a), 0.0)
    d = d + _rounding_of_d(solution, segments, phi.norm, before, after)
    return Insertions(a, nu, d, phi.left_jump, phi.right_jump)


def _within_the_segment(
    solution: Solution, segments: Segments, before: Piece, after: Piece, samples: Array, z: Array
) -> _Products:
    """Sum the two pieces of φ, each over its own side of the new knot."""
    degree = solution.mesh.space.degree
    left, right = split_at(solution, segments, samples, z)
    with_signal = sum_of_products(left.signal_moments, before.polynomial)
    with_signal = with_signal + sum_of_products(right.signal_moments, after.polynomial)

    # ⟨zʳ, φ⟩ for each power r, and from those the overlap with each B-spline.
    left_powers = polynomial_moments(before.polynomial, left.weight_moments)
    right_powers = polynomial_moments(after.polynomial, right.weight_moments)
    powers = [one + other for one, other in zip(left_powers, right_powers, strict=True)]
    overlaps = sum_of_products(solution.basis.pieces[:, :, None, ...], powers)

    if _needs_grid_norm(solution):
        assert segments.grid is not None
        start, stop = unstack(segments.grid.ends)
        norm = grid_norm(before.polynomial, start, z, segments.step)
        norm = norm + grid_norm(after.polynomial, z, stop, segments.step)
    else:
        norm = sum_of_products(left_powers, before.polynomial)
        norm = norm + sum_of_products(right_powers, after.polynomial)

    # The `Basis.top_derivatives` of zᵈ: the slope, or minus the third derivative, which is -3! for
    # z³. Without its tails, φ is 0 outside the segment.
    top_derivative = whole_power(segments.step, degree) * (1 if degree == 1 else -6)
    left_jump = before.polynomial[-1] * top_derivative
    right_jump = -(after.polynomial[-1] * top_derivative)
    return _Products(overlaps, with_signal, norm, left_jump, right_jump)


def _with_tails(
    solution: Solution, segments: Segments, phi: _Products, left_factor: Array, right_factor: Array
) -> _Products:
    """Add to the sums of a cubic φ those over the two neighbouring segments."""
    mesh = solution.mesh
    left, right = tails(solution, segments)
    # Each of the three segments has four of the window's six B-splines.
    overlaps = pad(phi.overlaps, 1, 1, axis=0)
    overlaps += pad(left.overlaps[:, None, ...] * left_factor, 0, 2, axis=0)
    overlaps += pad(right.overlaps[:, None, ...] * right_factor, 2, 0, axis=0)
    with_signal = phi.with_signal + left_factor * left.product + right_factor * right.product
    norm = phi.norm + left_factor * left_factor * left.norm
    norm = norm + right_factor * right_factor * right.norm

    left_derivative = left_factor * left.top_derivative
    right_derivative = right_factor * right.top_derivative
    left_jump = phi.left_jump - left_derivative
    right_jump = phi.right_jump + right_derivative

    if mesh.space.periodic:  # On a ring with two knots, both tails lie on the same segment.
        is_same = cast(mesh.n_knots == 2, norm)
        norm = norm + left_factor * right_factor * (2 * is_same * left.overlaps[0, ...])
        left_jump = left_jump - is_same * right_derivative
        right_jump = right_jump + is_same * left_derivative
    return _Products(overlaps, with_signal, norm, left_jump, right_jump)


def _quadratic_form(matrix: list[list[Array]], a: list[Array]) -> Array:
    """Return aᵀZa. Z is symmetric, so take each row from its diagonal on, and the rest twice."""
    terms = []
    for i, row in enumerate(matrix):
        doubled = [2 * entry for entry in row[i + 1 :]]
        terms.append(a[i] * sum_of_products([row[i], *doubled], a[i:]))
    return add_all(terms)


def _needs_grid_norm(solution: Solution) -> bool:
    """Whether ⟨φ, φ⟩ needs the care of `grid_norm`, which is only to be had without weights.

    A cubic φ is tiny between a knot and a site near it, too tiny for float32's sums of zᵖ.
    """
    mesh = solution.mesh
    return (
        is_float32(mesh.lengths) and mesh.space.degree == 3 and not solution.moments.sums.weighted
    )


def _rounding_of_d(
    solution: Solution, segments: Segments, norm: Array, before: Piece, after: Piece
) -> Array:
    """Estimate the rounding error of D. Added to D, it keeps rounding from passing for a gain.

    Beside close knots, D is a small difference of two numbers of the size of `norm`, ⟨φ, φ⟩. And
    each Σ w zᵖ is off by about ε Σ w, which the squares of φ's coefficients multiply. So it is

        ε (a multiple of ⟨φ, φ⟩ + a multiple of Σ φₚ² Σ w).
    """
    xp = namespace(norm)
    eps = epsilon(norm)
    squares = sum_of_products(before.polynomial, before.polynomial)
    squares = squares + sum_of_products(after.polynomial, after.polynomial)
    weight = xp.abs(segments.weight_moments[0]) + solution.moments.sums.rounding

    of_the_norm = _ROUNDINGS_OF_THE_NORM * norm
    roundings: Operand = _ROUNDINGS_OF_THE_MOMENTS
    if is_float32(norm):
        roundings = _ROUNDINGS_OF_THE_MOMENTS_IN_FLOAT32
    if _needs_grid_norm(solution):
        # That loses half as many digits, so its error is the geometric mean of the two. Only a long
        # segment still needs the second term, as there ν is all rounding before D is.
        of_the_norm += xp.sqrt(squares * weight * xp.abs(norm)) / 2
        roundings = roundings * xp.minimum(weight / _LONG_SEGMENT, 1.0) ** 2
    return eps * (of_the_norm + squares * (roundings * weight))
