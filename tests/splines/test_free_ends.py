"""Free ends on given knots, against dense least squares and SciPy's natural spline."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import xpinv

from ..free_ends import OPERATORS, best_fit, cardinal_splines, fit_on, through, uneven, walk

N = 40
# Repeats count once, so one batch holds one knot, two, three and many, at the ends and inside.
KNOTS = np.array(
    [
        [17, 17, 17, 17, 17, 17],
        [0, 39, 39, 39, 39, 39],
        [20, 21, 21, 21, 21, 21],
        [5, 11, 30, 30, 30, 30],
        [0, 1, 9, 22, 38, 39],
        [8, 9, 15, 19, 27, 31],
    ]
)

pytestmark = pytest.mark.parametrize("operator", OPERATORS)


@pytest.mark.parametrize("kind", ["plain", "uneven", "weights and gaps"])
def test_fit_values_is_least_squares(xp, operator, kind):
    signals = walk(len(KNOTS), N)
    x = uneven(N) if kind == "uneven" else None
    weights = None
    if kind == "weights and gaps":
        weights = np.random.default_rng(1).uniform(0.1, 2, N)
        signals[:, [2, 3, 13, 34]] = np.nan
    fit = fit_on(xp, xpinv.fit_values, signals, KNOTS, operator=operator, x=x, weights=weights)
    for signal, knots, u in zip(signals, KNOTS, fit.u, strict=True):
        assert_allclose(u, best_fit(operator, signal, np.unique(knots), x, weights)[0], atol=1e-9)


@pytest.mark.backends("numpy", "strict-float32")
def test_samples_far_beyond_close_knots_count(xp, operator):
    n = 300 if xp.single else 20_000
    x = uneven(n)
    signal = walk(n).astype("f4" if xp.single else "f8")
    knots = n // 2 + np.array([0, 3, 7, 12])
    fit = fit_on(xp, xpinv.fit_values, signal, knots, operator=operator, x=x)
    expected, _ = best_fit(operator, signal, knots, x)
    assert_allclose(fit.u, expected, atol=np.ptp(signal) * (1e-3 if xp.single else 1e-8))


@pytest.mark.parametrize("x", [None, uneven(N)], ids=["even", "uneven"])
def test_inpaint_interpolates_and_goes_on_straight(xp, operator, x):
    signals = walk(len(KNOTS) + 1, N)
    known = np.zeros(signals.shape, bool)
    np.put_along_axis(known[:-1], KNOTS, True, axis=1)
    filled = xp.call(xpinv.inpaint, signals, known, operator=operator, boundary="free", x=x)
    for signal, knots, u in zip(signals, map(np.unique, KNOTS), filled, strict=False):
        assert_allclose(u, cardinal_splines(operator, knots, N, x) @ signal[knots], atol=1e-9)
    assert np.isnan(filled[-1]).all()


def test_calls_integrals_and_scipy_go_on_straight(xp, operator):
    x = uneven(N)
    fit = fit_on(xp, xpinv.fit_values, walk(3, N), KNOTS[3:], operator=operator, x=x)
    at = np.linspace(-100, 200, 151)
    limits = [(-50.0, 120.0), (-9.0, -20.0), (20.0, 33.0), (70.0, 71.0)]
    derivatives = [xp.host(fit.approx(at, derivative)) for derivative in range(3)]
    areas = [xp.host(fit.approx.integrate(a, b)) for a, b in limits]
    assert_allclose(fit.approx.to_scipy()(at), derivatives[0], atol=1e-9)

    for row, k in enumerate(fit.n_knots):
        spline = operator, x[fit.knots[row, :k]], fit.values[row, :k]
        for derivative, found in enumerate(derivatives):
            assert_allclose(found[row], through(*spline, at, derivative), atol=1e-9)
        for (a, b), found in zip(limits, areas, strict=True):
            area, _ = quad(
                lambda t, s=spline: through(*s, np.array([t]))[0], a, b, points=spline[1]
            )
            assert_allclose(found[row], area, rtol=1e-9)


def test_a_discrete_spline_goes_on_with_its_last_difference(operator):
    fit = xpinv.fit_values(walk(N), KNOTS[4], operator=operator, boundary="free")
    u = fit.reconstruct()
    assert_allclose(fit([-7, N + 4]), [u[0] - 7 * (u[1] - u[0]), u[-1] + 5 * (u[-1] - u[-2])])


def test_one_knot_is_a_constant_everywhere(operator):
    fit = xpinv.fit_values([1.0, 2, 6], [1], operator=operator, boundary="free")
    assert_allclose(fit([-100, 0.5, 100]), 3)
    assert_allclose(fit.integrate(-10, 20), 90)


def test_padding_changes_no_values(operator):
    signal = walk(N)
    signal[12:24] = np.nan  # The knots in this gap are damped.
    options = {"operator": operator, "boundary": "free"}
    padded = np.pad(signal, (7, 30), constant_values=np.nan)
    alone = xpinv.fit_values(signal, KNOTS[5], **options)
    assert_allclose(xpinv.fit_values(padded, KNOTS[5] + 7, **options).values, alone.values, 1e-9)
    assert_allclose(xpinv.inpaint(padded, **options)[7:-30], xpinv.inpaint(signal, **options))
