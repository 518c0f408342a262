"""NumPy's own branches give what the lines that every other back end runs do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from bench.shortcuts import branches, turned_off, with_the_plain_namespace
from xpinv._arrays import ops

CALLS = {
    "budget": lambda signals: xpinv.approximate(signals, 7, effort="fast"),
    "cubic": lambda signals: xpinv.approximate(signals, 7, effort="fast", operator="biharmonic"),
    "bound": lambda signals: xpinv.approximate(signals, max_error=1, effort="fast"),
    "omp": lambda signals: xpinv.omp(signals, 7),
    "matrix": lambda signals: xpinv.omp(signals, 7, operator=xpinv.laplace(48).dense()),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_results_do_not_depend_on_them(rng, call):
    signals = rng.normal(size=(20, 48)).cumsum(1)
    expected = call(signals)
    functions = [function for group in branches().values() for function in group]
    with turned_off(functions), with_the_plain_namespace():
        found = call(signals)
    assert_array_equal(found.knots, expected.knots)
    assert_allclose(found.values, expected.values, atol=1e-9)


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_images_do_not_depend_on_them(rng, operator):
    image = rng.normal(size=(100, 100, 2)).cumsum(0).cumsum(1)
    known = rng.random((100, 100)) > 0.2  # So few holes are solved as a list.
    model = {"axis": (0, 1), "operator": operator}

    def results():
        fit = xpinv.approximate(image[:12, :12, 0], 9, effort="fast", **model)
        return fit.knots, xpinv.inpaint(image, known, tol=1e-12, **model)

    expected_knots, expected_image = results()
    with turned_off([function for group in branches().values() for function in group]):
        knots, filled = results()
    assert_array_equal(knots, expected_knots)
    assert_allclose(filled, expected_image, atol=1e-8)


def test_a_branch_is_really_turned_off_and_on_again():
    def is_in_place():
        scores = np.ones((1, 3))
        return ops.zero_at(scores, np.array([1])) is scores

    with turned_off(branches()["ops.zero_at"]):
        assert not is_in_place()
    assert is_in_place()
