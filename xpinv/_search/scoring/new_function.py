"""φ: a local function that a new knot adds to the splines.

Let d be the degree, and p the new knot's z in its segment. The function that is 0 before p and
(z - p)ᵈ from there on has the one new jump, but is not local. Subtracting old B-splines changes no
score, and can make it local. By Marsden's identity, the d + 1 B-splines on the segment have

    Σ ψᵢ Bᵢ = (z - p)ᵈ,   ψᵢ = Π (t - p) over the d inner knots t of Bᵢ.

(Discrete cubics give the discrete form of that power, which has the jump that they need.) So take

    φ = -Σ ψᵢ Bᵢ  over the right half of them, before p,
    φ =  Σ ψᵢ Bᵢ  over the left half, from p on.

The two pieces differ by (z - p)ᵈ, and each fades out away from p. For d = 1, φ is a multiple of the
hat at p. For d = 3, it has a *tail* on each neighbouring segment, where one B-spline is left of it.

In a segment at a Neumann boundary, B-splines i and d - i are mirror images with one coefficient. So
in the piece at the boundary, each B-spline brings its image along. The other piece gets the same
multiples of those images, which keeps the difference of the two.

With free ends, new knots go only between the outer ones. A tail that lies beyond an outer knot is
mirrored in that knot and subtracted. That leaves a φ whose value and second derivative are 0 there,
as a natural spline needs.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..._arrays.gathers import take_knots
from ..._arrays.ops import add_all, cast, sum_of_products
from ..._arrays.slicing import unstack
from ..._arrays.types import Array, Operand
from ..._splines.mesh import Mesh
from ..._splines.normal_equations import polynomial_moments
from .general_fit import Segments, Solution, coordinate, joined


class Piece(NamedTuple):
    """φ on one side of the new knot. The arrays are (m, k + 1, batch)."""

    polynomial: list[Array]  # the factors of 1, z, z², ... within the segment
    tail_factor: Array  # for a cubic, the multiple of the `Tail` that continues it


class Tail(NamedTuple):
    """The B-spline B that continues a cubic φ on a neighbouring segment, summed over just that.

    The arrays end in (k + 1, batch), by φ's own segment. They are 0 if it has no such neighbour.
    """

    overlaps: Array  # (4, ...) with the B-splines of the neighbour
    product: Array  # (channels, 1, ...) ⟨f, B⟩
    norm: Array  # ⟨B, B⟩
    top_derivative: Array  # as in `Basis`


def pieces_at(solution: Solution, segments: Segments, p: Array) -> tuple[Piece, Piece]:
    """Return φ before and after a new knot at each of `p` (m, k + 1, batch)."""
    mesh = solution.mesh
    degree = mesh.space.degree
    psi = _marsden_factors(mesh, segments, p)
    mirror_left, mirror_right = _mirrors(mesh, segments)

    # Both halves are listed from the outside in.
    left_half = range(mesh.space.reach)
    right_half = [degree - i for i in left_half]
    factors_before = [mirror_right * psi[degree - i] - psi[i] for i in right_half]
    factors_after = [psi[i] - mirror_left * psi[degree - i] for i in left_half]
    before = _piece(solution, right_half, factors_before, mirror_left)
    after = _piece(solution, left_half, factors_after, mirror_right)
    if mesh.space.free and degree == 3:
        return _less_mirrored_tails(solution, before, after)
    return before, after


def _less_mirrored_tails(solution: Solution, before: Piece, after: Piece) -> tuple[Piece, Piece]:
    """Subtract the tails beyond free ends. Mirrored, each is an outer B-spline of φ's segment."""
    pieces = solution.basis.ordinary_pieces
    is_first, is_last = solution.mesh.outer_knots(1)
    left_factor = before.tail_factor * cast(is_first[:-1, :], pieces)
    right_factor = after.tail_factor * cast(is_last[1:, :], pieces)
    mirrored = pieces[:, 0, None, ...] * left_factor + pieces[:, 3, None, ...] * right_factor
    return _less(before, mirrored), _less(after, mirrored)


def _less(piece: Piece, polynomial: Array) -> Piece:
    """Subtract a `polynomial` from a piece, within its segment."""
    terms = zip(piece.polynomial, unstack(polynomial), strict=True)
    return piece._replace(polynomial=[own - other for own, other in terms])


def _marsden_factors(mesh: Mesh, segments: Segments, p: Array) -> list[Array]:
    """Return ψᵢ for each of the segment's B-splines."""
    degree = mesh.space.degree
    knots = mesh.knot_positions(degree)
    # t - p for the d knots on either side of the segment.
    distances = [
        coordinate(segments, knots[i : i + mesh.slots + 1, :]) - p for i in range(2 * degree)
    ]
    if degree == 1:
        return distances
    return [distances[i] * distances[i + 1] * distances[i + 2] for i in range(4)]


def _piece(
    solution: Solution, splines: Sequence[int], factors: list[Array], mirror: Operand
) -> Piece:
    """Add up some of the segment's B-splines. Only the last of them reaches a neighbour."""
    polynomial = add_all(
        _with_image(solution.basis.ordinary_pieces, i, mirror)[:, None, ...] * factor
        for i, factor in zip(splines, factors, strict=True)
    )
    return Piece(list(unstack(polynomial)), tail_factor=factors[-1])


def tails(solution: Solution, segments: Segments) -> tuple[Tail, Tail]:
    """Return the last B-spline of the segment before each one, and the first of that after it."""
    mesh = solution.mesh
    mirror_left, mirror_right = _mirrors(mesh, segments)
    n_segments = mesh.n_knots if mesh.space.periodic else mesh.n_knots + 1
    previous = (segments.number - 1) % n_segments
    following = (segments.number + 1) % n_segments
    before = _tail(solution, segments, 3, mirror_left, previous)
    after = _tail(solution, segments, 0, mirror_right, following)
    return before, after


def _tail(
    solution: Solution, segments: Segments, i: int, mirror: Operand, neighbour: Array
) -> Tail:
    """Sum B-spline i over every segment, and then hand each segment the sums of its `neighbour`."""
    basis = solution.basis
    image = 3 - i
    moments = polynomial_moments(_with_image(basis.pieces, i, mirror), segments.weight_moments)
    overlaps = sum_of_products(basis.pieces, moments)
    product = solution.right_side_parts[i] + mirror * solution.right_side_parts[image]
    own = Tail(
        overlaps=overlaps,
        product=joined(solution.mesh, segments, product)[:, None, ...],
        norm=overlaps[i, ...] + mirror * overlaps[image, ...],
        top_derivative=basis.top_derivatives[i] + mirror * basis.top_derivatives[image],
    )
    has_neighbour = 1 - mirror
    if solution.mesh.space.free:  # No tail goes on in an outer segment.
        has_neighbour = take_knots((1 - segments.is_first) * (1 - segments.is_last), neighbour)
    return Tail(*(take_knots(array, neighbour) * has_neighbour for array in own))


def _mirrors(mesh: Mesh, segments: Segments) -> tuple[Operand, Operand]:
    """Mark with 1 the segment at the left mirror, and that at the right one, if there are any."""
    if mesh.space.periodic or mesh.space.free:
        return 0.0, 0.0
    return segments.is_first, segments.is_last


def _with_image(pieces: Array, i: int, mirror: Operand) -> Array:
    """Return B-spline i by powers of z, plus its image where `mirror` is 1."""
    degree = pieces.shape[0] - 1
    return pieces[:, i, ...] + mirror * pieces[:, degree - i, ...]
