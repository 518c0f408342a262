"""Sorting knot arrays, and finding the largest entries."""

from .gathers import take_knots, take_samples
from .namespaces import has_shortcuts, namespace
from .ops import at_most, cast, clamp
from .slicing import transpose
from .types import Array


def _sorted_rows(array: Array) -> Array:
    """Sort a knot array into (batch, k)."""
    rows = transpose(array)
    return namespace(rows).sort(rows, axis=-1, stable=False)


def sort_slots(array: Array, keep: int | None = None) -> Array:
    """Sort each column of (k, batch), and keep its lowest entries."""
    return transpose(
        _sorted_rows(array)[:, : array.shape[0] if keep is None else min(keep, array.shape[0])]
    )


def mark_lowest(scores: Array, count: Array) -> Array:
    """Mark the `count` (batch,) lowest of `scores` (k, batch), and any that equal those."""
    last = clamp(count - 1, 0, scores.shape[0] - 1)
    return (scores <= take_samples(_sorted_rows(scores), last)) & (count > 0)


def highest_samples(scores: Array, slots: int) -> Array:
    """Return the indices (slots, batch) of the highest `scores` (batch, n), in any order."""
    xp, n = namespace(scores), scores.shape[-1]
    order = scores.argpartition(n - slots) if has_shortcuts(scores) else xp.argsort(scores, axis=-1)
    return transpose(order[:, n - slots :])


def last_not_above(ascending: Array, values: Array, last: Array) -> Array:
    """Bisect each column of (k, batch) for the last slot, up to `last`, not above each value.

    `values` is (m, batch) or (m, 1). Slot 0 is returned where there is none.
    """
    xp = namespace(ascending)
    slot = xp.zeros_like(last) * cast(values > 0, last)
    for bit in reversed(range((ascending.shape[0] - 1).bit_length())):
        further = at_most(slot + (1 << bit), last)
        slot = xp.where(take_knots(ascending, further) <= values, further, slot)
    return slot
