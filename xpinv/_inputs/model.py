"""`Model`: what all the signals of a call share, and all those of its result."""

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
    """The operator, the positions of the samples, and the axes and labels of the input."""

    n: int
    operator: str  # "laplace", "biharmonic" or "matrix"
    boundary: str | None
    layout: Layout
    positions: Positions | None = None
    constrained: bool = True  # whether Σg = 0
    labels: Labels | None = None  # of a pandas input
    matrix: Array | None = None  # (n, n) L, if the user gave one and the work needs it
    inverse: Array | None = None  # (n, n) its L⁺, for `omp`; `jax.vmap` may add leading axes

    @property
    def space(self) -> Space:
        """The part that the numerical code needs: which splines, on which positions."""
        degree = 3 if self.operator == "biharmonic" else 1
        periodic = self.boundary == "periodic"
        if self.positions is None:
            return Space(self.n, degree, periodic)
        x = self.positions.uneven
        crowding = self.positions.crowding
        if x is None or periodic or not is_differentiated(x):
            return Space(self.n, degree, periodic, x, self.positions.boundaries, crowding)
        # Each mirror stands half a step past its end, so its gradient goes to those two samples.
        low = (3 * x[0] - x[1]) / 2
        high = (3 * x[-1] - x[-2]) / 2
        return Space(self.n, degree, periodic, x, (low, high), crowding)

    @property
    def unit(self) -> float:
        """One step of the model in units of x."""
        return self.positions.unit if self.positions else 1.0

    def to_device_of(self, near: Array) -> "Model":
        """Return the model with its arrays on the device of `near`."""
        return replace(
            self,
            positions=None if self.positions is None else self.positions.to_device_of(near),
            matrix=None if self.matrix is None else widen(move(self.matrix, near)),
            inverse=None if self.inverse is None else widen(move(self.inverse, near)),
        )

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
