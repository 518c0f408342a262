"""Running a batch block by block, within the memory, on threads, with a progress bar."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import numpy as np

from .._arrays.host import usable_memory
from .._arrays.memory import retry_in_halves, row_slices, rows_at_a_time
from .._arrays.namespaces import is_numpy, is_traced
from .._arrays.progress import Progress, no_progress
from .._compile.kernels import repeating
from .._extras import require
from .._inputs.problem import Problem
from .footprints import Footprint
from .torch_context import wants_only_shapes

Result = TypeVar("Result")
Job: TypeAlias = Callable[[Problem, slice, Progress], Result]  # It works on a slice of the rows.

# With smaller blocks, threads spend longer handing over the GIL than they gain.
_LEAST_THREADED_BYTES = 8 << 20
_MOST_FULL_BLOCKS = 12  # More threads than this share the memory of that many blocks.
_MEMORY_SHARE = 1 / 4  # All blocks together take at most this share of the memory.


class _Cancelled(Exception):
    """Unwinds a thread whose call has ended."""


def run_blocks(job: Job[Result], problem: Problem, footprint: Footprint) -> list[Result]:
    """Return the results of `job` for consecutive slices of the problem's rows.

    A block that runs out of memory in spite of its `footprint` is halved.
    """
    if wants_only_shapes() or problem.n_rows == 0:
        return []
    if is_traced(problem.workplace):  # Its compiler plans the memory, and may vary the rows.
        with problem.working():
            return [job(problem, slice(0, problem.n_rows), no_progress)]
    blocks, n_threads = _plan(problem, footprint)
    stop = threading.Event()
    things = "images" if problem.model.grid else "signals"
    with progress_bar(problem.shows_progress, problem.n_rows, things) as advance:
        run_one = functools.partial(_run_block, job, problem, advance, stop)
        if n_threads == 1:
            return [result for rows in blocks for result in retry_in_halves(run_one, rows)]
        with ThreadPoolExecutor(n_threads, thread_name_prefix="xpinv") as pool:
            try:
                parts = pool.map(functools.partial(_run_on_a_thread, run_one, stop), blocks)
                return [result for part in parts for result in part]
            finally:  # After Ctrl-C, the running blocks end at their next round.
                stop.set()


def default_workers() -> int:
    """Return OMP_NUM_THREADS if it is set, else the cores that this process may use.

    Outside the main thread it is 1, as the caller's own threads have the cores busy already.
    """
    if threading.current_thread() is not threading.main_thread():
        return 1
    wish = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if wish.isdecimal() and int(wish) > 0:
        return int(wish)
    import joblib

    return joblib.cpu_count()


def _plan(problem: Problem, footprint: Footprint) -> tuple[list[slice], int]:
    """Return the blocks and the number of threads. Each thread gets as many blocks as any other."""
    n_rows = problem.n_rows
    row_bytes, block_bytes = footprint
    n_threads = 1
    # The other libraries have threads or a GPU of their own.
    if is_numpy(problem.workplace) and n_rows * row_bytes > _LEAST_THREADED_BYTES:
        keep_freed_memory()
        memory = int(usable_memory() * _MEMORY_SHARE)
        worthwhile = min(n_rows, n_rows * row_bytes // _LEAST_THREADED_BYTES)
        affordable = max(1, memory // row_bytes)
        n_threads = min(problem.workers or default_workers(), worthwhile, affordable)
        all_blocks_bytes = min(_MOST_FULL_BLOCKS * block_bytes, memory)
        block_bytes = min(block_bytes, all_blocks_bytes // n_threads)

    most_rows = rows_at_a_time(problem.workplace, row_bytes, block_bytes)
    blocks_per_thread = math.ceil(n_rows / (most_rows * n_threads))
    return row_slices(n_rows, math.ceil(n_rows / (blocks_per_thread * n_threads))), n_threads


@functools.cache
def keep_freed_memory() -> None:
    """Make glibc reuse NumPy's temporaries, instead of faulting their pages in again each time.

    It keeps freed arrays up to the largest size that it has seen come and go, below 32 MB.
    """
    np.empty(31 << 20, np.uint8)


def _run_on_a_thread(
    run_one: Callable[[slice], Result], stop: threading.Event, rows: slice
) -> list[Result]:
    """Run a block. If it fails, the others end at their next round, so its error comes at once.

    They have checked their input by then, so the error that is raised is that of the first bad row.
    """
    try:
        return list(retry_in_halves(run_one, rows))
    except _Cancelled:
        return []
    except Exception:
        stop.set()
        raise


def _run_block(
    job: Job[Result], problem: Problem, advance: Progress, stop: threading.Event, rows: slice
) -> Result:
    """Run the job, and turn the shares that it reports into rows for `advance`."""
    n_rows = rows.stop - rows.start
    unreported = float(n_rows)

    def progress(share: float) -> None:
        nonlocal unreported
        if stop.is_set():
            raise _Cancelled
        done = min(unreported, share * n_rows)
        unreported -= done
        advance(done)

    with problem.working(), repeating((problem.n_rows - rows.start) / n_rows):
        result = job(problem, rows, progress)
    progress(1)
    return result


@contextlib.contextmanager
def progress_bar(is_shown: bool, total: int, things: str) -> Iterator[Progress]:
    """Yield a function that advances the bar by a number of `things`, from any thread."""
    if not is_shown:
        yield no_progress
        return
    tqdm = require("tqdm.auto", "progress=True", "cli").tqdm
    style = "{l_bar}{bar}| {n:,.0f}/{total:,} " + things + " [{elapsed}<{remaining}]"
    lock = threading.Lock()
    with tqdm(total=total, bar_format=style) as bar:

        def advance(done: float) -> None:
            with lock:
                bar.update(min(done, total - bar.n))

        yield advance
