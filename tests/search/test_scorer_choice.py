"""Row sums are fast but cancel digits, so they must serve only the rows that can spare those."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xpinv
from xpinv._arrays.namespaces import working_beside
from xpinv._arrays.rows import split_rows_among
from xpinv._search import scorer_choice
from xpinv._splines.row_sums import RowSums


def walks(rows, n):
    return np.random.default_rng(0).normal(size=(rows, n)).cumsum(1)


def pinned(n, weight):
    return np.where(np.isin(np.arange(n), [0, n // 3, n - 1]), weight, 1.0)


GROWTH = np.exp(np.linspace(0, 14, 1000))
CUSP = np.abs(np.linspace(0, 1, 450) - 0.95) ** 0.5
CUBIC = {"operator": "biharmonic"}
DELICATE = {
    "a relative error": (GROWTH, {"rmse": 0.003, "weights": GROWTH**-2}),
    "pinned samples": (walks(6, 1000), {"n_knots": 100, "weights": pinned(1000, 1e8)}),
    "fading weights on a steep trend": (
        walks(6, 1000) + 1e6 * np.arange(1000),
        {"n_knots": 10, "weights": np.logspace(0, -8, 1000)},
    ),
    "a cubic with a tight target": (CUSP, {"rmse": 1e-7, **CUBIC}),
    "a cubic with a large budget": (CUSP, {"n_knots": 100, **CUBIC}),
}


@pytest.mark.parametrize(("signals", "options"), DELICATE.values(), ids=DELICATE)
def test_a_delicate_row_loses_nothing(monkeypatch, signals, options):
    found = xpinv.approximate(signals, effort="fast", **options)
    monkeypatch.setattr(RowSums, "are_suited", lambda *_: False)
    from_the_samples = xpinv.approximate(signals, effort="fast", **options)
    assert np.all(found.n_knots <= from_the_samples.n_knots)
    assert np.all(found.rmse <= 1.001 * from_the_samples.rmse)


@pytest.fixture
def ways(monkeypatch):
    """A list that gets (rows, with weights, with row sums) for each general scorer."""
    noted = []
    general = scorer_choice.GeneralScorer

    def note(block, sites, row_sums):
        noted.append((block.signals.shape[1], block.weights is not None, row_sums))
        return general(block, sites, row_sums=row_sums)

    monkeypatch.setattr(scorer_choice, "GeneralScorer", note)
    return noted


def test_each_kind_of_row_is_fitted_as_it_is_alone(ways):
    signals = walks(10, 100)
    weights = np.ones_like(signals)
    weights[[0, 5]] = np.linspace(1, 2, 100)
    weights[1] = pinned(100, 1e9)
    signals[[2, 4, 9]] = np.abs(np.arange(100) - 50)
    options = {"n_knots": 6, "boundary": "periodic", "effort": "fast"}
    together = xpinv.approximate(signals, weights=weights, **options)
    assert ways == [(1, True, False), (2, True, True), (3, False, False), (4, False, True)]
    for row in range(10):
        alone = xpinv.approximate(signals[row], weights=weights[row], **options)
        assert_array_equal(alone.values, together.values[row])


@pytest.mark.parametrize("goal", [{"n_knots": 13}, {"rmse": 1}])
def test_usual_rows_take_row_sums(ways, goal):
    signals = walks(4, 256)
    xpinv.approximate(signals, effort="fast", **CUBIC, **goal)
    signals[:, ::10] = np.nan
    xpinv.approximate(signals, effort="fast", weights=np.linspace(1, 100, 256), **goal)
    assert ways == [(4, False, True), (4, True, True)]


@pytest.mark.backends
@pytest.mark.parametrize("batch", [1, 7, 3000])
def test_rows_return_to_their_places_from_many_groups(xp, rng, batch):
    group = rng.integers(9, size=batch)
    numbers = xp.asarray(np.arange(batch))

    def work(i):
        return lambda rows: ((numbers if rows is None else rows) * 10 + i,)

    with working_beside(numbers):
        (found,) = split_rows_among(xp.asarray(group), [work(i) for i in range(9)])
    assert_array_equal(xp.host(found), 10 * np.arange(batch) + group)
