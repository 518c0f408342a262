"""Inputs on which rounding could decide the answer."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._search import splitting

from .. import reference
from .test_approximate import fast

WALK = np.random.default_rng(0).normal(size=2000).cumsum()
CUBIC = {"operator": "biharmonic"}
quick = partial(xpinv.approximate, effort="fast")
FITS = {
    "a budget": partial(quick, n_knots=50),
    "an rmse": partial(quick, rmse=1),
    "a bound": partial(quick, max_error=3),
    "a cubic": partial(quick, n_knots=50, **CUBIC),
    "omp": partial(xpinv.omp, n_knots=50),
    "fit_values": partial(xpinv.fit_values, knots=np.r_[0:2000:40, 699:702]),
}


def spiked(size, dtype="f8", where=700):
    signal = WALK.astype(dtype)
    signal[where] = size
    return signal


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize(("size", "dtype"), [(1e9, "f4"), (-1e12, "f4"), (1e12, "f8")])
def test_a_huge_sample_costs_no_more_than_a_large_one(fit, size, dtype):
    found, expected = fit(spiked(size, dtype)), fit(spiked(np.sign(size) * 1e6))
    assert found.converged
    assert found.n_knots <= 1.03 * expected.n_knots
    assert found.rmse <= 1.03 * expected.rmse


@pytest.mark.parametrize("where", [[0], [5, 1999], slice(700, 1500)], ids=str)
def test_huge_samples_among_gaps_and_other_rows(xp, where):
    signals = np.stack([spiked(1e12, where=where), spiked(1e5, where=where), WALK])[:, ::-1]
    signals[:2, 100:130] = np.nan
    fit = fast(xp, signals, 50, ties=True)
    assert fit.rmse[0] <= 1.03 * fit.rmse[1]
    assert_array_equal(fit.knots[2], quick(signals[2], 50).knots)


@pytest.mark.backends("strict-float32")
def test_a_huge_sample_without_float64(xp):
    assert float(quick(xp.asarray(spiked(1e6)), 50).rmse) <= 1.03 * quick(spiked(1e6), 50).rmse
    with pytest.raises(ValueError, match=r"at index 700.*NaN.*float64"):
        quick(xp.asarray(spiked(1e9)), 50)
    with pytest.raises(ValueError, match=r"-9999\.0 at index 700"):
        quick(xp.asarray(spiked(-9999e4) / 1e4), 50)


@pytest.mark.parametrize(("level", "dtype"), [(101_325, "f4"), (1e20, "f8")])
def test_a_constant_channel_has_no_rounding(level, dtype):
    signals = np.stack([WALK / 1000, np.full(2000, level)]).astype(dtype)
    assert quick(signals, 20, channel_axis=0).rmse < 1.01 * quick(WALK / 1000, 20).rmse / 2**0.5


def test_a_row_with_a_huge_sample_does_not_depend_on_its_neighbours_gaps():
    signal, gappy = spiked(1e9)[600:900], np.r_[np.nan, WALK[:299]]
    for goal in ({"n_knots": 20}, {"max_error": 1}):
        alone, beside = quick(signal, **goal), quick(np.stack([signal, gappy]), **goal)[0]
        assert_array_equal(beside.values[: beside.n_knots], alone.values)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize(("size", "dtype"), [(1e20, "f8"), (9.96921e36, "f4"), (-1.797e308, "f8")])
def test_a_fill_value_is_named(fit, size, dtype):
    with pytest.raises(ValueError, match=r"signals is .*e\+.* at index \(1, 700\).*set it to NaN"):
        fit(np.stack([WALK.astype(dtype), spiked(size, dtype)]))


def test_wide_ranges_that_are_no_fill_values():
    assert quick(np.sinc(np.arange(-20, 20)), 9).n_knots == 3
    assert quick(np.r_[np.zeros(9), 1e20, np.zeros(9)], 9).rmse == 0
    spectrum = abs(np.fft.rfft(1e6 * np.sin(2 * np.pi * np.arange(256) / 16)))
    assert quick(spectrum, 9).rmse < 1e-6
    assert quick(1e8 * np.sinc(np.arange(-20, 20)), 5).n_knots == 3
    assert quick(spiked(1e20), max_error=1e9).converged
    bell = np.exp(-(np.linspace(-12, 12, 200) ** 2))
    assert_array_equal(quick(1e20 * bell, 13).knots, quick(bell, 13).knots)
    # With too few knots to single it out, the huge sample's error is the true answer.
    assert_allclose(xpinv.fit_values(spiked(1e20), [0]).rmse, spiked(1e20).std())


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_an_overflow_is_an_error(xp, dtype):
    top = float(np.finfo(dtype).max)
    square = xp.asarray((top * np.sign(np.sin(np.arange(40) / 3))).astype(dtype))
    with pytest.raises(ValueError, match=r"overflows.*scale the signal down"):
        xpinv.fit_values(square, np.arange(0, 40, 4), **CUBIC)
    with pytest.raises(ValueError, match="overflows"):
        xpinv.inpaint(xp.asarray(np.array([0, top, np.nan, np.nan, top, 0], dtype)), **CUBIC)
    assert np.isfinite(
        xp.host(xpinv.omp(xp.asarray((top / 99 * WALK[:40] / 9).astype(dtype)), 5)).u
    ).all()


def test_a_period_that_overflows_is_named():
    with pytest.raises(ValueError, match=r"overflows.*period"):
        quick(WALK[:50], 5, boundary="periodic", period=1e300, **CUBIC)
    with pytest.raises(ValueError, match="x spans more than a float"):
        quick([1, 2, 4], 2, x=[-1.7e308, 0, 1.7e308])


def coarse_noise(seed, n=300):
    """float32 has 16 values to each unit here."""
    return (1e6 + np.random.default_rng(seed).normal(size=n)).astype("f4")


def test_close_knots_do_not_magnify_the_rounding_of_their_values(xp):
    signals = np.stack([coarse_noise(seed) for seed in range(21, 27)])
    fit = fast(xp, signals, 13, ties=True, **CUBIC)
    exact = signals.astype(float)
    assert_allclose(fit.rmse, np.sqrt(np.mean((fit.u - exact) ** 2, axis=1)), rtol=1e-6)
    assert (fit.rmse < exact.std(axis=1)).all()
    assert (fit.rmse < 1.03 * quick(exact, 13, **CUBIC).rmse).all()


def test_a_target_with_coarse_values():
    fit = xpinv.approximate(coarse_noise(21), rmse=0.85, **CUBIC)
    assert fit.converged
    assert (
        fit.n_knots
        <= 1.7 * xpinv.approximate(coarse_noise(21).astype(float), rmse=0.85, **CUBIC).n_knots
    )


@pytest.mark.parametrize("seed", range(4))
def test_given_knots_are_never_worse_than_the_mean(seed):
    signal = coarse_noise(seed, 5000)
    fit = xpinv.fit_values(signal, [7, 8, 9, 10, 2500, 2501, 2502, 4000], **CUBIC)
    assert fit.rmse <= 1.001 * signal.astype(float).std()


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("operator", "spacing", "gap"),
    [("biharmonic", 10, (404, 468)), ("biharmonic", 20, (403, 538)), ("laplace", 100, (402, 699))],
)
def test_knots_that_the_samples_barely_hold(xp, rng, operator, spacing, gap):
    trends = np.outer(np.arange(12) % 2, 0.2 * np.clip(np.arange(1000), 100, 900))
    signals = trends + np.sin(np.arange(1000) / 50) + 0.05 * rng.normal(size=(12, 1000))
    signals[:, slice(*gap)] = np.nan
    knots = np.arange(0, 1000, spacing)
    fit = xp.call(xpinv.fit_values, signals, knots, operator=operator, ties=True)
    basis = reference.cardinal_splines(operator, "neumann", 1000, knots)
    undamped = np.array([reference.project(basis, signal) for signal in signals])
    assert abs(fit.u - trends).max() < 3 < abs(undamped - trends).max()
    assert (fit.rmse < 1.02 * np.sqrt(np.nanmean((undamped - signals) ** 2, axis=1))).all()


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_a_knot_in_a_short_gap_is_still_exact_least_squares(xp, rng, operator):
    signal, knots = rng.normal(size=200), np.arange(0, 200, 10)
    signal[104:119] = np.nan
    expected = reference.project(
        reference.cardinal_splines(operator, "neumann", 200, knots), signal
    )
    assert_allclose(
        xp.call(xpinv.fit_values, signal, knots, operator=operator).u, expected, atol=1e-9
    )


@pytest.mark.heavy
@pytest.mark.parametrize("goal", [{"max_error": 1}, {"max_error": 0.25}, {"rmse": 0.3}], ids=str)
@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_the_last_place_steers_no_search(rng, goal, operator):
    signals = rng.normal(size=(30, 128)).cumsum(1)
    nudged = np.nextafter(signals, rng.choice([-np.inf, np.inf], signals.shape))
    first, second = (quick(s, operator=operator, **goal) for s in (signals, nudged))
    assert_array_equal(first.knots, second.knots)


@pytest.mark.parametrize("target", ["rmse", "max_error"])
def test_a_target_of_zero_takes_few_rounds(xp, monkeypatch, target):
    rounds, fitted = [], splitting.fit_and_measure
    monkeypatch.setattr(splitting, "fit_and_measure", lambda *a: rounds.append(1) or fitted(*a))
    corners = [0, 310, 680, 1500, 1999]
    # The same broken line, with our rounding and with another.
    signals = np.stack([np.interp(np.arange(2000), corners, [0, 3, 18, -4, 43])] * 2)
    signals[1] = signals[1] * 3 / 3
    fit = xp.host(xpinv.approximate(xp.asarray(signals), **{target: 0}))
    assert_array_equal(fit.u, signals)
    assert set(corners) <= set(fit.knots[0])
    assert len(rounds) < 25
    assert fit.n_knots[0] == 5 or xp.name != "numpy"  # A GPU fuses its products with its sums.


@pytest.mark.backends
@pytest.mark.parametrize("x", [np.linspace(0, 1, 101), 1e3 + np.arange(101) / 7], ids=["0", "1e3"])
@pytest.mark.slow_on("jax", "jax-float32")
def test_a_derivative_at_a_knot_is_the_one_to_its_right(xp, x):
    corners = np.arange(1, 100)
    signals = -abs(x - x[corners, None])
    fit = xpinv.fit_values(xp.asarray(signals), np.c_[0 * corners, corners, 0 * corners + 100], x=x)
    for positions in (x[corners], fit.positions[:, 1]):
        assert_allclose(np.diag(xp.host(fit(positions, derivative=1))), -1, atol=1e-3)
    assert_allclose(np.diag(fit.to_scipy()(x[corners], 1)), -1, atol=1e-3)
    assert_allclose(np.diag(xp.host(fit(x[corners] - (x[1] - x[0]) / 9, 1))), 1, atol=1e-3)


def test_so_it_is_a_period_further():
    x = np.arange(50) / 49
    fit = xpinv.fit_values(np.cos(9 * x) + x % 0.1, np.arange(50), x=x, boundary="periodic")
    for turns in (-2, 1, 3):
        assert_allclose(fit(x + turns * 50 / 49, 1), fit(x + 1e-6, 1))


def test_clean_data_keep_a_value_that_they_barely_hold():
    signal = np.interp(np.arange(300), [0, 100, 200, 299], [0, 1, 1.2, 0])
    gappy = np.where((np.arange(300) > 2) & (np.arange(300) < 200), np.nan, signal)
    assert_allclose(xpinv.fit_values(gappy, [0, 100, 200, 299]).reconstruct(), signal, atol=1e-9)
