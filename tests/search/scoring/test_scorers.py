"""The scorers' predictions, against refits by dense least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xpinv._arrays.namespaces import working_on
from xpinv._search.scoring.general import GeneralScorer
from xpinv._search.scoring.linear import LinearScorer
from xpinv._splines import prefixes
from xpinv._splines.moments import grid_norm
from xpinv._splines.space import Space

from ... import reference
from ...blocks import scorer_of, unscaled_block

N, SLOTS = 40, 9
DATA = ("plain", "awkward", "plain-binned", "awkward-binned")
CASES = [
    (LinearScorer, "laplace", "neumann", "plain"),
    *((GeneralScorer, *kind, data) for kind in reference.KINDS for data in DATA),
    *((GeneralScorer, *kind, "plain-summed") for kind in reference.KINDS),
    *((GeneralScorer, "laplace", ends, "weighted-summed") for ends in ("neumann", "periodic")),
]


@pytest.fixture(params=CASES, ids=lambda case: "-".join([case[0].__name__, *case[1:]]))
def setting(request, xp, rng, monkeypatch):
    """A scorer, knots with 2 to 9 in a row, and the true error of any knots."""
    scorer, operator, boundary, data = request.param
    channels = 1 if data in ("awkward-binned", "weighted-summed") else 2
    options = {"row_sums": True} if data.endswith("summed") else {}
    if data.endswith("binned"):
        monkeypatch.setattr(prefixes, "_LEAST_BINNED", 1)
    signals = rng.normal(size=(channels, 8, N)).cumsum(-1) / 4
    weights = x = boundaries = None
    if not data.startswith("plain"):
        weights = rng.random(signals.shape) / 2 + 0.5
        weights[..., [0, 7, 8, 30]] = 0
    if data.startswith("awkward"):
        x = np.cumsum(rng.random(N) + 0.5)
        boundaries = (x[0] - (x[1] - x[0]) / 2, x[-1] + (x[-1] - x[-2]) / 2)
    sites = np.arange(N) if weights is None else np.flatnonzero(weights[0, 0])
    knots = np.full((SLOTS, 8), N)
    for row in range(8):
        knots[: row + 2, row] = np.sort(rng.choice(len(sites), row + 2, replace=False))

    def error(row, own):
        period = boundaries and boundaries[1] - boundaries[0]
        basis = reference.cardinal_splines(
            operator, boundary, N, sites[np.sort(own[own < N])], x, period
        )
        w = np.ones((2, N)) if weights is None else weights[:, row]
        return sum(
            w[c] @ (f - reference.project(basis, f, w[c])) ** 2
            for c, f in enumerate(signals[:, row])
        )

    def on_device(array):
        return None if array is None else xp.asarray(array)

    boundaries_ = boundaries and tuple(map(float, boundaries))
    space = Space(
        N, 1 if operator == "laplace" else 3, boundary == "periodic", on_device(x), boundaries_
    )
    with working_on(xp.namespace, xp.device):
        block = unscaled_block(space, on_device(signals), on_device(weights))
        yield scorer_of(scorer, block, **options), knots, error


def test_error_and_removals(xp, setting):
    scorer, knots, error = setting
    errors = xp.host(scorer.squared_error(xp.asarray(knots)))
    costs = xp.host(scorer.removal_costs(xp.asarray(knots)))
    for row, own in enumerate(knots.T):
        assert_allclose(errors[row], error(row, own), rtol=1e-10)
        expected = [error(row, np.delete(own, i)) - errors[row] for i in range(row + 2)]
        assert_allclose(costs[: row + 2, row], expected, rtol=1e-3, atol=1e-4)


def test_insertions(xp, setting):
    scorer, knots, error = setting
    sites_found, gains = map(xp.host, scorer.insertion_gains(xp.asarray(knots), 0.4))
    room = xp.host(scorer.sites.room(xp.asarray(knots))[1])
    for segment, row in zip(*np.nonzero(room > 0), strict=True):
        own, new = knots[:, row], int(sites_found[segment, row])
        assert np.searchsorted(own, new) == segment
        assert new not in own
        expected = error(row, own) - error(row, np.r_[own, new])
        assert_allclose(gains[segment, row], expected, rtol=1e-3, atol=1e-4)


def test_moves_keep_the_count_and_a_lone_move_gains(xp, setting):
    scorer, knots, error = setting
    start, lone_moves = knots, 0
    for phase in np.linspace(0.05, 0.95, 8).tolist():
        before, knots = knots, xp.host(scorer.move_knots(xp.asarray(knots), phase))
        for row, own in enumerate(knots.T):
            assert (np.diff(own[: row + 3]) > 0).all()
            assert (own < N).sum() == row + 2
            if len(np.setdiff1d(own, before[:, row])) == 1:
                lone_moves += 1
                assert error(row, own) < error(row, before[:, row])
    assert lone_moves
    assert all(error(row, knots[:, row]) < error(row, start[:, row]) for row in range(8))


def test_a_round_changes_neither_its_knots_nor_the_scorer(xp, setting):
    scorer, knots, _ = setting
    given = xp.asarray(knots.copy())
    attributes = dict(vars(scorer))
    costs = xp.host(scorer.removal_costs(given))
    scorer.insertion_gains(given, 0.4)
    scorer.move_knots(given, 0.4)
    assert_array_equal(xp.host(given), knots)
    assert_array_equal(xp.host(scorer.removal_costs(given)), costs)
    assert vars(scorer).keys() == attributes.keys()
    assert all(getattr(scorer, name) is value for name, value in attributes.items())


@pytest.mark.backends("numpy", "strict-float32")
def test_the_norm_of_a_cubic_that_is_tiny_on_its_samples_survives_float32(xp):
    """The squares of (z + 1)³ near z = -1 lie far below the rounding of its coefficients."""
    counts, step = np.array([0, 2, 3, 5, 20, 64]), 2 / 64
    start, stop = np.full(6, -1, "f4"), (counts * step - 1).astype("f4")
    norms = grid_norm([1.0, 3.0, 3.0, 1.0], xp.asarray(start), xp.asarray(stop), step)
    expected = [sum(i**6 for i in range(count)) * step**6 for count in counts.tolist()]
    assert_allclose(xp.host(norms), expected, rtol=1e-4)
