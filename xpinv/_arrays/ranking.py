"""Sorting knot arrays, searching them, and finding the largest entries."""

import math

import numpy as np

from .gathers import take_knots, take_samples
from .namespaces import has_shortcuts, namespace
from .ops import clamp, full
from .slicing import shift, transpose
from .types import Array, HostArray


def sort_slots(array: Array, keep: int | None = None) -> Array:
    """Sort a knot array (k, batch) along its slots, and keep at most the `keep` lowest."""
    slots = array.shape[0]
    if keep is not None:
        slots = min(keep, slots)
    return transpose(_sorted_rows(array)[:, :slots])


def mark_lowest(scores: Array, count: Array) -> Array:
    """Mark the `count` (batch,) lowest of `scores` (k, batch), and any that equal those."""
    last = clamp(count - 1, 0, scores.shape[0] - 1)
    threshold = take_samples(_sorted_rows(scores), last)
    return (scores <= threshold) & (count > 0)


def _sorted_rows(array: Array) -> Array:
    """Sort a knot array (k, batch) into (batch, k), so that each sort follows the memory."""
    rows = transpose(array)
    return namespace(rows).sort(rows, axis=-1, stable=False)


def highest_samples(scores: Array, slots: int) -> Array:
    """Return the indices (slots, batch) of the highest `scores` (batch, n), in any order."""
    others = scores.shape[-1] - slots
    if has_shortcuts(scores):
        return transpose(_highest_by_partition(scores, others))
    # On torch, array-api-extra's `argpartition` indexes with masks, which stalls a GPU.
    return transpose(namespace(scores).argsort(scores, axis=-1)[:, others:])


def _highest_by_partition(scores: HostArray, others: int) -> HostArray:
    """Partitioning the values, and then looking for them, is thrice as fast as `argpartition`."""
    batch, n = scores.shape
    lowest_chosen = np.partition(scores, others)[:, others, None]
    chosen = np.flatnonzero(~(scores < lowest_chosen))
    if chosen.size > batch * (n - others):  # Some are equal.
        return scores.argpartition(others)[:, others:]
    return chosen.reshape(batch, -1) - n * np.arange(batch)[:, None]


def running_maximum(array: Array) -> Array:
    """Return the largest entry up to each slot of a knot array, in log₂ k steps."""
    xp = namespace(array)
    for bit in range((array.shape[0] - 1).bit_length()):
        array = xp.maximum(array, shift(array, -(1 << bit), -math.inf))
    return array


def last_not_above(ascending: Array, values: Array, last: Array) -> Array:
    """Return the last slot of `ascending` that is not above each value, or 0 if there is none.

        slot[j, b] = max {i ≤ last[b] : ascending[i, b] ≤ values[j, b]}

    `ascending` is (k, batch), `values` is (m, batch) or (m, 1), and `last` is (batch,). The
    standard's `searchsorted` takes no batch, so this bisects: steps of ..., 4, 2, 1 slots are
    tried in turn, and each is taken unless it passes the value.
    """
    xp = namespace(ascending)
    slots, batch = ascending.shape
    slot = full((values.shape[0], batch), 0, last)
    for bit in reversed(range((slots - 1).bit_length())):
        further = xp.minimum(slot + (1 << bit), last)
        slot = xp.where(take_knots(ascending, further) <= values, further, slot)
    return slot
