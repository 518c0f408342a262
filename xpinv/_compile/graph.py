"""The record of a trace: which operations were applied to which numbers of one row.

A *node* is one operation on a whole array, and each number that it computes is an *element*. An
element's *id* holds the number of its node in the high bits, and its place in the low ones. A
traced array is just a NumPy array of ids, so slicing, flipping and joining record nothing.

All elements are doubles. Those hold integers up to 2⁵³ exactly, and booleans as 0 and 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays.stretches import STRETCH
from .._arrays.types import HostArray

PLACE_BITS = 32
PLACE_MASK = (1 << PLACE_BITS) - 1
CONSTANTS = 0  # The node whose elements are the constants.

# A trace is given up beyond this many elements, as its program would not fit a CPU's cache.
_MOST_ELEMENTS = 3_000_000
# Or if an argument has a longer axis than this. NumPy soon takes such rows a stretch at a time,
# which is as fast.
_LONGEST_AXIS = 3 * STRETCH

# On constants, these operations are done at once.
_FOLDED: dict[str, Callable[..., HostArray]] = {
    name: getattr(np, name) for name in ("add", "subtract", "multiply", "divide", "equal")
}


class UnsuitableError(Exception):
    """A function is not worth compiling for these arguments, or would not give the same bits."""


class Node(NamedTuple):
    """One operation on `size` elements. The arrays are flat, with an entry for each element."""

    operation: str  # one of those in `program.py`
    size: int
    operands: tuple[HostArray, ...]  # ids
    # For "take": the id of the first element of the table, which lies within one node.
    table: HostArray | None = None
    # For "read" and "write": the number of the array, and the places before and after its rows.
    address: tuple[HostArray, ...] = ()


class Graph:
    """The nodes in the order of their making. Equal ones are made only once."""

    def __init__(self, *, sums_in_order: bool) -> None:
        self.sums_in_order = sums_in_order  # whether the back end adds running sums one by one
        self.nodes = [Node("constants", 0, ())]
        self.constants: list[float] = []
        self._constant_ids: dict[str, int] = {}
        self._known: dict[tuple[object, ...], HostArray] = {}
        self._arguments: set[int] = set()  # the nodes that stand for whole arguments
        self._n_elements = 0

    def constant(self, values: object) -> HostArray:
        """Return the ids of some numbers, in their shape."""
        numbers = np.asarray(values, np.float64)
        ids = [self._constant_id(number) for number in numbers.ravel().tolist()]
        return np.array(ids, np.int64).reshape(numbers.shape)

    def _constant_id(self, number: float) -> int:
        spelling = number.hex()  # Unlike the number itself, this tells -0 from 0, and finds NaN.
        if spelling not in self._constant_ids:
            self._constant_ids[spelling] = len(self.constants)
            self.constants.append(number)
        return self._constant_ids[spelling]

    def apply(self, operation: str, *operands: HostArray) -> HostArray:
        """Record an operation on ids that broadcast, and return the ids of its result."""
        shape = np.broadcast(*operands).shape
        flat = tuple(_spread(ids, shape) for ids in operands)
        if operation in _FOLDED and all(ids.max(initial=0) <= PLACE_MASK for ids in flat):
            constants = np.array(self.constants)
            return self.constant(_FOLDED[operation](*(constants[ids] for ids in flat))).reshape(
                shape
            )
        if operation == "multiply" and (flat[1] == self._constant_id(1.0)).all():
            return flat[0].reshape(shape)
        return self.add(Node(operation, flat[0].size, flat)).reshape(shape)

    def add(self, node: Node) -> HostArray:
        """Record a node, unless an equal one is there, and return its flat ids."""
        arrays = [*node.operands, *node.address] + ([] if node.table is None else [node.table])
        key = (node.operation, *(array.tobytes() for array in arrays))
        if key not in self._known:
            self._n_elements += node.size
            if self._n_elements > _MOST_ELEMENTS:
                raise UnsuitableError("It computes too many numbers for each row.")
            self._known[key] = self._next_ids(node.size)
            self.nodes.append(node)
        return self._known[key]

    def running_sums(self, terms: HostArray) -> HostArray:
        """Return the ids of 0 and of the partial sums along the last axis, added one by one.

        This is the only kind of node whose elements depend on each other.
        """
        own_ids = self._next_ids(terms.size).reshape(terms.shape)
        zeros = self.constant(np.zeros((*terms.shape[:-1], 1)))
        minus_zeros = self.constant(np.full(zeros.shape, -0.0))  # Adding these changes no term.
        previous = np.concatenate([minus_zeros, own_ids[..., :-1]], axis=-1)
        sums = self.add(Node("add", terms.size, (previous.ravel(), terms.ravel())))
        return np.concatenate([zeros, sums.reshape(terms.shape)], axis=-1)

    def _next_ids(self, size: int) -> HostArray:
        """Return the ids that the next node will have."""
        return (len(self.nodes) << PLACE_BITS) + np.arange(size)

    # The arguments and the results. `axis` is that of the batch, which has the size 1 here. It is
    # None for an array that all rows share.

    def read(self, number: int, dtype: str, shape: tuple[int, ...], axis: int | None) -> HostArray:
        """Return the ids of a whole argument. Only those that are used will be read."""
        if max(shape, default=0) > _LONGEST_AXIS:
            raise UnsuitableError("Its rows are too long.")
        address = _address(number, shape, axis)
        size = address[0].size
        no_offset = np.full(size, self._constant_id(0.0))
        self._arguments.add(len(self.nodes))
        return self.add(Node(f"read_{dtype}", size, (no_offset,), address=address)).reshape(shape)

    def write(self, number: int, dtype: str, ids: HostArray, axis: int | None) -> None:
        """Record that `ids` are a result."""
        address = _address(number, ids.shape, axis)
        self.add(Node(f"write_{dtype}", ids.size, (ids.ravel(),), address=address))

    def take(self, tables: HostArray, index: HostArray) -> HostArray:
        """Return the ids (m, j) of tables[:, index], for `tables` (m, n) and `index` (j,).

        The index is first brought into 0, ..., n - 1, whatever it is, so it never leaves its table.
        """
        count, length = tables.shape
        index = self.apply("larger", index, self.constant(0))  # This turns NaN into 0 too.
        index = self.apply("smaller", index, self.constant(length - 1))
        if not (np.diff(tables) == 1).all():  # A table has to lie in one piece.
            tables = self.apply("copy", tables)
        starts = np.repeat(tables[:, 0], index.size)
        offsets = np.tile(index, count)
        node = self._read_in_place(tables, starts, offsets)
        if node is None:
            node = Node("take", starts.size, (offsets,), table=starts)
        return self.add(node).reshape(count, index.size)

    def _read_in_place(
        self, tables: HostArray, starts: HostArray, offsets: HostArray
    ) -> Node | None:
        """Return a node that looks into an argument's own memory, if the tables are runs of it."""
        owners = tables[:, 0] >> PLACE_BITS
        source = self.nodes[owners[0]]
        if owners[0] not in self._arguments or (owners != owners[0]).any():
            return None
        _, before, _ = source.address
        if (before[tables[:, 0] & PLACE_MASK] != before[tables[:, -1] & PLACE_MASK]).any():
            return None
        address = tuple(part[starts & PLACE_MASK] for part in source.address)
        return Node(source.operation, starts.size, (offsets,), address=address)


def _spread(ids: HostArray, shape: tuple[int, ...]) -> HostArray:
    """Broadcast `ids` to `shape`, and flatten them."""
    spread = np.empty(shape, np.int64)
    spread[...] = ids
    return spread.ravel()


def _address(number: int, shape: tuple[int, ...], axis: int | None) -> tuple[HostArray, ...]:
    """Return for each element its flat index over the axes before the batch, and those after."""
    size = int(np.prod(shape))
    size_after = size if axis is None else int(np.prod(shape[axis:]))
    before, after = np.divmod(np.arange(size), max(size_after, 1))
    return np.full(size, number), before, after
