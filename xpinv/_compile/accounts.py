"""When to compile.

Compiling is like buying what one could go on renting. For each form of its arguments, a function
has an account of the time that it has taken on arrays, and of what the rest of the batch in hand
will take. It is traced, and then built, once that covers the cost. So at worst, compiling doubles
the time of that function. A program that is in the cache is used at once.
"""

import functools
import math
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

_SECONDS_TO_TRACE = 0.05  # Typical of a function with several hundred array operations.
_MOST_ACCOUNTS = 1024  # Those that were used longest ago are forgotten, with their programs.

_building = threading.Lock()


class Account:
    """What is known of one function, for one form of its arguments and one kind of kernel."""

    def __init__(self, kind: type[Kernel], device: str, form: str) -> None:
        self.kernel: Kernel | None = None
        self._kind = kind
        self._key = f"{device} {form}"
        self._spent = 0.0  # seconds on arrays so far
        self._ahead = 0.0  # and those that the batch in hand would still take
        self._is_hopeless = False
        saved = cache.load(self._key)
        self._is_saved = saved is not None
        self._program = None if saved is None else Program.from_bytes(saved)

    def book(self, seconds: float, repeats: float) -> None:
        """Note a run on arrays, which is the first of so many `repeats`."""
        self._spent += seconds
        self._ahead = seconds * (repeats - 1)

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
        if self._is_hopeless or credit < _SECONDS_TO_TRACE:
            return
        if not _building.acquire(blocking=is_forced or self._is_saved):
            return
        try:
            if self._program is None:
                self._program = trace()
            is_repaid = credit >= _SECONDS_TO_TRACE + self._kind.seconds_to_build(self._program)
            if self.kernel is None and is_repaid and (is_forced or self.halves_the_time(rows)):
                self._build(self._program, check)
        except UnsuitableError:
            self._is_hopeless = True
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
