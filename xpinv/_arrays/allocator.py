"""Making the C library reuse the memory of NumPy's temporary arrays.

glibc returns freed memory to the system, to be faulted in again page by page, which can take
several times as long as the arithmetic on it.
"""

import contextlib
import ctypes
import functools
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_LARGEST = 31 << 20  # glibc keeps nothing larger than 32 MB.
_TRIM, _MMAP = -1, -3  # The numbers of two settings of `mallopt`.
_lock, _calls = threading.Lock(), 0


@functools.cache
def _pinned() -> tuple[Any, dict[int, int]] | None:
    """Return `mallopt` and its settings, if the process was started with a fixed threshold.

    Otherwise glibc raises its thresholds once it has seen a large allocation come and go.
    """
    np.empty(_LARGEST, np.uint8)
    with contextlib.suppress(OSError, AttributeError, KeyError, ValueError):
        entries = Path("/proc/self/environ").read_bytes().split(b"\0")
        given = dict(entry.partition(b"=")[::2] for entry in entries)
        settings = {
            _TRIM: int(given[b"MALLOC_TRIM_THRESHOLD_"]),
            _MMAP: int(given.get(b"MALLOC_MMAP_THRESHOLD_", 1 << 17)),
        }
        return ctypes.CDLL(None).mallopt, settings
    return None


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Keep freed memory at hand. A fixed threshold, as in Dask's workers, is put back after."""
    pinned = _pinned()

    def count(step: int) -> None:
        global _calls
        with _lock:
            _calls += step
            if pinned:
                mallopt, settings = pinned
                for name, size in {_TRIM: 2 * _LARGEST, _MMAP: _LARGEST}.items():
                    mallopt(name, max(size, settings[name]) if _calls else settings[name])

    count(1)
    try:
        yield
    finally:
        count(-1)
