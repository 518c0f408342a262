"""Under `jax.jit`, where values cannot be read."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

jax = pytest.importorskip("jax")
pytestmark = pytest.mark.backends("jax")


@pytest.fixture
def signals(real_signal):
    rows = real_signal("camera256.npy")[100:240:28]
    rows[3, 40:50], rows[4, 7] = np.nan, np.inf
    return rows


def test_approximate_with_gaps_and_a_bad_row(xp, signals):
    fit = xp.host(jax.jit(lambda s: xpinv.approximate(s, 13))(xp.asarray(signals)))
    assert_allclose(fit.u[:4], xpinv.approximate(signals[:4], 13).reconstruct(), atol=1e-7)
    assert_array_equal(fit.converged, [True] * 4 + [False])
    assert np.isnan([*fit.u[4], fit.rmse[4]]).all()


@pytest.mark.backends("jax", "jax-float32")
def test_omp_with_bad_rows(xp, signals):
    fit = xp.host(jax.jit(lambda s: xpinv.omp(s, 13))(xp.asarray(signals)))
    assert_allclose(fit.rmse[:3], xpinv.omp(signals[:3], 13).rmse, rtol=1e-3)
    assert_array_equal(fit.converged, [True] * 3 + [False] * 2)
    assert np.isnan(fit.u[3:]).all()


@pytest.mark.backends("jax", "jax-float32")
@pytest.mark.parametrize("target", ["rmse", "max_error"])
def test_a_target_needs_a_budget(xp, signals, target):
    options = {target: 30, "effort": "fast"}
    fit = xp.host(jax.jit(lambda s: xpinv.approximate(s, 60, **options))(xp.asarray(signals)))
    assert (getattr(fit, target)[:4] <= 30).all()
    assert_array_equal(fit.converged, [True] * 4 + [False])
    assert abs(fit.n_knots[:4] - xpinv.approximate(signals[:4], 60, **options).n_knots).max() <= 2
    with pytest.raises(TypeError, match="Pass n_knots"):
        jax.jit(lambda s: xpinv.approximate(s, **options))(xp.asarray(signals))


def test_results_pass_in_and_out_of_jit_and_vmap(xp, rng):
    signals, x = rng.normal(size=(3, 9)), xp.asarray(rng.random(9))
    approx = jax.jit(jax.vmap(lambda s: xpinv.fit_values(s, [1, 4, 7], x=x)))(xp.asarray(signals))
    expected = xpinv.fit_values(signals, [1, 4, 7], x=xp.host(x)).reconstruct()
    assert_allclose(xp.host(jax.jit(lambda a: a.reconstruct())(approx)), expected, atol=1e-12)
    assert_allclose(
        xp.host(jax.jit(jax.vmap(lambda a: a.reconstruct()))(approx)), expected, atol=1e-12
    )


def test_a_traced_matrix_that_is_no_difference_matrix_gives_nan(xp):
    matrices = np.array([[[1.0, -1], [-1, 1]], [[1, 0], [0, 1]], [[0, 0], [0, 0]]])
    result = xp.host(jax.jit(xpinv.pinv)(xp.asarray(matrices)))
    assert_allclose(result[0], matrices[0] / 4)
    assert np.isnan(result[1:]).all()
