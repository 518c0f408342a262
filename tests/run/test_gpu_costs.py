"""The launches and the waits that a call costs on a GPU, counted on the simulated one."""

import numpy as np
import pytest

import xpinv
from xpinv._search import exact_splines, splitting, target_rmse

pytestmark = pytest.mark.backends("cupy")


@pytest.fixture
def count(xp, simulator):
    def count(function, signals, *args, **options):
        signals = xp.asarray(signals)
        return simulator.measure(lambda: function(signals, *args, **options))

    return count


def walks(batch, n):
    return np.random.default_rng(1).normal(size=(batch, n)).cumsum(1)


@pytest.mark.parametrize(
    ("search", "options", "launches"),
    [
        (xpinv.omp, {}, 1000),
        (xpinv.approximate, {"effort": "fast"}, 6100),
        (xpinv.approximate, {"effort": "normal"}, 23000),
        pytest.param(
            xpinv.approximate, {"effort": "best"}, 116000, marks=pytest.mark.slow_on("cupy")
        ),
    ],
)
def test_costs_at_256_samples_and_13_knots(count, search, options, launches):
    small, large = (count(search, walks(batch, 256), 13, **options) for batch in (40, 120))
    assert small.launches == large.launches <= launches
    assert large.waits <= 2


@pytest.mark.parametrize(
    "operator", ["laplace", pytest.param("biharmonic", marks=pytest.mark.slow_on("cupy"))]
)
def test_ten_times_the_knots_or_the_length_is_at_most_twice_the_launches(count, operator):
    def launches(n, knots):
        options = {"operator": operator, "effort": "fast"}
        return count(xpinv.approximate, walks(2, n), knots, **options).launches

    base = launches(1000, 13)
    assert max(launches(1000, 130), launches(10_000, 13)) <= 2 * base
    assert base <= 2 * launches(100, 13)


def test_few_waits_with_gaps_weights_or_a_cubic(count):
    signals = walks(4, 100)
    signals[1, 10] = np.nan
    assert count(xpinv.approximate, signals, 13, effort="fast").waits <= 3
    assert count(xpinv.approximate, signals, 13, effort="fast", weights=[1, 2] * 50).waits <= 3
    assert count(xpinv.approximate, signals, 13, effort="fast", operator="biharmonic").waits <= 5
    assert count(xpinv.fit_values, signals, [0, 10, 99]).waits <= 2
    assert count(xpinv.inpaint, signals).waits <= 2
    assert count(xpinv.pinv(xpinv.laplace(100)).apply, signals).waits == 0


def test_a_path_waits_no_more_for_more_samples(count):
    short, long = (
        count(xpinv.approximate, walks(4, n), max_error=1, effort="fast") for n in (20, 90)
    )
    assert short.waits == long.waits <= 16


@pytest.mark.parametrize("goal", [{"rmse": 1}, {"max_error": 1, "operator": "biharmonic"}], ids=str)
def test_a_target_adds_one_wait_per_round(count, monkeypatch, goal):
    rounds = []
    for owner, name in [
        (target_rmse, "highest_sites"),
        (exact_splines, "highest_sites"),
        (target_rmse, "_move"),
        (splitting, "fit_and_measure"),
    ]:
        step = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *a, step=step, **k: rounds.append(1) or step(*a, **k)
        )
    waits = count(xpinv.approximate, walks(8, 300), effort="fast", **goal).waits
    # A cubic also counts the knots of a broken line, which takes the waits of a path.
    assert waits <= len(rounds) + (6 if "rmse" in goal else 20)
