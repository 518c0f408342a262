"""`compress` and `decompress`."""

import io
import lzma
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._run import footprints

from ..reference import bytes_by_rounding, bytes_of_differences

N = 3000
TIME = np.arange(N)
SIGNALS = {
    "constant": lambda rng: np.full(N, 3.3),
    "short": lambda rng: rng.normal(size=30),
    "noise": lambda rng: rng.normal(size=N),
    "walk": lambda rng: rng.normal(size=N).cumsum(),
    "far off": lambda rng: 1e9 + rng.normal(size=N),
    "two decimals": lambda rng: rng.normal(size=N).cumsum().round(2),
    "bits": lambda rng: rng.integers(0, 2, N),
    "sine": lambda rng: np.sin(TIME * np.pi / 7),
    "spikes": lambda rng: (rng.random(N) < 0.01) * rng.normal(0, 100, N),
    "heavy tails": lambda rng: rng.standard_cauchy(N),
    "long repeats": lambda rng: np.tile(rng.normal(size=17_000), 2),
    "unlike columns": lambda rng: rng.normal(size=(6, N)) * rng.lognormal(0, 2, (6, 1)),
    "zero crossings": lambda rng: 25 * np.sin(np.arange(15_000) * np.pi / 100),
    "rows that repeat": lambda rng: np.sin(TIME[:1200] / 20) + 10 * np.arange(40)[:, None],
    "near repeats": lambda rng: 0.1 * np.sin(np.arange(30_000) / 7.3),
    "fast near repeats": lambda rng: 0.5 * np.sin(np.arange(30_000) / 5.5),
    "slow near repeats": lambda rng: 500 * np.sin(np.arange(30_000) / 23.9),
    "rows with gains": lambda rng: rng.uniform(12, 50, (50, 1)) * np.sin(TIME[:500] / 9),
    "many short rows": lambda rng: rng.normal(size=(300, 16)),
    "short counters": lambda rng: rng.poisson(3, (2000, 4)).cumsum(1),
    "short walks": lambda rng: rng.normal(size=(1000, 8)).cumsum(1),
    "decays": lambda rng: 100 * np.exp(-rng.uniform(0, 0.3, (1000, 1)) * np.arange(16)),
}


def restored(signals, bound, **options):
    return xpinv.decompress(xpinv.compress(signals, bound, **{"effort": "fast"} | options))


@pytest.mark.heavy
@pytest.mark.parametrize("name", SIGNALS)
def test_never_much_larger_than_rounding_differences_and_zstd(rng, name):
    signals = SIGNALS[name](rng)
    for bound in (1e-5, 1.0):
        blob = xpinv.compress(signals, bound)
        assert abs(xpinv.decompress(blob) - signals).max() <= bound
        assert len(blob) <= 1.05 * bytes_by_rounding(signals, bound) + 64


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("ecg_mitbih208.npy", (10_500, 2650)),
        ("nab_machine_temp.npy", (3450, 480)),
        ("brent_daily.npy", (1200, 240)),
    ],
)
def test_real_signals(real_file, name, limits):
    signal = np.load(real_file(name))
    for percent, limit in zip((1, 5), limits, strict=True):
        blob = xpinv.compress(signal, f"{percent}%")
        assert len(blob) <= limit
        exact = signal.astype(float)
        assert abs(xpinv.decompress(blob) - exact).max() <= percent / 100 * np.ptp(exact)


def test_a_meter_whose_times_outweigh_its_readings(rng):
    milliseconds = 60_000 * np.arange(5000) + rng.integers(-3000, 3000, 5000)
    times = (np.datetime64("2024-01-01", "ms") + milliseconds.astype("m8[ms]")).astype(
        "datetime64[ns]"
    )
    readings = pd.Series(rng.poisson(3, 5000).cumsum(), times)
    blob = xpinv.compress(readings, xpinv.approximate(readings, 50, effort="fast").max_error)
    assert_array_equal(xpinv.decompress(blob).index, times)
    assert len(blob) < len(lzma.compress(np.diff(milliseconds).tobytes()))
    assert len(blob) < bytes_of_differences(milliseconds)


@pytest.mark.backends
@pytest.mark.slow_on("jax", "jax-float32")
def test_from_any_back_end(xp, rng):
    x = rng.random(90).cumsum()
    signals = (rng.normal(size=(3, 90)).cumsum(1) + 100 * abs(x - x[40])).astype("f4")
    signals[1, 5:9] = np.nan
    bounds = np.array([4, 0.01, 0])
    blob = xpinv.compress(xp.asarray(signals), bounds, x=x, effort="fast")
    back = xpinv.decompress(blob)
    assert (type(back), back.dtype) == (np.ndarray, np.float32)
    assert_array_equal(np.isnan(back), np.isnan(signals))
    assert (np.nanmax(abs(back.astype(float) - signals), axis=1) <= bounds).all()
    assert xpinv.load(io.BytesIO(blob)).n_knots[0] < 15


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i2", "u8", "?"])
@pytest.mark.parametrize("bound", [0, 1e-300, 3e-6, 0.5, 1e300])
def test_the_bound_is_exact_in_every_dtype(rng, dtype, bound):
    signals = abs(rng.normal(size=(2, 50)).cumsum(1) * 9).astype(dtype)
    back = restored(signals, bound)
    assert back.dtype == xpinv.fit_values(signals, [0]).values.dtype
    assert abs(back.astype(float) - signals).max() <= bound


@pytest.mark.parametrize("huge", [1e12, 1e20, -np.finfo(float).max])
def test_one_huge_sample(rng, huge):
    signal = rng.normal(size=200).cumsum()
    signal[70] = huge
    assert abs(restored(signal, 0.1) - signal).max() <= 0.1


def test_integers_beyond_a_float():
    counter = 1_700_000_000_000_000_001 + 1001 * np.arange(40)
    assert abs(restored(counter, 500).astype(np.int64) - counter).max() <= 500
    with pytest.raises(ValueError, match="more digits than float64"):
        xpinv.compress(counter, 5)


@pytest.mark.parametrize("shape", [(1,), (2,), (0, 5), (3, 0, 4), (2, 1), (2, 3, 7)])
def test_any_shape(rng, shape):
    signals = rng.normal(size=shape)
    assert_allclose(restored(signals, 0.1), signals, rtol=0, atol=0.1, strict=True)


def test_an_axis_gaps_and_positions_in_any_order(rng):
    x = rng.permutation(rng.random(80).cumsum())
    signals = np.sin(x / 9)[None, :, None] * rng.normal(size=(2, 1, 3))
    signals[0, :, 0] = signals[1, 3:40, 2] = np.nan
    blob = xpinv.compress(np.ma.masked_invalid(signals), 0.05, x=x, axis=1)
    assert_allclose(xpinv.decompress(blob), signals, rtol=0, atol=0.05, strict=True)
    fit = xpinv.load(io.BytesIO(blob))
    assert (fit.n_knots[0, 0], fit.n_knots.max() < 15, np.isnan(fit.rmse).all()) == (0, True, True)
    assert np.nanmax(abs(fit(x) - signals)) <= 0.05


def test_blocks_and_threads_change_nothing(rng, monkeypatch):
    signals = rng.normal(size=(5, 200)).cumsum(1)
    bounds = [3, 0.01, 0, 2, 1]
    whole = xpinv.compress(signals, bounds, effort="fast")
    monkeypatch.setattr(footprints, "_PATH_BLOCK", 1)
    assert xpinv.compress(signals, bounds, effort="fast", workers=2) == whole


TIMES = pd.date_range("2024-03-30", periods=60, freq="h", tz=ZoneInfo("Europe/Berlin"), name="time")
COLUMNS = {"a": np.sin(np.arange(60) / 9), "=b ü": np.r_[np.nan, np.arange(59.0)]}


@pytest.mark.parametrize(
    "index",
    [TIMES, TIMES[::-1], pd.period_range("2001-01", periods=60, freq="M"), list("ab" * 30), None],
    ids=["times", "backwards", "months", "text", "none"],
)
def test_pandas(index):
    table = pd.DataFrame(COLUMNS, index)
    pd.testing.assert_frame_equal(restored(table, 0.1), table, rtol=0, atol=0.1)
    pd.testing.assert_series_equal(restored(table["a"], 0), table["a"], check_exact=True)


def test_a_zone_that_was_given_by_name_comes_back_from_zoneinfo():
    column = pd.Series(COLUMNS["a"], TIMES.tz_convert("Europe/Berlin"))  # It is pytz's in pandas 2.
    back = restored(column, 0.1)
    assert back.index.tz == ZoneInfo("Europe/Berlin")
    assert list(back.index) == list(column.index)
    assert (back - column).abs().le(0.1).all()


def test_bounds_go_by_the_name_of_a_column():
    table = pd.DataFrame(COLUMNS, TIMES).reset_index()
    back = restored(table, pd.Series({"=b ü": 5, "a": 0}), x="time")
    pd.testing.assert_frame_equal(back[["time", "a"]], table[["time", "a"]], check_exact=True)
    assert (back["=b ü"] - table["=b ü"]).abs().max() <= 5


def test_bounds_that_are_computed_from_an_empty_column():
    table = pd.DataFrame(COLUMNS | {"empty": np.nan})
    blob = xpinv.compress(table, 0.01 * (table.max() - table.min()))
    assert blob == xpinv.compress(table, "1%")
    assert xpinv.load(blob).n_knots[-1] == 0


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table])
def test_other_tables(library):
    table = library({"t": np.arange(60) ** 2, "a": COLUMNS["a"], "b": [None, *range(59)]})
    back = restored(table, 0, x="t")
    assert type(back) is type(table)
    assert pa.table(back).to_pydict() == pa.table(table).to_pydict()


def test_a_data_array_that_is_lazy(rng):
    pytest.importorskip("dask")
    coords = {"time": TIMES.tz_localize(None), "site": ["north", "south"]}
    array = xr.DataArray(rng.normal(size=(60, 2)), coords, name="heat", attrs={"units": "K"})
    xr.testing.assert_identical(restored(array.chunk(site=1), 0, axis="time"), array)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: xpinv.compress([1, 2], None), TypeError, "max_error is None"),
        (lambda: xpinv.compress([1, 2], -1), ValueError, "max_error must be a finite"),
        (lambda: xpinv.compress([1, np.inf], 1), ValueError, "inf at index 1"),
        (lambda: xpinv.compress([[1, 2], [3]], 1), (TypeError, ValueError), "NaN"),
        (lambda: xpinv.compress(np.eye(3), 1, axis=(0, 1)), ValueError, "along one axis"),
        (lambda: xpinv.compress([1, 2], 1, effort="most"), ValueError, "effort='most'"),
        (lambda: xpinv.decompress("log.xpz"), TypeError, "read_bytes"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()
