"""Turning what users pass into real arrays, with errors that say what is wrong."""

import operator
from typing import Any

import numpy as np

from .namespaces import (
    chunk_like,
    device,
    is_array,
    is_dask,
    is_numpy,
    is_traced,
    library_name,
    namespace,
    to_numpy,
    widest_float,
)
from .ops import cast, indices
from .types import Array


def real_array(name: str, value: Any, near: tuple[str, Array] | None = None) -> Array:
    """Return `value` as an array of booleans, integers or floats.

    Masked entries become NaN. Lists become NumPy arrays, or follow `near`, the name and
    value of the argument that chooses the back end.
    """
    listed = not is_array(value) or isinstance(value, np.generic)
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biuf":
        value = value if value.dtype.kind == "f" else value.astype(np.float64)
        value = value.filled(np.nan)
    if listed or isinstance(value, np.ndarray):
        value = _from_host(name, value)
    xp = namespace(value)
    if xp.isdtype(value.dtype, "complex floating"):
        raise TypeError(
            f"{name} is complex ({value.dtype}), and a cast would drop its imaginary part. "
            "Pass the real and the imaginary part separately."
        )
    if is_numpy(value) and value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {value.dtype}. Convert it to floats.")
    if near is None:
        return value
    if listed:
        return upload(value, chunk_like(near[1]))
    require_same_place((name, value), near)
    return value


def real_arrays(**named: Any) -> list[Array]:
    """Return several arguments as real arrays of one back end that broadcast together."""
    arrays = sorted((i for i in named.items() if is_array(i[1])), key=lambda i: not is_dask(i[1]))
    near = next((item for item in arrays if not isinstance(item[1], np.generic)), None)
    result = [real_array(name, value, near) for name, value in named.items()]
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
    try:
        array = np.asarray(value)
        # Python integers past 64 bits, fractions, and None for a gap.
        return array.astype(np.float64) if array.dtype == object and array.ndim else array
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(
            f"{name} cannot be read as an array of real numbers ({error}). "
            "Pass one array, or lists of equal length."
        ) from None


def upload(host: Array, near: Array) -> Array:
    """Copy a NumPy array to the back end and device of `near`."""
    if is_numpy(near):
        return host
    xp, on = namespace(near), device(near)
    dtypes = {"f": widest_float(xp, on), "b": xp.bool}
    dtype = dtypes.get(host.dtype.kind, indices(0, near).dtype)
    if host.dtype.kind in "iu" and host.size and abs(host).max() > xp.iinfo(dtype).max:
        dtype = dtypes["f"]
    return xp.asarray(host.copy(), dtype=dtype, device=on)


def require_same_place(first: tuple[str, Array], second: tuple[str, Array]) -> None:
    """Refuse two named arrays that differ in back end or device."""
    (name, array), (other_name, other) = first, second
    if is_dask(other):  # Arrays in memory can join a graph, but not the other way round.
        array, other = chunk_like(array), chunk_like(other)
    places = [library_name(array), library_name(other)]
    if places[0] == places[1] and not (is_traced(array) or is_traced(other)):
        places = [f"{places[0]} on {device(a)}" for a in (array, other)]
    if places[0] != places[1]:
        raise TypeError(
            f"{name} is an array of {places[0]}, but {other_name} is one of {places[1]}. "
            f"Move {name} with xp.asarray({name}, device=...), or pass it as a list."
        )


def index_array(name: str, value: Any, n: int, near: tuple[str, Array] | None = None) -> Array:
    """Return `value` as sample indices, all of them in 0, ..., n - 1."""
    array = real_array(name, value, near)
    xp = namespace(array)
    if not xp.isdtype(array.dtype, "integral") and 0 not in array.shape:
        raise TypeError(
            f"{name} must hold integer sample indices, not {array.dtype}. "
            "Round and cast them, or use numpy.flatnonzero for a mask."
        )
    array = cast(array, indices(0, chunk_like(array)))
    if not is_traced(array) and xp.any(outside := (array < 0) | (array >= n)):
        index = int(array[first_true(outside)])
        raise IndexError(f"{name} holds the index {index}, outside 0 to {n - 1}. Use that range.")
    return array


def first_true(mask: Array) -> tuple[int, ...]:
    """Return the index of the first true entry, for an error message."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(to_numpy(mask)), mask.shape))


def integer(name: str, value: Any, *, least: int | None = None) -> int:
    """Return `value` as a Python integer, no smaller than `least`."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None:
        raise TypeError(f"{name} must be an integer, not {value!r}. Convert it with int().")
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}.")
    return number


def axis_index(name: str, axis: Any, owner: str, shape: tuple[int, ...]) -> int:
    """Return `axis` counted from the front of `shape`."""
    if not shape:
        raise ValueError(f"{owner} is a single number. Pass an array with an axis of samples.")
    number = integer(name, axis)
    if not -len(shape) <= number < len(shape):
        raise ValueError(
            f"{name}={number} does not exist in {owner}, whose shape is {tuple(shape)}. "
            f"Choose from {-len(shape)} to {len(shape) - 1}."
        )
    return number % len(shape)


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(
            f"{name}={value!r} is unknown. Choose from {', '.join(map(repr, options))}."
        )
    return value


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return `value` as a finite Python float above 0."""
    try:
        number = None if isinstance(value, bool | str | bytes) else float(value)
    except (TypeError, ValueError):
        number = None
    if number is None:
        raise TypeError(f"{name} must be one real number, not {value!r}.")
    if not (0 < number < np.inf or (or_zero and number == 0)):
        bound = "0 or more" if or_zero else "above 0"
        raise ValueError(f"{name} must be a finite number, {bound}, not {number}.")
    return number


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
