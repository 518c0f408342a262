"""Passing over very long rows a stretch at a time, so that the temporaries stay in the cache."""

from collections.abc import Callable

import numpy as np

from .namespaces import has_shortcuts
from .types import Array

# A power of two, chosen by trial. A few arrays of this many doubles fit a second-level cache.
STRETCH = 1 << 15


def stretches(like: Array) -> list[slice]:
    """Cut the last axis into stretches. Only NumPy gains from more than one.

    The last one takes the remainder as well, so none is short.
    """
    n = like.shape[-1]
    if n < 4 * STRETCH or not has_shortcuts(like):
        return [slice(0, n)]
    starts = range(0, n - STRETCH + 1, STRETCH)
    return [slice(start, start + STRETCH if start < starts[-1] else n) for start in starts]


def by_stretches(compute: Callable[[slice], Array], like: Array) -> Array:
    """Join what `compute` gives for each of the `stretches` of `like`."""
    first, *others = stretches(like)
    part = compute(first)
    if not others:
        return part
    joined = np.empty((*part.shape[:-1], like.shape[-1]), part.dtype)
    joined[..., first] = part
    for stretch in others:
        joined[..., stretch] = compute(stretch)
    return joined


def with_margin(stretch: slice, margin: int, n: int) -> tuple[slice, slice]:
    """Widen a stretch as far as n samples allow. Also return where it lies in the wider one."""
    start = max(stretch.start - margin, 0)
    stop = min(stretch.stop + margin, n)
    return slice(start, stop), slice(stretch.start - start, stretch.stop - start)
