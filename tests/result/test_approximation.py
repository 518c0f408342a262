import pickle
import sys

import numpy as np
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from ..backends import MEMBERS
from ..reference import every_kind


@pytest.fixture
def signals(rng):
    return rng.normal(size=(3, 4, 40)).cumsum(-1)


@every_kind
def test_members_agree_with_the_reconstruction(xp, signals, operator, boundary):
    fit = xp.call(xpinv.omp, signals, 6, operator=operator, boundary=boundary)
    approx = fit.approx
    assert (approx.n, approx.operator, approx.boundary) == (40, operator, boundary)
    assert_array_equal(xp.host(approx.positions), fit.knots)
    assert_array_equal(np.take_along_axis(fit.u, fit.knots, -1), fit.values)
    assert_allclose(fit.rmse, np.sqrt(np.mean((fit.u - signals) ** 2, axis=-1)), rtol=1e-13)
    assert_array_equal(fit.max_error, abs(fit.u - signals).max(-1))
    assert_allclose(fit.mean, signals.mean(-1), atol=1e-12)
    assert fit.converged.all()
    assert_allclose(xp.host(approx.psnr(9)), 10 * np.log10(81 / fit.rmse**2))
    assert_allclose(xp.call(xpinv.psnr, fit.u, signals, peak=9), xp.host(approx.psnr(9)))


@pytest.mark.parametrize("key", [1, -1, (2, 3), slice(1, 3), (..., 0), (None, 1), ()], ids=str)
def test_indexing(xp, signals, key):
    whole = xp.call(xpinv.omp, signals, 6)
    part, index = xp.host(whole.approx[key]), np.arange(12).reshape(3, 4)[key]
    for name in [*MEMBERS, "u"]:
        array = getattr(whole, name)
        assert_array_equal(getattr(part, name), array.reshape(12, *array.shape[2:])[index])


def test_indexing_with_arrays(xp, signals):
    whole = xp.call(xpinv.omp, signals[0], 6)
    for key in ([3, 0], np.array([3, 0]), whole.rmse > whole.rmse.min(), []):
        moved = xp.asarray(key) if isinstance(key, np.ndarray) else key
        assert_array_equal(xp.host(whole.approx[moved]).u, whole.u[key])
    assert [xp.host(one.rmse) for one in whole.approx] == list(whole.rmse)
    with pytest.raises(IndexError, match="Too many indices"):
        whole.approx[0, 0]
    with pytest.raises(TypeError, match="one signal"):
        len(whole.approx[0])


def test_indexing_keeps_the_sample_axis_in_place(xp, signals):
    fit = xp.call(xpinv.omp, signals.transpose(0, 2, 1), 6, axis=1)
    assert_array_equal(xp.host(fit.approx[1]).u, fit.u[1])
    assert_array_equal(xp.host(fit.approx[:, 2]).u, fit.u[:, :, 2])
    assert_array_equal(xp.host(fit.approx[1:, :2]).u, fit.u[1:, :, :2])


@pytest.mark.parametrize(
    "operator", ["biharmonic", xpinv.laplace(40).dense()], ids=["name", "matrix"]
)
def test_immutable_and_picklable(signals, operator):
    approx = xpinv.omp(signals, 6, operator=operator)
    copy = pickle.loads(pickle.dumps(approx))
    assert_array_equal(copy[1].reconstruct(), approx.reconstruct()[1])
    for one in (approx, copy):
        with pytest.raises(AttributeError):
            one.knots = None
        with pytest.raises(ValueError, match="read-only"):
            one.values[0] = 0


def test_holds_nothing_of_length_n(rng):
    assert len(pickle.dumps(xpinv.omp(rng.normal(size=(2, 50_000)), 3))) < 2000


def test_repr(xp):
    signals = xp.asarray([[0.0, 0, 0, 0], [0, 2, 0, 2]])
    suffix = {"numpy": "", "strict": ", array_api_strict"}.get(xp.name, f", {xp.name}")
    assert repr(xpinv.omp(signals, 1, constrained=True)) == (
        f"Approximation(batch=(2,), n=4, n_knots=0..1, rmse=0..1, laplace, neumann, "
        f"constrained=True{suffix})"
    )
    assert "batch=(0,), n=4" in repr(xpinv.omp(signals[:0, :], 1))


def test_psnr(xp):
    u = np.array([[0.0, 0.0], [3e200, 0.0]])
    assert_allclose(xp.call(xpinv.psnr, u, np.zeros(2), peak=3e200), [np.inf, 10 * np.log10(2)])
    pixels = np.array([[0], [255]], "u1")
    assert_allclose(xp.call(xpinv.psnr, pixels, pixels[::-1], peak=255, axis=0), [0], atol=1e-12)
    assert np.isnan(xpinv.psnr([np.nan, 1], [0, 1]))
    with pytest.raises(ValueError, match="peak must be a finite number, above 0"):
        xpinv.psnr(u, u, peak=0)
    with pytest.raises(ValueError, match=r"u has shape \(2, 2\) and f has shape \(3,\)"):
        xpinv.psnr(u, np.zeros(3))


def test_plot_draws_the_signal_the_fit_and_the_knots(xp, signals):
    fit = xp.call(xpinv.omp, signals[0, 0], 6)
    data, curve, knots = fit.approx.plot(xp.asarray(signals[0, 0])).lines
    assert_array_equal(data.get_ydata(), signals[0, 0])
    assert_array_equal(curve.get_ydata(), fit.u)
    assert_array_equal(knots.get_xydata(), np.c_[fit.knots, fit.values])


def test_plot_of_a_batch(signals):
    approx = xpinv.omp(np.r_[signals, signals], 6)
    ax = approx.plot()
    assert "first 12 of 24" in ax.get_title()
    assert approx[0].plot(signals[0], ax=ax) is ax
    with pytest.raises(ValueError, match="Index both alike"):
        approx[0].plot(signals)


def test_plot_without_matplotlib_gives_the_install_line(signals, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        xpinv.omp(signals, 2).plot()


def test_a_second_fit_takes_the_next_colour_and_its_label(rng):
    signal = rng.normal(size=30).cumsum()
    ax = xpinv.fit_values(signal, [0, 9, 29]).plot(signal)
    xpinv.omp(signal, 3).plot(ax=ax, label="omp")
    assert [to_hex(line.get_color()) for line in ax.lines[1:]] == [
        *map(to_hex, ["C0", "C0", "C1", "C1"])
    ]
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts == ["signal", "fit", "3 knots", "omp", "3 knots"]
    ax = xpinv.omp_path([signal, -signal], 3).plot(label="both")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["both"]


@pytest.mark.parametrize("constrained", [False, True])
def test_the_constraint_shows_and_is_saved(constrained):
    xpinv.omp([0, 1, 4, 2], 2, constrained=constrained).save("fit.npz")
    fit = xpinv.load("fit.npz")
    assert fit.constrained is constrained
    assert f"constrained={constrained}" in repr(fit)
    assert xpinv.fit_values([0, 1], [0]).constrained
