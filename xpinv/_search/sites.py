"""Where a knot may go. No other file decides that.

A *site* is a sample on which a knot may be put: one that is observed in some channel. Each row
numbers its own sites from 0, and a search works with those numbers, so it never sees a gap.

With free ends, the first and the last site are *pinned*: each always holds a knot.
"""

import math
from typing import NamedTuple

from .._arrays.gathers import take_in_rows, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, cast, full, indices, running_sum
from .._arrays.ranking import sort_slots
from .._arrays.slicing import pad
from .._arrays.types import Array, SampleArray
from .._splines.block import Block
from .._splines.gaps import known_first
from .._splines.mesh import Mesh
from .._splines.space import Space
from .._splines.spline import Fit
from .slots import count_knots


class Room(NamedTuple):
    """The free sites between two knots: first, ..., first + size - 1. Both are floats."""

    first: Array
    size: Array  # 0 or less if there is none

    @property
    def last(self) -> Array:
        """The last free site. Without any, it is the one before the right endpoint."""
        return self.first + (self.size - 1)


class Sites(NamedTuple):
    """The sites of each row of a block."""

    space: Space
    n_sites: Array  # (batch,)
    is_site: SampleArray | None  # (batch, n) by sample; None if every sample is a site
    samples: SampleArray | None  # (batch, n) the sample of each site, then the gaps; None likewise
    floats: Array  # an array with the dtype and the device of the signals

    @classmethod
    def of(cls, block: Block, stride: int = 1) -> "Sites":
        """Find the sites. With a `stride`, only every so many of the observed samples are sites."""
        integers = indices(0, block.rounding_level)
        if block.weights is None and stride == 1:
            n_sites = full(block.rounding_level.shape, block.space.n, integers)
            return cls(block.space, n_sites, None, None, block.rounding_level)
        is_site = namespace(integers).any(block.explicit_weights() > 0, axis=0)
        if stride > 1:
            observed_before = running_sum(cast(is_site, integers))[:, :-1]
            is_kept = observed_before % stride == 0
            if block.space.free:  # The last observed sample stays a site, to hold its knot.
                n_observed = namespace(integers).sum(cast(is_site, integers), axis=-1)
                is_kept = is_kept | (observed_before == n_observed[:, None] - 1)
            is_site = is_site & is_kept
        samples, n_sites = known_first(is_site)
        return cls(block.space, n_sites, is_site, samples, block.rounding_level)

    # Which sites are free.

    def between(self, left: Array, right: Array) -> Room:
        """Return the sites strictly between two arrays (..., batch) of `endpoints`."""
        first = left + 1
        if self.is_site is not None:
            right = namespace(right).minimum(right, cast(self.n_sites, right))
        return Room(first, right - first)

    def endpoints(self, knots: Array) -> Array:
        """Return the ends of all segments as floats (slots + 2, batch): -1, the knots, and n."""
        return cast(pad(pad(knots, 1, 0, -1), 0, 1, self.space.n), self.floats)

    def room(self, knots: Array) -> Room:
        """Return the free sites of each segment, (slots + 1, batch)."""
        endpoints = self.endpoints(knots)
        return self.between(endpoints[:-1, :], endpoints[1:, :])

    def exist(self, sites: Array) -> Array:
        """Mark the numbers (..., batch) that are sites of their row."""
        return sites < self.n_sites

    def only_sites(self, by_site: Array, otherwise: float) -> Array:
        """Return `by_site` (..., batch, n) with `otherwise` past each row's last site."""
        if self.is_site is None:
            return by_site
        exists = arange(0, self.space.n, self.n_sites) < self.n_sites[:, None]
        return namespace(by_site).where(exists, by_site, otherwise)

    def first_and_last(self) -> Array:
        """Return knots (2, batch) on the outer sites of each row, as far as it has two."""
        xp = namespace(self.n_sites)
        n = self.space.n
        first = xp.where(self.n_sites > 0, xp.zeros_like(self.n_sites), n)
        last = xp.where(self.n_sites > 1, self.n_sites - 1, n)
        return xp.stack([first, last] if n > 1 else [first])

    # Free ends.

    def unless_pinned(self, sites: Array, array: Array, otherwise: Array | float) -> Array:
        """Return `array`, but `otherwise` where `sites` (..., batch) are pinned."""
        if not self.space.free:
            return array
        is_pinned = (sites == 0) | (sites == cast(self.n_sites - 1, sites))
        return namespace(array).where(is_pinned, otherwise, array)

    def pinned_first(self, scores: Array) -> Array:
        """Return `scores` (batch, n) by site, with an infinite one at the pinned sites."""
        if not self.space.free:
            return scores
        site = arange(0, self.space.n, self.n_sites)
        is_pinned = (site == 0) | (site == self.n_sites[:, None] - 1)
        return namespace(scores).where(is_pinned, math.inf, scores)

    def with_pinned(self, knots: Array) -> Array:
        """Add the pinned sites to `knots`, in the same slots. Those must have room for them."""
        if not self.space.free:
            return knots
        others = self.unless_pinned(knots, knots, self.space.n)
        return sort_slots(namespace(knots).concat([self.first_and_last(), others]), knots.shape[0])

    # Between sites and samples.

    def by_site(self, by_sample: Array) -> Array:
        """Reorder an array (batch, n) from samples to sites. The gaps come last."""
        return by_sample if self.samples is None else take_in_rows(by_sample, self.samples)

    def sample_of(self, sites: Array) -> Array:
        """Translate sites (..., batch) to sample indices. An unused slot gives some valid index."""
        sites = namespace(sites).minimum(sites, self.space.n - 1)
        return sites if self.samples is None else take_samples(self.samples, sites)

    def site_of(self, samples: Array) -> Array:
        """Undo `sample_of`, for samples that are sites."""
        if self.is_site is None:
            return samples
        return take_samples(running_sum(cast(self.is_site, samples)), samples)

    def knots_of(self, fit: Fit) -> Array:
        """Return the knots of a fit as a search keeps them."""
        slot = indices(fit.knots.shape[0], fit.n_knots)[:, None]
        return namespace(slot).where(slot < fit.n_knots, self.site_of(fit.knots), self.space.n)

    def mesh(self, knots: Array) -> Mesh:
        """Return the mesh of a search's `knots`."""
        n_knots = count_knots(knots, self.space.n)
        return Mesh(self.space, self.sample_of(knots), n_knots, self.floats)
