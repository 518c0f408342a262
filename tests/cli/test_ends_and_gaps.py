"""`--boundary free` and `--max-gap`."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from ..commands import run, saved

VALUES = ["", "2", "", "4", "", "", "", "8"]
HOURLY = "time,y\n" + "".join(f"2024-01-01 0{hour}:00,{y}\n" for hour, y in enumerate(VALUES))


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("limit", [["--max-gap", "2h"], ["--no-x", "-c", "y", "--max-gap", "2"]])
def test_long_gaps_stay_open(limit):
    done = run("inpaint", saved(HOURLY), "--boundary", "free", *limit)
    assert_allclose(done.table["y"], [1, 2, 3, 4, nan, nan, nan, 8])
    assert "Filled 2 gaps" in done.err
    assert "3 are left, in gaps longer than 2" in done.err


def test_a_line_takes_two_knots():
    done = run("approximate", saved(HOURLY), "-k", 4, "--boundary", "free")
    assert_allclose(done.table["value"], [2, 8])


def test_refusals():
    image = pytest.importorskip("PIL.Image")
    image.fromarray(np.zeros((4, 4), np.uint8)).save("in.png")
    assert "has no unit" in run("inpaint", saved(HOURLY), "--max-gap", 2).error
    for option in (["--max-gap", "2"], ["--boundary", "free"]):
        assert "not for a picture" in run("inpaint", "in.png", "-o", "out.png", *option).error
    whole = saved("y\n1\n3\n2\n")
    with_omp = run("approximate", whole, "-k", 2, "--method", "omp", "--boundary", "free")
    assert "not for omp" in with_omp.error
