"""Quadratic programmes with signs, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from xpinv._arrays.namespaces import working_beside
from xpinv._arrays.nonnegative import solve_with_signs


@pytest.mark.parametrize("n_free", [0, 2])
def test_it_equals_bounded_least_squares(xp, rng, n_free):
    columns = rng.normal(size=(10, 12, 8)) * 10.0 ** rng.integers(-3, 3, 8)
    y = rng.normal(size=(10, 12))
    matrices = xp.asarray(columns.mT @ columns)
    with working_beside(matrices):
        found = solve_with_signs(matrices, xp.asarray(np.einsum("bij,bi->bj", columns, y)), n_free)
    bounds = np.where(np.arange(8) < n_free, -np.inf, 0), np.inf
    wanted = [
        lsq_linear(a, b, bounds, "bvls", tol=1e-14).x for a, b in zip(columns, y, strict=True)
    ]
    assert_allclose(xp.host(found), wanted, rtol=1e-8, atol=1e-12)
