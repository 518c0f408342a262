"""`psnr`."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._arrays.chunks import whole_along
from .._arrays.digits import difference
from .._arrays.namespaces import is_dask, namespace, result_float, working_beside
from .._arrays.ops import divide_or_zero
from .._arrays.types import Array
from .._inputs.arrays import real_array, real_arrays
from .._inputs.labels import Labels, is_pandas
from .._inputs.options import axis_index, positive


def psnr(u: Array, f: Array, *, peak: float = 1.0, axis: int | None = None) -> Array:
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
        if axis is None and any(is_pandas(each) and each.ndim == 2 for each in (u, f)):
            axis = 0
        u, f = _without_labels(u, f, along_rows=axis in (0, -2))
    u, f = real_arrays(u=u, f=f)
    xp = namespace(u)
    shape = np.broadcast_shapes(u.shape, f.shape)
    axis = axis_index("axis", -1 if axis is None else axis, "u", shape)
    if shape[axis] == 0:
        raise ValueError(f"u has no samples along axis {axis}. Pass at least one.")
    if is_dask(u) or is_dask(f):
        import dask.array as da

        u, f = (whole_along(da.broadcast_to(a, shape), axis) for a in (u, f))
        index, one = tuple(range(len(shape))), partial(psnr, peak=peak, axis=axis)
        dtype = np.result_type(result_float(u), result_float(f))
        return da.blockwise(
            one, index[:axis] + index[axis + 1 :], u, index, f, index, dtype=dtype, concatenate=True
        )
    with working_beside(u):
        error = xp.abs(difference(u, f))
        top = xp.max(error, axis=axis, keepdims=True)  # Squares could overflow.
        rmse = xp.sqrt(xp.mean(divide_or_zero(error, top) ** 2, axis=axis)) * xp.squeeze(
            top, axis=axis
        )
        ratio = 20 * (math.log10(peak) - xp.log10(rmse))
        return xp.astype(ratio, xp.result_type(result_float(u), result_float(f)))


def _without_labels(u: Any, f: Any, *, along_rows: bool) -> tuple[Array, Array]:
    """Return the numbers of two arguments, one of them from pandas, paired by position."""
    u, own = Labels.split(u, "u") if is_pandas(u) else (real_array("u", u), None)
    f, other = Labels.split(f, "f") if is_pandas(f) else (real_array("f", f), None)
    if own and other and (along_rows or u.ndim == f.ndim):
        for first, second in zip(own.axes, other.axes, strict=False):
            if not first.equals(second) and set(first) == set(second):
                raise ValueError("u has the labels of f in another order. Reindex it to match.")
    if along_rows and {u.ndim, f.ndim} == {1, 2}:  # One signal is compared with each column.
        return (u[:, None], f) if u.ndim == 1 else (u, f[:, None])
    return u, f
