"""The B-splines, G and b against dense linear algebra."""

import numpy as np
from numpy.testing import assert_allclose

from xpinv._splines.basis import Basis
from xpinv._splines.moments import local_coordinate, segment_moments
from xpinv._splines.normal_equations import NormalEquations
from xpinv._splines.spline import hat_gram

from .. import reference
from .meshes import N, dense_b_splines, dense_gram, every_kind, every_knot_set, mesh_of


def moments_of(mesh, samples, count):
    z = local_coordinate(mesh, mesh.runs)
    return segment_moments(mesh.runs, samples, z, count, compensated=False)


@every_kind
def test_pieces_are_local_splines_that_add_up_to_one(operator, boundary):
    knots = [3, 9, 20, 24, 25, 33]
    mesh = mesh_of(operator, boundary, knots)
    reach = mesh.space.reach
    dense = dense_b_splines(operator, boundary, knots)
    assert_allclose(dense.sum(axis=1), 1)

    # Segment 3 is far enough from the boundaries to carry no image.
    samples = np.arange(knots[2], knots[3] + 1)
    z = np.linspace(-1, 1, len(samples))
    expected = np.zeros((len(samples), len(knots)))
    pieces = Basis(mesh).pieces[:, :, 3, 0]
    expected[:, 3 - reach : 3 + reach] = np.vander(z, 2 * reach, increasing=True) @ pieces
    assert_allclose(dense[samples], expected, atol=1e-12)


@every_kind
@every_knot_set
def test_gram_matrix_by_formula(operator, boundary, knots):
    mesh = mesh_of(operator, boundary, knots)
    dense = dense_b_splines(operator, boundary, knots)
    gram = dense_gram(NormalEquations(mesh).gram, boundary, len(knots))
    assert_allclose(gram, dense.T @ dense, atol=1e-9)
    if operator == "laplace":
        assert_allclose(dense_gram(hat_gram(mesh), boundary, len(knots)), gram, atol=1e-12)


@every_kind
@every_knot_set
def test_weighted_gram_matrix_and_right_side(rng, operator, boundary, knots):
    mesh = mesh_of(operator, boundary, knots)
    degree = mesh.space.degree
    dense = dense_b_splines(operator, boundary, knots)
    weights = rng.random(N)
    signal = rng.normal(size=N)

    equations = NormalEquations(mesh, moments_of(mesh, weights[None, :], 2 * degree + 1))
    right_side = equations.right_side(moments_of(mesh, weights * signal[None, None, :], degree + 1))

    gram = dense_gram(equations.gram, boundary, len(knots))
    assert_allclose(gram, dense.T * weights @ dense, atol=1e-9)
    assert_allclose(right_side[0, : len(knots), 0], dense.T @ (weights * signal), atol=1e-9)


@every_kind
@every_knot_set
def test_variances_of_g(operator, boundary, knots):
    mesh = mesh_of(operator, boundary, knots)
    dense = dense_b_splines(operator, boundary, knots)
    jumps = (reference.matrix(operator, boundary, N) @ dense)[knots]
    expected = np.diag(jumps @ np.linalg.inv(dense.T @ dense) @ jumps.T)

    equations = NormalEquations(mesh)
    _, inverse = mesh.solve(equations.gram, np.zeros((1, mesh.slots, 1)), invert=True)
    assert_allclose(equations.variances(inverse)[: len(knots), 0], expected, rtol=1e-7, atol=1e-15)
