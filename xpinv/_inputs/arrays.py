"""Turning what users pass into real arrays, with errors that say what is wrong."""

import itertools
import os
import sys
from collections import deque
from collections.abc import Iterator, Mapping, Set, ValuesView
from numbers import Number
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np

from .._arrays.digits import as_floats, may_have_lost_digits
from .._arrays.namespaces import (
    chunk_like,
    device,
    eagerly,
    is_array,
    is_numpy,
    is_traced,
    library_name,
    namespace,
    widen,
    working_beside,
)
from .._arrays.ops import cast, indices
from .._arrays.sparse import is_sparse
from .._arrays.transfers import first_true, require_range, upload, with_automatic_sharding
from .._arrays.types import Array, HostArray

# An argument, after the name by which errors call it.
NamedArray: TypeAlias = tuple[str, Array]

# NumPy's `dtype.kind` of booleans, signed and unsigned integers, and floats.
REAL_KINDS = "biuf"


def real_array(name: str, value: Any, near: NamedArray | None = None) -> Array:
    """Return `value` as an array of booleans, integers or floats.

    Masked entries become NaN. Lists become NumPy arrays. `near` is the argument that chooses the
    back end, and NumPy arrays are moved to its device.

    A lazy array has only its dtype checked, and comes back as it is. Its chunks may still hold
    masks or objects, so whoever computes one has to pass it through this function.
    """
    if is_data_array(value):
        value = value.data
    if is_lazy(value):
        real_array(name, chunk_like(value))
    else:
        value = _as_array(name, value)
        _require_real(name, value)
    return value if near is None else _beside(name, value, near)


def real_arrays(**named: Any) -> list[Array]:
    """Return several arguments as real arrays of one back end that broadcast together."""
    arguments = [(name, real_array(name, value)) for name, value in named.items()]
    leader = min(arguments, key=_precedence)
    arrays = {name: _beside(name, array, leader) for name, array in arguments}
    try:
        broadcast_shape(*(tuple(array.shape) for array in arrays.values()))
    except ValueError:
        shapes = [f"{name} has shape {tuple(array.shape)}" for name, array in arrays.items()]
        raise ValueError(
            f"{' and '.join(shapes)}, which do not broadcast. Give them the same shape."
        ) from None
    return list(arrays.values())


def index_array(
    name: str, value: Any, n: int, near: NamedArray | None = None, *, negative: bool = False
) -> Array:
    """Return `value` as indices in 0, ..., n - 1. `negative` allows counting from the end.

    They are checked before they move to `near`, so that `jax.jit` does not hide their values.
    """
    array = real_array(name, value)
    xp = namespace(array)
    is_empty = 0 in array.shape  # NumPy reads an empty list as floats.
    if not xp.isdtype(array.dtype, "integral") and not is_empty:
        raise TypeError(
            f"{name} must hold integer sample indices, not {array.dtype}. "
            "Round and cast them, or use numpy.flatnonzero for a mask."
        )
    chunk = chunk_like(array)
    with working_beside(chunk), eagerly(chunk):
        if not is_traced(array):
            _require_between(name, array, -n if negative else 0, n - 1)
        array = cast(array, indices(0, chunk))  # To the device's usual integers.
        if negative and not is_traced(array):
            array = xp.where(array < 0, array + n, array)
    return array if near is None else _beside(name, array, near)


def is_data_array(value: object) -> bool:
    """Whether `value` is a DataArray. This does not load xarray."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.DataArray)


def is_lazy(value: Any) -> bool:
    """Whether `value` is an array whose chunks are yet to be computed."""
    return chunk_like(value) is not value


def has_unknown_size(shape: tuple[Any, ...]) -> bool:
    """Whether a lazy array does not know one of its sizes yet. Dask has NaN for those."""
    return any(isinstance(size, float) for size in shape)


def require_known_shape(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a lazy array that `has_unknown_size`."""
    if has_unknown_size(shape):
        raise ValueError(f"{name} has chunks of unknown size. Call compute_chunk_sizes() on it.")


def broadcasts_to(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    """Whether `shape` broadcasts to `target`. NumPy's test would fix a size that torch varies."""
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(size == 1 or size == full for size, full in pairs)


def broadcast_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape to which all `shapes` broadcast, or raise `ValueError`."""
    backwards = itertools.zip_longest(*map(reversed, shapes), fillvalue=1)
    sizes = [next((size for size in along if size != 1), 1) for along in backwards]
    target = tuple(reversed(sizes))
    if not all(broadcasts_to(shape, target) for shape in shapes):
        raise ValueError(f"The shapes {shapes} do not broadcast.")
    return target


def with_leading_axes(array: Array, ndim: int) -> Array:
    """Put axes of length 1 in front of `array`, until it has `ndim`."""
    new_axes = (None,) * (ndim - array.ndim)
    return array[*new_axes, ...]


def is_outside(index: Array, n: int) -> Array:
    """Mark what `index_array` would have refused, had the indices not been traced."""
    return (index < 0) | (index >= n)


def _require_between(name: str, index: Array, least: int, most: int) -> None:
    floats = widen(index)  # A narrow integer type may not hold the bounds.
    outside = (floats < least) | (floats > most)
    if namespace(index).any(outside):
        culprit = int(index[first_true(outside)])
        raise IndexError(
            f"{name} holds the index {culprit}, outside {least} to {most}. Use that range."
        )


def _require_real(name: str, array: Array) -> None:
    if namespace(array).isdtype(array.dtype, "complex floating"):
        raise TypeError(
            f"{name} is complex ({array.dtype}), and a cast would drop its imaginary part. "
            "Pass the real and the imaginary part separately."
        )
    if is_numpy(array) and array.dtype.kind not in REAL_KINDS:
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}. Convert it to floats.")


# Bringing the arguments of a call to one device


def _precedence(argument: NamedArray) -> int:
    """Order arguments by their claim to choose the back end. The lowest number wins."""
    _, array = argument
    if is_lazy(array):
        return 0
    return 2 if is_numpy(array) else 1


def _beside(name: str, array: Array, near: NamedArray) -> Array:
    """Return `array` on the device of `near`. NumPy's is moved, and any other must be there."""
    if not is_numpy(array):
        require_same_place((name, array), near)
        return array
    _, leader = near
    chunk = chunk_like(leader)
    require_range(name, array, chunk)
    return upload(array, chunk)


def require_same_place(first: NamedArray, second: NamedArray) -> None:
    """Refuse the array `first` if it differs from `second` in back end or device."""
    name, array = first
    other_name, other = second
    if is_lazy(other):  # Arrays in memory can join a graph, but not the other way round.
        array = chunk_like(array)
        other = chunk_like(other)

    place = library_name(array)
    other_place = library_name(other)
    if place == other_place and None not in (device(array), device(other)):
        place += f" on {device(array)}"
        other_place += f" on {device(other)}"
    if place != other_place:
        raise TypeError(
            f"{name} is an array of {place}, but {other_name} is one of {other_place}. "
            f"Move {name} with xp.asarray({name}, device=...), or pass it as a NumPy array."
        )


# Reading lists, masked arrays and arrays of objects


def _as_array(name: str, value: Any) -> Array:
    if is_sparse(value):
        raise TypeError(f"{name} is sparse, which only operator may be. Pass {name}.toarray().")
    if _is_unreadable_matrix(value):
        raise TypeError(
            f"{name} is a linear operator or a sparse tensor, whose entries we cannot read. "
            "Pass a dense array, or as the operator a sparse array of SciPy."
        )
    if not is_array(value) and (way_out := _advice_for_non_array(name, value)):
        raise TypeError(f"{name} must hold real numbers, but is {_described(value)}. {way_out}")
    if is_numpy(value) or not is_array(value):
        return _from_host(name, value)
    return value if is_traced(value) else with_automatic_sharding(value)


def _advice_for_non_array(name: str, value: Any) -> str | None:
    """Say what to pass in place of an object that NumPy would wrap whole. None for all others."""
    if isinstance(value, Number) or _is_list(value) or hasattr(value, "__array__"):
        return None
    if hasattr(value, "reconstruct"):
        return f"Pass {name}.reconstruct()."
    if callable(value):
        return f"Call it, and pass its values, as in {name}(numpy.linspace(0, 1, 1000))."
    if hasattr(value, "collect"):
        return f"Pass {name}.collect(), or one of its columns."
    if isinstance(value, str | os.PathLike):
        return "If it names a file, read that first, with numpy.load or pandas.read_csv."
    if isinstance(value, Mapping):
        return f"Pass pandas.DataFrame({name}), or one of its values."
    if isinstance(value, Iterator | Set | ValuesView):
        return f"Pass list({name})."
    return "Pass an array or a list." if value is None else None


def _described(value: Any) -> str:
    if value is None or isinstance(value, str):
        return repr(value)
    is_function = callable(value) and hasattr(value, "__name__")
    return f"the function {value.__name__}" if is_function else f"of type {type(value).__name__}"


def _is_unreadable_matrix(value: Any) -> bool:
    """Whether `value` is a `LinearOperator` of SciPy, or a tensor of torch with a sparse layout."""
    if type(value).__module__.startswith("scipy.sparse.linalg"):
        return True
    return compat.is_torch_array(value) and "sparse" in str(value.layout)


def _from_host(name: str, value: Any) -> HostArray:
    """Return a plain NumPy array that has lost neither a mask nor the digits of an integer."""
    try:
        array = _from_list(name, value) if _is_list(value) else np.asanyarray(value)
        if isinstance(array, np.ma.MaskedArray) and array.dtype.kind in REAL_KINDS + "O":
            return _with_gaps(name, array)
        # NumPy wraps whatever it cannot read in a 0-d array of objects. The caller refuses that.
        if array.dtype != object or array.ndim == 0:
            return np.asarray(array)
        # This only tests the objects. Python's integers and fractions pass, and None for a gap.
        array.astype(np.float64)
    except (OverflowError, RuntimeError, TypeError, ValueError) as error:
        if name == "signals":
            _refuse_unequal_lengths(value)
        raise TypeError(
            f"{name} cannot be read as an array of real numbers ({error}). "
            "Pass one array, or lists of equal length."
        ) from None
    return as_floats(name, array)


def _refuse_unequal_lengths(signals: Any) -> None:
    """Say how to pad signals, if they are sequences that differ in length at some depth."""
    level = [signals]
    while level and all(map(_has_items, level)):
        lengths = {len(item) for item in level}
        if len(lengths) > 1:
            raise TypeError(
                f"signals holds from {min(lengths)} to {max(lengths)} samples in a row, but a "
                "batch needs signals of equal length. Pad the shorter ones with NaN, which marks a "
                "gap. With boundary='free', a padded signal gives what it would give alone."
            ) from None
        level = [inner for item in level for inner in item]


def _has_items(value: Any) -> bool:
    """Whether `value` is a list, or an array or a column with at least one axis."""
    return _is_list(value) or (getattr(value, "ndim", 1) > 0 and hasattr(value, "shape"))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | deque)


def _from_list(name: str, items: Any) -> HostArray:
    items = _without_masks(name, items)
    array = np.asanyarray(items)
    if may_have_lost_digits(array):  # NumPy rounds integers that stand among floats.
        return np.asarray(items, dtype=object)
    return array


def _without_masks(name: str, items: Any) -> Any:
    """Return nested lists with NaN for what is masked in them. NumPy would drop the masks."""
    if isinstance(items, np.ma.MaskedArray):
        return _from_host(name, items)
    if not _is_list(items):
        return items
    if set(map(type, items)) <= {bool, int, float}:  # This spares a call for each plain number.
        return items
    return [_without_masks(name, item) for item in items]


def _with_gaps(name: str, masked: np.ma.MaskedArray[Any, Any]) -> HostArray:
    """Return a masked array with NaN in place of its masked entries."""
    if masked.dtype.kind == "f":
        return np.asarray(masked.filled(np.nan))
    floats = as_floats(name, np.asarray(masked.filled(0)))
    floats[np.ma.getmaskarray(masked)] = np.nan
    return floats
