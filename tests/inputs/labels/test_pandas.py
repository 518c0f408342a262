"""A pandas index serves as `x`, and results carry the labels of their input."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal

import xpinv

STEPS = np.cumsum(np.arange(30) % 3 + 1)
# The clocks change within these hours.
BERLIN = pd.Timestamp("2024-03-30", tz=ZoneInfo("Europe/Berlin")) + pd.to_timedelta(STEPS, "h")

# Each index, with the x that gives the same fit; None for even spacing.
INDEXES = {
    "range": (pd.RangeIndex(5, 65, 2, name="i"), None),
    "numbers": (pd.Index(STEPS / 4), STEPS),
    "descending": (pd.Index(-STEPS), -STEPS),
    "zoned": (BERLIN.rename("when"), STEPS),
    "offset": (BERLIN.tz_convert("+05:30"), STEPS),
    "regular": (pd.date_range("2024", periods=30, freq="D"), None),
    "timedeltas": (pd.to_timedelta(STEPS, "ms"), STEPS),
    "periods": (pd.period_range("2024", periods=30, freq="D"), None),
    "dates": (pd.Index(pd.date_range("2024", periods=30).date), None),
    "text": (pd.Index([f"row {i}" for i in range(30)]), None),
    "levels": (pd.MultiIndex.from_product([range(3), list("abcdefghij")], names=["u", "v"]), None),
}


@pytest.fixture
def frame(rng):
    columns = pd.Index(list("abc"), name="probe")
    table = pd.DataFrame(rng.normal(size=(30, 3)).cumsum(0), BERLIN, columns)
    table.iloc[4:7, 1] = np.nan
    return table


@pytest.mark.parametrize(("index", "x"), INDEXES.values(), ids=INDEXES)
def test_the_index_is_x_and_comes_back_even_from_a_file(frame, index, x):
    frame = frame.set_axis(index)
    fit = xpinv.approximate(frame, 6, effort="fast")
    plain = xpinv.approximate(frame.to_numpy(), 6, axis=0, x=x, effort="fast")
    expected = pd.DataFrame(plain.reconstruct(), index, frame.columns)
    assert_frame_equal(fit.reconstruct(), expected)
    fit.save("fit.npz")
    assert_frame_equal(xpinv.load("fit.npz").reconstruct(), fit.reconstruct(), check_exact=True)
    assert_frame_equal(xpinv.load("fit.npz").to_frame(), fit.to_frame())


def test_a_series(frame):
    fit = xpinv.fit_values(frame["b"], [0, 10, 29])
    assert_series_equal(fit.reconstruct(), xpinv.fit_values(frame, [0, 10, 29]).reconstruct()["b"])
    assert_allclose(fit(frame.index), fit.reconstruct())
    assert_allclose(fit(frame.index[3].tz_convert("UTC")), fit.reconstruct().iloc[3])
    assert_index_equal(pd.Index(fit.to_frame()["position"]), BERLIN[[0, 10, 29]].rename("position"))
    assert len(fit.plot(frame["b"]).lines) == 3


def test_inpaint_equals_pandas_interpolation(frame):
    assert_frame_equal(xpinv.inpaint(frame), frame.interpolate("time"))
    assert_frame_equal(xpinv.inpaint(frame.T, axis=1), frame.interpolate("time").T)
    gappy = frame["b"]
    assert_series_equal(xpinv.inpaint(gappy.fillna(0), gappy.notna()), gappy.interpolate("time"))


def test_columns_are_the_batch(frame):
    fit = xpinv.approximate(frame, 4, effort="fast")
    assert_series_equal(fit[1].reconstruct(), fit.reconstruct()["b"])
    assert_series_equal(fit["c"].reconstruct(), fit.reconstruct()["c"])
    assert_frame_equal(fit[::2].reconstruct(), fit.reconstruct()[["a", "c"]])
    assert fit.to_frame()["signal"].tolist() == list("aaaabbbbcccc")
    with pytest.raises(KeyError, match="No signal is labelled 'z'"):
        fit["z"]


@pytest.mark.parametrize(
    "columns",
    [list("aabc"), list("abac"), pd.MultiIndex.from_product([list("ac"), list("uv")])],
    ids=["repeated in a row", "repeated apart", "grouped"],
)
def test_a_list_of_labels_selects_what_pandas_selects(columns):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 4)), columns=columns)
    fit = xpinv.approximate(table, 3)
    assert_frame_equal(fit[["c", "a"]].reconstruct(), fit.reconstruct()[["c", "a"]])


def test_columns_can_be_channels(frame):
    shared = xpinv.approximate(frame, 4, channel_axis=1, effort="fast")
    assert shared.knots.shape == (4,)
    assert shared.values.shape == (3, 4)
    table = shared.to_frame().pivot(index="channel", columns="knot", values="value")
    assert_array_equal(table, shared.values)


def test_nullable_and_single_precision_columns():
    table = pd.DataFrame({"a": pd.array([1, None, 3], "Int64"), "b": [True, False, True]})
    assert_array_equal(xpinv.inpaint(table), [[1, 1], [2, 0], [3, 1]])
    assert xpinv.inpaint(pd.Series([1, None, 3], dtype="Float32")).dtype == np.float32


def test_omp_takes_an_even_index_only(frame):
    series = frame["a"].set_axis(pd.date_range("2024", periods=30, freq="D"))
    fit = xpinv.omp(series, 3)
    assert_array_equal(fit.positions, series.index[fit.knots])
    assert_array_equal(fit.reconstruct(), xpinv.omp(series.to_numpy(), 3).reconstruct())
    with pytest.raises(ValueError, match="unevenly spaced"):
        xpinv.omp(frame["a"], 3)


def test_bad_tables(frame):
    with pytest.raises(TypeError, match="column 'note' of signals"):
        xpinv.approximate(frame.assign(note="text"), 3)
    with pytest.raises(ValueError, match=r"repeats the position.*x is the index of signals"):
        xpinv.approximate(pd.concat([frame, frame]), 3)
    with pytest.raises(ValueError, match="weights has other labels"):
        xpinv.approximate(frame, 3, weights=frame["a"].abs()[::-1])


def test_a_plot_carries_the_names():
    table = pd.DataFrame({"$a$": [1, 2, 4], "_b": [0, 1, 0]}, pd.Index([1, 2, 5], name="depth"))
    fit = xpinv.fit_values(table, [0, 2])
    ax = fit.plot(table)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$a\$", " _b"]
    assert ax.get_xlabel() == "depth"
    assert fit["_b"].plot().get_ylabel() == " _b"
