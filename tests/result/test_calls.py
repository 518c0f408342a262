"""Calling each signal at its own positions, and integrating."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from ..reference import every_kind

N = 24
RAGGED = np.array([[3, 3, 3, 3, 3], [0, 9, 23, 23, 23], [2, 5, 11, 12, 20]])  # 1, 3 and 5 knots


def by_quadrature(fit, breaks, a, b):
    """Integrate one signal by Gauss's rule with eight points between any two `breaks`."""
    low, high = sorted([a, b])
    ends = np.unique(np.r_[low, high, breaks[(breaks > low) & (breaks < high)]])
    places, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(ends)[:, None] / 2
    return np.sign(b - a) * np.sum(fit(ends[:-1, None] + halves * (places + 1)) * weights * halves)


@every_kind
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_each_signal_is_taken_at_its_own_positions(xp, rng, operator, boundary, derivative):
    signals, positions = rng.normal(size=(3, N)), rng.uniform(-2 * N, 3 * N, (3, 7))
    fitted = partial(xpinv.fit_values, operator=operator, boundary=boundary)
    found = fitted(xp.asarray(signals), RAGGED)(xp.asarray(positions), derivative, per_signal=True)
    for row in range(3):  # Alone, a signal has no unused slot.
        alone = fitted(signals[row], np.unique(RAGGED[row]))
        assert_allclose(xp.host(found)[row], alone(positions[row], derivative), atol=1e-9)


@pytest.mark.backends
@pytest.mark.slow_on("jax-float32")
def test_slopes_and_areas_of_broken_lines(xp):
    def computed(signals):
        fit = xpinv.fit_values(signals, [[0, 2, 4], [0, 1, 1]])
        return fit(fit.positions, 1, per_signal=True), fit.integrate(-1, [2, 6])

    if xp.library == "jax":
        computed = pytest.importorskip("jax").jit(computed)
    slopes, areas = computed(xp.asarray([[0.0, 2, 4, 3, 2], [0, 1, 1, 1, 1]]))
    assert_allclose(xp.host(slopes), [[2, -1, 0], [1, 0, 0]], atol=1e-5)
    assert_allclose(xp.host(areas), [4, 5.5], atol=1e-5)


def test_the_result_is_laid_out_like_the_values(xp, rng):
    signals, x = rng.normal(size=(2, N, 3, 4)), rng.permutation(np.cumsum(rng.random(N)))
    fit = xpinv.fit_values(xp.asarray(signals), RAGGED, axis=1, channel_axis=3, x=x)
    assert_allclose(xp.host(fit(fit.positions, per_signal=True)), xp.host(fit.values), atol=1e-9)
    assert fit.integrate(1, [2, 3, 4]).shape == fit.mean.shape == (2, 3, 4)
    shared = np.moveaxis(xp.host(fit([1.0, 2.5])), 1, -1)
    assert_allclose(xp.host(fit([1.0, 2.5], per_signal=True)), shared)
    assert fit[:0](np.ones((0, 3, 2)), per_signal=True).shape == (0, 3, 4, 2)
    assert fit[:0].integrate(0, 1).shape == (0, 3, 4)


@every_kind
@pytest.mark.parametrize("kind", ["even", "uneven", "with a source"])
def test_integrals_anywhere_on_the_line(xp, rng, operator, boundary, kind):
    signals, model = rng.normal(size=(3, N)), {"operator": operator, "boundary": boundary}
    x = np.arange(N)
    if kind == "uneven":
        x = np.sort(rng.choice(3 * N, N, replace=False))
        model |= {"x": x, "period": 3 * N if boundary == "periodic" else None}
    if kind == "with a source":
        fit = xpinv.omp(xp.asarray(signals), 4, **model)
    else:
        fit = xpinv.fit_values(xp.asarray(signals), RAGGED, **model)
    host = xpinv.to_numpy(fit)
    breaks = np.arange(-40 * N, 40 * N) / 2  # All knots and their images are among these.
    for a, b in [*rng.uniform(-3 * x[-1], 4 * x[-1], (3, 2, 3)), rng.uniform(0, x[-1], (2, 3))]:
        expected = [by_quadrature(host[row], breaks, a[row], b[row]) for row in range(3)]
        assert_allclose(xp.host(fit.integrate(xp.asarray(a), b)), expected, atol=1e-9)


def test_an_integral_equals_scipys(rng):
    fit = xpinv.approximate(rng.normal(size=(5, 50)).cumsum(1), rmse=0.7, operator="biharmonic")
    assert_allclose(fit.integrate(2.5, 40), fit.to_scipy().integrate(2.5, 40))
    assert fit[0].integrate(7, 7) == 0


def test_a_short_interval_keeps_its_digits_beside_a_large_area():
    signal = np.r_[np.full(10**5, 1e9), np.ones(100)]
    fit = xpinv.fit_values(signal, [0, 10**5 - 1, 10**5, 10**5 + 99])
    assert_allclose(fit.integrate(10**5 + 10, 10**5 + 10.5), fit(10**5 + 10.25) / 2, rtol=1e-12)


def test_times_are_read_as_in_a_call_and_count_in_seconds():
    times = pd.date_range("2024-03-31", periods=5, freq="h", tz="Europe/Berlin")
    fit = xpinv.fit_values(pd.DataFrame({"a": range(5), "b": 2.0}, times), [0, 4])
    assert_allclose(fit.integrate(times[0], times[[2, 4]]), [2 * 3600, 8 * 3600])
    assert_allclose(fit(fit.positions, 1, per_signal=True), [[1 / 3600, 0], [0, 0]], atol=1e-15)
    with pytest.raises(TypeError, match="b has no time zone"):
        fit.integrate(times[0], pd.Timestamp("2024-04-01"))
    with pytest.raises(TypeError, match="a must be of the same kind"):
        fit.integrate(0, 1)


@every_kind
def test_nan_stays_in_its_own_row(xp, rng, operator, boundary):
    signals = rng.normal(size=(3, N))
    signals[0] = np.nan
    fit = xpinv.fit_values(xp.asarray(signals), RAGGED, operator=operator, boundary=boundary)
    assert_array_equal(np.isnan(xp.host(fit.integrate(1, [2, np.nan, 2]))), [True, True, False])
    found = xp.host(fit([[1], [np.nan], [1]], per_signal=True))
    assert_array_equal(np.isnan(found[:, 0]), [True, True, False])


def test_memory_grows_with_the_output_only(rng):
    knots = rng.integers(0, 64, (20_000, 8))
    fit = xpinv.fit_values(rng.normal(size=(20_000, 64)), knots)
    tracemalloc.start()
    fit(fit.positions, 1, per_signal=True)
    fit.integrate(3, knots[:, 0])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 25e6  # One block. All positions for all signals would take 25 GB.


@pytest.mark.parametrize(
    ("use", "error", "message"),
    [
        (lambda fit: fit(np.ones((2, 4)), per_signal=True), ValueError, r"\(2, 4\).*shape \(3,\)"),
        (lambda fit: fit(1.5, per_signal=True), ValueError, "an axis of positions"),
        (lambda fit: fit([1], per_signal="yes"), TypeError, "per_signal must be True or False"),
        (lambda fit: fit.integrate(0, [1, 2]), ValueError, r"b has shape \(2,\)"),
        (lambda fit: fit.integrate("start", 2), TypeError, "a must hold real numbers"),
    ],
)
def test_bad_arguments(rng, use, error, message):
    with pytest.raises(error, match=message):
        use(xpinv.fit_values(rng.normal(size=(3, N)), RAGGED))


@pytest.mark.backends("torch")
@every_kind
def test_the_gradient_of_an_integral_at_its_limit_is_the_fit(xp, rng, operator, boundary):
    signals = xp.asarray(rng.normal(size=(3, N)))
    fit = xpinv.fit_values(signals, RAGGED, operator=operator, boundary=boundary)
    limits = xp.asarray([-7.25, 9.0, 30.5]).requires_grad_()  # The second is on a knot.
    fit.integrate(1.5, limits).sum().backward()
    expected = fit(limits[:, None], per_signal=True)[:, 0]
    assert_allclose(xp.host(limits.grad), xp.host(expected), atol=1e-9)
