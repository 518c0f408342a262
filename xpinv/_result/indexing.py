"""Indexing a fit along its batch axes, on any back end."""

import math
from dataclasses import replace
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np

from .._arrays.namespaces import is_array, is_numpy, is_traced, namespace, working_beside
from .._arrays.types import AnyArray, Array
from .._inputs.arrays import index_array, real_array
from .._inputs.model import Model
from .._run.members import Members
from .matrix_fits import matrix_numbers

Key: TypeAlias = tuple[Any, ...]  # One item for each batch axis, and None for each new one.

# What a bad row holds. Its other members are NaN.
_BLANKS = {"knots": 0, "picks": 0, "n_knots": 0, "converged": False}


def index_fit(members: Members, model: Model, key: Any) -> tuple[Members, Model]:
    """Return the members and the model of the signals that the user's `key` selects."""
    if model.labels and isinstance(key, str):
        key = model.labels.find(key, model.layout)
    elif model.labels and isinstance(key, list) and key and all(isinstance(k, str) for k in key):
        # pandas finds a repeated label as a slice or a mask, which `rows` turns into numbers.
        rows = np.arange(members["n_knots"].shape[0] if members["n_knots"].ndim else 0)
        key = np.hstack([rows[model.labels.find(label, model.layout)] for label in key])
    with working_beside(members["values"]):
        key = _read_key(key, members["knots"])
        chosen = {name: _index(array, key) for name, array in members.items()}
        if any(compat.is_jax_array(item) and is_traced(item) for item in key):
            chosen = _blanked(chosen, _is_outside(key, members["converged"]))
        matrices = {
            name: _chosen_matrices(array, members["knots"], key)
            for name, array in model.dense_matrices.items()
            if array.ndim > 2
        }
    layout = model.layout.indexed(key, chosen["rmse"].ndim)
    labels = None if model.labels is None else model.labels.indexed(key, model.layout)
    return chosen, replace(model, layout=layout, labels=labels).with_matrices(matrices)


def _read_key(key: Any, knots: Array) -> Key:
    """Return `key` so that it covers exactly the batch axes of `knots`, checked and on its device.

    CuPy and JAX do not check an index: they wrap around, or give another row or NaN.
    """
    items = [_read_item(item) for item in (key if isinstance(key, tuple) else (key,))]
    spare_axes = knots.ndim - 1 - sum(map(_axes_taken, items))
    if spare_axes < 0:
        raise IndexError(
            f"Too many indices for a batch of shape {tuple(knots.shape[:-1])}. "
            "To select knots, index .knots or .values."
        )
    ellipsis = next((i for i, item in enumerate(items) if item is ...), len(items))
    items[ellipsis : ellipsis + 1] = [slice(None)] * spare_axes

    checked = []
    axis = 0
    for item in items:
        sizes = tuple(knots.shape[axis : axis + _axes_taken(item)])
        checked.append(_checked(item, sizes, knots))
        axis += len(sizes)
    return tuple(checked)


def _read_item(item: Any) -> Any:
    """Return one item of a key as None, an ellipsis, a slice, a Python integer or an array."""
    if item is None or item is ... or isinstance(item, slice | int):
        return item
    if isinstance(item, str):
        raise IndexError(f"This fit has no labels, so {item!r} names no signal. Pass its number.")
    array = real_array("the index", item)
    if _is_mask(array) or 0 in array.shape:
        return array
    if not namespace(array).isdtype(array.dtype, "integral"):
        raise IndexError(f"The index holds {array.dtype}. Pass integers, slices or a mask.")
    return int(array) if array.ndim == 0 and not is_traced(array) else array


def _checked(item: Any, sizes: tuple[int, ...], knots: Array) -> Any:
    """Return an item that lies within the axes of `sizes` which it indexes."""
    if isinstance(item, int) and not -sizes[0] <= item < sizes[0]:
        raise IndexError(f"The index {item} is outside this batch of {sizes[0]} signals.")
    if not is_array(item):
        return item
    near = "this fit", knots
    if not _is_mask(item):
        return index_array("The key", item, sizes[0], near, negative=True)
    if tuple(item.shape) != sizes:
        raise IndexError(f"The mask has shape {tuple(item.shape)}, but the batch has {sizes}.")
    # JAX needs the values of a mask for the shape, which `jit` would hide once it is moved.
    if is_numpy(item) and is_traced(knots) and item.ndim == 1:
        return _checked(np.flatnonzero(item), sizes, knots)
    return real_array("the index", item, near)


def _index(array: Array, key: Key) -> Array:
    """Index the leading axes. The standard wants a lone mask, and `take` for a lone index array."""
    if len(key) == 1 and _is_mask(key[0]):
        return array[key[0]]
    if len(key) == 1 and getattr(key[0], "ndim", 0) == 1:
        return namespace(array).take(array, key[0], axis=0)
    return array[*key, ...]


def _is_outside(key: Key, converged: AnyArray) -> Array:
    """Mark the results of a traced key of JAX that lie outside the batch."""
    nowhere: AnyArray = namespace(converged).zeros_like(converged)
    return nowhere.at[key].get(mode="fill", fill_value=True)


def _blanked(members: Members, is_bad: Array) -> Members:
    """Make the bad rows look like those that could not be fitted."""
    xp = namespace(is_bad)
    blanked = {}
    for name, array in members.items():
        own_axes = (None,) * (array.ndim - is_bad.ndim)
        blanked[name] = xp.where(is_bad[..., *own_axes], _BLANKS.get(name, math.nan), array)
    return blanked


def _chosen_matrices(matrices: Array, knots: Array, key: Key) -> Array:
    """Return one matrix for each signal that `key` selects, of a fit that has several."""
    xp = namespace(knots)
    n = matrices.shape[-1]
    numbers = _index(matrix_numbers(matrices, knots), key)
    chosen = xp.take(xp.reshape(matrices, (-1, n * n)), xp.reshape(numbers, (-1,)), axis=0)
    return xp.reshape(chosen, (*numbers.shape, n, n))


def _is_mask(item: Any) -> bool:
    return hasattr(item, "dtype") and bool(namespace(item).isdtype(item.dtype, "bool"))


def _axes_taken(item: Any) -> int:
    if item is None or item is ...:
        return 0
    return int(item.ndim) if _is_mask(item) else 1
