"""`pinv` of a sparse matrix, and how such a matrix is checked."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import xpinv
from xpinv._arrays import sparse_solver

from .. import graphs, reference


@pytest.fixture
def factorisations(monkeypatch):
    """The sizes of the matrices that have been factorised."""
    sizes, factors = [], sparse_solver.Factors
    monkeypatch.setattr(
        sparse_solver, "Factors", lambda m, **kw: sizes.append(m.n) or factors(m, **kw)
    )
    return sizes


@pytest.mark.parametrize("make", [graphs.random, graphs.planar])
def test_equals_the_dense_inverse(xp, rng, make):
    matrix = make(30)
    inverse, expected = xpinv.pinv(-matrix), -reference.pinv(matrix.toarray())
    g = rng.normal(size=(2, 30, 3)) + 5
    assert_allclose(xp.call(inverse.apply, g, axis=1), expected @ g, atol=1e-9)
    rows, cols = rng.integers(30, size=(4, 1)), np.array([7, 7, 0, 29, 3])
    assert_allclose(xp.call(inverse.entries, rows, cols), expected[rows, cols], atol=1e-10)
    assert_allclose(xp.call(inverse.columns, rows), expected[:, rows], atol=1e-10)
    norms = inverse.column_norms(xp=xp.namespace, device=xp.device)
    assert_allclose(xp.host(norms), np.linalg.norm(expected, axis=0))


@pytest.mark.parametrize("make", [graphs.random, graphs.spatial, graphs.path])
def test_penrose_identities(make):
    a = make(60).toarray()
    x = xpinv.pinv(make(60)).dense()
    assert_allclose(a @ x @ a, a, atol=1e-8)
    assert_allclose(x @ a @ x, x, atol=1e-8)
    assert_allclose(a @ x, (a @ x).T, atol=1e-9)
    assert_allclose(x @ a, (x @ a).T, atol=1e-9)


@pytest.mark.parametrize(
    ("make", "n", "resistance"),
    [
        (graphs.path, 50_000, lambda d, n: d),
        (graphs.ring, 50_000, lambda d, n: d * (n - d) / n),
        (graphs.complete, 300, lambda d, n: 2 / n + 0 * d),
    ],
)
def test_known_resistances(make, n, resistance):
    inverse = xpinv.pinv(make(n))
    a, b = np.array([0, 5, 17]), np.array([n - 1, n // 2, 18])
    found = inverse.entries(a, a) + inverse.entries(b, b) - 2 * inverse.entries(a, b)
    assert_allclose(found, resistance(b - a, n), rtol=1e-7)


def test_a_long_path_with_uneven_weights_keeps_its_digits(rng):
    """Along a path the current through each edge is known, and so is each step of the potential."""
    weights, g = np.exp(3 * rng.normal(size=49_999)), rng.normal(size=50_000)
    potential = np.r_[0, (-(g - g.mean()).cumsum()[:-1] / weights).cumsum()]
    found = xpinv.pinv(graphs.path(50_000, weights)).apply(g)
    assert_allclose(found, potential - potential.mean(), atol=1e-8 * np.ptp(potential))


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_any_format_and_dtype(form, kind):
    dense = reference.matrix("biharmonic", "periodic", 9)
    for dtype in ("i1", "i8", "f4", "f8"):
        matrix = getattr(sparse, f"{form}_{kind}")(dense.astype(dtype))
        assert_allclose(xpinv.pinv(matrix).dense(), reference.pinv(dense), atol=1e-9)
        assert_array_equal(matrix.toarray(), dense)


def test_repeated_entries_add_up_without_overflow_and_stay():
    data = np.array([100, 100, -100, -100, -100, -100, 100, 100], "i1")
    matrix = sparse.coo_array((data, ([0, 0, 0, 0, 1, 1, 1, 1], [0, 0, 1, 1, 0, 0, 1, 1])))
    assert_allclose(xpinv.pinv(matrix).apply([200, -200]), [0.5, -0.5])
    assert matrix.nnz == 8


@pytest.mark.parametrize(("scale", "size"), [(1e-200, 1e-100), (1e200, 1e300)])
def test_units_do_not_matter(rng, scale, size):
    matrix, g = graphs.random(500), rng.normal(size=500)
    found = xpinv.pinv(matrix * scale).apply(g * size)
    assert_allclose(found * (scale / size), xpinv.pinv(matrix).apply(g), atol=1e-9)


def test_an_indefinite_matrix(xp, rng):
    matrix = graphs.path(12, np.array([1, -2, 1, 3, -1, 1, 2, 1, -3, 1, 1.0]))
    g = rng.normal(size=12)
    assert_allclose(xp.call(xpinv.pinv(matrix).apply, g), reference.pinv(matrix.toarray()) @ g)


def test_rows_that_are_constant_or_not_finite(xp):
    g = np.array([[3.0, 3, 3], [1, np.nan, 0], [1, 0, -1]])
    expected = [[0, 0, 0], [np.nan] * 3, [1, 0, -1]]
    assert_allclose(xp.call(xpinv.pinv(graphs.path(3)).apply, g), expected, atol=1e-12)


def test_the_members_of_the_closed_forms(rng):
    matrix, g = graphs.planar(20), rng.normal(size=(20, 2))
    inverse, expected = xpinv.pinv(matrix), reference.pinv(matrix.toarray())
    inverse = pickle.loads(pickle.dumps(inverse))
    for product in (inverse @ g, (g.T @ inverse).T, inverse.to_scipy() @ g):
        assert_allclose(product, expected @ g, atol=1e-9)
    assert inverse.apply(g[:, 0].astype("f4")).dtype == "f4"
    assert inverse.entries([], []).shape == (0,)
    assert_allclose(inverse.entries(3, 4), expected[3, 4])
    assert_array_equal(xpinv.pinv(inverse).toarray(), matrix.toarray())
    assert repr(inverse) == f"pinv(<sparse 20×20 with {matrix.nnz} entries>, tol=1e-10)"
    assert_array_equal(xpinv.pinv(sparse.csr_array((1, 1))).dense(), [[0]])


def test_factors_are_made_where_they_pay_and_kept(rng, factorisations):
    g = rng.normal(size=5000)
    for matrix in (graphs.random(5000), graphs.path(5000)):
        inverse = xpinv.pinv(matrix)
        for _ in range(2):
            assert_allclose(matrix @ inverse.apply(g), g - g.mean(), atol=1e-7)
        assert len(factorisations) == (matrix.nnz < 4 * 5000)


def test_a_lattice_in_three_dimensions_is_not_factorised_on_a_low_guess(factorisations):
    line = graphs.path(24)
    matrix = sparse.kronsum(sparse.kronsum(line, line), line)
    columns = xpinv.pinv(matrix).columns(np.arange(3))
    assert_allclose(matrix @ columns, np.eye(24**3, 3) - 1 / 24**3, atol=1e-9)
    assert not factorisations


def test_tol_is_the_relative_residual(rng):
    matrix, g = graphs.random(3000), rng.normal(size=3000)
    g -= g.mean()
    for tol in (1e-3, 1e-10):
        residual = np.linalg.norm(matrix @ xpinv.pinv(matrix, tol=tol).apply(g) - g)
        assert tol / 100 < residual / np.linalg.norm(g) <= tol
    for operator in (matrix[:1, :1].toarray(), xpinv.laplace(3)):
        with pytest.raises(ValueError, match="tol is for a sparse matrix"):
            xpinv.pinv(operator, tol=1e-3)
    for tol in (0, 1):
        with pytest.raises(ValueError, match="tol"):
            xpinv.pinv(matrix, tol=tol)


def test_memory_grows_with_the_entries(rng):
    matrix, g = graphs.random(20_000), rng.normal(size=20_000)
    xpinv.pinv(graphs.random(20)).apply(g[:20])  # This imports what is needed.
    tracemalloc.start()
    xpinv.pinv(matrix).apply(g)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * matrix.nnz


def spoiled(*changes):
    matrix = graphs.path(6).toarray()
    for row, column, value in changes:
        matrix[row, column] = value
    return matrix


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((2, 3)), "square"),
        (spoiled((4, 1, np.nan)), r"not finite at \[4, 1\]"),
        (spoiled((4, 1, -1), (4, 4, 3)), r"not symmetric at \[1, 4\]"),
        (spoiled((3, 3, 2.5)), r"does not sum to zero, at \[3\]"),
        (spoiled((2, 3, 0), (3, 2, 0), (2, 2, 1), (3, 3, 1)), "rank 4.*disconnected, in 2 pieces"),
        (np.zeros((3, 3)), "disconnected, in 3 pieces"),
        (spoiled() * 1j, "complex"),
    ],
)
def test_it_is_checked_as_a_dense_one_is(matrix, message):
    errors = []
    for given in (matrix, sparse.csc_array(matrix)):
        with pytest.raises((TypeError, ValueError), match=message) as error:
            xpinv.inpaint(np.ones(len(matrix)), operator=given)
        errors.append(repr(error.value))
    assert errors[0] == errors[1]


def test_stored_zeros_connect_nothing():
    matrix = sparse.csr_array(np.ones((2, 2)))
    matrix.data[:] = 0
    with pytest.raises(ValueError, match="disconnected"):
        xpinv.pinv(matrix)


def test_an_ill_conditioned_matrix_is_not_called_disconnected(rng):
    dense = np.linalg.matrix_power(reference.matrix("laplace", "neumann", 256), 4)
    signal, known = np.sin(np.arange(256) / 20), np.arange(256) % 5 == 0
    for matrix in (dense, sparse.csr_array(dense)):
        with pytest.raises(ValueError, match=r" connected.*ill-conditioned") as error:
            xpinv.pinv(matrix) @ signal
        assert "disconnected" not in str(error.value)
        filled = xpinv.inpaint(signal, known, operator=matrix)
        assert_allclose(filled, reference.inpaint(dense, signal, known), atol=1e-8)
        assert xpinv.fit_values(signal, np.flatnonzero(known), operator=matrix).rmse < 0.01


@pytest.mark.backends("strict", "torch")
def test_failing_to_converge_is_an_error(xp, rng, monkeypatch):
    monkeypatch.setattr(sparse_solver, "_MOST_STEPS", 3)
    monkeypatch.setattr(sparse_solver, "_MOST_STEPS_PER_LEVEL", 0)
    with pytest.raises(ValueError, match=r"did not converge.*Pass NumPy arrays"):
        xpinv.pinv(graphs.path(100)).apply(xp.asarray(rng.normal(size=100)))


@pytest.mark.backends("strict-float32", "jax-float32")
def test_without_float64(xp, rng):
    matrix, g = graphs.planar(200), rng.normal(size=200)
    expected = xpinv.pinv(matrix).apply(g)
    found = xp.host(xpinv.pinv(matrix).apply(xp.asarray(g)))
    assert_allclose(found, expected, atol=1e-5 * abs(expected).max())


def test_sparse_signals_are_refused_by_name():
    with pytest.raises(TypeError, match=r"signals is sparse.*toarray"):
        xpinv.omp(graphs.path(4), 1)
