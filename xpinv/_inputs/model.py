"""`Model`: what all the signals of a call share, and all those of its result."""

from dataclasses import dataclass, replace
from typing import Any

from .._arrays.gathers import lookup
from .._arrays.namespaces import widen
from .._arrays.transfers import move
from .._arrays.types import Array
from .._grids.grid import Grid
from .._operators.sparse import Matrix, SparseDifferenceMatrix
from .._segment.trend import Trend
from .._splines.space import Space
from .labels.base import Labels
from .layout import Layout
from .positions import Positions
from .traced_positions import TracedPositions

# The types in which pictures are stored, and the value of white in each.
WHITE = {"bool": 1, "uint8": 255, "uint16": 65535}


@dataclass(frozen=True)
class Model:
    """The operator, the positions of the samples, and the axes and labels of the input."""

    n: int
    operator: str  # "laplace", "biharmonic" or "matrix"
    boundary: Any  # A name; None for a matrix. A grid whose axes differ has a tuple of names.
    layout: Layout
    positions: Positions | None = None
    constrained: bool = True  # whether Σg = 0
    labels: Labels | None = None  # of a table or a DataArray
    # A matrix of the user's is one of these two. `jax.vmap` may add leading axes to a dense one.
    matrix: Matrix | None = None  # L
    inverse: Matrix | None = None  # L⁺, for `omp`
    is_pursuit: bool = False  # whether `omp` made the fit, and `constrained` was a choice
    has_path: bool = False  # whether the result holds the steps of the pursuit too
    grid: Grid | None = None  # of an image or a volume, whose pixels are the n samples
    pixel_type: str | None = None  # of such an input, if it is one of `WHITE`
    trend: Trend | None = None  # of `segment`, whose knots are positions in the model

    @property
    def is_spline(self) -> bool:
        """Whether the operator is one of the named ones."""
        return self.operator != "matrix"

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """The shape of the grid, or (n,)."""
        return self.grid.shape if self.grid else (self.n,)

    @property
    def dense_matrices(self) -> dict[str, Array]:
        """`matrix` or `inverse` by its name, if it is an array."""
        both = {"matrix": self.matrix, "inverse": self.inverse}
        return {
            name: matrix
            for name, matrix in both.items()
            if matrix is not None and not isinstance(matrix, SparseDifferenceMatrix)
        }

    def with_matrices(self, matrices: dict[str, Any]) -> "Model":
        """Return the model with other `dense_matrices`."""
        return replace(self, **matrices)

    @property
    def space(self) -> Space:
        """The part that the numerical code needs: which splines, on which positions."""
        degree = 3 if self.operator == "biharmonic" else 1
        periodic = self.boundary == "periodic"
        free = self.boundary == "free"
        if self.positions is None:
            return Space(self.n, degree, periodic, free=free)
        positions = self.positions
        return Space(
            self.n,
            degree,
            periodic,
            x=positions.uneven,
            boundaries=positions.bounds(),
            crowding=positions.crowding,
            evenness=positions.evenness(),
            free=free,
            unevenness=positions.unevenness,
        )

    @property
    def has_faulty_x(self) -> Array | None:
        """() whether a traced x would have been refused. It is None for any other."""
        return self.positions.is_faulty if isinstance(self.positions, TracedPositions) else None

    @property
    def unit(self) -> float:
        """One step of the model in units of x."""
        return self.positions.unit if self.positions else 1.0

    def to_device_of(self, near: Array) -> "Model":
        """Return the model with its arrays on the device of `near`."""
        positions = None if self.positions is None else self.positions.to_device_of(near)
        moved = {name: widen(move(matrix, near)) for name, matrix in self.dense_matrices.items()}
        return replace(self, positions=positions).with_matrices(moved)

    def without_gradient(self) -> "Model":
        """Return the model with constant positions."""
        if self.positions is None:
            return self
        return replace(self, positions=self.positions.without_gradient())

    # The user's x may come in any order, and all work is done in ascending order.

    @property
    def is_shuffled(self) -> bool:
        """Whether the user's samples are not in ascending order of position."""
        return self._order is not None

    def sorted_samples(self, samples: Array) -> Array:
        """Put the last axis in ascending order of position."""
        return samples if self._order is None else lookup(samples, self._order)

    def user_samples(self, samples: Array) -> Array:
        """Undo `sorted_samples`."""
        return samples if self._rank is None else lookup(samples, self._rank)

    def sorted_index(self, index: Array) -> Array:
        """Translate the user's sample indices to indices in ascending order of position."""
        return index if self._rank is None else lookup(self._rank, index)

    def user_index(self, index: Array) -> Array:
        """Undo `sorted_index`."""
        return index if self._order is None else lookup(self._order, index)

    @property
    def _order(self) -> Array | None:
        return None if self.positions is None else self.positions.order

    @property
    def _rank(self) -> Array | None:
        return None if self.positions is None else self.positions.rank
