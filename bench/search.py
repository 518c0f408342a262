"""`approximate`: speed, scaling and memory."""

from functools import partial

import numpy as np
from scipy.interpolate import splrep

import xpinv

from .harness import Row, peak_megabytes, race, random_walk, warmed
from .pursuit import with_sklearn, with_spams

run = partial(xpinv.approximate, workers=1)


def approximate(data):
    signals = data.windows(256, 4096)
    efforts = "fast", "normal", "best"
    calls = [warmed(partial(run, signals, 13, effort=effort)) for effort in efforts]
    (*times, theirs), (*fits, _) = race(
        *calls, partial(with_sklearn, signals, 13), rounds=15, budget=30
    )
    for effort, time, fit in zip(efforts, times, fits, strict=True):
        work = f"approximate, {effort}, 256 · 13 · 4,096"
        yield Row(work, time, "scikit-learn's OMP", theirs, note=f"rmse {fit.rmse.mean():.2f}")
    times, _ = race(calls[0], partial(with_spams, signals, 13), rounds=15)
    yield Row("approximate, fast, 256 · 13 · 4,096", times[0], "SPAMS's OMP", times[1])

    x = np.arange(len(data.long))
    times, (fit, spline) = race(
        partial(run, data.long, 1762), partial(splrep, x, data.long, k=1, s=3e8)
    )
    note = (
        f"rmse {fit.rmse:.1f}; theirs {np.sqrt(3e8 / len(x)):.1f} with {len(spline[0]) - 2:,} knots"
    )
    yield Row(f"approximate, {len(x):,} · 1,762 · 1", times[0], "splrep", times[1], note=note)

    walk = random_walk(10**7)
    whole, tenth = partial(run, walk, 10**4), partial(run, walk[: 10**6], 10**3)
    times, _ = race(warmed(whole), partial(np.cumsum, walk), tenth, budget=8)
    work, peak = "approximate, 10⁷ · 10⁴ · 1", peak_megabytes(whole)
    yield Row(work, times[0], "numpy.cumsum", times[1])
    yield Row(work, times[0], "a tenth of the length", times[2])
    yield Row(f"{work}, peak memory", peak, "the input", walk.nbytes / 1e6, unit="MB")
    yield Row(
        f"{work}, peak memory", peak, "a tenth of the length", peak_megabytes(tenth), unit="MB"
    )


def approximate_scaling(data):
    signals = data.windows(256, 40_960)
    whole, tenth = (partial(run, s, 13, effort="fast") for s in (signals, signals[::10].copy()))
    times, _ = race(whole, warmed(tenth), partial(whole, workers=2), budget=12)
    work = "approximate, fast, 256 · 13 · 40,960"
    yield Row(work, times[0], "a tenth of the batch", times[1])
    yield Row(f"{work}, two threads", times[2], "one thread", times[0])
    yield Row(
        f"{work}, peak memory",
        peak_megabytes(whole),
        "a tenth of the batch",
        peak_megabytes(tenth),
        unit="MB",
    )

    normal = warmed(partial(run, signals, 13))
    times, _ = race(partial(normal, workers=2), normal, budget=20)
    work = "approximate, normal, 256 · 13 · 40,960, two threads"
    yield Row(work, times[0], "one thread", times[1])
