"""Padding, shifting and rearranging. By default they act along the knots of a knot array."""

from collections.abc import Sequence

import numpy as np

from .namespaces import device, has_shortcuts, namespace
from .types import Array, HostArray


def pad(array: Array, before: int, after: int, value: float = 0, axis: int = -2) -> Array:
    """Add entries of one `value` at both ends of an axis, in a tenth of the time of `numpy.pad`."""
    if not (before or after):
        return array
    if has_shortcuts(array):
        return _pad_in_one_copy(array, before, after, value, axis)
    xp = namespace(array)
    shape = list(array.shape)
    parts = [array]
    if before:
        shape[axis] = before
        parts.insert(0, xp.full(tuple(shape), value, dtype=array.dtype, device=device(array)))
    if after:
        shape[axis] = after
        parts.append(xp.full(tuple(shape), value, dtype=array.dtype, device=device(array)))
    return xp.concat(parts, axis=axis)


def _pad_in_one_copy(
    array: HostArray, before: int, after: int, value: float, axis: int
) -> HostArray:
    shape = list(array.shape)
    end = before + shape[axis]
    shape[axis] = end + after
    # NumPy gets zeros for almost nothing, but any other value costs a pass of its own.
    padded = np.zeros(shape, array.dtype)
    earlier_axes = (slice(None),) * (axis % array.ndim)
    padded[*earlier_axes, before:end] = array
    if value and before:
        padded[*earlier_axes, :before] = value
    if value and after:
        padded[*earlier_axes, end:] = value
    return padded


def shift(array: Array, by: int, value: float = 0) -> Array:
    """Return a knot array whose slot i holds slot i + by of `array`, or `value` past its ends."""
    slots = array.shape[-2]
    distance = min(abs(by), slots)
    if by >= 0:
        return pad(array[..., distance:, :], 0, distance, value)
    return pad(array[..., : slots - distance, :], distance, 0, value)


def interleave(even: Array, odd: Array) -> Array:
    """Merge two knot arrays of one shape, taking slots from each in turn."""
    xp = namespace(even)
    *leading, half, batch = even.shape
    return xp.reshape(xp.stack([even, odd], axis=-2), (*leading, 2 * half, batch))


def differences(array: Array) -> Array:
    """Return slot i + 1 minus slot i of a knot array."""
    return array[..., 1:, :] - array[..., :-1, :]


def flatten(array: Array) -> Array:
    """Merge the last two axes."""
    *leading, rows, columns = array.shape
    return namespace(array).reshape(array, (*leading, rows * columns))


def transpose(array: Array) -> Array:
    """Swap the last two axes, which turns a sample array into a knot array and back."""
    swapped = namespace(array).matrix_transpose(array)
    if has_shortcuts(swapped):  # All later work on a view would stride through its memory.
        return swapped.copy()
    return swapped


def swap_with_last(array: Array, axis: int) -> Array:
    """Exchange an axis and the last one. `torch.vmap` has no rule for the standard's `moveaxis`."""
    axes = list(range(array.ndim))
    axes[-1] = axes[axis]
    axes[axis] = array.ndim - 1
    return namespace(array).permute_dims(array, tuple(axes))


def unstack(arrays: Array | list[Array] | tuple[Array, ...]) -> Sequence[Array]:
    """Return views along the first axis. Unlike the standard's `unstack`, this takes lists too."""
    if isinstance(arrays, list | tuple):
        return arrays
    return [arrays[i, ...] for i in range(arrays.shape[0])]
