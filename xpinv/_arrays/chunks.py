"""Preparing Dask arrays for work that is done chunk by chunk."""

from typing import Any

from .namespaces import chunk_like, namespace, result_float
from .types import Array


def whole_along(array: Array, *axes: int) -> Array:
    """Join the chunks along `axes`, and split the others if that is needed to keep chunks small."""
    axes = tuple(axis % array.ndim for axis in axes)
    if all(array.numblocks[axis] == 1 for axis in axes):
        return array
    return array.rechunk({axis: -1 if axis in axes else "auto" for axis in range(array.ndim)})


def empty_chunk(array: Array, ndim: int, dtype: Any) -> Array:
    """Return what Dask calls a result's meta: it tells the chunks' type without a trial run."""
    return namespace(chunk_like(array)).empty((0,) * ndim, dtype=dtype)


def like_result(array: Array) -> dict[str, Array]:
    """Return the keywords that describe a floating result with the axes of `array`."""
    return {"meta": empty_chunk(array, array.ndim, result_float(array))}
