"""With free ends, a padded row gives what it gives alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from ..free_ends import OPERATORS, fit_on, uneven, walk

N = 100
EXTENTS = [(0, 100), (0, 64), (13, 77), (41, 100), (50, 53), (7, 8)]
GOALS = [{"n_knots": 7}, {"rmse": 0.8}, {"max_error": 2.0}]


def padded_batch():
    signals = np.full((len(EXTENTS) + 1, N), np.nan)
    for row, (start, stop) in enumerate(EXTENTS):
        signals[row, start:stop] = walk(stop - start, seed=row)
    signals[3, 60:66] = np.nan
    return signals


@pytest.mark.slow_on("strict", "cupy")
@pytest.mark.parametrize("goal", GOALS, ids=str)
@pytest.mark.parametrize("operator", OPERATORS)
def test_a_padded_row_gets_the_knots_that_it_gets_alone(xp, operator, goal):
    signals = padded_batch()
    options = {"operator": operator, "effort": "fast", **goal}
    batch = fit_on(xp, xpinv.approximate, signals, **options)
    for row, (start, stop) in enumerate(EXTENTS):
        alone = xpinv.approximate(signals[row, start:stop], boundary="free", **options)
        k = int(alone.n_knots)
        assert batch.n_knots[row] == k
        assert_array_equal(batch.knots[row, :k], alone.knots[:k] + start)
        assert (alone.knots[0], alone.knots[k - 1]) == (0, stop - start - 1)
        assert_allclose(batch.u[row, start:stop], alone.reconstruct(), atol=1e-9)
    assert batch.n_knots[-1] == 0


@pytest.mark.parametrize("operator", OPERATORS)
def test_so_does_one_on_uneven_positions(operator):
    signals = padded_batch()
    x = uneven(N)
    options = {"operator": operator, "effort": "fast", "boundary": "free"}
    batch = xpinv.approximate(signals, 7, x=x, **options)
    for row, (start, stop) in enumerate(EXTENTS[:4]):
        alone = xpinv.approximate(signals[row, start:stop], 7, x=x[start:stop], **options)
        assert_array_equal(batch.knots[row], alone.knots + start)
        assert_allclose(batch.values[row], alone.values, atol=1e-9)


@pytest.mark.parametrize(
    "signals",
    [
        [[1, 2, 3], [4, 5]],
        (np.ones(3), np.ones(2)),
        [pd.Series([1.0, 2, 3]), pd.Series([4.0, 5])],
        np.array([np.ones(3), np.ones(2)], dtype=object),
        [np.ones((4, 3)), np.ones((4, 2))],
    ],
)
def test_signals_of_unequal_length_are_told_how_to_pad(signals):
    with pytest.raises(TypeError, match=r"from 2 to 3 .* Pad the shorter ones with NaN"):
        xpinv.approximate(signals, 2)
