"""What a search for knots works on, and what it asks of a scorer.

A search places knots on *sites*: a row's observed samples, numbered from 0. Its knots are
an integer array (slots, batch), ascending, with n in the unused slots. No result depends on
the number of unused slots, so a row's knots do not depend on the rows beside it.
"""

import copy
import dataclasses
from typing import Protocol

from .._arrays.gathers import take_in_rows, take_samples
from .._arrays.loops import compiles_each_shape
from .._arrays.namespaces import namespace
from .._arrays.ops import at_most, cast, dot, epsilon, full, indices, running_sum
from .._arrays.rows import take_rows
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._splines.gaps import fill, known_first
from .._splines.mesh import Mesh
from .._splines.space import Space
from .._splines.spline import Fit


class Task:
    """A block of signals, scaled to about 1.

    Attributes
    ----------
    signals : (channels, batch, n), 0 in the gaps
    weights : like `signals`; None if all are 1
    noise : (batch,) the residual that rounding alone can explain
    wide : (batch,) rows with samples far beyond 1, too far for the plain scorers; or None
    sites : (batch,) the number of sites
    mass : (batch,) the sum of the weights
    floor : (batch,) a gain or a cost of one knot that counts as 0
    exact : (batch,) a sum of squared errors that counts as 0
    """

    def __init__(
        self,
        space: Space,
        signals: Array,
        weights: Array | None,
        noise: Array,
        wide: Array | None = None,
        stride: int = 1,
    ) -> None:
        """With a `stride`, only every so many of the observed samples are sites."""
        self.space, self.signals, self.weights, self.noise = space, signals, weights, noise
        self.wide, self.stride = wide, stride
        xp = namespace(signals)
        if weights is None:
            self._order, self.sites = None, full(noise.shape, space.n, indices(0, noise))
            self.mass = xp.full_like(noise, signals.shape[0] * space.n)
        else:
            sites = xp.any(weights > 0, axis=0)
            if stride > 1:
                sites = sites & (running_sum(cast(sites, indices(0, noise)))[:, :-1] % stride == 0)
            self._order, self.sites = known_first(sites)
            self.mass = xp.sum(xp.sum(weights, axis=-1), axis=0)
        self.exact = self.mass * noise**2 + epsilon(noise) ** 2
        self.floor = self.exact / space.n

    def rows(self, rows: Array | None, *, weighted: bool = True) -> "Task":
        """Return the task of some rows."""
        weights = take_rows(self.weights, rows, 1) if weighted else None
        signals, noise = take_rows(self.signals, rows, 1), take_rows(self.noise, rows, 0)
        wide = take_rows(self.wide, rows, 0)
        return Task(self.space, signals, weights, noise, wide, self.stride)

    def thinned(self, stride: int) -> "Task":
        """Return the task with weights, and with every `stride`-th observed sample as a site."""
        weights = (
            namespace(self.signals).ones_like(self.signals)
            if self.weights is None
            else self.weights
        )
        return Task(self.space, self.signals, weights, self.noise, self.wide, stride)

    def reweighted(self, weights: Array) -> "Task":
        """Return the task with other weights, which must be 0 in the same places."""
        task = copy.copy(self)
        task.weights = weights
        return task

    def by_site(self, samples: Array) -> Array:
        """Reorder (batch, n) from samples to sites. The gaps come last."""
        order = self._order
        return samples if order is None else take_in_rows(samples, order)

    def sample_index(self, sites: Array) -> Array:
        """Translate sites (..., batch) to sample indices. Unused slots give any valid index."""
        sites = at_most(sites, self.space.n - 1)
        return sites if self._order is None else take_samples(self._order, sites)

    def site_index(self, index: Array) -> Array:
        """Undo `sample_index` for observed samples."""
        if self.weights is None:
            return index
        observed = namespace(index).any(self.weights > 0, axis=0)
        return take_samples(running_sum(cast(observed, index)), index)

    def sites_of(self, fit: Fit) -> Array:
        """Return the knots of a fit as sites."""
        live = indices(fit.knots.shape[0], fit.n_knots)[:, None] < fit.n_knots
        return namespace(live).where(live, self.site_index(fit.knots), self.space.n)

    def filled(self) -> Array:
        """Return the signals with straight lines across their gaps."""
        if self.weights is None:
            return self.signals
        xp, space = namespace(self.signals), dataclasses.replace(self.space, degree=1)
        signals, known = (xp.reshape(a, (-1, space.n)) for a in (self.signals, self.weights > 0))
        filled = xp.where(known, signals, fill(space, signals, known, every_slot=True))
        return xp.reshape(filled, self.signals.shape)

    def count(self, knots: Array) -> Array:
        """(batch,) the slots in use."""
        return namespace(knots).sum(cast(knots < self.space.n, knots), axis=0)

    def resized(self, knots: Array, slots: int) -> Array:
        """Add or cut unused slots."""
        spare = slots - knots.shape[0]
        return pad(knots, 0, spare, self.space.n) if spare >= 0 else knots[:slots, :]

    def slots_for(self, counts: Array) -> int:
        """Return enough slots for all `counts`; 0 if all are 0. This waits for the device."""
        slots = int(namespace(counts).max(counts))
        if slots and compiles_each_shape(counts):
            return min(max(32, 1 << (slots - 1).bit_length()), self.space.n)
        return slots

    def trimmed(self, knots: Array) -> Array:
        """Cut the slots that no row uses. This waits for the device."""
        return self.resized(knots, max(1, self.slots_for(self.count(knots))))

    def select(self, chosen: Array, first: Array, second: Array) -> Array:
        """Take the knots of the chosen rows from `first`, and the others' from `second`."""
        slots = max(first.shape[0], second.shape[0])
        return namespace(first).where(
            chosen, self.resized(first, slots), self.resized(second, slots)
        )

    def mesh(self, knots: Array) -> Mesh:
        """Return the mesh of `knots`."""
        return Mesh(self.space, self.sample_index(knots), self.count(knots), self.signals)

    def room(self, knots: Array) -> tuple[Array, Array]:
        """Return each segment's first free site and their number, as floats (slots + 1, batch)."""
        fences = cast(pad(pad(knots, 1, 0, -1), 0, 1, self.space.n), self.noise)
        first, end = fences[:-1, :] + 1, fences[1:, :]
        if self._order is not None:
            end = at_most(end, cast(self.sites, end))
        return first, end - first

    def squared_error(self, samples: Array) -> Array:
        """Return the weighted sum of squares (batch,) by which `samples` miss the signals."""
        xp = namespace(samples)
        samples -= self.signals
        weighted = samples if self.weights is None else samples * self.weights
        return xp.sum(dot(weighted, samples), axis=0)


class Scorer(Protocol):
    """Tells by how much a change of knots changes the squared error, with all values refitted."""

    task: Task

    def insertions(self, knots: Array, phase: Array | float) -> tuple[Array, Array]:
        """Return a good site for a new knot in each segment, and its gain: (slots + 1, batch).

        `phase`, between 0 and 1, varies the sites that are tried from round to round.
        """

    def removals(self, knots: Array) -> Array:
        """Return the cost (slots, batch) of dropping each knot alone."""

    def moved(self, knots: Array, phase: Array | float) -> Array:
        """Return the knots after a round in which each may move between its neighbours."""

    def error(self, knots: Array) -> Array:
        """Return the squared error (batch,)."""

    def fit(self, knots: Array) -> Fit:
        """Return the least-squares fit."""
