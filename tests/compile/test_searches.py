"""Whole searches give the same bits with kernels as without."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xpinv
from tests.api.test_approximate import OPTIMAL

MEMBERS = ("knots", "n_knots", "values", "rmse", "max_error", "converged")
N = 60


@pytest.fixture
def compare(both_ways):
    def compare(signals, *arguments, **options):
        fits = both_ways(xpinv.approximate, signals, *arguments, **options)
        expected, found = map(xpinv.to_numpy, fits)
        for name in MEMBERS:
            assert_array_equal(getattr(found, name), getattr(expected, name), name, strict=True)

    return compare


def awkward_signals(rng, n=N):
    """Walks, and rows that take other ways: constant, a spline, steps, ties, huge and tiny."""
    t = np.arange(n)
    walks = rng.normal(size=(5, n)).cumsum(1)
    spline = np.interp(t, [0, n // 3, n // 2, n - 1], [0, 3, -1, 2])
    others = [np.ones(n), spline, t // 7 % 2, t % 2, 1e300 * walks[0], 1e-300 * walks[1]]
    return np.r_[walks, others]


MODELS = {
    "plain": {},
    "weights": {"weights": np.linspace(0, 2, N)},
    "periodic": {"boundary": "periodic"},
    "uneven": {"x": np.linspace(1, 3, N) ** 2},
    "cubic": {"operator": "biharmonic"},
    "periodic cubic with weights": {
        "operator": "biharmonic",
        "boundary": "periodic",
        "weights": np.linspace(1, 2, N),
    },
}
ONLY_PLAIN_IS_QUICK = [
    pytest.param(model, id=name, marks=[pytest.mark.slow_on("cupy")] if model else [])
    for name, model in MODELS.items()
]


@pytest.mark.heavy
@pytest.mark.backends("numpy", "cupy")
@pytest.mark.parametrize("model", ONLY_PLAIN_IS_QUICK)
def test_each_model(xp, compare, rng, model):
    compare(xp.asarray(awkward_signals(rng)), 5, effort="fast", **model)


@pytest.mark.parametrize("effort", ["normal", "best"])
def test_each_effort(compare, rng, effort):
    compare(awkward_signals(rng), 5, effort=effort)


@pytest.mark.parametrize("goal", [{"rmse": 0.7}, {"max_error": 1.5}, {"rmse": 0.7, "n_knots": 9}])
def test_targets(compare, rng, goal):
    compare(awkward_signals(rng)[:9], effort="fast", **goal)


def test_gaps_and_outliers(compare, rng):
    signals = awkward_signals(rng)[:9]
    signals[:3][rng.random((3, N)) < 0.3] = np.nan
    signals[3] = np.nan
    signals[4, 20] = 1e9
    compare(signals, 5, effort="fast")


@pytest.mark.heavy
@pytest.mark.parametrize("has_gaps", [False, True])
def test_channels_in_float32(compare, rng, has_gaps):
    signals = rng.normal(size=(3, 9, N)).cumsum(-1).astype(np.float32)
    if has_gaps:
        signals[0, :3, 10:30] = np.nan
    compare(signals, 5, effort="fast", channel_axis=1)


@pytest.mark.parametrize(
    ("n", "n_knots"), [(1, 1), (2, 2), (3, 1), (9, 9), (2500, 4), (600_000, 4)]
)
def test_any_length(compare, rng, n, n_knots):
    compare(rng.normal(size=(2, n)).cumsum(1), n_knots, effort="fast")


def test_bins(compare, rng):
    compare(rng.normal(size=(3, 2500)).cumsum(1), 4, effort="fast", weights=rng.random(2500))


def test_bins_of_uneven_channels(compare, rng):
    signals = rng.normal(size=(3, 2, 2500)).cumsum(-1)
    compare(signals, 4, effort="fast", channel_axis=1, x=np.linspace(1, 2, 2500) ** 2)


def test_threads(compare, rng):
    compare(rng.normal(size=(3000, N)).cumsum(1), 5, effort="fast", workers=2)


@pytest.mark.parametrize("case", OPTIMAL, ids=lambda case: case["file"])
def test_real_signals(compare, real_signal, case):
    signals = np.atleast_2d(real_signal(case["file"]))[: case["rows"]]
    compare(signals, case["n_knots"])
    samples = signals.ravel()
    compare(samples[: samples.size // 256 * 256].reshape(-1, 256), 13)


@pytest.mark.backends("numpy", "cupy")
@pytest.mark.slow_on("cupy")
@pytest.mark.parametrize(
    "options",
    [{}, {"rule": "error", "boundary": "periodic"}, {"rule": "error", "operator": "biharmonic"}],
    ids=str,
)
def test_the_pursuit(xp, both_ways, rng, options):
    """By the paper's rule, the kernels take the place of Gram rows, which round in another way."""
    paths = both_ways(xpinv.omp_path, xp.asarray(awkward_signals(rng)), 3, **options)
    expected, found = map(xpinv.to_numpy, paths)
    assert_array_equal(found.picks, expected.picks)
    assert_array_equal(found.rmse, expected.rmse)
    for name in MEMBERS:
        assert_array_equal(getattr(found.fit, name), getattr(expected.fit, name), name)
