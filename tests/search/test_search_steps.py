"""The single steps of the search for knots, each against what it promises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._arrays.namespaces import working_on
from xpinv._search import exact_splines, lobes, rounds, seeds, splitting
from xpinv._search.curvature import multiscale_curvature
from xpinv._search.scoring.general import GeneralScorer
from xpinv._search.scoring.linear import LinearScorer
from xpinv._search.sites import Sites
from xpinv._splines.space import Space

from .. import reference
from ..blocks import scorer_of, unscaled_block


@pytest.fixture
def block_of(xp):
    """Make a block of signals (channels, batch, n), whose NaN are gaps."""

    def make(signals, degree=3, periodic=False, weights=None):
        space = Space(signals.shape[-1], degree, periodic)
        return unscaled_block(
            space, xp.asarray(signals), None if weights is None else xp.asarray(weights)
        )

    with working_on(xp.namespace, xp.device):
        yield make


def knots_in_lobes(xp, block, goal):
    """The knots of the first row, in the lobes around its mean."""
    constant = xp.asarray(np.array([[0]]))
    knots = xp.host(lobes.knots_in_lobes(scorer_of(GeneralScorer, block), constant, goal, goal))[
        :, 0
    ]
    return knots[knots < block.space.n]


def test_the_strongest_lobes_get_a_knot_at_their_peak(xp, block_of):
    t = np.arange(1, 201)
    signal = np.sin(np.pi * t / 10) * np.linspace(2, 1, 200)  # It peaks at sites 4, 14, 24, ...
    assert_array_equal(knots_in_lobes(xp, block_of(signal[None, None]), 6), range(4, 60, 10))
    assert_array_equal(knots_in_lobes(xp, block_of(signal[None, None, ::-1].copy()), 2), [185, 195])


def test_lobes_are_shared_by_channels_and_counted_in_sites(xp, block_of):
    signal = np.r_[np.full(7, np.nan), np.sin(np.pi * np.arange(60) / 10)]
    block = block_of(np.stack([signal, -signal])[:, None])
    assert_array_equal(knots_in_lobes(xp, block, 9), range(5, 60, 10))


def test_the_chosen_lobes_lie_side_by_side(xp, block_of):
    heights = np.ones(20)
    heights[2:6], heights[[11, 16]] = 1.2, 1.25
    signal = np.sin(np.pi * np.arange(200) / 10) * heights.repeat(10)
    assert_array_equal(knots_in_lobes(xp, block_of(signal[None, None]), 4), [25, 35, 45, 55])


def test_a_row_without_lobes_keeps_its_knots(xp, block_of):
    assert_array_equal(knots_in_lobes(xp, block_of(np.zeros((1, 1, 30))), 4), [0])


def test_residuals_are_those_of_weighted_least_squares(xp, rng, block_of):
    signal, weights, knots = rng.normal(size=30), rng.random(30), np.array([3, 11, 20, 26])
    block = block_of(signal[None, None], weights=weights[None, None])
    basis = reference.cardinal_splines("biharmonic", "neumann", 30, knots)
    expected = np.sqrt(weights) * (reference.project(basis, signal, weights) - signal)
    residuals = scorer_of(GeneralScorer, block).residuals(xp.asarray(knots[:, None]))
    assert_allclose(xp.host(residuals)[0, 0], expected, atol=1e-10)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_one_ulp_does_not_change_the_knots_of_a_cubic(rng, boundary):
    t = np.arange(256)  # All but the first signal have many lobes that tie.
    signals = np.stack([np.sin(200 * (t / 256) ** 2), np.sin(np.pi * t / 4), t % 8 < 4, t % 10])
    nudged = np.nextafter(signals, rng.choice([-np.inf, np.inf], (3, *signals.shape)))
    fit = xpinv.approximate([signals, *nudged], 20, operator="biharmonic", boundary=boundary)
    assert (fit.knots == fit.knots[0]).all()


def test_seeds_go_where_the_weight_is(xp, rng, block_of):
    weights = np.r_[np.full(100, 1e-6), np.ones(100)]
    block = block_of(rng.normal(size=(1, 1, 200)), weights=weights[None, None])
    sites = Sites.of(block)
    curvature, _ = multiscale_curvature(block, sites)
    knots = seeds.highest_sites(sites, curvature, xp.asarray(np.array([20])), 20)
    assert xp.host(knots).min() >= 100


def test_respacing_gives_a_broken_line_the_best_density_of_knots(xp, block_of):
    """That density is proportional to |f''|^(2/5), which for exp(5t) is exp(2t)."""
    n, shares = 2001, np.linspace(0, 1, 41)
    scorer = scorer_of(LinearScorer, block_of(np.exp(np.linspace(-5, 0, n))[None, None], degree=1))
    even = np.round(shares * (n - 1)).astype(int)
    knots = xp.host(rounds.respace_knots(scorer, xp.asarray(even[:, None])))[:, 0]
    assert_allclose(knots / (n - 1), np.log1p(shares * np.expm1(2)) / 2, atol=0.01)


def test_a_signal_that_only_looks_like_a_spline_keeps_its_better_knots(xp, block_of):
    t = np.arange(300)  # The sine bends too gently to show beside the corner.
    signal = (abs(t - 150) + 8 * np.sin(t / 50)) / 150
    scorer = scorer_of(LinearScorer, block_of(signal[None, None], degree=1))
    knots = xp.asarray(np.array([0, 50, 100, 150, 200, 250, 299])[:, None])
    kept = exact_splines.own_knots_if_better(scorer, knots, scorer.squared_error(knots))
    assert_array_equal(xp.host(kept), xp.host(knots))


def test_a_knot_crosses_the_seam_of_a_ring_either_way(xp, block_of):
    corners = np.array([[3, 20, 40], [20, 40, 56]])
    signals = np.stack([np.interp(np.arange(60), own, [1, 0, 0], period=60) for own in corners])
    scorer = scorer_of(GeneralScorer, block_of(signals[None], degree=1, periodic=True))
    knots = xp.asarray(np.array([[20, 40, 58], [1, 20, 40]]).T.copy())
    for phase in np.linspace(0.05, 0.95, 12).tolist():
        knots = scorer.move_knots(knots, phase)
    assert_array_equal(xp.host(knots).T, corners)


def test_the_elimination_carries_the_influence_of_far_knots(xp, rng, block_of):
    signal, knots = rng.normal(size=400).cumsum() / 10, np.arange(5, 400, 10)

    def error(own):
        hats = np.array([np.interp(np.arange(400), own, unit) for unit in np.eye(len(own))]).T
        return np.sum((signal - reference.project(hats, signal)) ** 2)

    scorer = scorer_of(LinearScorer, block_of(signal[None, None], degree=1))
    costs = xp.host(scorer.removal_costs(xp.asarray(knots[:, None])))[:, 0]
    expected = [error(np.delete(knots, i)) - error(knots) for i in range(40)]
    assert_allclose(costs, expected, rtol=0, atol=1e-5)


def test_an_rmse_takes_hardly_more_knots_than_theory_asks_of_a_parabola():
    """Even knots are best. With a spacing of h, they miss t² by an rmse of h² / √180."""
    parabola, segments = np.linspace(0, 1, 20_001) ** 2, 100
    fit = xpinv.approximate(parabola, rmse=segments**-2 / 180**0.5)
    assert fit.n_knots <= 1.03 * (segments + 1)


def test_a_bound_on_a_zigzag_takes_far_fewer_fits_than_it_has_corners(monkeypatch):
    fits, fitted = [], splitting.fit_and_measure
    monkeypatch.setattr(splitting, "fit_and_measure", lambda *args: fits.append(1) or fitted(*args))
    zigzag = abs(np.arange(4001) % 8 - 4.0)  # It has 1,000 corners.
    assert xpinv.approximate(zigzag, max_error=0.5, effort="fast").max_error <= 0.5
    assert len(fits) <= 250
