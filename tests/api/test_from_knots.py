"""`from_knots`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
@pytest.mark.parametrize("boundary", ["neumann", "periodic", "free"])
def test_it_decodes_a_fit(xp, rng, operator, boundary):
    signals = rng.normal(size=(3, 2, 40)).cumsum(-1) * [[[1]], [[0.1]], [[np.nan]]]
    model = {"operator": operator, "boundary": boundary, "x": rng.permutation(40) ** 1.2}
    model["period"] = 90 if boundary == "periodic" else None
    fit = xpinv.approximate(signals, rmse=0.5, channel_axis=1, effort="fast", **model)
    decoded = xp.call(xpinv.from_knots, fit.knots, fit.values, 40, **model)
    assert_allclose(decoded.u, fit.reconstruct(), atol=1e-12)
    assert_array_equal(decoded.n_knots, fit.n_knots)
    assert_array_equal(decoded.knots[:2], fit.knots[:2])
    assert np.isnan([decoded.rmse, decoded.max_error]).all()


def test_shared_knots_in_any_order_with_whole_values():
    fit = xpinv.from_knots(np.uint8([6, 0, 2, 6]), np.int16([[0, 0, 4, 0], [1, 7, 3, 1]]), 8)
    expected = [np.interp(range(8), [0, 2, 6], values) for values in ([0, 4, 0], [7, 3, 1])]
    assert_allclose(fit.reconstruct(), expected)
    assert (len(fit), fit.n_knots.tolist()) == (2, [3, 3])
    fit.save("fit.npz")
    assert_allclose(xpinv.load("fit.npz").reconstruct(), expected)


@pytest.mark.backends("torch")
def test_the_values_have_a_gradient(xp):
    values = xp.asarray([1.0, 5.0]).requires_grad_()
    xpinv.from_knots([0, 4], values, 6).reconstruct().sum().backward()
    assert_allclose(xp.host(values.grad), [2.5, 3.5])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([0, 9], [1, 2], 5), IndexError, "index 9"),
        (([0.5, 2], [1, 2], 5), TypeError, "integer"),
        (([0, 2], [1, 2, 3], 5), ValueError, r"shape \(2,\), and values \(3,\)"),
        (([], [], 5), ValueError, "k of at least 1"),
        (([2, 2], [1, 3], 5), ValueError, "at knot 2 of signal 0"),
        (([1, 2], [1, np.nan], 5), ValueError, "at knot 2"),
        (([0], [1], 0), ValueError, "n must be at least 1"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        xpinv.from_knots(*arguments)
