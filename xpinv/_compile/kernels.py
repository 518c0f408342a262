"""The decorator `compiled`, which runs a function as a kernel wherever that pays."""

import contextlib
import functools
import os
import sys
import threading
import time
import typing
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import array_api_compat as compat
import numpy as np

from .._arrays.types import AnyArray
from . import cpu
from .accounts import Account, Kernel, account_for
from .arguments import ForeignArrayError, Leaf
from .cpu import CpuKernel
from .cuda import CudaKernel
from .functions import PureFunction

Function = TypeVar("Function", bound=Callable[..., Any])

_ROWS_TO_CHECK = 8
# With fewer rows, most lanes are idle. A kernel then saves only the calls into the back end, and
# those count for little on arrays with more entries than this.
_FEW_ROWS = 4
_LONG = 600


class _ThreadState(threading.local):
    is_inside = False  # whether a compiled function is running as Python
    repeats = 1.0  # how many times the work in hand is still to be done


class _Call(NamedTuple):
    """A call that could run as a kernel."""

    account: Account
    kernel: Kernel | None  # None unless it is built, and pays on so many rows
    leaves: list[Leaf]
    rows: int


_thread = _ThreadState()
_pure_functions: dict[Callable[..., Any], PureFunction] = {}  # by their `compiled` wrappers


def compiled(function: Function) -> Function:
    """Let a pure function of arrays run as a kernel. It takes its arguments by position.

    It must treat each row alone, and return an array or a tuple of arrays. `arguments.py` says
    how its annotations tell where the rows are.
    """
    pure = PureFunction(function)

    @functools.wraps(function)
    def wrapper(*arguments: Any) -> Any:
        if _thread.is_inside or not (cpu.is_installed() or "cupy" in sys.modules):
            return function(*arguments)
        _thread.is_inside = True
        try:
            return _call(pure, arguments)
        finally:
            _thread.is_inside = False

    _pure_functions[wrapper] = pure
    return typing.cast(Function, wrapper)


def has_kernel(function: Callable[..., Any], arguments: Sequence[Any], seconds: float) -> bool:
    """Whether a `compiled` function would run as a kernel on arguments of this form.

    This is for a caller that has a faster way than the function's array path. Without a kernel,
    the `seconds` that one would have saved are booked, so that it is built once that pays.
    """
    call = _prepare(_pure_functions[function], arguments)
    if call is None:
        return False
    if call.kernel is None:
        call.account.book(seconds, call.rows, _thread.repeats)
    return call.kernel is not None


def setting() -> bool | None:
    """Return True if XPINV_COMPILE forces compiling, False if it forbids it, and else None."""
    wish = os.environ.get("XPINV_COMPILE", "").strip()
    if wish not in ("", "0", "1"):
        raise ValueError(
            f"XPINV_COMPILE={wish!r} is no setting. Use 0 to turn compiling off, 1 to force it, or "
            "leave it unset."
        )
    return {"0": False, "1": True}.get(wish)


def may_compile(like: AnyArray) -> bool:
    """Whether kernels can run beside an array, so that few distinct shapes are an advantage."""
    return _kernel_class(like) is not None and setting() is not False


@contextlib.contextmanager
def repeating(times: float) -> Iterator[None]:
    """Announce that the work inside is the first of so many like it, as a block of a batch is."""
    _thread.repeats = times
    try:
        yield
    finally:
        _thread.repeats = 1.0


def _kernel_class(like: AnyArray) -> type[Kernel] | None:
    if type(like) is np.ndarray:
        return CpuKernel if cpu.is_installed() else None
    return CudaKernel if compat.is_cupy_array(like) else None


def _call(pure: PureFunction, arguments: Sequence[Any]) -> Any:
    """Run a kernel if that pays. Else run the function itself, and book the time that it takes."""
    call = _prepare(pure, arguments)
    if call is None:
        return pure.function(*arguments)
    if call.kernel is not None:
        return pure.packed(_run(call.kernel, call.leaves, call.rows))

    start = time.perf_counter()
    result = pure.function(*arguments)
    call.account.book(time.perf_counter() - start, call.rows, _thread.repeats)
    return result


def _prepare(pure: PureFunction, arguments: Sequence[Any]) -> _Call | None:
    """Build the kernel for a call if that is repaid. Return None if there can be none."""
    is_forced = setting()
    if is_forced is False:
        return None
    try:
        form, leaves = pure.flatten(arguments)
    except ForeignArrayError:
        return None
    like, rows = next((array, array.shape[axis]) for array, axis in leaves if axis is not None)
    kind = _kernel_class(like)
    if kind is None or rows == 0:
        return None

    account = account_for(kind, kind.name(), form)
    if account.kernel is None and (is_forced or not _are_few_and_long(leaves, rows)):
        trace = functools.partial(pure.trace, arguments, sums_in_order=kind.SUMS_IN_ORDER)
        check = functools.partial(_check, pure, arguments, leaves, rows)
        account.build_if_repaid(trace, check, rows, is_forced=bool(is_forced))
    pays = account.kernel is not None and (is_forced or account.halves_the_time(rows))
    return _Call(account, account.kernel if pays else None, leaves, rows)


def _are_few_and_long(leaves: list[Leaf], rows: int) -> bool:
    """Whether it is plain without a trace that no kernel would pay."""
    return rows < _FEW_ROWS and any(axis == -1 and array.size > _LONG for array, axis in leaves)


def _run(kernel: Kernel, leaves: list[Leaf], rows: int) -> list[AnyArray]:
    arrays = []
    for number in kernel.program.arguments:
        array, axis = leaves[number]
        # The form of the call vouches for all other axes, so no index can leave an array.
        if axis is not None and array.shape[axis] != rows:
            raise ValueError(f"An array of the shape {array.shape} does not have {rows} rows.")
        arrays.append(array)
    return kernel.run(arrays, rows)


def _check(
    pure: PureFunction, arguments: Sequence[Any], leaves: list[Leaf], rows: int, kernel: Kernel
) -> bool:
    """Whether a new kernel gives the very numbers of the function itself, on the first few rows."""
    few = min(rows, _ROWS_TO_CHECK)
    expected = pure.function(*pure.with_leaves(arguments, lambda leaf: leaf.first(few).array))
    found = _run(kernel, [leaf.first(few) for leaf in leaves], few)
    for one, other in zip(pure.unpacked(expected), found, strict=True):
        if not ((one == other) | ((one != one) & (other != other))).all():
            message = f"The kernel of {pure.name} differs from its source here, and is not used."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return False
    return True
