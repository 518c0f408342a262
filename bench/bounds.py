"""`max_error`: its knots against the fewest possible, and its time and memory."""

import json
from functools import partial
from pathlib import Path

import numpy as np

import xpinv
from tests.reference import douglas_peucker

from .harness import NAMES, Row, markdown, on_arrays, peak_megabytes, race, random_walk, warmed

ROOT = Path(__file__).parents[1]
FEWEST = json.loads((ROOT / "tests/data/fewest_knots.json").read_text())
WALK_BOUND = 9.3  # It leaves about 4,500 knots in a million samples.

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
            cells.append(f"{fit.n_knots.sum() / case['knots'] - 1:+.1%} ({seconds * 1e3:,.0f})")
        theirs = sum(douglas_peucker(signal, bound) for signal in signals)
        rows.append([*cells, f"{theirs / case['knots'] - 1:+.0%}"])
    print("\nKnots beyond the fewest possible (and the time in ms):\n")
    header = ["Signals", "Bound", "Fewest", "fast", "normal", "best", "Douglas–Peucker"]
    print(markdown(header, rows))
    return rows


def bounds(data):
    windows = data.windows(256, 4096)
    median = np.median(run(windows, 13).max_error)
    walk = random_walk(10**6)
    for work, signals, bound in [
        ("4,096 windows of 256", windows, median),
        ("a walk of 10⁶", walk, WALK_BOUND),
    ]:
        for effort in ("fast", "normal"):
            search = partial(run, signals, max_error=bound, effort=effort)
            (ours,), (fit,) = race(warmed(search))
            (plain,), _ = race(partial(on_arrays, search), rounds=0)
            note = f"{fit.n_knots.sum():,} knots"
            yield Row(f"max_error, {effort}, {work}", ours, "the array path", plain, note=note)

    walk = random_walk(10**7)
    whole, tenth = (
        partial(run, w, max_error=WALK_BOUND, effort="fast") for w in (walk, walk[: 10**6])
    )
    times, _ = race(whole, tenth, budget=10)
    work = "max_error, fast, a walk of 10⁷"
    yield Row(work, times[0], "a tenth of the length", times[1])
    yield Row(
        f"{work}, peak memory", peak_megabytes(whole), "the input", walk.nbytes / 1e6, unit="MB"
    )
