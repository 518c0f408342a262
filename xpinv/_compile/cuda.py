"""Running a program on CuPy arrays, as one launch of CUDA C with a thread for each row.

CuPy compiles the source with NVRTC, and keeps the machine code in its own cache.
"""

import math
import sys
from collections.abc import Sequence

import numpy as np

from .._arrays.types import AnyArray
from .program import LANES, Body, Instruction, Program

OPTIONS = ("--fmad=false",)  # Otherwise a product and a sum would be rounded only once.
_THREADS_PER_BLOCK = 64
# Rough costs. Only their magnitudes matter.
_BUILD_SECONDS = 0.1
_BUILD_SECONDS_PER_INSTRUCTION = 5e-4
_ELEMENTS_PER_LAUNCH = 200  # A thread computes so many in the time that one launch takes.
_MANY_ROWS = 4096  # So many threads are taken to pay, however long their rows are.

_TYPES = {"float64": "double", "int64": "long long", "bool": "bool"}
# The operands are a, b and c, and the columns are i, j and k.
_EXPRESSIONS = {
    "load": "cells[{i}]",
    "store": "cells[{i}] = {a}",
    "take": f"cells[{{i}} + {LANES} * (int){{a}}]",
    "add": "{a} + {b}",
    "subtract": "{a} - {b}",
    "multiply": "{a} * {b}",
    "divide": "{a} / {b}",
    "negative": "-{a}",
    "copy": "{a}",
    "abs": "fabs({a})",
    "round": "rint({a})",
    **{name: name + "({a})" for name in ("sqrt", "floor", "ceil", "trunc")},
    "less": "{a} < {b}",
    "less_equal": "{a} <= {b}",
    "equal": "{a} == {b}",
    "not_equal": "{a} != {b}",
    "and": "{a} && {b}",
    "or": "{a} || {b}",
    "not": "!{a}",
    "where": "{a} ? {b} : {c}",
    "larger": "{a} > {b} ? {a} : {b}",
    "smaller": "{a} < {b} ? {a} : {b}",
}
for _dtype, _type in _TYPES.items():
    _entry = f"(({_type}*)arrays[{{i}}].row)[{{j}} * arrays[{{i}}].step + {{k}}"
    _EXPRESSIONS[f"read_{_dtype}"] = _entry + " + (int){a}]"
    _EXPRESSIONS[f"write_{_dtype}"] = _entry + "] = {a}"

_KERNEL = """
struct Array {{ char* row; long long step; }};
{bodies}
extern "C" __global__ void program(
    const int* loops, int n_loops, const int* tables, const double* constants, int n_constants,
    double* cells, long long n_cells, long long rows, {parameters})
{{
    long long row = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= rows) return;
    cells += row / {lanes} * {lanes} * n_cells + row % {lanes};
    for (int i = 0; i < n_constants; i++) cells[{lanes} * i] = constants[i];
    const Array arrays[] = {{ {arrays} }};
    for (const int* loop = loops; loop < loops + 3 * n_loops; loop += 3)
        switch (loop[0]) {{ {cases} }}
}}
"""
_BODY = """
static __device__ void body{number}(const int* line, int lines, double* cells, const Array* arrays)
{{
    #pragma unroll 1
    for (; lines > 0; lines--, line += {n_columns}) {{
        {statements}
    }}
}}
"""


def source(program: Program, arrays: Sequence[AnyArray]) -> str:
    """Return the CUDA C of a program. `arrays` are all that it writes and reads."""
    parameters = []
    entries = []
    for i, array in enumerate(arrays):
        if isinstance(array, float):  # A number comes by value, which saves an upload.
            parameters.append(f"double a{i}, long long step{i}")
            entries.append(f"{{(char*)&a{i}, 0}}")
        else:
            parameters.append(f"{_TYPES[array.dtype.name]}* a{i}, long long step{i}")
            entries.append(f"{{(char*)(a{i} + row * step{i}), rows * step{i}}}")
    call = "(tables + loop[1], loop[2], cells, arrays)"
    return _KERNEL.format(
        bodies="".join(_body_source(i, body) for i, body in enumerate(program.bodies)),
        parameters=", ".join(parameters),
        lanes=LANES,
        arrays=", ".join(entries),
        cases="\n".join(f"case {i}: body{i}{call}; break;" for i in range(len(program.bodies))),
    )


def _body_source(number: int, body: Body) -> str:
    statements = [_statement(i, instruction) for i, instruction in enumerate(body.instructions)]
    return _BODY.format(number=number, n_columns=body.n_columns, statements="\n".join(statements))


def _statement(number: int, instruction: Instruction) -> str:
    names = {
        name: f"v{operand}" for name, operand in zip("abc", instruction.operands, strict=False)
    }
    names |= {name: f"line[{instruction.column + i}]" for i, name in enumerate("ijk")}
    # A number stands for itself.
    operation = instruction.operation.removeprefix("number_")
    expression = _EXPRESSIONS.get(operation, operation).format(**names)
    if instruction.operation.startswith(("store", "write")):
        return f"{expression};"
    return f"const double v{number} = {expression};"


class CudaKernel:
    """A program with its tables on the current GPU."""

    SUMS_IN_ORDER = False  # CuPy adds a running sum in parallel.
    IS_CHECKED = True  # A new kernel is compared with the array path before it is trusted.

    def __init__(self, program: Program) -> None:
        cupy = sys.modules["cupy"]
        self.program = program
        self._kernel: AnyArray = None
        self._loops = cupy.asarray(np.array(program.loops, np.int32))
        self._tables = cupy.asarray(program.tables)
        self._constants = cupy.asarray(program.constants)
        cupy.cuda.get_current_stream().synchronize()  # Other streams may use them next.

    def run(self, arrays: Sequence[AnyArray], rows: int) -> list[AnyArray]:
        """Return the results for the `arrays` that the program uses, without waiting for them."""
        cupy = sys.modules["cupy"]
        program = self.program
        results = [cupy.empty(result.shape_for(rows), result.dtype) for result in program.results]
        arrays = [*results, *arrays]
        if self._kernel is None:
            self._kernel = cupy.RawKernel(source(program, arrays), "program", options=OPTIONS)

        cells = cupy.empty((rows + LANES) * program.n_cells)
        values = [self._loops, np.int32(len(program.loops)), self._tables]
        values += [self._constants, np.int32(program.constants.size)]
        values += [cells, np.int64(program.n_cells), np.int64(rows)]
        for array, step in zip(arrays, program.row_steps, strict=True):
            value = np.float64(array) if isinstance(array, float) else cupy.ascontiguousarray(array)
            values += [value, np.int64(step)]
        n_blocks = math.ceil(rows / _THREADS_PER_BLOCK)
        self._kernel((n_blocks,), (_THREADS_PER_BLOCK,), tuple(values))
        return results

    @staticmethod
    def name() -> str:
        """Name the current card and its compiler. A kernel that was checked there is trusted."""
        cupy = sys.modules["cupy"]
        card = cupy.cuda.Device()
        version = cupy.cuda.runtime.runtimeGetVersion()
        return f"GPU {card.id}, sm_{card.compute_capability}, {version}, CuPy {cupy.__version__}"

    @staticmethod
    def seconds_to_build(program: Program) -> float:
        """Estimate the time that NVRTC takes."""
        n_instructions = sum(len(body.instructions) for body in program.bodies)
        return _BUILD_SECONDS + _BUILD_SECONDS_PER_INSTRUCTION * n_instructions

    @staticmethod
    def halves_the_time(program: Program, rows: int) -> bool:
        """A thread works through its row alone, so a few long rows are better left to CuPy."""
        with_cupy = _ELEMENTS_PER_LAUNCH * program.n_operations
        return 2 * program.n_elements <= with_cupy or rows >= _MANY_ROWS
