"""`psnr`."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._arrays.digits import difference
from .._arrays.namespaces import chunk_like, namespace, result_float, working_beside
from .._arrays.ops import divide_or_zero
from .._arrays.types import AnyArray, Array, DType
from .._inputs.arrays import real_array, real_arrays
from .._inputs.labels import Labels, is_pandas
from .._inputs.options import axis_index, positive
from .._run.dask import map_along


def psnr(u: AnyArray, f: AnyArray, *, peak: float = 1.0, axis: int | None = None) -> AnyArray:
    """Return the peak signal-to-noise ratio of `u` against `f` along `axis`, in dB.

    It is 10 log₁₀(peak² / mean squared error), and infinite where the two are equal. By
    default the samples run along the last axis, or along the rows of a DataFrame.

    Examples
    --------
    >>> print(xpinv.psnr([0.1, 0.9], [0.0, 1.0]).round(6))
    20.0
    """
    peak = positive("peak", peak)
    if is_pandas(u) or is_pandas(f):
        has_a_frame = any(is_pandas(each) and each.ndim == 2 for each in (u, f))
        if axis is None and has_a_frame:
            axis = 0
        u, f = _without_labels(u, f, along_rows=axis in (0, -2))
    u, f = real_arrays(u=u, f=f)
    shape = np.broadcast_shapes(u.shape, f.shape)
    axis = axis_index("axis", -1 if axis is None else axis, "u", shape)
    if shape[axis] == 0:
        raise ValueError(f"u has no samples along axis {axis}. Pass at least one.")

    from_the_end = axis - len(shape)
    dtype = namespace(chunk_like(u)).result_type(result_float(u), result_float(f))
    ratio = partial(_psnr, peak, from_the_end, dtype)
    return map_along(ratio, [u, f], [from_the_end], dtype, reduces=True)


def _psnr(peak: float, axis: int, dtype: DType, u: Array, f: Array) -> Array:
    xp = namespace(u)
    with working_beside(u):
        error = xp.abs(difference(u, f))
        largest = xp.max(error, axis=axis, keepdims=True)  # In this unit, no square overflows.
        mean_square = xp.mean(divide_or_zero(error, largest) ** 2, axis=axis)
        rmse = xp.sqrt(mean_square) * xp.squeeze(largest, axis=axis)
        return xp.astype(20 * (math.log10(peak) - xp.log10(rmse)), dtype)


def _without_labels(u: Any, f: Any, *, along_rows: bool) -> tuple[Array, Array]:
    """Return the numbers of two arguments, one of them from pandas, paired by position."""
    u, u_labels = Labels.split(u, "u") if is_pandas(u) else (real_array("u", u), None)
    f, f_labels = Labels.split(f, "f") if is_pandas(f) else (real_array("f", f), None)
    if u_labels and f_labels and (along_rows or u.ndim == f.ndim):
        for first, second in zip(u_labels.axes, f_labels.axes, strict=False):
            if not first.equals(second) and set(first) == set(second):
                raise ValueError("u has the labels of f in another order. Reindex it to match.")
    if along_rows and {u.ndim, f.ndim} == {1, 2}:  # One signal is compared with each column.
        return (u[:, None], f) if u.ndim == 1 else (u, f[:, None])
    return u, f
