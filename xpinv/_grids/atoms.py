"""The atoms of a grid, which are the columns of L⁺, and their inner products."""

import functools
import math

from .._arrays.namespaces import namespace
from .._arrays.ops import constant, full, whole_power
from .._arrays.selection import count_below, put
from .._arrays.types import Array
from .green import GreenTable
from .grid import Grid
from .spectrum import Eigenbasis

# The inner products grow with the size of the grid to the power 4p - 1, or nearly. Nearby atoms
# differ only in their last digits then. But what lies far off is of no account for those atoms, so
# we take λ + 1/reach² in place of λ. float64 allows this reach, by p, for knots one pixel apart.
_SHORTEST_REACH = {1: 8192, 2: 64}
_REACH_STEP = 2  # There is a table for each reach, and this factor from one to the next.
_WIDEST_IN_REACHES = 2  # A grid up to so many reaches wide needs no limit.
_WIDEST_WITH_ONE_TABLE = 4  # Up to so many, a second table would cost more time than it saves.


class Atoms:
    """Products with L⁺, between sources at some pixels and the spectra of images."""

    def __init__(self, grid: Grid, like: Array) -> None:
        self.grid = grid
        self.basis = Eigenbasis(grid, like)
        self._inverse_eigenvalues = self.basis.inverse_eigenvalues()

    def centred_spectra(self, images: Array) -> Array:
        """Return the spectra (channels, N) of `images` (channels, *shape) without their means."""
        xp = namespace(images)
        spectra = xp.where(self._inverse_eigenvalues != 0, self.basis.spectra(images), 0.0)
        return self.grid.flattened(spectra)

    def pixels_of(self, spectra: Array) -> Array:
        """Return the images (channels, N) that have these `spectra`."""
        return self.grid.flattened(self.basis.images(self.grid.unflattened(spectra)))

    def combined(self, knots: Array, sources: Array) -> Array:
        """Return the spectra of L⁺g, where g holds the `sources` (channels, k) at the `knots`."""
        return self.times(put(full((sources.shape[0], self.grid.size), 0, sources), knots, sources))

    def times(self, g: Array) -> Array:
        """Return the spectra of L⁺g, for sources g (channels, N) at all pixels."""
        spectra = self.basis.spectra(self.grid.unflattened(g))
        spectra *= self._inverse_eigenvalues
        return self.grid.flattened(spectra)

    def correlations(self, spectra: Array) -> Array:
        """Return the inner products (channels, N) of all atoms with the images of `spectra`."""
        return self.pixels_of(spectra * self.grid.flattened(self._inverse_eigenvalues))

    @functools.cached_property
    def whole_products(self) -> GreenTable:
        """The inner products of atoms."""
        return GreenTable(self.grid, 2 * self.grid.power, self._inverse_eigenvalues)

    @functools.cached_property
    def local_products(self) -> GreenTable:
        """The inner products of atoms, for each reach. The last reach has no limit."""
        return GreenTable(self.grid, 2 * self.grid.power, self._inverse_eigenvalues, self._shifts)

    @functools.cached_property
    def moment_costs(self) -> list[Array]:
        """For each order j = 1, ..., 2p - 1, the cost (reaches,) of a moment. See `far_part.py`.

        With the spectrum D of what a table leaves out, that is about the mean of D λʲ / j!².
        """
        xp = namespace(self._inverse_eigenvalues)
        orders = range(1, 2 * self.grid.power)
        costs: list[list[Array]] = [[] for _ in orders]
        for shift in self._shifts:
            left_out = self._inverse_eigenvalues**2 - self.basis.inverse_eigenvalues(shift) ** 2
            for order, own in zip(orders, costs, strict=True):
                weighted = left_out * whole_power(self.basis.summed_eigenvalues, order)
                own.append(xp.mean(weighted) / math.factorial(order) ** 2)
        return [xp.stack(own) for own in costs]

    @property
    def wide_axes(self) -> list[int]:
        """The axes that are longer than the shortest reach."""
        return [axis for axis in self.grid.axes if self.grid.shape[axis] > self._reaches[0]]

    @property
    def has_limited_reach(self) -> bool:
        """Whether some of the `local_products` have."""
        return len(self._reaches) > 1

    def table_for(self, spacings: Array) -> Array:
        """Return which of the `local_products` suits knots that lie about so far apart."""
        allowed = spacings * self._reaches[0]
        count = count_below(constant(self._reaches, spacings), allowed)
        return namespace(count).maximum(count - 1, 0)

    @property
    def _shifts(self) -> list[float]:
        return [*(reach**-2.0 for reach in self._reaches[:-1]), 0.0]

    @functools.cached_property
    def _reaches(self) -> list[int]:
        reaches = [_SHORTEST_REACH[self.grid.power]]
        if max(self.grid.shape) <= _WIDEST_WITH_ONE_TABLE * reaches[0]:
            return reaches
        while _WIDEST_IN_REACHES * reaches[-1] < max(self.grid.shape):
            reaches.append(_REACH_STEP * reaches[-1])
        return reaches
