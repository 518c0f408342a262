"""`psnr`."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._arrays.chunks import whole_along
from .._arrays.digits import difference
from .._arrays.inputs import axis_index, positive, real_array, real_arrays
from .._arrays.namespaces import device, is_dask, namespace, result_float, working_on
from .._arrays.ops import divide
from .._arrays.types import Array
from .._result.labels import Labels, is_pandas


def psnr(u: Array, f: Array, *, peak: float = 1.0, axis: int | None = None) -> Array:
    """Return the peak signal-to-noise ratio of `u` against `f` along `axis`, in dB.

    It is 10 log₁₀(peak² / mean squared error), and infinite where the two are equal. By
    default the samples run along the last axis, or along the rows of a pandas object.

    Examples
    --------
    >>> print(xpinv.psnr([0.1, 0.9], [0.0, 1.0]).round(6))
    20.0
    """
    peak = positive("peak", peak)
    if is_pandas(u) or is_pandas(f):
        axis = 0 if axis is None else axis
        u, f = _without_labels(u, f, axis)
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
    with working_on(xp, device(u)):
        error = xp.abs(difference(u, f))
        top = xp.max(error, axis=axis, keepdims=True)  # Squares could overflow.
        rmse = xp.sqrt(xp.mean(divide(error, top) ** 2, axis=axis)) * xp.squeeze(top, axis=axis)
        ratio = 20 * (math.log10(peak) - xp.log10(rmse))
        return xp.astype(ratio, xp.result_type(result_float(u), result_float(f)))


def _without_labels(u: Any, f: Any, axis: int) -> tuple[Array, Array]:
    """Return the numbers of two arguments, one of pandas, with a lone signal along `axis`."""
    u, own = Labels.split(u, "u") if is_pandas(u) else (real_array("u", u), None)
    f, other = Labels.split(f, "f") if is_pandas(f) else (real_array("f", f), None)
    along = 0 if axis in (0, -2) else max(u.ndim, f.ndim) - 1
    if own and other and not (own.matches(other, along) or other.matches(own, along)):
        raise ValueError("u has other labels than f. Reindex it to match.")
    if {u.ndim, f.ndim} == {1, 2} and along == 0:
        return (u[:, None], f) if u.ndim == 1 else (u, f[:, None])
    return u, f
