"""The scorer for plain broken lines: Neumann boundaries, evenly spaced samples, equal weights.

One pass over the samples makes their double running sum F. After that, a round costs O(1) for each
site that it tries. This file chooses those sites, and `linear_gain.py` has the gain at each.

It serves free ends too, as a broken line with knots on its first and last sample has no room for a
boundary to act. There a row may end in a gap, as `extents.py` leaves it.
"""

import math
from typing import NamedTuple

from ..._arrays.namespaces import namespace
from ..._arrays.ops import (
    add_all,
    arange,
    assign,
    cast,
    clamp,
    constant,
    divide_or_zero,
    epsilon,
    sum_in_order,
    sum_over_knots,
)
from ..._arrays.rows import marks_nothing
from ..._arrays.slicing import differences, unstack
from ..._arrays.types import Array, Operand, SharedArray
from ..._compile.kernels import compiled
from ..._splines.block import Block
from ..._splines.least_squares import least_squares
from ..._splines.spline import Fit, Spline, solve_hats
from ..sites import Room, Sites
from ..slots import count_knots
from ..ties import best_candidate, tie_tolerance
from .double_sums import double_sums
from .elimination import around_pairs, around_segments
from .linear_cost import costs
from .linear_equations import Endpoints, SegmentEquations, paired_endpoints, segment_equations
from .linear_gain import gain, gain_terms
from .scorer import squared_distance


class _Hop(NamedTuple):
    """A distance by which a knot tries to move: its room × share × shrink**phase + samples."""

    share: float
    shrink: float
    samples: float  # These keep the hops apart, and above 0, where there is little room.


# A long, a middling and a short hop. Over the phases, their shares cover all from 0.5 down to
# 0.003. The numbers were chosen by trial.
_HOPS = (
    _Hop(share=0.5, shrink=0.25, samples=2.0),
    _Hop(share=0.12, shrink=0.25, samples=1.0),
    _Hop(share=0.03, shrink=0.1, samples=0.6),
)
_STAY = _Hop(share=0.0, shrink=1.0, samples=0.0)
# The sites that are tried in each segment for a new knot. Moves refine the choice afterwards.
_SITES_PER_SEGMENT = 4

# The slopes of F are up to n times a sample, so they are off by n ε. They must keep three digits.
_MOST_SLOPE_ERROR = 1e-3
# A squared error from F is trusted if it is this many times its rounding, and so has seven digits.
_TRUSTED_ERROR = 1e7


def suits_linear_scorer(block: Block) -> bool:
    """Whether this scorer applies to the rows that have no gaps and no weights."""
    space = block.space
    is_precise = space.n * epsilon(block.signals) < _MOST_SLOPE_ERROR
    return space.degree == 1 and not space.periodic and space.x is None and is_precise


def plain_up_to_the_end(block: Block) -> Array:
    """Mark the rows (batch,) that are `Block.plain_rows` but for a gap at their end."""
    xp = namespace(block.signals)
    weights = block.explicit_weights()
    length = xp.count_nonzero(weights[0, ...] > 0, axis=-1)
    is_within = arange(0, block.space.n, length) < length[:, None]
    is_plain = xp.all(weights == cast(is_within, weights), axis=(0, 2))
    has_outliers = block.scaling.has_outliers
    return is_plain if has_outliers is None else is_plain & ~has_outliers


def _with_the_mean_in_gaps(block: Block) -> Array:
    """Return the signals with their own mean in a gap at the end, so that F is flat along it."""
    if block.weights is None or not block.space.free:
        return block.signals
    xp = namespace(block.signals)
    total = xp.sum(block.signals, axis=-1, keepdims=True)
    mean = divide_or_zero(total, xp.sum(block.weights, axis=-1, keepdims=True))
    return xp.where(block.weights > 0, block.signals, mean)


class LinearScorer:
    """A `Scorer` for a block that `suits_linear_scorer`. It computes with sites as floats."""

    _shares: SharedArray
    _shrinks: SharedArray
    _samples: SharedArray

    def __init__(self, block: Block, sites: Sites) -> None:
        xp = namespace(block.signals)
        self.block = block
        self.sites = sites
        self._sums = double_sums(_with_the_mean_in_gaps(block))
        self._least_trusted_error = _TRUSTED_ERROR * self._sums.rounding * block.total_weight

        leftwards = [_Hop(-hop.share, hop.shrink, -hop.samples) for hop in _HOPS]
        table = constant([_STAY, *_HOPS, *leftwards], block.signals)
        columns = unstack(xp.matrix_transpose(table)[..., None, None])  # Each is (7, 1, 1).
        self._shares, self._shrinks, self._samples = columns

    def insertion_gains(self, knots: Array, phase: Operand) -> tuple[Array, Array]:
        """Return the best of a few evenly spaced sites in each segment, and its gain."""
        xp = namespace(knots)
        n = self.block.space.n
        n_segments = knots.shape[0] + 1
        endpoints = self._endpoints(knots)
        from_left, from_right = around_segments(self._equations(endpoints))

        segments = slice(0, n_segments)
        left = endpoints.take(segments)
        right = endpoints.take(slice(1, n_segments + 1))
        terms = gain_terms(left, right, from_left.take(segments), from_right.take(segments), n)

        room = self.sites.between(left.position, right.position)
        shares = (arange(0, _SITES_PER_SEGMENT, room.size) + phase) / _SITES_PER_SEGMENT
        tried = room.first + xp.floor(room.size * shares[:, None, None])
        tried = xp.minimum(tried, room.last)
        return best_candidate(tried, gain(self._sums, terms, tried))

    def removal_costs(self, knots: Array) -> Array:
        """Return the cost (slots, batch) of removing each knot alone."""
        cost = costs(self._equations(self._endpoints(knots)), knots.shape[0])
        return self.sites.unless_pinned(knots, cost, math.inf)

    def move_knots(self, knots: Array, phase: Operand) -> Array:
        """Move the knots in the odd slots, and then those in the even ones."""
        if knots.shape[0] == 1:  # One knot gives a constant, wherever it is.
            return knots
        return self._move_all(knots, self._shares * self._shrinks**phase)

    @compiled
    def _move_all(self, knots: Array, shares: SharedArray) -> Array:
        positions = cast(knots, self.sites.floats)  # This is a copy, as knots are integers.
        for first_slot in (1, 0):
            every_other = (slice(first_slot, None, 2), ...)
            positions = assign(positions, every_other, self._moved(positions, first_slot, shares))
        return cast(positions, knots)

    def _moved(self, knots: Array, first_slot: int, shares: Array) -> Array:
        """Return better sites for knots[first_slot::2], whose neighbours stay.

        Without its knot, a pair of segments is one segment. The knot goes back into it where it
        gains most, so its present site is just one more to try.
        """
        n = self.block.space.n
        moving = knots[first_slot::2, :]
        # Each moving knot has to be the middle of a pair. For the odd ones, a dummy endpoint in
        # front sees to that. It makes a first pair in which nothing moves.
        endpoints = self._endpoints(knots, n_before=1 + first_slot)
        from_left, from_right = around_pairs(self._equations(endpoints))

        pairs = slice(first_slot, first_slot + moving.shape[0])
        fixed = endpoints.take(slice(0, None, 2))
        left = fixed.take(pairs)
        right = fixed.take(slice(pairs.start + 1, pairs.stop + 1))
        terms = gain_terms(left, right, from_left.take(pairs), from_right.take(pairs), n)

        tried = self._sites_near(moving, self.sites.between(left.position, right.position), shares)
        gains = gain(self._sums, terms, tried)
        present_gain = gains[0, ...]
        best_site, best_gain = best_candidate(tried[1:, ...], gains[1:, ...])

        gain_to_beat = present_gain * (1 + tie_tolerance(best_gain)) + self.block.least_gain
        has_a_neighbour = left.is_knot + right.is_knot > 0
        moves = (best_gain > gain_to_beat) & (moving < n) & has_a_neighbour
        moves = self.sites.unless_pinned(moving, moves, False)
        return namespace(knots).where(moves, best_site, moving)

    def _sites_near(self, knots: Array, room: Room, shares: Array) -> Array:
        """Return each knot's own site, and then those a hop to either side: (7, knots, batch)."""
        xp = namespace(knots)
        last = room.last
        # own_room = √(2 · distance to the nearer neighbour · room). Halfway between the two, that
        # is all the room. Close to one, where single samples matter, as at a discontinuity, it is
        # much less. Unused slots need the `abs`.
        to_nearest = xp.minimum(knots - room.first, last - knots) + 1
        own_room = xp.sqrt(xp.abs(2 * to_nearest * room.size))
        tried = own_room * shares
        tried += self._samples
        tried = xp.round(tried)
        tried += knots
        return clamp(tried, room.first, last)

    def _endpoints(self, knots: Array, n_before: int = 1) -> Endpoints:
        positions = cast(knots, self.sites.floats)
        return paired_endpoints(self._sums, positions, self.block.space.n, n_before)

    def _equations(self, endpoints: Endpoints) -> SegmentEquations:
        return segment_equations(endpoints, free=self.block.space.free)

    def squared_error(self, knots: Array) -> Array:
        """Return Σ (u - f)² (batch,). Only a nearly exact fit needs a pass over the samples."""
        values, error, is_nearly_exact = self._solve(knots)
        if marks_nothing(is_nearly_exact):
            return error
        samples = Spline(self.sites.mesh(knots), values).samples()
        return namespace(error).where(is_nearly_exact, squared_distance(self.block, samples), error)

    def fit(self, knots: Array) -> Fit:
        """Return the least-squares fit. Only a nearly exact one needs a pass over the samples."""
        xp = namespace(knots)
        values, _, is_nearly_exact = self._solve(knots)
        if not marks_nothing(is_nearly_exact):
            mesh = self.sites.mesh(knots)
            from_samples = least_squares(mesh, self.block.signals, self.block.weights).values
            values = xp.where(is_nearly_exact, from_samples, values)
        n_knots = count_knots(knots, self.block.space.n)
        return Fit(self.sites.sample_of(knots), n_knots, values, xp.zeros_like(values[:, :1, :]))

    @compiled
    def _solve(self, knots: Array) -> tuple[Array, Array, Array]:
        """Solve G c = b, where b holds the jumps of F's slope. The squared error is Σ f² - cᵀb.

        Returns the values and that error, and marks the rows whose fit is so nearly exact that the
        rounding of F spoils both.
        """
        mesh = self.sites.mesh(knots)
        rises = add_all(differences(mesh.extend(part, 1)) for part in self._sums.at(mesh.knots))
        if mesh.space.free:  # F is flat beyond the ends, as it is across a mirror.
            is_before, is_after = mesh.outer_segments()
            rises = mesh.xp.where(is_before | is_after, 0.0, rises)
        right_side = differences(rises / mesh.lengths)
        values = solve_hats(mesh, right_side)
        error = self._sums.energy - sum_in_order(sum_over_knots(values * right_side))
        is_trusted = error > self._least_trusted_error
        return values + self._sums.mean, error, ~is_trusted
