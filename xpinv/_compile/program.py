"""A program: the one list of instructions from which both code generators start.

Each row has its own *cells*, a scratch memory of doubles. A program is a sequence of *loops* over
them. A loop runs a *body* of instructions once for each line of its *table*, and the columns of
that line name the cells to load and to store. So a body knows no shape, and its machine code serves
every program in which it occurs.

An instruction's operands are earlier instructions of its body, by number. The operations are:

    number_<value>                   that constant
    load, store                      the cell in its column
    take                             the cell that lies its operand past the one in its column
    read_<dtype>, write_<dtype>      an entry of an argument or a result; see `Instruction`
    add, subtract, multiply, divide, negative, abs, sqrt, floor, ceil, round, trunc, copy
    less, less_equal, equal, not_equal, and, or, not, where
    larger, smaller                  a if a > b (or a < b), else b
"""

import json
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays.types import HostArray

# So many rows form a *tile*, whose cells are interleaved: cell c of its row r is at c × LANES + r.
# Tables hold c × LANES. Eight doubles fill a cache line, or two vectors of AVX2.
LANES = 8


class Instruction(NamedTuple):
    """One step of a body.

    A read or a write has three columns: the number of an array, and then i and j. With the array
    reshaped to (before, rows, after), the entry is [i, row, j], and a read adds its operand to j.
    """

    operation: str
    operands: tuple[int, ...]
    column: int = -1  # its first one, if it has any


class Body(NamedTuple):
    """What a loop does for one line of its table, which has `n_columns` entries."""

    instructions: tuple[Instruction, ...]
    n_columns: int


class Result(NamedTuple):
    """The form of an array that a program writes."""

    shape: tuple[int, ...]  # for one row
    axis: int  # of the rows
    dtype: str

    def shape_for(self, rows: int) -> tuple[int, ...]:
        """Return its shape for so many rows."""
        shape = list(self.shape)
        shape[self.axis] = rows
        return tuple(shape)


Loop: TypeAlias = tuple[int, int, int]  # The number of its body, its table's start, and its lines.


class Program(NamedTuple):
    """A compiled function, for arguments of one form and any number of rows."""

    bodies: list[Body]
    loops: list[Loop]
    tables: HostArray  # int32, those of all loops end to end
    constants: HostArray  # the values of the first cells
    n_cells: int
    # The arrays are numbered with the results first. Then come the arguments that are used.
    results: list[Result]
    arguments: list[int]
    row_steps: list[int]  # the `after` of each array, as in `Instruction`; 0 if all rows share it
    n_operations: int  # the array operations that it replaces
    n_elements: int  # the numbers that it computes for each row

    def to_bytes(self) -> bytes:
        """Return a line of JSON, followed by the tables."""
        header = self._replace(tables=None, constants=self.constants.tolist())  # type: ignore[arg-type]
        return json.dumps(header).encode() + b"\n" + self.tables.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Program":
        """Undo `to_bytes`."""
        header, _, tables = data.partition(b"\n")
        raw = cls(*json.loads(header))
        return raw._replace(
            bodies=[_body(*body) for body in raw.bodies],
            tables=np.frombuffer(tables, np.int32),
            constants=np.array(raw.constants, np.float64),
            results=[Result(tuple(shape), axis, dtype) for shape, axis, dtype in raw.results],
        )


def _body(instructions: tuple[Instruction, ...], n_columns: int) -> Body:
    """Turn the lists of JSON back into tuples."""
    steps = (Instruction(name, tuple(operands), column) for name, operands, column in instructions)
    return Body(tuple(steps), n_columns)
