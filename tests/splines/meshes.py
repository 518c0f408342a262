"""Meshes of one row, and their B-splines as dense matrices."""

import numpy as np
import pytest

from xpinv._splines.basis import Basis
from xpinv._splines.mesh import Mesh
from xpinv._splines.space import Space

from .. import reference

N = 40

# With one or two knots, a B-spline overlaps its own images. The last set has knots on both
# endpoints, and segments of a single step.
every_knot_set = pytest.mark.parametrize(
    "knots", [[11], [5, 30], [3, 9, 20, 24, 33], [0, 1, 2, 14, 15, 27, 38, 39]], ids=len
)
every_kind = pytest.mark.parametrize(("operator", "boundary"), reference.KINDS)


def mesh_of(operator, boundary, knots, n=N):
    """A mesh that has two unused slots after its knots."""
    space = Space(n, 1 if operator == "laplace" else 3, boundary == "periodic")
    slots = np.array([*knots, n, n])[:, None]
    return Mesh(space, slots, np.array([len(knots)]), np.zeros(0))


def dense_b_splines(operator, boundary, knots):
    """The (N, k) splines that the reference draws through each B-spline's values at the knots."""
    mesh = mesh_of(operator, boundary, knots)
    unit_vectors = np.eye(len(knots), mesh.slots)[..., None]
    at_knots = Basis(mesh).values(unit_vectors)[:, : len(knots), 0]
    return reference.cardinal_splines(operator, boundary, N, knots) @ at_knots.T


def dense_gram(rows, boundary, count):
    """The matrix that `rows` for `Mesh.solve` stand for, with each image added to its knot."""
    knots = list(range(count))
    one_period = knots if boundary == "periodic" else knots + knots[::-1]
    width = len(rows) // 2
    gram = np.zeros((count, count))
    for knot in knots:
        for offset in range(-width, width + 1):
            neighbour = one_period[(knot + offset) % len(one_period)]
            gram[knot, neighbour] += rows[width + offset, knot, 0]
    return gram
