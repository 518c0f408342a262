"""The number of breaks that the criterion chooses. `python -m bench counts` has the exact rates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from ..trends import slow_noise, students_noise, wave1, wave2, zigzag


@pytest.mark.parametrize("wave", [wave1, wave2])
def test_the_waves_get_their_count_with_light_and_with_heavy_tails(rng, wave):
    clean, breaks = wave()
    shape = 10, len(clean)
    fit = xpinv.segment(clean + np.r_[rng.normal(size=shape), students_noise(rng, shape)])
    is_right = fit.n_breaks == len(breaks)
    assert is_right.sum() >= 18
    assert np.median(abs(fit.breaks[is_right, : len(breaks)] - breaks)) < 10


@pytest.mark.parametrize("n", [15, 40, 300])
def test_white_noise_has_no_break(rng, n):
    assert np.mean(xpinv.segment(rng.normal(size=(200, n))).n_breaks == 0) >= 0.97


def test_slow_noise_has_no_break(rng):
    assert np.mean(xpinv.segment(slow_noise(rng, (100, 300), 0.5)).n_breaks == 0) >= 0.95


def test_gaps_do_not_hide_that_noise_is_slow(rng):
    signals = np.full((40, 600), np.nan)
    signals[:, ::2] = slow_noise(rng, (40, 300), 0.7)
    assert np.mean(xpinv.segment(signals).n_breaks == 0) >= 0.9


@pytest.mark.slow_on("strict", "cupy", "torch")
@pytest.mark.parametrize(("n", "length"), [(900, 15), (4000, 25)])
def test_a_zigzag_is_not_taken_for_slow_noise(xp, rng, n, length):
    clean, breaks = zigzag(n, length)
    assert abs(xp.call(xpinv.segment, clean + rng.normal(size=n)).n_breaks - len(breaks)) <= 1


@pytest.mark.parametrize("scale", [1e-200, 1e-4, 1e4, 1e200])
def test_the_count_is_the_same_at_any_scale(rng, scale):
    signals = rng.normal(size=(2, 200)) + [[0], [0.1]] * abs(np.arange(200) - 77.7)
    fit = xpinv.segment(scale * signals, x=np.arange(200) * scale)
    assert_array_equal(fit.n_breaks, [0, 1])
    assert_allclose(fit.breaks / scale, xpinv.segment(signals).breaks, rtol=1e-6)


@pytest.mark.parametrize(("n", "n_breaks"), [(12, 2), (30, 1), (30, 4), (100, 7)])
def test_a_bend_between_samples_counts_once_without_noise(rng, n, n_breaks):
    inner = np.arange(1, n_breaks + 1) + rng.uniform(-0.1, 0.1, (5, n_breaks))
    knots = np.c_[[0] * 5, inner, [n_breaks + 1] * 5] * (n - 1) / (n_breaks + 1)
    values = np.arange(n_breaks + 2) % 2 + rng.uniform(-0.3, 0.3, n_breaks + 2)
    fit = xpinv.segment([np.interp(np.arange(n), each, values) for each in knots])
    assert_allclose(fit.breaks, knots[:, 1:-1], atol=1e-7)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("signal", [np.zeros(50), np.full(9, 0.1), 1e3 + np.arange(50) / 7, [1, 2]])
def test_a_straight_line_has_no_break(signal, dtype):
    assert xpinv.segment(np.asarray(signal, dtype)).n_breaks == 0


def test_penalty_and_max_breaks_lower_the_count(rng):
    y = np.interp(np.arange(200), [0, 50, 100, 150, 199], [0, 40, 36, 38, 0])
    y = y + 0.5 * rng.normal(size=200)
    assert xpinv.segment(y).n_breaks == 3
    assert xpinv.segment(y, penalty=20).n_breaks == 2
    assert [xpinv.segment(y, max_breaks=most).n_breaks for most in (0, 2, 50)] == [0, 2, 3]


@pytest.mark.parametrize("effort", ["fast", "best"])
def test_any_effort_finds_a_clear_count(rng, effort):
    clean, breaks = zigzag(100, 20)
    fit = xpinv.segment(clean + 0.2 * rng.normal(size=100), effort=effort)
    assert_allclose(fit.breaks, breaks, atol=0.5)


def test_replicates_sharpen_the_count(rng):
    x = np.repeat(np.arange(20.0), 50)
    clean = np.interp(x, [0, 4, 8.5, 12, 15.5, 19], [0, 1, 0, 1, 0, 1])
    assert_allclose(
        xpinv.segment(clean + 0.5 * rng.normal(size=1000), x=x).breaks, [4, 8.5, 12, 15.5], atol=0.6
    )
