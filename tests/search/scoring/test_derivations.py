"""The equations in the scorers' docstrings, against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xpinv._search.scoring import general_fit, insertions, removals
from xpinv._search.scoring.double_sums import double_sums
from xpinv._search.scoring.elimination import around_segments
from xpinv._search.scoring.linear_equations import paired_endpoints, segment_equations
from xpinv._search.scoring.linear_gain import gain, gain_terms
from xpinv._splines.mesh import Mesh
from xpinv._splines.prefixes import Prefixes
from xpinv._splines.space import Space

from ... import reference

N = 48
KNOTS = np.array([5, 6, 13, 22, 25, 31, 41])


def squared_error(signal, knots, operator="laplace", boundary="neumann"):
    basis = reference.cardinal_splines(operator, boundary, len(signal), np.sort(knots))
    return np.sum((signal - reference.project(basis, signal)) ** 2)


def every_site(knots):
    """Return (m, segments, 1) sites that cover each segment, and the (i, segment) that are free."""
    ends = np.r_[-1, knots, N]
    sites = ends[:-1] + np.arange(1, np.diff(ends).max())[:, None]
    free = np.argwhere(sites < ends[1:])
    return np.minimum(sites, ends[1:] - 1)[..., None], free


def hat_equations(signal, knots):
    sums = double_sums(signal[None, None, :])
    endpoints = paired_endpoints(sums, knots[:, None].astype(float), len(signal), n_before=1)
    return sums, endpoints, segment_equations(endpoints)


@pytest.mark.parametrize("spread", [0, 1, 4], ids=["even", "uneven", "wild"])
def test_the_elimination_leaves_each_knot_its_own_value_and_variance(rng, spread):
    knots = np.cumsum(np.ceil(3 * np.exp(spread * rng.random(61)))).astype(int)
    signal = rng.normal(size=knots[-1] + 9)
    hats = np.stack([np.interp(np.arange(len(signal)), knots, row) for row in np.eye(61)])
    inverse = np.linalg.inv(hats @ hats.T)

    _, _, equations = hat_equations(signal, knots)
    from_left, from_right = around_segments(equations)
    diagonal = from_left.diagonal[1:, 0] + from_right.diagonal[:-1, 0]
    right_side = from_left.right_side[0, 1:, 0] + from_right.right_side[0, :-1, 0]
    assert_allclose(1 / diagonal, np.diag(inverse), rtol=1e-7)
    assert_allclose(right_side / diagonal, inverse @ hats @ (signal - signal.mean()), atol=1e-7)


def test_the_linear_gain_holds_at_every_site_up_to_both_boundaries(rng):
    signal = rng.normal(size=N)
    sums, endpoints, equations = hat_equations(signal, KNOTS)
    left = endpoints.take(slice(None, -1))
    right = endpoints.take(slice(1, None))
    terms = gain_terms(left, right, *around_segments(equations), N)
    sites, free = every_site(KNOTS)
    with np.errstate(all="ignore"):  # One segment has no room.
        gains = gain(sums, terms, sites.astype(float))

    assert len(free) == N - len(KNOTS)
    for i, segment in free:
        refitted = squared_error(signal, np.r_[KNOTS, sites[i, segment]])
        assert_allclose(gains[i, segment, 0], squared_error(signal, KNOTS) - refitted, atol=1e-7)


@pytest.mark.parametrize("knots", [KNOTS, np.array([9, 30])], ids=["seven", "two"])
@pytest.mark.parametrize("kind", reference.KINDS, ids="-".join)
def test_the_general_gains_hold_for_every_insertion_and_every_move(rng, kind, knots):
    operator, boundary = kind
    signal = rng.normal(size=N)
    space = Space(N, 1 if operator == "laplace" else 3, boundary == "periodic")
    mesh = Mesh(space, knots[:, None], np.array([len(knots)]), signal)
    solution = general_fit.solve(mesh, Prefixes(mesh, signal[None, None, :], None), invert=True)
    window = general_fit.window_of(solution)
    sites, free = every_site(knots)
    new = insertions.insertions_at(solution, window, sites)
    insertion_gains = insertions.gains(new)
    old = removals.removals_of(solution, window)
    left_gains, right_gains = removals.move_gains(mesh, window, old, new)

    def check(found, changed_knots):
        expected = squared_error(signal, knots, *kind) - squared_error(signal, changed_knots, *kind)
        assert_allclose(found, expected, rtol=1e-4, atol=1e-6)

    for i, segment in free:
        site = sites[i, segment]
        check(insertion_gains[0, i, segment, 0], np.r_[knots, site])
        for slot, gains in ((segment - 1, left_gains), (segment, right_gains)):
            if space.periodic or 0 <= slot < len(knots):
                check(gains[0, i, segment, 0], np.r_[np.delete(knots, slot % len(knots)), site])
