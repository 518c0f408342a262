"""Passing over very long rows a stretch at a time, so that the temporaries stay in the cache."""

from collections.abc import Callable

import numpy as np

from .namespaces import has_shortcuts
from .types import Array, HostArray

# A power of two, chosen by trial. This many doubles take 1 MB, so a few such arrays stay cached.
STRETCH = 1 << 17


def stretches(n: int, like: Array) -> list[slice]:
    """Cut n samples into stretches. There is just one unless the array `like` is NumPy's.

    The last one takes the remainder as well, so none is short.
    """
    if n < 4 * STRETCH or not has_shortcuts(like):
        return [slice(0, n)]
    starts = range(0, n - STRETCH + 1, STRETCH)
    return [slice(start, start + STRETCH if start < starts[-1] else n) for start in starts]


def by_stretches(compute: Callable[[slice], Array], n: int, like: Array) -> Array:
    """Join what `compute` gives for each of the `stretches`."""
    first, *others = stretches(n, like)
    part = compute(first)
    if not others:
        return part
    joined: HostArray = np.empty((*part.shape[:-1], n), part.dtype)
    joined[..., first] = part
    for stretch in others:
        joined[..., stretch] = compute(stretch)
    return joined


def with_margin(stretch: slice, margin: int, n: int) -> tuple[slice, slice]:
    """Widen a stretch as far as n samples allow. Also return where it lies in the wider one."""
    start = max(stretch.start - margin, 0)
    stop = min(stretch.stop + margin, n)
    return slice(start, stop), slice(stretch.start - start, stretch.stop - start)
