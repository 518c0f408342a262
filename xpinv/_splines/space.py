"""The model that all rows of a call share."""

from dataclasses import dataclass

from .._arrays.gathers import lookup
from .._arrays.ops import arange, cast
from .._arrays.types import Array, Operand, SharedArray


@dataclass(frozen=True)
class Space:
    """Where the samples lie, and which splines are fitted to them."""

    n: int
    degree: int  # 1 for the Laplace operator, 3 for the biharmonic one
    periodic: bool  # Unless this or `free`, the boundaries are Neumann's, which act as mirrors.
    # (n,) uneven positions, ascending from 0. None stands for 0, ..., n - 1.
    x: SharedArray | None = None
    # With `x`: the positions of the two mirrors, or the two ends of one period.
    boundaries: tuple[SharedArray | float, SharedArray | float] | None = None
    # With `x`: the largest ratio of 32 consecutive steps together to the first or last of them.
    crowding: float = 1.0
    # With a traced `x`: 1 if it turns out to be 0, ..., n - 1 after all, and else 0.
    evenness: SharedArray | float = 0.0
    # Free ends have no mirror. The spline goes on straight beyond its outer knots.
    free: bool = False
    # With `x`: the longest step over the shortest.
    unevenness: float = 1.0

    @property
    def reach(self) -> int:
        """How many segments a B-spline covers on each side of its knot."""
        return (self.degree + 1) // 2

    @property
    def power(self) -> int:
        """The power of Δ in the operator: 1 for L = Δ, and 2 for L = -Δ²."""
        return (self.degree + 1) // 2

    @property
    def fewest_knots(self) -> int:
        """How many knots a search has to leave. Free ends keep one on either end."""
        return min(2, self.n) if self.free else 1

    @property
    def discrete(self) -> Operand:
        """The factor of the terms by which a discrete spline differs from an ordinary one.

        Differences need evenly spaced samples, so on uneven ones the splines are ordinary.
        """
        return 1.0 if self.x is None else self.evenness

    @property
    def bounds(self) -> tuple[Operand, Operand]:
        """The two boundaries. What lies between them is mirrored or repeated along the line."""
        if self.boundaries is None:
            return -0.5, self.n - 0.5
        return self.boundaries

    def position_of(self, index: Array, like: Array) -> Array:
        """Return the positions of the samples at `index`, in the dtype of `like`."""
        if self.x is None:
            return cast(index, like)
        return lookup(self.x, index)

    def sample_positions(self, like: Array, stretch: slice | None = None) -> Array:
        """Return the positions of all samples, or of a stretch of them."""
        if stretch is None:
            stretch = slice(0, self.n)
        if self.x is None:
            return arange(stretch.start, stretch.stop, like)
        return self.x[stretch]
