"""Quality against time, for methods that all get the same number of knots."""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pwlf
import ruptures
from matplotlib.figure import Figure
from scipy.interpolate import splrep
from simplification.cutil import simplify_coords_idx
from tsdownsample import LTTBDownsampler

import xpinv

from .harness import NAMES, markdown, race, warmed

OPTIMAL = json.loads((Path(__file__).parents[1] / "tests/data/optimal_linear.json").read_text())
SLOW_ROWS = [64, 128, 200]  # The camera rows that pwlf gets.


def _tuned(pick, size, low, high):
    """Bisect a peer's tolerance for the most knots up to `size`. This is not timed."""
    for _ in range(14):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if len(pick(middle)) > size else (low, middle)
    return partial(pick, high)


def _splrep(signal, size):
    def pick(smoothing):
        with warnings.catch_warnings(action="ignore"):
            return splrep(np.arange(len(signal)), signal, k=1, s=smoothing)[0][1:-1].astype(int)

    # It needs more error than we do, and takes minutes to interpolate a long signal.
    least = xpinv.approximate(signal, size, effort="fast").rmse ** 2 / 2
    return _tuned(pick, size, least * len(signal), signal.var() * len(signal))


def _douglas_peucker(signal, size):
    # With samples this far apart, its distance is the vertical one, which suits it best.
    points = np.c_[np.arange(len(signal)) * 100 * np.ptp(signal), signal]
    return _tuned(partial(simplify_coords_idx, points), size, 1e-6 * np.ptp(signal), np.ptp(signal))


def _lttb(signal, size):
    return partial(LTTBDownsampler().downsample, signal, n_out=size)


def _ruptures(signal, size):
    def pick():
        search = ruptures.BottomUp(model="clinear", min_size=3, jump=1).fit(signal)
        return np.r_[1, search.predict(n_bkps=size - 2)] - 1

    return pick


def _refitted(prepare):
    """Turn a point-picker into a method, with the least-squares values for its points."""

    def method(signals, size):
        picks = [prepare(signal, size) for signal in signals]

        def call():
            found = [np.asarray(pick(), int) for pick in picks]
            knots = [np.pad(k, (0, size - len(k)), "edge") for k in found]
            return xpinv.fit_values(signals, np.array(knots)).rmse ** 2

        return call

    return method


def _ours(search, **options):
    def method(signals, size):
        return warmed(lambda: search(signals, size, workers=1, **options).rmse ** 2)

    return method


def _pwlf(signals, size):
    def error(signal):
        model = pwlf.PiecewiseLinFit(np.arange(len(signal)), signal, seed=0)
        model.fit(size - 1)
        return model.ssr / len(signal)

    return lambda: np.array([error(signal) for signal in signals])


METHODS = {
    **{f"xpinv {e}": _ours(xpinv.approximate, effort=e) for e in ("fast", "normal", "best")},
    "xpinv omp": _ours(xpinv.omp, constrained=True),
    "splrep": _refitted(_splrep),
    "LTTB": _refitted(_lttb),
    "Douglas–Peucker": _refitted(_douglas_peucker),
    "ruptures": _refitted(_ruptures),
    "pwlf": _pwlf,
}


def _sets(data):
    for case in OPTIMAL if data.folder else OPTIMAL[:1]:
        signals = np.atleast_2d(data.load(case["file"]))[: case["rows"]]
        yield NAMES[case["file"]], signals, case["n_knots"], np.array(case["mse"])


def quality(data, folder):
    """Print the tables, draw the plot into `folder`, and return the figures."""
    sets, found = list(_sets(data)), {}
    _, camera, size, optimum = sets[0]
    few = ("3 camera rows", camera[SLOW_ROWS], size, optimum[SLOW_ROWS])
    for name, signals, size, optimum in [*sets, few]:
        for method, prepare in METHODS.items():
            if method != "pwlf" or name == few[0]:
                (seconds,), (errors,) = race(prepare(signals, size), rounds=3, budget=2)
                gap = float(np.mean(10 * np.log10(errors / optimum)))
                found.setdefault(name, {})[method] = {"gap_db": gap, "seconds": seconds}

    def cell(result):
        return f"{result['gap_db']:z.2f} ({result['seconds'] * 1e3:,.0f})" if result else ""

    print("\nMean gap to the optimum in dB (and the time in ms):\n")
    print(
        markdown(
            ["Method", *found], [[m, *(cell(s.get(m)) for s in found.values())] for m in METHODS]
        )
    )
    _draw(found).savefig(folder / "quality.png", dpi=90)
    return {"gaps": found}


def _draw(found):
    figure = Figure(figsize=(12, 6), layout="constrained")
    *axes, spare = figure.subplots(2, 4).flat
    for ax, (name, results) in zip(axes, found.items(), strict=False):
        for i, (method, result) in enumerate(results.items()):
            marker = "o" if method.startswith("xpinv") else "s"
            ax.semilogx(result["seconds"], result["gap_db"], marker, color=f"C{i}", label=method)
        ax.set(title=name, xlabel="seconds", ylabel="gap to the optimum, dB")
        ax.grid(alpha=0.3)
    for ax in (*axes[len(found) :], spare):
        ax.axis("off")
    spare.legend(*axes[len(found) - 1].get_legend_handles_labels(), loc="center", frameon=False)
    return figure
