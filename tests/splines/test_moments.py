"""Moments by formula, by running sums and by bins, against sums over the samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xpinv._splines.moments import grid_moments, grid_norm, grid_sums
from xpinv._splines.prefixes import BinnedPrefixes, Bins, Prefixes
from xpinv._splines.row_sums import RowPrefixes, RowSums

from .meshes import mesh_of


@pytest.mark.parametrize("length", [1, 2, 7, 30])
def test_grid_moments_count_the_samples_on_the_knots_half(length):
    mesh = mesh_of("biharmonic", "neumann", [4, 4 + length])
    z = np.linspace(-1, 1, length + 1)
    for p, moment in enumerate(grid_moments(mesh, 9)):
        assert_allclose(moment[1, 0], np.trapezoid(z**p), atol=1e-12)


def test_differences_of_grid_sums_are_sums_of_powers():
    step = np.array(0.125)
    z = -0.7 + step * np.arange(12)
    for p, sums in enumerate(grid_sums(z, step, 7)):
        assert_allclose(np.diff(sums), z[:-1] ** p, atol=1e-13)


@pytest.mark.parametrize("count", [1, 2, 9])
def test_grid_norm_is_the_sum_of_squares(rng, count):
    cubic = rng.normal(size=4)
    z = -0.4 + 0.1 * np.arange(count + 1)
    expected = np.sum(np.polynomial.polynomial.polyval(z[:-1], cubic) ** 2)
    assert_allclose(grid_norm(cubic, z[0], z[-1], 0.1), expected)


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
@pytest.mark.parametrize("source", ["samples", "bins", "row"])
@pytest.mark.parametrize("n", [192, 200])
def test_prefixes_are_sums_over_the_start_of_a_segment(rng, operator, source, n):
    knots = [10, 18, 64, 150]
    mesh = mesh_of(operator, "neumann", knots, n)
    degree = mesh.space.degree
    weights = rng.random((1, n))
    weighted = weights * rng.normal(size=(1, 1, n))
    if source == "row":
        sums = RowPrefixes(mesh, RowSums(mesh.space, weighted, weights))
    elif source == "bins":
        sums = BinnedPrefixes(mesh, Bins(mesh.space, weighted[:, None], weights[None]))
    else:
        sums = Prefixes(mesh, weighted, weights)

    # From the start of each segment to its middle, and to its end.
    starts = mesh.edges[:-1]
    ends = mesh.edges[1:]
    index = np.stack([starts, (starts + ends) // 2, ends])
    found = [sum(parts).reshape(3, -1) for parts in sums.before(index)]

    # The sums of a whole row lose digits, but no more than they say.
    rounding = sums.rounding * np.finfo(float).eps if source == "row" else 0 * starts

    for segment in range(len(knots) + 1):
        for stop in (1, 2):
            samples = np.arange(starts[segment, 0], index[stop, segment, 0])
            z = (samples - mesh.middles[segment]) / (mesh.lengths[segment] / 2)
            expected = [weighted[0, 0, samples] @ z**p for p in range(degree + 1)]
            expected += [weights[0, samples] @ z**p for p in range(2 * degree + 1)]
            prefix = [each[stop, segment] - each[0, segment] for each in found]
            assert_allclose(prefix, expected, atol=1e-9 + rounding[segment, 0])
