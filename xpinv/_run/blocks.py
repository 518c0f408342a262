"""Running a batch block by block, on threads, with a progress bar."""

import contextlib
import os
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from .._arrays.allocator import reusing_memory
from .._arrays.host import usable_cores, usable_memory
from .._arrays.memory import halving, row_slices, rows_at_a_time
from .._arrays.namespaces import is_numpy
from .._arrays.progress import Progress
from .._extras import require
from .._inputs.options import flag, integer
from .._inputs.problem import Problem

Result = TypeVar("Result")

# With smaller blocks, threads spend longer handing over the GIL than they gain.
_LEAST_THREADED_BYTES = 8 << 20
_FULL_BLOCKS = 12  # More threads than this share the memory of that many blocks.
_MEMORY_SHARE = 4  # All blocks together take at most the memory over this.
_DASK_RUNNERS = ("dask.local", "distributed.worker")


class _Cancelled(Exception):
    """Unwinds a worker whose call has ended."""


def default_workers() -> int:
    """Return OMP_NUM_THREADS if it is set, else the cores that this process may use.

    Inside a Dask task it is 1, as the scheduler has the cores busy already.
    """
    frames = (frame for frame, _ in traceback.walk_stack(None)) if "dask" in sys.modules else ()
    if any(frame.f_globals.get("__name__") in _DASK_RUNNERS for frame in frames):
        return 1
    wish = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if wish.isdecimal() and int(wish) > 0:
        return int(wish)
    return usable_cores()


def run_blocks(
    work: Callable[[slice, Progress], Result],
    problem: Problem,
    *,
    row_bytes: int,
    block_bytes: int,
    workers: int | None = 1,
    progress: bool = False,
) -> list[Result]:
    """Return `work` for consecutive slices of the problem's rows.

    A row needs about `row_bytes` of memory, and a NumPy block should need `block_bytes`.
    A block that runs out of memory all the same is halved.
    """
    workers = None if workers is None else integer("workers", workers, least=1)
    progress, rows = flag("progress", progress), problem.rows
    if rows == 0:
        return []
    # The other libraries have threads or a GPU of their own.
    large = is_numpy(problem.workplace) and rows * row_bytes > _LEAST_THREADED_BYTES
    if large:
        allowed = usable_memory() // _MEMORY_SHARE
        workers = min(workers or default_workers(), rows, rows * row_bytes // _LEAST_THREADED_BYTES)
        workers = max(1, min(workers, allowed // row_bytes))
        block_bytes = min(block_bytes, min(_FULL_BLOCKS * block_bytes, allowed) // workers)
    else:
        workers = 1
    most = rows_at_a_time(problem.workplace, row_bytes, block_bytes)
    rounds = -(-rows // (most * workers))
    blocks = row_slices(rows, -(-rows // (rounds * workers)))
    stop = threading.Event()

    with (
        _progress_bar(rows, progress) as advance,
        reusing_memory() if large else contextlib.nullcontext(),
    ):

        def run(block: slice) -> Result:
            left = size = float(block.stop - block.start)

            def tick(share: float) -> None:
                nonlocal left
                if stop.is_set():
                    raise _Cancelled
                done = min(left, share * size)
                left -= done
                advance(done)

            tick(0)
            with problem.working():
                result = work(block, tick)
            tick(1)
            return result

        def run_or_halve(block: slice) -> list[Result]:
            return list(halving(run, block))

        if workers == 1:
            parts = [run_or_halve(block) for block in blocks]
        else:
            parts = _on_threads(run_or_halve, blocks, workers, stop)
        return [result for part in parts for result in part]


def _on_threads(
    run: Callable[[slice], Result], blocks: list[slice], workers: int, stop: threading.Event
) -> list[Result]:
    waiting, results = deque(enumerate(blocks)), {}

    def drain() -> None:
        while True:
            try:
                index, block = waiting.popleft()
            except IndexError:
                return
            results[index] = run(block)

    with ThreadPoolExecutor(workers, thread_name_prefix="xpinv") as pool:
        try:
            running = {pool.submit(drain) for _ in range(workers)}
            while running:  # In short waits, as Ctrl-C cannot break a long one everywhere.
                ended, running = wait(running, timeout=0.1, return_when=FIRST_EXCEPTION)
                for worker in ended:
                    worker.result()
        finally:  # After an error or Ctrl-C, running blocks end at their next tick.
            stop.set()
    return [results[index] for index in range(len(blocks))]


@contextlib.contextmanager
def _progress_bar(rows: int, shown: bool) -> Iterator[Callable[[float], None]]:
    if not shown:
        yield lambda done: None
        return
    style = "{l_bar}{bar}| {n:,.0f}/{total:,} signals [{elapsed}<{remaining}]"
    lock = threading.Lock()
    with require("tqdm.auto", "progress=True", "cli").tqdm(total=rows, bar_format=style) as bar:

        def advance(done: float) -> None:
            with lock:
                bar.update(min(done, rows - bar.n))

        yield advance
