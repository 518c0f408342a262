"""The operators on a grid and their pseudo-inverses, against dense algebra."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dctn, idctn

import xpinv

from .. import grid_reference as reference

GRIDS = [
    ((5, 4), "neumann"),
    ((6, 7), "periodic"),
    ((2, 9), ("periodic", "neumann")),
    ((1, 6), ("neumann", "periodic")),
    ((1, 1), "neumann"),
    ((3, 4, 2), ("neumann", "periodic", "neumann")),
]
every_grid = pytest.mark.parametrize(("shape", "boundary"), GRIDS)
every_operator = pytest.mark.parametrize("name", ["laplace", "biharmonic"])


@every_grid
@every_operator
def test_the_matrices_are_those_of_the_graph_and_keep_penroses_identities(name, shape, boundary):
    operator = getattr(xpinv, name)(shape, boundary)
    inverse = xpinv.pinv(operator)
    a, p = operator.dense(), inverse.dense()
    assert_array_equal(a, reference.matrix(shape, name, boundary).toarray())
    assert_allclose(p, np.linalg.pinv(a, 1e-11), atol=1e-9)
    assert_allclose(a @ p @ a, a, atol=1e-10)
    assert_allclose(p @ a @ p, p, atol=1e-10)
    assert_allclose(a @ p, (a @ p).T, atol=1e-11)
    assert_allclose(p @ a, (p @ a).T, atol=1e-11)
    assert operator.shape == inverse.shape == a.shape
    assert xpinv.pinv(inverse) == operator == pickle.loads(pickle.dumps(operator))

    assert_allclose(np.sort(operator.eigenvalues()), np.linalg.eigvalsh(a), atol=1e-11)
    assert_allclose(np.sort(inverse.eigenvalues()), np.linalg.eigvalsh(p), atol=1e-11)
    assert_allclose(inverse.column_norms(), np.linalg.norm(p, axis=0), atol=1e-11)


@every_operator
@pytest.mark.backends
def test_products_and_entries_on_every_back_end(xp, rng, name):
    shape, boundary = (5, 6), ("neumann", "periodic")
    operator = getattr(xpinv, name)(shape, boundary)
    inverse = xpinv.pinv(operator)
    p = reference.inverse(shape, name, boundary)
    images = rng.normal(size=(2, *shape)).astype("f4" if xp.single else "f8")
    rows = images.reshape(2, -1)
    close = {"atol": 1e-4 if xp.single else 1e-11}
    lu = xp.call(operator.apply, images).reshape(2, -1)
    assert_allclose(lu, rows @ reference.matrix(shape, name, boundary), **close)
    assert_allclose(xp.call(inverse.apply, images).reshape(2, -1), rows @ p, **close)
    assert_allclose(xp.host(inverse.columns(xp.asarray([3, 29]))), p[:, [3, 29]], **close)
    assert_allclose(xp.host(inverse.entries(xp.asarray([0, 7]), 12)), p[[0, 7], 12], **close)


@every_grid
def test_other_axes_and_flattened_images(rng, shape, boundary):
    inverse = xpinv.pinv(xpinv.laplace(shape, boundary))
    images = rng.normal(size=(3, *shape))
    rows = images.reshape(3, -1)
    expected = rows @ reference.inverse(shape, "laplace", boundary)
    backwards = tuple(reversed(range(len(shape))))
    assert_allclose(inverse.apply(images.T, backwards).T.reshape(3, -1), expected, atol=1e-12)
    assert_allclose(rows @ inverse, expected, atol=1e-12)
    assert_allclose(inverse @ rows.T, expected.T, atol=1e-12)
    assert_allclose(inverse.to_scipy() @ rows[0], expected[0], atol=1e-12)


def test_a_large_grid_is_never_formed_and_its_eigenvalues_are_by_frequency(rng):
    operator = xpinv.biharmonic((257, 300))
    image = rng.normal(size=(257, 300))
    eigenvalues = operator.eigenvalues().reshape(257, 300)
    assert_allclose(operator.apply(image), idctn(eigenvalues * dctn(image)), atol=1e-11)
    assert_allclose(
        xpinv.pinv(operator).apply(operator.apply(image)), image - image.mean(), atol=1e-6
    )


def test_labels_stay_and_name_the_axes(rng):
    field = xr.DataArray(rng.normal(size=(4, 2, 5)), dims=("lon", "time", "lat"))
    found = xpinv.laplace((5, 4)).apply(field, ("lat", "lon"))
    expected = xpinv.laplace((4, 5)).apply(field.data, (0, 2))
    xr.testing.assert_allclose(found, field.copy(data=expected))


def test_a_tuple_of_one_axis_is_the_plain_case(rng):
    signal = rng.normal(size=9)
    assert xpinv.laplace((9,), ("periodic",)) == xpinv.laplace(9, "periodic")
    fit = xpinv.approximate(signal, 3, axis=(0,), boundary=["periodic"])
    assert isinstance(fit, xpinv.Approximation)
    assert_array_equal(fit.knots, xpinv.approximate(signal, 3, boundary="periodic").knots)


def test_psnr_pools_several_axes(xp, rng):
    u, f = rng.random((2, 4, 3, 5))
    expected = -10 * np.log10(np.mean((u - f) ** 2, axis=(0, 2)))
    assert_allclose(xp.call(xpinv.psnr, u, f, axis=(0, -1)), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xpinv.laplace((3, 0)), "n must be at least 1"),
        (lambda: xpinv.laplace((2, 2, 2, 2)), "n has 4 entries"),
        (lambda: xpinv.laplace(()), "n has 0 entries"),
        (lambda: xpinv.laplace((3, 3), ("periodic",)), "1 entries, for 2 axes"),
        (lambda: xpinv.laplace((3, 3), ("periodic", "wrap")), "'wrap' is unknown"),
        (lambda: xpinv.laplace((3, 4)).apply(np.ones((4, 3))), r"takes \(3, 4\)"),
        (lambda: xpinv.laplace((3, 4)).apply(np.ones(12)), "@ for flattened"),
        (lambda: xpinv.laplace((3, 3)).apply(np.ones((3, 3)), (0, -2)), "twice"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
