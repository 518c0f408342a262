"""NumPy's namespace, without the Python wrappers that outlast the work on a small array.

A search makes tens of thousands of calls. Only the arguments of the standard are supported.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, cast

import numpy as np

from .types import DType, HostArray, Namespace

_Axes: TypeAlias = int | tuple[int, ...]

_ALL = slice(None)
_BACKWARDS = slice(None, None, -1)


def _reduction(ufunc: np.ufunc) -> Callable[..., HostArray]:
    """Return a function like `numpy.sum` that goes straight to its `ufunc`."""

    def reduce(array: HostArray, axis: _Axes | None = None, keepdims: bool = False) -> HostArray:
        return ufunc.reduce(array, axis, keepdims=keepdims)

    return reduce


class _QuickNumPy:
    """Stands in for the module `numpy`, which supplies whatever is not defined here."""

    def __init__(self) -> None:
        self.__name__ = "numpy"  # array-api-compat knows a namespace by this name.
        self.sum = _reduction(np.add)
        self.max = _reduction(np.maximum)
        self.min = _reduction(np.minimum)
        self.finfo = functools.cache(np.finfo)
        self.round = np.rint

    def __getattr__(self, name: str) -> Any:
        member = getattr(np, name)
        setattr(self, name, member)  # The next look-up then finds it without this call.
        return member

    def argmax(self, array: HostArray, axis: int | None = None) -> HostArray | np.intp:
        return array.argmax(axis)

    def astype(self, array: HostArray, dtype: DType, copy: bool = True) -> HostArray:
        return array.astype(dtype, copy=copy)

    def flip(self, array: HostArray, axis: _Axes) -> HostArray:
        axes = axis if isinstance(axis, tuple) else (axis,)
        key = [_ALL] * array.ndim
        for flipped in axes:
            key[flipped] = _BACKWARDS
        return array[tuple(key)]

    def matrix_transpose(self, array: HostArray) -> HostArray:
        return array.mT

    def permute_dims(self, array: HostArray, axes: tuple[int, ...]) -> HostArray:
        return array.transpose(axes)

    def reshape(self, array: HostArray, shape: tuple[int, ...]) -> HostArray:
        return array.reshape(shape)

    def stack(self, arrays: Sequence[HostArray], axis: int = 0) -> HostArray:
        earlier_axes = (_ALL,) * (axis % (arrays[0].ndim + 1))
        with_new_axis = (*earlier_axes, None)
        return np.concatenate([array[with_new_axis] for array in arrays], axis)


# The protocol's functions take any array, and these take only NumPy's. The cast is safe because
# a namespace is only ever used on arrays of its own library.
quick_numpy: Namespace = cast(Namespace, _QuickNumPy())
