"""The scorer for any spline: cubic, periodic, with weights, gaps, uneven positions or channels.

Each round fits the present knots, from running sums of the samples. This file chooses the sites to
try, and `insertions.py` and `removals.py` have the scores.
"""

import copy
import math
from typing import NamedTuple

from ..._arrays.gathers import take_knots
from ..._arrays.namespaces import namespace
from ..._arrays.ops import arange, cast, sum_in_order
from ..._arrays.ranking import sort_slots
from ..._arrays.slicing import unstack
from ..._arrays.types import Array, Operand, SampleArray
from ..._compile.kernels import compiled
from ..._splines.block import Block
from ..._splines.least_squares import least_squares
from ..._splines.mesh import copies_as_rows, unrepeated
from ..._splines.piecewise import at_samples
from ..._splines.prefixes import BinnedPrefixes, Bins, Prefixes
from ..._splines.row_sums import RowPrefixes, RowSums
from ..._splines.spline import Fit, Spline
from ..independence import independent_knots
from ..sites import Room, Sites
from ..slots import count_knots
from ..ties import best_candidate, tie_breaker
from .general_fit import Solution, solve, window_of
from .insertions import gains, insertions_at
from .removals import costs, move_gains, removals_of
from .scorer import squared_distance

# The sites that are tried in each segment for a new knot. Moves refine the choice afterwards.
_SITES_PER_SEGMENT = 4
# A moving knot tries this many sites from each end of a segment, at distances that are powers of
# its length. Any exponent below 1 keeps them inside it. Both numbers were chosen by trial.
_SITES_PER_END = 3
_HIGHEST_EXPONENT = 0.95


class _Move(NamedTuple):
    """The best site that was found for each of some knots, and the gain of moving there."""

    site: Array
    gain: Array


class GeneralScorer:
    """A `Scorer` for any block.

    Tables of sums spare each round a pass over the samples, so they repay only `many_rounds`.
    The fastest are `RowSums`, but they cancel digits, so the caller has to allow `row_sums`.
    """

    _weighted_signals: SampleArray  # (channels or 1, copies, batch, n)
    _weights: SampleArray | None  # (copies, batch, n)
    _solved: tuple[Array, Solution] | None = None  # see `solved_at`

    def __init__(
        self, block: Block, sites: Sites, *, many_rounds: bool = True, row_sums: bool = False
    ) -> None:
        channels = block.signals.shape[0]
        self.block = block
        self.sites = sites

        # Channels can differ in their gaps, and so in G. With weights, the fit therefore holds the
        # batch several times over, with one channel in each copy.
        weighted = block.weights is not None or block.space.x is not None
        self._copies = channels if weighted else 1
        self._weights = None
        self._weighted_signals = block.signals[:, None, ...]
        if weighted:
            self._weights = block.explicit_weights()
            self._weighted_signals = (block.signals * self._weights)[None, ...]

        # A channel may have no sample in a segment, and the tables' rounding would pass for one.
        may_lack_samples = channels > 1 and block.weights is not None
        self._tables: RowSums | Bins | None = None
        if not many_rounds or may_lack_samples:
            return
        if row_sums:
            self._tables = RowSums(block.space, *self._samples_by_row())
        elif Bins.are_suited(block.space, block.signals, weighted):
            self._tables = Bins(block.space, self._weighted_signals, self._weights)

    def _samples_by_row(self) -> tuple[Array, Array | None]:
        """Return w f and w, with a row for each copy of each signal."""
        weights = None if self._weights is None else copies_as_rows(self._weights)
        return copies_as_rows(self._weighted_signals), weights

    def insertion_gains(self, knots: Array, phase: Operand) -> tuple[Array, Array]:
        """Return the best of a few evenly spaced sites in each segment, and its gain."""
        xp = namespace(knots)
        room = self.sites.room(knots)
        shares = (arange(0, _SITES_PER_SEGMENT, room.size) + phase) / _SITES_PER_SEGMENT
        tried = room.first + xp.floor(xp.maximum(room.size, 0.0) * shares[:, None, None])

        solution = self._solve(knots, invert=True)
        insertions = insertions_at(solution, window_of(solution), self._samples_of(tried, knots))
        return best_candidate(tried, self._over_channels(gains(insertions)))

    def removal_costs(self, knots: Array) -> Array:
        """Return the cost (slots, batch) of removing each knot alone."""
        solution = self._solve(knots, invert=True)
        removals = removals_of(solution, window_of(solution))
        cost = self._over_channels(costs(removals))[0, ...]
        return self.sites.unless_pinned(knots, cost, math.inf)

    def move_knots(self, knots: Array, phase: Operand) -> Array:
        """Find the best move of every knot, and make those that gain most and hardly interact."""
        # The sites take a power, which a kernel cannot round as the back end does.
        return self._move_among(knots, _sites_near_the_ends(self.sites.room(knots), phase))

    @compiled
    def _move_among(self, knots: Array, tried: Array) -> Array:
        xp = namespace(knots)
        space = self.block.space
        n_knots = count_knots(knots, space.n)
        move = self._best_moves(knots, n_knots, tried)

        # One knot gives a constant, wherever it is.
        is_worthwhile = (move.gain > self.block.least_gain) & (knots < space.n) & (n_knots > 1)
        is_worthwhile = self.sites.unless_pinned(knots, is_worthwhile, False)
        rank = -move.gain / tie_breaker(knots, space.n, move.gain)
        moves = independent_knots(space, knots, xp.where(is_worthwhile, rank, math.inf))
        knots = xp.where(moves, cast(move.site, knots), knots)
        return sort_slots(knots) if space.periodic else knots

    def _best_moves(self, knots: Array, n_knots: Array, tried: Array) -> _Move:
        """Return each knot's best move (slots, batch) within the two segments beside it."""
        solution = self._solve(knots, invert=True)
        window = window_of(solution)
        insertions = insertions_at(solution, window, self._samples_of(tried, knots))
        removals = removals_of(solution, window)
        left_gains, right_gains = move_gains(solution.mesh, window, removals, insertions)

        has_room = self.sites.room(knots).size > 0
        of_left_knot = _best_in_segments(tried, self._over_channels(left_gains), has_room)
        of_right_knot = _best_in_segments(tried, self._over_channels(right_gains), has_room)
        # Knot j is the right knot of segment j, and the left knot of segment j + 1.
        leftwards = _Move(of_right_knot.site[:-1, :], of_right_knot.gain[:-1, :])
        rightwards = _Move(of_left_knot.site[1:, :], of_left_knot.gain[1:, :])
        best = _better(leftwards, rightwards)
        if self.block.space.periodic:
            return _or_across_the_seam(best, of_left_knot, of_right_knot, n_knots)
        return best

    def squared_error(self, knots: Array) -> Array:
        """Return Σ w (u - f)² (batch,) of the least-squares fit u."""
        return squared_distance(self.block, self._fitted_samples(knots))

    def residuals(self, knots: Array) -> Array:
        """Return √w (u - f) at each site (channels, batch, n). Past the sites it is 0."""
        xp = namespace(knots)
        residuals = self._fitted_samples(knots) - self.block.signals
        if self.block.weights is None:
            return residuals
        residuals *= xp.sqrt(self.block.weights)
        by_site = xp.stack([self.sites.by_site(channel) for channel in unstack(residuals)])
        return self.sites.only_sites(by_site, 0.0)

    @compiled
    def values(self, knots: Array) -> Array:
        """Return the least-squares values (channels, slots, batch), without the care of `fit`."""
        solution = self._solve(knots, invert=False)
        return unrepeated(solution.basis.values(solution.coefficients), self._copies)

    def fit(self, knots: Array) -> Fit:
        """Return the least-squares fit."""
        fit = least_squares(self.sites.mesh(knots), self.block.signals, self.block.weights)
        return fit._replace(n_knots=count_knots(knots, self.block.space.n))  # 0 if all is gap

    def solved_at(self, knots: Array) -> "GeneralScorer":
        """Return a scorer that has the solution at these very `knots` at hand."""
        scorer = copy.copy(self)
        scorer._solved = knots, self._solve(knots, invert=True)
        return scorer

    def _solve(self, knots: Array, *, invert: bool) -> Solution:
        if self._solved is not None:
            solved_knots, solution = self._solved
            if knots is solved_knots:
                return solution
        mesh = self.sites.mesh(knots).repeated(self._copies)
        if isinstance(self._tables, RowSums):
            return solve(mesh, RowPrefixes(mesh, self._tables), invert=invert)
        if isinstance(self._tables, Bins):
            return solve(mesh, BinnedPrefixes(mesh, self._tables), invert=invert)
        return solve(mesh, Prefixes(mesh, *self._samples_by_row()), invert=invert)

    def _fitted_samples(self, knots: Array) -> Array:
        """Return u (channels, batch, n)."""
        return at_samples(self.sites.mesh(knots), list(unstack(self._pieces(knots))))

    @compiled
    def _pieces(self, knots: Array) -> Array:
        """Return `Spline.pieces` of the least-squares fit, stacked."""
        return namespace(knots).stack(Spline(self.sites.mesh(knots), self.values(knots)).pieces)

    def _samples_of(self, sites: Array, knots: Array) -> Array:
        """Turn float `sites` (..., batch) into sample indices like `knots`, for every copy."""
        samples = self.sites.sample_of(cast(sites, knots))
        if self._copies == 1:
            return samples
        return namespace(samples).concat([samples] * self._copies, axis=-1)

    def _over_channels(self, scores: Array) -> Array:
        """Add up the channels of `scores`, which lie along the first axis or are copies."""
        xp = namespace(scores)
        scores = sum_in_order(scores)
        if self._copies == 1:
            return scores
        by_copy = xp.reshape(scores, (*scores.shape[:-1], self._copies, -1))
        return sum_in_order(by_copy, axis=-2)


def _sites_near_the_ends(room: Room, phase: Operand) -> Array:
    """Return sites (6, slots + 1, batch) at distances that grow geometrically from both ends."""
    xp = namespace(room.size)
    number = arange(0, _SITES_PER_END, room.size)[:, None, None]
    exponents = (number + phase) * (_HIGHEST_EXPONENT / _SITES_PER_END)
    length = xp.maximum(room.size, 0.0) + 1
    steps = xp.floor(length**exponents) - 1
    # A segment without room still has to give valid indices.
    return xp.maximum(xp.concat([room.first + steps, room.last - steps]), 0.0)


def _best_in_segments(tried: Array, gain: Array, has_room: Array) -> _Move:
    """Choose among the sites `tried` (m, slots + 1, batch). A loss or NaN counts as no gain."""
    gain = namespace(gain).where((gain > 0) & has_room, gain, 0.0)
    return _Move(*best_candidate(tried, gain))


def _better(one: _Move, other: _Move) -> _Move:
    xp = namespace(one.gain)
    sites = xp.stack([one.site, other.site])
    return _Move(*best_candidate(sites, xp.stack([one.gain, other.gain])))


def _or_across_the_seam(
    best: _Move, of_left_knot: _Move, of_right_knot: _Move, n_knots: Array
) -> _Move:
    """On a ring, let the first knot move into the last segment, and the last into the first."""
    slot = arange(0, best.site.shape[0], n_knots)[:, None]
    site = take_knots(of_right_knot.site, n_knots)
    gain = take_knots(of_right_knot.gain, n_knots)
    best = _better(best, _only_for(slot == 0, site, gain))
    site = of_left_knot.site[0, :]
    gain = of_left_knot.gain[0, :]
    return _better(best, _only_for(slot == n_knots - 1, site, gain))


def _only_for(is_chosen: Array, site: Array, gain: Array) -> _Move:
    """Offer one move (batch,) to all slots, with no gain for those that are not chosen."""
    gain = gain * cast(is_chosen, gain)
    return _Move(namespace(site).broadcast_to(site, gain.shape), gain)
