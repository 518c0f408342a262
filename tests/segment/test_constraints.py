"""Shapes, points, fixed breaks and least lengths, against brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from ..trends import best_on_samples, error_at, zigzag

X = np.cumsum(np.resize([1, 0.4, 1.3], 15))
SIGNS = {"increasing": 1, "decreasing": -1, "convex": 1, "concave": -1}
CONSTRAINTS = [
    *({"shape": shape} for shape in SIGNS),
    {"through": [(0, 2), (7.1, -1)]},
    {"fixed_breaks": [5.05]},
    {"min_length": 3.3},
    {"shape": "increasing", "through": [(0.5, -1)], "fixed_breaks": [6.4], "min_length": 2},
]


def assert_holds(fit, x, shape=None, through=(), fixed_breaks=(), min_length=0):
    breaks = fit.breaks[: fit.n_breaks]
    slopes = fit.slopes[: fit.n_breaks + 1]
    if shape in ("increasing", "decreasing"):
        assert np.all(SIGNS[shape] * slopes >= 0)
    elif shape:
        assert np.all(SIGNS[shape] * np.diff(slopes) >= -1e-12)
    for place, height in through:
        assert fit(place) == pytest.approx(height, abs=1e-12)
    assert set(fixed_breaks) <= set(breaks)
    assert np.diff([x.min(), *breaks, x.max()]).min() >= min_length - 1e-12


@pytest.mark.slow_on("strict", "cupy", "torch")
@pytest.mark.parametrize("options", CONSTRAINTS, ids="-".join)
def test_they_hold_and_lose_nothing_to_brute_force(xp, rng, options):
    trend = np.sin(X / 2) + X / 4 + (X - 7) ** 2 / 20
    signals = SIGNS.get(options.get("shape"), 1) * trend + 0.3 * rng.normal(size=(4, 15))
    fits = xpinv.to_numpy(xp.call(xpinv.segment, signals, 2, x=X, ties=True, **options).fit)
    of_values = {name: options[name] for name in ("shape", "through") if name in options}
    decibels = []
    for y, fit in zip(signals, fits, strict=True):
        assert_holds(fit, X, **options)
        error = fit.rmse**2 * 15
        assert error == pytest.approx(error_at(X, y, fit.breaks, **of_values), rel=1e-7)
        decibels.append(10 * np.log10(error / best_on_samples(X, y, 2, **options)))
    assert np.mean(np.maximum(decibels, 0)) < 0.05


@pytest.mark.parametrize("loss", ["squares", "huber"])
@pytest.mark.parametrize("options", CONSTRAINTS, ids="-".join)
def test_they_hold_with_a_chosen_count_and_gaps(rng, options, loss):
    x = np.linspace(1, 13, 80)
    y = SIGNS.get(options.get("shape"), 1) * np.interp(x, [1, 4, 9, 13], [1, 0, 2, 8])
    y = np.where(np.arange(80) % 7 == 3, np.nan, y + 0.1 * rng.normal(size=80))
    fit = xpinv.segment(y, x=x, loss=loss, effort="fast", **options)
    assert fit.n_breaks >= 1
    assert_holds(fit, x, **options)


def test_a_counter_does_not_fall():
    counter = [0, 1, 2, 1.9, 1.8, 3, 4]
    assert xpinv.segment(counter, 2).slopes.min() < 0
    fit = xpinv.segment(counter, 2, shape="increasing")
    assert fit.slopes.min() >= 0
    first_breaks = np.linspace(1.8, 2, 201)
    least = min(error_at(np.arange(7), counter, [b, 4], shape="increasing") for b in first_breaks)
    assert 0.9999 * least < 7 * fit.rmse**2 <= least


def test_a_shape_that_holds_anyway_changes_nothing(rng):
    y = np.interp(np.arange(50), [0, 17.3, 33.6, 49], [0, 2, 9, 30]) + 0.1 * rng.normal(size=50)
    for shape in ("increasing", "convex"):
        assert_allclose(xpinv.segment(y, 2, shape=shape).breaks, xpinv.segment(y, 2).breaks, 1e-6)


def test_a_steep_line_against_its_shape_becomes_flat(rng):
    y = -np.arange(30.0) + 1e-3 * rng.normal(size=30)
    assert_allclose(xpinv.segment(y, 1, shape="increasing").reconstruct(), y.mean(), rtol=1e-9)


def test_points_may_decide_a_break(rng):
    points = [(0, 0), (2, 2), (8, 3), (10, 1)]
    fit = xpinv.segment(rng.normal(size=11), 1, through=points)
    assert_allclose(fit.breaks, [5.5], atol=1e-8)


def test_a_constant_signal_can_meet_a_point():
    fit = xpinv.segment(np.full(5, 3.0), 0, through=[(0, 0)])
    assert_allclose(fit.slopes, [1.0])  # Σ 3x / Σ x²


def test_pieces_that_just_fit_are_found(rng):
    x = np.linspace(0, 0.9, 23)
    fit = xpinv.segment(rng.normal(size=23), 2, x=x, min_length=0.3)
    assert_allclose(fit.breaks, [0.3, 0.6])


def test_fixed_breaks_alone_may_be_many_and_may_lie_in_a_gap():
    clean, breaks = zigzag(1500, 10)
    clean[103:128] = np.nan
    fit = xpinv.segment(clean, len(breaks), fixed_breaks=breaks)
    assert_array_equal(fit.breaks, breaks)
    assert fit.max_error < 1e-9


def test_times_serve_in_every_constraint(rng):
    days = np.arange("2024-01-01", "2024-03-01", dtype="M8[D]")
    day = np.timedelta64(1, "D")
    y = rng.normal(size=60).cumsum()
    fit = xpinv.segment(
        y, 3, x=days, through=[(days[0], 1)], fixed_breaks=[days[30]], min_length="10d"
    )
    plain = xpinv.segment(y, 3, through=[(0, 1)], fixed_breaks=[30], min_length=10)
    assert_allclose((fit.breaks - days[0]) / day, plain.breaks, atol=1e-6)


@pytest.mark.parametrize(
    ("n_breaks", "options", "message"),
    [
        (9, {}, "signals has too few points for 9 breaks: .* 11 distinct .* it has 10"),
        (2, {"x": [0, 0, 0, 1, 1, 1, 2, 2, 2, 2]}, "too few points .* at most 1 break,"),
        (1, {"fixed_breaks": [2, 4]}, "n_breaks=1 contradicts fixed_breaks"),
        (None, {"fixed_breaks": [2, 4], "max_breaks": 1}, "max_breaks=1 contradicts fixed_breaks"),
        (None, {"fixed_breaks": [2, 2]}, "fixed_breaks has 2 twice"),
        (None, {"fixed_breaks": [3, 9]}, "fixed_breaks has 9, which is not inside signals"),
        (None, {"fixed_breaks": [np.nan]}, "fixed_breaks has a position that is not finite"),
        (2, {"fixed_breaks": [3, 4], "min_length": 2}, "min_length of 2: .* from 3 to 4"),
        (3, {"min_length": 2.5}, "min_length of 2.5 contradicts 3 breaks: .* 3 of the 4"),
        (3, {"min_length": 2.2, "fixed_breaks": [4]}, "room for 3 of the 4 pieces"),
        (None, {"min_length": 10}, "min_length of 10 is longer than signals"),
        (1, {"through": [(1, 2), (1, 3)]}, "through contradicts itself"),
        (1, {"through": [(1, 2), (2, 1)], "shape": "increasing"}, r"contradicts shape.*\(2, 1\)"),
        (3, {"through": [(0, 0), (1, 2), (2, 3)], "shape": "convex"}, "contradicts shape='convex'"),
        (0, {"through": [(0, 0), (1, 2), (2, 3)]}, "through contradicts the number of breaks:"),
        (5, {"through": [(-5, 0), (-3, 2), (-1, 0)]}, "beyond either end must lie on one"),
        (129, {"shape": "convex"}, "too many for a search under constraints"),
        (1, {"min_length": "1h"}, "min_length='1h' is a duration"),
    ],
)
def test_a_contradiction_is_named(n_breaks, options, message):
    with pytest.raises(ValueError, match=message):
        xpinv.segment(np.arange(10.0) ** 2, n_breaks, **options)
