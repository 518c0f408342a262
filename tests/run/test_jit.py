"""Under `jax.jit`, where values cannot be read."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._arrays import sparse_solver

from .. import graphs, reference
from ..backends import Backend, assert_same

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


def test_each_matrix_under_vmap_is_used_for_its_own_row(xp, rng):
    graphs = np.array([reference.graph_laplacian(rng, 8) for _ in range(3)])
    signals = rng.normal(size=(3, 2, 8))
    search = jax.jit(jax.vmap(lambda s, graph: xpinv.omp(s, 2, operator=graph)))
    fit = search(xp.asarray(signals), xp.asarray(graphs))
    pairs = zip(signals, graphs, strict=True)
    expected = np.array([xpinv.omp(s, 2, operator=graph).reconstruct() for s, graph in pairs])
    assert_allclose(xp.host(fit.reconstruct()), expected, atol=1e-9)
    assert_allclose(xp.host(jax.vmap(lambda f: f.reconstruct())(fit)), expected, atol=1e-9)
    assert_allclose(xp.host(fit[2].reconstruct()), expected[2], atol=1e-9)
    assert_allclose(xpinv.to_numpy(fit)[1:, 0].reconstruct(), expected[1:, 0], atol=1e-9)


def test_a_target_under_vmap(xp, signals):
    search = partial(xpinv.approximate, n_knots=20, rmse=9, effort="fast")
    fit = jax.jit(jax.vmap(search))(xp.asarray(signals[:3, :64]))
    assert_array_equal(xp.host(fit.knots), search(signals[:3, :64]).knots)


@pytest.mark.parametrize("place", ["host", "device"])
def test_fits_of_one_model_share_their_structure_and_their_trace(xp, rng, place):
    def fitted(x):
        x = x.copy() if place == "host" else xp.asarray(x)
        return xpinv.fit_values(xp.asarray(rng.normal(size=9)), [0, 4, 8], x=x)

    x, traces = np.arange(9.0) ** 2, []
    first, second, other = fitted(x), fitted(x), fitted(x + 1)
    stacked = jax.tree.map(lambda *arrays: xp.stack(arrays), first, second)
    assert_array_equal(xp.host(stacked.values[1]), xp.host(second.values))
    chosen = jax.lax.cond(False, lambda: first, lambda: second)
    assert_array_equal(xp.host(chosen.values), xp.host(second.values))

    positions = jax.jit(lambda fit: traces.append(1) or fit.positions)
    found = [positions(fit).tolist() for fit in (first, second, other)]
    assert (found, len(traces)) == ([[0, 16, 64], [0, 16, 64], [1, 17, 65]], 2)


@pytest.mark.parametrize("convert", [list, np.array, jax.numpy.array])
def test_concrete_indices_are_checked_under_jit(xp, convert):
    knots, rows, signals = convert([0, 7, -1]), convert([0, 9]), xp.ones((2, 9))
    with pytest.raises(IndexError, match="knots holds the index -1"):
        jax.jit(lambda s: xpinv.fit_values(s, knots))(signals)
    with pytest.raises(IndexError, match="holds the index 9"):
        jax.jit(lambda s: xpinv.fit_values(s, [0, 7])[rows])(signals)


def test_a_row_that_is_lost_in_rounding_gives_nan_under_jit(xp, rng):
    signals = rng.normal(size=(2, 64)).cumsum(1)
    signals[:, 30] = 1e12, 1e20
    fit = jax.jit(lambda s: xpinv.fit_values(s, [0, 29, 30, 31, 63]))(xp.asarray(signals))
    assert_array_equal(xp.host(fit.converged), [True, False])
    assert_allclose(fit.rmse[0], xpinv.fit_values(signals[0], [0, 29, 30, 31, 63]).rmse)
    assert np.isnan(fit.rmse[1])


def test_a_traced_index_out_of_range_gives_nan(xp, rng):
    signals = xp.asarray(rng.normal(size=(3, 9)))
    fit = jax.jit(xpinv.fit_values)(signals, xp.asarray([[0, 8], [-1, 4], [0, 9]]))
    assert_array_equal(xp.host(fit.converged), [True, False, False])
    chosen = jax.jit(lambda f, i: f[i])(fit, xp.asarray([-3, 3, -4]))
    assert_array_equal(xp.host(chosen.converged), [True, False, False])
    assert_array_equal(np.isnan(xp.host(chosen.values)).all(axis=1), [False, True, True])
    assert not jax.jit(lambda f, i: f[i])(fit, 9).converged
    entries = jax.jit(xpinv.pinv(xpinv.laplace(8)).entries)(xp.asarray([0, 99]), xp.asarray(1))
    assert_array_equal(np.isnan(xp.host(entries)), [False, True])


def test_a_bound_does_not_depend_on_the_size_of_other_rows(xp, rng):
    signals = rng.normal(size=(2, 32)).cumsum(1).astype("f4")
    search = jax.jit(lambda s: xpinv.approximate(s, 30, max_error=0.5, effort="fast").knots[0])
    shifted = signals + np.array([[0], [1e6]], "f4")
    assert_array_equal(xp.host(search(xp.asarray(shifted))), xp.host(search(xp.asarray(signals))))


@pytest.mark.slow_on("jax")
@pytest.mark.parametrize("operator", ["laplace", "biharmonic", graphs.random(24).toarray()])
def test_omp_with_a_target_and_extra_steps(xp, rng, operator):
    signals = rng.normal(size=(3, 24)).cumsum(1) * [[0.01], [0.6], [3]]
    options = {"rmse": 0.5, "rule": "error", "extra_steps": 1, "operator": operator}
    search = partial(xpinv.omp, n_knots=4, constrained=True, **options)
    assert_same(
        xp.host(jax.jit(search)(xp.asarray(signals))), Backend("numpy").host(search(signals))
    )


@pytest.mark.parametrize(
    "operator",
    [graphs.random(24).toarray(), pytest.param("laplace", marks=pytest.mark.slow_on("jax"))],
)
def test_a_path_passes_through_jit_and_a_target_needs_a_limit(xp, rng, operator):
    signals = rng.normal(size=(2, 24)).cumsum(1)
    search = partial(xpinv.omp_path, n_knots=2, rule="error", operator=operator)
    assert_same(
        xp.host(jax.jit(search)(xp.asarray(signals))), Backend("numpy").host(search(signals))
    )
    with pytest.raises(TypeError, match="Pass n_knots"):
        jax.jit(partial(xpinv.omp, rmse=1))(xp.asarray(signals))


def test_a_sparse_matrix_under_jit_and_vmap(xp, rng, monkeypatch):
    matrix, signals = graphs.planar(20), rng.normal(size=(3, 20))
    signals[rng.random((3, 20)) < 0.6] = np.nan
    fill = partial(xpinv.inpaint, operator=matrix)
    assert_allclose(xp.host(jax.jit(jax.vmap(fill))(xp.asarray(signals))), fill(signals), atol=1e-8)

    inverse = xpinv.pinv(matrix)
    entries = jax.jit(inverse.entries)(xp.asarray([3, 20]), xp.asarray(1))
    assert_allclose(xp.host(entries), [inverse.entries(3, 1), np.nan])
    monkeypatch.setattr(sparse_solver, "_MOST_STEPS", 3)
    monkeypatch.setattr(sparse_solver, "_MOST_STEPS_PER_LEVEL", 0)
    assert np.isnan(xp.host(jax.jit(xpinv.pinv(matrix).apply)(xp.arange(20.0)))).all()


def test_fits_with_equal_matrices_share_their_structure(xp, rng):
    signal = rng.normal(size=8)
    for make in (graphs.ring, lambda n: graphs.ring(n).toarray()):
        fits = [xpinv.fit_values(s, [1, 4], operator=make(8)).to("jax") for s in (signal, -signal)]
        stacked = jax.tree.map(lambda *arrays: xp.stack(arrays), *fits)
        expected = xpinv.fit_values([signal, -signal], [1, 4], operator=make(8)).reconstruct()
        assert_allclose(xpinv.to_numpy(stacked).reconstruct(), expected, atol=1e-9)


X_OF = {
    "even": np.linspace(3, 4, 9),
    "shuffled integers": np.array([4, 0, 1, 9, 20, 11, 30, 31, 17]),
    "a repeat": np.array([0.0, 1, 2, 2, 4, 5, 6, 7, 8]),
    "not finite": np.array([0.0, 1, 2, np.nan, 4, 5, 6, 7, 8]),
}


@pytest.mark.parametrize(
    "boundary", ["neumann", pytest.param("periodic", marks=pytest.mark.slow_on("jax"))]
)
def test_a_traced_x_gives_what_a_constant_one_does(xp, rng, boundary):
    signal = np.where(np.arange(9) % 3 == 1, np.nan, rng.normal(size=9))
    model = {"operator": "biharmonic", "boundary": boundary}
    fill = partial(xpinv.inpaint, period=45 if boundary == "periodic" else None, **model)
    traced = jax.jit(jax.vmap(lambda x: fill(xp.asarray(signal), x=x)))
    each = [np.arange(0, 45, 5), *X_OF.values()]
    found = xp.host(traced(xp.asarray(each)))
    assert_allclose(found[:3], [fill(signal, x=x) for x in each[:3]], atol=1e-10)
    assert np.isnan(found[3:]).all()


def test_a_fit_with_a_traced_x_leaves_jit(xp, rng):
    signal, x = rng.normal(size=9), X_OF["shuffled integers"]
    fitted = jax.jit(lambda x: xpinv.fit_values(xp.asarray(signal), [1, 4, 7], x=x))
    fit, expected = fitted(xp.asarray(x)), xpinv.fit_values(signal, [1, 4, 7], x=x)
    uses = jax.jit(lambda f: (f([2.5, 25], 1), f.integrate(1, 29), f.coefficients, f.positions))
    for found, wanted in zip(uses(fit), uses.__wrapped__(expected), strict=True):
        assert_allclose(xp.host(found), wanted, atol=1e-10)
    fit.save("fit.npz")
    assert_allclose(xpinv.load("fit.npz").reconstruct(), expected.reconstruct(), atol=1e-10)
    assert not fitted(xp.asarray(x // 2)).converged  # Two of its positions are equal.


def test_fits_join_if_they_have_one_traced_x(xp):
    def joined(x, other):
        return xpinv.concat([xpinv.fit_values(xp.ones(9), [0], x=each) for each in (x, other)])

    x = xp.asarray(X_OF["even"])
    assert jax.eval_shape(lambda x: joined(x, x).values, x).shape == (2, 1)
    with pytest.raises(ValueError, match="another x"):
        jax.eval_shape(joined, x, x)


def test_what_a_traced_x_cannot_do(xp):
    signal, x = xp.arange(9.0), xp.asarray(X_OF["even"])
    with pytest.raises(ValueError, match="Pass period"):
        jax.jit(lambda x: xpinv.inpaint(signal, x=x, boundary="periodic"))(x)
    with pytest.raises(TypeError, match="Pass x as a constant"):
        jax.jit(lambda x: xpinv.approximate(signal, 3, rmse=1, x=x))(x)


def test_training_finds_the_best_values_and_the_true_position(xp, rng):
    """Inpainting from learned values has the optimum of least squares, and x that of the data."""
    target, known = rng.normal(size=9).cumsum(), np.arange(9) % 4 == 0

    def loss(parameters):
        values, position = parameters
        x = xp.arange(5.0).at[2].set(position)
        middle = xpinv.inpaint(xp.asarray([0, np.nan, np.nan, np.nan, 8]), x=x)[2]
        return xp.mean((xpinv.inpaint(values, known) - target) ** 2) + (middle - 5) ** 2 / 10

    gradient = jax.jit(jax.grad(loss))
    parameters = xp.zeros(9), xp.asarray(2.0)  # x starts out even.
    for _ in range(150):
        parameters = jax.tree.map(
            lambda old, slope: old - slope / 2, parameters, gradient(parameters)
        )
    hats = np.array([np.interp(range(9), [0, 4, 8], unit) for unit in np.eye(3)])
    assert_allclose(xp.host(parameters[0])[known], np.linalg.lstsq(hats.T, target)[0], atol=1e-4)
    assert_allclose(xp.host(parameters[1]), 2.5, atol=1e-4)
