"""Launches, waits and memory, which decide the speed on a GPU, counted on the simulated one."""

from functools import partial

import xpinv
from tests import simulated_gpu

from .gpu import JOBS, windows, windows_with_gaps
from .harness import markdown, on_arrays, warmed

BATCH = 256
_fast = partial(xpinv.approximate, effort="fast")
CALLS = {
    **{name: (job.make, job.call) for name, job in JOBS.items() if not job.iterates},
    "segment, fast, 3 breaks": JOBS["segment, fast, 3 breaks"][:2],
    "omp, rule error": (windows, partial(xpinv.omp, n_knots=13, rule="error")),
    "approximate, best": (windows, partial(xpinv.approximate, n_knots=13, effort="best")),
    "approximate, fast, gaps": (windows_with_gaps, partial(_fast, n_knots=13)),
    "approximate, fast, cubic": (windows, partial(_fast, n_knots=13, operator="biharmonic")),
    "approximate, fast, rmse of 7": (windows, partial(_fast, rmse=7)),
}


def costs(data, folder):
    """Print and return the costs of one block."""
    simulated_gpu.install()
    xp, rows = xpinv.backend("cupy"), []
    for name, (make, call) in sorted(CALLS.items()):
        signals = xp.asarray(make(data, BATCH))
        work = partial(call, signals)
        without_kernels = on_arrays(partial(simulated_gpu.measure, work))
        found = simulated_gpu.measure(warmed(work))
        launches = [f"{each.launches:,}" for each in (found, without_kernels)]
        memory = f"{found.peak_bytes / signals.nbytes:.0f}×"
        rows.append([name, *launches, f"{found.waits}", memory])
    header = ["Call", "Launches", "Without kernels", "Waits", "Memory over the input"]
    print("", markdown(header, rows), sep="\n")
    return rows
