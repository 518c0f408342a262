"""How nearby knots cancel each other's atoms.

An atom spreads over the whole grid. Take from it the closest combination of the atoms of some
neighbours, with weights that sum to 1. What is left is a local *bump*. It is what a knot at that
site adds to a fit once the values of the neighbours are refitted.

Weights that sum to 1 are free weights of the differences from the first neighbour's atom. So a bump
comes from Gaussian elimination on the inner products of those differences. All arrays have the
knots on their last axis, and each knot has its own neighbours and sites.
"""

from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace
from .._arrays.ops import epsilon
from .._arrays.types import Array
from .atoms import Atoms
from .far_part import FarPart

# Each squared norm is raised by this many ε of the largest inner product, to cover its rounding.
_NOISE_EPSILONS = 64

_TYPICAL_NEIGHBOUR = 3  # counted from 0

_BYTES_PER_PRODUCT = 30


def bytes_per_knot(neighbours: int, sites: int) -> int:
    """Estimate the memory of making `Bumps`."""
    return _BYTES_PER_PRODUCT * (neighbours + 1) * (neighbours + sites)


def spacings(distances: Array) -> Array:
    """Return how far apart the knots lie around each, from the `distances` of its neighbours."""
    return namespace(distances).sqrt(distances[0, :] * typical_distances(distances))


def typical_distances(distances: Array) -> Array:
    """Return how far the first few neighbours of each knot reach."""
    closest = distances[: min(_TYPICAL_NEIGHBOUR + 1, distances.shape[0]), :]
    return namespace(distances).max(closest, axis=0)


class Bumps:
    """The bumps at some `sites` (s, b) among the pixels of some `neighbours` (m, b).

    Attributes
    ----------
    squared_norms, overlaps : (s, b)
        The inner product of each bump with itself, and with that of the first site.
    """

    def __init__(self, atoms: Atoms, neighbours: Array, sites: Array, spacings: Array) -> None:
        xp = namespace(sites)
        m = neighbours.shape[0]
        s = sites.shape[0]
        self._pixels = xp.concat([neighbours, sites])
        green = atoms.local_products
        table = atoms.table_for(spacings)
        noise = _NOISE_EPSILONS * epsilon(spacings) * lookup(green.largest, table)

        # `products` is (m + 1, m + s, b). Its rows are the neighbours and the first site, and its
        # columns are the neighbours and all sites. The s sites stay its last columns throughout.
        places = atoms.grid.coordinates(self._pixels)
        products = green.entries([x[: m + 1, None, :] for x in places], places, table)
        of_sites = [x[m:, :] for x in places]
        squared_norms = green.entries(of_sites, of_sites, table) - products[0, m:, :]

        # Take the first neighbour's atom a₀ from all others, which leaves (m, m + s - 1, b):
        # ⟨a - a₀, b - a₀⟩ = ⟨a, b - a₀⟩ - ⟨a₀, b - a₀⟩
        products = products[:, 1:, :] - products[:, :1, :]
        squared_norms -= products[0, m - 1 :, :]
        products = products[1:, ...] - products[0, ...]

        if atoms.has_limited_reach:
            far = FarPart(atoms, places, table)
            products += far.between([x[:m, None, :] * x for x in far.offsets])
            squared_norms += far.between([x[-s:, :] ** 2 for x in far.offsets])

        # Each step takes one neighbour out of all that follow, and drops its row and its column.
        # In the end, (1, s, b) is left.
        self._multiples = []
        for later_rows in range(m - 1, 0, -1):
            pivot = products[0, 0, :]
            row = products[0, 1:, :]
            multiples = row * (1 / (xp.abs(pivot) + noise))
            remaining = row[:later_rows, None, :] * (0 - multiples)
            remaining += products[1:, 1:, :]
            products = remaining
            squared_norms -= row[-s:, :] * multiples[-s:, :]
            self._multiples.append(multiples)
        self.squared_norms = xp.abs(squared_norms) + noise
        self.overlaps = products[0, ...]

    def inner_products(self, correlations: Array) -> Array:
        """Turn an image's inner products with all atoms (channels, N) into (channels, s, b)."""
        values = lookup(correlations, self._pixels)
        values = values[:, 1:, :] - values[:, :1, :]
        for multiples in self._multiples:
            values = values[:, 1:, :] - values[:, :1, :] * multiples
        return values

    def sources(self) -> Array:
        """Return the sources (m + 1, b) of a single site's bump: the neighbours', then its own."""
        xp = namespace(self.overlaps)
        sources = xp.ones_like(self.overlaps)
        for multiples in reversed(self._multiples):
            sources = xp.concat([0 - xp.sum(multiples * sources, axis=0, keepdims=True), sources])
        return xp.concat([0 - xp.sum(sources, axis=0, keepdims=True), sources])
