"""`boundary="free"` as users meet it."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from ..free_ends import OPERATORS, best_fit, cardinal_splines, fit_on, uneven, walk

both_operators = pytest.mark.parametrize("operator", OPERATORS)


def test_a_cubic_fills_a_straight_line_with_that_line(xp):
    signal = np.array([0, np.nan, np.nan, np.nan, 4, np.nan, np.nan, np.nan, 8])
    filled = xp.call(xpinv.inpaint, signal, operator="biharmonic", boundary="free")
    assert_allclose(filled, np.arange(9), atol=1e-12)


@both_operators
@pytest.mark.parametrize("x", [np.arange(32.0), np.linspace(0, 1, 50), uneven(20)])
def test_a_straight_line_takes_two_knots(operator, x):
    fit = xpinv.approximate(x, 4, x=x, operator=operator, boundary="free")
    assert fit.n_knots == 2
    assert_allclose(fit(x[[0, -1]], derivative=1), 1)


@both_operators
@pytest.mark.parametrize("goal", [{"n_knots": 12}, {"rmse": 1e-6}, {"max_error": 0}], ids=str)
def test_a_spline_gets_its_own_knots(operator, goal):
    knots = [0, 11, 30, 37, 59]
    signal = cardinal_splines(operator, knots, 60) @ [1, -2, 4, 0, 3]
    fit = xpinv.approximate(signal, operator=operator, boundary="free", **goal)
    assert set(knots) <= set(fit.knots)
    assert fit.n_knots == 5 or "max_error" in goal  # Rounding may take more.
    assert fit.max_error <= goal.get("max_error", 1e-9)


@both_operators
def test_the_search_comes_near_the_best_of_all_knots(operator):
    n = 20
    signals = walk(16, n)
    x = uneven(n)
    least = np.full(len(signals), np.inf)
    for inner in itertools.combinations(range(1, n - 1), 3):
        basis, _ = np.linalg.qr(cardinal_splines(operator, [0, *inner, n - 1], n, x))
        least = np.minimum(least, np.sum((signals - signals @ basis @ basis.T) ** 2, axis=1))
    fit = xpinv.approximate(signals, 5, x=x, operator=operator, boundary="free")
    decibels = 10 * np.log10(n * fit.rmse**2 / least)
    assert decibels.min() > -1e-9
    assert decibels.mean() < 0.05


@both_operators
@pytest.mark.parametrize("n_knots", [2, 3, 9])
def test_channels_weights_and_shuffled_positions(xp, operator, n_knots):
    n = 50
    signals = walk(2, n)
    signals[:, :3] = np.nan
    signals[0, 20] = np.nan
    weights = np.random.default_rng(0).uniform(0.5, 2, n)
    weights[-2:] = 0
    x = uneven(n)
    order = np.random.default_rng(0).permutation(n)
    options = {"x": x[order], "weights": weights[order], "channel_axis": 0, "effort": "fast"}
    fit = fit_on(xp, xpinv.approximate, signals[:, order], n_knots, operator=operator, **options)
    knots = order[fit.knots]
    assert (fit.n_knots, knots[0], knots[-1]) == (n_knots, 3, n - 3)
    for signal, u in zip(signals, fit.u, strict=True):
        assert_allclose(u, best_fit(operator, signal, knots, x, weights)[0][order], atol=1e-8)


@both_operators
@pytest.mark.parametrize("goal", [{"rmse": 1e3}, {"rmse": 0.5}, {"rmse": 0.5, "max_error": 1}])
def test_targets_are_met_and_keep_the_ends(operator, goal):
    signals = walk(8, 90)
    fit = xpinv.approximate(signals, operator=operator, boundary="free", effort="fast", **goal)
    residuals = fit.reconstruct() - signals
    assert np.sqrt(np.mean(residuals**2, axis=1)).max() <= goal["rmse"]
    assert np.abs(residuals).max() <= goal.get("max_error", np.inf)
    assert_array_equal(fit.knots[:, [0, -1]], [[0, 89]] * 8)
    assert goal["rmse"] < 1 or (fit.n_knots == 2).all()


@pytest.mark.backends("strict-float32")
@both_operators
def test_a_device_without_float64_fits_as_well(xp, operator):
    signals = walk(4, 70).astype("f4")
    options = {"operator": operator, "effort": "fast"}
    fit = fit_on(xp, xpinv.approximate, signals, 8, **options)
    expected = xpinv.approximate(signals, 8, boundary="free", **options)
    assert_allclose(fit.rmse, expected.rmse, rtol=0.02)


@pytest.mark.backends("jax")
@pytest.mark.parametrize(
    "operator", ["laplace", pytest.param("biharmonic", marks=pytest.mark.slow_on("jax"))]
)
def test_jit_finds_the_same_knots(xp, operator):
    import jax

    signals = walk(3, 38)
    signals[1, :2] = np.nan
    signals[2, 10:13] = np.nan
    options = {"operator": operator, "boundary": "free", "effort": "fast"}
    fit = jax.jit(lambda f: xpinv.approximate(f, 6, **options))(xp.asarray(signals))
    expected = xpinv.approximate(signals, 6, **options)
    assert_array_equal(xp.host(fit.knots), expected.knots)
    assert_allclose(xp.host(fit.values), expected.values, atol=1e-9)


@pytest.mark.backends("torch")
@both_operators
def test_gradients_match_finite_differences(xp, operator):
    import torch

    options = {"operator": operator, "boundary": "free"}
    known = np.isin(np.arange(12), [2, 3, 6, 9])

    def outputs(signal, x, weights):
        given = xpinv.fit_values(signal, [2, 5, 9], x=x, weights=weights, **options)
        found = xpinv.approximate(signal, 2, x=x, effort="fast", **options)
        filled = xpinv.inpaint(signal, known, x=x, max_gap=100, **options)
        return torch.cat([given.reconstruct(), given.integrate(0, 30)[None], found.values, filled])

    inputs = [xp.asarray(a).requires_grad_() for a in (walk(12), uneven(12), uneven(12, seed=1))]
    assert torch.autograd.gradcheck(outputs, inputs, fast_mode=True)


def test_the_transformer_goes_there_and_back():
    pytest.importorskip("sklearn")
    from xpinv.sklearn import KnotTransformer

    signals = walk(3, 30)
    options = {"operator": "biharmonic", "boundary": "free", "effort": "fast"}
    transformer = KnotTransformer(5, **options)
    back = transformer.inverse_transform(transformer.fit_transform(signals))
    assert_allclose(back, xpinv.approximate(signals, 5, **options).reconstruct())


@pytest.mark.parametrize(
    "call",
    [
        lambda f: xpinv.omp(f, 2, boundary="free"),
        lambda f: xpinv.omp_path(f, 2, boundary="free"),
        lambda f: xpinv.laplace(8, "free"),
        lambda f: xpinv.biharmonic((8, 8), ("neumann", "free")),
        lambda f: xpinv.inpaint(f, axis=(0, 1), boundary="free"),
        lambda f: xpinv.inpaint(f, operator=xpinv.laplace(8), boundary="free"),
        lambda f: xpinv.fit_values(f, [0, 7], boundary="free").coefficients,
    ],
)
def test_what_needs_the_papers_operators_refuses(call):
    with pytest.raises(ValueError, match=r"boundary='free'.* no (such|free) form\. (Pass|Read)"):
        call(walk(8, 8))
