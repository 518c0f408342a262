"""Making arrays, and arithmetic that the standard lacks or that stalls a GPU in its usual form."""

import functools
import math
import operator
from collections.abc import Iterable
from typing import Any

import array_api_extra as xpx
import numpy as np

from .namespaces import device, has_shortcuts, namespace
from .slicing import pad, shift, unstack
from .types import AnyArray, Array, Operand


def arange(start: int, stop: int, like: Array) -> Array:
    """Return start, ..., stop - 1 in the dtype and on the device of `like`."""
    return namespace(like).arange(start, stop, dtype=like.dtype, device=device(like))


def indices(count: int, near: Array, step: int = 1) -> Array:
    """Return `count` integers 0, step, 2 step, ... on the device of `near`."""
    return namespace(near).arange(0, count * step, step, device=device(near))


def full(shape: tuple[int, ...], value: float, like: Array) -> Array:
    """Return a constant array in the dtype and on the device of `like`."""
    return namespace(like).full(shape, value, dtype=like.dtype, device=device(like))


def constant(values: object, like: Array) -> Array:
    """Return nested lists as an array in the dtype and on the device of `like`."""
    return namespace(like).asarray(values, dtype=like.dtype, device=device(like))


def identity(n: int, like: Array) -> Array:
    """Return the n×n identity in the dtype and on the device of `like`."""
    return namespace(like).eye(n, dtype=like.dtype, device=device(like))


def cast(array: Array, like: Array) -> Array:
    """Return `array` in the dtype of `like`. It is copied only if its dtype changes."""
    if array.dtype == like.dtype:
        return array
    return namespace(array).astype(array, like.dtype)


def epsilon(like: Array) -> float:
    """Return ε, the spacing of the floats near 1, in the dtype of `like`."""
    return float(namespace(like).finfo(like.dtype).eps)


def is_float32(array: Array) -> bool:
    """Whether `array` is in float32. Work is, on a device without float64."""
    return bool(array.dtype == namespace(array).float32)


def power_of_two(size: Array) -> Array:
    """Return the power of two at or below `size`, kept clear of the subnormal floats."""
    xp = namespace(size)
    smallest = float(xp.finfo(size.dtype).smallest_normal)
    return 2.0 ** xp.floor(xp.log2(xp.maximum(size, 4 * smallest)))


def clamp(array: Array, low: Operand, high: Operand) -> Array:
    """Limit `array` to [low, high], where `high` wins if they cross. `clip` would stall a GPU."""
    xp = namespace(array)
    return xp.minimum(xp.maximum(array, low), high)


def divide_or_zero(numerator: Operand, denominator: Array) -> Array:
    """Return the quotient, or 0 where the denominator is not positive."""
    xp = namespace(denominator)
    return numerator / xp.where(denominator > 0, denominator, math.inf)


def assign(array: AnyArray, key: Any, value: Any) -> AnyArray:
    """Do `array[key] = value`, and return the result. JAX returns a new array instead."""
    if has_shortcuts(array):
        array[key] = value
        return array
    return xpx.at(array, key).set(value)


def add_to(array: AnyArray, key: Any, value: Any) -> AnyArray:
    """Do `array[key] += value`, and return the result. JAX returns a new array instead."""
    if has_shortcuts(array):
        array[key] += value
        return array
    return xpx.at(array, key).add(value)


def subtract_from(array: AnyArray, key: Any, value: Any) -> AnyArray:
    """Do `array[key] -= value`, and return the result. JAX returns a new array instead."""
    return xpx.at(array, key).subtract(value)


def zero_at(scores: Array, flat_index: Array) -> Array:
    """Return `scores` (batch, n) with one 0 in each row. They may be overwritten.

    `flat_index` (batch,) counts through all rows, one after the other.
    """
    if has_shortcuts(scores):
        scores.put(np.asarray(flat_index), 0)
        return scores
    xp = namespace(scores)
    every_index = arange(0, math.prod(scores.shape), flat_index)
    is_chosen = xp.reshape(every_index, scores.shape) == flat_index[:, None]
    return xp.where(is_chosen, 0.0, scores)


def add_all(terms: Iterable[Array]) -> Array:
    """Add arrays from left to right. Unlike `sum`, this spends no operation on a first 0."""
    rest = iter(terms)
    first = next(rest)
    return sum(rest, first)


def sum_of_products(
    left: Array | list[Array] | tuple[Array, ...], right: Array | list[Array] | tuple[Array, ...]
) -> Array:
    """Return Σᵢ left[i] · right[i], over lists or over a short first axis."""
    pairs = zip(unstack(left), unstack(right), strict=True)
    a, b = next(pairs)
    total = a * b
    for a, b in pairs:
        product = a * b
        if product.shape == total.shape:
            total += product  # In place, which keeps the sum in the cache.
        else:
            total = total + product
    return total


def polynomial(coefficients: Iterable[Operand], at: Array) -> Array:
    """Evaluate by Horner's rule. The coefficients start with that of the highest power."""
    rest = iter(coefficients)
    result: AnyArray = next(rest)  # A polynomial of degree 0 may stay a Python number.
    for coefficient in rest:
        result = result * at + coefficient
    return result


def sum_over_knots(array: Array) -> Array:
    """Sum a knot array over its knots, in pairs.

    A library's own sum picks its order by the shape. Then the padding and the size of the batch
    would change the rounding, and a row's result would depend on the other rows.
    """
    while (slots := array.shape[-2]) > 1:
        array = pad(array, 0, slots % 2)
        array = array[..., ::2, :] + array[..., 1::2, :]
    return array[..., 0, :]


def sum_in_order(array: Array, axis: int = 0) -> Array:
    """Sum along a short axis from first to last. A library's own sum picks its own order."""
    later_axes = (slice(None),) * (array.ndim - 1 - axis % array.ndim)
    return add_all(array[..., i, *later_axes] for i in range(array.shape[axis]))


def sum_in_halves(array: Array) -> Array:
    """Sum along the last axis, by adding one half to the other. It rounds alike everywhere."""
    while (half := array.shape[-1] // 2) > 0:
        folded = array[..., :half] + array[..., half : 2 * half]
        if array.shape[-1] % 2:
            folded = add_to(folded, (..., slice(0, 1)), array[..., -1:])
        array = folded
    return array[..., 0]


def running_sum_over_knots(array: Array) -> Array:
    """Return the k + 1 partial sums of a knot array, starting with 0, alike on every back end.

    After the step at some distance, each slot holds the sum of twice that many terms.
    """
    sums = pad(array, 1, 0)
    for bit in range((array.shape[-2] - 1).bit_length()):
        sums = sums + shift(sums, -(1 << bit))
    return sums


def whole_power(array: Array, exponent: int) -> Array:
    """Return a power by multiplying. Unlike `**`, it rounds alike everywhere."""
    return functools.reduce(operator.mul, [array] * exponent)


def root(array: Array, order: int) -> Array:
    """Return about `array` to the power 1 / `order`. Unlike `**`, it rounds alike everywhere.

    The exponent is cut to 16 binary digits, and each digit takes one square root.
    """
    xp = namespace(array)
    factors = []
    for digit in f"{round(2**16 / order):016b}".rstrip("0"):
        array = xp.sqrt(array)
        if digit == "1":
            factors.append(array)
    return functools.reduce(operator.mul, factors)


def largest_magnitude(array: Array, axis: int | tuple[int, ...]) -> Array:
    """Return the maximum of |array| along `axis`, without a temporary of the array's size."""
    xp = namespace(array)
    return xp.maximum(xp.max(array, axis=axis), -xp.min(array, axis=axis))


def dot(a: Array, b: Array) -> Array:
    """Return inner products along the last axis. On a GPU, `vecdot` is a slow batched matmul."""
    if has_shortcuts(a):
        return np.vecdot(a, np.asarray(b))
    return namespace(a).sum(a * b, axis=-1)


def running_sum(array: Array) -> Array:
    """Return the n + 1 partial sums along the last axis, starting with 0."""
    if has_shortcuts(array):  # NumPy's `include_initial` copies the result once more.
        sums = np.empty((*array.shape[:-1], array.shape[-1] + 1), array.dtype)
        sums[..., 0] = 0
        array.cumsum(axis=-1, out=sums[..., 1:])
        return sums
    return namespace(array).cumulative_sum(array, axis=array.ndim - 1, include_initial=True)


def running_sum_error(terms: Array, sums: Array) -> Array:
    """Return what rounding has taken from each step of `sums`, the `running_sum` of `terms`.

        error[i] = terms[i] - (sums[i + 1] - sums[i])

    Adding the running sum of these errors to `sums` nearly doubles its digits. The steps
    telescope, so this holds for a parallel scan too.
    """
    error = sums[..., :-1] - sums[..., 1:]
    error += terms
    return error
