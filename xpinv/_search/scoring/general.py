"""Scores for any spline: cubic, periodic, with weights, gaps, uneven positions or channels."""

import math

from ..._arrays.gathers import take_knots
from ..._arrays.namespaces import namespace
from ..._arrays.ops import arange, at_least, cast, divide_or_zero
from ..._arrays.ranking import sort_slots
from ..._arrays.slicing import unstack
from ..._arrays.types import Array
from ..._splines.block import Block
from ..._splines.least_squares import least_squares
from ..._splines.mesh import unrepeated
from ..._splines.prefixes import BinnedPrefixes, Bins, Prefixes
from ..._splines.spline import Fit
from ..independence import independent_knots
from ..sites import Sites
from ..slots import count_knots
from ..ties import best_candidate, tie_breaker
from .insertions import Trials
from .scorer import squared_distance

_INSERTIONS = 4  # Sites tried in each segment for a new knot.
_MOVES = 3  # Sites tried from each end of a segment for a knot that moves.


class GeneralScorer:
    """See `Scorer`. Each round takes one pass over the samples, or over bins of them."""

    def __init__(self, block: Block, sites: Sites, *, many_rounds: bool = True) -> None:
        self.block, self.sites, self.xp = block, sites, namespace(block.signals)
        channels, batch, n = block.signals.shape
        self._weighted, self._weights, self._copies = block.signals, None, 1
        if block.weights is not None or block.space.x is not None:
            # Channels can differ in their gaps, so each becomes a row of its own.
            weights = self.xp.ones_like(block.signals) if block.weights is None else block.weights
            self._weighted = self.xp.reshape(block.signals * weights, (1, channels * batch, n))
            self._weights, self._copies = self.xp.reshape(weights, (channels * batch, n)), channels
        self._bins = None
        # A channel may have no sample in a segment, and then bins' rounding would pass for one.
        suited = Bins.are_suited(block.space, block.signals, self._weights is not None)
        if many_rounds and suited and (self._copies == 1 or block.weights is None):
            self._bins = Bins(block.space, self._weighted, self._weights)

    def _trials(self, knots: Array, *, invert: bool = True) -> Trials:
        mesh = self.sites.mesh(knots).repeated(self._copies)
        if self._bins:
            return Trials(mesh, BinnedPrefixes(mesh, self._bins), invert=invert)
        return Trials(mesh, Prefixes(mesh, self._weighted, self._weights), invert=invert)

    def _index(self, places: Array, knots: Array) -> Array:
        index = self.sites.sample_of(cast(places, knots))
        return self.xp.concat([index] * self._copies, axis=-1) if self._copies > 1 else index

    def _pooled(self, scores: Array) -> Array:
        """Add up (channels, ..., batch) over the channels."""
        scores = self.xp.sum(scores, axis=0)
        if self._copies == 1:
            return scores
        return self.xp.sum(self.xp.reshape(scores, (*scores.shape[:-1], self._copies, -1)), axis=-2)

    def insertion_gains(self, knots: Array, phase: Array | float) -> tuple[Array, Array]:
        first, room = self.sites.room(knots)
        shares = (arange(0, _INSERTIONS, first)[:, None, None] + phase) / _INSERTIONS
        places = first + self.xp.floor(at_least(room, 0.0) * shares)
        trial = self._trials(knots).at(self._index(places, knots))
        return best_candidate(
            places, self._pooled(divide_or_zero(trial.residual**2, trial.unexplained))
        )

    def removal_costs(self, knots: Array) -> Array:
        g, variance, _ = self._trials(knots).knots
        return self._pooled(divide_or_zero(g * g, variance))[0, ...]

    def move_knots(self, knots: Array, phase: Array | float) -> Array:
        block, xp, n = self.block, self.xp, self.block.space.n
        first, room = self.sites.room(knots)
        # Sites at distances that grow geometrically from both ends of each segment.
        powers = (arange(0, _MOVES, first)[:, None, None] + phase) * (0.95 / _MOVES)
        steps = xp.floor((at_least(room, 0.0) + 1) ** powers) - 1
        places = at_least(xp.concat([first + steps, first + (room - 1) - steps]), 0.0)
        trials = self._trials(knots)
        gains = trials.replacements(trials.at(self._index(places, knots)))

        def best(gain: Array) -> Array:
            gain = self._pooled(gain)
            return xp.stack(best_candidate(places, xp.where((gain > 0) & (room > 0), gain, 0.0)))

        def better(one: Array, other: Array) -> Array:
            both = xp.stack([one, other], axis=1)
            return xp.stack(best_candidate(both[0, ...], both[1, ...]))

        rightwards, leftwards = map(best, gains)
        choice = better(leftwards[:, :-1, :], rightwards[:, 1:, :])
        count, slot = count_knots(knots, n), arange(0, knots.shape[0], knots)[:, None]
        if block.space.periodic:  # The outer knots may cross the seam.
            choice = better(choice, take_knots(leftwards, count[None, :]) * cast(slot == 0, first))
            choice = better(choice, rightwards[:, :1, :] * cast(slot == count - 1, first))
        place, gain = choice[0, ...], choice[1, ...]
        worthwhile = (gain > block.least_gain) & (knots < n) & (count > 1)
        moving = independent_knots(
            block.space, knots, xp.where(worthwhile, -gain / tie_breaker(knots, n, gain), math.inf)
        )
        knots = xp.where(moving, cast(place, knots), knots)
        return sort_slots(knots) if block.space.periodic else knots

    def squared_error(self, knots: Array) -> Array:
        samples = self._trials(knots, invert=False).samples()
        return squared_distance(self.block, self.xp.reshape(samples, self.block.signals.shape))

    def residuals(self, knots: Array) -> Array:
        """Return √w (u - f) at each site (channels, batch, n). Past the sites it is 0."""
        block, xp = self.block, self.xp
        samples = self._trials(knots, invert=False).samples()
        residuals = xp.reshape(samples, block.signals.shape) - block.signals
        if block.weights is None:
            return residuals
        weighted = unstack(residuals * xp.sqrt(block.weights))
        is_site = arange(0, block.space.n, self.sites.n_sites) < self.sites.n_sites[:, None]
        return xp.stack([xp.where(is_site, self.sites.by_site(part), 0.0) for part in weighted])

    def values(self, knots: Array) -> Array:
        """Return the least-squares values (channels, slots, batch), without the care of `fit`."""
        trials = self._trials(knots, invert=False)
        return unrepeated(trials.equations.basis.values(trials.solution), self._copies)

    def fit(self, knots: Array) -> Fit:
        return least_squares(self.sites.mesh(knots), self.block.signals, self.block.weights)
