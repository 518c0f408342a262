"""The scores with free ends, against dense refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xpinv._inputs.blocks import read_block
from xpinv._inputs.read_problem import read_problem
from xpinv._search.scoring.general import GeneralScorer
from xpinv._search.scoring.linear import LinearScorer
from xpinv._search.sites import Sites

from ...free_ends import OPERATORS, best_fit, uneven, walk

N = 48
CASES = [
    *((op, kind, GeneralScorer) for op in OPERATORS for kind in ("plain", "padded", "uneven")),
    *(("laplace", kind, LinearScorer) for kind in ("plain", "padded")),
]


@pytest.mark.parametrize("inner", [[], [15], [9, 30], [3, 11, 19, 26, 35]])
@pytest.mark.parametrize(("operator", "kind", "new_scorer"), CASES)
def test_scores_are_differences_of_refits(operator, kind, new_scorer, inner):
    signal = walk(N)
    x = uneven(N) if kind == "uneven" else None
    last = N - 1
    if kind == "padded":
        last = 40
        signal[last + 1 :] = np.nan
    knots = [0, *inner, last]
    slots = np.array([*knots, N, N])[:, None]

    problem = read_problem(signal, operator=operator, boundary="free", x=x)
    with problem.working():
        block = read_block(problem, slice(0, 1))
        scorer = new_scorer(block, Sites.of(block))
        own_error = scorer.squared_error(slots)[0]
        costs = scorer.removal_costs(slots)[: len(knots), 0]
        sites, gains = (array[1 : len(knots), 0] for array in scorer.insertion_gains(slots, 0.4))
        moved = scorer.move_knots(slots, 0.4)[: len(knots), 0]

    def error(knots):
        return best_fit(operator, signal, np.sort(knots), x)[1] / block.scaling.scale[0] ** 2

    present = error(knots)
    assert_allclose(own_error, present, rtol=1e-9)
    refits = [error(np.setdiff1d(knots, knot)) - present for knot in inner]
    assert_allclose(costs, [np.inf, *refits, np.inf], rtol=1e-5)
    assert_allclose(gains, [present - error([*knots, int(site)]) for site in sites], rtol=1e-5)

    assert (moved[0], moved[-1]) == (0, last)
    if inner:
        assert error(moved) < present
