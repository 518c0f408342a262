"""Indexing a result's arrays along their batch axes, on any back end."""

from typing import Any

import array_api_compat as compat
import numpy as np

from .._arrays.namespaces import is_array, is_dask, is_numpy, is_traced, namespace
from .._arrays.types import Array
from .._inputs.arrays import index_array, real_array


def batch_key(key: Any, knots: Array) -> tuple[Any, ...]:
    """Return `key` so that it covers exactly the batch axes of `knots`, checked and on its device.

    CuPy and JAX do not check an index: they wrap around, or give another row or NaN.
    """
    items = [_read(item) for item in (key if isinstance(key, tuple) else (key,))]
    spare = knots.ndim - 1 - sum(map(_axes_taken, items))
    if spare < 0:
        raise IndexError(
            f"Too many indices for a batch of shape {tuple(knots.shape[:-1])}. "
            "To select knots, index .knots or .values."
        )
    at = next((i for i, item in enumerate(items) if item is ...), len(items))
    checked, axis = [], 0
    for item in (*items[:at], *[slice(None)] * spare, *items[at + 1 :]):
        sizes = tuple(knots.shape[axis : axis + _axes_taken(item)])
        checked.append(_checked(item, sizes, ("this fit", knots)))
        axis += len(sizes)
    return tuple(checked)


def _read(item: Any) -> Any:
    """Return one item of a key as None, an ellipsis, a slice, a Python integer or an array."""
    if item is None or item is ... or isinstance(item, slice | int):
        return item
    if isinstance(item, str):
        raise IndexError(f"This fit has no labels, so {item!r} names no signal. Pass its number.")
    array = real_array("the index", item)
    if not _is_mask(array) and 0 not in array.shape:
        if not namespace(array).isdtype(array.dtype, "integral"):
            raise IndexError(f"The index holds {array.dtype}. Pass integers, slices or a mask.")
        if array.ndim == 0 and not is_traced(array):
            return int(array)
    return array


def _checked(item: Any, sizes: tuple[int, ...], near: tuple[str, Array]) -> Any:
    """Return an item that lies within the axes of `sizes` which it indexes."""
    if isinstance(item, int) and not -sizes[0] <= item < sizes[0]:
        raise IndexError(f"The index {item} is outside this batch of {sizes[0]} signals.")
    if not is_array(item):
        return item
    if not _is_mask(item):
        return index_array("The key", item, sizes[0], near, negative=True)
    if tuple(item.shape) != sizes:
        raise IndexError(f"The mask has shape {tuple(item.shape)}, but the batch has {sizes}.")
    # JAX needs the values of a mask for the shape, which `jit` would hide once it is moved.
    if is_numpy(item) and is_traced(near[1]) and item.ndim == 1:
        return _checked(np.flatnonzero(item), sizes, near)
    return real_array("the index", item, near)


def outside(key: tuple[Any, ...], converged: Array) -> Array | None:
    """Mark the results of a traced `key` of JAX that lie outside the batch; None for other keys."""
    if not any(compat.is_jax_array(item) and is_traced(item) for item in key):
        return None
    return namespace(converged).zeros_like(converged).at[key].get(mode="fill", fill_value=True)


def index_batch(array: Array, key: tuple[Any, ...]) -> Array:
    """Index the leading axes. The standard wants a lone mask, and `take` for one index array."""
    if len(key) == 1 and _is_mask(key[0]):
        return array[key[0]]
    if (
        key
        and getattr(key[0], "ndim", 0) == 1
        and not (is_numpy(array) or is_dask(array) or key[1:])
    ):
        return namespace(array).take(array, key[0], axis=0)
    return array[(*key, ...)]


def _is_mask(item: Any) -> bool:
    return hasattr(item, "dtype") and bool(namespace(item).isdtype(item.dtype, "bool"))


def _axes_taken(item: Any) -> int:
    if item is None or item is ...:
        return 0
    return int(item.ndim) if _is_mask(item) else 1
