"""Reading entries at arrays of indices.

Each function flattens its indices and makes one gather. The standard's `take_along_axis` takes
five kernels on a GPU.
"""

import array_api_compat as compat
import numpy as np

from .namespaces import has_shortcuts, namespace
from .ops import arange, indices
from .slicing import flatten
from .types import Array


def lookup(table: Array, index: Array) -> Array:
    """Return table[..., index] for an index array of any shape."""
    if has_shortcuts(table):
        return table.take(np.asarray(index), axis=-1)
    if compat.is_torch_array(table):  # Its `take` spends three kernels on negative indices.
        return table[..., index]
    if compat.is_jax_array(table):  # Its `take` checks the indices, and all that has to compile.
        return namespace(table).take(table, index, axis=-1, mode="clip")
    xp = namespace(table)
    taken = xp.take(table, xp.reshape(index, (-1,)), axis=table.ndim - 1)
    return xp.reshape(taken, (*table.shape[:-1], *index.shape))


def take_knots(array: Array, slots: Array) -> Array:
    """Read each row of a knot array (..., k, batch) at its own `slots` (*s, batch).

    The result is (..., *s, batch).
    """
    batch = array.shape[-1]
    return lookup(flatten(array), slots * batch + arange(0, batch, slots))


def take_samples(array: Array, at: Array) -> Array:
    """Read each row of a sample array (..., batch, n) `at` its own samples (*s, batch).

    The result is (..., *s, batch), which is laid out as a knot array.
    """
    batch, n = array.shape[-2:]
    return lookup(flatten(array), at + indices(batch, at, step=n))


def take_in_rows(array: Array, index: Array) -> Array:
    """Return array[i, index[i, j], ...], for arrays whose first axis is the batch."""
    xp = namespace(array)
    batch, size, *trailing = array.shape
    flat_index = xp.reshape(index + size * arange(0, batch, index)[:, None], (-1,))
    taken = xp.take(xp.reshape(array, (batch * size, *trailing)), flat_index, axis=0)
    return xp.reshape(taken, (*index.shape, *trailing))
