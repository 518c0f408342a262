"""The ways that long rows take give what the plain ones do."""

import itertools
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._arrays import stretches
from xpinv._search import exact_splines, seeds
from xpinv._search.curvature import count_clear_kinks
from xpinv._search.scoring.double_sums import double_sums
from xpinv._splines import prefixes
from xpinv._splines.space import Space

from ..blocks import unscaled_block


def long_signals(rng, n):
    walk = rng.normal(size=n).cumsum()
    steps = np.repeat(rng.normal(size=n // 700 + 1), 700)[:n]
    spikes = rng.normal(size=n) + 50 * (rng.random(n) < 0.001)
    return np.stack([walk, steps, spikes, np.arange(n) // 50 % 2])


@pytest.mark.parametrize("n", [4096, 5003])
@pytest.mark.parametrize(
    "model", [{}, {"operator": "biharmonic"}, {"boundary": "periodic"}, {"channel_axis": 0}]
)
def test_stretches_and_groups_change_no_bit(monkeypatch, rng, n, model):
    signals = long_signals(rng, n)
    expected = xpinv.approximate(signals, 12, effort="fast", **model)
    monkeypatch.setattr(stretches, "STRETCH", 512)
    monkeypatch.setattr(seeds, "_LEAST_GROUPED", 1000)
    found = xpinv.approximate(signals, 12, effort="fast", **model)
    assert_array_equal(found.knots, expected.knots)
    assert_array_equal(found.values, expected.values)
    assert_array_equal(found.rmse, expected.rmse)


@pytest.mark.parametrize("boundary", ["neumann", "free"])
def test_long_bins_and_a_first_look_at_the_kinks_leave_the_error(monkeypatch, rng, boundary):
    n = 5003
    x = rng.integers(1, 9, n).cumsum()
    line = np.interp(x, x[[0, 700, 701, 2000, 2003, -1]], [0, 1, 5, 2, 2.5, 3])
    signals = np.stack([*long_signals(rng, n)[:3], line])
    signals[:, 3::100] = np.nan
    options = {"x": x, "effort": "fast", "boundary": boundary}
    expected = xpinv.approximate(signals, 12, **options)
    monkeypatch.setattr(prefixes, "_LEAST_FOR_LONG_BINS", n)
    monkeypatch.setattr(exact_splines, "_LEAST_FOR_TURNS", n)
    assert_allclose(
        xpinv.approximate(signals, 12, **options).rmse, expected.rmse, rtol=0.01, atol=1e-9
    )  # The steps have ties.
    assert xpinv.approximate(line, 12, **options).n_knots == 6


def test_clear_turns_are_never_more_than_the_clear_kinks(rng):
    n = 400
    x = rng.exponential(size=n).cumsum()
    signals = rng.standard_cauchy((1, 60, n)).cumsum(-1)
    weights = 1.0 * (rng.random(signals.shape) < rng.random((60, 1)))
    weights[..., 200:202] = 1
    space = Space(n, 1, False, x, (x[0] - 0.5, x[-1] + 0.5))
    block = unscaled_block(space, signals, weights)
    rounding = np.full(60, 1e-12)
    kinks = exact_splines._jumps_of_the_interpolant(block)
    turns = exact_splines._count_clear_turns(block, rounding)
    assert np.all(turns <= count_clear_kinks(kinks**2, rounding))
    assert turns.sum() > 100


@pytest.mark.parametrize("stretch", [512, 1 << 17])
def test_the_double_sums_keep_their_digits(monkeypatch, rng, stretch):
    """Their second differences are the samples, although F itself is 10⁸ times as large."""
    monkeypatch.setattr(stretches, "STRETCH", stretch)
    n = 50_001
    signal = np.linspace(-1, 1, n) + rng.random(n)
    parts = double_sums(signal[None, None, :]).at(np.arange(n)[:, None])
    found = sum(np.diff(part.ravel(), 2) for part in parts)
    mean = sum(map(Fraction, signal)) / n
    assert np.abs(found - (signal[1:-1] - float(mean))).max() < 1e-10

    exact = list(itertools.accumulate(itertools.accumulate(Fraction(f) - mean for f in signal)))
    last_slope = sum(part[0, -1, 0] - part[0, -2, 0] for part in parts)
    assert abs(last_slope - float(exact[-2] - exact[-3])) < 1e-10


def test_a_long_signal_takes_at_most_four_times_its_memory(monkeypatch, rng):
    monkeypatch.setenv("XPINV_COMPILE", "1")
    walk = rng.normal(size=4_000_000).cumsum()
    xpinv.approximate(walk, 100, effort="fast")
    tracemalloc.start()
    try:
        xpinv.approximate(walk, 100, effort="fast")
        assert tracemalloc.get_traced_memory()[1] <= 4 * walk.nbytes
    finally:
        tracemalloc.stop()
