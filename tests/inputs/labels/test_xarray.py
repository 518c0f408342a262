"""A DataArray in and out of every function."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from ...commands import run

KNOTS = [0, 4, 9]
DAYS = np.array([0, 1, 2, 4, 5, 6, 9, 10, 11, 15])
TIMES = np.datetime64("2024-01-01", "ns") + DAYS * np.timedelta64(1, "D")
fitted = partial(xpinv.fit_values, knots=KNOTS, axis="time")


@pytest.fixture
def field(rng):
    coords = {
        "site": ["north", "south", "east"],
        "time": ("time", TIMES, {"standard_name": "time"}),
        "age": ("time", DAYS / 2, {"units": "a"}),
        "height": (("site", "depth"), rng.random((3, 2))),
        "run": 7,
    }
    attrs = {"units": "K", "valid_range": np.array([0, 400], "i2"), "notes": {"by": ["a", 1]}}
    numbers = rng.normal(size=(3, 10, 2)).cumsum(1)
    return xr.DataArray(numbers, coords, ("site", "time", "depth"), "heat", attrs)


def assert_like(found, like, numbers):
    assert_allclose(found.to_numpy(), numbers, atol=1e-9)
    xr.testing.assert_identical(found, like.copy(data=found.to_numpy()))


def assert_lazy_and_identical(lazy, expected):
    assert lazy.__dask_graph__()
    xr.testing.assert_identical(lazy.compute(), expected)


def test_the_coordinate_is_x():
    filled = xpinv.inpaint(xr.DataArray([0, np.nan, 10], coords={"t": [0, 9, 10]}))
    xr.testing.assert_allclose(filled, xr.DataArray([0.0, 9, 10], coords={"t": [0, 9, 10]}))


@pytest.mark.parametrize("options", [{"axis": "time"}, {"axis": 1}, {"x": "time"}, {"x": "age"}])
def test_inpaint_equals_xarrays_own(field, options):
    field[:, 2:5] = np.nan
    expected = np.apply_along_axis(
        lambda row: np.interp(DAYS, DAYS[~np.isnan(row)], row[~np.isnan(row)]), 1, field.data
    )
    assert_like(xpinv.inpaint(field, **options), field, expected)


@pytest.mark.parametrize("channel_axis", [None, "depth"])
def test_a_fit_comes_back_labelled_also_from_a_file(field, channel_axis):
    fit = xpinv.approximate(field, 3, axis="time", channel_axis=channel_axis, effort="fast")
    number = channel_axis and 2
    bare = xpinv.approximate(field.data, 3, axis=1, channel_axis=number, x=TIMES, effort="fast")
    assert_array_equal(fit.positions, bare.positions)
    fit.save("fit.npz")
    for same in (fit, pickle.loads(pickle.dumps(fit)), xpinv.load("fit.npz")):
        assert_like(same.reconstruct(), field, bare.reconstruct())
    assert fit.to_frame().iloc[0, 0] == "north"
    assert fit.plot(field.transpose()).get_xlabel() == "time"
    assert run("reconstruct", "fit.npz").status == 0


def test_the_operators_the_pursuit_and_psnr(field):
    even = field.assign_coords(time=np.arange(10) / 4)
    inverse = xpinv.pinv(xpinv.laplace(10))
    assert_like(inverse.apply(field, "time"), field, inverse.apply(field.data, 1))
    assert_like(inverse @ field, field, inverse @ field.data)
    matrix = xr.DataArray(inverse.operator.dense(), dims=("from", "to"), name="L")
    assert_like(xpinv.pinv(matrix), matrix, inverse.dense())

    expected = xpinv.omp(field.data, 3, axis=1)
    rebuilt = xpinv.omp(even, 3, axis="time").reconstruct()
    assert_like(rebuilt, even, expected.reconstruct())
    assert_like(xpinv.omp_path(even, 3, axis="time").reconstruct(), even, expected.reconstruct())
    decibels = xpinv.psnr(rebuilt, even.transpose(), axis="time")
    assert (decibels.dims, set(decibels.coords)) == (("site", "depth"), {"site", "height", "run"})
    assert_allclose(decibels, expected.psnr())
    assert type(xpinv.to_numpy(field)) is np.ndarray


def test_other_arguments_are_matched_by_their_dimensions(field, rng):
    weights = field.copy(data=rng.random(field.shape)).isel(depth=0)
    knots = xr.DataArray([[0, 1], [9, 8]], dims=("knot", "depth"))
    found = xpinv.fit_values(field, knots, x=field["age"], axis="time", weights=weights.transpose())
    expected = xpinv.fit_values(
        field.data, [[0, 9], [1, 8]], x=DAYS / 2, axis=1, weights=weights.data[..., None]
    )
    assert_array_equal(found.values, expected.values)
    known = field["age"] != 1
    assert_array_equal(
        xpinv.inpaint(field, known, x="age"), xpinv.inpaint(field.where(known), x="age")
    )


def test_a_call_puts_its_positions_in_place_of_the_samples(field):
    fit, bare = fitted(field), xpinv.fit_values(field.data, KNOTS, axis=1, x=TIMES)
    xr.testing.assert_allclose(fit(TIMES[2:5]), fit.reconstruct().drop_vars("age")[:, 2:5])
    assert fit(field["time"]).attrs["units"] == "K"
    assert fit(TIMES[3]).dims == ("site", "depth")
    assert fit(TIMES[3])["time"] == TIMES[3]
    visits = xr.DataArray(TIMES[[7, 1]], {"visit": ["late", "early"]})
    slopes = fit(visits, derivative=1)
    assert slopes.dims == ("site", "visit", "depth")
    assert "units" not in slopes.attrs
    assert_array_equal(slopes.sel(visit="early"), bare(TIMES[1], 1))


def test_slopes_and_areas_of_each_signal(field):
    fit, bare = fitted(field), xpinv.fit_values(field.data, KNOTS, axis=1, x=TIMES)
    members = fit.to_xarray()
    assert members["rmse"].sel(site="south").values.tolist() == bare.rmse[1].tolist()
    slopes = fit(members["positions"].transpose(), 1, per_signal=True)
    assert slopes.dims == members["values"].dims == ("site", "depth", "slot")
    assert_array_equal(slopes, bare(bare.positions, 1, per_signal=True))

    areas = fit.integrate(TIMES[0], xr.DataArray(TIMES[4:7], {"site": field["site"]}))
    assert (areas.dims, areas.name, areas["run"]) == (("site", "depth"), "heat", 7)
    assert_array_equal(areas, bare.integrate(TIMES[0], TIMES[4:7, None]))


def test_any_fit_becomes_a_dataset():
    table = pd.DataFrame({"a": [0.0, 1, 2], "b": [5.0, 3, 1]})
    members = xpinv.fit_values(table, [0, 2]).to_xarray()
    assert_allclose(members["values"].sel(signal="b"), [5, 1])
    assert xpinv.fit_values([0, 1, 2], [0, 2]).to_xarray()["rmse"].dims == ()


@pytest.mark.parametrize(
    ("key", "selection"),
    [
        ("south", {"site": 1}),
        ([2, 0], {"site": [2, 0]}),
        (np.array([True, False, True]), {"site": [0, 2]}),
        ((slice(1, None), -1), {"site": slice(1, None), "depth": -1}),
    ],
)
def test_labels_follow_an_index(field, key, selection):
    fit = fitted(field)
    xr.testing.assert_identical(fit[key].reconstruct(), fit.reconstruct().isel(selection))


def test_labels_follow_a_list_that_numpy_moves_to_the_front(rng):
    array = xr.DataArray(rng.normal(size=(2, 3, 3, 10)), dims=("a", "b", "c", "time"))
    found = fitted(array)[0, :, [2, 1, 0]].reconstruct()
    expected = fitted(array).reconstruct().isel(a=0, c=[2, 1, 0])
    xr.testing.assert_identical(found.transpose(*expected.dims), expected)


def test_concat_joins_the_coordinates(field):
    parts = [fitted(field[:1]), fitted(field[1:].assign_attrs(units="C"))]
    expected = fitted(field).reconstruct()
    del expected.attrs["units"]
    xr.testing.assert_identical(xpinv.concat(parts).reconstruct(), expected)
    singles = xpinv.concat(fitted(field[i, :, 0]) for i in range(3)).reconstruct()
    assert singles["site"].values.tolist() == ["north", "south", "east"]
    alone = field[:, :, 0].drop_vars("height")
    assert xpinv.concat(map(fitted, alone))["east"].reconstruct()["site"] == "east"
    by_name = xpinv.concat(fitted(alone[0].rename(name)) for name in "TU")
    assert by_name.to_frame()["signal"].tolist() == list("TTTUUU")
    shifted = field.assign_coords(depth=[5, 6])
    with pytest.raises(ValueError, match="differ in their coordinates"):
        xpinv.concat([fitted(field.assign_coords(depth=[1, 2])), fitted(shifted)])


def test_a_stacked_dimension_and_a_time_zone_are_saved(field):
    zoned = field.assign_coords(time=pd.DatetimeIndex(TIMES, tz="Europe/Berlin"))
    fit = fitted(zoned.stack(cell=("site", "depth")))
    fit.save("fit.npz")
    xr.testing.assert_identical(xpinv.load("fit.npz").reconstruct(), fit.reconstruct())
    assert fit(zoned["time"][:2]).indexes["time"].equals(zoned.indexes["time"][:2])


def test_a_chunked_array_stays_lazy(field):
    pytest.importorskip("dask")
    import dask

    def refuse(*_, **__):
        raise AssertionError("Something was computed.")

    def results(array):
        fit = xpinv.concat([fitted(array[:1]), fitted(array[1:])])
        return [
            xpinv.inpaint(array, array > 0, axis="time"),
            xpinv.laplace(10).apply(array, "time"),
            xpinv.psnr(fit.reconstruct(), array, axis="time"),
            fit.reconstruct(),
            fit(TIMES[:2], 1),
            fit(fit.positions, 1, per_signal=True),
            fit.integrate(TIMES[0], TIMES[3:5]),
            fit.to_xarray(),
        ]

    with dask.config.set(scheduler=refuse):
        lazy = results(field.chunk(site=2, time=4))
        assert xpinv.inpaint(field.rename(None).chunk(), axis="time").name is None
    for found, expected in zip(lazy, results(field), strict=True):
        assert_lazy_and_identical(found, expected)


def test_slots_of_unknown_number_cannot_be_labelled(field):
    pytest.importorskip("dask")
    fit = xpinv.approximate(field.chunk(site=2), max_error=1, axis="time", effort="fast")
    for use in (fit.to_xarray, partial(fit, fit.positions, per_signal=True)):
        with pytest.raises(ValueError, match="does not know its number of slots"):
            use()


def test_a_coordinate_as_x_counts_as_its_name(field):
    by_name, itself = (xpinv.fit_values(field, KNOTS, x=x) for x in ("age", field["age"]))
    xr.testing.assert_identical(itself([1.0, 2.5]), by_name([1.0, 2.5]))


@pytest.mark.backends("cupy", "jax")
def test_data_on_a_device_stays_there(xp, field):
    on_device = field.copy(data=xp.asarray(field.data))
    found = xpinv.laplace(10).apply(on_device, "time")
    assert_allclose(xp.host(found.data), xpinv.laplace(10).apply(field.data, 1))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda a: xpinv.inpaint(a, axis="Time"), ValueError, "no dimension.*'site', 'time'"),
        (lambda a: xpinv.inpaint(a, x="when"), ValueError, "x='when' is no coordinate"),
        (lambda a: xpinv.inpaint(a, x="height"), ValueError, "all signals share one x"),
        (lambda a: xpinv.inpaint(a, x="site"), TypeError, "Name numbers or times"),
        (lambda a: xpinv.inpaint(a, x="age", axis="site"), ValueError, "runs along axis 1"),
        (lambda a: xpinv.inpaint(a.data, axis="time"), TypeError, "only the axes of a DataArray"),
        (lambda a: xpinv.inpaint(a.to_dataset()), TypeError, "signals is a Dataset"),
        (lambda a: xpinv.inpaint(a[:, [0, 0]], axis=1), ValueError, "the coordinate 'time'"),
        (lambda a: xpinv.omp(a, 2, axis="time"), ValueError, "unevenly spaced"),
        (lambda a: fitted(a, weights=a[::-1]), ValueError, "weights has other coordinates"),
        (lambda a: fitted(a[0], weights=a), ValueError, "weights has the dimensions"),
        (lambda a: xpinv.psnr(a, a[::-1]), ValueError, "u has other coordinates"),
        (lambda a: fitted(a)(fitted(a).to_xarray()["positions"]), ValueError, "per_signal=True"),
        (lambda a: fitted(a, x=a["age"][::-1]), ValueError, "x has other coordinates"),
        (lambda a: xpinv.inpaint(a, x=a["age"], axis=0), ValueError, "x runs along axis 1"),
        (lambda a: fitted(a.rename(run="rmse")).to_xarray(), ValueError, "coordinate 'rmse'"),
        (lambda a: fitted(a)["west"], KeyError, "No signal is labelled 'west'"),
    ],
)
def test_bad_arguments(field, call, error, message):
    with pytest.raises(error, match=message):
        call(field)
