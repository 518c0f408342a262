"""The arch, and fits whose Σg is free, against the paper's matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xpinv._omp import double_sum_fit
from xpinv._splines.arch import Arch
from xpinv._splines.least_squares import least_squares
from xpinv._splines.normal_equations import NormalEquations
from xpinv._splines.spline import Spline

from .. import reference
from .meshes import N, dense_b_splines, every_kind, every_knot_set, mesh_of


@every_kind
@every_knot_set
def test_arch_is_zero_at_the_knots_and_has_a_constant_source(operator, boundary, knots):
    arch = Arch(NormalEquations(mesh_of(operator, boundary, knots)))
    source = arch.source.item()
    matrix = reference.matrix(operator, boundary, N)
    is_knot = np.isin(np.arange(N), knots)
    system = np.where(is_knot[:, None], np.eye(N), matrix)
    expected = np.linalg.solve(system, np.where(is_knot, 0, -source))

    assert_allclose(arch.spline.samples()[0, 0], expected, atol=1e-12)
    assert_allclose(arch.energy.item(), expected @ expected)
    overlaps = expected @ dense_b_splines(operator, boundary, knots)
    assert_allclose(arch.right_side[0, : len(knots), 0], overlaps, atol=1e-11)
    g = arch.coefficients[0, : len(knots), 0]
    assert_allclose(g, (matrix @ expected)[knots] + source, atol=1e-12)
    assert_allclose(g.sum() / N, source)


@every_kind
@every_knot_set
def test_splines_and_arch_span_the_columns_of_the_pseudo_inverse(rng, operator, boundary, knots):
    mesh = mesh_of(operator, boundary, knots)
    signal = rng.normal(size=N)
    columns = reference.pinv(reference.matrix(operator, boundary, N))[:, knots]
    expected = reference.project(np.c_[np.ones(N), columns], signal)

    fit = least_squares(mesh, signal[None, None, :], constrained=False)
    assert_allclose(Spline(mesh, fit.values, fit.source).samples()[0, 0], expected, atol=1e-7)


@every_knot_set
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize("constrained", [False, True])
def test_the_potential_gives_the_same_fit_as_the_samples(rng, knots, boundary, constrained):
    mesh = mesh_of("laplace", boundary, knots)
    signal = rng.normal(size=(1, N))
    signal -= signal.mean()
    potential = signal @ reference.pinv(reference.matrix("laplace", boundary, N))

    slots = np.where(mesh.in_use, mesh.knots, N)
    values, source, _ = double_sum_fit.best_values(mesh.space, potential, slots, constrained)
    expected = least_squares(mesh, signal[None, ...], constrained=constrained)
    assert_allclose(values, expected.values[0], atol=1e-10)
    assert_allclose(source, expected.source[0, 0], atol=1e-10)
