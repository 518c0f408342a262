"""All that we want to know from a GPU, in under ten minutes.

Each job climbs a ladder of batch sizes, for as long as its share of the time and of the card's
memory lasts. To measure another function, add a `Job`.
"""

import os
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import xpinv
from tests.graphs import random as random_graph
from xpinv._arrays.backends import device_names
from xpinv._run.blocks import default_workers

from .gpu_images import large_picture
from .harness import in_one_line, markdown, race, warmed

SECONDS = 300  # For all jobs together. The rest is for compiling kernels, and for the picture.
LADDER = [4**power for power in range(11)]  # From 1 to a million.
SIMULATED_LADDER = LADDER[:3]
MOST_INPUT_BYTES = 1 << 31
INPUT_SHARE = 1 / 16  # of the card's free memory, as `pinv` and `apply` take no blocks
LONG_NUMPY_CALL = 0.5  # From this many seconds on, NumPy's time is scaled with the batch.
COMPARED_ROWS = 256


class Job(NamedTuple):
    make: Callable  # (data, batch) -> the input on the host
    call: Callable  # (the input) -> an array or a fit
    takes_backend: bool = True  # whether it can take its input from the host by itself
    iterates: bool = False  # if so, the simulator is too slow for more than one signal


def windows(data, batch):
    return data.windows(256, batch)


def windows_with_gaps(data, batch):
    signals = windows(data, batch)
    signals[np.random.default_rng(0).random(signals.shape, np.float32) < 0.2] = np.nan
    return signals


def graphs(data, batch):
    """Laplacians of complete graphs on 32 nodes, with random weights."""
    weights = np.random.default_rng(0).random((batch, 32, 32))
    weights = weights + weights.mT
    return np.eye(32) * weights.sum(-1, keepdims=True) - weights


@cache
def _sparse_inverse():
    return xpinv.pinv(random_graph(256), tol=1e-12)


def sparse_solve(signals):
    """Apply the inverse of a random graph with 256 nodes and 1,280 edges."""
    return _sparse_inverse().apply(signals)


JOBS = {
    "approximate, fast": Job(windows, partial(xpinv.approximate, n_knots=13, effort="fast")),
    "approximate, normal": Job(windows, partial(xpinv.approximate, n_knots=13)),
    "approximate, fast, max_error of 20": Job(
        windows, partial(xpinv.approximate, max_error=20, effort="fast")
    ),
    "segment, fast, 3 breaks": Job(
        windows, partial(xpinv.segment, n_breaks=3, effort="fast"), iterates=True
    ),
    "omp": Job(windows, partial(xpinv.omp, n_knots=13)),
    "inpaint": Job(windows_with_gaps, xpinv.inpaint),
    "pinv.apply": Job(windows, xpinv.pinv(xpinv.laplace(256)).apply, takes_backend=False),
    "pinv(sparse).apply": Job(windows, sparse_solve, takes_backend=False, iterates=True),
    "pinv of 32 × 32": Job(graphs, xpinv.pinv, takes_backend=False),
}


def same_knots(ours, theirs):
    if isinstance(theirs, xpinv.Segmentation):
        return np.isclose(ours.breaks, theirs.breaks, rtol=0, atol=1e-3)  # of a sample
    return ours.knots == theirs.knots


def agreement(job, host):
    """Compare with NumPy: the knots, and the largest difference over the largest value."""
    import cupy

    on_the_card = warmed(partial(job.call, cupy.asarray(host)))
    on_the_host = warmed(partial(job.call, host))
    ours, theirs = xpinv.to_numpy(on_the_card()), on_the_host()
    found = {"compared_rows": len(host)}
    if isinstance(theirs, xpinv.Approximation | xpinv.Segmentation):
        found["rows_with_the_same_knots"] = int(same_knots(ours, theirs).all(axis=1).sum())
        found["rmse_over_numpys"] = float(ours.rmse.mean() / theirs.rmse.mean())
        ours, theirs = ours.reconstruct(), theirs.reconstruct()
    return found | {"difference": float(abs(ours - theirs).max() / abs(theirs).max())}


def rung(job, host):
    """Return the seconds of a call on the card and from the host, and its peak memory."""
    import cupy

    pool, on_the_card = cupy.get_default_memory_pool(), cupy.asarray(host)

    def resident():
        job.call(on_the_card)
        cupy.cuda.Device().synchronize()

    def from_the_host():
        if job.takes_backend:
            job.call(host, backend="cupy")
        else:
            xpinv.to_numpy(job.call(cupy.asarray(host)))

    pool.free_all_blocks()
    before = pool.total_bytes()
    resident()
    peak = pool.total_bytes() - before
    (card, moved), _ = race(resident, from_the_host, rounds=3, budget=1.0)
    return {
        "batch": len(host),
        "card": card,
        "from_the_host": moved,
        "peak_over_input": peak / host.nbytes,
    }


def climb(job, data, dtype, ladder, deadline):
    """Return the measurements of each batch size that there is time and memory for."""
    import cupy

    cupy.get_default_memory_pool().free_all_blocks()
    most_bytes = min(MOST_INPUT_BYTES, INPUT_SHARE * cupy.cuda.Device().mem_info[0])
    row_bytes, rungs = job.make(data, 1).nbytes, []
    for batch in (size for size in ladder if size == 1 or size * row_bytes <= most_bytes):
        start, host = time.perf_counter(), job.make(data, batch).astype(dtype, copy=False)
        found = rung(job, host)
        if rungs and rungs[-1]["numpy"] > LONG_NUMPY_CALL:
            found["numpy"] = rungs[-1]["numpy"] * batch / rungs[-1]["batch"]
        else:
            (found["numpy"],), _ = race(partial(job.call, host), rounds=3, budget=LONG_NUMPY_CALL)
        rungs.append(found)
        now = time.perf_counter()
        if now + 4 * (now - start) > deadline:  # The next rung may take four times as long.
            break
    return rungs


def wins_from(rungs, key):
    """Return the batch from which on the GPU is faster than NumPy, or None."""
    batch = None
    for found in reversed(rungs):
        if found[key] >= found["numpy"]:
            break
        batch = found["batch"]
    return batch


HEADER = [
    *("Call", "Type", "Same knots", "Difference", "Batch"),
    *("A second: on the card", "from the host", "NumPy"),
    *("Peak memory", "Wins from: on the card", "from the host"),
]


def cells(row):
    if "error" in row:
        return [row["call"], row["dtype"], row["error"], *[""] * (len(HEADER) - 3)]
    top, same = row["rungs"][-1], row.get("rows_with_the_same_knots")
    return [
        row["call"],
        row["dtype"],
        "" if same is None else f"{same} of {row['compared_rows']}",
        f"{row['difference']:.0e}",
        f"{top['batch']:,}",
        *(f"{top['batch'] / top[key]:,.0f}" for key in ("card", "from_the_host", "numpy")),
        f"{top['peak_over_input']:.1f}× the input",
        *(f"{batch:,}" if batch else "never" for batch in row["wins_from"].values()),
    ]


def gpu(data, folder):
    """Print and return a row for each job and type. One that fails leaves the others standing."""
    xpinv.backend("cupy")
    card = device_names("cupy")
    simulated = "Simulated" in card
    cases, rows = [(name, dtype) for name in JOBS for dtype in ("float32", "float64")], []
    end = time.perf_counter() + SECONDS
    for name, dtype in cases:
        job, row = JOBS[name], {"call": name, "dtype": dtype}
        ladder = SIMULATED_LADDER[: 1 if job.iterates else None] if simulated else LADDER
        try:
            row |= agreement(job, job.make(data, min(COMPARED_ROWS, ladder[-1])).astype(dtype))
            now = time.perf_counter()
            deadline = now + (end - now) / (len(cases) - len(rows))
            row["rungs"] = rungs = climb(job, data, dtype, ladder, deadline)
            row["wins_from"] = {key: wins_from(rungs, key) for key in ("card", "from_the_host")}
        except Exception as error:
            row["error"] = in_one_line(error)
        rows.append(row)
        print(*filter(None, cells(row)), sep="; ", file=sys.stderr, flush=True)

    print(f"\nCuPy {card}, against NumPy with up to {default_workers()} of {os.cpu_count()} cores.")
    if simulated:
        print("The GPU is simulated: agreement and memory count, but no speed means anything.")
    print(f"Signals: {data.name}.\n", markdown(HEADER, list(map(cells, rows))), sep="\n")
    sys.stdout.flush()
    pictures = large_picture(data, simulated)
    failed = sum("error" in row for row in [*rows, *pictures])
    return {"card": card, "rows": rows, "pictures": pictures, "failed": failed}
