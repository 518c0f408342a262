"""Tables of polars and Arrow behave as those of pandas do, and come back as they went in."""

import datetime
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

MAKERS = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
}
every_library = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
not_pandas = pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
START = datetime.datetime(2024, 3, 31)
HOURS = [datetime.timedelta(hours=hours) for hours in (0, 9, 10)]
POSITIONS = {
    "integers": pa.array([0, 9, 10], pa.int32()),
    "floats": pa.array([0, 4.5, 5]),
    "dates": pa.array([START.date() + 24 * each for each in HOURS]),
    "durations": pa.array(HOURS),
    "times": pa.array([START + each for each in HOURS], pa.timestamp("ns")),
    "a zone": pa.array([START + each for each in HOURS], pa.timestamp("ms", "Europe/Berlin")),
}


def assert_same_table(found, expected):
    assert type(found) is type(expected)
    assert found.equals(expected), f"{found}\n{expected}"
    assert getattr(found, "schema", None) == getattr(expected, "schema", None)


def converted(make, columns):
    table = pa.table(columns)
    if make is pd.DataFrame:
        return table.to_pandas()
    return table.to_batches()[0] if make is pa.record_batch else make(table)


@every_library
def test_gaps_are_filled_along_the_rows(make):
    table = make({"a": [1, None, 3], "b": [100, 200, 300], "on": [True, False, True]})
    expected = make({"a": [1.0, 2, 3], "b": [100.0, 200, 300], "on": [1.0, 0, 1]})
    assert_same_table(xpinv.inpaint(table), expected)


@every_library
@pytest.mark.parametrize("time", POSITIONS.values(), ids=POSITIONS)
def test_a_column_serves_as_x_and_keeps_its_place_and_type(make, time):
    table = converted(make, {"a": [0, None, 10], "time": time, "b": [1.0, 1, 1]})
    expected = converted(make, {"a": [0.0, 9, 10], "time": time, "b": [1.0, 1, 1]})
    if make is pd.DataFrame:
        pd.testing.assert_frame_equal(xpinv.inpaint(table, x="time"), expected)
    else:
        assert_allclose(np.asarray(xpinv.inpaint(table, x="time")["a"]), [0, 9, 10])

    fit = xpinv.fit_values(table, [0, 2], x="time")
    assert fit.values.shape == (2, 2)
    assert_allclose(fit(table["time"]), [[0, 1], [9, 1], [10, 1]], atol=1e-12)
    fit.save("fit.npz")
    for same in (pickle.loads(pickle.dumps(fit)), xpinv.load("fit.npz")):
        rebuilt = same.reconstruct()
        assert type(rebuilt) is type(table)
        # Compare in Arrow, as pandas 2.2 takes a reloaded time zone for another one.
        assert pa.table(rebuilt).equals(pa.table(fit.reconstruct()))
        assert pa.table(rebuilt)["time"].equals(pa.table(table)["time"])
    assert getattr(rebuilt, "schema", None) == getattr(expected, "schema", None)
    assert fit.plot(table).get_xlabel() == "time"


@not_pandas
def test_a_time_zone_is_kept_as_in_pandas(make):
    table = converted(make, {"time": POSITIONS["a zone"], "a": [0, None, 10]})
    for fit in (
        xpinv.fit_values(table, [0, 2], x="time"),
        xpinv.fit_values(table["a"], [0, 2], x=table["time"]),
    ):
        assert str(fit.to_frame()["position"].dt.tz) == "Europe/Berlin"
        with pytest.raises(TypeError, match="has no time zone"):
            fit(START)


@not_pandas
def test_columns_float32_and_nulls(make):
    table = make(pa.table({"a": pa.array([1, None, 3], "f4"), "b": pa.array([None] * 3, "f4")}))
    filled = make(pa.table({"a": pa.array([1, 2, 3], "f4"), "b": pa.array([None] * 3, "f4")}))
    assert_same_table(xpinv.inpaint(table), filled)
    assert xpinv.inpaint(table["a"]).equals(filled["a"])


@every_library
def test_results_equal_those_of_the_bare_array(make, rng):
    numbers, weights = rng.normal(size=(20, 3)).cumsum(0), rng.random((20, 3))
    table = make(dict(zip("abc", numbers.T, strict=True)))
    of_table = make(dict(zip("abc", weights.T, strict=True)))
    fit = xpinv.fit_values(table, [0, 7, 19], weights=of_table)
    bare = xpinv.fit_values(numbers, [0, 7, 19], weights=weights, axis=0)
    assert_array_equal(fit.values, bare.values)
    assert_array_equal(np.asarray(fit["b"].reconstruct()), bare[1].reconstruct())
    assert fit[[2, 0]].to_frame()["signal"].tolist() == list("cccaaa")
    assert_allclose(
        xpinv.psnr(fit.reconstruct(), table), xpinv.psnr(bare.reconstruct(), numbers, axis=0)
    )
    assert_same_table(xpinv.concat([fit[:1], fit[1:]]).reconstruct(), fit.reconstruct())
    assert_array_equal(xpinv.omp(table, 3).knots, xpinv.omp(numbers, 3, axis=0).knots)
    shared = xpinv.fit_values(table, [0, 19], channel_axis=1)
    assert shared.to_frame()["channel"].tolist() == list("aabbcc")
    assert_array_equal(xpinv.laplace(20) @ table, xpinv.laplace(20) @ numbers)


@not_pandas
def test_each_row_as_a_signal(make):
    table = make({"a": [0.0, 5], "b": [None, 4.0], "c": [2.0, 3]})
    fitted = partial(xpinv.fit_values, knots=[0, 2], axis=1)
    joined = xpinv.concat([fitted(table.slice(0, 1)), fitted(table.slice(1))])
    assert_same_table(joined.reconstruct(), fitted(table).reconstruct())
    assert_allclose(joined[0].reconstruct(), [0, 1, 2], atol=1e-12)


@every_library
def test_large_integers_keep_their_digits(make):
    table = make({"a": [1_700_000_000_000_000_001 + step for step in (0, 70, 3)]})
    assert xpinv.fit_values(table, [0, 1, 2]).max_error[0] > 0


@every_library
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "The column 'site' of signals holds"),
        ({"x": "site"}, TypeError, "x='site' holds .* not numbers or times"),
        ({"x": "Time"}, ValueError, "x='Time' names no column of signals. It has 'site', 'a'"),
        ({"axis": "a"}, TypeError, "column 'site'|only the axes of a DataArray"),
    ],
)
def test_bad_columns(make, options, error, message):
    with pytest.raises(error, match=message):
        xpinv.inpaint(make({"site": ["n", "s"], "a": [1.0, 2]}), **options)


@every_library
def test_bad_arguments_beside_a_table(make):
    table = make({"t": [0, 1, 1], "a": [1.0, 2, 3], "b": [1.0, 2, 3]})
    with pytest.raises(ValueError, match=r"x repeats.*the column 't'"):
        xpinv.inpaint(table, x="t")
    with pytest.raises(ValueError, match="runs along axis 0"):
        xpinv.inpaint(table, x="t", axis=1)
    shuffled = make({"a": [1.0, 2, 3], "t": [0, 1, 1], "b": [1.0, 2, 3]})
    with pytest.raises(ValueError, match="weights has other labels"):
        xpinv.fit_values(table, [0], weights=shuffled)
    with pytest.raises(ValueError, match="in another order"):
        xpinv.psnr(table, shuffled)


def test_a_lazy_table_and_a_name_without_a_table_are_refused():
    with pytest.raises(TypeError, match=r"signals is a LazyFrame.*collect\(\)"):
        xpinv.inpaint(pl.LazyFrame({"a": [1, None, 3]}))
    with pytest.raises(TypeError, match="x='t' is a name, but signals has no columns"):
        xpinv.inpaint([1, 2], x="t")


def test_polars_needs_neither_pandas_nor_arrow():
    code = """if True:
        import sys
        import polars as pl, xpinv
        table = pl.DataFrame({"t": [0, 9, 10], "a": [0, None, 10]})
        xpinv.fit_values(table, [0, 2], x="t").save("fit.npz")
        assert xpinv.load("fit.npz").reconstruct()["a"].round(9).to_list() == [0, 9, 10]
        assert not {"pandas", "pyarrow"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@every_library
def test_arguments_for_each_signal_are_matched_by_their_labels(make):
    table = make({"a": [0.0, 1, 2], "b": [0.0, 100, 200]})
    fit = xpinv.fit_values(table, make({"b": [0, 1], "a": [0, 2]}))
    assert_array_equal(fit.knots, [[0, 2], [0, 1]])
    assert_array_equal(fit[["b", "a"]].knots, [[0, 1], [0, 2]])
    fit = xpinv.fit_values(table, [0, 2])
    assert_allclose(
        fit(make({"b": [1, 2], "a": [0.5, 1]}), per_signal=True), [[0.5, 1], [100, 200]]
    )
    assert_allclose(fit.integrate(0, pd.Series({"b": 2, "a": 1})), [0.5, 200])
    assert_allclose(fit.integrate(0, pd.Series([1, 2])), [0.5, 200])
    with pytest.raises(ValueError, match="b has other labels than the signals"):
        fit.integrate(0, pd.Series({"b": 2, "c": 1}))


def test_a_mask_may_have_the_column_of_x_too():
    table = pl.DataFrame({"t": [0, 9, 10], "a": [0, None, 10]})
    filled = xpinv.inpaint(table, table.select(pl.all().is_not_null()), x="t")
    assert_allclose(filled["a"], [0, 9, 10])


@not_pandas
def test_a_column_of_nulls_is_a_gap_and_columns_without_names_are_numbered(make):
    table = make({"a": [1.0, 2], "b": [None, None]})
    assert_array_equal(xpinv.fit_values(table, [0, 1]).n_knots, [2, 0])
    column = pl.Series([1.0, 2]) if make is pl.DataFrame else pa.chunked_array([[1.0, 2]])
    joined = xpinv.concat([xpinv.fit_values(column, [0, 1])] * 2)
    assert joined.to_frame()["signal"].tolist() == list("0011")
