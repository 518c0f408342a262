"""Running a program on NumPy arrays, as machine code from LLVM."""

import ctypes
import functools
import hashlib
import importlib.util
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays.types import AnyArray
from . import cache, llvm_source
from .program import LANES, Body, Program

_TILE_BYTES = 8 * LANES  # One cell of all rows in a tile.
_POINTER = ctypes.c_void_p
# Called through this type, the driver lets other threads run.
_DRIVER_TYPE = ctypes.CFUNCTYPE(None, _POINTER, ctypes.c_int64, _POINTER, _POINTER, ctypes.c_int64)

# Rough costs in seconds, measured on x86 processors. Only their ratios and magnitudes matter.
_BUILD_PER_BODY = 4e-3
_BUILD_PER_INSTRUCTION = 2e-4
_NUMPY_PER_OPERATION = 1e-6
_NUMPY_PER_NUMBER = 0.6e-9
_KERNEL_PER_CALL = 15e-6
_KERNEL_PER_NUMBER = 1e-9  # for all rows of a tile

_addresses: dict[Body, int] = {}  # The bodies that this process has loaded.


@functools.cache
def is_installed() -> bool:
    """Whether llvmlite is there. This does not load it."""
    return importlib.util.find_spec("llvmlite") is not None


class CpuKernel:
    """A program whose machine code is loaded. Several threads may run it at once."""

    SUMS_IN_ORDER = True  # NumPy adds a running sum term by term.
    IS_CHECKED = False  # The tests compare these kernels with NumPy, so a run need not.

    def __init__(self, program: Program) -> None:
        self.program = program
        self._driver = _driver()
        code = [_address_of(body) for body in program.bodies]
        tables = program.tables.ctypes.data
        words = [(code[body], tables + 4 * start, lines) for body, start, lines in program.loops]
        self._loops = np.array(words, np.uint64)
        self._loops_address = self._loops.ctypes.data
        self._words = [word for step in program.row_steps for word in (0, step)]
        self._constants = np.repeat(program.constants, LANES).tobytes()

    def run(self, arrays: Sequence[AnyArray], rows: int) -> list[AnyArray]:
        """Return the results for the `arrays` that the program uses."""
        program = self.program
        results = [np.empty(result.shape_for(rows), result.dtype) for result in program.results]
        arrays = results + [np.ascontiguousarray(array) for array in arrays]
        words = self._words.copy()
        words[::2] = map(_address_of_array, arrays)

        room = np.empty((program.n_cells + 1) * LANES)
        start = _address_of_array(room)
        misalignment = -start % _TILE_BYTES  # Vectors are loaded from whole cache lines.
        cells = start + misalignment
        ctypes.memmove(cells, self._constants, len(self._constants))
        packed = struct.pack(f"{len(words)}Q", *words)
        self._driver(self._loops_address, len(program.loops), cells, packed, rows)
        return results

    @staticmethod
    def name() -> str:
        """Tell this kind of kernel from others in the cache. Its programs suit any processor."""
        return "cpu"

    @staticmethod
    def seconds_to_build(program: Program) -> float:
        """Estimate the time that LLVM takes for the bodies that are not loaded yet."""
        new = [body for body in program.bodies if body not in _addresses]
        return sum(_BUILD_PER_BODY + _BUILD_PER_INSTRUCTION * len(b.instructions) for b in new)

    @staticmethod
    def halves_the_time(program: Program, rows: int) -> bool:
        """Compare rough times. A tile takes as long however few rows it has."""
        numbers = program.n_elements
        with_numpy = (
            _NUMPY_PER_OPERATION * program.n_operations + _NUMPY_PER_NUMBER * numbers * rows
        )
        with_kernel = _KERNEL_PER_CALL + _KERNEL_PER_NUMBER * numbers * math.ceil(rows / LANES)
        return 2 * with_kernel <= with_numpy


class _Linker:
    """Compiles modules for this processor, or finds them in the cache, and loads them."""

    def __init__(self) -> None:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        processor = llvm.get_host_cpu_name()
        features = llvm.get_host_cpu_features().flatten()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        self._llvm: Any = llvm
        self._machine = target.create_target_machine(processor, features, opt=1, jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self._machine)
        self._identity = repr((target.triple, processor, features, llvm.llvm_version_info))

    def load(self, name: str, write_source: Callable[[], str]) -> int:
        """Return the address of the function `name`, which stands for one source only."""
        key = f"{self._identity} {name}"
        code = cache.load(key)
        if code is None:
            code = self._machine.emit_object(self._llvm.parse_assembly(write_source()))
            cache.save(key, code)
        self._engine.add_object_file(self._llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        return self._engine.get_function_address(name)


linker = functools.cache(_Linker)


@functools.cache
def _driver() -> Callable[..., None]:
    return _DRIVER_TYPE(linker().load("driver", lambda: llvm_source.DRIVER))


def _address_of_array(array: AnyArray) -> int:
    if array.flags.writeable and array.size:  # This way takes a third of the time.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return array.ctypes.data


def _address_of(body: Body) -> int:
    if body not in _addresses:
        name = "body_" + hashlib.sha256(repr(body).encode()).hexdigest()
        _addresses[body] = linker().load(name, functools.partial(llvm_source.source, body, name))
    return _addresses[body]
