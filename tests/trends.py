"""Signals with known breaks, and slow but sure fits. The tests and `bench/` share them."""

import itertools

import numpy as np
from scipy.optimize import lsq_linear


def with_bends(n, breaks, bends, slope):
    """Return a line over 0, ..., n - 1 whose slope changes by `bends` at the `breaks`."""
    x = np.arange(n)
    return slope * x + np.maximum(x[:, None] - breaks, 0) @ bends, np.asarray(breaks)


def wave1():
    """From Baranowski, Chen and Fryzlewicz (2019), for noise of variance 1. So is `wave2`."""
    breaks = np.array([256, 512, 768, 1024, 1152, 1280, 1344]) - 1
    return with_bends(1408, breaks, np.array([-1, 2, -3, 4, -5, 6, -7]) / 64, 1 / 256)


def wave2():
    return with_bends(1500, np.arange(149, 1400, 150), np.resize([-1, 1], 9) / 32, 1 / 64)


def zigzag(n, length, bend=1.0):
    """Return a line that turns after every `length` samples."""
    breaks = np.arange(length, n - 1, length)
    return abs(np.arange(n) % (2 * length) - length) * bend / 2, breaks


def students_noise(rng, shape):
    """Return noise of variance 1 with five degrees of freedom."""
    return rng.standard_t(5, shape) * np.sqrt(3 / 5)


def slow_noise(rng, shape, correlation):
    """Return AR(1) noise of variance 1."""
    noise = rng.normal(size=shape)
    for i in range(1, shape[-1]):
        noise[..., i] = (
            correlation * noise[..., i - 1] + np.sqrt(1 - correlation**2) * noise[..., i]
        )
    return noise


def small_problem(rng):
    """Return x, y and a count, as one might bring them: 15 to 300 samples, and 1 to 7 breaks.

    x is even, uneven or repeated. The truth is a broken line with that count or another, a smooth
    curve or a random walk. The noise is between 0.3% and 30% of it.
    """
    n = round(15 * 20 ** rng.random())
    n_breaks = int(rng.integers(1, min(7, n // 3) + 1))
    x = [
        np.linspace(0, 1, n),
        np.sort(rng.random(n)),
        np.repeat(np.sort(rng.random((n + 1) // 2)), 2)[:n],
    ][rng.integers(3)]
    kind = rng.integers(5)
    n_pieces = n_breaks + 1 if kind < 2 else rng.integers(1, 9)
    knots = np.arange(n_pieces + 1) + np.r_[0, rng.uniform(-0.35, 0.35, n_pieces - 1), 0]
    clean = np.interp(x * n_pieces, knots, rng.normal(size=n_pieces + 1))
    if kind == 3:
        clean = np.sin(rng.uniform(3, 20) * x**1.5)
    if kind == 4:
        clean = rng.normal(size=n).cumsum() / np.sqrt(n)
    return x, clean + 0.3 * 0.01 ** rng.random() * rng.normal(size=n), n_breaks


def hinges(x, breaks):
    """Return the columns 1, x and max(x - b, 0) for each break."""
    x = np.asarray(x, float)
    return np.c_[np.ones(len(x)), x, np.maximum(x[:, None] - np.asarray(breaks, float), 0)]


def error_at(x, y, breaks, w=None, shape=None, through=()):
    """Return the least squared error with these breaks, by dense linear algebra."""
    root = np.ones(len(x)) if w is None else np.sqrt(w)
    if through:  # So heavy a point is met to twelve digits.
        at, heights = np.transpose(through)
        x, y, root = np.r_[x, at], np.r_[y, heights], np.r_[root, np.full(len(at), 1e6)]
    columns = hinges(x, breaks)
    if shape in ("increasing", "decreasing"):  # Then the coefficients are the slopes.
        columns[:, 1:-1] = columns[:, 1:-1] - columns[:, 2:]
    columns = columns * root[:, None]
    if shape is None:
        coefficients = np.linalg.lstsq(columns, y * root)[0]
    else:
        n_free = 1 if shape in ("increasing", "decreasing") else 2
        columns[:, n_free:] *= 1 if shape in ("increasing", "convex") else -1
        lowest = np.where(np.arange(columns.shape[1]) < n_free, -np.inf, 0)
        coefficients = lsq_linear(columns, y * root, (lowest, np.inf), "bvls", tol=1e-14).x
    return np.sum((columns @ coefficients - y * root) ** 2)


def best_on_samples(x, y, n_breaks, fixed_breaks=(), min_length=0, **options):
    """Try every set of breaks on samples, and return the least squared error."""
    sites = [site for site in np.unique(x)[1:-1] if site not in fixed_breaks]
    errors = []
    for free in itertools.combinations(sites, n_breaks - len(fixed_breaks)):
        breaks = sorted([*free, *fixed_breaks])
        if np.diff([x.min(), *breaks, x.max()]).min() >= min_length - 1e-12:
            errors.append(error_at(x, y, breaks, **options))
    return min(errors, default=np.inf)


def best_anywhere(x, y, n_breaks):
    """Return the least squared error over all real breaks, by Hudson's (1966) enumeration.

    Each break is on a sample, or else in a cell, where the two sides fitted apart must cross.
    """
    sites = np.unique(x)
    least = np.inf
    for states in itertools.combinations(range(2, 2 * len(sites) - 3), n_breaks):
        cell, is_inside = np.divmod(states, 2)
        is_inside = is_inside == 1
        columns = np.c_[hinges(x, sites[cell]), x[:, None] > sites[cell[is_inside]]]
        coefficients, _, rank, _ = np.linalg.lstsq(columns, y)
        if rank == columns.shape[1]:
            offsets = -coefficients[2 + n_breaks :] / coefficients[2 : 2 + n_breaks][is_inside]
            if np.all((offsets > 0) & (offsets < np.diff(sites)[cell[is_inside]])):
                least = min(least, np.sum((columns @ coefficients - y) ** 2))
    return least
