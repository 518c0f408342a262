"""The compiler: what kernels gain, what they cost from cold, and how long they take to load."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import xpinv

from .harness import Row, on_arrays, race, random_walk, warmed

run = partial(xpinv.approximate, workers=1)

# It prints by how much the first call of a process outlasts the second.
_FIRST_CALL = """
import time, numpy as np, xpinv
signals = np.random.default_rng(0).normal(size=(64, 256)).cumsum(1)
def seconds():
    start = time.perf_counter()
    xpinv.approximate(signals, 13, **{options})
    return time.perf_counter() - start
print(seconds() - seconds())
"""


def workloads(data):
    signals = data.windows(256, 4096)
    gappy = np.where(np.random.default_rng(0).random(signals.shape) < 0.1, np.nan, signals)
    plain = partial(run, signals, 13)
    fit = on_arrays(plain)
    return {
        "fast": partial(plain, effort="fast"),
        "normal": plain,
        "weights": partial(plain, weights=np.linspace(1, 2, 256)),
        "a tenth in gaps": partial(run, gappy, 13),
        "periodic": partial(plain, boundary="periodic"),
        "cubic": partial(plain, operator="biharmonic"),
        "its median rmse": partial(run, signals, rmse=np.median(fit.rmse)),
        "one signal": partial(run, signals[7], 13),
        "10⁷ · 10⁴ · 1": partial(run, random_walk(10**7), 10**4),
    }


def compiler(data):
    for work, call in workloads(data).items():
        times, fits = race(warmed(call), partial(on_arrays, call), budget=6)
        note = "the same bits" if np.array_equal(fits[0].values, fits[1].values) else "DIFFERENT"
        yield Row(f"kernels, {work}", times[0], "the array path", times[1], note=note)

    for name, options in {"normal": {}, "cubic": {"operator": "biharmonic"}}.items():
        with tempfile.TemporaryDirectory() as folder:
            cold = _first_call(folder, "1", options)
            warm = statistics.median(_first_call(folder, "", options) for _ in range(3))
        yield Row(f"compiling {name} from cold", cold)
        yield Row(f"loading {name} from the cache", warm)


def _first_call(folder, setting, options):
    environment = os.environ | {"XPINV_CACHE_DIR": folder, "XPINV_COMPILE": setting}
    command = [sys.executable, "-c", _FIRST_CALL.format(options=options)]
    return float(subprocess.check_output(command, env=environment))
