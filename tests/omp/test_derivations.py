"""The identities that the pursuit's docstrings derive, held to dense linear algebra."""

import numpy as np
from numpy.testing import assert_allclose

from xpinv._omp import shrinkage, with_splines
from xpinv._omp.gram import Gram
from xpinv._splines.mesh import Mesh
from xpinv._splines.space import Space

from .. import reference
from ..reference import every_kind

N = 40
KNOTS = np.array([3, 11, 12, 25, 34])


def space_and_atoms(operator, boundary):
    space = Space(N, 1 if operator == "laplace" else 3, boundary == "periodic")
    return space, reference.pinv(reference.matrix(operator, boundary, N))


def mesh_of(space):
    return Mesh(space, KNOTS[:, None], np.array([len(KNOTS)]), np.zeros(0))


@every_kind
def test_gram_rows_are_the_inner_products_of_the_normalised_atoms(operator, boundary):
    space, atoms = space_and_atoms(operator, boundary)
    atoms /= np.linalg.norm(atoms, axis=0)
    for rows_needed in (1, 100 * N):  # Without the table, and with it.
        gram = Gram(space, rows_needed, atoms)
        rows = gram.store(np.empty((1, N, N)), 0, np.arange(N))[0]
        assert_allclose(rows, atoms.T @ atoms, atol=1e-9)


@every_kind
def test_the_new_direction_is_what_the_newest_atom_adds_to_the_span(operator, boundary):
    space, atoms = space_and_atoms(operator, boundary)
    mesh = mesh_of(space)
    span = with_splines._Span(mesh, mesh.runs)
    for newest in KNOTS:
        atom = atoms[:, newest]
        expected = atom - reference.project(atoms[:, np.setdiff1d(KNOTS, newest)], atom)
        (found,), _ = with_splines._new_direction(span, (newest == KNOTS)[:, None])
        assert_allclose(
            found / np.linalg.norm(found), expected / np.linalg.norm(expected), atol=1e-7
        )


@every_kind
def test_a_knots_cost_is_what_a_refit_without_it_loses(rng, operator, boundary):
    space, atoms = space_and_atoms(operator, boundary)
    signal = rng.normal(size=N).cumsum()
    centred = signal - signal.mean()

    def error(knots):
        return np.sum((centred - reference.project(atoms[:, knots], centred)) ** 2)

    expected = [error(np.setdiff1d(KNOTS, knot)) - error(KNOTS) for knot in KNOTS]
    assert_allclose(shrinkage._costs(mesh_of(space), signal[None, :])[:, 0], expected, rtol=1e-6)
