"""`max_error`: its knots against the fewest possible, and its time against the first release."""

import json
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import xpinv
from tests.reference import douglas_peucker

from .harness import NAMES, Row, markdown, on_arrays, peak_megabytes, race, random_walk, warmed

ROOT = Path(__file__).parents[1]
FEWEST = json.loads((ROOT / "tests/data/fewest_knots.json").read_text())
FIRST_RELEASE = "f4492b0"
WALK_BOUND = 9.3  # It leaves about 4,500 knots in a million samples.

# It runs in the folder of the first release, and so imports that.
TIMED_CALL = """
import pickle, sys, time, xpinv
signals, options = pickle.load(sys.stdin.buffer)
xpinv.approximate(signals[..., :64], **options)
start = time.perf_counter()
fit = xpinv.approximate(signals, **options)
print(time.perf_counter() - start, fit.n_knots.sum(), xpinv.__file__)
"""

run = partial(xpinv.approximate, workers=1)


def fewest_knots(data, folder):
    """Print the table, and return its rows."""
    rows = []
    for case in FEWEST if data.folder else FEWEST[:1]:
        signals = np.atleast_2d(data.load(case["file"]))[: case["rows"]]
        bound = case["max_error"]
        cells = [NAMES[case["file"]], f"{bound:,}", f"{case['knots']:,}"]
        for effort in ("fast", "normal", "best"):
            search = warmed(partial(run, signals, max_error=bound, effort=effort))
            (seconds,), (fit,) = race(search, rounds=3)
            cells.append(f"{fit.n_knots.sum() / case['knots']:.3f} ({seconds * 1e3:,.0f})")
        theirs = sum(douglas_peucker(signal, bound) for signal in signals)
        rows.append([*cells, f"{theirs / case['knots']:.2f}"])
    print("\nKnots over the fewest possible (and the time in ms):\n")
    header = ["Signals", "Bound", "Fewest", "fast", "normal", "best", "Douglas–Peucker"]
    print(markdown(header, rows))
    return rows


def in_the_first_release(signals, **options):
    """Return the seconds and the knots of a call. This needs the project's git history."""
    archive = ["git", "-C", ROOT, "archive", FIRST_RELEASE, "xpinv"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(archive, stdout=subprocess.PIPE) as git,
    ):
        with tarfile.open(fileobj=git.stdout, mode="r|") as files:
            files.extractall(folder, filter="data")
        call = pickle.dumps((signals, options | {"workers": 1}))
        command = [sys.executable, "-c", TIMED_CALL]
        done = subprocess.run(command, input=call, cwd=folder, capture_output=True, check=True)
        seconds, knots, source = done.stdout.decode().split(maxsplit=2)
        assert Path(source.strip()).is_relative_to(Path(folder).resolve())
    return float(seconds), int(knots)


def bounds(data):
    windows = data.windows(256, 4096)
    median = np.median(run(windows, 13).max_error)
    walk = random_walk(10**6)
    for work, signals, bound, effort, their_effort, limit in [
        ("4,096 windows of 256", windows, median, "fast", "fast", 1 / 10),
        ("4,096 windows of 256", windows, median, "normal", "normal", 1 / 3),
        ("a walk of 10⁶", walk, WALK_BOUND, "fast", "normal", 1 / 25),
        ("a walk of 10⁶", walk, WALK_BOUND, "normal", "normal", 1 / 4),
    ]:
        search = partial(run, signals, max_error=bound, effort=effort)
        (ours,), (fit,) = race(warmed(search))
        theirs, their_knots = in_the_first_release(signals, max_error=bound, effort=their_effort)
        peer = f"the first release's {their_effort}"
        note = f"{fit.n_knots.sum():,} knots against {their_knots:,}"
        yield Row(f"max_error, {effort}, {work}", ours, peer, theirs, limit, note=note)
        start = time.perf_counter()
        on_arrays(search)
        yield Row("The same without the compiler", time.perf_counter() - start, peer, theirs)

    walk = random_walk(10**7)
    whole, tenth = (
        partial(run, w, max_error=WALK_BOUND, effort="fast") for w in (walk, walk[: 10**6])
    )
    times, _ = race(whole, tenth, budget=10)
    work = "max_error, fast, a walk of 10⁷"
    yield Row(work, times[0], "a tenth of the length", times[1])
    yield Row(
        f"{work}, peak memory", peak_megabytes(whole), "the input", walk.nbytes / 1e6, 6, "MB"
    )
