"""How close `approximate` comes at each effort, and that one more knot does no harm.

The limits lie so near the measured figures that an effort fails if it does only the work of the
one below it. After a change that improves the search, lower them.
"""

import numpy as np
import pytest

import xpinv

from .test_approximate import OPTIMAL

EFFORTS = ("fast", "normal", "best")
CAMERA = OPTIMAL[0]
every_set = pytest.mark.parametrize("case", OPTIMAL, ids=lambda case: case["file"])

# The mean gap to the best possible broken line in dB, by effort, from docs/benchmarks.md.
PUBLISHED_GAPS = {
    "camera256.npy": (0.16, 0.06, 0.03),
    "batch_fermentation_spectra.npy": (0.20, 0.04, 0.02),
    "ecg_mitbih208.npy": (0.18, 0.08, 0.06),
    "nab_machine_temp.npy": (0.22, 0.08, 0.05),
    "well_log.npy": (0.06, 0.03, 0.01),
    "brent_daily.npy": (0.11, 0.04, 0.04),
}
ROOM_IN_DB = 0.015  # The table's rounding is 0.005 of this.

# The best cubics are not known, so these are measured gaps to the best broken line, for "fast"
# and "normal". They are positive because broken lines suit these rough signals better.
CUBIC_GAPS = {
    "batch_fermentation_spectra.npy": (0.50, 0.30),
    "ecg_mitbih208.npy": (4.14, 3.76),
    "nab_machine_temp.npy": (1.56, 1.34),
    "well_log.npy": (0.77, 0.71),
    "brent_daily.npy": (1.16, 1.01),
}

# The knots of a whole set for the bound of docs/benchmarks.md, at the default effort.
PUBLISHED_KNOTS = {
    "batch_fermentation_spectra.npy": 957,
    "ecg_mitbih208.npy": 2200,
    "nab_machine_temp.npy": 520,
    "well_log.npy": 194,
    "brent_daily.npy": 204,
}
ROOM_IN_KNOTS = 1.02


def signals_of(real_signal, case):
    return np.atleast_2d(real_signal(case["file"]))[: case["rows"]]


def mean_gap(signals, n_knots, optimum, **options):
    fit = xpinv.approximate(signals, n_knots, **options)
    errors = np.mean((fit.reconstruct() - signals) ** 2, axis=1)
    return np.mean(10 * np.log10(errors / optimum))


def typical_rmse(case):
    return np.sqrt(case["mse"]).mean()


@every_set
def test_each_effort_keeps_its_published_gap(real_signal, case):
    signals = signals_of(real_signal, case)
    for effort, published in zip(EFFORTS, PUBLISHED_GAPS[case["file"]], strict=True):
        gap = mean_gap(signals, case["n_knots"], case["mse"], effort=effort)
        assert gap <= published + ROOM_IN_DB, effort


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("effort", "measured"), [("fast", 3.662), ("normal", 3.473), ("best", 3.422)]
)
def test_each_effort_keeps_its_error_for_cubics(real_signal, effort, measured):
    """The figures are the mean of 20 log₁₀ rmse."""
    signals = real_signal("camera256.npy")[::16]
    assert mean_gap(signals, 60, 1.0, operator="biharmonic", effort=effort) <= measured + ROOM_IN_DB


@pytest.mark.parametrize("case", OPTIMAL[1:], ids=lambda case: case["file"])
def test_cubics_keep_their_gap_on_the_other_signals(real_signal, case):
    signals = signals_of(real_signal, case)
    for effort, measured in zip(EFFORTS[:2], CUBIC_GAPS[case["file"]], strict=True):
        gap = mean_gap(signals, case["n_knots"], case["mse"], operator="biharmonic", effort=effort)
        assert gap <= measured + ROOM_IN_DB, effort


@pytest.mark.parametrize(
    ("target", "times", "measured", "room"),
    [
        ("rmse", 1.0, (965, 960, 956), 1.005),  # Here the efforts are closer than 2%.
        ("max_error", 2.5, (1331, 1175, 1140), ROOM_IN_KNOTS),
    ],
)
def test_each_effort_keeps_its_knots_for_a_target(real_signal, target, times, measured, room):
    signals, goal = real_signal("camera256.npy")[::4], {target: times * typical_rmse(CAMERA)}
    counts = [xpinv.approximate(signals, effort=e, **goal).n_knots.sum() for e in EFFORTS]
    assert counts[0] > counts[1] > counts[2]
    assert (counts <= room * np.array(measured)).all()


@pytest.mark.parametrize("case", OPTIMAL[1:], ids=lambda case: case["file"])
def test_a_bound_keeps_its_published_knots(real_signal, case):
    fit = xpinv.approximate(signals_of(real_signal, case), max_error=2.5 * typical_rmse(case))
    assert fit.n_knots.sum() <= ROOM_IN_KNOTS * PUBLISHED_KNOTS[case["file"]]


def oscillations(n):
    """Signals with 50 to 80 lobes, which is more than the budgets below can follow."""
    t = np.arange(n) / n
    noise = np.random.default_rng(7).normal(size=n)
    return np.stack(
        [
            np.sin(200 * t**2),
            np.cos(245 * (1 - t) ** 2 + 1),
            np.sin(30 * np.exp(2 * t)),
            np.sin(170 * t) * np.exp(-t),
            np.sin(185 * t) * (1 + 0.5 * np.sin(7 * t)),
            np.sin(230 * t**2) + 2 * t,
            np.sin(180 * t**2) + 0.2 * noise,
        ]
    )


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("effort", "boundary", "n", "budgets", "limit"),
    [
        ("fast", "neumann", 256, range(38, 42), 1.1),  # It does not look for a trend.
        ("normal", "neumann", 256, range(39, 43), 1.05),
        ("best", "neumann", 256, range(40, 42), 1.05),
        ("normal", "periodic", 500, range(25, 28), 1.05),
    ],
)
def test_one_more_knot_does_a_cubic_little_harm(effort, boundary, n, budgets, limit):
    options = {"operator": "biharmonic", "boundary": boundary, "effort": effort}
    errors = np.array([xpinv.approximate(oscillations(n), k, **options).rmse for k in budgets])
    assert (errors[1:] / errors[:-1]).max() <= limit
