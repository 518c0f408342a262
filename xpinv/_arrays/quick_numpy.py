"""NumPy's namespace, without the Python wrappers that outlast the work on a small array.

A search makes tens of thousands of calls. Only the arguments of the standard are supported.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .types import Array, DType

_Axes = int | tuple[int, ...]
_ALL, _BACKWARDS = slice(None), slice(None, None, -1)


def _reduction(ufunc: np.ufunc) -> Any:
    def reduce(array: Array, axis: _Axes | None = None, keepdims: bool = False) -> Array:
        return ufunc.reduce(array, axis, keepdims=keepdims)

    return reduce


class _QuickNumPy:
    def __init__(self) -> None:
        self.__name__ = "numpy"
        self.sum, self.max, self.min = map(_reduction, (np.add, np.maximum, np.minimum))
        self.finfo, self.round = functools.cache(np.finfo), np.rint

    def __getattr__(self, name: str) -> Any:
        found = self.__dict__[name] = getattr(np, name)
        return found

    def argmax(self, array: Array, axis: int | None = None) -> Array:
        return array.argmax(axis)

    def astype(self, array: Array, dtype: DType, copy: bool = True) -> Array:
        return array.astype(dtype, copy=copy)

    def flip(self, array: Array, axis: _Axes) -> Array:
        key = [_ALL] * array.ndim
        for each in axis if isinstance(axis, tuple) else (axis,):
            key[each] = _BACKWARDS
        return array[tuple(key)]

    def matrix_transpose(self, array: Array) -> Array:
        return array.mT

    def permute_dims(self, array: Array, axes: tuple[int, ...]) -> Array:
        return array.transpose(axes)

    def reshape(self, array: Array, shape: tuple[int, ...]) -> Array:
        return array.reshape(shape)

    def stack(self, arrays: Sequence[Array], axis: int = 0) -> Array:
        key = (*[_ALL] * (axis % (arrays[0].ndim + 1)), None)
        return np.concatenate([array[key] for array in arrays], axis)


quick_numpy = _QuickNumPy()
