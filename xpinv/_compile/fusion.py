"""From a graph to a program: drop what no result needs, fuse nodes into loops, and assign cells.

Two nodes can share a loop if they have the same size, and element i of the later one needs no
element of the earlier one but i. Such an operand is *aligned*, and stays in a register. Any other
operand goes through cells, and has to come from an earlier loop.
"""

from typing import NamedTuple

import numpy as np

from .._arrays.types import HostArray
from .graph import CONSTANTS, PLACE_BITS, PLACE_MASK, Graph, Node
from .program import LANES, Body, Instruction, Program, Result

# These constants are written into the code, which saves a twentieth of the time. Others may depend
# on the shapes, so they stay in cells, and one body serves all shapes.
_LITERALS = (0, 1, -1, 2, 3, 4, 6, 1 / 2, 1 / 6)


class _Needs(NamedTuple):
    """What a node takes from other nodes."""

    aligned: list[int | None]  # for each operand, the node that it is aligned with, if any
    scattered: set[int]  # the nodes of all its other operands, and of its tables


def fuse(graph: Graph, results: list[Result], row_steps: list[int]) -> Program:
    """Return the program that computes the `results`, which the graph has written.

    `row_steps` has an entry for each of those, and then for each argument.
    """
    nodes = graph.nodes
    needs, is_live = _find_needs(nodes)
    groups = _group(nodes, needs)
    first_cells, n_cells = _assign_cells(graph, needs, groups)

    # The program is handed only the arrays that it uses, so those are numbered afresh.
    used = sorted({int(nodes[i].address[0][0]) for i in needs if nodes[i].address})
    numbers = list(range(len(results))) + [number for number in used if number >= len(results)]

    literals = {i: value for i, value in enumerate(graph.constants) if value in _LITERALS}

    bodies: dict[Body, int] = {}
    loops = []
    tables = []
    start = 0
    n_elements = 0
    for group in groups:
        body, columns = _LoopWriter(first_cells, numbers, literals).write(nodes, needs, group)
        is_needed = np.any([is_live[i] for i in group], axis=0)
        table = np.stack(columns, axis=1)[is_needed]
        loops.append((bodies.setdefault(body, len(bodies)), start, len(table)))
        tables.append(table.ravel())
        start += table.size
        n_elements += len(table) * len(group)
    return Program(
        bodies=list(bodies),
        loops=loops,
        tables=np.concatenate(tables).astype(np.int32),
        constants=np.array(graph.constants),
        n_cells=n_cells,
        results=results,
        arguments=[number - len(results) for number in numbers[len(results) :]],
        row_steps=[row_steps[number] for number in numbers],
        n_operations=len(needs),
        n_elements=n_elements,
    )


def _find_needs(nodes: list[Node]) -> tuple[dict[int, _Needs], dict[int, HostArray]]:
    """Go back from the results. Return the needs of the nodes on the way, and their live elements.

    An element is *live* if a result depends on it.
    """
    starts = np.cumsum([0] + [node.size for node in nodes])
    marks = np.zeros(starts[-1], bool)
    needs = {}
    is_live = {}
    for i in reversed(range(CONSTANTS + 1, len(nodes))):
        node = nodes[i]
        live = marks[starts[i] : starts[i + 1]]
        if node.operation.startswith("write"):
            live[:] = True
        if not live.any():
            continue
        # A dead element may be computed along with its loop, and its index must be in range too.
        computed = np.ones_like(live) if node.address or node.table is not None else live
        aligned = [_aligned_node(nodes, ids) for ids in node.operands]
        scattered = set()
        for ids, source in zip(node.operands, aligned, strict=True):
            if source is not None:
                marks[starts[source] : starts[source + 1]] |= computed
                continue
            owners = ids >> PLACE_BITS
            scattered.update(owners.tolist())
            if i in scattered:  # A running sum needs its own earlier elements.
                live[:] = True
            is_used = computed & (owners != CONSTANTS)
            marks[starts[owners[is_used]] + (ids[is_used] & PLACE_MASK)] = True
        if node.table is not None:
            for source in set((node.table >> PLACE_BITS).tolist()):
                scattered.add(source)
                marks[starts[source] : starts[source + 1]] = True
        needs[i] = _Needs(aligned, scattered - {CONSTANTS})
        is_live[i] = live
    return dict(reversed(needs.items())), is_live


def _aligned_node(nodes: list[Node], ids: HostArray) -> int | None:
    """Return the node whose elements are exactly `ids`, if there is one."""
    first = int(ids[0])
    source = first >> PLACE_BITS
    if first & PLACE_MASK or nodes[source].size != ids.size:
        return None
    return source if (ids == np.arange(first, first + ids.size)).all() else None


def _group(nodes: list[Node], needs: dict[int, _Needs]) -> list[list[int]]:
    """Return the nodes of each loop. A node joins the first loop of its size that it can."""
    groups: list[list[int]] = []
    loop_of: dict[int, int] = {}
    for i, (aligned, scattered) in needs.items():
        # Look-ups wait for no arithmetic in a loop of their own, so many can be under way at once.
        looks_up = int(nodes[i].operation.startswith(("take", "read")))
        not_before = [loop_of[source] + looks_up for source in aligned if source is not None]
        not_before += [loop_of[source] + 1 for source in scattered if source in loop_of]
        # A node that needs no other one could go anywhere, but early on it would only hold cells.
        loop = max(not_before, default=max(len(groups) - 1, 0))
        while loop < len(groups) and nodes[groups[loop][0]].size != nodes[i].size:
            loop += 1
        if loop == len(groups):
            groups.append([])
        groups[loop].append(i)
        loop_of[i] = loop
    return groups


def _assign_cells(
    graph: Graph, needs: dict[int, _Needs], groups: list[list[int]]
) -> tuple[HostArray, int]:
    """Return the first cell of each node, or -1 if it needs none, and the number of cells.

    A node takes the lowest run of free cells until its last use, so that they stay in the cache.
    """
    last_use = {}
    for loop, group in enumerate(groups):
        for i in group:
            from_elsewhere = {source for source in needs[i].aligned if source not in group}
            last_use.update(dict.fromkeys(from_elsewhere | needs[i].scattered, loop))

    first_cells = np.full(len(graph.nodes), -1)
    first_cells[CONSTANTS] = 0
    is_taken = bytearray(b"\1" * len(graph.constants))
    ending: list[list[slice]] = [[] for _ in groups]
    for loop, group in enumerate(groups):
        for i in filter(last_use.__contains__, group):
            size = graph.nodes[i].size
            first = (is_taken + bytes(size)).find(bytes(size))
            first_cells[i] = first
            is_taken[first : first + size] = b"\1" * size
            ending[last_use[i]].append(slice(first, first + size))
        for cells in ending[loop]:
            is_taken[cells] = bytes(cells.stop - cells.start)
    return first_cells, len(is_taken)


class _LoopWriter:
    """Collects the instructions of one loop, and the columns of its table."""

    def __init__(
        self, first_cells: HostArray, array_numbers: list[int], literals: dict[int, float]
    ) -> None:
        self._first_cells = first_cells
        self._array_numbers = array_numbers
        self._literals = literals
        self._instructions: list[Instruction] = []
        self._columns: list[HostArray] = []
        self._loads: dict[bytes, int] = {}

    def write(
        self, nodes: list[Node], needs: dict[int, _Needs], group: list[int]
    ) -> tuple[Body, list[HostArray]]:
        """Return the body and the columns for a `group` of nodes."""
        in_register: dict[int | None, int] = {}
        for i in group:
            node = nodes[i]
            operands = [
                in_register[source] if source in in_register else self._load(ids)
                for ids, source in zip(node.operands, needs[i].aligned, strict=True)
            ]
            in_register[i] = self._add(node.operation, operands, self._own_columns(node))
            if self._first_cells[i] >= 0:
                own_cells = (self._first_cells[i] + np.arange(node.size)) * LANES
                self._add("store", [in_register[i]], [own_cells])
        return Body(tuple(self._instructions), len(self._columns)), self._columns

    def _own_columns(self, node: Node) -> list[HostArray]:
        if node.table is not None:
            return [self._cells(node.table)]
        if node.address:
            number, before, after = node.address
            return [np.full(node.size, self._array_numbers.index(number[0])), before, after]
        return []

    def _load(self, ids: HostArray) -> int:
        key = ids.tobytes()
        if key in self._loads:
            return self._loads[key]
        if ids[0] in self._literals and (ids == ids[0]).all():
            self._loads[key] = self._add(f"number_{self._literals[ids[0]]!r}", [], [])
        else:
            self._loads[key] = self._add("load", [], [self._cells(ids)])
        return self._loads[key]

    def _cells(self, ids: HostArray) -> HostArray:
        """An element without a cell is not live here, so any cell may stand in for it."""
        first_cells = self._first_cells[ids >> PLACE_BITS]
        return np.where(first_cells < 0, 0, first_cells + (ids & PLACE_MASK)) * LANES

    def _add(self, operation: str, operands: list[int], columns: list[HostArray]) -> int:
        column = len(self._columns) if columns else -1
        self._instructions.append(Instruction(operation, tuple(operands), column))
        self._columns += columns
        return len(self._instructions) - 1
