"""Trend breaks: `segment` beside its peers, and its time and that of `error_curve` in searches."""

import time
import warnings
from functools import partial

import numpy as np

import xpinv
from tests.trends import error_at, small_problem, wave2

from .harness import Row, markdown, on_arrays, peak_megabytes, race, warmed

FIRST_SEED = 200_000  # The search was tuned on lower ones.
PROBLEMS = 60  # pwlf takes up to a minute for one.
EQUAL = 1e-6  # Errors within this share count as the same.

run = partial(xpinv.segment, workers=1)


def ours(effort, x, y, n_breaks):
    return run(y, n_breaks, x=x, effort=effort).breaks


def with_pwlf(x, y, n_breaks):
    import pwlf

    return pwlf.PiecewiseLinFit(x, y, seed=0).fit(n_breaks + 1)[1:-1]


def with_piecewise_regression(x, y, n_breaks):
    """Return None if it does not converge."""
    import piecewise_regression

    np.random.seed(0)  # noqa: NPY002 (It draws from NumPy's global generator.)
    best = piecewise_regression.Fit(x, y, n_breakpoints=n_breaks).best_muggeo
    return best and np.sort(best.best_fit.next_breakpoints)


def with_ruptures(x, y, n_breaks):
    """Its lines may jump. The continuous line gets a break halfway across each jump."""
    import ruptures

    search = ruptures.Dynp("linear", min_size=2, jump=1).fit(np.c_[y, x, np.ones_like(x)])
    starts = np.array(search.predict(n_breaks)[:-1])
    return (x[starts - 1] + x[starts]) / 2


METHODS = {
    **{f"xpinv {effort}": partial(ours, effort) for effort in ("fast", "normal", "best")},
    "pwlf": with_pwlf,
    "piecewise-regression": with_piecewise_regression,
    "ruptures": with_ruptures,
}


def trend_peers(data, folder):
    """Print and return how often each method finds the best breaks that any does, and how fast."""
    errors = np.full((len(METHODS), PROBLEMS), np.inf)
    seconds = np.empty_like(errors)
    for number in range(PROBLEMS):
        x, y, n_breaks = small_problem(np.random.default_rng(FIRST_SEED + number))
        for row, method in enumerate(METHODS.values()):
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                breaks = method(x, y, n_breaks)
            seconds[row, number] = time.perf_counter() - start
            if breaks is not None:
                errors[row, number] = error_at(x, y, breaks)

    pwlf = list(METHODS).index("pwlf")
    rows = [
        [
            name,
            str(np.sum(error <= errors.min(axis=0) * (1 + EQUAL))),
            str(np.sum(error > errors[pwlf] * (1 + EQUAL))),
            str(np.sum(np.isinf(error))),
            f"{np.median(own) * 1e3:,.0f} ms",
            f"{own.max():.2g} s",
        ]
        for name, error, own in zip(METHODS, errors, seconds, strict=True)
    ]
    header = ["Method", "Best known", "Above pwlf", "No result", "Median time", "Longest"]
    print(f"\nOf {PROBLEMS} problems:\n", markdown(header, rows), sep="\n")
    return rows


def segment(data):
    """Yield the automatic count and `error_curve` against single searches, and their growth."""
    rng = np.random.default_rng(FIRST_SEED)
    clean, breaks = wave2()
    batch = clean + rng.normal(size=(200, len(clean)))
    search = partial(xpinv.approximate, n_knots=len(breaks) + 2, boundary="free", workers=1)
    curve = partial(xpinv.error_curve, max_knots=40, workers=1)
    at_40 = partial(xpinv.approximate, n_knots=40, workers=1)
    for name, signals in (("wave2", batch[0]), ("200 of wave2", batch)):
        yield from both_ways(f"segment, {name}", run, "approximate, 11 knots", search, signals)
    for name, signals in (("a camera row", data.camera[128]), ("256 camera rows", data.camera)):
        yield from both_ways(f"error_curve, {name}", curve, "approximate, 40", at_40, signals)

    values = 2 * rng.normal(size=22)
    long, short = (
        np.interp(np.arange(n), np.linspace(0, n, 22), values) + rng.normal(size=n)
        for n in (10**6, 10**5)
    )
    calls = partial(run, long), partial(run, short)
    times, _ = race(*calls, rounds=2, budget=10)
    yield Row("segment, 10⁶ samples", times[0], "a tenth of the length", times[1])
    peaks = list(map(peak_megabytes, calls))
    yield Row("its memory", peaks[0], "a tenth of the length", peaks[1], unit="MB")

    for name, signal in (("wave2", batch[0]), ("10⁵ samples", short)):
        calls = partial(run(signal).intervals, signal), partial(run, signal)
        times, _ = race(*calls, rounds=2)
        yield Row(f"intervals, {name}", times[0], "segment", times[1])


def both_ways(work, call, peer, other, signals):
    """Yield a row with the compiler, and one without it."""
    calls = partial(call, signals), partial(other, signals)
    (mine, theirs), _ = race(*map(warmed, calls))
    yield Row(work, mine, peer, theirs)
    (mine, theirs), _ = on_arrays(partial(race, *calls))
    yield Row(f"{work}, no compiler", mine, peer, theirs)
