"""`GridApproximation`: storing, joining, moving and drawing it."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from .. import grid_reference as reference
from ..backends import MEMBERS

FORMAT_3 = Path(__file__).parents[1] / "data" / "format_3.npz"
MAPS = xr.DataArray(
    np.arange(2 * 5 * 6 * 3).reshape(2, 5, 6, 3).astype("u1") ** 2,
    {"day": ["mon", "tue"], "lat": np.linspace(40, 0, 5), "lon": np.arange(0, 360, 60)},
    ("day", "lat", "lon", "band"),
    name="cloud",
)
MODEL = {"axis": ("lat", "lon"), "channel_axis": "band", "boundary": ("neumann", "periodic")}


@pytest.fixture
def fit():
    return xpinv.omp(MAPS, 6, **MODEL, operator="biharmonic")


def assert_same_fit(first, second):
    for name in (*MEMBERS, "mask"):
        assert_allclose(getattr(first, name), getattr(second, name), atol=1e-7, strict=True)
    xr.testing.assert_allclose(first.reconstruct(), second.reconstruct(), atol=1e-6)
    assert repr(first) == repr(second)


def test_what_it_says_of_itself(fit):
    assert repr(fit).startswith("GridApproximation(batch=(2,), channels=3, shape=(5, 6), n_knots=6")
    assert "biharmonic, neumann/periodic" in repr(fit)
    assert (fit.grid_shape, fit.n, fit.boundary, len(fit)) == ((5, 6), 30, MODEL["boundary"], 2)
    expected = xpinv.psnr(fit.reconstruct(), MAPS, peak=255, axis=("lat", "lon", "band"))
    assert_allclose(fit.psnr(255), expected)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.values = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.values[...] = 0


def test_it_survives_a_file_a_pickle_and_being_taken_apart(fit):
    fit.save("fit.npz")
    assert_same_fit(xpinv.load("fit.npz"), fit)
    assert_same_fit(pickle.loads(pickle.dumps(fit)), fit)
    assert_same_fit(xpinv.concat([fit[["mon"]], fit[1:]]), fit)
    xr.testing.assert_identical(fit["tue"].reconstruct(), fit.reconstruct()[1])


def test_format_3_still_opens(fit):
    assert_same_fit(xpinv.load(FORMAT_3), fit)


def test_a_file_holds_no_pixel_but_the_knots():
    xpinv.fit_values(reference.picture((200, 300)), [5, 999, 40000], axis=(0, 1)).save("fit.npz")
    with np.load("fit.npz") as arrays:
        assert max(array.size for array in arrays.values()) == 3


@pytest.mark.parametrize(
    "change",
    [{"grid": [5, 7]}, {"grid": [30]}, {"grid": [-5, -6]}, {"axes": "bsc"}, {"pixel_type": "text"}],
)
def test_an_inconsistent_file_is_refused(change):
    with np.load(FORMAT_3) as file:
        arrays = dict(file)
    arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | change)
    np.savez("bad.npz", **arrays)
    with pytest.raises(ValueError, match="not a whole xpinv fit"):
        xpinv.load("bad.npz")


def test_only_fits_of_one_grid_are_joined():
    wide, tall = (xpinv.fit_values(np.ones(shape), [0], axis=(0, 1)) for shape in [(2, 3), (3, 2)])
    with pytest.raises(ValueError, match=r"the grid \(3, 2\)"):
        xpinv.concat([wide, tall])
    with pytest.raises(TypeError, match="not GridApproximation"):
        xpinv.concat([wide, xpinv.fit_values(np.ones(6), [0])])


@pytest.mark.backends("cupy", "torch")
def test_moving_it(xp, fit):
    moved = fit.to(xp.name)
    assert_allclose(xpinv.to_numpy(moved.reconstruct()), fit.reconstruct(), atol=1e-6)
    assert_same_fit(xpinv.to_numpy(moved), fit)


def test_the_plot_shows_the_image_its_mask_and_its_reconstruction(fit):
    image, mask, rebuilt = (ax.images[0].get_array() for ax in fit.plot(MAPS))
    assert_allclose(image, MAPS[0] / 255)
    assert_array_equal(mask == 0, fit.mask[0])
    assert_allclose(rebuilt, fit.reconstruct()[0].clip(0, 255) / 255)
    assert "first of 2" in fit.plot()[0].get_xlabel()
    with pytest.raises(ValueError, match="not that of the input"):
        fit[0].plot(MAPS.data)


def test_the_plot_of_a_volume_is_its_middle_slice():
    volume = reference.picture((5, 6, 7))
    fit = xpinv.fit_values(volume, np.arange(0, 210, 4), axis=(0, 1, 2))
    mask, _ = fit.plot()
    assert_array_equal(mask.images[0].get_array() == 0, fit.mask[2])


@pytest.mark.parametrize("latitudes", [[-9, 0, 9], [9, 0, -9]])
def test_a_map_is_drawn_with_north_at_the_top(latitudes):
    heat = xr.DataArray(np.eye(3), {"lat": latitudes, "lon": [0, 1, 2]})
    for panel in xpinv.fit_values(heat, [0, 5], axis=("lat", "lon")).plot(heat):
        _, top = panel.get_ylim()
        assert latitudes[int(np.clip(top, 0, 2))] == 9
