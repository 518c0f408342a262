"""One step of the pursuit for the Laplace operator, from the double sums P = L⁺f alone.

The step never forms the residual. It fits the present knots from P at those knots, and then makes
one pass over P. On a segment of length h, at t samples past its left knot, the fit u is a parabola.
So the correlations

    ⟨r, a[·]⟩ = L⁺r = P - L⁺u

are P less a quartic in t. The squared distance D of an atom from the span is a polynomial too.

The samples are cut into blocks of 8 to 32. A *piece* is the part of a block that lies in one
segment: each block starts one, and so does each knot. A piece looks its polynomials up once, so the
pass has one shape for all rows and few look-ups, and compiles into a fast kernel.
"""

import math
from typing import NamedTuple

from .._arrays.gathers import lookup, take_knots, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, cast, indices, polynomial
from .._arrays.ranking import last_not_above
from .._arrays.slicing import differences, pad
from .._arrays.types import Array, SampleArray, SharedArray
from .._compile.kernels import compiled
from .._splines.mesh import Mesh
from .._splines.space import Space
from .double_sum_fit import Projection, project
from .ties import TIE

# Longer blocks need fewer look-ups, but each knot adds one more block of work. The two balance
# where a block's length squared is about this many times the samples per knot, by trial.
_BALANCE = 2.5
SHORTEST_BLOCK = 8
LONGEST_BLOCK = 32
# Up to so many knots, counting those before a block is faster than bisecting.
_MOST_KNOTS_TO_COUNT = 24
# Scores this close, relative to the best, may tie. It allows for the rounding of D too.
_MARGIN = 4 * TIE


class _Pieces(NamedTuple):
    """Where the pieces lie. Those that start a block come before those that start at a knot."""

    length: int  # of a block
    blocks: Array  # (pieces, batch) the block of each
    segments: Array  # (blocks, batch) the segments of the first kind
    samples: Array  # (length, k, batch) the samples of the second kind


@compiled
def step(
    space: Space, double_sums: SampleArray, knots: Array, inverse_norms: SharedArray | None
) -> tuple[Array, Array, Array, Array, Array]:
    """Project onto the ascending `knots` (slots, batch), correlate and pick.

    `double_sums` (batch, m) is P, padded to a multiple of the longest block. `inverse_norms` (m,)
    is 1 / ‖a[k]‖ for the rule "correlation", and None for the rule "error".

    Return the pick, the knots with it (slots + 1, batch), its lead, and the two results of
    `double_sum_fit.explained` for the old knots. The *lead* is about the norm of the least change
    of f that would bring the best two scores to a tie.
    """
    xp = namespace(knots)
    projection = project(space, double_sums, knots, invert=inverse_norms is None)
    pieces = _cut(projection.mesh, double_sums.shape[1])
    scores, unit = _scores(projection, pieces, double_sums, inverse_norms)

    piece, _, second_piece = _best_two(xp.max(scores, axis=0) * unit)
    place, best, second = _best_two(take_knots(scores, piece) * take_knots(unit, piece))
    second = xp.maximum(second, second_piece)
    if inverse_norms is None:  # These are gains, which are the squares of the scores.
        lead = xp.sqrt(best) * (1 - _MARGIN) - xp.sqrt(second)
    else:  # A change of f moves a score by only √D / ‖a‖ of its norm, or about (h / n)^1.5.
        share = xp.max(projection.mesh.lengths, axis=0) / space.n
        lead = (best * (1 - _MARGIN) - second) / (share * xp.sqrt(share))

    pick = xp.minimum(take_knots(pieces.blocks, piece) * pieces.length + place, space.n - 1)
    # Each slot keeps its knot, or takes the pick, or takes the knot of the slot before it.
    knots = xp.minimum(pad(knots, 0, 1, space.n), xp.maximum(pad(knots, 1, 0), pick))
    return pick, knots, lead, projection.explained, projection.explained_by_lines


def _cut(mesh: Mesh, size: int) -> _Pieces:
    """Cut `size` samples into pieces. A block that starts on a knot has an empty first piece."""
    xp = mesh.xp
    best_length = math.sqrt(_BALANCE * size / mesh.slots)
    length = min(max(2 ** round(math.log2(best_length)), SHORTEST_BLOCK), LONGEST_BLOCK)
    every_block = arange(0, size // length, mesh.knots)[:, None]
    starts = every_block * length
    if mesh.slots <= _MOST_KNOTS_TO_COUNT:
        knots = xp.where(mesh.in_use, mesh.knots, size)
        segments = xp.count_nonzero(knots[:, None, :] < starts, axis=0)
    else:
        left_knots = mesh.knot_positions(1)[:-1, :]
        segments = last_not_above(left_knots, cast(starts - 1, left_knots), mesh.n_knots)
    blocks_of_knots = mesh.knots // length
    blocks = xp.concat([xp.broadcast_to(every_block, segments.shape), blocks_of_knots])
    samples = blocks_of_knots * length + arange(0, length, blocks)[:, None, None]
    return _Pieces(length, blocks, segments, samples)


def _scores(
    projection: Projection, pieces: _Pieces, double_sums: Array, inverse_norms: Array | None
) -> tuple[Array, Array]:
    """Return the scores or gains (length, pieces, batch), in a unit (pieces, batch) for each piece.

    The samples of a block that lie outside a piece get 0.
    """
    mesh = projection.mesh
    xp = mesh.xp
    n = mesh.space.n

    def by_piece(by_segment: Array) -> Array:
        return xp.concat([take_knots(by_segment, pieces.segments), by_segment[1:, :]])

    # All look-ups come first, so that a kernel can do the rest in one loop.
    h = by_piece(mesh.lengths)
    left_knot = by_piece(mesh.knot_positions(1)[:-1, :])
    highest, *lower = _quartic(projection)
    quartic = [highest, *map(by_piece, lower)]
    correlations = _in_blocks(double_sums, take_samples(double_sums, pieces.samples))
    if inverse_norms is None:
        tent = [by_piece(coefficient) for coefficient in _projected_tent(projection)]
        is_outer = cast((left_knot < 0) | (left_knot + h > n - 1), h)
        overlap = [-2 * is_outer, is_outer * (h * h + 1)]
    else:
        weights = _in_blocks(inverse_norms[None, :], lookup(inverse_norms, pieces.samples))
    first_t = cast(pieces.blocks, h) * pieces.length - left_knot
    last_t = (n - 1) - left_knot

    t = first_t + arange(0, pieces.length, h)[:, None, None]
    to_right_knot = h - t
    q = t * to_right_knot
    is_inside = q > 0
    if double_sums.shape[1] > n:
        is_inside = is_inside & (t <= last_t)
    correlations -= _horner(quartic, t)
    if inverse_norms is not None:
        return xp.where(is_inside, xp.abs(correlations) * weights, 0.0), xp.ones_like(h)

    # 6hD, as `_projected_tent` derives it.
    distance = q * (1 + q * (2 - _horner(tent, t)))
    if not mesh.space.periodic:
        m = xp.where(t < to_right_knot, t, to_right_knot)
        m *= m
        distance += m * _horner(overlap, m)
    return xp.where(is_inside, correlations * correlations / distance, 0.0), 6 * h


def _horner(coefficients: list[Array], at: Array) -> Array:
    """Do as `polynomial`, but in place, because these arrays have the size of the signals."""
    highest, *middle, lowest = coefficients
    result = highest * at
    for coefficient in middle:
        result += coefficient
        result *= at
    result += lowest
    return result


def _in_blocks(samples: Array, at_knots: Array) -> Array:
    """Lay out `samples` (batch or 1, m) by piece, given those of the pieces that start at knots."""
    xp = namespace(samples)
    rows, size = samples.shape
    length, _, batch = at_knots.shape
    blocks = xp.permute_dims(xp.reshape(samples, (rows, size // length, length)), (2, 1, 0))
    blocks = xp.broadcast_to(blocks, (length, size // length, batch))
    return xp.concat([blocks, at_knots], axis=1)


def _quartic(projection: Projection) -> list[Array]:
    """Return L⁺u on each segment, by its coefficients in t from the highest.

    It equals P at both knots, where r is orthogonal to the atoms. Its second difference is

        u = u₀ + (u₁ - u₀) t / h + source t (h - t) / 2,  and  Δt² = 2, Δt³ = 6t, Δt⁴ = 12t² + 2.
    """
    mesh = projection.mesh
    h = mesh.lengths
    u = mesh.extend(projection.values, 1)
    p = mesh.extend(projection.double_sums, 1)
    fourth = projection.source / -24
    third = differences(u) / (6 * h) - 2 * h * fourth
    second = u[:-1, :] / 2 - fourth
    first = differences(p) / h - h * polynomial([fourth, third, second], h)
    return [fourth, third, second, first, p[:-1, :]]


def _projected_tent(projection: Projection) -> list[Array]:
    """Return the quartic Q on each segment, highest power first, in 6hD = q + 2q² - q²Q + M.

    Here q = t (h - t). The atom at t differs by a member of the span from the tent φ that is q / h
    high there, and 0 outside the segment. As in `distances`, D is what is left of ⟨φ, φ⟩, and

        6h ⟨φ, φ⟩ = q + 2q²,
        6h ⟨φ, the hats⟩ = q α,  α = (2h - t, h + t),
        6h ⟨φ, e⟩ = q γ,  γ = h (h² + 1 + q) / 4,
        6h Q = αᵀZα + (γ - αᵀy)² / E.

    At a Neumann boundary the tent overlaps its mirror image. With m = min(t, h - t), that adds
    M = m² (h² + 1 - 2m²).
    """
    mesh = projection.mesh
    h = mesh.lengths
    assert projection.inverse is not None
    band = mesh.covariances(projection.inverse, 2)[:, mesh.halo - 1 : mesh.halo + mesh.slots + 1, :]
    left = band[0, :-1, :]
    right = band[0, 1:, :]
    across = band[1, :-1, :]
    of_hats = [
        left - 2 * across + right,
        h * (2 * (across + right) - 4 * left),
        h * h * (4 * (left + across) + right),
    ]

    y = mesh.extend(projection.closest_line, 1)
    square = h / -4
    linear = h * h / 4 - differences(y)
    constant = h * ((h * h + 1) / 4 - 2 * y[:-1, :] - y[1:, :])
    of_arch = [
        square * square,
        2 * square * linear,
        linear * linear + 2 * square * constant,
        2 * linear * constant,
        constant * constant,
    ]
    xp = mesh.xp
    total = xp.stack(of_arch) / projection.energy + pad(xp.stack(of_hats), 2, 0, axis=0)
    total = total / (6 * h)
    return [total[power, ...] for power in range(5)]


def _best_two(scores: Array) -> tuple[Array, Array, Array]:
    """Return where the highest of `scores` (m, batch) is, that score, and the highest other one."""
    xp = namespace(scores)
    size = scores.shape[0]
    number = arange(0, size, scores)[:, None]
    best = xp.max(scores, axis=0)
    place = xp.min(xp.where(scores == best, number, size - 1.0), axis=0)
    second = xp.max(xp.where(number == place, 0.0, scores), axis=0)
    return cast(place, indices(0, scores)), best, second
