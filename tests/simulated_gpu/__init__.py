"""The real CuPy without a GPU: g++ builds the kernels that CuPy generates, and the CPU runs them.

It needs Linux, g++ 12 or later and the extra `simulator`. docs/testing.md says what it can and
cannot tell.

| File | Job |
|---|---|
| `importing.py` | Puts everything below in place as CuPy is imported |
| `card.py` | The CUDA runtime: devices, memory, copies, and the counters |
| `kernels.py`, `native/` | The compiler and the driver: building and launching kernels |
| `linalg.py`, `sorting.py`, `fourier.py` | NumPy in place of cuBLAS, cuSOLVER, Thrust and cuFFT |
| `bridge.py` | Lets CuPy's compiled modules call those Python functions |
| `building.py` | Runs g++, and keeps what it builds |
"""

import contextlib
import gc
import sys
from typing import NamedTuple

from . import card
from .importing import CuPyFinder


class Costs(NamedTuple):
    """What a call asked of the cards."""

    launches: int  # kernels, fills, copies on a card, and calls of a library
    waits: int  # synchronisations and blocking downloads
    uploads: int
    downloads: int
    peak_bytes: int  # by how much the memory pool grew, with what it keeps in reserve


def install():
    """Give CuPy two simulated cards. Call this before CuPy is imported."""
    if is_installed():
        return
    if sys.modules.get("cupy"):
        raise RuntimeError("CuPy has already counted its devices. Call install() before importing.")
    sys.meta_path.insert(0, CuPyFinder)


def is_installed():
    """Whether CuPy's cards are simulated in this process."""
    return CuPyFinder in sys.meta_path


def _empty_pools():
    import cupy

    gc.collect()
    for number in range(card.DEVICES):
        with cupy.cuda.Device(number):
            cupy.get_default_memory_pool().free_all_blocks()


def measure(call):
    """Return the `Costs` of `call()`, which gets an empty memory pool of its own."""
    import cupy

    _empty_pools()
    card.reset_counters()
    before = card.counters["peak_bytes"]
    with cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):
        call()
    return Costs(**card.counters)._replace(peak_bytes=card.counters["peak_bytes"] - before)


@contextlib.contextmanager
def small_card(spare_bytes):
    """Shrink each card, so that it has `spare_bytes` left."""
    _empty_pools()
    before = card.capacities.copy()
    card.capacities[:] = [used + int(spare_bytes) for used in card.used]
    try:
        yield
    finally:
        card.capacities[:] = before
