"""`psnr`."""

import math
from functools import partial

import numpy as np

from .._arrays.chunks import whole_along
from .._arrays.inputs import axis_index, positive, real_arrays
from .._arrays.namespaces import device, is_dask, namespace, result_float, widen, working_on
from .._arrays.ops import divide
from .._arrays.types import Array


def psnr(u: Array, f: Array, *, peak: float = 1.0, axis: int = -1) -> Array:
    """Return the peak signal-to-noise ratio of `u` against `f` along `axis`, in dB.

    It is 10 log₁₀(peak² / mean squared error), and infinite where the two are equal.

    Examples
    --------
    >>> print(xpinv.psnr([0.1, 0.9], [0.0, 1.0]).round(6))
    20.0
    """
    peak = positive("peak", peak)
    u, f = real_arrays(u=u, f=f)
    xp = namespace(u)
    shape = np.broadcast_shapes(u.shape, f.shape)
    axis = axis_index("axis", axis, "u", shape)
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
        error = xp.abs(widen(u) - widen(f))
        top = xp.max(error, axis=axis, keepdims=True)  # Squares could overflow.
        rmse = xp.sqrt(xp.mean(divide(error, top) ** 2, axis=axis)) * xp.squeeze(top, axis=axis)
        ratio = 20 * (math.log10(peak) - xp.log10(rmse))
        return xp.astype(ratio, xp.result_type(result_float(u), result_float(f)))
