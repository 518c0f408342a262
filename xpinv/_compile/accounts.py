"""When to compile.

Compiling is like buying what one could go on renting. For each form of its arguments, a function
has an account of the time that it has taken on arrays, and of what the rest of the batch in hand
will take. It is traced, and then built, once that covers the cost. So at worst, compiling doubles
the time of that function. A program that is in the cache is used at once.
"""

import functools
import math
import os
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

from . import cache
from .cpu import CpuKernel
from .cuda import CudaKernel
from .graph import UnsuitableError
from .program import Program

Kernel: TypeAlias = CpuKernel | CudaKernel

# A trace takes about this long, and as long again as the function takes on so many rows.
_LEAST_SECONDS_TO_TRACE = 0.02
_ROWS_PER_TRACE = 100
_MOST_ACCOUNTS = 1024  # Those that were used longest ago are forgotten, with their programs.

_building = threading.RLock()
if hasattr(os, "register_at_fork"):  # A child must not inherit the lock, or a half-built kernel.
    os.register_at_fork(
        before=_building.acquire,
        after_in_parent=_building.release,
        after_in_child=_building.release,
    )


class Account:
    """What is known of one function, for one form of its arguments and one kind of kernel."""

    def __init__(self, kind: type[Kernel], device: str, form: str) -> None:
        self.kernel: Kernel | None = None
        self._kind = kind
        self._key = f"{device} {form}"
        self._spent = 0.0  # seconds on arrays so far
        self._ahead = 0.0  # and those that the batch in hand would still take
        self._seconds_to_trace = _LEAST_SECONDS_TO_TRACE
        self._too_few_rows = 0  # On so many, a kernel has turned out not to pay.
        self._is_unsuitable = False
        saved = cache.load(self._key)
        self._is_saved = saved is not None
        self._program = None if saved is None else Program.from_bytes(saved)

    def book(self, seconds: float, rows: int, repeats: float) -> None:
        """Note a run on arrays, which is the first of so many `repeats`."""
        self._spent += seconds
        self._ahead = seconds * (repeats - 1)
        self._seconds_to_trace = _LEAST_SECONDS_TO_TRACE + _ROWS_PER_TRACE * seconds / rows

    def halves_the_time(self, rows: int) -> bool:
        """Whether the program, once traced, is worth running on so many rows."""
        return self._program is not None and self._kind.halves_the_time(self._program, rows)

    def build_if_repaid(
        self,
        trace: Callable[[], Program],
        check: Callable[[Kernel], bool],
        rows: int,
        *,
        is_forced: bool,
    ) -> None:
        """Take those steps towards `kernel` that the account covers.

        Unless forced, a thread does not wait while another one builds.
        """
        credit = math.inf if is_forced or self._is_saved else self._spent + self._ahead
        has_too_few_rows = rows <= self._too_few_rows and not is_forced
        if self._is_unsuitable or has_too_few_rows or credit < self._seconds_to_trace:
            return
        if not _building.acquire(blocking=is_forced or self._is_saved):
            return
        try:
            if self._program is None:
                self._program = trace()
            cost = self._seconds_to_trace + self._kind.seconds_to_build(self._program)
            if self.kernel is not None:  # Another thread has built it meanwhile.
                return
            if not (is_forced or self.halves_the_time(rows)):
                self._too_few_rows = rows
                self._program = None  # Such programs are the largest.
            elif credit >= cost:
                self._build(self._program, check)
        except UnsuitableError:
            self._is_unsuitable = True
        finally:
            _building.release()

    def _build(self, program: Program, check: Callable[[Kernel], bool]) -> None:
        try:
            kernel = self._kind(program)
            is_trusted = self._is_saved or not self._kind.IS_CHECKED or check(kernel)
        except MemoryError:
            raise
        except Exception as error:  # A broken LLVM or NVRTC raises all kinds.
            warnings.warn(
                f"xpinv could not compile a kernel, and runs without it ({error!r}). "
                "Reinstall the compiler, or set XPINV_COMPILE=0.",
                RuntimeWarning,
                stacklevel=1,
            )
            is_trusted = False
        if not is_trusted:
            raise UnsuitableError
        if not self._is_saved:
            cache.save(self._key, program.to_bytes())
        self.kernel = kernel


account_for: Any = functools.lru_cache(_MOST_ACCOUNTS)(Account)
