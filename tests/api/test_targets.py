"""`approximate` with an error target."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._search import groups

from .. import reference
from ..reference import every_kind
from .test_approximate import EFFORTS, OPTIMAL, VEE, fast

either_target = pytest.mark.parametrize("target", ["rmse", "max_error"])


def measured(target, u, signals, weights=1.0):
    weights, error = weights * np.isfinite(signals), np.nan_to_num(u.astype(float) - signals)
    if target == "max_error":
        return (abs(error) * (weights > 0)).max(-1)
    return np.sqrt((weights * error**2).sum(-1) / weights.sum(-1))


@pytest.mark.heavy
@every_kind
@either_target
def test_the_target_holds_and_each_row_is_as_if_alone(xp, rng, operator, boundary, target):
    signals = rng.normal(size=(5, 60)).cumsum(1) * np.array([[0.01], [0.3], [1], [3], [1]])
    signals[4, 10:20] = np.nan
    options = {"operator": operator, "boundary": boundary, target: 0.5}
    fit = fast(xp, signals, **options)
    assert fit.converged.all()
    assert (measured(target, fit.u, signals) <= 0.5).all()
    assert (fit.n_knots[0], fit.n_knots.max()) == (1, fit.knots.shape[1])
    for row, signal in enumerate(signals):
        alone = xpinv.approximate(signal, effort="fast", **options)
        assert_array_equal(fit.knots[row, : fit.n_knots[row]], alone.knots)
        assert_allclose(fit.u[row], alone.reconstruct(), atol=1e-9)


@either_target
@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_with_weights_gaps_positions_and_channels(rng, target, operator):
    signals, weights = rng.normal(size=(3, 2, 80)).cumsum(-1), rng.random(80)
    signals[rng.random(signals.shape) < 0.1], weights[40:44] = np.nan, 0
    options = {"weights": weights, "x": rng.random(80), "channel_axis": 1, "operator": operator}
    fit = xpinv.approximate(signals, **options, **{target: 1.0})
    pooled = (a.reshape(3, -1) for a in (fit.reconstruct(), signals))
    assert_allclose(measured(target, *pooled, np.tile(weights, 2)), getattr(fit, target))
    assert (getattr(fit, target) <= 1).all()
    assert (fit.n_knots < 70).all()


def test_the_tolerance_is_not_squared(xp):
    fit = fast(xp, np.array([0, 0, 0.5, 0, 0]), rmse=0.1)
    assert (fit.n_knots, fit.converged) == (3, True)
    assert fast(xp, np.array([0, 0, 0.5, 0, 0]), rmse=0.21).n_knots == 1


@either_target
@pytest.mark.parametrize("scale", [1e-9, 1, 1e150])
def test_units(xp, target, scale):
    assert_array_equal(fast(xp, VEE * scale, **{target: 1e-3 * scale}).knots, [0, 13, 32])


@either_target
def test_whichever_is_reached_first_ends_the_search(xp, target):
    signals = np.stack([np.sin(np.arange(64.0)), np.clip(np.arange(64.0), 7, 19)])
    fit = fast(xp, signals, 3, **{target: 1e-9})
    assert fit.n_knots[1] == 2
    assert_array_equal(fit.converged, [False, True])
    assert getattr(fit, target)[0] <= getattr(fast(xp, signals[0], 3), target) + 1e-12
    assert "1 not converged" in repr(fit.approx)


@pytest.mark.heavy
@either_target
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
@pytest.mark.parametrize("level", [0, 1e-20, 3e-7, 1e-4])
def test_targets_near_and_below_the_rounding(target, dtype, operator, level):
    signals = np.stack([np.sin(np.arange(70) / 9), 0.1 * np.arange(70), np.ones(70)]).astype(dtype)
    fit = xpinv.approximate(signals, operator=operator, effort="fast", **{target: level})
    assert fit.converged.all()
    assert (measured(target, fit.reconstruct(), signals) <= level).all()
    assert fit.n_knots[2] == 1


@either_target
def test_nothing_known_and_the_shortest_signals(xp, target):
    fit = fast(xp, np.array([[np.nan, np.nan], [np.nan, 4], [1, 3]]), **{target: 0.1})
    assert_array_equal(fit.n_knots, [0, 1, 2])
    assert_array_equal(fit.converged, [False, True, True])
    assert_array_equal(fit.u, [[np.nan, np.nan], [4, 4], [1, 3]])
    assert fast(xp, np.array([7.0]), **{target: 0}).u == [7]
    assert fast(xp, np.zeros((0, 9)), **{target: 1}).u.shape == (0, 9)


def test_both_targets(xp, rng):
    signals = rng.normal(size=(3, 100)).cumsum(1)
    for rmse, bound in [(0.3, 5.0), (2.0, 1.0), (0.6, 1.2)]:
        fit = fast(xp, signals, rmse=rmse, max_error=bound)
        assert (measured("rmse", fit.u, signals) <= rmse).all()
        assert (measured("max_error", fit.u, signals) <= bound).all()
        assert (fit.n_knots < 60).all()


@either_target
def test_more_effort_never_needs_more_knots(rng, target):
    signals = rng.normal(size=(10, 150)).cumsum(1)
    counts = [xpinv.approximate(signals, effort=e, **{target: 1.0}).n_knots for e in EFFORTS]
    assert (np.diff(counts, axis=0) <= 0).all()


@pytest.mark.parametrize(
    "case", [c for c in OPTIMAL if c["rows"] == 1], ids=lambda case: case["file"]
)
def test_knots_for_the_optimums_rmse(real_signal, case):
    fit = xpinv.approximate(real_signal(case["file"]), rmse=case["mse"][0] ** 0.5)
    assert fit.converged
    assert case["n_knots"] <= fit.n_knots <= 1.06 * case["n_knots"]


@pytest.mark.parametrize("bound", [0.0, 2.0, 10.0, 60.0])
def test_never_more_knots_than_douglas_peucker(real_signal, bound):
    signals = real_signal("camera256.npy")[::8]
    fit = xpinv.approximate(signals, max_error=bound, effort="fast")
    assert (fit.max_error <= bound).all()
    assert (
        fit.n_knots <= [reference.douglas_peucker(s, bound + 1e-9 * (bound == 0)) for s in signals]
    ).all()


def test_a_long_periodic_signal_is_not_peeled_one_knot_at_a_time():
    zigzag = abs(np.arange(20_001) % 20 - 10.0)
    fit = xpinv.approximate(zigzag, max_error=0.5, effort="fast")
    assert fit.max_error <= 0.5
    assert fit.n_knots <= 2001


@either_target
def test_grouping_rows_by_their_need_changes_nothing(real_signal, monkeypatch, target):
    signals = real_signal("camera256.npy")[::16]
    signals[3, 9], signals[5] = np.nan, np.nan
    together = xpinv.approximate(signals, effort="fast", **{target: 8})
    monkeypatch.setattr(groups, "_COST_OF_A_GROUP", 40)
    grouped = xpinv.approximate(signals, effort="fast", **{target: 8})
    assert_array_equal(grouped.knots, together.knots)
    assert_array_equal(grouped.values, together.values)
