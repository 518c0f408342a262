"""The single steps of the search for knots, each against what it promises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._arrays.namespaces import working_on
from xpinv._search import lobes
from xpinv._search.scorer_general import GeneralScorer
from xpinv._search.task import Task
from xpinv._splines.space import Space

from . import reference


@pytest.fixture
def task_of(xp):
    """Make a task of signals (channels, batch, n), whose NaN are gaps."""

    def make(signals, degree=3, periodic=False):
        known = np.isfinite(signals)
        weights = None if known.all() else xp.asarray(known.astype(float))
        space = Space(signals.shape[-1], degree, periodic, None, None)
        noise = xp.asarray(np.full(signals.shape[1], 1e-15))
        return Task(space, xp.asarray(np.nan_to_num(signals)), weights, noise)

    with working_on(xp.namespace, xp.device):
        yield make


def knots_in_lobes(xp, task, goal):
    """The knots of the first row, in the lobes around its mean."""
    constant, goals = xp.asarray(np.array([[0]])), xp.asarray(np.array([goal]))
    knots = xp.host(lobes.in_lobes(GeneralScorer(task), constant, goals, goal))[:, 0]
    return knots[knots < task.space.n]


def test_the_strongest_lobes_get_a_knot_at_their_peak(xp, task_of):
    t = np.arange(1, 201)
    signal = np.sin(np.pi * t / 10) * np.linspace(2, 1, 200)  # It peaks at sites 4, 14, 24, ...
    assert_array_equal(knots_in_lobes(xp, task_of(signal[None, None]), 6), range(4, 60, 10))
    assert_array_equal(knots_in_lobes(xp, task_of(signal[None, None, ::-1].copy()), 2), [185, 195])


def test_lobes_are_shared_by_channels_and_counted_in_sites(xp, task_of):
    signal = np.r_[np.full(7, np.nan), np.sin(np.pi * np.arange(60) / 10)]
    task = task_of(np.stack([signal, -signal])[:, None])
    assert_array_equal(knots_in_lobes(xp, task, 9), range(5, 60, 10))


def test_the_chosen_lobes_lie_side_by_side(xp, task_of):
    heights = np.ones(20)
    heights[2:6], heights[[11, 16]] = 1.2, 1.25
    signal = np.sin(np.pi * np.arange(200) / 10) * heights.repeat(10)
    assert_array_equal(knots_in_lobes(xp, task_of(signal[None, None]), 4), [25, 35, 45, 55])


def test_a_row_without_lobes_keeps_its_knots(xp, task_of):
    assert_array_equal(knots_in_lobes(xp, task_of(np.zeros((1, 1, 30))), 4), [0])


def test_residuals_are_those_of_weighted_least_squares(xp, rng, task_of):
    signal, weights, knots = rng.normal(size=30), rng.random(30), np.array([3, 11, 20, 26])
    task = task_of(signal[None, None]).reweighted(xp.asarray(weights[None, None]))
    basis = reference.cardinal_splines("biharmonic", "neumann", 30, knots)
    expected = np.sqrt(weights) * (reference.project(basis, signal, weights) - signal)
    residuals = GeneralScorer(task).residuals(xp.asarray(knots[:, None]))
    assert_allclose(xp.host(residuals)[0, 0], expected, atol=1e-10)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_one_ulp_does_not_change_the_knots_of_a_cubic(rng, boundary):
    t = np.arange(256)  # All but the first signal have many lobes that tie.
    signals = np.stack([np.sin(200 * (t / 256) ** 2), np.sin(np.pi * t / 4), t % 8 < 4, t % 10])
    nudged = np.nextafter(signals, rng.choice([-np.inf, np.inf], (3, *signals.shape)))
    fit = xpinv.approximate([signals, *nudged], 20, operator="biharmonic", boundary=boundary)
    assert (fit.knots == fit.knots[0]).all()
