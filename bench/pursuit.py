"""The paper's OMP against scikit-learn and SPAMS."""

import warnings
from functools import partial

import numpy as np
import spams
from sklearn.linear_model import orthogonal_mp_gram

import xpinv

from .harness import Row, on_arrays, peak_megabytes, race, random_walk, warmed

SHAPES = [(256, 13, 4096), (1024, 51, 256), (4096, 32, 256)]  # n, knots, batch


def _dictionary(signals, operator):
    """What a peer needs before it can start: normalised atoms, and signals without their mean."""
    inverse = xpinv.pinv(getattr(xpinv, operator)(signals.shape[1]))
    atoms = inverse.dense()
    atoms /= inverse.column_norms()[:, None]
    return atoms.T, (signals - signals.mean(1, keepdims=True)).T


def with_sklearn(signals, knots, operator="laplace"):
    atoms, centred = _dictionary(signals, operator)
    with warnings.catch_warnings(action="ignore"):  # It warns whenever it stops early.
        return orthogonal_mp_gram(atoms.T @ atoms, atoms.T @ centred, n_nonzero_coefs=knots)


def with_spams(signals, knots, operator="laplace"):
    atoms, centred = _dictionary(signals, operator)
    return spams.omp(centred, atoms, L=knots, numThreads=1)


def _rmse(signals, operator, coefficients):
    atoms, centred = _dictionary(signals, operator)
    return np.sqrt(np.mean((atoms @ coefficients - centred) ** 2, axis=0))


def _note(fit, signals, operator, coefficients):
    theirs = _rmse(signals, operator, coefficients)
    decibels = 10 * np.log10(np.mean(fit.rmse**2) / np.mean(theirs**2))
    atoms = (coefficients != 0).sum() / len(signals)
    return f"{decibels:+.3f} dB against their {atoms:.1f} atoms"


def _rows(data, operator):
    """Race both rules, their paths and the peers. Laplace also runs on the array path."""
    also_on_arrays = operator == "laplace"
    for n, knots, batch in SHAPES:
        signals = data.windows(n, batch)
        calls = {}
        for rule in ("correlation", "error"):
            options = {"n_knots": knots, "rule": rule, "operator": operator, "workers": 1}
            calls[rule] = warmed(partial(xpinv.omp, signals, **options))
            calls[rule, "path"] = warmed(partial(xpinv.omp_path, signals, **options))
            if also_on_arrays:
                calls[rule, "arrays"] = partial(on_arrays, calls[rule])
                calls[rule, "path on arrays"] = partial(on_arrays, calls[rule, "path"])
        calls["scikit-learn"] = partial(with_sklearn, signals, knots, operator)
        calls["SPAMS"] = partial(with_spams, signals, knots, operator)
        raced = race(*calls.values(), rounds=9, budget=5)
        times, results = (dict(zip(calls, each, strict=True)) for each in raced)

        work = f"{operator}, {n:,} · {knots} · {batch:,}"
        pairs = [("correlation", "scikit-learn"), ("correlation", "SPAMS"), ("error", "SPAMS")]
        for rule, peer in pairs:
            note = _note(results[rule], signals, operator, results[peer])
            yield Row(f"{work}, {rule}", times[rule], peer, times[peer], note=note)
        for rule in ("correlation", "error"):
            yield Row(f"{work}, {rule}, path", times[rule, "path"], "omp", times[rule])
            if also_on_arrays:
                plain = times[rule, "arrays"]
                yield Row(f"{work}, {rule}, on arrays", plain, "SPAMS", times["SPAMS"])
                path = times[rule, "path on arrays"]
                yield Row(f"{work}, {rule}, path, on arrays", path, "omp", plain)


def omp(data):
    yield from _rows(data, "laplace")


def omp_biharmonic(data):
    yield from _rows(data, "biharmonic")


def omp_scaling(data):
    signals = data.windows(256, 100_000)
    run = partial(xpinv.omp, n_knots=13, workers=1)
    (whole, two, tenth), _ = race(
        warmed(partial(run, signals)),
        partial(run, signals, workers=2),
        partial(run, signals[::10].copy()),
        budget=12,
    )
    yield Row("omp, 256 · 13 · 100,000, two threads", two, "one thread", whole)
    yield Row("omp, 256 · 13 · 100,000", whole, "a tenth of the batch", tenth)
    peak = peak_megabytes(partial(run, signals, workers=2))
    yield Row("omp, 256 · 13 · 100,000, peak memory", peak, unit="MB", note="two threads")
    walk = random_walk(10**7)
    parts = [walk, walk[: 10**6], walk[: 10**5]]
    times, _ = race(*(partial(run, part) for part in parts), budget=12)
    sums = [race(partial(np.add, part, 1))[0][0] for part in parts]
    for i, n in enumerate(("10⁷", "10⁶")):
        note = f"numpy.add grows {sums[i] / sums[i + 1]:.0f}×"
        yield Row(f"omp, {n} · 13 · 1", times[i], "a tenth of the length", times[i + 1], note=note)
