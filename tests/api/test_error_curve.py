"""`error_curve`, against separate calls and against brute force."""

import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xpinv


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"boundary": "free"},
        {"boundary": "periodic"},
        {"operator": "biharmonic"},
        {"x": np.arange(80) ** 1.5, "weights": np.linspace(0, 1, 80)},
        {"channel_axis": 0},
    ],
    ids="-".join,
)
def test_it_is_as_good_as_separate_calls(rng, options):
    signals = rng.normal(size=(2, 12, 80)).cumsum(axis=-1)
    curve = xpinv.error_curve(signals, 12, **options)
    counts = np.array([2, 5, 9, 12])
    separate = np.stack([xpinv.approximate(signals, k, **options).rmse for k in counts], axis=-1)
    assert abs(np.mean(20 * np.log10(curve[..., counts - 1] / separate))) < 0.1
    assert np.all(np.diff(curve[..., 1:]) <= 0)


def test_it_is_never_below_the_optimum_and_close_to_it(xp, rng):
    y = rng.normal(size=10).cumsum()
    curve = xp.call(xpinv.error_curve, y, 4)
    choices = [list(itertools.combinations(range(10), k)) for k in range(1, 5)]
    optimum = [xpinv.fit_values(np.tile(y, (len(c), 1)), c).rmse.min() for c in choices]
    assert np.all(curve >= np.multiply(optimum, 1 - 1e-9))
    assert_allclose(curve, optimum, rtol=0.02)


@pytest.mark.backends("jax-float32", "strict-float32")
@pytest.mark.slow_on("jax-float32")
def test_without_float64(xp):
    y = np.abs(np.arange(12, dtype="f4") - 4)
    curve = xp.call(xpinv.error_curve, y, 3, effort="fast", ties=True)
    assert_allclose(curve[[0, 2]], [y.std(), 0], atol=1e-5)


def test_more_effort_is_never_worse_and_rows_are_alone(rng):
    signals = rng.normal(size=(5, 60)).cumsum(axis=-1)
    signals[1, 7] = np.nan
    fast, normal, best = (
        xpinv.error_curve(signals, 8, effort=e) for e in ("fast", "normal", "best")
    )
    assert np.all((best <= normal) & (normal <= fast))
    assert_array_equal([xpinv.error_curve(y, 8) for y in signals], normal)


def test_the_edges():
    signals = np.array([[0, 3, 1, 2], [np.nan] * 4, [1, np.nan, np.nan, 1]], "f4")
    curve = xpinv.error_curve(signals, 6, boundary="free")
    assert (curve.shape, curve.dtype) == ((3, 6), "f4")
    assert np.isnan(curve[:, 0]).all()
    assert np.isnan(curve[1]).all()
    assert_allclose(curve[[0, 2], 3:], 0, atol=1e-6)
    assert xpinv.error_curve(np.empty((0, 5)), 3).shape == (0, 3)


def test_a_data_array_gives_one(rng):
    array = xr.DataArray(rng.normal(size=(30, 2)), {"time": np.arange(30), "site": ["a", "b"]})
    curve = xpinv.error_curve(array, 4, axis="time")
    assert curve.sel(site="b", n_knots=1) == pytest.approx(array.sel(site="b").std())


@pytest.mark.parametrize(
    ("max_knots", "options", "message"),
    [
        (0, {}, "max_knots must be at least 1"),
        (1, {"boundary": "free"}, "max_knots must be at least 2"),
        (10**9, {}, "past the limit of 10,000"),
        (3, {"axis": (0, 1)}, "error_curve works along one axis"),
    ],
)
def test_bad_arguments(max_knots, options, message):
    with pytest.raises(ValueError, match=message):
        xpinv.error_curve(np.ones((4, 9)), max_knots, **options)
