"""Each public function on every back end, JAX and devices without float64 included."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from .. import reference
from ..backends import BACKENDS

pytestmark = pytest.mark.backends
# Outside `jit`, JAX compiles each operation for each shape, which takes a minute for a search.
jax_once = pytest.mark.backends(*(name for name in BACKENDS if name != "jax-float32"))


@pytest.fixture
def signals(xp, real_signal):
    return real_signal("camera256.npy").astype("f4" if xp.single else "f8")


def assert_as_good_as_numpys(xp, search, signals, *args, **options):
    """In float64 `call` compares the reconstructions. In float32 the quality has to match."""
    fit = xp.call(search, signals, *args, ties=xp.single, **options)
    theirs = search(signals.astype(float), *args, **options)
    assert abs(np.mean(20 * np.log10(fit.rmse / theirs.rmse))) < 0.05
    assert_allclose(fit.rmse, np.sqrt(np.nanmean((fit.u - signals) ** 2, axis=-1)), rtol=1e-5)


def test_operators_and_inverses(xp, signals):
    operator, place = xpinv.biharmonic(256), {"xp": xp.namespace, "device": xp.device}
    for thing in (operator, xpinv.pinv(operator)):
        size = abs(thing.dense()).max()
        assert_allclose(xp.host(thing.dense(**place)), thing.dense(), atol=2e-6 * size)
        assert_allclose(xp.host(thing.eigenvalues(**place)), thing.eigenvalues(), rtol=1e-5)
        expected = signals @ thing.dense()
        assert_allclose(xp.call(thing.apply, signals), expected, atol=1e-5 * abs(expected).max())
    assert_allclose(xp.host(thing.column_norms(**place)), thing.column_norms(), rtol=1e-4)
    assert_allclose(xp.host(thing.columns(xp.asarray([3]))), thing.columns([3]), atol=2e-6 * size)
    matrix = np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]], "f4")
    assert_allclose(
        9 * xp.call(xpinv.pinv, matrix), [[-5, 1, 4], [1, -2, 1], [4, 1, -5]], atol=1e-5
    )
    assert xp.call(xpinv.psnr, signals, signals + 1, peak=10) == pytest.approx(20, abs=1e-4)


@pytest.mark.slow_on("jax-float32")
def test_omp(xp, signals):
    assert_as_good_as_numpys(xp, xpinv.omp, signals, 13)


@pytest.mark.backends(*(name for name in BACKENDS if name != "jax"))
@pytest.mark.slow_on("jax-float32")
def test_omp_with_a_cubic(xp, signals):
    assert_as_good_as_numpys(xp, xpinv.omp, signals, 13, operator="biharmonic")


@jax_once
@pytest.mark.slow_on("jax")
def test_omp_on_a_graph(xp, rng):
    graph, signal = reference.graph_laplacian(rng, 12), rng.normal(size=12)
    fit = xp.host(xpinv.omp(xp.asarray(signal), 3, operator=xp.asarray(graph), extra_steps=1))
    assert_allclose(fit.u, reference.dense_omp(graph, signal, 3, 1)[1], atol=1e-4)


@pytest.mark.slow_on("jax-float32")
def test_approximate(xp, signals):
    assert_as_good_as_numpys(xp, xpinv.approximate, signals, 13)


@jax_once
@pytest.mark.slow_on("jax", "cupy")
def test_approximate_with_a_cubic(xp, signals):
    cubic = {"operator": "biharmonic", "effort": "fast"}
    assert_as_good_as_numpys(xp, xpinv.approximate, signals, 13, **cubic)


@pytest.mark.backends("strict-float32")
def test_approximate_with_a_periodic_cubic_in_float32(xp, signals):
    cubic = {"operator": "biharmonic", "boundary": "periodic", "effort": "fast"}
    assert_as_good_as_numpys(xp, xpinv.approximate, signals, 13, **cubic)


@jax_once
@pytest.mark.parametrize("target", ["rmse", "max_error"])
@pytest.mark.slow_on("jax")
def test_error_targets(xp, signals, target):
    signals = signals[60::48, 100:132]
    fit = xp.call(xpinv.approximate, signals, effort="fast", ties=True, **{target: 9})
    assert (getattr(fit, target) <= 9).all()
    assert (
        abs(fit.n_knots - xpinv.approximate(signals, effort="fast", **{target: 9}).n_knots).max()
        <= 1
    )


@jax_once
@pytest.mark.parametrize(
    "operator", ["laplace", pytest.param("biharmonic", marks=pytest.mark.slow_on("jax"))]
)
def test_given_knots_and_what_a_result_offers(xp, signals, rng, operator):
    signals = signals[60:67:6, 100:140].copy()
    signals[0, 5:9] = np.nan
    options = {"operator": operator, "x": np.cumsum(rng.random(40) + 0.5).tolist()}
    assert np.isfinite(xp.call(xpinv.inpaint, signals, **options)).all()
    fit = xp.call(xpinv.fit_values, signals, [0, 12, 20, 31, 39], **options)
    assert_array_equal(xp.host(fit.approx[1]).u, fit.u[1])
    assert_allclose(xp.host(fit.approx(options["x"])), fit.u, atol=1e-2)
    assert_allclose(fit.approx.to_scipy()(options["x"]), fit.u, atol=1e-2)
    fit.approx.save("fit.npz")
    assert_allclose(xpinv.load("fit.npz").reconstruct(), fit.u, atol=1e-2)


@pytest.mark.backends("strict-float32")
def test_long_smooth_segments_in_float32(xp, rng):
    """A site next to a knot must not win by rounding where the residual is small."""
    signals = np.sin(np.linspace(0, 1, 100_000) * rng.uniform(5, 12, (4, 1)))
    signals = (signals + rng.normal(size=signals.shape) / 100).astype("f4")
    cubic = {"operator": "biharmonic", "effort": "fast"}
    assert_as_good_as_numpys(xp, xpinv.approximate, signals, 10, **cubic)


@pytest.mark.backends("strict-float32")
def test_long_signals_in_float32(xp, rng):
    walk = rng.normal(size=100_000).cumsum().astype("f4")
    assert_as_good_as_numpys(xp, xpinv.approximate, walk, 400)
    assert_as_good_as_numpys(xp, xpinv.omp, walk, 10, operator="biharmonic")
    with pytest.raises(ValueError, match="no float64"):
        xpinv.omp(xp.asarray(np.zeros(200_000)), 3, operator="biharmonic")
    with pytest.raises(ValueError, match="no float64"):
        xpinv.approximate(xp.asarray(np.zeros(5_000_000)), 3)
