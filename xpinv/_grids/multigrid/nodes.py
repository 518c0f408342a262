"""The nodes of one level, in either of two forms.

A vector on a `WholeGrid` has an entry for each node, and 0 at those that are not active. It suits
large holes, and its shapes never depend on the mask. One on a `NodeList` holds the active nodes
alone, which suits scratches and text.
"""

import abc
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from ..._arrays.gathers import lookup
from ..._arrays.namespaces import namespace
from ..._arrays.ops import add_all, arange, cast, full, indices
from ..._arrays.padded_rows import padded_product
from ..._arrays.selection import put, true_indices
from ..._arrays.transfers import upload
from ..._arrays.types import Array
from ..grid import Grid, along
from .halving import Taps

Offset: TypeAlias = tuple[int, ...]  # from a node to a neighbour, along each axis
Product: TypeAlias = Callable[[Array], Array]  # a matrix times a vector


class Transfer(NamedTuple):
    """A map between the vectors of two levels: y = Σₜ weights[t] · x[places[t]] along `axis`."""

    places: Array  # (taps, nodes along the axis)
    weights: Array  # likewise
    axis: int

    def times(self, x: Array) -> Array:
        """Apply the map."""
        xp = namespace(x)
        total = None
        for tap in range(self.places.shape[0]):
            term = xp.take(x, self.places[tap, :], axis=x.ndim + self.axis)
            term *= along(self.weights[tap, :], self.axis)
            if total is not None:
                term += total
            total = term
        assert total is not None
        return total

    def in_dtype_of(self, like: Array) -> "Transfer":
        """Return the map for vectors like `like`."""
        return self._replace(weights=cast(self.weights, like))


def along_axis(taps: Taps, axis: int, near: Array) -> Transfer:
    """Return `taps` as a map between whole grids, on the device of `near`."""
    return Transfer(upload(taps.places, near), upload(taps.weights, near), axis)


class Nodes(abc.ABC):
    """What the two forms have in common."""

    shape: tuple[int, ...]  # that of one channel of a vector

    def __init__(self, grid: Grid, active: Array) -> None:
        self.grid = grid
        self.active = active  # (masks, 1, *grid.shape)

    @abc.abstractmethod
    def cleared(self, x: Array) -> Array:
        """Return `x` with 0 at the nodes that are not active. It may be overwritten."""

    @abc.abstractmethod
    def links(self, offsets: Iterable[Offset]) -> Iterator[Array]:
        """Yield for each offset whether a node and its neighbour there are both active."""

    @abc.abstractmethod
    def neighbours(self, offset: Offset) -> Array:
        """Return where the neighbour of each node stands in a flattened vector."""

    @abc.abstractmethod
    def transfer_from(self, source: "Nodes", taps: Taps, axis: int) -> Transfer:
        """Return `taps` along an axis of the grids as a map from the vectors on `source`."""

    @abc.abstractmethod
    def product_with(self, transfer: Transfer, like: Array) -> Product:
        """Prepare a `transfer` from these nodes for vectors in the dtype of `like`."""


class WholeGrid(Nodes):
    """All nodes of a grid, for one mask or several."""

    def __init__(self, grid: Grid, active: Array) -> None:
        super().__init__(grid, active)
        self.shape = grid.shape
        self._factors: dict[object, Array] = {}  # `active` as numbers, by their dtype

    def cleared(self, x: Array) -> Array:
        """See `Nodes`."""
        if x.dtype not in self._factors:
            self._factors[x.dtype] = cast(self.active, x)
        x *= self._factors[x.dtype]
        return x

    def links(self, offsets: Iterable[Offset]) -> Iterator[Array]:
        """See `Nodes`."""
        for is_active in self.shifted(self.active, offsets):
            yield self.active & is_active

    def shifted(self, x: Array, offsets: Iterable[Offset]) -> Iterator[Array]:
        """Yield for each offset the entries of `x` at the neighbours, as a view."""
        reach = [self.grid.power * (n > 1) for n in self.shape]
        for axis in self.grid.long_axes:
            x = self.grid.extended(x, axis, reach[axis], reach[axis])
        for offset in offsets:
            starts = [margin + step for margin, step in zip(reach, offset, strict=True)]
            window = [slice(start, start + n) for start, n in zip(starts, self.shape, strict=True)]
            yield x[..., *window]

    def neighbours(self, offset: Offset) -> Array:
        """See `Nodes`."""
        places = [_moved(self.grid, axis, offset[axis], self.active) for axis in self.grid.axes]
        pixels = self.grid.pixels([along(places[axis], axis) for axis in self.grid.axes])
        return self.grid.flattened(pixels)

    def transfer_from(self, source: Nodes, taps: Taps, axis: int) -> Transfer:
        """See `Nodes`."""
        return along_axis(taps, axis, self.active)

    def product_with(self, transfer: Transfer, like: Array) -> Product:
        """See `Nodes`."""
        return transfer.in_dtype_of(like).times


class NodeList(Nodes):
    """The active nodes of one mask, in C order."""

    def __init__(self, grid: Grid, active: Array) -> None:
        super().__init__(grid, active)
        xp = namespace(active)
        self.pixels = true_indices(active)
        self.shape = self.pixels.shape
        self.coordinates = grid.coordinates(self.pixels)
        self._is_active = xp.reshape(active, (-1,))
        # Where each active node stands in the list. The others get 0, and always the weight 0.
        slots = xp.astype(indices(self.shape[0], self.pixels), xp.int32)
        self._slots = put(full((grid.size,), 0, slots), self.pixels, slots)
        self._steps: dict[tuple[int, int], Array] = {}

    def cleared(self, x: Array) -> Array:
        """See `Nodes`."""
        return x

    def links(self, offsets: Iterable[Offset]) -> Iterator[Array]:
        """See `Nodes`."""
        for offset in offsets:
            yield lookup(self._is_active, self.neighbouring_pixels(offset))[None, None, :]

    def neighbouring_pixels(self, offset: Offset) -> Array:
        """Return the number of each node's neighbour on the grid."""
        steps = [self._step(axis, offset[axis]) for axis in self.grid.axes if offset[axis]]
        return add_all([self.pixels, *steps])

    def _step(self, axis: int, distance: int) -> Array:
        """Return what a move along one axis adds to the number of each node."""
        if (axis, distance) not in self._steps:
            moved = _moved(self.grid, axis, distance, self.pixels)
            steps = (moved - indices(moved.shape[0], moved)) * self.grid.stride(axis)
            self._steps[axis, distance] = lookup(steps, self.coordinates[axis])
        return self._steps[axis, distance]

    def neighbours(self, offset: Offset) -> Array:
        """See `Nodes`."""
        return cast(lookup(self._slots, self.neighbouring_pixels(offset)), self.pixels)

    def transfer_from(self, source: Nodes, taps: Taps, axis: int) -> Transfer:
        """See `Nodes`."""
        assert isinstance(source, NodeList)
        whole = along_axis(taps, axis, self.pixels)
        coordinates = list(self.coordinates)
        coordinates[axis] = lookup(whole.places, self.coordinates[axis])
        pixels = source.grid.pixels(coordinates)
        weights = lookup(whole.weights, self.coordinates[axis])
        weights *= cast(lookup(source._is_active, pixels), weights)
        return Transfer(cast(lookup(source._slots, pixels), pixels), weights, -1)

    def product_with(self, transfer: Transfer, like: Array) -> Product:
        """See `Nodes`."""
        return padded_product(transfer.places, cast(transfer.weights, like), self.shape[0])


def _moved(grid: Grid, axis: int, distance: int, near: Array) -> Array:
    """Return where each place along an axis gets to after a `distance`."""
    places = arange(distance, grid.shape[axis] + distance, indices(0, near))
    return grid.folded(places, axis)
