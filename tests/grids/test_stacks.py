"""Grids inside torch, JAX and Dask."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from .. import grid_reference as reference

SHAPE = 11, 12
fill = partial(xpinv.inpaint, axis=(-2, -1), tol=1e-10)


@pytest.fixture
def known(rng):
    return rng.random((2, *SHAPE)) < 0.2


@pytest.fixture
def images(rng, known):
    return np.where(known, rng.random(known.shape), np.nan)


def gradient_of(weights, known, operator="laplace"):
    """Return the gradient of ⟨weights, u⟩, from one direct inpainting for each pixel."""
    units = np.eye(weights.size).reshape(-1, *weights.shape)
    return np.tensordot(reference.inpaint(units, known, operator), weights).reshape(weights.shape)


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
@pytest.mark.backends("torch")
def test_the_gradient_on_torch(xp, rng, images, known, operator):
    weights = rng.normal(size=images.shape)
    given = xp.asarray(images).requires_grad_()
    u = fill(given, operator=operator)
    assert_array_equal(xp.host(u), xp.host(fill(given.detach(), operator=operator)))
    (u * xp.asarray(weights)).sum().backward()
    expected = [gradient_of(*pair, operator) for pair in zip(weights, known, strict=True)]
    assert_allclose(xp.host(given.grad), expected, atol=1e-8)


@pytest.mark.backends("torch")
def test_the_transformations_of_torch(xp, rng, images, known):
    import torch

    given, masks = xp.asarray(np.nan_to_num(images)), xp.asarray(known)
    expected = xp.host(fill(given, masks))
    assert_allclose(xp.host(torch.vmap(fill)(given, masks)), expected, atol=1e-8)
    assert_allclose(
        xp.host(torch.vmap(fill, (0, None))(given, masks[0])[0]), expected[0], atol=1e-8
    )
    _, forward = torch.func.jvp(lambda f: fill(f, masks), (given,), (given,))
    assert_allclose(xp.host(forward), expected, atol=1e-8)

    class Layer(torch.nn.Module):
        def forward(self, f):
            return fill(f, masks, operator=xpinv.laplace(SHAPE))

    torch.compiler.reset()
    exported = torch.export.export(Layer(), (given,)).module()
    for layer in exported, torch.compile(Layer(), fullgraph=True, backend="aot_eager"):
        learned = given.clone().requires_grad_()
        u = layer(learned)
        u.sum().backward()
        assert_allclose(xp.host(u), expected, atol=1e-8)
        assert_allclose(xp.host(learned.grad[0]), gradient_of(np.ones(SHAPE), known[0]), atol=1e-8)


@pytest.mark.parametrize(
    "make", [partial(xpinv.omp, n_knots=4), partial(xpinv.fit_values, knots=[1, 9, 16])]
)
@pytest.mark.backends("torch")
def test_a_fit_on_torch_has_the_gradient_at_its_knots(xp, rng, make):
    import torch

    def results(image):
        fit = make(image, axis=(0, 1))
        return fit.values, fit.rmse, fit.max_error, fit.reconstruct(), fit.coefficients

    image = xp.asarray(rng.random((4, 5))).requires_grad_()
    assert torch.autograd.gradcheck(results, image, eps=1e-4, atol=1e-4, fast_mode=True)


@pytest.mark.backends("jax")
def test_the_gradient_under_jit_and_vmap(xp, rng, images, known):
    import jax

    weights = rng.normal(size=SHAPE)

    def loss(image):
        u = fill(image)
        return (u * weights).sum(), u

    found, u = jax.jit(jax.vmap(jax.grad(loss, has_aux=True)))(xp.asarray(images))
    assert_allclose(u, fill(images), atol=1e-8)
    assert_allclose(found, [gradient_of(weights, mask) for mask in known], atol=1e-8)


@pytest.mark.backends("jax")
def test_a_fit_cannot_be_traced_but_passes_through_a_trace(xp, rng):
    import jax

    image = rng.random((4, 5))
    with pytest.raises(TypeError, match="Make the fit outside"):
        jax.jit(partial(xpinv.approximate, n_knots=3, axis=(0, 1)))(xp.asarray(image))
    fit = xpinv.omp(image, 3, axis=(0, 1))
    assert_allclose(
        jax.jit(lambda fit: fit.reconstruct())(fit.to("jax")), fit.reconstruct(), atol=1e-8
    )


def test_a_dask_batch_stays_lazy(rng, images, known):
    da = pytest.importorskip("dask.array")
    dask = pytest.importorskip("dask")

    def refuse(*_, **__):
        raise AssertionError("Something was computed.")

    photos = xr.DataArray(rng.random((2, *SHAPE, 3)), dims=("day", "lat", "lon", "band"))
    model = {"axis": ("lat", "lon"), "channel_axis": "band"}

    def results(images, known, photos):
        fits = [
            xpinv.approximate(photos, rmse=0.27, effort="fast", **model),
            xpinv.fit_values(photos, known, **model),
            xpinv.omp(photos, 3, **model),
        ]
        arrays = [fill(images), fill(images, known), xpinv.pinv(xpinv.laplace(SHAPE)).apply(known)]
        for fit in fits:
            arrays += [fit.mask, fit.values, fit.mean, fit.reconstruct().data, fit[1].mask]
        return arrays

    with dask.config.set(scheduler=refuse):
        chunked = (da.from_array(array, (1, 6, 5)) for array in (images, known))
        lazy = results(*chunked, photos.chunk(day=1, lat=4))
    assert all(isinstance(array, da.Array) for array in lazy)
    for found, expected in zip(dask.compute(*lazy), results(images, known, photos), strict=True):
        assert_array_equal(found, expected, strict=True)
