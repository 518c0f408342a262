"""The model that all rows of a call share."""

from dataclasses import dataclass

from .._arrays.gathers import lookup
from .._arrays.ops import arange, cast
from .._arrays.types import Array


@dataclass(frozen=True)
class Space:
    """Where the samples lie, and which splines are fitted to them."""

    n: int
    degree: int  # 1 for the Laplace operator, 3 for the biharmonic one
    periodic: bool
    x: Array | None = None  # (n,) uneven positions, ascending from 0; None for 0, ..., n - 1
    boundaries: tuple[Array | float, Array | float] | None = (
        None  # with x: the two mirrors, or one period
    )
    crowding: float = 1.0  # with x: the most by which 32 nearby steps together exceed one

    @property
    def reach(self) -> int:
        """How many segments a B-spline covers on each side of its knot. Also the power of Δ."""
        return (self.degree + 1) // 2

    @property
    def discrete(self) -> float:
        """The factor of the terms by which a discrete spline differs from an ordinary one."""
        return 1.0 if self.x is None else 0.0

    @property
    def bounds(self) -> tuple[Array | float, Array | float]:
        """The interval that is mirrored or repeated to cover the whole line."""
        return self.boundaries or (-0.5, self.n - 0.5)

    def position_of(self, index: Array, like: Array) -> Array:
        """Return the positions of the samples at `index`, in the dtype of `like`."""
        return cast(index, like) if self.x is None else lookup(self.x, index)

    def sample_positions(self, like: Array, stretch: slice | None = None) -> Array:
        """Return the positions of all samples, or of a stretch of them."""
        stretch = stretch or slice(0, self.n)
        return arange(stretch.start, stretch.stop, like) if self.x is None else self.x[stretch]
