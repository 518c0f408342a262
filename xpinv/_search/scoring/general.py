"""Scores for any spline: cubic, periodic, with weights, gaps, uneven positions or channels."""

import math

from ..._arrays.gathers import take_knots
from ..._arrays.namespaces import namespace
from ..._arrays.ops import arange, at_least, cast, divide_or_zero
from ..._arrays.ranking import sort_slots
from ..._arrays.slicing import unstack
from ..._arrays.types import Array
from ..._splines.least_squares import least_squares
from ..._splines.mesh import unrepeated
from ..._splines.prefixes import BinnedPrefixes, Bins, Prefixes
from ..._splines.spline import Fit
from ..rounds import apart
from ..sites import Task
from ..ties import best_candidate, handicap
from .insertions import Trials

_INSERTIONS = 4  # Sites tried in each segment for a new knot.
_MOVES = 3  # Sites tried from each end of a segment for a knot that moves.


class GeneralScorer:
    """See `Scorer`. Each round takes one pass over the samples, or over bins of them."""

    def __init__(self, task: Task, *, many_rounds: bool = True) -> None:
        self.task, self.xp = task, namespace(task.signals)
        channels, batch, n = task.signals.shape
        self._weighted, self._weights, self._copies = task.signals, None, 1
        if task.weights is not None or task.space.x is not None:
            # Channels can differ in their gaps, so each becomes a row of its own.
            weights = self.xp.ones_like(task.signals) if task.weights is None else task.weights
            self._weighted = self.xp.reshape(task.signals * weights, (1, channels * batch, n))
            self._weights, self._copies = self.xp.reshape(weights, (channels * batch, n)), channels
        self._bins = None
        # A channel may have no sample in a segment, and then bins' rounding would pass for one.
        suited = Bins.are_suited(task.space, task.signals, self._weights is not None)
        if many_rounds and suited and (self._copies == 1 or task.weights is None):
            self._bins = Bins(task.space, self._weighted, self._weights)

    def _trials(self, knots: Array, *, invert: bool = True) -> Trials:
        mesh = self.task.mesh(knots).repeated(self._copies)
        if self._bins:
            return Trials(mesh, BinnedPrefixes(mesh, self._bins), invert=invert)
        return Trials(mesh, Prefixes(mesh, self._weighted, self._weights), invert=invert)

    def _index(self, places: Array, knots: Array) -> Array:
        index = self.task.sample_index(cast(places, knots))
        return self.xp.concat([index] * self._copies, axis=-1) if self._copies > 1 else index

    def _pooled(self, scores: Array) -> Array:
        """Add up (channels, ..., batch) over the channels."""
        scores = self.xp.sum(scores, axis=0)
        if self._copies == 1:
            return scores
        return self.xp.sum(self.xp.reshape(scores, (*scores.shape[:-1], self._copies, -1)), axis=-2)

    def insertions(self, knots: Array, phase: Array | float) -> tuple[Array, Array]:
        first, room = self.task.room(knots)
        shares = (arange(0, _INSERTIONS, first)[:, None, None] + phase) / _INSERTIONS
        places = first + self.xp.floor(at_least(room, 0.0) * shares)
        trial = self._trials(knots).at(self._index(places, knots))
        return best_candidate(
            places, self._pooled(divide_or_zero(trial.residual**2, trial.unexplained))
        )

    def removals(self, knots: Array) -> Array:
        g, variance, _ = self._trials(knots).knots
        return self._pooled(divide_or_zero(g * g, variance))[0, ...]

    def moved(self, knots: Array, phase: Array | float) -> Array:
        task, xp, n = self.task, self.xp, self.task.space.n
        first, room = task.room(knots)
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
        count, slot = task.count(knots), arange(0, knots.shape[0], knots)[:, None]
        if task.space.periodic:  # The outer knots may cross the seam.
            choice = better(choice, take_knots(leftwards, count[None, :]) * cast(slot == 0, first))
            choice = better(choice, rightwards[:, :1, :] * cast(slot == count - 1, first))
        place, gain = choice[0, ...], choice[1, ...]
        worthwhile = (gain > task.floor) & (knots < n) & (count > 1)
        moving = apart(
            task, knots, xp.where(worthwhile, -gain / handicap(knots, n, gain), math.inf)
        )
        knots = xp.where(moving, cast(place, knots), knots)
        return sort_slots(knots) if task.space.periodic else knots

    def error(self, knots: Array) -> Array:
        samples = self._trials(knots, invert=False).samples()
        return self.task.squared_error(self.xp.reshape(samples, self.task.signals.shape))

    def residuals(self, knots: Array) -> Array:
        """Return √w (u - f) at each site (channels, batch, n). Past the sites it is 0."""
        task, xp = self.task, self.xp
        samples = self._trials(knots, invert=False).samples()
        residuals = xp.reshape(samples, task.signals.shape) - task.signals
        if task.weights is None:
            return residuals
        weighted = unstack(residuals * xp.sqrt(task.weights))
        is_site = arange(0, task.space.n, task.sites) < task.sites[:, None]
        return xp.stack([xp.where(is_site, task.by_site(part), 0.0) for part in weighted])

    def values(self, knots: Array) -> Array:
        """Return the least-squares values (channels, slots, batch), without the care of `fit`."""
        trials = self._trials(knots, invert=False)
        return unrepeated(trials.equations.basis.values(trials.solution), self._copies)

    def fit(self, knots: Array) -> Fit:
        return least_squares(self.task.mesh(knots), self.task.signals, self.task.weights)
