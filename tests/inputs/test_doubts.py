"""Input that is hardly what was meant gets a warning or an error with advice that works."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import xpinv

SITES = pd.MultiIndex.from_product([["North", "South"], range(2001, 2011)], names=["site", "year"])


@pytest.mark.parametrize("fit", [xpinv.approximate, xpinv.omp, xpinv.omp_path, xpinv.error_curve])
def test_a_signal_that_lies_down(fit, rng):
    column = rng.normal(size=(200, 1))
    with pytest.warns(UserWarning, match=r"\(200, 1\).*pass axis=0") as caught:
        fit(column, 5)
    assert [warning.filename for warning in caught] == [__file__]
    fit(column, 5, axis=0)


def test_a_frame_of_one_row(rng):
    with pytest.warns(UserWarning, match="pass axis=1"):
        xpinv.approximate(pd.DataFrame(rng.normal(size=(1, 50))), 5)


@pytest.mark.parametrize(("shape", "n_knots"), [((200, 3), 3), ((200, 4), 9), ((6, 3), 9)])
def test_short_signals_that_may_be_meant(shape, n_knots):
    assert xpinv.omp(np.ones(shape), n_knots).rmse.shape == shape[:1]


def test_an_index_of_ids_and_times(rng):
    loads = pd.Series(rng.normal(size=20), SITES)
    with pytest.warns(UserWarning, match=r"signals.unstack\('site'\)") as caught:
        xpinv.inpaint(loads)
    assert [warning.filename for warning in caught] == [__file__]
    assert list(xpinv.inpaint(loads.unstack("site"))) == ["North", "South"]
    assert len(xpinv.inpaint(loads.loc[["North"]])) == 10


def test_an_index_of_dates_and_ids():
    index = pd.MultiIndex.from_product([pd.date_range("2024", periods=5), ["a", "b"]])
    with pytest.warns(UserWarning, match=r"unstack\(1\)"):
        xpinv.inpaint(pd.Series(1.0, index))


@pytest.mark.parametrize("months", [[1, 2, 3], ["Jan", "Feb", "Mar"]])
def test_an_index_of_years_and_months_is_one_signal(months):
    series = pd.Series([0, 1, np.nan, 3, 4, 5], pd.MultiIndex.from_product([[2001, 2002], months]))
    assert xpinv.inpaint(series).tolist() == [0, 1, 2, 3, 4, 5]


LAZY = pl.DataFrame({"a": [1.0, 2.0, 4.0]}).lazy()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_knots": "auto"}, "not 'auto'.*rmse or max_error.*xpinv.segment"),
        ({"n_knots": "5%"}, "not '5%'.*round"),
        ({"n_knots": "2"}, r"not '2'. Convert it with int\(\)"),
        ({"n_knots": np.sin}, "not <ufunc 'sin'>. Pass a whole number"),
        ({"signals": np.sin}, "is the function sin. Call it"),
        ({"weights": lambda x: x}, "weights .* is the function <lambda>. Call it"),
        ({"signals": LAZY}, r"is a LazyFrame.*collect\(\)"),
        ({"x": LAZY}, r"x .*LazyFrame.*collect\(\)"),
        ({"signals": "sensor.csv"}, "is 'sensor.csv'.*read_csv"),
        ({"signals": {"a": [1, 2]}}, r"dict. Pass pandas.DataFrame\(signals\)"),
        ({"signals": iter([1, 2])}, r"Pass list\(signals\)"),
        ({"rmse": {"a": 1}}, r"pandas.Series\(rmse\)"),
    ],
)
def test_advice_names_what_was_passed(arguments, message):
    with pytest.raises(TypeError, match=message):
        xpinv.approximate(**{"signals": [1, 2, 4], "n_knots": 2} | arguments)


def test_advice_on_the_count_of_breaks_and_on_a_fit():
    with pytest.raises(TypeError, match="Leave it out to have it chosen"):
        xpinv.segment(np.arange(9), "auto")
    with pytest.raises(TypeError, match=r"signals.reconstruct\(\)"):
        xpinv.inpaint(xpinv.omp([1, 2, 4], 2))
