import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from .. import reference
from ..reference import every_kind

LARGE = 100_003


def inverse_of(operator, boundary, n):
    return xpinv.pinv(getattr(xpinv, operator)(n, boundary))


def assert_near(actual, expected, relative):
    expected = np.asarray(expected, float)
    assert_allclose(actual, expected, rtol=0, atol=relative * abs(expected).max())


@every_kind
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 13])
def test_closed_forms_equal_exact_arithmetic(xp, operator, boundary, n):
    exact, inverse = (
        reference.exact_inverse(operator, boundary, n),
        inverse_of(operator, boundary, n),
    )
    assert all(
        reference.paper_entry(operator, boundary, n, j, k) == exact[j, k]
        for j, k in np.ndindex(n, n)
    )
    place, index = {"xp": xp.namespace, "device": xp.device}, np.arange(n)
    assert_near(xp.host(inverse.dense(**place)), exact, 1e-14)
    assert_near(xp.call(inverse.entries, index[:, None], index), exact, 1e-14)
    assert_near(xp.call(inverse.columns, index[::-1]), exact[:, ::-1], 1e-14)
    assert_near(xp.call(inverse.apply, np.eye(n)), exact, 1e-14)
    norms = np.sqrt((exact * exact).sum(0).astype(float))
    assert_allclose(xp.host(inverse.column_norms(**place)), norms, rtol=1e-13)


@every_kind
def test_penrose_identities(xp, operator, boundary):
    a = reference.matrix(operator, boundary, 31).astype(float)
    closed = xp.host(inverse_of(operator, boundary, 31).dense(xp=xp.namespace, device=xp.device))
    for p in (closed, xp.call(xpinv.pinv, a)):
        assert_near(a @ p @ a, a, 1e-10)
        assert_near(p @ a @ p, p, 1e-10)
        assert_near((a @ p).T, a @ p, 1e-10)
        assert_near((p @ a).T, p @ a, 1e-10)


@every_kind
def test_entries_and_norms_at_large_n(xp, rng, operator, boundary):
    inverse = inverse_of(operator, boundary, LARGE)
    rows, cols = np.c_[rng.integers(LARGE, size=(2, 200)), [[0, 0, LARGE - 1], [0, LARGE - 1, 9]]]
    pairs = zip(rows.tolist(), cols.tolist(), strict=True)
    exact = [float(reference.paper_entry(operator, boundary, LARGE, j, k)) for j, k in pairs]
    assert_allclose(xp.call(inverse.entries, rows, cols), exact, rtol=1e-9)

    chosen = np.array([0, 31_337, LARGE // 2])
    columns, denominator = reference.exact_apply(
        operator, boundary, np.arange(LARGE) == chosen[:, None]
    )
    assert_near(xp.call(inverse.columns, chosen).T, columns / denominator, 1e-13)
    norms = xp.host(inverse.column_norms(xp=xp.namespace, device=xp.device))
    squares = (columns * columns).sum(1) / denominator**2
    assert_allclose(norms[chosen], np.sqrt(squares.astype(float)), rtol=1e-12)


@every_kind
def test_apply_at_large_n(xp, rng, operator, boundary):
    noise, index = rng.integers(-1000, 1000, LARGE), np.arange(LARGE)
    rough = getattr(xpinv, operator)(LARGE, boundary).apply(noise).astype(int)
    g = np.stack([noise, noise + 10**6, index == 777, index % 2, index, rough])
    numerators, denominator = reference.exact_apply(operator, boundary, g)
    result = xp.call(inverse_of(operator, boundary, LARGE).apply, g)
    for ours, exact in zip(result, numerators / denominator, strict=True):
        assert_near(ours, exact, 1e-9)


def test_no_dense_matrix_is_needed(xp):
    u = xp.call(xpinv.pinv(xpinv.laplace(10**6)).apply, np.r_[1.0, np.zeros(999_998), -1.0])
    assert_array_equal(u, np.arange(10**6) - 499_999.5)


@pytest.mark.parametrize("n", [2, 7, 64])
def test_trigonometric_sums_of_the_corollary(xp, n):
    j, k = np.arange(n), np.arange(1, n)[:, None]
    sine, angle = np.sin(k * np.pi / n), 2 * np.pi * k * j / n
    second, fourth = (np.sum(np.cos(angle) / sine**p, axis=0) for p in (2, 4))
    assert_near(second, (n**2 - 1) / 3 - 2 * j * (n - j), 1e-12)
    constant = (n**2 - 1) * (n**2 + 11) / 45  # The paper misprints an n below the line.
    assert_near(fourth, constant - 2 * j * (n - j) * (n * j - j**2 + 2) / 3, 1e-12)
    assert_allclose(np.sum(sine**-4.0), constant)
    for power, operator, sums in [(2, "laplace", second), (4, "biharmonic", fourth)]:
        assert_allclose(np.sum(np.sin(angle) / sine**power, axis=0), 0, atol=1e-12 * constant)
        column = xp.call(inverse_of(operator, "periodic", n).columns, np.array(0))
        assert_near(-(2**power) * n * column, sums, 1e-12)


@pytest.mark.parametrize("scale", [1, -1, 1e-150, 1e200])
def test_any_difference_matrix_in_a_batch(xp, rng, scale):
    graphs = np.array([reference.graph_laplacian(rng, 20) for _ in range(6)]).reshape(2, 3, 20, 20)
    expected = reference.pinv(graphs)
    assert_near(xp.call(xpinv.pinv, graphs * scale) * scale, expected, 1e-12)


def test_an_indefinite_difference_matrix(xp):
    signed = np.array([[0.0, 1, -1], [1, -3, 2], [-1, 2, -1]])
    assert_near(xp.call(xpinv.pinv, signed), reference.pinv(signed), 1e-13)


def test_float32_does_not_blur_the_rank(xp, rng):
    result = xp.call(xpinv.pinv, np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]], "f4"))
    assert result.dtype == np.float32
    assert_near(result, np.array([[-5, 1, 4], [1, -2, 1], [4, 1, -5]]) / 9, 1e-7)
    graph = reference.graph_laplacian(rng, 40)
    assert_near(xp.call(xpinv.pinv, graph.astype("f4")), reference.pinv(graph), 1e-6)


def test_smallest_matrices(xp):
    assert_array_equal(xp.call(xpinv.pinv, np.zeros((1, 1))), [[0]])
    assert xp.call(xpinv.pinv, np.zeros((0, 3, 3))).shape == (0, 3, 3)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[-1, 1], [2, -2]], r"not symmetric at \[0, 1\]"),
        ([[-1, 1], [1, -2]], r"does not sum to zero, at \[1\]"),
        (np.kron(np.eye(2), [[0.3, -0.3], [-0.3, 0.3]]).astype("f4"), "rank 2.*2 pieces"),
        ([[[1, -1], [-1, 1]], [[0, 0], [0, 0]]], r"\[1\] has rank 0"),
        ([[np.nan, 1], [1, -1]], "not finite"),
        ([[1, -1, 0], [-1, 1, 0]], "square"),
    ],
)
def test_what_is_not_a_difference_matrix(xp, matrix, message):
    with pytest.raises(ValueError, match=message):
        xpinv.pinv(xp.asarray(matrix))


def test_bad_indices(xp):
    inverse = xpinv.pinv(xpinv.laplace(5))
    with pytest.raises(IndexError, match="cols holds the index 5"):
        inverse.entries([0, 1], xp.asarray([2, 5]))
    with pytest.raises(TypeError, match="indices must hold integer"):
        inverse.columns(xp.asarray([1.5]))
    with pytest.raises(ValueError, match="do not broadcast"):
        inverse.entries(xp.asarray([0, 1]), xp.asarray([0, 1, 2]))
