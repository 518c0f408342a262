"""The distances of the atoms from a span, against Gram-Schmidt in 90 digits."""

import decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xpinv._omp.distances import distances
from xpinv._splines.mesh import Mesh
from xpinv._splines.space import Space

from .. import reference


def exact_distances(operator, boundary, n, knots, sites):
    def atoms(indices):
        unit_vectors = (np.arange(n) == np.array(indices)[:, None]).astype(int)
        numerators, denominator = reference.exact_apply(operator, boundary, unit_vectors)
        return numerators * decimal.Decimal(1) / denominator

    with decimal.localcontext(prec=90):
        basis = []
        for atom in atoms(knots):
            for earlier in basis:
                atom = atom - earlier * (earlier @ atom)
            basis.append(atom / (atom @ atom).sqrt())
        others = atoms(sites)
        squares = (others**2).sum(1) - ((others @ np.array(basis).T) ** 2).sum(1)
    return np.sqrt(squares.astype(float))


@pytest.mark.parametrize(("operator", "boundary"), reference.KINDS)
@pytest.mark.parametrize(
    ("n", "knots"),
    [
        (7, [0]),
        (30, [3, 20]),
        (31, [0, 1, 30]),
        (40, [3, 11, 12, 25, 34]),
        (1500, [0, 700, 701, 702, 703, 710]),
    ],
)
def test_distances_keep_their_digits_beside_any_knots(operator, boundary, n, knots):
    neighbours = (np.array(knots)[:, None] + [-2, -1, 1]) % n
    sites = np.setdiff1d([*neighbours.ravel(), *range(0, n, n // 5)], knots)
    space = Space(n, 1 if operator == "laplace" else 3, boundary == "periodic")
    mesh = Mesh(space, np.array([*knots, n])[:, None], np.array([len(knots)]), np.zeros(0))
    with np.errstate(all="ignore"):
        (found,) = distances(mesh)
    assert not found[knots].any()
    assert_allclose(found[sites], exact_distances(operator, boundary, n, knots, sites), rtol=1e-10)
