"""The breaks for a given count, against enumeration and dense least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xpinv

from ..trends import best_anywhere, error_at, small_problem, zigzag


def squared_error(fit):
    return fit.rmse**2 * fit.n


@pytest.mark.parametrize("n_breaks", [1, 2, 3])
@pytest.mark.parametrize("kind", ["even", "uneven", "repeated"])
def test_it_finds_the_optimum_over_all_real_breaks(rng, kind, n_breaks):
    x = {"even": np.arange(12.0), "uneven": np.sort(rng.random(12))}.get(kind)
    x = np.repeat(np.sort(rng.random(10)), 2) if x is None else x
    signals = rng.normal(size=(4, len(x))).cumsum(axis=1)
    fit = xpinv.segment(signals, n_breaks, x=x)
    assert_allclose(squared_error(fit), [best_anywhere(x, y, n_breaks) for y in signals], 1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_no_break_gains_from_a_nudge_and_effort_is_never_worse(seed):
    x, y, n_breaks = small_problem(np.random.default_rng(seed))
    fast, normal, best = (
        xpinv.segment(y, n_breaks, x=x, effort=effort) for effort in ("fast", "normal", "best")
    )
    assert best.rmse <= normal.rmse * (1 + 1e-9) <= fast.rmse * (1 + 2e-9)
    error = squared_error(normal)
    assert error == pytest.approx(error_at(x, y, normal.breaks), rel=1e-8)
    for nudge in np.r_[np.eye(n_breaks), -np.eye(n_breaks)] * 1e-5:
        assert error_at(x, y, normal.breaks + nudge) >= error * (1 - 1e-8)


def test_two_breaks_that_must_change_their_cells_together():
    x, y, n_breaks = small_problem(np.random.default_rng(362))
    error = squared_error(xpinv.segment(y, n_breaks, x=x))
    assert error == pytest.approx(best_anywhere(x, y, n_breaks), rel=1e-7)


def test_a_broken_line_is_recovered_to_its_last_digits(xp, rng):
    x = np.sort(rng.uniform(0, 10, 60))
    knots = np.array([0, 2.2, 4.3, 7.77, 10])
    values = np.array([[0, 3, -1, 2, 2.5], [5, 1, 1, 4, 0]])
    signals = np.stack([np.interp(x, knots, each) for each in values])
    fit = xp.call(xpinv.segment, signals, 3, x=x, effort="fast")
    assert_allclose(fit.breaks, [knots[1:-1]] * 2, atol=1e-9)
    assert_allclose(fit.slopes, np.diff(values) / np.diff(knots), atol=1e-9)


def test_a_narrow_spike_in_a_long_signal_is_found(rng):
    y = np.interp(np.arange(3000), [0, 1700, 1702, 1704, 2999], [0, 0, 30, 0, 0])
    fit = xpinv.segment(y + 0.1 * rng.normal(size=3000), 3, effort="fast")
    assert_allclose(fit.breaks, [1700, 1702, 1704], atol=0.1)


def test_more_breaks_than_are_picked(rng):
    clean, breaks = zigzag(3000, 20)
    fit = xpinv.segment(clean + 0.1 * rng.normal(size=3000), len(breaks), effort="fast")
    assert len(breaks) > 128
    assert_allclose(fit.breaks, breaks, atol=0.5)


def test_small_bends_on_a_steep_ramp(rng):
    """A clock that runs a billionth faster from some moment on."""
    x = np.arange(200.0) * 1e4
    y = x + 1e-9 * np.maximum(x - 1.234e6, 0) + 1e-6 * rng.normal(size=200)
    fit = xpinv.segment(y, x=x)
    assert_allclose(fit.breaks, [1.234e6], rtol=0.005)
    assert_allclose(np.diff(fit.slopes), [1e-9], rtol=0.01)


def test_breaks_inside_bursts_that_lie_far_apart():
    burst = np.arange(40) * 1e-3
    x = np.r_[burst, 2.6e6 + burst]
    knots = [0, 0.0153, 0.039, 2.6e6, 2.6e6 + 0.0227, x[-1]]
    fit = xpinv.segment(np.interp(x, knots, [0, 1, 0, 3, 1, 2]), 4, x=x)
    assert fit.max_error < 1e-6
    assert_allclose(fit.breaks[[0, 3]], [0.0153, 2.6e6 + 0.0227], rtol=0, atol=1e-7)


def test_as_many_breaks_as_the_samples_allow_interpolate(rng):
    y = rng.normal(size=9)
    fit = xpinv.segment(y, 7)
    assert_allclose(fit.reconstruct(), y, atol=1e-9)
    assert np.all(np.diff(fit.breaks) > 0)
