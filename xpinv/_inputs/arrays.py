"""Turning what users pass into real arrays, with errors that say what is wrong."""

from collections import deque
from functools import partial
from typing import Any

import numpy as np

from .._arrays.digits import as_floats, may_have_lost_digits
from .._arrays.namespaces import (
    chunk_like,
    device,
    eagerly,
    is_array,
    is_dask,
    is_numpy,
    is_traced,
    library_name,
    namespace,
    widen,
    working_beside,
)
from .._arrays.ops import cast, indices
from .._arrays.transfers import first_true, require_range, upload, with_automatic_sharding
from .._arrays.types import Array


def real_array(name: str, value: Any, near: tuple[str, Array] | None = None) -> Array:
    """Return `value` as an array of booleans, integers or floats.

    Masked entries become NaN. Lists become NumPy arrays. `near` is the name and value of the
    argument that chooses the back end, and NumPy arrays are moved to its device.
    """
    if is_dask(value):
        value = _from_dask(name, value)
    elif is_numpy(value) or not is_array(value):
        value = _from_host(name, value)
    elif not is_traced(value):
        value = with_automatic_sharding(value)
    if namespace(value).isdtype(value.dtype, "complex floating"):
        raise TypeError(
            f"{name} is complex ({value.dtype}), and a cast would drop its imaginary part. "
            "Pass the real and the imaginary part separately."
        )
    if is_numpy(value) and value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {value.dtype}. Convert it to floats.")
    return value if near is None else _beside((name, value), near)


def _beside(argument: tuple[str, Array], near: tuple[str, Array]) -> Array:
    """Return a named array on the device of another. Only one of NumPy is moved there."""
    name, array = argument
    if not is_numpy(array):
        require_same_place(argument, near)
        return array
    require_range(name, array, chunk_like(near[1]))
    return upload(array, chunk_like(near[1]))


def real_arrays(**named: Any) -> list[Array]:
    """Return several arguments as real arrays of one back end that broadcast together."""
    arrays = [(name, real_array(name, value)) for name, value in named.items()]
    # Dask leads, and then any back end but NumPy.
    near = min(arrays, key=lambda item: (not is_dask(item[1]), is_numpy(item[1])))
    result = [_beside(argument, near) for argument in arrays]
    try:
        np.broadcast_shapes(*(array.shape for array in result))
    except ValueError:
        shapes = (
            f"{name} has shape {tuple(a.shape)}" for name, a in zip(named, result, strict=True)
        )
        raise ValueError(
            f"{' and '.join(shapes)}, which do not broadcast. Give them the same shape."
        ) from None
    return result


def _from_host(name: str, value: Any) -> Array:
    """Return a plain NumPy array that has lost neither a mask nor the digits of an integer."""
    listed = _is_list(value)
    try:
        value = _without_masks(name, value) if listed else value
        array = np.asanyarray(value)
        if listed and may_have_lost_digits(array):  # NumPy rounds integers that stand among floats.
            array = np.asarray(value, dtype=object)
        if isinstance(array, np.ma.MaskedArray) and array.dtype.kind in "biufO":
            return _with_gaps(name, array)
        if array.dtype != object or array.ndim == 0:
            return np.asarray(array)
        array.astype(np.float64)  # Python's integers and fractions pass, and None for a gap.
    except (OverflowError, RuntimeError, TypeError, ValueError) as error:
        raise TypeError(
            f"{name} cannot be read as an array of real numbers ({error}). "
            "Pass one array, or lists of equal length."
        ) from None
    return as_floats(name, array)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | deque)


def _with_gaps(name: str, masked: Array) -> Array:
    """Return a masked array with NaN in place of its masked entries."""
    if masked.dtype.kind == "f":
        return np.asarray(masked.filled(np.nan))
    floats = as_floats(name, np.asarray(masked.filled(0)))
    floats[np.ma.getmaskarray(masked)] = np.nan
    return floats


def _without_masks(name: str, items: Any) -> Any:
    """Return nested lists with NaN for what is masked in them. NumPy would drop the masks."""
    if isinstance(items, np.ma.MaskedArray):
        return _from_host(name, items)
    if not _is_list(items) or set(map(type, items)) <= {bool, int, float}:
        return items
    return [_without_masks(name, item) for item in items]


def _from_dask(name: str, array: Array) -> Array:
    """Check the kind of a Dask array's chunks, and have masked ones filled as they are made."""
    empty = real_array(name, chunk_like(array))
    if isinstance(chunk_like(array), np.ma.MaskedArray) or array.dtype == object:
        return array.map_blocks(partial(real_array, name), meta=empty)
    return array


def require_same_place(first: tuple[str, Array], second: tuple[str, Array]) -> None:
    """Refuse two named arrays that differ in back end or device."""
    (name, array), (other_name, other) = first, second
    if is_dask(other):  # Arrays in memory can join a graph, but not the other way round.
        array, other = chunk_like(array), chunk_like(other)
    places = [library_name(array), library_name(other)]
    if places[0] == places[1] and None not in (device(array), device(other)):
        places = [f"{places[0]} on {device(a)}" for a in (array, other)]
    if places[0] != places[1]:
        raise TypeError(
            f"{name} is an array of {places[0]}, but {other_name} is one of {places[1]}. "
            f"Move {name} with xp.asarray({name}, device=...), or pass it as a NumPy array."
        )


def index_array(
    name: str, value: Any, n: int, near: tuple[str, Array] | None = None, *, negative: bool = False
) -> Array:
    """Return `value` as indices in 0, ..., n - 1. `negative` allows counting from the end.

    They are checked before they move to `near`, so that `jax.jit` does not hide their values.
    """
    array = real_array(name, value)
    xp, here = namespace(array), chunk_like(array)
    if not xp.isdtype(array.dtype, "integral") and 0 not in array.shape:
        raise TypeError(
            f"{name} must hold integer sample indices, not {array.dtype}. "
            "Round and cast them, or use numpy.flatnonzero for a mask."
        )
    least = -n if negative else 0
    with working_beside(here), eagerly(here):
        if not is_traced(array):
            floats = widen(array)  # As a narrow integer type may not hold n.
            if xp.any(outside := (floats < least) | (floats > n - 1)):
                index = int(array[first_true(outside)])
                raise IndexError(
                    f"{name} holds the index {index}, outside {least} to {n - 1}. Use that range."
                )
        array = cast(array, indices(0, here))
        if negative and not is_traced(array):
            array = xp.where(array < 0, array + n, array)
    return array if near is None else _beside((name, array), near)


def is_outside(index: Array, n: int) -> Array:
    """Mark what `index_array` would have refused, had the indices not been traced."""
    return (index < 0) | (index >= n)
