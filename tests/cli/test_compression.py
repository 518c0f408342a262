"""`xpinv compress` and `xpinv decompress`."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xpinv

from ..commands import run, saved


def test_a_table_comes_back_with_its_dates_and_gaps(real_file):
    source = real_file("co2_weekly.csv")
    packed = run("compress", source, "--max-error", "1%", "-o", "co2.xpz")
    size = os.path.getsize("co2.xpz")
    assert f"{source.stat().st_size:,} bytes read, {size:,} bytes written" in packed.err
    unpacked = run("decompress", "co2.xpz", "-o", "back.csv")
    assert f"{size:,} bytes read, {os.path.getsize('back.csv'):,} bytes written" in unpacked.err

    original = pd.read_csv(source)
    back = pd.read_csv("back.csv")
    assert list(back.columns) == list(original.columns)
    assert (back.iloc[:, 0].str.replace("-", "").astype(int) == original.iloc[:, 0]).all()
    co2 = original.iloc[:, 1]
    assert_allclose(back.iloc[:, 1], co2, rtol=0, atol=0.01 * (co2.max() - co2.min()))
    assert size < 1000


def test_an_array_keeps_its_shape_and_dtype(rng):
    signals = rng.normal(size=(50, 3)).cumsum(0).astype("f4")
    np.save("in.npy", signals)
    run("compress", "in.npy", "--max-error", 0.5, "--axis", 0, "--effort", "fast", "-o", "a.xpz")
    done = run("decompress", "a.xpz", "-o", "back.npy")
    assert_allclose(np.load("back.npy"), signals, rtol=0, atol=0.5, strict=True)
    assert f"{os.path.getsize('back.npy'):,} bytes written" in done.err


def test_names_stay_text():
    table = saved("t;=SUM(A1);b\n1;1,5;7\n2;2,5;8\n4;0;7\n")
    run("compress", table, "--max-error", 0, "-o", "a.xpz")
    assert run("decompress", "a.xpz").raw == b"t,'=SUM(A1),b\n1,1.5,7.0\n2,2.5,8.0\n4,0.0,7.0\n"


def test_shares_and_a_step_for_approximate():
    table = saved("y\n" + "\n".join(str(t * t) for t in range(30)))
    done = run("approximate", table, "--max-error", "2%", "--step", 5)
    assert (done.table["value"] % 5 == 0).all()
    line = np.interp(range(30), done.table["knot"], done.table["value"])
    assert abs(line - np.arange(30) ** 2).max() <= 0.02 * 29**2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compress", "in.csv", "-o", "a.xpz"], "--max-error"),
        (["compress", "in.csv", "--max-error", "x%", "-o", "a.xpz"], "like 1%"),
        (["compress", "in.csv", "--max-error", "1", "-o", "a.csv"], "must end in .xpz"),
        (["compress", "in.csv", "--max-error", "1", "--boundary", "free"], "No such option"),
        (["decompress", "in.csv", "-o", "a.csv"], "something else wrote it"),
        (["decompress", "cut.xpz", "-o", "a.csv"], "damaged or cut short"),
        (["approximate", "in.csv", "--rmse", "1%", "--method", "omp"], "not as a share"),
        (["approximate", "in.csv", "--knots", "2", "--step", "1"], "needs --max-error"),
    ],
)
def test_refusals_leave_no_file(arguments, message):
    Path("in.csv").write_text("y\n1\n3\n2\n")
    Path("cut.xpz").write_bytes(xpinv.compress([1, 3, 2], 0)[:-2])
    assert message in run(*arguments).error
    assert sorted(os.listdir()) == ["cut.xpz", "in.csv"]
