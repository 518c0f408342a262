"""`inpaint`, `fit_values` and `omp` with a matrix of the user's, dense or sparse."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import xpinv
from xpinv._run import pursuit

from .. import graphs, reference

N = 24
SPARSE = graphs.planar(N)
DENSE = SPARSE.toarray()
either_form = pytest.mark.parametrize("matrix", [DENSE, SPARSE], ids=["dense", "sparse"])


def best_fit(matrix, signal, knots):
    known = np.isin(np.arange(len(signal)), knots)
    return reference.project(
        reference.inpaint(matrix, np.eye(len(signal)), known)[:, known], signal
    )


@pytest.mark.parametrize("is_shared", [True, False])
def test_inpaint_equals_the_dense_solution(xp, rng, is_shared):
    signals = rng.normal(size=(4, N)) + 1e6
    known = np.broadcast_to(rng.random((1 if is_shared else 4, N)) < 0.3, (4, N)).copy()
    expected = [
        reference.inpaint(DENSE, f - 1e6, k) + 1e6 for f, k in zip(signals, known, strict=True)
    ]
    filled = xp.call(xpinv.inpaint, signals, known[0] if is_shared else known, operator=SPARSE)
    assert_allclose(filled, expected, rtol=0, atol=1e-8)
    assert_array_equal(filled[known], signals[known])


def test_inpaint_with_nothing_or_everything_known(xp):
    signals = np.array([[np.nan] * 3, [1, 5, 2], [np.nan, 4, np.nan]])
    filled = xp.call(xpinv.inpaint, signals, operator=graphs.path(3))
    assert_allclose(filled, [[np.nan] * 3, [1, 5, 2], [4, 4, 4]])
    assert_array_equal(xp.call(xpinv.inpaint, signals[1], operator=graphs.path(3)), [1, 5, 2])


def test_inpaint_on_a_long_path_with_a_mask_for_each_row(rng):
    signals = np.where(rng.random((3, 20_000)) < 1e-3, rng.normal(size=(3, 20_000)), np.nan)
    filled = xpinv.inpaint(signals, operator=graphs.path(20_000))
    assert_allclose(filled, xpinv.inpaint(signals), atol=1e-8)


def test_inpaint_reaches_a_node_with_tiny_weights(xp, rng):
    matrix = graphs.random(400).tocoo()
    weights = -matrix.data * np.where((matrix.row == 7) | (matrix.col == 7), 1e-14, 1)
    matrix = graphs.laplacian(400, matrix.row, matrix.col, weights)
    signal, known = rng.normal(size=400), np.arange(400) % 10 == 0
    filled = xp.call(xpinv.inpaint, signal, known, operator=matrix)
    assert_allclose(matrix @ filled / matrix.diagonal() * ~known, 0, atol=1e-8)


@pytest.mark.backends("numpy", "torch")
@pytest.mark.parametrize("rows", [1, 2])
def test_a_cluster_on_a_weak_link_is_right_or_refused(xp, rows):
    cluster, signals = graphs.random(500), np.full((rows, 1000), np.nan)
    signals[:, :2] = 5, -5
    signals[1:, 2] = 1  # A second row has another mask.

    def filled(link):
        bridge = graphs.laplacian(1000, np.array([0]), np.array([500]), link)
        matrix = sparse.block_diag([cluster, cluster]) + bridge
        return xp.host(xpinv.inpaint(xp.asarray(signals), operator=matrix))

    assert_allclose(filled(1e-8)[:, 500:], 5, rtol=1e-5)
    with pytest.raises(ValueError, match="did not converge"):
        filled(1e-30)


@pytest.mark.backends("strict-float32")
def test_inpaint_without_float64(xp, rng):
    matrix, signal, known = graphs.planar(200), rng.normal(size=200), np.arange(200) % 20 == 0
    filled = xp.host(xpinv.inpaint(xp.asarray(signal), known, operator=matrix))
    assert_allclose(filled, xpinv.inpaint(signal, known, operator=matrix), atol=1e-5)


def test_what_is_no_matrix_is_refused_by_name():
    with pytest.raises(TypeError, match=r"a pseudo-inverse.*\.operator"):
        xpinv.omp(np.ones(N), 1, operator=xpinv.pinv(SPARSE))
    with pytest.raises(TypeError, match=r"linear operator.*SciPy"):
        xpinv.pinv(xpinv.laplace(4).to_scipy())


@either_form
@pytest.mark.parametrize("is_shared", [True, False])
@pytest.mark.slow_on("strict", "cupy")
def test_fit_values_is_dense_least_squares(xp, rng, matrix, is_shared):
    signals = rng.normal(size=(2, N)) + 10
    knots = np.array([[20, 3, 11, 3]] * 2 if is_shared else [[20, 3, 11, 3], [0, 5, 23, 9]])
    fit = xp.call(xpinv.fit_values, signals, knots[0] if is_shared else knots, operator=matrix)
    expected = [best_fit(DENSE, f, own) for f, own in zip(signals, knots, strict=True)]
    assert_allclose(fit.u, expected, atol=1e-8)
    assert_array_equal(fit.knots[0], [3, 11, 20, 20])
    assert_allclose(fit.rmse, np.sqrt(np.mean((fit.u - signals) ** 2, axis=1)))
    atoms = reference.pinv(DENSE)[fit.knots]
    from_atoms = fit.mean[:, None] + np.vecdot(atoms.mT, fit.coefficients[:, None])
    assert_allclose(from_atoms, expected, atol=1e-7)


@pytest.mark.parametrize(("operator", "power"), [("laplace", 1), ("biharmonic", 2)])
def test_fit_values_on_a_path_is_the_spline(rng, operator, power):
    signal, knots = rng.normal(size=3000).cumsum(), rng.choice(3000, 150, replace=False)
    path = graphs.path(3000)
    fit = xpinv.fit_values(signal, knots, operator=path if power == 1 else path @ path)
    assert_allclose(
        fit.values, xpinv.fit_values(signal, knots, operator=operator).values, atol=1e-5
    )


@pytest.mark.parametrize("rule", ["correlation", "error"])
@pytest.mark.slow_on("strict", "cupy")
def test_omp_equals_the_textbook(xp, rng, rule):
    signal = rng.normal(size=N)
    fit = xp.call(xpinv.omp, signal, 3, operator=-SPARSE, rule=rule, extra_steps=1)
    knots, u = reference.dense_omp(DENSE, signal, 3, 1, rule=rule)
    assert_array_equal(fit.knots, knots)
    assert_allclose(fit.u, u, atol=1e-10)
    assert_allclose(fit.mean - reference.pinv(DENSE)[:, knots] @ fit.coefficients, u, atol=1e-10)


def test_omp_shows_its_solves_and_refuses_too_many(rng, capsys):
    xpinv.omp(rng.normal(size=N), 2, operator=SPARSE, progress=True)
    assert f"{N}/{N} atoms" in capsys.readouterr().err
    n = pursuit.MOST_SPARSE_SAMPLES + 1
    with pytest.raises(ValueError, match=r"20,001 samples, and omp takes 20,000.*fit_values"):
        xpinv.omp(np.zeros(n), 2, operator=graphs.path(n))


@either_form
@pytest.mark.parametrize(("function", "knots"), [(xpinv.omp, 3), (xpinv.fit_values, [2, 9, 17])])
def test_a_fit_with_a_matrix_is_a_result_like_the_others(rng, matrix, function, knots):
    signals = rng.normal(size=(3, N))
    fit = pickle.loads(pickle.dumps(function(signals, knots, operator=matrix)))
    table = fit.to_frame()
    assert_array_equal(table["knot"], fit.knots.ravel())
    assert_allclose(table["value"], fit.reconstruct()[table["signal"], table["knot"]])
    assert_allclose(fit[1].plot().lines[0].get_ydata(), fit.reconstruct()[1], atol=1e-9)
    assert function(signals[:0], knots, operator=matrix).reconstruct().shape == (0, N)
    with pytest.raises(TypeError, match="matrix as its operator"):
        fit.save("fit.npz")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"weights": np.ones(N)}, "weights cannot be combined with a matrix"),
        ({"channel_axis": 0}, "channel_axis cannot be combined with a matrix"),
        ({"x": np.arange(N)}, "mean nothing to a matrix"),
        ({"signals": np.full((2, N), np.nan)}, r"NaN at index \(0, 0\).*inpaint"),
        ({"signals": np.ones(N + 1)}, f"operator is for {N} samples"),
    ],
)
def test_what_a_matrix_cannot_do_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        xpinv.fit_values(**{"signals": np.ones((2, N))} | keywords, knots=[1], operator=SPARSE)
