"""What a `Segmentation` offers, and its file."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

X = np.arange(20.0) / 2
SIGNALS = np.stack([abs(X - 4.3), 2 * X + 1, np.interp(X, [0, 3, 6.1, 9.5], [0, 3, -3.2, 0.2])])
NOISY = SIGNALS + 0.05 * np.random.default_rng(0).normal(size=SIGNALS.shape)


@pytest.fixture(scope="module")
def fit():
    return xpinv.segment(SIGNALS, x=X)


def assert_same(one, other):
    for name in ("breaks", "n_breaks", "slopes", "rmse", "max_error", "converged"):
        assert_array_equal(getattr(one, name), getattr(other, name), strict=True)
    assert_array_equal(one.reconstruct(), other.reconstruct())


def test_its_members(fit):
    assert_allclose(fit.breaks, [[4.3, np.nan], [np.nan, np.nan], [3, 6.1]])
    assert_allclose(fit.slopes, [[-1, 1, np.nan], [2, np.nan, np.nan], [1, -2, 1]])
    assert repr(fit).startswith("Segmentation(batch=(3,), n=20, n_breaks=0..2, rmse=")
    with pytest.raises(AttributeError):
        fit.breaks = None
    with pytest.raises(TypeError, match="holds one signal"):
        len(fit[0])


def test_it_can_be_called_anywhere(xp):
    fit = xpinv.segment(xp.asarray(SIGNALS), x=X)
    assert_allclose(xp.host(fit([-10, 20])), [[14.3, 15.7], [-19, 41], [-10, 10.7]])
    assert_allclose(xp.host(fit(20, derivative=1)), [1, 2, 1])
    assert_array_equal(xp.host(fit([1, np.nan], derivative=2)), [[0, np.nan]] * 3)
    at_breaks = xp.host(fit(fit.breaks, derivative=1, per_signal=True))
    assert_allclose(at_breaks, [[1, np.nan], [np.nan, np.nan], [-2, 1]])


@pytest.mark.backends("cupy", "torch")
def test_it_moves_to_a_device_and_back(xp, fit):
    moved = fit.to(xp.library, xp.device)
    assert_allclose(xp.host(moved).u, SIGNALS, atol=1e-9)
    assert_same(xpinv.to_numpy(moved), fit)


def test_the_table_has_a_row_for_each_piece(fit):
    table = fit.to_frame()
    assert list(table) == ["signal", "start", "end", "slope", "start_value", "end_value"]
    wanted = [[0, 0, 4.3, -1, 4.3, 0], [0, 4.3, 9.5, 1, 0, 5.2], [1, 0, 9.5, 2, 1, 20]]
    assert_allclose(table[:3], wanted, atol=1e-9)
    assert len(table) == 6


def test_the_table_with_intervals():
    fit = xpinv.segment(NOISY, x=X)
    found = fit.intervals(NOISY)
    table = fit.to_frame(found)
    assert_array_equal(table[["end_low", "end_high"]][3:], [*found.breaks[2], [np.nan] * 2])
    assert_array_equal(table[["slope_low", "slope_high"]][3:], found.slopes[2])
    with pytest.raises(ValueError, match="another shape or kind of x"):
        fit[0].to_frame(found)


@pytest.mark.parametrize("axis", [0, 1])
def test_scipys_polynomial_is_the_same_line(axis):
    fit = xpinv.segment(np.moveaxis(NOISY, 1, axis), x=X, axis=axis)
    places = np.linspace(-3, 12, 50)
    assert_allclose(fit.to_scipy()(places), fit(places), atol=1e-12)


def test_the_plot_shows_the_data_the_breaks_and_their_intervals():
    fit = xpinv.segment(NOISY[2], x=X)
    ax = fit.plot(NOISY[2])
    _, data, dots = ax.lines
    assert_array_equal(data.get_ydata(), NOISY[2])
    assert_array_equal(dots.get_xdata(), fit.breaks)
    bands = [ax.transData.inverted().transform(band.get_extents())[:, 0] for band in ax.patches]
    assert_allclose(bands, fit.intervals(NOISY[2]).breaks)
    assert not fit.plot(NOISY[2], intervals=False).patches
    assert len(xpinv.segment(NOISY.T, x=X, axis=0).plot(NOISY.T).patches) == 3


def test_the_plot_draws_durations_in_seconds_and_leaves_out_gaps():
    hours = np.arange(20).astype("m8[h]")
    fit = xpinv.segment(NOISY[0], 1, x=hours, weights=np.arange(20) != 3)
    line, data, _ = fit.plot(NOISY[0]).lines
    assert line.get_xdata()[-1] == data.get_xdata()[-1] == 19 * 3600
    assert np.isnan(data.get_ydata()[3])


def test_it_indexes_joins_and_pickles(fit):
    assert_same(xpinv.concat([xpinv.segment(y, x=X) for y in SIGNALS]), fit)
    assert_same(xpinv.concat([fit[:1], fit[[1, 2]]]), fit)
    assert_same(pickle.loads(pickle.dumps(fit)), fit)
    with pytest.raises(ValueError, match="has loss='huber', but"):
        xpinv.concat([fit, xpinv.segment(SIGNALS, x=X, loss="huber")])


def test_a_saved_fit_gives_the_same_intervals():
    signals = np.r_[NOISY, np.full((1, 20), np.nan)][:, ::-1]
    weights = np.linspace(1, 3, 20)
    fit = xpinv.segment(signals, x=X[::-1], weights=weights, min_length=1, fixed_breaks=[8])
    weights[:] = 0  # The fit has a copy.
    fit.save("fit.npz")
    loaded = xpinv.load("fit.npz")
    assert_same(loaded, fit)
    assert_array_equal(loaded.intervals(signals).slopes, fit.intervals(signals).slopes)


def test_format_5_still_opens():
    fit = xpinv.load(Path(__file__).parents[1] / "data" / "format_5.npz")
    assert_array_equal(fit.n_breaks, [1, 0])
    assert abs(fit["a"].breaks[0] - np.datetime64("2024-01-05T12")) < np.timedelta64(1, "s")
    assert_allclose(fit.slopes * 86400, [[1, 3], [2, np.nan]])
    assert fit.reconstruct().index[:2].tolist() == [np.datetime64("2024-01-01T00:00:00")] * 2


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("knots", lambda knots: knots[:, ::-1]),
        ("knots", lambda knots: knots[:, :1]),
        ("knots", lambda knots: knots.astype(int)),
        ("values", lambda values: values[:, :-1]),
        ("n_knots", lambda n_knots: n_knots + 1),
        ("header", lambda header: header.item().replace("squares", "cubes")),
        (
            "header",
            lambda header: header.item().replace('"is_weighted": false', '"is_weighted": 1'),
        ),
        ("header", lambda header: json.dumps(json.loads(header.item()) | {"trend": None})),
    ],
)
def test_a_damaged_file_is_refused(fit, name, damage):
    fit.save("fit.npz")
    with np.load("fit.npz") as file:
        arrays = dict(file)
    damaged = io.BytesIO()
    np.savez(damaged, **arrays | {name: damage(arrays[name])})
    with pytest.raises(ValueError, match="fit"):
        xpinv.load(damaged.getvalue())
