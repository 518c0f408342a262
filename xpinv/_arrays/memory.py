"""How much memory a device has to spare, and how many rows to take at a time."""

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
_OTHER_CPU_BYTES = 1 << 29  # A block of torch or JAX, which pay more for each operation.


def free_gpu_bytes(xp: Namespace, on: Device) -> int | None:
    """Return the bytes that a GPU can still give, its pool's included; None for a CPU."""
    if compat.is_cupy_namespace(xp):
        import cupy

        with on or cupy.cuda.Device() as current:
            pool = cupy.get_default_memory_pool()
            free = int(current.mem_info[0] + pool.free_bytes())
            limit = pool.get_limit()  # From `set_limit` or CUPY_GPU_MEMORY_LIMIT; 0 for none.
            return max(0, min(free, limit - pool.used_bytes())) if limit else free
    if compat.is_torch_namespace(xp) and getattr(on, "type", None) == "cuda":
        from torch import cuda

        return int(cuda.mem_get_info(on)[0] + cuda.memory_reserved(on) - cuda.memory_allocated(on))
    if compat.is_jax_namespace(xp):
        on = on if hasattr(on, "memory_stats") else sys.modules["jax"].local_devices()[0]
        if stats := on.memory_stats():
            return int(stats["bytes_limit"] - stats["bytes_in_use"])
    return None


def require_room(needed: int, xp: Namespace, on: Device, what: str, way_out: str) -> None:
    """Refuse at once an array of `needed` bytes that the device cannot hold."""
    if needed <= 1 << 24:  # Asking would take longer than so small an array does.
        return
    capacity = free_gpu_bytes(xp, on)
    capacity = usable_memory() if capacity is None else capacity
    if needed > capacity:
        raise MemoryError(
            f"{what} takes {needed / 1e9:,.2f} GB, and the device has {capacity / 1e9:,.2f} GB. "
            f"{way_out}"
        )


def rows_at_a_time(like: Array, row_bytes: int, cpu_bytes: int) -> int:
    """Return the rows per block, for work that needs `row_bytes` for each.

    NumPy's blocks take `cpu_bytes`, to suit the caches. A GPU's take a share of its free memory.
    """
    if is_traced(like):
        return sys.maxsize
    budget = cpu_bytes
    if not is_numpy(like):
        free = free_gpu_bytes(namespace(like), device(like))
        budget = max(cpu_bytes, _OTHER_CPU_BYTES) if free is None else int(free * _GPU_SHARE)
    return max(1, budget // max(1, row_bytes))


def row_slices(rows: int, most: int) -> list[slice]:
    """Cut `rows` into the fewest slices of at most `most` rows, as evenly as possible."""
    pieces = max(1, -(-rows // most))
    return [slice(rows * i // pieces, rows * (i + 1) // pieces) for i in range(pieces)]


def halving(work: Callable[[slice], Result], rows: slice) -> Iterator[Result]:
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
    yield from halving(work, slice(rows.start, middle))
    yield from halving(work, slice(middle, rows.stop))


def _is_out_of_memory(error: Exception) -> bool:
    """NumPy and CuPy raise a MemoryError, while torch and JAX only say so in their message."""
    message = str(error).lower()
    signs = ("out of memory", "resource_exhausted")
    return isinstance(error, MemoryError) or any(sign in message for sign in signs)
