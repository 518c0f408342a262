import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from .. import reference
from ..reference import every_kind

nan = np.nan


@every_kind
@pytest.mark.parametrize("n", [1, 2, 3, 6, 41])
def test_equals_the_dense_solution_with_a_mask_per_row(xp, rng, operator, boundary, n):
    signals, known = rng.normal(size=(30, n)), rng.random((30, n)) < rng.random((30, 1))
    known[np.arange(30), rng.integers(n, size=30)] = True
    dense = reference.matrix(operator, boundary, n)
    expected = [reference.inpaint(dense, *row) for row in zip(signals, known, strict=True)]
    model = {"operator": operator, "boundary": boundary}
    result = xp.call(xpinv.inpaint, signals, known, **model)
    assert_allclose(result, expected, atol=1e-8)
    assert_array_equal(result[known], signals[known])
    gappy = np.where(known, signals, nan)
    assert_array_equal(xp.call(xpinv.inpaint, gappy.T, axis=0, **model).T, result)
    assert_allclose(xp.call(xpinv.inpaint, gappy, operator=dense), expected, atol=1e-8)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_a_biharmonic_gap_of_200_000_samples(xp, boundary):
    # Two samples on each side fix a cubic. This one is exact in floats, so any error is ours.
    x = np.arange(200_020.0)
    cubic = x * (x - 70_000) * (x - 200_000)
    gappy = np.where((x < 10) | (x >= 200_010), cubic, nan)
    result = xp.call(xpinv.inpaint, gappy, operator="biharmonic", boundary=boundary)
    assert_allclose(result, cubic, rtol=0, atol=1e-13 * abs(cubic).max())


@every_kind
def test_uneven_positions_give_the_ordinary_spline(xp, rng, operator, boundary):
    x, signal = np.sort(rng.random(40)) * 7, rng.normal(size=40)
    knots, mix = np.sort(rng.choice(40, 9, replace=False)), rng.permutation(40)
    period = 7.5 if boundary == "periodic" else None
    expected = reference.cardinal_splines(operator, boundary, 40, knots, x, period) @ signal[knots]
    model = {"operator": operator, "boundary": boundary, "period": period}
    result = xp.call(xpinv.inpaint, signal[mix], np.isin(mix, knots), x=x[mix], **model)
    assert_allclose(result, expected[mix], atol=1e-9)


def test_on_a_graph_with_one_mask_for_all(xp, rng):
    graph, signals = reference.graph_laplacian(rng, 25), rng.normal(size=(25, 4))
    known = np.arange(25) % 4 == 0
    result = xp.call(xpinv.inpaint, signals, known, operator=graph, axis=0)
    assert_allclose(result, reference.inpaint(graph, signals, known), atol=1e-12)


@pytest.mark.parametrize(
    "operator", ["laplace", "biharmonic", reference.matrix("laplace", "neumann", 4)]
)
def test_a_hole_at_the_edge_and_nothing_known(xp, operator):
    result = xp.call(xpinv.inpaint, np.array([[nan, nan, 128, 128], [nan] * 4]), operator=operator)
    assert_allclose(result, [[128] * 4, [nan] * 4], rtol=1e-14)


def test_masked_arrays_lists_and_empty_batches(xp):
    assert_array_equal(xpinv.inpaint(np.ma.masked_equal([1, 9, 3], 9)), [1, 2, 3])
    assert_array_equal(xp.call(xpinv.inpaint, np.array([1, np.inf, 3]), [1, 0, 1]), [1, 2, 3])
    assert xp.call(xpinv.inpaint, np.zeros((0, 7), "f4")).shape == (0, 7)


@pytest.mark.parametrize(
    ("signals", "known", "message"),
    [
        ([[1, 2], [np.inf, nan]], None, r"signals is inf at index \(1, 0\)"),
        ([1, nan, 3], [True, True, False], "signals is NaN at index 1.*set known to False"),
        ([1, 2, 3], [True, False], r"known has shape \(2,\)"),
        ([1, 2, 3], [0, 1, 2], "known is 2.0 at index 2.*not their indices"),
    ],
)
def test_bad_input(xp, signals, known, message):
    with pytest.raises(ValueError, match=message):
        xpinv.inpaint(xp.asarray(signals), known)


def test_an_indefinite_matrix_that_leaves_a_sample_open(xp):
    signed = xp.asarray([[0.0, 1, -1], [1, -3, 2], [-1, 2, -1]])
    with pytest.raises(ValueError, match="does not determine"):
        xpinv.inpaint(xp.asarray([nan, 1, 2]), operator=signed)
