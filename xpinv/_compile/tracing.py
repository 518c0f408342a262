"""Symbols that stand for the arrays of one row, and the Array API namespace that records them.

The namespace holds only what it can reproduce to the last bit. It has no matrix product, no power
and no sum of floats, as each library rounds those in its own way.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays.types import DType, HostArray
from .graph import Graph, UnsuitableError

_Axes = int | tuple[int, ...]

_LONGEST_CHAIN = 7  # So many entries are combined in one loop, one after the other.
_LONGEST_SORT = 1024  # A network takes n log² n / 4 comparisons, and NumPy catches up about here.


def _method(function: str, *, reflected: bool = False) -> Callable[..., Any]:
    """Return an operator of `Traced` that calls a function of the namespace."""

    def method(*operands: Any) -> Any:
        return getattr(xp, function)(*(operands[::-1] if reflected else operands))

    return method


class Traced:
    """An array of ids in a graph, which serves as its device. It cannot be read."""

    def __init__(self, device: Graph, ids: HostArray, dtype: DType) -> None:
        self.device = device
        self.ids = np.asarray(ids)
        self.dtype = np.dtype(dtype)
        self.shape = self.ids.shape
        self.ndim = self.ids.ndim

    def with_ids(self, ids: HostArray) -> "Traced":
        """Return other elements of the same dtype."""
        return Traced(self.device, ids, self.dtype)

    def __array_namespace__(self, api_version: str | None = None) -> "_Namespace":
        return xp

    def __getitem__(self, key: Any) -> "Traced":
        return self.with_ids(self.ids[key])

    def __setitem__(self, key: Any, value: "Traced") -> None:
        self.ids = self.ids.copy()  # As in JAX, no other array sees the change.
        self.ids[key] = _ids(self.device, value)

    def __bool__(self) -> bool:
        raise TypeError("A compiled function cannot look at the values of its arrays.")

    __add__ = _method("add")
    __radd__ = _method("add", reflected=True)
    __sub__ = _method("subtract")
    __rsub__ = _method("subtract", reflected=True)
    __mul__ = _method("multiply")
    __rmul__ = _method("multiply", reflected=True)
    __truediv__ = _method("divide")
    __rtruediv__ = _method("divide", reflected=True)
    __floordiv__ = _method("floor_divide")
    __mod__ = _method("remainder")
    __neg__ = _method("negative")
    __lt__ = _method("less")
    __gt__ = _method("less", reflected=True)
    __le__ = _method("less_equal")
    __ge__ = _method("less_equal", reflected=True)
    __eq__ = _method("equal")
    __ne__ = _method("not_equal")
    __and__ = _method("bitwise_and")
    __or__ = _method("logical_or")
    __invert__ = _method("logical_not")


def _ids(graph: Graph, operand: Any) -> HostArray:
    return operand.ids if isinstance(operand, Traced) else graph.constant(operand)


def _common_dtype(*operands: Any) -> np.dtype[Any]:
    return np.result_type(*(getattr(operand, "dtype", operand) for operand in operands))


def _record(operation: str, dtype: DType, *operands: Any) -> Traced:
    """Apply one of the operations in `program.py` to symbols and Python numbers."""
    graph = next(operand.device for operand in operands if isinstance(operand, Traced))
    ids = graph.apply(operation, *(_ids(graph, operand) for operand in operands))
    return Traced(graph, ids, dtype)


def _as_integers(whole: Traced) -> Traced:
    """Adding 0 turns -0 into 0, which is the only zero that integers have."""
    return _record("add", np.int64, whole, 0)


def _extreme(operation: str, a: Traced, b: Any) -> Traced:
    """Return the larger or smaller operand, or NaN. The operation itself passes on only b's NaN."""
    dtype = _common_dtype(a, b)
    if isinstance(b, int | float) and abs(b) > 0:  # It is neither NaN, nor a zero with a sign.
        return _record(operation, dtype, b, a)
    result = _record(operation, dtype, a, b)
    return xp.where(a != a, a, result) if a.dtype.kind == "f" else result


def _entrywise(name: str, dtype: DType = None) -> Any:
    """Return the function `name`, which is an operation too. By default its dtype is promoted."""

    def function(*operands: Any) -> Traced:
        result = _record(name, dtype or _common_dtype(*operands), *operands)
        may_be_minus_zero = name in ("multiply", "negative") and result.dtype.kind == "i"
        return _as_integers(result) if may_be_minus_zero else result

    return staticmethod(function)


def _rearranging(function: Callable[..., HostArray]) -> Any:
    """Return a function that only rearranges ids, as NumPy's `function` does."""
    return staticmethod(lambda array, *args, **kw: array.with_ids(function(array.ids, *args, **kw)))


def _making(function: Callable[..., HostArray]) -> Any:
    """Return a function that makes constants, as NumPy's `function` does."""

    def make(*args: Any, device: Graph, **options: Any) -> Traced:
        values = function(*args, **options)
        return Traced(device, device.constant(values), values.dtype)

    return staticmethod(make)


class _Namespace:
    """The part of the Array API that can be compiled."""

    __name__ = "traced"
    bool = np.dtype(np.bool_)
    float32 = np.dtype(np.float32)
    finfo = np.finfo

    arange = _making(np.arange)
    asarray = _making(np.asarray)
    eye = _making(np.eye)
    full = _making(np.full)

    broadcast_to = _rearranging(np.broadcast_to)
    flip = _rearranging(np.flip)
    matrix_transpose = _rearranging(np.matrix_transpose)
    permute_dims = _rearranging(np.permute_dims)
    reshape = _rearranging(np.reshape)

    add = _entrywise("add")
    subtract = _entrywise("subtract")
    multiply = _entrywise("multiply")
    divide = _entrywise("divide", np.float64)
    negative = _entrywise("negative")
    abs = _entrywise("abs")
    sqrt = _entrywise("sqrt")
    floor = _entrywise("floor")
    ceil = _entrywise("ceil")
    round = _entrywise("round")
    less = _entrywise("less", bool)
    less_equal = _entrywise("less_equal", bool)
    equal = _entrywise("equal", bool)
    not_equal = _entrywise("not_equal", bool)
    logical_or = _entrywise("or", bool)
    logical_not = _entrywise("not", bool)

    def full_like(self, array: Traced, value: float) -> Traced:
        return self.full(array.shape, value, dtype=array.dtype, device=array.device)

    zeros_like = functools.partialmethod(full_like, value=0)
    ones_like = functools.partialmethod(full_like, value=1)

    def concat(self, arrays: Sequence[Traced], axis: int = 0) -> Traced:
        ids = np.concatenate([array.ids for array in arrays], axis)
        return Traced(arrays[0].device, ids, _common_dtype(*arrays))

    def stack(self, arrays: Sequence[Traced], axis: int = 0) -> Traced:
        return self.concat([each.with_ids(np.expand_dims(each.ids, axis)) for each in arrays], axis)

    def astype(self, array: Traced, dtype: DType, copy: Any = True) -> Traced:
        if np.dtype(dtype) == np.int64 and array.dtype.kind == "f":
            return _as_integers(_record("trunc", dtype, array))
        if not np.can_cast(array.dtype, dtype):
            raise TypeError(f"A compiled function cannot turn {array.dtype} into {dtype}.")
        return Traced(array.device, array.ids, dtype)

    def where(self, condition: Traced, chosen: Any, other: Any) -> Traced:
        return _record("where", _common_dtype(chosen, other), condition, chosen, other)

    maximum = staticmethod(functools.partial(_extreme, "larger"))
    minimum = staticmethod(functools.partial(_extreme, "smaller"))

    def floor_divide(self, a: Traced, b: Any) -> Traced:
        if _common_dtype(a, b).kind != "i":
            raise TypeError("A compiled function can take // and % of integers only.")
        return _as_integers(self.floor(a / b))

    def remainder(self, a: Traced, b: Any) -> Traced:
        return a - a // b * b

    def bitwise_and(self, a: Traced, b: Any) -> Traced:
        if a.dtype == self.bool:
            return _record("and", self.bool, a, b)
        if not isinstance(b, int) or b != 1:
            raise TypeError("A compiled function can take no bit of an integer but the last.")
        return a % 2

    # Along an axis.

    def max(self, array: Traced, axis: _Axes, keepdims: Any = False) -> Traced:
        return _reduce(self.maximum, array, axis, keepdims)

    def min(self, array: Traced, axis: _Axes, keepdims: Any = False) -> Traced:
        return _reduce(self.minimum, array, axis, keepdims)

    any = max
    all = min

    def sum(self, array: Traced, axis: _Axes, keepdims: Any = False) -> Traced:
        if array.dtype.kind == "f":
            raise TypeError("A compiled function has to spell out the order of a sum of floats.")
        return _reduce(self.add, self.astype(array, np.int64), axis, keepdims)

    def count_nonzero(self, array: Traced, axis: _Axes, keepdims: Any = False) -> Traced:
        return self.sum(array if array.dtype == self.bool else array != 0, axis, keepdims)

    def cumulative_sum(self, array: Traced, axis: int, include_initial: Any) -> Traced:
        if array.dtype.kind == "f" and not array.device.sums_in_order:
            raise UnsuitableError("This back end rounds running sums in its own way.")
        terms = np.moveaxis(array.ids, axis, -1)
        sums = array.device.running_sums(terms)
        return array.with_ids(np.moveaxis(sums if include_initial else sums[..., 1:], -1, axis))

    def take(self, array: Traced, index: Traced, axis: int) -> Traced:
        tables = np.moveaxis(array.ids, axis, -1)
        taken = array.device.take(tables.reshape(-1, tables.shape[-1]), index.ids)
        return array.with_ids(np.moveaxis(taken.reshape(*tables.shape[:-1], -1), -1, axis))

    def searchsorted(self, ascending: Traced, values: Traced, side: str) -> Traced:
        """Bisect: try steps of ..., 4, 2, 1 entries, and take each unless it passes the value."""
        is_before = self.less_equal if side == "right" else self.less
        size = ascending.shape[0]
        count = self.full(values.shape, 0, device=values.device)
        for bit in reversed(range(size.bit_length())):
            further = self.minimum(count + (1 << bit), size)
            last_passed = self.take(ascending, further - 1, axis=0)
            count = self.where(is_before(last_passed, values), further, count)
        return count

    def sort(self, array: Traced, axis: int, stable: Any) -> Traced:
        array = array.with_ids(np.moveaxis(array.ids, axis, -1))
        for lower, upper in _sorting_network(array.shape[-1]):
            a = array[..., lower]
            b = array[..., upper]
            # If either is NaN, "smaller" and "larger" give their second operand. NaN goes last.
            smaller = _record("smaller", a.dtype, b, a)
            array[..., lower] = self.where(a != a, b, smaller) if a.dtype.kind == "f" else smaller
            array[..., upper] = self.maximum(a, b)
        return array.with_ids(np.moveaxis(array.ids, -1, axis))


def _reduce(combine: Callable[..., Traced], array: Traced, axis: _Axes, keepdims: bool) -> Traced:
    """Combine one half of each axis with the other, until few entries are left, and then those."""
    for each in axis if isinstance(axis, tuple) else (axis,):
        rest = array.with_ids(np.moveaxis(array.ids, each, 0))
        while rest.shape[0] > _LONGEST_CHAIN:
            half = rest.shape[0] // 2
            rest = xp.concat([combine(rest[:half], rest[half : 2 * half]), rest[2 * half :]])
        total = functools.reduce(combine, [rest[i] for i in range(rest.shape[0])])
        array = array.with_ids(np.expand_dims(total.ids, each))
    return array if keepdims else array.with_ids(array.ids.squeeze(axis))


@functools.lru_cache
def _sorting_network(size: int) -> list[tuple[HostArray, HostArray]]:
    """Return the layers of Batcher's merge exchange. Each holds pairs of places to put in order.

    This is Algorithm 5.2.2M in Knuth's The Art of Computer Programming, with its symbols.
    """
    if size > _LONGEST_SORT:
        raise UnsuitableError("It sorts more than a network can do quickly.")
    powers = [1 << bit for bit in reversed(range((size - 1).bit_length()))]
    layers = []
    for p in powers:
        passes = [(p, 0)] + [(q - p, p) for q in powers if q > p]
        for d, r in passes:
            places = np.arange(size - d)
            lower = places[places & p == r]
            layers.append((lower, lower + d))
    return layers


xp = _Namespace()
