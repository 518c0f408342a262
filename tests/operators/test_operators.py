import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft
from scipy.sparse import linalg

import xpinv

from .. import reference
from ..reference import every_kind


@every_kind
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 12])
def test_operator_is_the_papers_matrix(xp, rng, operator, boundary, n):
    op, expected = getattr(xpinv, operator)(n, boundary), reference.matrix(operator, boundary, n)
    assert op.shape == (n, n)
    assert_array_equal(xp.host(op.dense(xp=xp.namespace, device=xp.device)), expected)
    u = rng.normal(size=(2, n, 3))
    assert_allclose(xp.call(op.apply, u, axis=1), expected @ u, atol=1e-13)


@every_kind
@pytest.mark.parametrize("n", [1, 2, 9])
def test_eigenvalues_belong_to_their_modes(xp, operator, boundary, n):
    op = getattr(xpinv, operator)(n, boundary)
    modes = fft.fft(np.eye(n)).real if boundary == "periodic" else fft.idct(np.eye(n), axis=0)
    for thing in (op, xpinv.pinv(op)):
        values = xp.host(thing.eigenvalues(xp=xp.namespace, device=xp.device))
        assert_allclose(thing.dense() @ modes, modes * values, atol=1e-12)
        assert values[0] == 0


@pytest.mark.parametrize("shape", [(4,), (4, 3), (2, 4, 3), (4, 0)])
def test_matmul_follows_matmuls_rules(xp, rng, shape):
    op, u = xpinv.pinv(xpinv.laplace(4)), rng.normal(size=shape)
    assert_allclose(xp.call(op.__matmul__, u), op.dense() @ u, atol=1e-14)
    v = u if u.ndim == 1 else u.mT
    assert_allclose(v @ op, v @ op.dense(), atol=1e-14)


@pytest.mark.parametrize(
    ("given", "returned"), [("f4", "f4"), ("f8", "f8"), ("u1", "f8"), ("?", "f8")]
)
def test_dtypes(xp, given, returned):
    result = xp.call(xpinv.laplace(3).apply, np.array([1, 0, 1], given))
    assert result.dtype == returned
    assert_array_equal(result, [-1, 2, -1])


def test_dense_keywords(xp):
    dense = xpinv.laplace(3).dense(xp=xp.namespace, dtype=xp.float32, device=xp.device)
    assert xp.host(dense).dtype == np.float32
    assert xpinv.laplace(3).dense().dtype == np.float64
    with pytest.raises(TypeError, match="dtype must be a real floating"):
        xpinv.pinv(xpinv.laplace(3)).dense(dtype=np.int64)


def test_a_dense_matrix_that_cannot_fit_is_refused():
    for thing in (xpinv.laplace(10**7), xpinv.pinv(xpinv.biharmonic(10**9))):
        with pytest.raises(MemoryError, match="apply"):
            thing.dense()


def test_scipy_solvers_take_operators_and_inverses(rng):
    op, g = xpinv.laplace(50), rng.normal(size=50)
    g -= g.mean()
    inverse, expected = xpinv.pinv(op).to_scipy(), reference.pinv(op.dense()) @ g
    assert_allclose(linalg.cg(-op.to_scipy(), -g, rtol=1e-12)[0], expected, atol=1e-8)
    assert_allclose(linalg.cg(-op.to_scipy(), -g, M=-inverse, maxiter=1)[0], expected, atol=1e-8)
    assert_allclose(
        linalg.lsqr(op.to_scipy(), g, atol=0, btol=0, iter_lim=999)[0], expected, atol=1e-6
    )
    lowest = linalg.eigsh(inverse, k=1, v0=g, return_eigenvectors=False)
    assert_allclose(lowest, 1 / op.eigenvalues()[1])
    assert_allclose(inverse @ (1j * g[:, None]), 1j * expected[:, None], atol=1e-10)


def test_operators_are_values():
    op = xpinv.biharmonic(np.int64(5), "periodic")
    assert pickle.loads(pickle.dumps(xpinv.pinv(op))) == xpinv.pinv(op)
    assert xpinv.pinv(xpinv.pinv(op)) == op
    assert repr(xpinv.pinv(op)) == "pinv(biharmonic(5, boundary='periodic'))"


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: xpinv.laplace(0), ValueError, "n must be at least 1"),
        (lambda: xpinv.laplace(2.0), TypeError, "n must be an integer"),
        (lambda: xpinv.laplace(3, "dirichlet"), ValueError, "boundary='dirichlet'.*'neumann'"),
        (lambda: xpinv.laplace(3).apply(np.ones(4)), ValueError, "4 samples.*takes 3"),
        (lambda: xpinv.laplace(3).apply(np.ones(3), axis=1), ValueError, "axis=1"),
        (lambda: xpinv.laplace(3) @ 2.0, ValueError, "single number"),
        (lambda: xpinv.laplace(2).apply([1j, 0]), TypeError, "complex"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("shape", [(4,), (4, 1), (4, 4), (3, 4), (2, 4, 4)])
@pytest.mark.parametrize("product", ["matvec", "rmatvec", "matmat", "dot"])
def test_products_act_on_the_axes_that_scipys_own_do(rng, shape, product):
    inverse, u = xpinv.pinv(xpinv.laplace(4)), rng.normal(size=shape)
    ours, theirs = inverse.to_scipy(), linalg.aslinearoperator(inverse.dense())
    with warnings.catch_warnings(action="ignore"):  # Newer versions deprecate some shapes.
        try:
            expected = getattr(theirs, product)(u)
        except ValueError:
            with pytest.raises(ValueError):  # noqa: PT011, as the words are SciPy's.
                getattr(ours, product)(u)
        else:
            assert_allclose(getattr(ours, product)(u), expected, atol=1e-14, strict=True)
