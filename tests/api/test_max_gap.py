"""`max_gap` of `inpaint`."""

import datetime
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from ..free_ends import walk

N = 40
STEPS = np.random.default_rng(0).integers(1, 5, N).cumsum()
TIMES = np.datetime64("2024-01-01T00:00", "ns") + STEPS * np.timedelta64(15, "m")


def with_gaps():
    signals = walk(30, N)
    signals[np.random.default_rng(1).random(signals.shape) < 0.55] = nan
    return signals


def by_xarray(signals, x, max_gap):
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(signals, dims=("row", "x"), coords={"x": x})
    return array.interpolate_na("x", fill_value="extrapolate", max_gap=max_gap).values


@pytest.fixture(autouse=True)
def xarray_without_bottleneck(monkeypatch):
    """xarray's `max_gap` fills positions forwards with bottleneck. pandas can stand in for that."""
    if find_spec("bottleneck") or not find_spec("xarray"):
        return

    def push(array, n, axis):
        return np.apply_along_axis(lambda row: pd.Series(row).ffill().to_numpy(), axis, array)

    monkeypatch.setattr("xarray.core.missing.push", push)


def test_a_long_gap_stays_whole(xp):
    signal = np.array([1, nan, 3, nan, nan, nan, nan, 8])
    assert_array_equal(xp.call(xpinv.inpaint, signal, max_gap=2), [1, 2, 3, nan, nan, nan, nan, 8])


@pytest.mark.parametrize(("x", "max_gap"), [(None, 3), (None, 1), (STEPS, 7), (STEPS / 2, 4.5)])
def test_it_agrees_with_xarray(xp, x, max_gap):
    signals = with_gaps()
    filled = xp.call(xpinv.inpaint, signals, x=x, max_gap=max_gap, boundary="free")
    assert_allclose(filled, by_xarray(signals, np.arange(N) if x is None else x, max_gap))


@pytest.mark.parametrize(
    "max_gap",
    [
        "90min",
        "1.5h",
        "1 hour 30 minutes",
        datetime.timedelta(minutes=90),
        np.timedelta64(90, "m"),
        pd.Timedelta("90min"),
    ],
)
def test_times_take_a_duration(max_gap):
    signals = with_gaps()
    filled = xpinv.inpaint(pd.DataFrame(signals.T, TIMES), max_gap=max_gap, boundary="free")
    assert_allclose(filled.T, by_xarray(signals, TIMES, "90min"))


@pytest.mark.parametrize("steps", [np.arange(N), STEPS], ids=["even", "uneven"])
@pytest.mark.parametrize(("origin", "dtype"), [(0, "f8"), (2020, "f8"), (3, "f4")])
def test_the_rounding_of_x_does_not_decide(steps, origin, dtype):
    signals = with_gaps()
    filled = xpinv.inpaint(signals, x=(origin + 0.1 * steps).astype(dtype), max_gap=0.3)
    assert_array_equal(np.isnan(filled), np.isnan(xpinv.inpaint(signals, x=steps, max_gap=3)))


def test_on_a_ring_the_gaps_at_the_ends_are_one(xp):
    signal = np.array([nan, 3, 4, 0, nan])
    assert_allclose(xp.call(xpinv.inpaint, signal, boundary="periodic", max_gap=3), [2, 3, 4, 0, 1])
    assert_array_equal(xp.call(xpinv.inpaint, signal, boundary="periodic", max_gap=2), signal)
    options = {"boundary": "periodic", "x": [0, 1, 2, 5, 6], "period": 10}
    assert_allclose(xpinv.inpaint(signal, max_gap=6, **options), [2.5, 3, 4, 0, 0.5])
    assert_array_equal(xpinv.inpaint(signal, max_gap=5.9, **options), signal)


def test_known_and_shuffled_positions_mark_the_same_gaps():
    signals = with_gaps()
    order = np.random.default_rng(0).permutation(N)
    expected = xpinv.inpaint(signals, x=STEPS, operator="biharmonic")
    expected[np.isnan(xpinv.inpaint(signals, x=STEPS, max_gap=6))] = nan
    shuffled = signals[:, order]
    options = {"x": STEPS[order], "max_gap": 6, "operator": "biharmonic"}
    filled = xpinv.inpaint(np.nan_to_num(shuffled), ~np.isnan(shuffled), **options)
    assert_allclose(filled, expected[:, order])


def test_a_dask_array_stays_lazy():
    dask_array = pytest.importorskip("dask.array")
    signals = with_gaps()
    lazy = xpinv.inpaint(dask_array.from_array(signals, chunks=(7, 9)), x=TIMES, max_gap="1h")
    assert_array_equal(lazy.compute(), xpinv.inpaint(signals, x=TIMES, max_gap="1h"))


@pytest.mark.backends("jax")
def test_under_jit_x_may_be_traced(xp):
    import jax

    signals = with_gaps()
    fill = jax.jit(lambda f, x: xpinv.inpaint(f, x=x, max_gap=0.6, boundary="free"))
    filled = fill(xp.asarray(signals), xp.asarray(0.1 * STEPS))
    assert_allclose(xp.host(filled), xpinv.inpaint(signals, x=STEPS, max_gap=6, boundary="free"))


@pytest.mark.backends("torch")
def test_it_is_one_step_of_torch_compile(xp):
    import torch

    def fill(signals):
        return xpinv.inpaint(signals, max_gap=3, boundary="free")

    compiled = torch.compile(fill, fullgraph=True, backend="aot_eager")
    assert_allclose(xp.host(compiled(xp.asarray(with_gaps()))), fill(with_gaps()))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"max_gap": -1}, ValueError, "0 or more"),
        ({"max_gap": "1h"}, ValueError, "have no times"),
        ({"max_gap": 3, "x": TIMES}, ValueError, "has no unit"),
        ({"max_gap": "1M", "x": TIMES}, ValueError, "fixed length"),
        ({"max_gap": "-1h", "x": TIMES}, ValueError, "fixed length"),
        ({"max_gap": np.timedelta64(1, "M"), "x": TIMES}, TypeError, "fixed length"),
        ({"max_gap": TIMES[0], "x": TIMES}, TypeError, "fixed length"),
        ({"max_gap": 3, "axis": (0, 1)}, ValueError, "not for a grid"),
        ({"max_gap": 3, "operator": xpinv.laplace(N).dense()}, ValueError, "matrix"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=f"max_gap.*{message}"):
        xpinv.inpaint(with_gaps(), **options)
