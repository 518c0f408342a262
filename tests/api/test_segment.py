"""What `segment` takes. `tests/segment/` has its numbers."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from ..trends import error_at


@pytest.fixture
def signals(rng):
    """Three rows of 40, with no, one and two breaks."""
    knots = [0, 12.4, 27.7, 39]
    values = [[0, 1.24, 2.77, 3.9], [0, 6.2, 2.375, -0.45], [5, 0, 4, -2]]
    clean = np.stack([np.interp(np.arange(40), knots, each) for each in values])
    return clean + 0.1 * rng.normal(size=clean.shape)


def test_a_break_between_samples():
    x = np.linspace(0, 10, 30)
    assert_allclose(xpinv.segment(abs(x - 4.3), x=x).breaks, [4.3], atol=1e-9)


def test_repeated_x():
    x = np.array([0, 0, 1, 1, 2, 2, 3, 3])
    y = np.array([1, 1.2, 2, 2.1, 3, 2.9, 3.1, 3])
    fit = xpinv.segment(y, x=x)
    assert_allclose(fit.reconstruct(), np.repeat([1.1, 2.05, 2.95, 3.05], 2))
    assert fit.rmse == pytest.approx(np.sqrt(np.mean((y - fit(x)) ** 2)))


def test_a_batch_with_gaps_on_every_back_end(xp, signals):
    signals = np.r_[signals, np.full((1, 40), np.nan)]
    signals[1, [0, 1, 20]] = np.nan
    fit = xp.call(xpinv.segment, signals.reshape(2, 2, 40))
    assert_array_equal(fit.n_breaks, [[0, 1], [2, 0]])
    assert_array_equal(fit.converged, [[True, True], [True, False]])
    assert_allclose(fit.breaks[:, :, 0], [[np.nan, 12.4], [12.4, np.nan]], atol=0.4)
    assert np.isnan(fit.u[1, 1]).all()
    assert_allclose(fit.rmse[0, 1], np.sqrt(np.nanmean((fit.u[0, 1] - signals[1]) ** 2)))


@pytest.mark.backends("jax")
def test_jax(xp):
    fit = xp.call(xpinv.segment, abs(np.arange(10.0) - 4.3), 1)
    assert_allclose(fit.breaks, [4.3])
    with pytest.raises(TypeError, match=r"signals is traced.* segment reads values"):
        pytest.importorskip("jax").jit(xpinv.segment)(xp.asarray(np.ones(9)))


@pytest.mark.backends("strict-float32", "jax-float32")
def test_a_device_without_float64_is_refused(xp, signals):
    with pytest.raises(ValueError, match="without float64, which segment needs"):
        xpinv.segment(xp.asarray(signals))


@pytest.mark.backends("cupy", "torch")
def test_another_back_end_can_do_the_work(xp, signals):
    options = {"x": np.arange(40) ** 1.1, "weights": np.linspace(1, 2, 40)}
    fit = xpinv.segment(signals, 1, backend=xp.library, **options)
    assert_allclose(fit.breaks, xpinv.segment(signals, 1, **options).breaks, rtol=1e-6)


@pytest.mark.backends("torch")
def test_torchs_compiler_leaves_it_alone(xp, signals):
    def widths(y):
        return xpinv.segment(y, 1).intervals(y).slopes * 2

    compiled = pytest.importorskip("torch").compile(widths, backend="eager")
    assert_allclose(xp.host(compiled(xp.asarray(signals[1]))), widths(signals[1]), rtol=1e-6)


@pytest.mark.backends("torch")
def test_a_tensor_that_wants_a_gradient_is_fitted_without_one(xp, signals):
    assert not xpinv.segment(xp.asarray(signals).requires_grad_(), 1).slopes.requires_grad


@pytest.mark.parametrize("n_breaks", [None, 2])
def test_a_row_does_not_depend_on_the_others(rng, n_breaks):
    signals = rng.normal(size=(6, 70)).cumsum(axis=1).cumsum(axis=1)
    signals[2, 10:20] = np.nan
    whole = xpinv.segment(signals, n_breaks, effort="fast")
    for y, fit in zip(signals, whole, strict=True):
        alone = xpinv.segment(y, n_breaks, effort="fast")
        assert_array_equal(alone.reconstruct(), fit.reconstruct())


def test_the_order_of_x_does_not_matter(xp, signals, rng):
    x = np.arange(40) // 2 * 0.3
    order = rng.permutation(40)
    fit = xp.call(xpinv.segment, signals[2, order], 2, x=x[order], effort="fast")
    wanted = xpinv.segment(signals[2], 2, x=x, effort="fast")
    assert_allclose(fit.breaks, wanted.breaks)
    assert_allclose(fit.u, wanted.reconstruct()[order])


@pytest.mark.parametrize("loss", ["squares", "huber"])
def test_nor_does_the_order_of_replicates(rng, loss):
    x = np.repeat(np.arange(8.0), 12)
    signals = np.interp(x, [0, 3.5, 7], [0, 0, 1]) + 0.25 * rng.normal(size=(30, 96))
    ascending = np.sort(signals.reshape(30, 8, 12)).reshape(30, 96)
    fit = xpinv.segment(ascending, x=x, loss=loss)
    assert_array_equal(fit.breaks, xpinv.segment(signals, x=x, loss=loss).breaks)
    assert np.mean(fit.n_breaks == 1) >= 0.9


def test_a_weight_counts_as_so_many_repeats(signals, rng):
    weights = rng.integers(0, 4, 40)
    x = np.arange(40.0)
    fit = xpinv.segment(signals[2], 2, weights=weights)
    repeated = xpinv.segment(signals[2].repeat(weights), 2, x=x.repeat(weights))
    assert_allclose(fit.breaks, repeated.breaks)
    error = error_at(x, signals[2], fit.breaks, weights)
    assert fit.rmse == pytest.approx(np.sqrt(error / weights.sum()))


def test_float32_comes_back_but_does_not_round_x(signals):
    fit = xpinv.segment(signals.astype("f4"))
    assert {fit.breaks.dtype, fit.slopes.dtype, fit.rmse.dtype, fit(1.0).dtype} == {np.dtype("f4")}
    assert_allclose(fit.max_error, abs(fit.reconstruct() - signals.astype("f4")).max(axis=1))
    seconds = 1.7e9 + np.arange(40)
    assert_allclose(xpinv.segment(signals.astype("f4"), x=seconds).breaks - 1.7e9, fit.breaks, 1e-6)


def test_large_integers_keep_their_digits(signals):
    x = 1_700_000_000_000_000_001 + np.arange(40)
    fit = xpinv.segment(signals[2], x=x)
    assert_allclose(fit(x), xpinv.segment(signals[2]).reconstruct())


@pytest.mark.parametrize("unit", ["M8[D]", "M8[s]", "M8[ns]", "m8[h]"])
def test_times(signals, unit):
    start = np.datetime64("2024-02-01") if unit[0] == "M" else np.timedelta64(5, "D")
    day = np.timedelta64(1, "D")
    fit = xpinv.segment(signals, x=(start + np.arange(40) * day).astype(unit))
    plain = xpinv.segment(signals)
    assert_allclose((fit.breaks - start) / day, plain.breaks, atol=1e-7)
    assert_allclose(fit.slopes * 86400, plain.slopes)
    assert_allclose(fit(start + 50 * day), plain(50))


def test_a_frame_with_a_repeating_index_in_a_zone(signals):
    hours = pd.date_range("2024-06-01", periods=20, freq="h", tz=ZoneInfo("Asia/Tokyo"))
    frame = pd.DataFrame(signals.T, hours.repeat(2), list("abc"))
    fit = xpinv.segment(frame, 1)
    assert fit.reconstruct().index.equals(frame.index)
    table = fit["b"].to_frame()
    assert (table["start"].iloc[0], table["end"].iloc[-1]) == (hours[0], hours[-1])
    assert list(fit.to_frame()["signal"]) == list("aabbcc")


def test_a_table_with_a_column_as_x(signals):
    table = pl.DataFrame({"dose": np.arange(40) * 2.0, "response": signals[1]})
    fit = xpinv.segment(table, x="dose")
    assert_allclose(fit.breaks, [2 * xpinv.segment(signals[1]).breaks])
    assert fit.intervals(table).breaks.shape == (1, 1, 2)


def test_a_data_array(signals):
    array = xr.DataArray(signals.T, {"depth": np.arange(40) / 2, "well": list("abc")})
    fit = xpinv.segment(array, axis="depth", weights=np.ones(40))
    assert_allclose(fit.breaks, xpinv.segment(signals).breaks / 2)
    assert fit([1.0, 2.0]).dims == fit.reconstruct().dims == ("depth", "well")
    assert fit.intervals(array.T).slopes.shape == (3, 3, 2)


@pytest.mark.parametrize("n_breaks", [None, 2])
def test_an_empty_batch(n_breaks):
    fit = xpinv.segment(np.empty((0, 9)), n_breaks)
    assert fit.breaks.shape == (0, n_breaks or 0)
    assert fit.intervals(np.empty((0, 9))).slopes.shape == (0, (n_breaks or 0) + 1, 2)
    assert fit.to_frame().empty


def test_the_signal_with_too_few_samples_is_named(signals):
    signals[1, 3:] = np.nan
    with pytest.raises(ValueError, match="the signal at index 1 has too few points for 2 breaks"):
        xpinv.segment(signals, 2)
    with pytest.raises(ValueError, match="the signal 'b' has too few"):
        xpinv.segment(pd.DataFrame(signals.T, columns=list("abc")), 2)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_breaks": -1}, ValueError, "n_breaks must be at least 0"),
        ({"n_breaks": np.arange(40)}, TypeError, r"call segment\(y, x=x\)"),
        ({"n_breaks": 1.5}, TypeError, "n_breaks must be an integer"),
        ({"n_breaks": 1, "max_breaks": 3}, ValueError, "max_breaks is for choosing"),
        ({"n_breaks": 1, "penalty": 2}, ValueError, "penalty is for choosing"),
        ({"penalty": 0}, ValueError, "penalty must be a finite number, above 0"),
        ({"loss": "l1"}, ValueError, "loss='l1' is unknown"),
        ({"shape": "monotone"}, ValueError, "shape='monotone' is unknown"),
        ({"effort": "hard"}, ValueError, "effort='hard' is unknown"),
        ({"through": (0, 0)}, TypeError, r"through must be a list of points"),
        ({"through": [(0, np.inf)]}, ValueError, "through needs one finite x and y"),
        ({"fixed_breaks": [[1], [2]]}, ValueError, "all signals share them"),
        ({"min_length": -1}, ValueError, "min_length must be a finite number"),
        ({"axis": (0, 1)}, ValueError, "segment works along one axis"),
        ({"x": np.zeros(40)}, ValueError, "too few points for 0 breaks"),
        ({"x": np.full(40, np.nan)}, ValueError, "x is not finite"),
        ({"weights": -np.ones(40)}, ValueError, "weights is -1.0"),
    ],
)
def test_bad_arguments(signals, options, error, message):
    with pytest.raises(error, match=message):
        xpinv.segment(signals, **options)
