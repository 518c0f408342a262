import numpy as np
import pytest
from numpy.testing import assert_allclose

from xpinv._arrays.banded import band_from_entries, solve_banded
from xpinv._arrays.namespaces import working_on


@pytest.fixture(autouse=True)
def _on_the_device(xp):
    with working_on(xp.namespace, xp.device):
        yield


@pytest.mark.parametrize("width", [1, 2, 3, 6])
@pytest.mark.parametrize("size", [1, 2, 5, 16, 37])
def test_solution_and_inverse_equal_dense_algebra(xp, rng, width, size):
    index = np.arange(size)
    distance = index[:, None] - index
    factor = rng.normal(size=(3, size, size)) * ((distance >= 0) & (distance <= width))
    dense = factor @ factor.mT + np.eye(size)
    wanted = index + np.arange(-width, width + 1)[:, None]
    columns = wanted.clip(0, size - 1)
    entries = np.moveaxis(dense[:, index, columns] * (columns == wanted), 0, -1)
    right = rng.normal(size=(2, size, 3))

    def batched(array):
        return xp.asarray(np.repeat(array[..., None], 3, axis=-1))

    rows = band_from_entries(xp.asarray(entries), batched(columns), width)
    solution, inverse = solve_banded(rows, xp.asarray(right), invert=True)
    assert_allclose(xp.host(solution), np.linalg.solve(dense, right.T).T, atol=1e-12)
    i, j = np.nonzero(abs(distance) <= 2 * width)
    assert_allclose(
        xp.host(inverse.at(batched(i), batched(j))).T, np.linalg.inv(dense)[:, i, j], atol=1e-12
    )


@pytest.mark.parametrize("spread", [0, 6])
def test_five_levels_solve_for_any_number_of_hats(xp, rng, spread):
    lengths = 10 ** rng.uniform(0, spread, 301)
    diagonal, upper = (lengths[:-1] + lengths[1:]) / 3, np.r_[lengths[1:-1] / 6, 0]
    dense = np.diag(diagonal) + np.diag(upper[:-1], 1) + np.diag(upper[:-1], -1)
    values = rng.normal(size=300)
    rows, right = np.stack([diagonal, upper])[..., None], (dense @ values)[None, :, None]
    solution, _ = solve_banded(xp.asarray(rows), xp.asarray(right), levels=5)
    assert_allclose(xp.host(solution)[0, :, 0], values, atol=1e-14 * 10 ** (spread / 2))
