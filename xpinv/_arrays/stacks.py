"""A stack of arrays (batch, n) that grows by a layer at each step, for matrix products.

NumPy multiplies a view of the layers that are written so far. CuPy would copy such a view, in
a new size at each step, and its memory pool would keep every one of them. So on the other back
ends each row's layers lie together, and products take the whole stack, whose rest is 0.
"""

import numpy as np

from .namespaces import has_shortcuts, namespace
from .ops import assign, full
from .types import Array

_SWAP_FIRST_AXES = (1, 0, 2)


def new_stack(layers: int, batch: int, n: int, like: Array) -> Array:
    """Return room for a stack (layers, batch, n), in the dtype and on the device of `like`."""
    if has_shortcuts(like):
        return np.empty((layers, batch, n), like.dtype)
    row_by_row = full((batch, layers, n), 0, like)
    return namespace(like).permute_dims(row_by_row, _SWAP_FIRST_AXES)


def first_layers(stack: Array, written: int) -> Array:
    """Return (batch, m, n): the `written` layers of each row, perhaps followed by layers of 0."""
    layers = stack[:written] if has_shortcuts(stack) else stack
    return namespace(stack).permute_dims(layers, _SWAP_FIRST_AXES)


def assign_layer(stack: Array, layer: int, table: Array, index: Array) -> Array:
    """Do `stack[layer] = table[index]` for `index` (batch,), and return the result."""
    if has_shortcuts(stack):
        # No index needs clipping, but in its default mode `take` would copy through a buffer.
        np.asarray(table).take(np.asarray(index), axis=0, out=stack[layer], mode="clip")
        return stack
    rows = namespace(table).take(table, index, axis=0)
    return assign(stack, (layer, ...), rows)
