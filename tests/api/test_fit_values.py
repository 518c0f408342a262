import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from .. import reference
from ..reference import every_kind


@every_kind
@pytest.mark.parametrize("n", [1, 2, 3, 7, 50])
def test_equals_dense_least_squares_for_any_count_per_row(xp, rng, operator, boundary, n):
    signals = rng.normal(size=(24, n))
    knots = rng.integers(n, size=(24, 24))
    knots = np.where(np.arange(24) <= np.arange(24)[:, None], knots, knots[:, :1])
    fit = xp.call(xpinv.fit_values, signals, knots, operator=operator, boundary=boundary)
    for i, signal in enumerate(signals):
        own = np.unique(knots[i])
        u = reference.project(reference.cardinal_splines(operator, boundary, n, own), signal)
        assert_allclose(fit.u[i], u, atol=1e-8)
        assert fit.n_knots[i] == len(own)
        assert_array_equal(fit.knots[i], np.pad(own, (0, min(n, 24) - len(own)), "edge"))
        assert_allclose(fit.values[i], u[fit.knots[i]], atol=1e-8)


@every_kind
@pytest.mark.parametrize("uneven", [False, True])
def test_weights_gaps_positions_and_channels_together(xp, rng, operator, boundary, uneven):
    signals, weights = rng.normal(size=(3, 2, 60)), rng.random((3, 2, 60)) + 0.01
    signals[rng.random(signals.shape) < 0.15] = np.nan
    weights[..., 20:23] = 0
    x = np.cumsum(rng.random(60) + 0.1) if uneven else None
    period = 50.0 if uneven and boundary == "periodic" else None
    knots = np.array([2, 11, 21, 34, 35, 47, 57])
    model = {"operator": operator, "boundary": boundary, "x": x, "period": period}
    fit = xp.call(xpinv.fit_values, signals, knots, weights=weights, channel_axis=0, **model)
    basis = reference.cardinal_splines(operator, boundary, 60, knots, x, period)
    for at in np.ndindex(3, 2):
        assert_allclose(fit.u[at], reference.project(basis, signals[at], weights[at]), atol=1e-9)
    assert fit.values.shape == (2, 3, 7)
    weights, error = weights * np.isfinite(signals), np.nan_to_num(fit.u - signals)
    assert_allclose(fit.rmse**2, (weights * error**2).sum((0, 2)) / weights.sum((0, 2)))
    assert_allclose(fit.max_error, (abs(error) * (weights > 0)).max((0, 2)))


@every_kind
def test_knots_that_no_sample_constrains(xp, operator, boundary):
    signal = np.sin(np.arange(80) / 9)
    signal[20:60] = np.nan
    knots = np.array([0, 10, 19, 28, 34, 40, 46, 52, 60, 70, 79])
    model = {"operator": operator, "boundary": boundary}
    fit = xp.call(xpinv.fit_values, signal, knots, ties=True, **model)  # The gap's are not unique.
    best = reference.project(reference.cardinal_splines(operator, boundary, 80, knots), signal)
    assert_allclose(fit.u[np.isfinite(signal)], best[np.isfinite(signal)], atol=1e-6)
    if operator == "laplace":
        assert_allclose(fit.values[3:8], xpinv.inpaint(signal)[knots[3:8]], atol=1e-3)
    assert np.isfinite(fit.u).all()


@every_kind
def test_one_huge_weight_pins_the_fit(xp, rng, operator, boundary):
    signal, weights, knots = rng.normal(size=60), np.ones(60), np.array([3, 15, 30, 44, 55])
    weights[7] = 1e10
    fit = xp.call(
        xpinv.fit_values, signal, knots, weights=weights, operator=operator, boundary=boundary
    )
    basis = reference.cardinal_splines(operator, boundary, 60, knots)
    assert_allclose(fit.u, reference.project(basis, signal, weights), atol=1e-6)


@every_kind
def test_a_long_spline_with_close_knots_is_reproduced(xp, rng, operator, boundary):
    n, model = 300_000, {"operator": operator, "boundary": boundary}
    knots = np.array([5, 6, 7, 9, 100_000, 100_001, 250_000, 299_990, 299_991])
    signal = xpinv.inpaint(rng.normal(size=n), np.isin(np.arange(n), knots), **model)
    assert xp.call(xpinv.fit_values, signal, knots, **model).max_error < 1e-10 * abs(signal).max()


def test_unsorted_knots(xp, rng):
    signal = rng.normal(size=16)
    fits = [xp.call(xpinv.fit_values, signal, knots) for knots in ([0, 9, 4, 15], [0, 4, 9, 15])]
    assert_array_equal(fits[0].knots, [0, 4, 9, 15])
    assert_array_equal(fits[0].values, fits[1].values)


def test_round_trip_from_omp_with_padded_slots(xp, rng):
    signals = np.stack([rng.normal(size=40).cumsum(), np.full(40, 3.0)])
    first = xp.call(xpinv.omp, signals, 6, constrained=True)
    assert_allclose(xp.call(xpinv.fit_values, signals, first.knots).u, first.u, atol=1e-12)


@pytest.mark.parametrize(
    ("knots", "error", "message"),
    [
        ([0, 16], IndexError, "knots holds the index 16, outside 0 to 15"),
        ([-1, 3], IndexError, "index -1"),
        ([0.0, 3.0], TypeError, "integer sample indices"),
        ([], ValueError, "k of at least 1"),
        ([[0, 1]] * 3, ValueError, r"batch of shape \(2,\)"),
    ],
)
def test_bad_knots(xp, knots, error, message):
    with pytest.raises(error, match=message):
        xpinv.fit_values(xp.asarray(np.ones((2, 16))), knots)
