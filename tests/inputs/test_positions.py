"""`x`, and calling a result anywhere."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

import xpinv
from xpinv._inputs import positions as positions_module
from xpinv._inputs.read_positions import read_positions
from xpinv._inputs.spacing import crowding

from ..api.test_approximate import fast
from ..reference import every_kind

START = np.datetime64("2024-03-01T00:00:00", "ns")
SECOND = np.timedelta64(1, "s")


@pytest.fixture
def signal(rng):
    return rng.normal(size=50).cumsum()


@pytest.mark.parametrize(
    "x",
    [
        np.linspace(-1, 2, 50),
        np.linspace(0, 1, 50, dtype="f4"),
        2**62 + 3 * np.arange(50),
        START + SECOND * np.arange(50),
    ],
    ids=["float", "float32", "huge integers", "datetimes"],
)
def test_even_positions_only_relabel(xp, signal, x):
    model = {"operator": "biharmonic", "boundary": "periodic"}
    plain = xp.call(xpinv.fit_values, signal, [3, 9, 30, 31], **model)
    labelled = xp.call(xpinv.fit_values, signal, [3, 9, 30, 31], x=x, **model)
    assert_array_equal(labelled.u, plain.u)
    assert_array_equal(labelled.coefficients, plain.coefficients)
    assert_array_equal(xpinv.to_numpy(labelled.approx.positions), x[[3, 9, 30, 31]])
    positions = x if x.dtype.kind == "M" else xp.asarray(x)  # Only NumPy has times.
    assert_allclose(xp.host(labelled.approx(positions)), plain.u, atol=1e-4)


def test_timestamps(xp, signal):
    x = START + 2 * SECOND * np.arange(50)
    timed = fast(xp, signal, 6, x=x)
    plain = fast(xp, signal, 6)
    assert_array_equal(timed.knots, plain.knots)
    assert timed.approx.positions.dtype == x.dtype
    slope = xp.host(timed.approx(x[7] + SECOND, derivative=1))
    assert_allclose(slope, (plain.u[8] - plain.u[7]) / 2)
    with pytest.raises(TypeError, match="same kind as the x"):
        timed.approx([1.5])


@pytest.mark.parametrize("x", [np.arange(3), np.arange(3.0), SECOND * np.arange(3)])
def test_a_date_is_no_position_among_numbers_or_durations(x):
    fit = xpinv.fit_values([0, 1, 2], [0, 2], x=x)
    with pytest.raises(TypeError, match="same kind as the x"):
        fit(START)


def test_nanoseconds_survive_and_python_times_work(signal):
    steps = np.cumsum(np.arange(50) % 3 + 1)
    expected = xpinv.approximate(signal, 6, x=steps)
    zone = datetime.timezone(datetime.timedelta(hours=2))
    noon = datetime.datetime(2024, 3, 1, 12, tzinfo=zone)
    for x in (
        START + steps.astype("m8[ns]"),
        steps * SECOND,
        [noon + datetime.timedelta(days=int(s)) for s in steps],
    ):
        fit = xpinv.approximate(signal, 6, x=x)
        assert_array_equal(fit.knots, expected.knots)
        assert_allclose(fit(x), expected.reconstruct(), atol=1e-9)
    noon_in_utc = np.datetime64("2024-03-01T10")
    assert fit.positions[0] == noon_in_utc + np.timedelta64(steps[fit.knots[0]], "D")


@pytest.mark.parametrize("uneven", [False, True])
def test_descending_or_shuffled_positions(xp, rng, signal, uneven):
    x = np.cumsum(rng.random(50) + 0.1) if uneven else np.arange(50.0)
    expected = fast(xp, signal, 6, x=x)
    for order in (np.arange(50)[::-1], rng.permutation(50)):
        fit = fast(xp, signal[order], 6, x=x[order])
        assert_array_equal(order[fit.knots], expected.knots)
        assert_array_equal(fit.u, expected.u[order])


def periodic_spline(knots, values, period):
    return CubicSpline(
        np.r_[knots, knots[0] + period], np.r_[values, values[0]], bc_type="periodic"
    )


def mirrored_spline(knots, values, x):
    """Return the spline that is mirrored half a step past each end of `x`."""
    low = (3 * x[0] - x[1]) / 2
    high = (3 * x[-1] - x[-2]) / 2
    both_knots = np.r_[knots, 2 * high - knots[::-1]]
    both_values = np.r_[values, values[::-1]]
    return periodic_spline(both_knots, both_values, 2 * (high - low))


@pytest.mark.parametrize(("boundary", "period"), [("neumann", None), ("periodic", 120.0)])
def test_derivatives_and_coefficients_are_those_of_scipys_cubic_spline(
    xp, rng, signal, boundary, period
):
    x = 5 + np.cumsum(rng.random(50) + 0.1) * 3
    knots = [2, 10, 11, 25, 44]
    model = {"operator": "biharmonic", "boundary": boundary, "period": period}
    fit = xp.call(xpinv.fit_values, signal, knots, x=x, **model)
    if boundary == "periodic":
        spline = periodic_spline(x[knots], fit.values, period)
    else:
        spline = mirrored_spline(x[knots], fit.values, x)

    at = rng.uniform(-300, 300, size=(4, 25))
    for derivative in range(6):
        ours = xp.host(fit.approx(xp.asarray(at), derivative))
        assert_allclose(ours, spline(at, derivative), atol=1e-9)
    drops = spline(x[knots] - 1e-6, 3) - spline(x[knots] + 1e-6, 3)
    assert_allclose(fit.coefficients, drops, atol=1e-12)


@every_kind
def test_calling_at_and_between_the_samples(xp, rng, operator, boundary):
    fit = xp.call(
        xpinv.omp, rng.normal(size=(30, 2)), 5, axis=0, operator=operator, boundary=boundary
    )

    def at(positions, derivative=0):
        return xp.host(fit.approx(xp.asarray(positions), derivative))

    assert_allclose(at(np.arange(30)), fit.u, atol=1e-12)
    between = np.arange(-3, 33) + 0.3
    assert_allclose(at(between, 1), (at(between + 1e-6) - at(between - 1e-6)) / 2e-6, atol=1e-6)
    assert at(2.5).shape == (2,)
    assert at(np.zeros((4, 0))).shape == (4, 0, 2)
    assert np.isnan(at(np.nan)).all()


def test_a_broken_line_is_flat_outside_its_knots(xp):
    approx = xp.call(xpinv.fit_values, np.arange(9.0), [0, 8]).approx
    assert_allclose(xp.host(approx([-100, -1, 0.25, 9, 1e6])), [0, 0, 0.25, 8, 8], atol=1e-13)
    assert_allclose(xp.host(approx([-1, 0, 7.9, 8], derivative=1)), [0, 1, 1, 0], atol=1e-13)
    with pytest.raises(ValueError, match="derivative must be at least 0"):
        approx(1, derivative=-1)


def test_a_period_of_its_own_makes_even_positions_uneven(xp):
    options = {"boundary": "periodic", "x": START + SECOND * np.arange(3)}
    gappy = np.array([np.nan, 0, 6])
    assert_allclose(xp.call(xpinv.inpaint, gappy, **options, period=3)[0], 3)
    assert_allclose(xp.call(xpinv.inpaint, gappy, **options, period=7 * SECOND)[0], 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": [0, 5, 2, 5]}, "x repeats the position 5, at indices 1 and 3"),
        (
            {"x": START + SECOND * np.array([0, 1, 1, 2])},
            "repeats the position 2024-03-01T00:00:01",
        ),
        ({"x": [0, 1, np.nan, 3]}, "x is not finite at index 2"),
        ({"x": np.array([0, 1, 2, "NaT"], "M8[s]")}, "x is not finite at index 3"),
        ({"x": [0, 1, 2]}, r"x has shape \(3,\).*4 samples"),
        ({"x": [0, 1, 2, 4], "boundary": "periodic"}, "Pass period"),
        ({"x": [0, 1, 2, 4], "boundary": "periodic", "period": 4}, "must exceed the span"),
        ({"period": 9}, "periodic ends only"),
    ],
)
def test_bad_positions(options, message):
    with pytest.raises(ValueError, match=message):
        xpinv.approximate([1.0, 2, 4, 3], 2, **options)


def positions_of(x):
    return read_positions(x, None, len(x), False, ("signals", np.zeros(len(x))))


def test_crowding_compares_a_step_with_the_32_around_it():
    x = np.arange(100.0)
    assert crowding(x) == 32
    x[50] = 49.25
    assert crowding(x) == 32 / 0.25


@pytest.mark.backends("numpy", "strict", "strict-float32")
def test_a_move_measures_the_crowding_again_only_in_another_float_type(xp, monkeypatch):
    positions = positions_of([0, 1, 3, 7])
    monkeypatch.setattr(positions_module, "crowding", lambda uneven: "measured again")
    moved = positions.to_device_of(xp.asarray([0.0]))
    assert moved.crowding == ("measured again" if xp.single else positions.crowding)


@pytest.mark.backends("strict-float32")
def test_calls_on_a_device_without_float64_sort_x_only_once(xp, monkeypatch):
    positions = positions_of([0.1, 0.7, 0.3])
    at = xp.asarray([0.3])
    _, slack = positions.to_model(at, ("this fit", at))
    monkeypatch.delattr(np, "sort")
    _, next_slack = positions.to_model(at, ("this fit", at))
    assert next_slack == slack > 0
