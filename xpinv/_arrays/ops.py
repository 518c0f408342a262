"""Small operations that the standard lacks, or that stall a GPU in their usual form.

Two layouts are in use. Sample arrays are (..., batch, n), so that scans run along memory.
Knot arrays are (..., k, batch), so that short rows do not mean short inner loops.
"""

import math
from collections.abc import Iterable, Sequence

import array_api_compat as compat
import array_api_extra as xpx
import numpy as np

from .namespaces import device, is_numpy, namespace
from .types import Array


def arange(start: int, stop: int, like: Array) -> Array:
    """Return start, ..., stop - 1 in the dtype and on the device of `like`."""
    return namespace(like).arange(start, stop, dtype=like.dtype, device=device(like))


def indices(stop: int, near: Array) -> Array:
    """Return the integers 0, ..., stop - 1 on the device of `near`."""
    return namespace(near).arange(stop, device=device(near))


def full(shape: tuple[int, ...], value: float, like: Array) -> Array:
    """Return a constant array in the dtype and on the device of `like`."""
    return namespace(like).full(shape, value, dtype=like.dtype, device=device(like))


def constant(values: object, like: Array) -> Array:
    """Upload nested lists in the dtype and to the device of `like`."""
    return namespace(like).asarray(values, dtype=like.dtype, device=device(like))


def cast(array: Array, like: Array) -> Array:
    """Return `array` in the dtype of `like`."""
    if is_numpy(array):
        return array.astype(like.dtype, copy=False)
    return namespace(array).astype(array, like.dtype, copy=False)


def identity(n: int, like: Array) -> Array:
    """Return the n×n identity in the dtype and on the device of `like`."""
    index = arange(0, n, like)
    return cast(index[:, None] == index, like)


def epsilon(like: Array) -> float:
    """Return the spacing of the floats near 1 in the dtype of `like`."""
    return float(namespace(like).finfo(like.dtype).eps)


def at_least(array: Array, bound: Array | float) -> Array:
    """Return the elementwise maximum. Unlike `clip`, this never waits for a GPU."""
    return namespace(array).maximum(array, bound)


def at_most(array: Array, bound: Array | float) -> Array:
    """Return the elementwise minimum."""
    return namespace(array).minimum(array, bound)


def clamp(array: Array, low: Array | float, high: Array | float) -> Array:
    """Limit `array` to [low, high]. `high` wins where the two cross."""
    xp = namespace(array)
    return xp.minimum(xp.maximum(array, low), high)


def divide(top: Array | float, bottom: Array) -> Array:
    """Return top / bottom, and 0 where bottom is not positive."""
    return top / namespace(bottom).where(bottom > 0, bottom, math.inf)


def assign(array: Array, key: object, value: Array) -> Array:
    """Return `array` with a slice overwritten, in place where the back end allows it."""
    if is_numpy(array):
        array[key] = value
        return array
    return xpx.at(array, key).set(value)  # type: ignore[arg-type]


def add_to(array: Array, first: int, value: Array) -> Array:
    """Return a knot array, possibly overwritten, with `value` added from slot `first` on."""
    if is_numpy(array):
        array[..., first:, :] += value
        return array
    return xpx.at(array, (..., slice(first, None), slice(None))).add(value)


def subtract_from(array: Array, samples: slice, value: Array) -> Array:
    """Return a sample array, possibly overwritten, with `value` taken from some `samples`."""
    if is_numpy(array):
        array[..., samples] -= value
        return array
    return xpx.at(array, (..., samples)).subtract(value)


def without(scores: Array, places: Array) -> Array:
    """Return `scores` (batch, n), possibly overwritten, with 0 at one flat place in each row."""
    if is_numpy(scores):
        scores.put(places, 0)
        return scores
    xp = namespace(scores)
    flat = xp.reshape(arange(0, math.prod(scores.shape), places), scores.shape)
    return xp.where(flat == places[:, None], 0.0, scores)


def add_all(terms: Iterable[Array]) -> Array:
    """Add arrays from left to right."""
    rest = iter(terms)
    return sum(rest, next(rest))


def combine(left: Sequence[Array] | Array, right: Sequence[Array] | Array) -> Array:
    """Return Σ left[i] * right[i] over a short leading axis, or over lists."""
    left, right = unstack(left), unstack(right)
    return add_all(a * b for a, b in zip(left, right, strict=True))


def unstack(arrays: Array) -> Sequence[Array]:
    """Return views along the first axis. Lists pass through."""
    if isinstance(arrays, list | tuple):
        return arrays
    return [arrays[i, ...] for i in range(arrays.shape[0])]


def polynomial(coefficients: Iterable[Array | float], at: Array) -> Array:
    """Evaluate by Horner's rule. The coefficients start with the highest power."""
    rest = iter(coefficients)
    result = next(rest)
    for coefficient in rest:
        result = result * at + coefficient
    return result


def pad(array: Array, before: int, after: int, value: float = 0, axis: int = -2) -> Array:
    """Add constant slots at both ends of an axis, in a tenth of the time of `numpy.pad`."""
    if not (before or after):
        return array
    lead, rest = array.shape[:axis], array.shape[axis:][1:]
    if is_numpy(array):
        end, keep = before + array.shape[axis], (slice(None),) * len(lead)
        padded = np.empty((*lead, end + after, *rest), array.dtype)
        padded[(*keep, slice(before, end))] = array
        if before:
            padded[(*keep, slice(before))] = value
        if after:
            padded[(*keep, slice(end, None))] = value
        return padded
    head, tail = ([full((*lead, m, *rest), value, array)] if m else [] for m in (before, after))
    return namespace(array).concat([*head, array, *tail], axis=axis)


def shift(array: Array, by: int, value: float = 0) -> Array:
    """Return knot array entries i + by, with `value` beyond the ends."""
    size = array.shape[-2]
    step = min(abs(by), size)
    if is_numpy(array):  # The searches' most frequent call, so it skips `pad`.
        moved = np.empty_like(array)
        if by >= 0:
            moved[..., : size - step, :], moved[..., size - step :, :] = array[..., step:, :], value
        else:
            moved[..., step:, :], moved[..., :step, :] = array[..., : size - step, :], value
        return moved
    kept = array[..., step:, :] if by >= 0 else array[..., : size - step, :]
    return pad(kept, 0, step, value) if by >= 0 else pad(kept, step, 0, value)


def interleave(even: Array, odd: Array) -> Array:
    """Merge two knot arrays of one shape, taking slots from each in turn."""
    xp, (*lead, half, batch) = namespace(even), even.shape
    return xp.reshape(xp.stack([even, odd], axis=-2), (*lead, 2 * half, batch))


def differences(array: Array) -> Array:
    """Return entry i + 1 minus entry i of a knot array."""
    return array[..., 1:, :] - array[..., :-1, :]


def total(array: Array) -> Array:
    """Sum a knot array over its knots, in an order that padding and the batch cannot change."""
    while (size := array.shape[-2]) > 1:
        array = pad(array, 0, size % 2)
        array = array[..., ::2, :] + array[..., 1::2, :]
    return array[..., 0, :]


def lookup(table: Array, index: Array) -> Array:
    """Return table[..., index] for an index array of any shape."""
    xp = namespace(table)
    if is_numpy(table):
        return table.take(index, axis=-1)
    if compat.is_torch_array(table):  # Its `take` spends three kernels on negative indices.
        return table[..., index]
    taken = xp.take(table, xp.reshape(index, (-1,)), axis=table.ndim - 1)
    return xp.reshape(taken, (*table.shape[:-1], *index.shape))


def flatten(array: Array) -> Array:
    """Merge the last two axes."""
    *lead, rows, columns = array.shape
    shape = (*lead, rows * columns)
    return array.reshape(shape) if is_numpy(array) else namespace(array).reshape(array, shape)


def take_knots(array: Array, slots: Array) -> Array:
    """Gather from a knot array (..., k, batch) at slots (*s, batch), giving (..., *s, batch)."""
    batch = array.shape[-1]
    return lookup(flatten(array), slots * batch + arange(0, batch, slots))


def take_samples(array: Array, at: Array) -> Array:
    """Gather from a sample array (..., batch, n) at (*s, batch), giving (..., *s, batch)."""
    batch, n = array.shape[-2:]
    return lookup(flatten(array), at + n * arange(0, batch, at))


def take_in_rows(array: Array, index: Array) -> Array:
    """Return array[i, index[i, j], ...] in one kernel, where `take_along_axis` needs five."""
    xp, (batch, size, *rest) = namespace(array), array.shape
    flat = xp.reshape(index + size * arange(0, batch, index)[:, None], (-1,))
    taken = xp.take(xp.reshape(array, (batch * size, *rest)), flat, axis=0)
    return xp.reshape(taken, (*index.shape, *rest))


def count_true(mask: Array, axis: int) -> Array:
    """Count along `axis`, in the default integer type."""
    if is_numpy(mask):  # It casts piece by piece, without a copy.
        return mask.sum(axis)
    return namespace(mask).sum(cast(mask, indices(0, mask)), axis=axis)


def largest_magnitude(array: Array, axis: int | tuple[int, ...]) -> Array:
    """Return the maximum of |array| along `axis`, without a temporary of the array's size."""
    xp = namespace(array)
    return xp.maximum(xp.max(array, axis=axis), -xp.min(array, axis=axis))


def dot(a: Array, b: Array) -> Array:
    """Return inner products along the last axis. On a GPU, `vecdot` is a slow batched matmul."""
    return np.vecdot(a, b) if is_numpy(a) else namespace(a).sum(a * b, axis=-1)


def transpose(array: Array) -> Array:
    """Swap the last two axes, and lay the result out afresh."""
    swapped = namespace(array).matrix_transpose(array)
    return swapped.copy() if is_numpy(array) else swapped


def running_sum(array: Array) -> Array:
    """Return the n + 1 partial sums along the last axis, starting with 0."""
    if is_numpy(array):  # Its `include_initial` copies the result once more.
        sums = np.empty((*array.shape[:-1], array.shape[-1] + 1), array.dtype)
        sums[..., 0] = 0
        array.cumsum(axis=-1, out=sums[..., 1:])
        return sums
    return namespace(array).cumulative_sum(array, axis=array.ndim - 1, include_initial=True)


def running_sum_error(terms: Array, sums: Array) -> Array:
    """Return the terms whose running sum is what rounding took from `sums`.

    The steps of `sums` telescope, so this holds for a parallel scan too.
    """
    error = sums[..., :-1] - sums[..., 1:]
    error += terms
    return error


def symmetric_eigenvalues(matrices: Array) -> Array:
    """Return the eigenvalues of (..., n, n). Apple's GPUs lack the routine and ask the host."""
    xp = namespace(matrices)
    try:
        return xp.linalg.eigvalsh(matrices)
    except NotImplementedError:
        found = np.linalg.eigvalsh(matrices.numpy(force=True))
        return xp.asarray(found, device=device(matrices))


def solve(matrices: Array, right: Array) -> Array:
    """Solve (batch, n, n) against (batch, n, sides). A singular system gives non-finite values.

    CuPy neither broadcasts the batch nor raises, so callers may rely on neither.
    """
    assert matrices.shape[:-2] == right.shape[:-2]
    try:
        return namespace(right).linalg.solve(matrices, right)
    except Exception as error:  # NumPy and torch each have a LinAlgError of their own.
        if not type(error).__name__.endswith("LinAlgError"):
            raise
        return right * math.nan
