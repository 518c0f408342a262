"""`inpaint` on images and volumes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from skimage.restoration import inpaint_biharmonic

import xpinv
from xpinv._grids import inpainting
from xpinv._grids.multigrid import solver

from .. import grid_reference as reference

PLANE = {"axis": (0, 1)}
every_operator = pytest.mark.parametrize("operator", ["laplace", "biharmonic"])


@pytest.fixture
def known(rng):
    return rng.random((14, 19)) < 0.2


@pytest.fixture
def image(known):
    return reference.picture(known.shape)


@every_operator
@pytest.mark.backends
@pytest.mark.slow_on("jax", "jax-float32")
def test_a_colour_image_on_every_back_end(xp, rng, known, operator):
    photo = rng.random((*known.shape, 3)).astype("f4" if xp.single else "f8")
    model = {"operator": operator, "boundary": ("neumann", "periodic")}
    found = xp.call(xpinv.inpaint, photo, known, **PLANE, **model, ties=True)
    expected = reference.inpaint(np.moveaxis(photo, 2, 0), known, **model)
    assert_allclose(np.moveaxis(found, 2, 0), expected, rtol=0, atol=2e-5 if xp.single else 1e-6)
    assert_array_equal(found[known], photo[known])


def test_scratches_are_listed_on_every_back_end(xp, rng, monkeypatch):
    for name in ("_LEAST_TAILORED_ON_NUMPY", "_LEAST_TAILORED_ELSEWHERE"):
        monkeypatch.setattr(inpainting, name, 1)
    rows, columns = np.indices((30, 34))
    known = (np.abs(rows - columns) > 2) | (rows < 4)
    image = rng.random(known.shape)
    found = xp.call(xpinv.inpaint, image, known, **PLANE, ties=True)
    assert_allclose(found, reference.inpaint(image, known), rtol=0, atol=1e-6)


@every_operator
def test_a_volume(rng, operator):
    volume = rng.random((7, 9, 8))
    known = rng.random(volume.shape) < 0.1
    own = getattr(xpinv, operator)(volume.shape, ("periodic", "neumann", "neumann"))
    expected = reference.inpaint(volume, known, operator, own.boundary)
    assert_allclose(xpinv.inpaint(volume, known, operator=own, tol=1e-10), expected, atol=1e-10)


def test_it_is_what_scikit_image_gives(rng):
    photo = np.stack([reference.picture((100, 110), seed) for seed in range(3)], axis=-1)
    hole = rng.random((100, 110)) < 0.02
    hole[30:55, 40:80] = hole[:6, :9] = True
    found = xpinv.inpaint(photo, ~hole, **PLANE, operator="biharmonic", clip=True)
    assert_allclose(found, inpaint_biharmonic(photo, hole, channel_axis=-1), rtol=0, atol=1e-6)


@pytest.mark.parametrize("axis", [(0, 1), 1])
def test_clip_keeps_each_signal_within_its_known_range(axis):
    image = np.tile([0, 1, np.nan, np.nan, np.nan, 1, 0], (2, 1))
    both = np.stack([image, 5 * image], axis=-1)
    free = xpinv.inpaint(both, axis=axis, operator="biharmonic")
    assert free[0, 3, 0] > 1.5
    clipped = xpinv.inpaint(both, axis=axis, operator="biharmonic", clip=True)
    assert_array_equal(clipped, np.minimum(free, [1, 5]))


@every_operator
def test_a_hole_on_the_border_in_fortran_order(operator):
    image = np.full((120, 130), 0.5, order="F")
    image[0] = image[:, 0] = np.nan
    assert_array_equal(xpinv.inpaint(image, **PLANE, operator=operator), 0.5)


@every_operator
def test_a_huge_hole_in_a_rim_of_ones(operator):
    image = np.pad(np.full((600, 600), np.nan), 2, constant_values=1)
    tracemalloc.start()
    found = xpinv.inpaint(image, **PLANE, operator=operator)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(found, 1)
    assert peak / image.size < 1.4e9 / 2000**2


@every_operator
def test_a_hole_across_the_seam_of_a_map(rng, operator):
    coords = {"lat": np.linspace(80, -80, 60), "lon": np.arange(0, 360, 2)}
    field = xr.DataArray(rng.random((60, 180)), coords, name="t", attrs={"units": "K"})
    field[20:30, :7] = field[20:30, -5:] = np.nan
    model = {"axis": ("lon", "lat"), "boundary": ("periodic", "neumann"), "operator": operator}
    found = xpinv.inpaint(field, **model, tol=1e-9)
    rolled = xpinv.inpaint(field.roll(lon=90, roll_coords=True), **model, tol=1e-9)
    xr.testing.assert_allclose(found, rolled.roll(lon=-90, roll_coords=True), atol=1e-8)
    xr.testing.assert_identical(found.where(field.notnull()), field)
    expected = reference.inpaint(field, field.notnull().data, operator, ("neumann", "periodic"))
    assert_allclose(found, expected, atol=1e-8)


def test_every_way_to_say_what_is_known(image, known):
    expected = xpinv.inpaint(image, known, **PLANE)
    for dtype in ("u1", "i8", "f2", "f8"):
        assert_array_equal(xpinv.inpaint(image, known.astype(dtype), **PLANE), expected)
    for holed in (np.where(known, image, np.nan), np.ma.array(image, mask=~known)):
        assert_array_equal(xpinv.inpaint(holed, **PLANE), expected)
    assert_array_equal(
        xpinv.inpaint(np.where(known, image, np.inf), known.tolist(), **PLANE), expected
    )
    assert_array_equal(xpinv.inpaint(image, known.T, axis=[1, 0]), expected)
    labelled = xr.DataArray(image, dims=("y", "x")), xr.DataArray(known.T, dims=("x", "y"))
    assert_array_equal(xpinv.inpaint(*labelled, axis=("y", "x")), expected)
    table = xpinv.inpaint(pd.DataFrame(image), known, **PLANE)
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


@pytest.mark.parametrize("axis", [(0, 1), 1])
def test_a_mask_of_0_and_255_is_refused_with_the_way_round(image, known, axis):
    with pytest.raises(ValueError, match=r"255.*True or 1 at the samples to keep.*mask == 0"):
        xpinv.inpaint(image, 255 * known.astype("u1"), axis=axis)


@every_operator
@pytest.mark.parametrize("shape", [(9, 20), (96, 100)])
def test_each_image_of_a_batch_is_as_if_alone(rng, operator, shape):
    images = rng.random((2, shape[0], 4, shape[1]))
    known = rng.random((1, shape[0], 4, shape[1])) < np.array([0, 1, 0.02, 0.9])[:, None]
    found = xpinv.inpaint(images, known, axis=(1, 3), operator=operator)
    assert np.isnan(found[:, :, 0]).all()
    assert_array_equal(found[:, :, 1], images[:, :, 1])
    for i, j in (0, 2), (1, 3):
        alone = xpinv.inpaint(images[i, :, j], known[0, :, j], **PLANE, operator=operator)
        assert_array_equal(found[i, :, j], alone)
    assert xpinv.inpaint(images[:0], known, axis=(1, 3)).shape == images[:0].shape


@pytest.mark.parametrize(("scale", "offset"), [(1e-300, 0), (1e300, 0), (1, 1e6)])
def test_the_tolerance_follows_the_range(image, known, scale, offset):
    found = xpinv.inpaint(scale * image + offset, known, **PLANE)
    assert_allclose((found - offset) / scale, reference.inpaint(image, known), rtol=0, atol=1e-6)


def test_the_types_of_the_result(image, known):
    assert xpinv.inpaint(image.astype("f4"), known, **PLANE).dtype == "f4"
    levels = (255 * image).astype("u1")
    assert_allclose(
        xpinv.inpaint(levels, known, **PLANE), reference.inpaint(levels, known), atol=1e-3
    )


@pytest.mark.backends("cupy", "torch")
def test_another_back_end_works_on_numpy_input(xp, image, known):
    found = xpinv.inpaint(image, known, **PLANE, backend=xp.name)
    assert type(found) is np.ndarray
    assert_allclose(found, reference.inpaint(image, known), atol=1e-6)


@pytest.mark.backends("strict-float32")
def test_float32_alone_is_right_on_a_thin_grid_or_says_so(xp, rng):
    def error_on_a_strip(length, operator):
        image = rng.random((3, length)).astype("f4")
        known = np.zeros(image.shape, bool)
        known[0, :2] = known[2, -2:] = True
        found = xp.host(xpinv.inpaint(xp.asarray(image), known, **PLANE, operator=operator))
        return abs(found - reference.inpaint(image, known, operator)).max()

    assert error_on_a_strip(1500, "laplace") < 5e-5
    assert error_on_a_strip(200, "biharmonic") < 5e-5
    with pytest.raises(ValueError, match=r"did not converge.*float64"):
        error_on_a_strip(8000, "biharmonic")


def test_failing_to_converge_is_an_error(image, known, monkeypatch):
    monkeypatch.setattr(solver, "MOST_STEPS", 2)
    with pytest.raises(ValueError, match="did not converge"):
        xpinv.inpaint(image, known, **PLANE)


@pytest.mark.parametrize("axis", [(0, 1), 1])
def test_progress(image, known, axis, capsys):
    xpinv.inpaint(image, known, axis=axis, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": np.ones((14, 18), bool)}, r"known has shape \(14, 18\)"),
        ({"known": np.ones(19, bool)}, r"known has shape \(19,\)"),
        ({"known": np.ones((14, 19), bool)}, r"NaN at index \(3, 4\).*marked as known"),
        ({"x": np.arange(14)}, "x is for signals along one axis"),
        ({"period": 3}, "period is for signals"),
        ({"tol": 1e-20}, "no less than"),
        ({"tol": 0}, "tol must be"),
        ({"axis": (0, 2)}, "axis=2 does not exist"),
        ({"axis": ()}, "axis has 0 entries"),
        ({"boundary": ("periodic",) * 3}, "3 entries, for 2 axes"),
        ({"operator": xpinv.laplace(14)}, "does not fit"),
        ({"operator": xpinv.laplace((14, 19)), "axis": 0}, "is for a grid"),
        ({"operator": xpinv.laplace((14, 19)), "boundary": "periodic"}, "conflicts"),
        ({"operator": np.eye(266)}, "flatten the images"),
    ],
)
def test_bad_arguments(image, options, message):
    image[3, 4] = np.nan
    with pytest.raises((TypeError, ValueError), match=message):
        xpinv.inpaint(image, **PLANE | options)


def test_an_uneven_coordinate_is_not_ignored(image):
    field = xr.DataArray(image, {"depth": np.arange(14) ** 2}, ("depth", "lon"))
    with pytest.raises(ValueError, match=r"'depth' of signals is unevenly.*drop_vars"):
        xpinv.inpaint(field, axis=("depth", "lon"))


def test_a_long_strip_gives_the_cubic_spline_of_its_row():
    rng = np.random.default_rng(0)
    row, known = rng.random(50_000), rng.random(50_000) < 1e-3
    spline = xpinv.inpaint(row, known, operator="biharmonic")
    strip = xpinv.inpaint(row[None], known[None], axis=(0, 1), operator="biharmonic")
    assert_allclose(strip[0], spline, atol=1e-6, rtol=0)


def test_a_mask_that_may_be_for_each_image_or_for_each_colour_is_refused(rng):
    photos, known = rng.random((3, 3, 4, 5)), rng.random((3, 4, 5)) < 0.7
    with pytest.raises(ValueError, match=r"\(1, 3, 4, 5\) or \(3, 1, 4, 5\)"):
        xpinv.inpaint(photos, known, axis=(-2, -1))
    by_colour = xpinv.inpaint(photos[:2], known, axis=(-2, -1))
    assert_allclose(by_colour[0, 1], reference.inpaint(photos[0, 1], known[1]), atol=1e-6)
