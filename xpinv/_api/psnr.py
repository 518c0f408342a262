"""`psnr`."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._arrays.digits import difference
from .._arrays.namespaces import chunk_like, namespace, result_float, working_beside
from .._arrays.ops import divide_or_zero
from .._arrays.types import AnyArray, Array, DType
from .._inputs.arrays import broadcast_shape, is_data_array, real_array, real_arrays
from .._inputs.labels.base import Labels
from .._inputs.labels.of_xarray import XarrayLabels
from .._inputs.labels.read import axis_number, split
from .._inputs.options import Axis, axis_indices, positive
from .._run.dask import map_along
from .._run.torch_steps import one_step


@one_step()
def psnr(
    u: AnyArray, f: AnyArray, *, peak: float = 1.0, axis: Axis | Sequence[Axis] | None = None
) -> AnyArray:
    """Return the peak signal-to-noise ratio of `u` against `f` along `axis`, in dB.

    It is 10 log₁₀(peak² / mean squared error), and infinite where the two are equal. By
    default the samples run along the last axis, or along the rows of a table. Two DataArrays are
    paired by their dimensions, of which `axis` may name one, and the result is a DataArray too.
    With several axes, such as those of an image, the error is pooled over them.

    Examples
    --------
    >>> print(xpinv.psnr([0.1, 0.9], [0.0, 1.0]).round(6))
    20.0
    """
    peak = positive("peak", peak)
    if is_data_array(u) and is_data_array(f):
        u, f = _paired_by_name(u, f)
    u, u_labels = split("u", u)
    f, f_labels = split("f", f)
    named = next((each for each in (u_labels, f_labels) if isinstance(each, XarrayLabels)), None)
    numbers = [
        _number_of(each, named) for each in (axis if isinstance(axis, tuple | list) else [axis])
    ]

    u = real_array("u", u)
    f = real_array("f", f)
    if named is None and (u_labels or f_labels):
        has_a_table = (u_labels and u.ndim == 2) or (f_labels and f.ndim == 2)
        if numbers == [None] and has_a_table:
            numbers = [0]
        along_rows = numbers in ([0], [-2])
        if u_labels and f_labels and (along_rows or u.ndim == f.ndim):
            _require_same_order(u_labels, f_labels, min(u.ndim, f.ndim))
        if along_rows and {u.ndim, f.ndim} == {1, 2}:  # One signal is compared with each column.
            u, f = (u[:, None], f) if u.ndim == 1 else (u, f[:, None])

    u, f = real_arrays(u=u, f=f)
    shape = broadcast_shape(u.shape, f.shape)
    axes = axis_indices("axis", [-1] if numbers == [None] else numbers, "u", shape)
    for number in axes:
        if shape[number] == 0:
            raise ValueError(f"u has no samples along axis {number}. Pass at least one.")

    from_the_end = tuple(number - len(shape) for number in axes)
    dtype = namespace(chunk_like(u)).result_type(result_float(u), result_float(f))
    ratio = partial(_psnr, peak, from_the_end, dtype)
    decibels = map_along(ratio, [u, f], from_the_end, dtype, reduces=True)
    if named is None or len(named.dims) < len(shape):
        return decibels
    dims = [dim for number, dim in enumerate(named.dims) if number not in axes]
    return named.wrap_as(decibels, dims, has_units=False)


def _number_of(axis: Any, named: XarrayLabels | None) -> Any:
    if isinstance(axis, str) and named:  # From the end, as the other array may have more axes.
        return named.axis_of("axis", axis) - len(named.dims)
    return axis_number("axis", axis, named)


def _psnr(peak: float, axis: tuple[int, ...], dtype: DType, u: Array, f: Array) -> Array:
    xp = namespace(u)
    with working_beside(u):
        error = xp.abs(difference(u, f))
        largest = xp.max(error, axis=axis, keepdims=True)  # In this unit, no square overflows.
        mean_square = xp.mean(divide_or_zero(error, largest) ** 2, axis=axis)
        rmse = xp.sqrt(mean_square) * xp.squeeze(largest, axis=axis)
        return xp.astype(20 * (math.log10(peak) - xp.log10(rmse)), dtype)


def _paired_by_name(u: Any, f: Any) -> tuple[Any, Any]:
    """Give two DataArrays the same dimensions, in the order of the one that has more."""
    import xarray

    try:
        u, f = xarray.align(u, f, join="exact", copy=False)
    except ValueError:
        raise ValueError("u has other coordinates than f. Reindex it to match.") from None
    if u.dims == f.dims:
        return u, f
    dims = max(u.dims, f.dims, key=len)
    u, f = xarray.broadcast(u, f)
    return u.transpose(..., *dims), f.transpose(..., *dims)


def _require_same_order(first: Labels, second: Labels, ndim: int) -> None:
    """Tables are paired by position, which is wrong if they have the same labels elsewhere."""
    for axis in range(ndim):
        own = first.along(axis)
        others = second.along(axis)
        if own is None or others is None or np.array_equal(own, others):
            continue
        if set(own) == set(others):
            raise ValueError("u has the labels of f in another order. Reindex it to match.")
