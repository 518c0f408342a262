"""Lists of flat indices: making them from masks, writing at them, sorting and searching them."""

import array_api_compat as compat
import numpy as np

from .gathers import lookup
from .namespaces import has_shortcuts, namespace
from .ops import indices
from .types import AnyArray, Array


def true_indices(mask: Array) -> Array:
    """Return the flat indices of the true entries, ascending. This waits for a device."""
    xp = namespace(mask)
    (found,) = xp.nonzero(xp.reshape(mask, (-1,)))
    return found


def put(array: AnyArray, index: Array, values: Array) -> Array:
    """Do `array[..., index] = values` for distinct indices (k,), and return the result.

    `array` may be overwritten.
    """
    xp = namespace(array)
    if compat.is_jax_array(array):
        return array.at[..., index].set(values)
    if not compat.is_array_api_strict_namespace(xp):
        array[..., index] = values
        return array
    # The standard itself has no such assignment, so there each entry looks for its value.
    slot, is_listed = locate(index, indices(array.shape[-1], index))
    return xp.where(is_listed, lookup(values, slot), array)


def locate(listed: Array, wanted: Array) -> tuple[Array, Array]:
    """Return the first slot of `listed` (k,) that holds each of `wanted`, and whether one does."""
    xp = namespace(listed)
    order = xp.argsort(listed, stable=True)
    place = count_below(lookup(listed, order), wanted)
    slot = lookup(order, xp.minimum(place, listed.shape[0] - 1))
    return slot, lookup(listed, slot) == wanted


def count_below(ascending: Array, values: Array) -> Array:
    """Return how many entries of `ascending` (k,) are below each of `values`, of any shape."""
    return _search(ascending, values, "left")


def count_up_to(ascending: Array, values: Array) -> Array:
    """Do as `count_below`, and count the equal entries too."""
    return _search(ascending, values, "right")


def _search(ascending: Array, values: Array, side: str) -> Array:
    """torch warns of values that are not contiguous, so they are flattened first."""
    xp = namespace(ascending)
    found = xp.searchsorted(ascending, xp.reshape(values, (-1,)), side=side)
    return xp.reshape(found, values.shape)


def sorted_rows(array: Array) -> Array:
    """Sort along the last axis."""
    return namespace(array).sort(array, axis=-1, stable=False)


def kth_largest(values: Array, k: int) -> Array:
    """Return the k-th largest of `values` (n,), counted from 1."""
    place = values.shape[0] - k
    if has_shortcuts(values):
        return np.partition(values, place)[place]
    return sorted_rows(values)[place]


def largest_indices(values: Array, k: int) -> Array:
    """Return the indices of the k largest `values` (n,). Of equal ones, the first are taken."""
    xp = namespace(values)
    threshold = kth_largest(values, k)
    above = true_indices(values > threshold)
    return xp.concat([above, true_indices(values == threshold)[: k - above.shape[0]]])
