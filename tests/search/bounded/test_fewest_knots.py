"""Broken lines within a bound, against the fewest knots that are possible."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import xpinv
from xpinv._search.bounded import lanes

FEWEST = json.loads((Path(__file__).parents[2] / "data" / "fewest_knots.json").read_text())
BOUNDARIES = ["neumann", "periodic", "free"]


def count(signals, bound, **options):
    """Return the number of knots, once the bound is known to hold."""
    fit = xpinv.approximate(signals, max_error=bound, **options)
    assert np.all(fit.converged)
    errors = abs(fit.reconstruct().astype(float) - signals)
    assert errors[~np.isnan(signals)].max() <= bound
    return fit.n_knots


@pytest.mark.parametrize("case", FEWEST, ids=lambda case: case["file"])
@pytest.mark.parametrize(("effort", "limit"), [("fast", 1.25), ("normal", 1.08), ("best", 1.05)])
def test_real_signals(real_signal, case, effort, limit):
    if effort == "best" and case["file"].startswith("ecg"):
        effort = "normal"  # It takes too long on arrays, and is never worse.
    signals = np.atleast_2d(real_signal(case["file"]))[: case["rows"]]
    found = count(signals, case["max_error"], effort=effort).sum()
    assert case["knots"] <= found <= limit * case["knots"]


def fewest_by_brute_force(signal, x, bound, boundary, period):
    """Try every set of knots, with a linear programme for its values."""
    sites = np.flatnonzero(~np.isnan(signal))
    limits = np.r_[signal[sites] + bound, bound - signal[sites]]
    for size in itertools.count(1):
        for knots in map(list, itertools.combinations(sites, size)):
            if boundary == "free" and (knots[0], knots[-1]) != (sites[0], sites[-1]):
                continue
            hats = np.transpose(
                [np.interp(x[sites], x[knots], e, period=period) for e in np.eye(size)]
            )
            if linprog(np.zeros(size), np.r_[hats, -hats], limits, bounds=(None, None)).success:
                return size


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_gaps_and_uneven_positions_against_brute_force(rng, boundary):
    signals = rng.normal(size=(8, 9)).cumsum(1)
    signals[np.arange(8), np.arange(8)] = np.nan
    x = rng.uniform(0.3, 2, 9).cumsum()
    period = 13 if boundary == "periodic" else None
    fewest = np.array([fewest_by_brute_force(s, x, 0.7, boundary, period) for s in signals])
    found = count(signals, 0.7, x=x, boundary=boundary, period=period, effort="best")
    assert (found >= fewest).all()
    assert (found - fewest).sum() <= 1


@pytest.mark.parametrize(("n", "most"), [(3000, 4), (10**6, 12)])
def test_bounded_noise(n, most):
    signal = 0.01 * np.arange(n) + np.random.default_rng(0).uniform(-1, 1, n)
    assert count(signal, 1.1, effort="fast") <= most


@pytest.mark.parametrize("boundary", ["neumann", "free"])
def test_cubics_escape_bounded_noise(boundary):
    signals = 0.01 * np.arange(3000) + np.random.default_rng(0).uniform(-1, 1, (2, 3000))
    options = {"operator": "biharmonic", "boundary": boundary, "effort": "fast"}
    assert count(signals, 1.02, **options).max() <= 8


def test_a_smooth_table():
    assert 104 <= count(np.exp(np.linspace(0, 4, 4097)), 1e-3) <= 106


def test_a_budget_with_a_bound():
    signal = np.sin(np.linspace(0, np.pi / 2, 4097))
    assert count(signal, 4.5e-4, n_knots=16, effort="best") <= 16


@pytest.mark.parametrize(("operator", "most"), [("laplace", 0.9), ("biharmonic", 0.95)])
def test_a_bound_out_of_reach_lowers_the_largest_error(rng, operator, most):
    signals = rng.normal(size=(6, 200)).cumsum(1)
    options = {"operator": operator, "effort": "fast"}
    fit = xpinv.approximate(signals, 10, max_error=0.01, **options)
    ratios = fit.max_error / xpinv.approximate(signals, 10, **options).max_error
    assert not fit.converged.any()
    assert (fit.n_knots.max() <= 10, ratios.max() <= 1, ratios.mean() < most) == (True,) * 3


def test_a_gap_in_another_row_does_not_steer_the_bisection(rng):
    signals = rng.normal(size=(4, 100)).cumsum(1)
    before = xpinv.approximate(signals, 5, max_error=0.1, effort="fast")
    signals[0, 50] = np.nan
    after = xpinv.approximate(signals, 5, max_error=0.1, effort="fast")
    assert_array_equal(after.knots[1:], before.knots[1:])


def test_a_parabola_reaches_the_least_largest_error():
    # On a segment of length h, the best line misses t² by h² / 8.
    fit = xpinv.approximate(np.arange(301.0) ** 2, 11, max_error=1, boundary="free")
    assert 30**2 / 8 <= fit.max_error < 1.03 * 30**2 / 8


def test_whole_numbers_may_lie_right_on_the_bound(rng):
    levels = np.repeat([0, 7, 3], 150) + rng.integers(-1, 2, 450)
    assert count(levels.astype(float), 1) <= 4


def test_rounding_never_takes_whole_numbers_past_the_bound(rng):
    signals = np.round(rng.normal(size=(40, 300)).cumsum(1) / 4)
    assert (
        count(signals, 0.5, effort="fast").sum() < 1.02 * count(signals, 0.501, effort="fast").sum()
    )


@pytest.mark.parametrize("boundary", ["neumann", "free"])
def test_a_broken_line_gets_its_own_knots(rng, boundary):
    x = rng.uniform(0.5, 2, 100).cumsum()
    signal = np.interp(x, x[[0, 31, 68, 99]], [0, 30, 5, 43])
    fit = xpinv.approximate(signal, max_error=1, x=x, boundary=boundary)
    assert_array_equal(fit.knots, [0, 31, 68, 99])
    assert_allclose(fit.reconstruct(), signal, atol=1e-12)


def test_a_ring_has_no_seam(rng):
    signal = np.sin(np.arange(900) * 2 * np.pi / 300) + rng.uniform(-0.1, 0.1, 900)
    rolled = np.stack([np.roll(signal, by) for by in (0, 77, 411)])
    assert np.ptp(count(rolled, 0.4, boundary="periodic")) == 0


def test_channels_share_their_knots(rng):
    walk = rng.normal(size=500).cumsum()
    channels = np.stack([walk, 3 - walk, np.zeros(500)])
    channels[2, 100:400] = np.nan
    assert count(channels, 2, channel_axis=0) <= 1.25 * count(walk, 2)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_long_rows_are_as_if_alone(rng, monkeypatch, boundary):
    signals = rng.normal(size=(3, 1000)).cumsum(1) * [[1], [0.2], [4]]
    signals[2, 300:] = np.nan
    options = {"max_error": 3, "boundary": boundary, "effort": "fast"}
    alone = [xpinv.approximate(signal, **options) for signal in signals]
    monkeypatch.setattr(lanes, "_GROUP_BYTES", 300_000)
    for fit, expected in zip(xpinv.approximate(signals, **options), alone, strict=True):
        assert_array_equal(fit.knots[: fit.n_knots], expected.knots)
        assert_array_equal(fit.values[: fit.n_knots], expected.values)


@pytest.mark.backends
@pytest.mark.slow_on("jax", "jax-float32", "cupy")
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_several_lanes_on_every_back_end(xp, rng, boundary):
    signal = rng.normal(size=420).cumsum().astype("f4")
    options = {"max_error": 3.0, "boundary": boundary, "effort": "fast"}
    fit = xp.call(xpinv.approximate, signal, ties=xp.single, **options)
    assert abs(fit.u.astype(float) - signal).max() <= 3
    assert abs(fit.n_knots - xpinv.approximate(signal, **options).n_knots) <= 1
