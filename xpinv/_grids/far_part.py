"""A stand-in for the part of the atoms' inner products that a table of limited reach leaves out.

That part is smooth. So among nearby pixels it is close to its Taylor series, and all that it does
is to put a cost on the moments Σ gᵢxᵢʲ of a bump's sources g. Those up to the order j = 2p - 1
decide how far the bump spreads. With the offsets x of the pixels, the squares of all moments of one
order add up to Σ gᵢgₖ (xᵢ·xₖ)ʲ. So we add this to the inner product of two atoms:

    Σⱼ costⱼ (xᵢ·xₖ)ʲ

No cost may pass the largest entry of the table, as its rounding would drown the rest. That much is
enough to make a moment vanish.
"""

import math

from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace, widen
from .._arrays.ops import add_all, divide_or_zero, polynomial, whole_power
from .._arrays.types import Array
from .atoms import Atoms
from .grid import Grid


class FarPart:
    """The stand-in for groups of pixels, given by their coordinates (pixels, b) and their `table`.

    Attributes
    ----------
    offsets : a list of (pixels - 1, b)
        Those of all other pixels from the first one, in units of the longest. There is an entry for
        each axis that is wider than the shortest reach, as nothing is left out along any other.
    """

    def __init__(self, atoms: Atoms, places: list[Array], table: Array) -> None:
        xp = namespace(table)
        grid = atoms.grid
        gaps = [_gaps(grid, axis, places[axis]) for axis in grid.axes]
        squared_radius = xp.max(add_all(gap * gap for gap in gaps), axis=0) + 1
        radius = xp.sqrt(squared_radius)
        self.offsets = [
            _offsets(grid, axis, places[axis], gaps[axis], radius) for axis in atoms.wide_axes
        ]

        largest = lookup(atoms.local_products.largest, table)
        self._costs = [
            xp.minimum(lookup(costs, table) * whole_power(squared_radius, order), largest)
            for order, costs in enumerate(atoms.moment_costs, start=1)
        ]

    def between(self, products_of_offsets: list[Array]) -> Array:
        """Return the stand-in for pairs of pixels, given xᵢxₖ along each axis."""
        x = add_all(products_of_offsets)
        return x * polynomial(reversed(self._costs), x)


def _gaps(grid: Grid, axis: int, places: Array) -> Array:
    """Return how many pixels the others lie from the first one along an axis."""
    n = grid.shape[axis]
    gaps = places[1:, :] - places[:1, :]
    return widen((gaps + n // 2) % n - n // 2 if grid.periodic[axis] else gaps)


def _offsets(grid: Grid, axis: int, places: Array, gaps: Array, radius: Array) -> Array:
    """Return the offsets along one axis. They are 0 for a group that fills much of it."""
    xp = namespace(gaps)
    n = grid.shape[axis]
    if grid.periodic[axis]:
        return gaps * xp.where(radius < n / 4, 1 / radius, 0.0)

    # Along a mirrored axis we measure by its slowest wave, a cosine. In the middle that is a
    # straight line. At an end it is a parabola, as the mirror image cancels the odd moments there.
    wave = xp.cos((widen(places) + 0.5) * (math.pi / n))
    changes = wave[1:, :] - wave[:1, :]
    pixels_per_change = divide_or_zero(
        xp.max(xp.abs(gaps), axis=0), xp.max(xp.abs(changes), axis=0)
    )
    return changes * xp.where(radius < n, pixels_per_change / radius, 0.0)
