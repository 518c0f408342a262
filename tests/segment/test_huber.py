"""Outliers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xpinv

from ..trends import hinges

X = np.arange(60.0)
BEND = np.interp(X, [0, 24.4, 59], [0, 20, 5])


@pytest.mark.parametrize("n_breaks", [None, 1])
def test_one_outlier_anywhere_leaves_the_break_where_it_was(rng, n_breaks):
    y = BEND + rng.normal(size=60)
    spoiled = y + 50 * np.eye(60)
    clean = xpinv.segment(y, n_breaks)
    assert abs(xpinv.segment(spoiled, 1).breaks - clean.breaks).max() > 5
    fit = xpinv.segment(spoiled, n_breaks, loss="huber")
    assert_allclose(fit.breaks, np.full((60, 1), clean.breaks), atol=0.5)


@pytest.mark.parametrize("signs", [[-1, 1], [1]])
def test_five_percent_of_outliers_cost_little(rng, signs):
    x = np.sort(rng.random(200))
    truth = np.interp(x, np.linspace(0, 1, 5), [0, 8, 0, 8, 0])
    y = truth + rng.normal(size=(40, 200))
    outliers = (rng.random(y.shape) < 0.05) * rng.uniform(8, 50, y.shape)
    robust = xpinv.segment(
        y + outliers * rng.choice(signs, y.shape), 3, x=x, loss="huber", effort="fast"
    )
    clean = xpinv.segment(y, 3, x=x, effort="fast")
    assert np.std(robust.reconstruct() - truth) < 1.2 * np.std(clean.reconstruct() - truth)


@pytest.mark.slow_on("strict", "cupy", "torch")
def test_the_values_solve_hubers_equations(xp, rng):
    y = BEND + rng.normal(size=60)
    y[[7, 40]] += 30
    fit = xp.call(xpinv.segment, y, 1, loss="huber")
    residuals = y - fit.u
    scale = np.median(np.sort(abs(residuals))[4:]) / 0.6745
    pull = np.clip(residuals / scale, -1.345, 1.345) * (abs(residuals) < 4 * scale)
    columns = hinges(X, fit.breaks)
    assert_allclose(pull @ columns / np.linalg.norm(columns, axis=0), 0, atol=0.01)
    assert fit.max_error == pytest.approx(abs(residuals).max())


def test_a_sharp_corner_without_noise_is_no_outlier():
    knots = [0, 10.5, 20, 33.3, 59]
    y = np.interp(X, knots, [0, 100, 0, 70, 0])
    y[[3, 45, 46]] = [1e3, -500, -500]
    assert_allclose(xpinv.segment(y, loss="huber").breaks, knots[1:-1], atol=1e-6)


@pytest.mark.parametrize("n", [8, 100])
def test_a_short_outer_piece_is_no_outlier(rng, n):
    signals = 2 * np.maximum(np.arange(n) - (n - 4), 0) + 0.1 * rng.normal(size=(20, n))
    slopes = xpinv.segment(np.r_[signals, signals[:, ::-1]], 1, loss="huber").slopes
    assert np.mean(abs(abs(slopes).max(axis=1) - 2) < 0.4) >= 0.95


@pytest.mark.parametrize("n", [60, 100])
def test_a_noisy_rise_after_a_quiet_baseline_is_no_outlier(rng, n):
    counts = rng.poisson(np.maximum(np.arange(n) - 0.65 * n, 0) + 0.05, size=(10, n))
    assert_allclose(xpinv.segment(counts, 1, loss="huber").slopes[:, 1], 1, atol=0.4)
    assert xpinv.segment(counts, max_breaks=1, loss="huber").slopes[:, 1].min() > 0.6


def test_few_samples_to_a_parameter_make_no_outliers():
    assert xpinv.segment([0, 1, 2, 1.9, 1.8, 3, 4], 2, loss="huber").max_error < 0.1


@pytest.mark.parametrize("fill_value", [-999, 1e9, 1e12, 1e15, 1e20, 1e36])
def test_a_fill_value_is_left_out_or_else_refused(rng, fill_value):
    y = BEND + rng.normal(size=60)
    y[40] = fill_value
    if fill_value > 1e12:
        with pytest.raises(ValueError, match=r"at index 40\. That is so far"):
            xpinv.segment(y, loss="huber")
    else:
        assert_allclose(xpinv.segment(y, loss="huber").breaks, [24.4], atol=1)
