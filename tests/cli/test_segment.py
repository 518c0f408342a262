"""`xpinv segment`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import xpinv

from ..commands import run, saved

X = np.repeat(np.arange(12.0), 2)
Y = np.minimum(X, 6.4) + 0.1 * np.random.default_rng(0).normal(size=24)


def write(order=slice(None), **columns):
    pd.DataFrame(columns).iloc[order].to_csv("in.csv", index=False)


def test_it_prints_a_row_for_each_piece_with_intervals():
    write(dose=X, response=Y)
    result = run("segment", "in.csv", "--plot", "fit.png")
    fit = xpinv.segment(Y, x=X)
    assert_allclose(result.table, fit.to_frame(fit.intervals(Y)))
    assert "x is 'dose'" in result.err
    assert "1 break; rmse" in result.err
    with Image.open("fit.png") as picture:
        assert picture.size == (1000, 450)


def test_rows_in_no_order_need_the_name_of_x():
    write(np.random.default_rng(0).permutation(24), dose=X, response=Y)
    assert "name it with --x" in run("segment", "in.csv", "--no-intervals").err
    table = run("segment", "in.csv", "-x", "dose", "--breaks", "1", "--no-intervals").table
    assert_allclose(table, xpinv.segment(Y, 1, x=X).to_frame())


def test_repeats_can_still_be_averaged():
    write(x=X, y=Y)
    assert "leaves 12 samples" in run("segment", "in.csv", "--repeats", "mean").err


@pytest.mark.parametrize(
    ("options", "short"), [("", "'Empty', 'Lone'"), ("--breaks 1", "'Empty', 'Lone', 'Pair'")]
)
def test_a_short_signal_does_not_stop_the_others(options, short):
    table = saved(
        "Name,1990,1991,1992,1993,1994\nEmpty,,,,,\nLone,,7,,,\nPair,1,,,,9\nFull,0,1,2,1,0\n"
    )
    result = run("segment", table, "--wide", "--plot", "fit.png", *options.split())
    assert f"No trend for {short}: a trend needs" in result.err
    pieces = result.table
    assert set(pieces.signal) == ({"Full"} if options else {"Pair", "Full"})
    if options:
        assert_allclose(pieces.slope, [1, -1])
    else:
        assert_allclose(pieces.slope[0], 2)


def test_values_at_one_position_make_a_signal_short():
    table = saved("site,year,load\nA,2001,1\nA,2002,3\nA,2003,5\nB,2002,4\nB,2002,6\n")
    result = run("segment", table, "--by", "site", "--no-intervals")
    assert "No trend for 'B'" in result.err
    assert_allclose(result.table.slope, [2])
    assert "too few points" in run("segment", table, "--by", "site", "--breaks", 2).error


def test_dates_and_the_options():
    days = pd.date_range("2024-01-01", periods=24)
    write(date=days, **{"=a": Y, "b": X})
    options = "--shape increasing --loss huber --min-length 4d --max-breaks 2 --penalty 1.5"
    result = run("segment", "in.csv", *options.split(), "--effort", "fast")
    table = result.table
    assert list(table["signal"].unique()) == ["'=a", "b"]
    lengths = pd.to_datetime(table["end"], format="ISO8601") - pd.to_datetime(
        table["start"], format="ISO8601"
    )
    assert lengths.min() >= pd.Timedelta("4D")
    assert table["slope"].min() >= 0
    assert "slopes are per second" in result.err


def test_an_array_is_saved_and_rebuilt():
    np.save("in.npy", np.stack([Y, -Y]))
    assert run("segment", "in.npy", "--breaks", "1", "-o", "fit.npz").status == 0
    assert run("reconstruct", "fit.npz", "-o", "out.npy").status == 0
    assert_allclose(np.load("out.npy"), xpinv.segment([Y, -Y], 1).reconstruct())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--breaks 11", "too few points for 11 breaks"),
        ("--breaks 1 --penalty 2", "--breaks leaves no choice"),
        ("--breaks 3 --min-length 5", "--min-length of 5 contradicts 3 breaks"),
        ("--min-length soon", "--min-length 'soon' is no duration"),
        ("-o in.csv", "is the input"),
    ],
)
def test_a_failure_leaves_no_file(options, message):
    write(x=X, y=Y)
    assert message in run("segment", "in.csv", "--plot", "fit.png", *options.split()).error
    assert not Path("fit.png").exists()


def test_the_dates_of_all_columns_are_spelled_alike():
    days = "".join(f"2024-01-{day:02},{abs(day - 4.5)}\n" for day in range(1, 10))
    pieces = run("segment", saved("date,v\n" + days), "--breaks", 1).table
    assert len({len(cell) for cell in [*pieces.start, *pieces.end, pieces.end_low[0]]}) == 1
    assert pieces.end_low.isna().tolist() == [False, True]
    assert pieces.end[0] in ("2024-01-04 11:59:59", "2024-01-04 12:00:00")
