"""How much memory a device has to spare, and how many rows to take at a time."""

import contextlib
import os
import sys
from pathlib import Path

import array_api_compat as compat

from .namespaces import device, is_numpy, is_traced, namespace
from .types import Array, Device, Namespace

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def free_gpu_bytes(xp: Namespace, on: Device) -> int | None:
    """Return the bytes that a GPU can still give, its pool's included; None for a CPU."""
    if compat.is_cupy_namespace(xp):
        import cupy

        with on or cupy.cuda.Device() as current:
            return int(current.mem_info[0] + cupy.get_default_memory_pool().free_bytes())
    if compat.is_torch_namespace(xp) and getattr(on, "type", None) == "cuda":
        from torch import cuda

        return int(cuda.mem_get_info(on)[0] + cuda.memory_reserved(on) - cuda.memory_allocated(on))
    if compat.is_jax_namespace(xp) and hasattr(on, "memory_stats") and (stats := on.memory_stats()):
        return int(stats["bytes_limit"] - stats["bytes_in_use"])
    return None


def capacity_bytes(xp: Namespace, on: Device) -> int:
    """Return a size that no array on the device can exceed."""
    if (free := free_gpu_bytes(xp, on)) is not None:
        return free
    limits = [1 << 40]
    with contextlib.suppress(AttributeError, ValueError):  # Windows has no sysconf.
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def rows_at_a_time(like: Array, row_bytes: int, cpu_bytes: int) -> int:
    """Return the rows per block, for work that needs `row_bytes` for each.

    NumPy's blocks take `cpu_bytes`, to suit the caches. A GPU's take a share of its free
    memory. Other libraries pay more for each operation, and get larger blocks than NumPy.
    """
    if is_traced(like):
        return sys.maxsize
    budget = cpu_bytes
    if not is_numpy(like):
        free = free_gpu_bytes(namespace(like), device(like))
        budget = max(cpu_bytes, 1 << 29) if free is None else free // 3
    return max(1, budget // max(1, row_bytes))


def row_slices(rows: int, most: int) -> list[slice]:
    """Cut `rows` into the fewest slices of at most `most` rows, as evenly as possible."""
    pieces = max(1, -(-rows // most))
    return [slice(rows * i // pieces, rows * (i + 1) // pieces) for i in range(pieces)]
