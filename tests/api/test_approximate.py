"""`approximate` with a knot budget: awkward cases, properties and quality."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._splines import prefixes

from .. import reference
from ..reference import every_kind

OPTIMAL = json.loads((Path(__file__).parents[1] / "data" / "optimal_linear.json").read_text())
EFFORTS = {"fast": 0.8, "normal": 0.3, "best": 0.15}  # and the largest mean gap, in dB
VEE = abs(np.arange(33.0) - 13)
nan = np.nan


def fast(xp, *args, **options):
    """The least effort, for what does not depend on it: other back ends are slow on tiny arrays."""
    return xp.call(xpinv.approximate, *args, effort="fast", **options)


@pytest.mark.parametrize(
    ("signal", "knots"),
    [
        (np.interp(np.arange(100), [0, 31, 68, 99], [0, 3, 18, 43]), [0, 31, 68, 99]),
        (np.clip(np.arange(32.0), 7, 19), [7, 19]),
        (np.arange(16.0), [0, 15]),
        (np.r_[np.zeros(8), np.ones(8)], [7, 8]),
        (4.2e9 + VEE, [0, 13, 32]),
        (1e-9 * VEE, [0, 13, 32]),
        (1e150 * VEE, [0, 13, 32]),
        (np.array([0, 1, 0, 2.0]), [0, 1, 2, 3]),
        (np.array([5.0]), [0]),
        (np.full(9, -3.0), [0]),
    ],
)
def test_corners_are_found_and_spare_knots_are_not_used(xp, signal, knots):
    for budget in (len(knots), 10):
        fit = fast(xp, signal, budget)
        assert (fit.n_knots, len(fit.knots)) == (len(knots), min(budget, len(signal)))
        assert_array_equal(fit.knots, np.pad(knots, (0, len(fit.knots) - len(knots)), "edge"))
        assert fit.max_error <= 4e-16 * abs(signal).max()


def test_gaps(xp):
    signal = np.array([0, 1, 2, nan, nan, 5, 6])
    masked = xpinv.approximate(np.ma.array([0, 1, 2, 99, 99, 5, 6], mask=np.isnan(signal)), 2)
    fit = fast(xp, signal, 2)
    for knots, u in [(fit.knots, fit.u), (masked.knots, masked.reconstruct())]:
        assert_array_equal(knots, [0, 6])
        assert_allclose(u, np.arange(7), atol=1e-14)


@every_kind
def test_rows_with_little_or_nothing_known(xp, rng, operator, boundary):
    signals = rng.normal(size=(4, 40)).cumsum(1)
    signals[1], signals[2, np.setdiff1d(range(40), [3, 20, 22])], signals[3, 5:9] = nan, nan, nan
    model = {"operator": operator, "boundary": boundary}
    fit = fast(xp, signals, 13, **model)
    assert_array_equal(fit.n_knots, [13, 0, 3, 13])
    assert not fit.knots[1].any()
    assert np.isnan(fit.u[1]).all()
    assert np.isnan([fit.rmse[1], *fit.values[1]]).all()
    assert fit.max_error[2] == 0
    assert not np.isin(fit.knots[3], range(5, 9)).any()
    for row in (0, 3):
        alone = xpinv.approximate(signals[row], 13, effort="fast", **model)
        assert_array_equal(fit.knots[row], alone.knots)
        assert_allclose(fit.values[row], alone.values, atol=1e-12)


def test_shared_knots(xp):
    fit = fast(xp, np.outer([1, 2, -1], VEE), 3, channel_axis=0)
    assert_array_equal(fit.knots, [0, 13, 32])
    assert_allclose(fit.values, np.outer([1, 2, -1], [13, 0, 19]), atol=1e-13)
    assert fit.rmse.shape == ()


def test_channels_keep_their_own_gaps(xp):
    signals = np.stack([VEE, abs(np.arange(33.0) - 20), np.full(33, nan)])
    gappy = signals.copy()
    gappy[0, 18:23] = gappy[1, 10:15] = nan
    fit = fast(xp, gappy.T, 4, axis=0, channel_axis=1)
    assert_array_equal(fit.knots, [0, 13, 20, 32])
    assert_allclose(fit.u.T, signals, atol=1e-9)
    assert fit.rmse < 1e-12


@every_kind
@pytest.mark.parametrize("awkward", [False, True])
def test_an_exact_spline_is_recovered(xp, rng, operator, boundary, awkward):
    n, model = 120, {"operator": operator, "boundary": boundary}
    knots = np.sort([rng.choice(n, 7, replace=False) for _ in range(20)])
    known = (np.arange(n) == knots[..., None]).any(1)
    if awkward:
        model |= {
            "x": np.cumsum(rng.random(n) + 0.2),
            "period": 99.0 if boundary == "periodic" else None,
        }
    signals = xpinv.inpaint(rng.normal(size=(20, n)), known, **model)
    if awkward:
        signals[(rng.random((20, n)) < 0.2) & ~known] = nan
    fit = fast(xp, signals, 9, **model)
    assert_array_equal(fit.n_knots, 7)
    assert_array_equal(fit.knots[:, :7], knots)
    assert (fit.max_error < 1e-11 * np.nanmax(abs(signals), axis=1)).all()


@every_kind
def test_everything_at_once_gives_the_least_squares_fit_and_its_errors(xp, rng, operator, boundary):
    signals, weights = rng.normal(size=(2, 3, 70)).cumsum(-1), rng.random((2, 3, 70))
    signals[rng.random(signals.shape) < 0.1], weights[..., 30:36] = nan, 0
    x = rng.permutation(np.cumsum(rng.random(70) + 0.1))
    options = {
        "operator": operator,
        "boundary": boundary,
        "x": x,
        "weights": weights,
        "channel_axis": 1,
    }
    options["period"] = 60.0 if boundary == "periodic" else None
    fit = fast(xp, signals, 8, **options)
    assert (np.diff(x[fit.knots]) > 0).all()
    assert not np.isin(fit.knots, range(30, 36)).any()
    assert_array_equal(xp.host(fit.approx.positions), x[fit.knots])
    assert_allclose(xpinv.fit_values(signals, fit.knots, **options).values, fit.values, atol=1e-10)
    weights, error = weights * np.isfinite(signals), np.nan_to_num(fit.u - signals)
    assert_allclose(fit.rmse**2, (weights * error**2).sum((1, 2)) / weights.sum((1, 2)))
    assert_allclose(fit.max_error, (abs(error) * (weights > 0)).max((1, 2)))


def test_weights_draw_the_knots(xp, rng):
    signal, weights = rng.normal(size=200).cumsum(), np.r_[np.full(100, 1e-6), np.ones(100)]
    assert (fast(xp, signal, 12, weights=weights).knots >= 100).sum() >= 11
    assert_array_equal(
        fast(xp, signal, 12, weights=np.full(200, 7.0)).knots, fast(xp, signal, 12).knots
    )


@every_kind
def test_round_trip(xp, rng, operator, boundary):
    signals, model = (
        np.stack([rng.normal(size=33), VEE, np.ones(33)]),
        {"operator": operator, "boundary": boundary},
    )
    fit = fast(xp, signals, 6, **model)
    again = xp.call(xpinv.fit_values, signals, fit.knots, **model)
    assert_array_equal(again.knots, fit.knots)
    assert_allclose(again.u, fit.u, atol=1e-10)
    atoms = reference.pinv(reference.matrix(operator, boundary, 33))[fit.knots]
    assert_allclose(
        fit.mean[:, None] + np.vecdot(atoms.mT, fit.coefficients[:, None]), fit.u, atol=1e-6
    )


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_scale_and_shift_do_not_matter(xp, real_signal, operator):
    signals = real_signal("camera256.npy")[::32]  # Integers, so full of exact ties.
    changes = np.array([[1, 0], [0.1, 0], [-3e-200, 0], [1e250, 0], [1, 4.2e9], [1 / 3, -1000]])
    moved = signals * changes[:, :1, None] + changes[:, 1:, None]
    fit = fast(xp, moved, 13, operator=operator)
    assert_array_equal(fit.knots, np.broadcast_to(fit.knots[0], fit.knots.shape))
    assert_allclose(fit.rmse, fit.rmse[0] * abs(changes[:, :1]), rtol=1e-5)


@every_kind
def test_more_effort_is_never_worse(rng, operator, boundary):
    signals = rng.normal(size=(12, 90)).cumsum(1)
    errors = [
        xpinv.approximate(signals, 7, effort=e, operator=operator, boundary=boundary).rmse
        for e in EFFORTS
    ]
    assert (np.diff(errors, axis=0) <= 0).all()
    assert errors[-1].mean() < errors[0].mean()


@pytest.mark.heavy
@every_kind
@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_small_cases_against_brute_force(rng, operator, boundary, size):
    signals = rng.normal(size=(10, 12)).cumsum(1)
    best = [reference.best_squared_error(operator, boundary, signal, size) for signal in signals]
    fit = xpinv.approximate(signals, size, effort="best", operator=operator, boundary=boundary)
    gaps = 10 * np.log10(fit.rmse**2 / best)
    assert gaps.min() > -1e-9
    assert np.median(gaps) < 1e-9
    assert gaps.mean() < 0.1


@pytest.mark.parametrize("case", OPTIMAL, ids=lambda case: case["file"])
def test_gap_to_the_optimum(xp, real_signal, case):
    signals = np.atleast_2d(real_signal(case["file"]))[: case["rows"]]
    for effort, limit in EFFORTS.items() if xp.name == "numpy" else [("normal", 0.3)]:
        fit = xp.call(xpinv.approximate, signals, case["n_knots"], effort=effort)
        gaps = 10 * np.log10(np.mean((fit.u - signals) ** 2, axis=1) / case["mse"])
        assert gaps.min() > -1e-4
        assert gaps.mean() <= limit


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("operator", "boundary", "least"),
    [
        ("laplace", "periodic", 32.7),
        ("biharmonic", "neumann", 31.4),
        ("biharmonic", "periodic", 30.5),
    ],
)
def test_psnr_on_the_camera_rows(real_signal, operator, boundary, least):
    signals, model = real_signal("camera256.npy"), {"operator": operator, "boundary": boundary}
    assert xpinv.approximate(signals, 13, **model).psnr(255).mean() >= least


@every_kind
@pytest.mark.slow_on("strict")
def test_camera_rows_get_numpys_knots(xp, real_signal, operator, boundary):
    signals = real_signal("camera256.npy")[::32]
    fit = xp.call(xpinv.approximate, signals, 13, operator=operator, boundary=boundary)
    assert_allclose(fit.rmse, np.sqrt(np.mean((fit.u - signals) ** 2, axis=1)))


def test_all_the_action_in_a_sliver_of_a_long_signal(xp, rng):
    burst, signal = rng.normal(size=300).cumsum(), np.zeros(200_000)
    signal[77_000:77_300] = burst
    signal += 1e-4 * rng.normal(size=len(signal))
    alone = xpinv.approximate(np.pad(burst, 50), 40)
    assert xp.call(xpinv.approximate, signal, 40).rmse ** 2 * 200_000 < 1.1 * alone.rmse**2 * 400


def test_lone_spikes_in_noise_get_their_knots(xp, rng):
    signals, spikes = rng.normal(size=(30, 10_000)), np.array([234, 4001, 6333, 9000])
    signals[:, spikes] = 30
    around = np.sort(np.r_[spikes - 1, spikes, spikes + 1])
    assert (fast(xp, signals, 12).knots == around).all()


def test_jumps_in_long_noise_get_their_knots(xp, rng):
    jumps = np.sort([rng.choice(np.arange(9, 3990, 3), 6, replace=False) for _ in range(20)])
    heights = rng.choice([-1, 1], (20, 6, 1)) * 10 ** rng.uniform(1.3, 3, (20, 6, 1))
    signals = (heights * (np.arange(4000) > jumps[..., None])).sum(1) + rng.normal(size=(20, 4000))
    assert_array_equal(fast(xp, signals, 12).knots, np.sort(np.c_[jumps, jumps + 1]))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "Pass n_knots, rmse or max_error"),
        ({"n_knots": 0}, ValueError, "n_knots must be at least 1"),
        ({"n_knots": 0.01}, TypeError, "n_knots must be an integer"),
        ({"rmse": -1}, ValueError, "rmse must be a finite number, 0 or more"),
        ({"max_error": nan}, ValueError, "max_error must be a finite number"),
        ({"rmse": "0.1"}, TypeError, "rmse must be one real number"),
        ({"n_knots": 2, "effort": "high"}, ValueError, "effort='high'.*'best'"),
        ({"n_knots": 2, "weights": [1, -1, 1]}, ValueError, "weights is -1.0 at index 1"),
        ({"n_knots": 2, "weights": [1, nan, 1]}, ValueError, "weights is NaN at index 1"),
        ({"n_knots": 2, "weights": [1, 1]}, ValueError, r"weights has shape \(2,\)"),
        ({"n_knots": 2, "channel_axis": 0}, ValueError, "channel_axis and axis both"),
        (
            {"n_knots": 2, "operator": np.zeros((3, 3))},
            TypeError,
            "only omp, omp_path, fit_values and inpaint",
        ),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        xpinv.approximate([1.0, 2, 4], **options)


@every_kind
@pytest.mark.parametrize("awkward", ["gaps", "weights", "outage"])
def test_binning_a_long_signal_costs_no_quality(rng, monkeypatch, operator, boundary, awkward):
    n = 3001
    signal = rng.normal(size=n).cumsum() + 40 * (rng.random(n) < 0.003).cumsum()
    options = {"operator": operator, "boundary": boundary, "effort": "fast"}
    if awkward == "gaps":
        signal[(rng.random(n) < 0.2) | (np.arange(n) // 200 == 7)] = nan
    elif awkward == "weights":
        options["weights"] = 10 ** rng.uniform(-9, 0, n)
    else:
        options["x"] = np.cumsum(np.where(rng.random(n) < 0.003, 86_400, 1))
        options["period"] = 1.1 * options["x"][-1] if boundary == "periodic" else None
    binned = xpinv.approximate(signal, 60, **options)
    monkeypatch.setattr(prefixes, "_LEAST_BINNED", 10**9)
    assert binned.rmse <= 1.01 * xpinv.approximate(signal, 60, **options).rmse
