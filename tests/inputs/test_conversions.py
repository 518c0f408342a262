"""Reading an input loses no mask, digit, axis or time zone."""

import datetime
from collections import deque
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._inputs.arrays import real_array, real_arrays

nan = np.nan
GAPPY = np.array([0, nan, nan, 3])
BIG = 1_700_000_000_000_000_000  # Floats of this size are 256 apart.


@pytest.mark.parametrize(
    "x",
    [
        np.array([-2e9, -1e9, 0, 1e9], "i4"),
        np.array([-120, -40, 40, 120], "i1"),
        np.array([-6, -2, 2, 6]) * 15 * 10**17,
        2**63 - 4 + np.arange(4),
    ],
    ids=["int32", "int8", "int64", "the last int64"],
)
def test_integer_positions_do_not_wrap(xp, x):
    assert_allclose(xp.call(xpinv.inpaint, GAPPY, x=x), [0, 1, 2, 3])
    fit = xp.call(xpinv.fit_values, GAPPY, [0, 3], x=x)
    assert_allclose(xp.host(fit.approx(xp.asarray(x[::-1]))), [3, 2, 1, 0], atol=1e-12)


def test_unsigned_and_python_integers_as_positions():
    for x in (np.array([0, 1, 2, 3], "u8") * (2**62 + 1), [2**63 + i for i in (0, 1, 2, 3)]):
        assert_allclose(xpinv.inpaint(GAPPY, x=x), [0, 1, 2, 3])


@pytest.mark.parametrize("kind", ["M8[ns]", "m8[ns]"])
def test_centuries_in_nanoseconds(kind):
    days = np.array([-98_000, -43_000, 12_000, 67_000])
    x = (days * 86_400 * 10**9).astype(kind)
    assert_allclose(xpinv.inpaint(GAPPY, x=x), [0, 1, 2, 3])

    fit = xpinv.fit_values(GAPPY, [0, 3], x=x, boundary="periodic")
    one_period_on = 122_000  # So many days do not fit into 64 bits of nanoseconds.
    positions = np.append(days, one_period_on).astype(kind.replace("ns", "D"))
    assert_allclose(fit(positions), [0, 1, 2, 3, 0], atol=1e-9)


def test_nanoseconds_across_a_full_second_are_even():
    x = np.datetime64("2024-01-01T00:00:00.999999998") + np.arange(4).astype("m8[ns]")
    assert_allclose(xpinv.inpaint(GAPPY, x=x, boundary="periodic"), [0, 1, 2, 3], rtol=1e-14)


def test_masks_inside_lists_are_gaps():
    row = np.ma.masked_equal([0, -999, 2], -999)

    class Variable:  # As netCDF's are.
        def __array__(self, dtype=None, copy=None):
            return row

    for signals in (
        [row, row],
        deque([row]),
        ([row], [[0, 1, 2]]),
        [0, np.ma.masked, 2],
        Variable(),
    ):
        assert (xpinv.inpaint(signals) == [0, 1, 2]).all()
    times = np.ma.array(np.arange(3).astype("M8[s]"), mask=[0, 1, 0])
    for x in (row, times):
        with pytest.raises(ValueError, match="x is not finite at index 1"):
            xpinv.inpaint([0, 1, 2], x=x)


@pytest.fixture
def counts(rng):
    """Integers whose last digits float64 cannot hold."""
    return BIG + rng.integers(0, 5000, 40).cumsum()


def true_errors(samples, integers):
    """Return the largest error and the RMSE, from Python's exact integers."""
    errors = [abs(int(u) - int(f)) for u, f in zip(samples, integers, strict=True)]
    return max(errors), np.sqrt(np.mean(np.square(errors, dtype=float)))


@pytest.mark.parametrize(("bound", "met"), [(5, False), (1000, True)])
def test_errors_are_true_of_integers_that_a_float_rounds(xp, counts, bound, met):
    fit = xp.call(xpinv.approximate, counts, max_error=bound, effort="fast", ties=True)
    assert_allclose([fit.max_error, fit.rmse], true_errors(fit.u, counts))
    assert fit.converged == met


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype("u8"),
        pd.Series,
        lambda a: pd.Series(a, dtype="Int64"),
        lambda a: a.astype(object),
        lambda a: [float(BIG), *a.tolist()[1:]],
        np.ma.array,
    ],
    ids=["unsigned", "Series", "nullable", "objects", "among floats", "masked"],
)
def test_errors_are_true_of_such_integers_in_any_container(counts, convert):
    counts[0] = BIG
    try:
        fit = xpinv.omp(convert(counts), 39)
    except ValueError:
        assert np.finfo(np.longdouble).nmant < 63  # Only then can no float hold them.
    else:
        assert_allclose([fit.max_error, fit.rmse], true_errors(fit.reconstruct(), counts))


def test_differences_of_such_integers(xp, counts):
    assert_allclose(xp.call(xpinv.psnr, counts, counts + 1), 0, atol=1e-12)
    assert_array_equal(xp.call(xpinv.laplace(40).apply, counts)[1:-1], np.diff(counts, 2))


def test_an_integer_that_no_float_holds_is_refused():
    with pytest.raises(ValueError, match=f"the integer {10**40 + 1}.*float\\(\\)"):
        xpinv.inpaint([10**40 + 1, 0])
    assert_array_equal(xpinv.inpaint([2**70, None, 0]), [2.0**70, 2.0**69, 0])


@pytest.mark.backends("strict-float32", "jax-float32")
@pytest.mark.parametrize(
    "convert", [list, lambda x: np.array(x, int) * 1000], ids=["list", "int64"]
)
def test_x_keeps_its_digits_beside_a_device_without_float64(xp, rng, convert):
    x = convert([1.7e9 + 10 * i for i in range(50)])
    signal = rng.normal(size=50).cumsum()
    fit = xpinv.fit_values(xp.asarray(signal), [0, 7, 20, 49], x=x)
    assert_allclose(xp.host(fit(x)), xp.host(fit.reconstruct()), atol=1e-5)
    assert_array_equal(xpinv.to_numpy(fit.positions), np.array(x)[[0, 7, 20, 49]])
    if isinstance(x, list):
        with pytest.raises(ValueError, match="cannot tell the x of this fit apart"):
            fit(xp.asarray(x))
    fit.save("fit.npz")
    assert_allclose(xpinv.load("fit.npz")(x), xp.host(fit.reconstruct()), atol=1e-5)


def test_psnr_of_a_table_is_by_column(rng):
    frame = pd.DataFrame(rng.normal(size=(30, 3)).cumsum(0))
    fit = xpinv.omp(frame, 4)
    for u in (fit.reconstruct(), fit.reconstruct().to_numpy()):
        assert_allclose(xpinv.psnr(u, frame), fit.psnr())
        assert_allclose(xpinv.psnr(frame.T, u.T, axis=1), fit.psnr())
    assert_allclose(xpinv.psnr(fit.reconstruct(), frame[1])[1], fit.psnr()[1])
    with pytest.raises(ValueError, match="another order"):
        xpinv.psnr(frame[::-1], frame)
    assert_allclose(xpinv.psnr(frame.add_prefix("fit ") + 1, frame), 0, atol=1e-12)
    assert_allclose(xpinv.psnr(frame[0], np.stack([frame[0] + 1] * 2)), [0, 0], atol=1e-12)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0, 9, 10], dtype=object),
        pd.Index([0, 4.5, 5], dtype=object),
        pd.Index([Decimal(0), Decimal("0.9"), Fraction(1)]),
        pd.Index([datetime.timedelta(hours=h) for h in (0, 9, 10)], dtype=object),
        pd.Index([pd.Period(f"2024-01-{d}") for d in (10, 19, 20)], dtype=object),
    ],
    ids=["integers", "mixed", "decimals", "durations", "periods"],
)
def test_an_index_of_objects_is_x(index):
    assert xpinv.inpaint(pd.Series([0, nan, 10], index)).iloc[1] == pytest.approx(9)


def test_a_fit_over_periods_is_called_with_them(rng):
    series = pd.Series(rng.normal(size=12), pd.period_range("2024-01", periods=12, freq="M"))
    fit = xpinv.fit_values(series, [0, 4, 11])
    for periods in (series.index, list(series.index), series.index.to_series()):
        assert_allclose(fit(periods), fit.reconstruct())
    assert fit(series.index[4]) == pytest.approx(fit.values[1])


def test_a_time_without_a_zone_is_refused():
    index = pd.date_range("2024-06-01", periods=4, freq="h", tz="Europe/Berlin")
    fit = xpinv.fit_values(pd.Series(GAPPY, index), [0, 3])
    naive = index.tz_localize(None)
    for positions in (naive, naive[1], [naive[1].to_pydatetime()], naive.to_series()):
        with pytest.raises(TypeError, match=r"no time zone.*Europe/Berlin"):
            fit(positions)
    with pytest.raises(TypeError, match="others have none"):
        fit([index[0], naive[1]])
    assert np.isnan(fit(pd.NaT))
    assert_allclose(fit(fit.positions), fit.values, atol=1e-12)  # NumPy's times mean UTC.


def test_a_lazy_array_has_only_its_dtype_checked():
    da = pytest.importorskip("dask.array")
    for chunk in (np.arange(3), np.ma.masked_equal([0, 1, 2], 1), np.array([0, None, 2])):
        lazy = da.from_array(chunk, chunks=3, asarray=False)
        assert real_array("signals", lazy) is lazy
    with pytest.raises(TypeError, match="signals is complex"):
        real_array("signals", da.zeros(3, dtype=complex))
    with pytest.raises(TypeError, match="signals must hold real numbers"):
        real_array("signals", da.zeros(3, dtype="M8[s]"))


def test_an_array_in_memory_joins_a_graph_but_not_the_other_way_round():
    da = pytest.importorskip("dask.array")
    lazy = da.zeros(3)
    u, f = real_arrays(u=GAPPY[:3], f=lazy)
    assert isinstance(u, np.ndarray)
    assert f is lazy
    with pytest.raises(TypeError, match="weights is an array of dask, but signals is one of numpy"):
        real_array("weights", lazy, ("signals", np.zeros(3)))
