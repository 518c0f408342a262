"""`approximate`: speed, scaling and memory."""

from functools import partial

import numpy as np
from scipy.interpolate import splrep

import xpinv

from .harness import Row, peak_megabytes, race, random_walk
from .pursuit import with_sklearn

run = partial(xpinv.approximate, workers=1)


def approximate(data):
    signals = data.windows(256, 4096)
    efforts = {"fast": 1 / 6, "normal": 1 / 2, "best": None}
    calls = (partial(run, signals, 13, effort=effort) for effort in efforts)
    (*times, theirs), (*fits, _) = race(
        *calls, partial(with_sklearn, signals, 13), rounds=15, budget=30
    )
    for (effort, limit), time, fit in zip(efforts.items(), times, fits, strict=True):
        work = f"approximate, {effort}, 256 · 13 · 4,096"
        yield Row(
            work, time, "scikit-learn's OMP", theirs, limit, note=f"rmse {fit.rmse.mean():.2f}"
        )

    x = np.arange(len(data.long))
    times, (fit, spline) = race(
        partial(run, data.long, 1762), partial(splrep, x, data.long, k=1, s=3e8)
    )
    note = (
        f"rmse {fit.rmse:.1f}; theirs {np.sqrt(3e8 / len(x)):.1f} with {len(spline[0]) - 2:,} knots"
    )
    yield Row(
        f"approximate, {len(x):,} · 1,762 · 1", times[0], "splrep", times[1], 1 / 4, note=note
    )

    walk = random_walk(10**7)
    whole, tenth = partial(run, walk, 10**4), partial(run, walk[: 10**6], 10**3)
    times, _ = race(whole, partial(np.cumsum, walk), tenth, budget=8)
    work, peak = "approximate, 10⁷ · 10⁴ · 1", peak_megabytes(whole)
    yield Row(work, times[0], "numpy.cumsum", times[1], 40)
    yield Row(work, times[0], "a tenth of the length", times[2])
    yield Row(f"{work}, peak memory", peak, "the input", walk.nbytes / 1e6, 10, "MB")
    yield Row(
        f"{work}, peak memory", peak, "a tenth of the length", peak_megabytes(tenth), unit="MB"
    )


def approximate_scaling(data):
    signals = data.windows(256, 40_960)
    whole, tenth = (partial(run, s, 13, effort="fast") for s in (signals, signals[::10].copy()))
    times, _ = race(whole, tenth, partial(whole, workers=2), budget=12)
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

    few = signals[::40]
    plain = partial(run, few, 13)
    fit = plain()
    variants = {
        "periodic": partial(plain, boundary="periodic"),
        "weights": partial(plain, weights=np.linspace(1, 2, 256)),
        "cubic": partial(plain, operator="biharmonic"),
        "its median rmse": partial(run, few, rmse=np.median(fit.rmse)),
        "its median max_error": partial(run, few, max_error=np.median(fit.max_error)),
    }
    (linear, *times), _ = race(plain, *variants.values(), budget=8)
    for name, time in zip(variants, times, strict=True):
        yield Row(f"approximate, 256 · 13 · 1,024, {name}", time, "the plain linear path", linear)
