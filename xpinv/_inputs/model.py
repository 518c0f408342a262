"""What all rows of a result share."""

from dataclasses import dataclass, replace

from .._arrays.gathers import lookup
from .._arrays.gradients import is_differentiated
from .._arrays.namespaces import widen
from .._arrays.transfers import move
from .._arrays.types import Array
from .._splines.space import Space
from .labels import Labels
from .layout import Layout
from .positions import Positions


@dataclass(frozen=True)
class Model:
    """The operator, the samples' positions and the axes of the input."""

    n: int
    operator: str  # "laplace", "biharmonic" or "matrix"
    boundary: str | None
    layout: Layout
    positions: Positions | None = None
    constrained: bool = True  # whether Σg = 0
    matrix: Array | None = None  # (n, n) for "matrix": L, or in a result L⁺; see `pytree`
    labels: Labels | None = None  # of a pandas input

    @property
    def space(self) -> Space:
        """The splines of a named operator."""
        kind = self.n, 3 if self.operator == "biharmonic" else 1, self.boundary == "periodic"
        if self.positions is None:
            return Space(*kind)
        x, boundaries = self.positions.uneven, self.positions.boundaries
        if x is not None and is_differentiated(x) and self.boundary != "periodic":
            # Each mirror stands half a step past its end, and moves with those two samples.
            boundaries = (3 * x[0] - x[1]) / 2, (3 * x[-1] - x[-2]) / 2
        return Space(*kind, x, boundaries, self.positions.crowding)

    @property
    def unit(self) -> float:
        """One step of the model in units of x."""
        return self.positions.unit if self.positions else 1.0

    @property
    def is_shuffled(self) -> bool:
        """Whether the user's samples are not in ascending order of position."""
        return self._shuffled is not None

    @property
    def _shuffled(self) -> Positions | None:
        return self.positions if self.positions and self.positions.order is not None else None

    def moved(self, near: Array) -> "Model":
        """Return the model with its arrays on the device of `near`."""
        matrix = None if self.matrix is None else widen(move(self.matrix, near))
        return replace(self, matrix=matrix, positions=self.positions and self.positions.moved(near))

    def without_gradient(self) -> "Model":
        """Return the model with constant positions."""
        return replace(self, positions=self.positions and self.positions.without_gradient())

    def sorted_samples(self, samples: Array) -> Array:
        """Put the last axis in ascending order of position."""
        return lookup(samples, self._shuffled.order) if self._shuffled else samples

    def user_samples(self, samples: Array) -> Array:
        """Undo `sorted_samples`."""
        return lookup(samples, self._shuffled.rank) if self._shuffled else samples

    def sorted_index(self, index: Array) -> Array:
        """Translate the user's sample indices to indices in ascending order of position."""
        return lookup(self._shuffled.rank, index) if self._shuffled else index

    def user_index(self, index: Array) -> Array:
        """Undo `sorted_index`."""
        return lookup(self._shuffled.order, index) if self._shuffled else index
