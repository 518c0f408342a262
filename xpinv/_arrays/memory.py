"""How much memory a device has to spare, and how many rows to take at a time."""

import itertools
import sys
from collections.abc import Callable, Iterator
from typing import TypeVar

import array_api_compat as compat

from .host import usable_memory
from .namespaces import device, is_numpy, is_traced, namespace
from .types import Array, Device, Namespace

Result = TypeVar("Result")

# A block takes this part of a GPU's free memory. The rest is left to the results, to the gaps
# between the pool's arrays, and to whatever else the caller does.
_GPU_SHARE = 1 / 2

# The least size of a block of torch or JAX on a CPU, chosen by trial. They pay more for each
# operation than NumPy does, so few large blocks suit them better than many that fit the caches.
_OTHER_CPU_BYTES = 512 << 20

# An array up to this size is made unchecked, as asking for the free memory would take longer.
_UNCHECKED_BYTES = 16 << 20

# NumPy and CuPy raise a MemoryError, while torch and JAX only say so in their message.
_OUT_OF_MEMORY_WORDS = ("out of memory", "resource_exhausted")


def free_gpu_bytes(xp: Namespace, on: Device) -> int | None:
    """Return the bytes that a GPU can still give, its pool's included; None for a CPU."""
    if compat.is_cupy_namespace(xp):
        return _free_in_cupy(on)
    if compat.is_torch_namespace(xp):
        return _free_in_torch(on)
    if compat.is_jax_namespace(xp):
        return _free_in_jax(on)
    return None


def _free_in_cupy(on: Device) -> int:
    import cupy

    with on or cupy.cuda.Device() as gpu:
        pool = cupy.get_default_memory_pool()
        outside_pool, _ = gpu.mem_info
        free = int(outside_pool + pool.free_bytes())
        limit = pool.get_limit()  # From `set_limit` or CUPY_GPU_MEMORY_LIMIT; 0 for none.
        if not limit:
            return free
        return max(0, min(free, limit - pool.used_bytes()))


def _free_in_torch(on: Device) -> int | None:
    if getattr(on, "type", None) != "cuda":
        return None
    from torch import cuda

    outside_pool, _ = cuda.mem_get_info(on)
    inside_pool = cuda.memory_reserved(on) - cuda.memory_allocated(on)
    return int(outside_pool + inside_pool)


def _free_in_jax(on: Device) -> int | None:
    if not hasattr(on, "memory_stats"):  # No one device is named, so the first stands for all.
        on = sys.modules["jax"].local_devices()[0]
    stats = on.memory_stats()
    if not stats:  # A CPU keeps none.
        return None
    return int(stats["bytes_limit"] - stats["bytes_in_use"])


def require_room(needed: int, xp: Namespace, on: Device, what: str, way_out: str) -> None:
    """Refuse at once an array of `needed` bytes that the device cannot hold."""
    if needed <= _UNCHECKED_BYTES:
        return
    capacity = free_gpu_bytes(xp, on)
    if capacity is None:
        capacity = usable_memory()
    if needed > capacity:
        raise MemoryError(
            f"{what} takes {needed / 1e9:,.2f} GB, and the device has {capacity / 1e9:,.2f} GB. "
            f"{way_out}"
        )


def rows_at_a_time(like: Array, row_bytes: int, cpu_bytes: int) -> int:
    """Return the rows per block, for work that needs `row_bytes` for each.

    NumPy's blocks take `cpu_bytes`, to suit the caches. A GPU's take a share of its free memory.
    """
    if is_traced(like):  # Its compiler or scheduler plans the memory.
        return sys.maxsize
    return max(1, _block_bytes(like, cpu_bytes) // max(1, row_bytes))


def _block_bytes(like: Array, cpu_bytes: int) -> int:
    if is_numpy(like):
        return cpu_bytes
    free = free_gpu_bytes(namespace(like), device(like))
    if free is None:
        return max(cpu_bytes, _OTHER_CPU_BYTES)
    return int(free * _GPU_SHARE)


def row_slices(rows: int, most: int) -> list[slice]:
    """Cut `rows` into the fewest slices of at most `most` rows, as evenly as possible."""
    if most == sys.maxsize:  # They are traced, and arithmetic would fix their number.
        return [slice(0, rows)]
    pieces = max(1, (rows + most - 1) // most)
    edges = [rows * i // pieces for i in range(pieces + 1)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def retry_in_halves(work: Callable[[slice], Result], rows: slice) -> Iterator[Result]:
    """Yield `work(rows)`, or if that runs out of memory, the results for each half in turn."""
    try:
        result = work(rows)
    except (MemoryError, RuntimeError) as error:
        if rows.stop - rows.start == 1 or not _is_out_of_memory(error):
            raise
    else:
        yield result
        return
    # Only here has the exception let go of the arrays of the failed attempt.
    middle = (rows.start + rows.stop) // 2
    yield from retry_in_halves(work, slice(rows.start, middle))
    yield from retry_in_halves(work, slice(middle, rows.stop))


def _is_out_of_memory(error: Exception) -> bool:
    if isinstance(error, MemoryError):
        return True
    message = str(error).lower()
    return any(words in message for words in _OUT_OF_MEMORY_WORDS)
