"""Gradients on torch and JAX, against finite differences on NumPy."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from .. import graphs, reference

pytestmark = pytest.mark.backends("torch", "jax")
on_torch = pytest.mark.backends("torch")


def gradient(xp, function, point):
    """Return the gradient of a function whose value is one number."""
    if xp.name == "torch":
        point = xp.asarray(point).requires_grad_()
        function(point).backward()
        return xp.host(point.grad)
    import jax

    return xp.host(jax.jit(jax.grad(function))(xp.asarray(point)))


def assert_equals_differences(xp, function, point, *, one_sided=False):
    """Check the gradient of a random combination of what `function` returns."""
    probe = np.random.default_rng(5).normal(size=np.shape(function(point)))
    found = gradient(xp, lambda p: xp.sum(function(p) * xp.asarray(probe)), point)
    step = 1e-7 if one_sided else 1e-6
    expected = []
    for change in step * np.eye(len(point)):
        start = point if one_sided else point - change
        width = step if one_sided else 2 * step
        expected.append(np.sum((function(point + change) - function(start)) * probe) / width)
    assert_allclose(found, expected, atol=1e-5 if one_sided else 1e-6)


def summary(fit):
    return fit.reconstruct() + fit.rmse


KNOWN = np.arange(20) % 3 == 1
GRAPH = reference.graph_laplacian(np.random.default_rng(3), 20)
SPARSE = graphs.planar(20)
CUBIC = {"operator": "biharmonic"}
OF_SIGNALS = {
    "apply": xpinv.pinv(xpinv.biharmonic(20, "periodic")).apply,
    "inpaint": partial(xpinv.inpaint, known=KNOWN, **CUBIC),
    "fit_values": lambda s: summary(xpinv.fit_values(s, [2, 9, 9, 15], **CUBIC)),
    "approximate": lambda s: summary(xpinv.approximate(s, 4, effort="fast")),
    "omp": lambda s: summary(xpinv.omp(s, 3)),
    "omp on a graph": lambda s: summary(xpinv.omp(s, 3, operator=GRAPH, constrained=True)),
    "values on a graph": lambda s: summary(xpinv.fit_values(s, [2, 9, 9, 15], operator=GRAPH)),
    "sparse apply": xpinv.pinv(SPARSE).apply,
    "sparse inpaint": partial(xpinv.inpaint, known=KNOWN, operator=SPARSE),
    "sparse values": lambda s: summary(xpinv.fit_values(s, [2, 9, 15], operator=SPARSE)),
    "sparse omp": lambda s: summary(xpinv.omp(s, 2, operator=SPARSE)),
    "omp to the mean": lambda s: summary(xpinv.omp(s, 2, rmse=99)),
}
SLOW_TO_COMPILE = ("sparse values", "sparse omp", "omp to the mean")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow_on("jax")] * (name in SLOW_TO_COMPILE))
        for name in OF_SIGNALS
    ],
)
def test_with_respect_to_the_signal(xp, rng, name):
    signal = rng.normal(size=20).cumsum()
    if name in ("inpaint", "fit_values", "approximate"):
        signal[5] = np.nan
    assert_equals_differences(xp, OF_SIGNALS[name], signal)


@on_torch
@pytest.mark.parametrize("goal", [{"n_knots": 5}, {"rmse": 0.5}, {"max_error": 1}])
def test_a_search_has_the_gradient_at_its_knots_and_keeps_its_values(xp, rng, goal):
    signal, options = rng.normal(size=30).cumsum(), {"x": rng.random(30), **CUBIC}
    search = partial(xpinv.approximate, effort="fast", **goal, **options)
    plain = search(xp.asarray(signal))
    assert_array_equal(
        xp.host(search(xp.asarray(signal).requires_grad_()).values), xp.host(plain.values)
    )
    found = gradient(xp, lambda s: search(s).reconstruct()[7], signal)
    at_the_knots = partial(xpinv.fit_values, knots=plain.knots, **options)
    assert_allclose(found, gradient(xp, lambda s: at_the_knots(s).reconstruct()[7], signal))


# JAX takes seconds to compile each case, so by default it runs each choice just once.
QUICK_ON_JAX = [
    ("inpaint", "biharmonic", "neumann", "even"),
    ("inpaint", "laplace", "periodic", "uneven"),
    ("fit_values", "laplace", "neumann", "even"),
]
OF_X = [
    pytest.param(*case, marks=[pytest.mark.slow_on("jax")] * (case not in QUICK_ON_JAX))
    for name in ("inpaint", "fit_values", "approximate")
    for kind in reference.KINDS
    for spacing in ("even", "uneven")
    for case in [(name, *kind, spacing)]
]


@pytest.mark.parametrize(("name", "operator", "boundary", "spacing"), OF_X)
def test_with_respect_to_x(xp, rng, name, operator, boundary, spacing):
    signal, x = rng.normal(size=8), rng.permutation(np.cumsum(rng.random(8) + 0.5))
    if spacing == "even":  # On the ring too.
        x = 1.75 * np.arange(8)
    signal[3] = np.nan
    model = {
        "operator": operator,
        "boundary": boundary,
        "period": 14 if boundary == "periodic" else None,
    }

    def function(x):
        samples = signal if isinstance(x, np.ndarray) else xp.asarray(signal)
        if name == "inpaint":
            return xpinv.inpaint(samples, x=x, **model)
        if name == "fit_values":
            return xpinv.fit_values(samples, [0, 4, 6], x=x, **model)([0.3, 4.1, 12.5])
        return summary(xpinv.approximate(samples, 3, x=x, effort="fast", **model))

    assert_equals_differences(xp, function, x)


@on_torch
def test_the_mirrors_move_with_x(xp):
    def filled(x):
        return xpinv.inpaint(xp.asarray([0, np.nan, np.nan, 3]), x=x, **CUBIC)[1]

    found = gradient(xp, filled, np.array([0, 1, 2.5, 3]))
    assert_allclose(found, [-0.95, 1.39, 0.15, -0.59], atol=0.005)


def test_a_loss_has_its_gradient_at_an_even_x(xp):
    """The value is that of the ordinary spline too, which any x nearby gets."""

    def loss(x):
        signal = [0, np.nan, np.nan, 3, 1]
        signal = signal if isinstance(x, np.ndarray) else xp.asarray(signal)
        return (xpinv.inpaint(signal, x=x, **CUBIC) ** 2)[1]

    assert_equals_differences(xp, loss, np.arange(5.0))


@pytest.mark.parametrize(
    "operator", ["laplace", pytest.param("biharmonic", marks=pytest.mark.slow_on("jax"))]
)
def test_a_weight_of_zero_has_its_one_sided_slope(xp, operator):
    signal = np.array([0, 2, 1, 3, np.nan, 7.0])

    def function(weights):
        samples = signal if isinstance(weights, np.ndarray) else xp.asarray(signal)
        return summary(xpinv.fit_values(samples, [0, 5], weights=weights, operator=operator))

    assert_equals_differences(xp, function, np.array([1.0, 0, 1, 2, 1, 1]), one_sided=True)


@on_torch
def test_what_stands_at_a_weight_of_zero_changes_no_value(xp):
    signal, weights = np.array([0, 1e300, 2, np.inf, 5]), np.array([1.0, 0, 1, 0, 1])
    fit = xpinv.fit_values(xp.asarray(signal).requires_grad_(), [0, 4], weights=weights)
    expected = xpinv.fit_values(signal, [0, 4], weights=weights)
    for name in ("values", "rmse", "max_error"):
        assert_allclose(xp.host(getattr(fit, name)), getattr(expected, name))


@on_torch
@pytest.mark.filterwarnings("ignore:.*torch.jit.script")  # torch's own, as it loads forward mode.
@pytest.mark.parametrize("name", ["fit_values", "approximate", "omp", "sparse inpaint"])
def test_forward_mode(xp, rng, name):
    import torch

    (signal, direction), function = rng.normal(size=(2, 20)).cumsum(1), OF_SIGNALS[name]
    _, found = torch.func.jvp(function, (xp.asarray(signal),), (xp.asarray(direction),))
    expected = (function(signal + 1e-6 * direction) - function(signal - 1e-6 * direction)) / 2e-6
    assert_allclose(xp.host(found), expected, atol=1e-6)


@on_torch
def test_the_jacobian_of_a_sparse_solve_is_the_inverse(xp, rng):
    import torch

    jacobian = torch.func.jacrev(xpinv.pinv(SPARSE).apply)(xp.asarray(rng.normal(size=20)))
    assert_allclose(xp.host(jacobian), reference.pinv(SPARSE.toarray()), atol=1e-9)
