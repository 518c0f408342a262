"""The paper's OMP against scikit-learn and SPAMS."""

import warnings
from functools import partial

import numpy as np
import spams
from sklearn.linear_model import orthogonal_mp_gram

import xpinv

from .harness import Row, peak_megabytes, race, random_walk

# n, knots, batch, and the targets against scikit-learn and SPAMS
SHAPES = [(256, 13, 4096, 1 / 15, 1.5), (1024, 51, 256, 1 / 6, 1.5), (4096, 32, 256, 1 / 8, 1 / 3)]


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


def _quality(signals, operator, coefficients):
    atoms, centred = _dictionary(signals, operator)
    rmse = np.sqrt(np.mean((atoms @ coefficients - centred) ** 2, axis=0)).mean()
    return f"{rmse:.2f} with {(coefficients != 0).sum() / len(signals):.1f} atoms"


def omp(data):
    for operator in ("laplace", "biharmonic"):
        for n, knots, batch, *limits in SHAPES:
            signals = data.windows(n, batch)
            ours = partial(xpinv.omp, signals, knots, operator=operator, workers=1)
            peers = (partial(peer, signals, knots, operator) for peer in (with_sklearn, with_spams))
            times, (fit, *found) = race(ours, *peers, rounds=15, budget=20)
            work = f"omp, {operator}, {n:,} · {knots} · {batch:,}"
            for i, peer in enumerate(("scikit-learn", "SPAMS")):
                note = f"rmse {fit.rmse.mean():.2f}; theirs {_quality(signals, operator, found[i])}"
                limit = limits[i] if operator == "laplace" else None
                yield Row(work, times[0], peer, times[i + 1], limit, note=note)


def omp_scaling(data):
    signals = data.windows(256, 100_000)
    run = partial(xpinv.omp, n_knots=13, workers=1)
    (whole, two, tenth), _ = race(
        partial(run, signals),
        partial(run, signals, workers=2),
        partial(run, signals[::10].copy()),
        budget=12,
    )
    yield Row("omp, 256 · 13 · 100,000, two threads", two, "one thread", whole)
    yield Row("omp, 256 · 13 · 100,000", whole, "a tenth of the batch", tenth)
    peak = peak_megabytes(partial(run, signals, workers=2))
    yield Row(
        "omp, 256 · 13 · 100,000, peak memory", peak, "the allowance", 500, 1, "MB", "two threads"
    )
    walk = random_walk(10**7)
    parts = [walk, walk[: 10**6], walk[: 10**5]]
    times, _ = race(*(partial(run, part) for part in parts), budget=12)
    sums = [race(partial(np.add, part, 1))[0][0] for part in parts]
    for i, n in enumerate(("10⁷", "10⁶")):
        note = f"numpy.add grows {sums[i] / sums[i + 1]:.0f}×"
        yield Row(f"omp, {n} · 13 · 1", times[i], "a tenth of the length", times[i + 1], note=note)
