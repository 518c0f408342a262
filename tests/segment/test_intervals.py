"""The bootstrap. `python -m bench trend_quality` has the exact rates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xpinv
from xpinv._run import trends

X = np.linspace(0, 1, 40)
BEND = np.interp(X, [0, 0.42, 1], [0, 6, 1])


def share_that_holds(bounds, truth):
    return np.mean((bounds[..., 0] <= truth) & (truth <= bounds[..., 1]))


@pytest.mark.parametrize("is_weighted", [False, True])
def test_they_hold_the_truth_as_often_as_they_say(rng, is_weighted):
    sigma = 0.1 + 1.5 * X if is_weighted else 1.0
    signals = BEND + sigma * rng.normal(size=(120, 40))
    fit = xpinv.segment(signals, 1, x=X, weights=sigma**-2 if is_weighted else None)
    found = fit.intervals(signals, level=0.8)
    assert 0.7 < share_that_holds(found.breaks, 0.42) < 0.9
    assert 0.7 < share_that_holds(found.slopes, [6 / 0.42, -5 / 0.58]) < 0.9


def test_a_straight_line_gets_the_textbook_interval(rng):
    x = np.arange(200.0)
    y = 0.3 * x + rng.normal(size=200)
    found = xpinv.segment(y, 0).intervals(y, level=0.99)
    line = stats.linregress(x, y)
    assert found.breaks.shape == (0, 2)
    assert_allclose((found.slopes[0] - line.slope) / line.stderr, [-2.6, 2.6], rtol=0.15)


def test_every_back_end_draws_the_same(xp, rng):
    signals = np.stack([BEND, X]) + 0.2 * rng.normal(size=(2, 40))
    wanted = xpinv.segment(signals, x=X).intervals(signals)
    found = xpinv.segment(xp.asarray(signals), x=X).intervals(xp.asarray(signals))
    assert_allclose(xp.host(found.breaks), wanted.breaks, rtol=1e-6)
    assert_allclose(xp.host(found.slopes), wanted.slopes, rtol=1e-6)


def test_a_row_gets_the_same_alone_and_in_any_memory(rng, monkeypatch):
    signals = np.stack([BEND, X, BEND * np.nan]) + 0.2 * rng.normal(size=(3, 40))
    signals[0, 5] = np.nan
    fit = xpinv.segment(signals, x=X)
    whole = fit.intervals(signals)
    assert_array_equal(np.isnan(whole.slopes[..., 0]), np.isnan(fit.slopes))
    assert_array_equal(np.isnan(whole.breaks[..., 0]), np.isnan(fit.breaks))
    monkeypatch.setattr(trends, "_DRAWN_BYTES", 1 << 20)
    assert_array_equal(fit[0].intervals(signals[0]).breaks, whole.breaks[0])
    assert not np.array_equal(fit[0].intervals(signals[0], seed=1).breaks, whole.breaks[0])


def test_they_keep_the_constraints(rng):
    y = np.minimum(X, 0.5) + 0.05 * rng.normal(size=40)
    fit = xpinv.segment(y, 2, x=X, shape="increasing", fixed_breaks=[0.8], through=[(0, 0)])
    found = fit.intervals(y)
    assert_array_equal(found.breaks[1], [0.8, 0.8])
    assert found.breaks[0, 0] < 0.5 < found.breaks[0, 1]
    assert found.slopes.min() >= -1e-12


def test_an_outlier_does_not_widen_hubers(rng):
    y = BEND + 0.3 * rng.normal(size=40)
    spoiled = y + 40 * (np.arange(40) == 30)
    clean = np.diff(xpinv.segment(y, 1, x=X).intervals(y).breaks)
    robust = np.diff(xpinv.segment(spoiled, 1, x=X, loss="huber").intervals(spoiled).breaks)
    assert 0.6 < robust / clean < 1.6


@pytest.mark.parametrize("side", [1, -1])
def test_a_break_that_no_sample_places_gets_its_whole_cell(rng, side):
    doses = np.repeat([0, 1, 2, 4, 8, 16], 4)
    signals = 2.5 * np.maximum(doses - 12, 0) + 0.2 * rng.normal(size=(20, 24))
    found = xpinv.segment(signals, 1, x=side * doses).intervals(signals)
    assert share_that_holds(found.breaks, side * 12) == 1
    assert share_that_holds(found.slopes[:, max(side, 0)], side * 2.5) == 1
    limited = xpinv.segment(signals, 1, x=side * doses, min_length=2).intervals(signals)
    assert_allclose(abs(limited.breaks).max(axis=-1), 14)
    assert_allclose(abs(limited.slopes).max(axis=(1, 2)), 5, rtol=0.1)


def test_a_fit_without_samples_to_spare_has_none():
    assert np.isnan(xpinv.segment([0, 1, 3, 2], 1).intervals([0, 1, 3, 2]).slopes).all()


@pytest.mark.parametrize(
    ("signals", "options", "message"),
    [
        (BEND[:-1], {}, r"signals has shape \(39,\), but this fit is of shape \(40,\)"),
        (BEND + 1, {}, "signals is not what was fitted"),
        (BEND, {"level": 95}, "level=95 must be a share up to 0.999"),
        (BEND, {"level": 0}, "level must be a finite number, above 0"),
        (BEND, {"seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_arguments(signals, options, message):
    with pytest.raises(ValueError, match=message):
        xpinv.segment(BEND, 1, x=X).intervals(signals, **options)
