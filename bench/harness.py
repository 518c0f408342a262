"""Timing, memory, and the rows of the table."""

import os
import statistics
import time
import tracemalloc
from dataclasses import KW_ONLY, asdict, dataclass
from pathlib import Path
from unittest import mock

import numpy as np

import xpinv

NAMES = {
    "camera256.npy": "camera rows",
    "batch_fermentation_spectra.npy": "spectra",
    "ecg_mitbih208.npy": "ECG",
    "nab_machine_temp.npy": "machine",
    "well_log.npy": "well log",
    "brent_daily.npy": "oil price",
}


# A peer whose name starts like this is xpinv itself on less work, so its row shows growth.
LESS_WORK = ("a tenth of", "a sixteenth of")


@dataclass
class Row:
    """Our cost for some work, beside a peer's in the same unit if there is one."""

    work: str
    ours: float
    peer: str = ""
    theirs: float | None = None
    _: KW_ONLY
    unit: str = "s"
    note: str = ""

    @property
    def ratio(self):
        return None if self.theirs is None else self.ours / self.theirs

    def record(self):
        return asdict(self) | {"ratio": self.ratio}

    def comparison(self):
        """Return the ratio in words, such as "6.8× faster"."""
        if self.ratio is None:
            return ""
        factor = max(self.ratio, 1 / self.ratio)
        if factor < 1.005:
            return "the same"
        lower, higher, grown = (
            ("faster", "slower", "as long") if self.unit == "s" else ("less", "more", "as much")
        )
        if self.peer.startswith(LESS_WORK):
            higher = grown
        decimals = 2 if factor < 1.095 else 1 if factor < 9.95 else 0
        return f"{factor:,.{decimals}f}× {lower if self.ratio < 1 else higher}"

    def cells(self):
        def amount(value):
            if value is None:
                return ""
            if self.unit == "s":
                return f"{value:.3g} s" if value >= 0.9995 else f"{value * 1e3:.3g} ms"
            return f"{value:,.0f} {self.unit}"

        ours, theirs = amount(self.ours), amount(self.theirs)
        return [self.work, ours, self.peer, theirs, self.comparison(), self.note]


HEADER = ["Work", "xpinv", "Against", "Its cost", "Ratio", "Note"]


def markdown(header, rows):
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def race(*calls, rounds=7, budget=4.0):
    """Return each call's median time and its result, from rounds in which they take turns.

    The first run warms up and is dropped. A call leaves the race once it has used `budget`
    seconds, so one that takes longer than that is timed by its only run.
    """
    times, results = [[] for _ in calls], [None] * len(calls)
    for _ in range(rounds + 1):
        for i, call in enumerate(calls):
            if sum(times[i]) < budget:
                start = time.perf_counter()
                results[i] = call()
                times[i].append(time.perf_counter() - start)
    return [statistics.median(each[1:] or each) for each in times], results


def warmed(call):
    """Return `call` after a run that has put its kernels into the cache.

    Later runs have the default setting, so they use only the kernels that pay.
    """
    if os.environ.get("XPINV_COMPILE") != "0":
        with mock.patch.dict(os.environ, XPINV_COMPILE="1"):
            call()
    return call


def on_arrays(call):
    """Return `call()`, with the compiler turned off."""
    with mock.patch.dict(os.environ, XPINV_COMPILE="0"):
        return call()


def peak_megabytes(call):
    """Return the most memory that `call` holds at once, beyond what was there before."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def peak_of_this_process():
    """Return it in MB, on Linux. Unlike `getrusage`, this leaves out the peak of the parent."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def in_one_line(error):
    """Describe an exception so that it fits a cell of a table."""
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


class Data:
    """The real signals. Without a folder, the camera image stands in for the ECG."""

    def __init__(self, folder):
        self.folder = folder
        self.camera = np.load(Path(xpinv.__file__).parent / "_data" / "camera256.npy").astype(float)
        self.name = "ECG" if folder else "camera"
        self.long = self.load("ecg_mitbih208.npy") if folder else self.camera.ravel()

    def load(self, name):
        return self.camera if name == "camera256.npy" else np.load(self.folder / name).astype(float)

    def windows(self, n, count):
        starts = np.linspace(0, len(self.long) - n, count).astype(int)
        return np.lib.stride_tricks.sliding_window_view(self.long, n)[starts]


def random_walk(n):
    return np.random.default_rng(0).normal(size=n).cumsum()
