"""How often `segment` is right: its count, its optimum, its intervals and its constraints."""

from functools import partial

import numpy as np

import xpinv
from tests import trends

from .harness import markdown
from .trends import EQUAL, FIRST_SEED

SIGNALS = 1000  # for each count
SIGNALS_FOR_RUPTURES = 20  # It takes seconds for each.


def count_cases(rng):
    """Yield a name, a clean signal, its number of breaks, and what makes noise of some shape."""
    white = rng.standard_normal
    heavy = partial(trends.students_noise, rng)

    def slow(correlation):
        return partial(trends.slow_noise, rng, correlation=correlation)

    for name, (clean, breaks) in (("wave1", trends.wave1()), ("wave2", trends.wave2())):
        yield name, clean, len(breaks), white
        yield f"{name}, t₅ noise", clean, len(breaks), heavy
        yield f"{name}, AR(1) noise of 0.7", clean, len(breaks), slow(0.7)
    for n in (15, 30, 100, 300, 1000):
        yield f"White noise, n = {n:,}", np.zeros(n), 0, white
    for n in (15, 30, 100, 300, 1000):
        yield f"AR(1) noise of 0.5, n = {n:,}", np.zeros(n), 0, slow(0.5)
    yield "AR(1) noise of 0.9, n = 300", np.zeros(300), 0, slow(0.9)
    yield "A random walk, n = 300", np.zeros(300), 0, lambda shape: white(shape).cumsum(axis=1)
    ramp = np.linspace(0, 3, 300)
    yield (
        "A line rounded to 4 levels, noise of 0.1",
        0 * ramp,
        0,
        lambda s: np.round(ramp + white(s) / 10),
    )


def count_with_ruptures(signal):
    """Count by its exact search over lines that may jump, with Schwarz's price for unit noise."""
    import ruptures

    n = len(signal)
    search = ruptures.Pelt("linear", jump=max(1, n // 200))
    search.fit(np.c_[signal, np.arange(n) / n, np.ones(n)])
    return len(search.predict(pen=3 * np.log(n))) - 1


def counts(data, folder):
    """Print and return the share of signals that get their exact count."""
    rows = []
    for name, clean, wanted, noise in count_cases(np.random.default_rng(FIRST_SEED)):
        signals = clean + noise((SIGNALS, len(clean)))
        ours = np.mean(xpinv.segment(signals).n_breaks == wanted)
        theirs = np.mean([count_with_ruptures(y) == wanted for y in signals[:SIGNALS_FOR_RUPTURES]])
        rows.append([name, f"{ours:.1%}", f"{theirs:.0%}"])
    print("", markdown(["Signals", "segment", "ruptures"], rows), sep="\n")
    return rows


def trend_quality(data, folder):
    """Print and return the other measures."""
    rng = np.random.default_rng(FIRST_SEED)
    rows = [*optima(), *coverage(rng), *constraints(rng), *outliers(rng), *curves(data)]
    print("", markdown(["Measure", "Found"], rows), sep="\n")
    return rows


def optima(n_problems=500):
    problems = (
        trends.small_problem(np.random.default_rng(FIRST_SEED + i)) for i in range(n_problems)
    )
    efforts = "fast", "normal", "best"
    errors = np.array(
        [[xpinv.segment(y, k, x=x, effort=e).rmse ** 2 for e in efforts] for x, y, k in problems]
    )
    fast, normal, _ = np.mean(errors <= errors[:, -1:] * (1 + EQUAL), axis=0)
    yield [f'Of {n_problems} problems, as good as "best"', f"fast {fast:.1%}, normal {normal:.1%}"]


def tent(x, n_breaks, height):
    """Return a line that goes up and down by `height`, its breaks and its slopes."""
    knots = np.linspace(0, 1, n_breaks + 2) + np.r_[0, np.full(n_breaks, 0.013), 0]
    values = height * (np.arange(n_breaks + 2) % 2)
    return np.interp(x, knots, values), knots[1:-1], np.diff(values) / np.diff(knots)


def coverage(rng):
    for n, n_breaks, height in ((20, 1, 6), (60, 1, 3), (100, 2, 4), (200, 3, 3), (400, 7, 5)):
        x = np.linspace(0, 1, n)
        clean, *truths = tent(x, n_breaks, height)
        signals = clean + rng.normal(size=(1000 // n_breaks, n))
        found = xpinv.segment(signals, n_breaks, x=x).intervals(signals)
        breaks, slopes = (
            np.mean((bounds[..., 0] <= truth) & (truth <= bounds[..., 1]))
            for bounds, truth in zip((found.breaks, found.slopes), truths, strict=True)
        )
        name = f"Coverage of 95%, n = {n}, k = {n_breaks}, height {height}"
        yield [name, f"breaks {breaks:.1%}, slopes {slopes:.1%}"]


def constraints(rng, n_problems=60):
    kinds = {
        "increasing": {"shape": "increasing"},
        "convex": {"shape": "convex"},
        "two points": {"through": [(-0.05, 1), (0.52, 0)]},
        "a fixed break": {"fixed_breaks": [0.37]},
        "a least length": {"min_length": 0.15},
    }
    for name, options in kinds.items():
        gaps = []
        for _ in range(n_problems):
            n = rng.integers(15, 28)
            n_breaks = rng.integers(1, 4)
            x = (np.arange(n) + rng.uniform(-0.4, 0.4, n)) / n
            y = rng.uniform(0, 3) * x**2 + rng.normal(size=n).cumsum() / 5 + rng.normal(size=n) / 5
            error = n * xpinv.segment(y, n_breaks, x=x, **options).rmse ** 2
            gaps.append(10 * np.log10(error / trends.best_on_samples(x, y, n_breaks, **options)))
        found = f"mean {np.mean(gaps):+.3f} dB, worst {max(gaps):+.3f} dB"
        yield [f"Over brute force on samples, {name}", found]


def outliers(rng):
    x = np.linspace(0, 1, 200)
    truth, _, _ = tent(x, 3, 8)
    clean = truth + rng.normal(size=(300, 200))
    sizes = (rng.random(clean.shape) < 0.05) * rng.uniform(5, 50, clean.shape)

    def error(signals, *arguments, **options):
        fit = xpinv.segment(signals, *arguments, x=x, **options)
        return np.sqrt(np.mean((fit.reconstruct() - truth) ** 2))

    for name, signs in (("either side", rng.choice([-1, 1], clean.shape)), ("one side", 1)):
        given, chosen = (
            error(clean + signs * sizes, k, loss="huber") / error(clean, k) for k in (3, None)
        )
        found = f"{given:.2f}× as far with the count given, {chosen:.2f}× without"
        yield [f"huber with 5% outliers on {name}, against a fit without them", found]


def curves(data):
    signals = data.windows(512, 200)
    for name, options in (("line", {}), ("cubic", {"operator": "biharmonic"})):
        separate = [xpinv.approximate(signals, k, **options).rmse for k in range(1, 41)]
        gaps = 20 * np.log10(xpinv.error_curve(signals, 40, **options).T / separate).mean(axis=1)
        found = f"mean {gaps.mean():+.3f} dB, worst count {gaps.max():+.3f} dB"
        yield [f"error_curve over separate calls, {name}", found]
