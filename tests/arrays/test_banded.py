import numpy as np
import pytest
from numpy.testing import assert_allclose

from xpinv._arrays.banded import band_from_entries, solve_banded
from xpinv._arrays.namespaces import working_on

BATCH = 3


@pytest.fixture(autouse=True)
def _on_the_device(xp):
    with working_on(xp.namespace, xp.device):
        yield


def random_band_matrices(rng, size, width):
    """Symmetric positive definite matrices (BATCH, size, size) of a given bandwidth."""
    lower_band = np.tri(size) - np.tri(size, k=-width - 1)
    factor = rng.normal(size=(BATCH, size, size)) * lower_band
    return factor @ factor.mT + np.eye(size)


def for_each_row(xp, indices):
    return xp.asarray(np.repeat(indices[..., None], BATCH, axis=-1))


@pytest.mark.parametrize("width", [1, 2, 3, 6])
@pytest.mark.parametrize("size", [1, 2, 5, 16, 37])
def test_solution_and_inverse_equal_dense_algebra(xp, rng, width, size):
    dense = random_band_matrices(rng, size, width)
    right = rng.normal(size=(2, size, BATCH))

    # Each row's entries from -width to width. Those past an edge of the matrix are 0.
    index = np.arange(size)
    neighbours = index + np.arange(-width, width + 1)[:, None]
    columns = neighbours.clip(0, size - 1)
    entries = np.moveaxis(dense[:, index, columns] * (columns == neighbours), 0, -1)
    rows = band_from_entries(xp.asarray(entries), for_each_row(xp, columns), width)

    solution, inverse = solve_banded(rows, xp.asarray(right), invert=True)

    assert_allclose(xp.host(solution), np.linalg.solve(dense, right.T).T, atol=1e-12)
    i, j = np.nonzero(abs(index[:, None] - index) <= 2 * width)
    band = inverse.at(for_each_row(xp, i), for_each_row(xp, j))
    assert_allclose(xp.host(band).T, np.linalg.inv(dense)[:, i, j], atol=1e-12)


@pytest.mark.parametrize("decades", [0, 6])
def test_five_levels_solve_for_any_number_of_hats(xp, rng, decades):
    # The Gram matrix of 300 hats, on segments whose lengths span some decades.
    lengths = 10 ** rng.uniform(0, decades, 301)
    diagonal = (lengths[:-1] + lengths[1:]) / 3
    upper = lengths[1:-1] / 6
    dense = np.diag(diagonal) + np.diag(upper, 1) + np.diag(upper, -1)
    values = rng.normal(size=300)
    rows = np.stack([diagonal, np.r_[upper, 0]])[..., None]
    right = (dense @ values)[None, :, None]

    solution, _ = solve_banded(xp.asarray(rows), xp.asarray(right), levels=5)

    assert_allclose(xp.host(solution)[0, :, 0], values, atol=1e-14 * 10 ** (decades / 2))
