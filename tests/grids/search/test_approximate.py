"""The search for the best pixels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._grids import tonal

from ... import grid_reference as reference

PLANE = {"axis": (0, 1)}
every_operator = pytest.mark.parametrize("operator", ["laplace", "biharmonic"])


def independent_error(image, fit):
    sparse = np.zeros(image.shape)
    sparse[fit.mask] = fit.values
    return np.mean((reference.inpaint(sparse, fit.mask, fit.operator, fit.boundary) - image) ** 2)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("operator", "effort", "most"),
    [
        ("laplace", "fast", 52),
        ("laplace", "normal", 43),
        ("biharmonic", "fast", 43),
        pytest.param("biharmonic", "normal", 35.7, marks=pytest.mark.slow_on("numpy")),
        pytest.param("laplace", "best", 42.3, marks=pytest.mark.slow_on("numpy")),
        pytest.param("biharmonic", "best", 34.3, marks=pytest.mark.slow_on("numpy")),
    ],
)
@pytest.mark.backends("numpy")
def test_the_quality_on_a_photograph(xp, real_signal, operator, effort, most):
    image = real_signal("camera256.npy")
    fit = xpinv.approximate(image, 3277, **PLANE, operator=operator, effort=effort)
    assert fit.mask.sum() == fit.n_knots == 3277
    assert fit.rmse**2 <= most
    assert_allclose(fit.rmse**2, independent_error(image, fit), rtol=1e-7)


@pytest.mark.parametrize("seed", range(16))
def test_any_budget_is_met_exactly_with_the_best_values(seed):
    rng = np.random.default_rng(seed)
    ndim, longest = [(2, 24), (3, 8)][seed % 4 == 0]
    shape = tuple(int(n) for n in rng.integers(1, longest, ndim))
    image = reference.picture(shape, seed)
    k = int(image.size ** rng.random())
    boundary = tuple(rng.choice(["neumann", "periodic"], ndim).tolist())
    operator = [xpinv.laplace, xpinv.biharmonic][seed % 2](shape, boundary)
    fit = xpinv.approximate(image, k, operator=operator)
    assert fit.mask.sum() == fit.n_knots == k
    assert_allclose(fit.rmse**2, independent_error(image, fit), rtol=1e-6)
    assert_allclose(
        fit.values, reference.best_values(image, fit.mask, operator.name, boundary), atol=1e-3
    )


@every_operator
@pytest.mark.parametrize("k", [5, 30, 200])
def test_more_effort_is_never_worse_and_beats_the_pursuit(operator, k):
    image = reference.picture((40, 36), seed=k)
    model = {**PLANE, "operator": operator}
    fast, normal = (xpinv.approximate(image, k, effort=e, **model).rmse for e in ("fast", "normal"))
    assert normal <= fast
    assert normal < xpinv.omp(image, k, constrained=True, **model).rmse


def test_the_best_effort_is_no_worse():
    image = reference.picture((20, 24))
    normal, best = (xpinv.approximate(image, 25, **PLANE, effort=e) for e in ("normal", "best"))
    assert best.rmse <= normal.rmse


@every_operator
def test_an_exact_image_gets_its_own_knots_and_no_more(rng, operator):
    mask = rng.random((20, 25)) < 0.05
    image = reference.inpaint(rng.random(mask.shape), mask, operator)
    for goal in {"n_knots": 60}, {"n_knots": 10**6}, {"rmse": 1e-7}:
        fit = xpinv.approximate(image, **goal, **PLANE, operator=operator, effort="fast")
        assert_array_equal(fit.mask, mask)
        assert fit.max_error < 1e-8
    flat = xpinv.approximate(np.full((6, 7), 0.1), 9, **PLANE, operator=operator)
    assert (flat.n_knots, flat.max_error) == (1, 0)


@every_operator
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_target_is_met_with_few_knots(operator, dtype):
    image = reference.picture((30, 34)).astype(dtype)
    model = {**PLANE, "operator": operator, "effort": "fast"}
    target = float(xpinv.approximate(image, 80, **model).rmse)
    fit = xpinv.approximate(image, rmse=target, **model)
    assert fit.converged
    assert 70 <= fit.n_knots <= 90
    assert fit.values.dtype == fit.reconstruct().dtype == dtype
    assert np.sqrt(np.mean((fit.reconstruct().astype(float) - image) ** 2)) <= target * (1 + 1e-7)


def test_a_budget_and_a_target_together():
    image = reference.picture((12, 14))
    short = xpinv.approximate(image, 6, rmse=0.01, **PLANE)
    assert (short.n_knots, short.converged) == (6, False)
    fast, normal = (
        xpinv.approximate(image, 90, rmse=0.05, **PLANE, effort=e) for e in ("fast", "normal")
    )
    assert normal.converged
    assert normal.n_knots <= fast.n_knots < 90
    assert xpinv.approximate(image, rmse=5, **PLANE).n_knots == 1
    assert_array_equal(xpinv.approximate(image, rmse=0, **PLANE).reconstruct(), image)


@pytest.mark.backends("strict", "cupy", "torch", "jax")
@pytest.mark.slow_on("jax", "strict")
def test_the_quality_is_the_same_on_every_back_end(xp):
    photo = np.stack([reference.picture((16, 20), seed) for seed in range(2)], axis=-1)
    fit = xp.call(xpinv.approximate, photo, 40, **PLANE, channel_axis=2, ties=True)
    assert fit.mask.sum() == 40
    assert_allclose(fit.rmse, xpinv.approximate(photo, 40, **PLANE, channel_axis=2).rmse, rtol=0.03)


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e7)])
def test_the_quality_is_the_same_in_any_unit(scale, offset):
    image = reference.picture((24, 24))
    found = xpinv.approximate(scale * image + offset, 50, **PLANE, effort="fast").rmse / scale
    assert_allclose(found, xpinv.approximate(image, 50, **PLANE, effort="fast").rmse, rtol=0.03)


def test_each_image_of_a_batch_is_as_if_alone(rng, capsys):
    images = rng.random((2, 9, 3, 10, 2))
    batch = xpinv.approximate(images, 7, axis=(1, 3), channel_axis=2, effort="fast", progress=True)
    assert "4/4 images" in capsys.readouterr().err
    assert (batch.mask.shape, batch.values.shape) == ((2, 2, 9, 10), (2, 2, 3, 7))
    alone = xpinv.approximate(images[1, ..., 0], 7, axis=(0, 2), channel_axis=1, effort="fast")
    assert_array_equal(batch.values[1, 0], alone.values)
    assert_array_equal(batch.reconstruct()[1, ..., 0], alone.reconstruct())
    assert_array_equal(batch[1, 0].reconstruct(), alone.reconstruct())
    empty = xpinv.approximate(images[:0], 7, axis=(1, 3), channel_axis=2)
    assert (empty.reconstruct().shape, empty.mask.shape) == (images[:0].shape, (0, 2, 9, 10))


@pytest.mark.parametrize(
    "option", [{"max_error": 1}, {"x": np.arange(5)}, {"period": 5}, {"weights": np.ones((5, 5))}]
)
def test_options_without_a_meaning_are_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} is for signals along one axis"):
        xpinv.approximate(np.ones((5, 5)), 3, **PLANE, **option)


def test_a_gap_is_refused_by_its_index():
    images = np.ones((4, 5, 3))
    images[2, 1, 2] = np.nan
    with pytest.raises(ValueError, match=r"NaN at index \(2, 1, 2\).*inpaint first"):
        xpinv.approximate(images, 3, **PLANE)


@pytest.mark.backends("strict-float32")
def test_a_device_without_float64_is_refused(xp):
    with pytest.raises(ValueError, match="needs float64"):
        xpinv.approximate(xp.asarray(np.ones((4, 4))), 3, **PLANE)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("top", "shape", "boundary"), [(60, (72, 2048), "neumann"), (0, (320, 320), "periodic")]
)
def test_the_values_on_a_large_grid_take_few_steps(real_signal, top, shape, boundary, monkeypatch):
    """Knots crowd along edges, where a poor stand-in for the far part costs most."""
    image = np.pad(real_signal("camera256.npy"), (0, 2048), "symmetric")
    image = image[top : top + shape[0], : shape[1]]
    model = {"operator": "biharmonic", "boundary": boundary, **PLANE}
    with monkeypatch.context() as patch:
        patch.setattr(tonal, "_MOST_STEPS", 40)
        fit = xpinv.approximate(image, image.size // 20, effort="fast", **model)
    assert_allclose(fit.rmse, xpinv.fit_values(image, fit.mask, **model).rmse, rtol=1e-5)
