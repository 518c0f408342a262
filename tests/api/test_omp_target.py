"""`omp` with an error target."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from .. import graphs

N = 48
OPERATORS = {
    "laplace": "laplace",
    "biharmonic": "biharmonic",
    "dense": graphs.path(N).toarray(),
    "sparse": graphs.planar(N),
}
every_operator = pytest.mark.parametrize("operator", OPERATORS.values(), ids=OPERATORS)


@pytest.fixture
def signals(rng):
    """At a target of 0.5 these need from no knot to about thirty, and so several stages."""
    return rng.normal(size=(5, N)).cumsum(1) * np.array([0.01, 0.4, 0.8, 1.2, 2])[:, None]


@every_operator
@pytest.mark.parametrize(("rule", "constrained"), [("correlation", False), ("error", True)])
def test_each_signal_stops_at_the_first_step_that_meets_it(signals, operator, rule, constrained):
    options = {"operator": operator, "rule": rule, "constrained": constrained}
    fit = xpinv.omp(signals, rmse=0.5, **options)
    assert fit.converged.all()
    assert fit.knots.shape[1] == fit.n_knots.max() > 12
    assert_allclose(np.sqrt(np.mean((fit.reconstruct() - signals) ** 2, axis=1)), fit.rmse)
    assert fit.n_knots[0] == 0
    assert_allclose(fit.reconstruct()[0], signals[0].mean())
    for signal, one in zip(signals[2::2], fit[2::2], strict=True):
        assert xpinv.omp(signal, one.n_knots - 1, **options).rmse > 0.5 >= one.rmse
        assert_array_equal(
            xpinv.omp(signal, one.n_knots, **options).knots, one.knots[: one.n_knots]
        )
        assert not one.coefficients[one.n_knots :].any()


@pytest.mark.parametrize("name", ["laplace", "dense"])
@pytest.mark.slow_on("strict")
def test_a_limit_on_the_knots_comes_first(xp, signals, name):
    fit = xp.call(xpinv.omp, signals, 14, rmse=0.5, operator=OPERATORS[name])
    needed = xpinv.omp(signals, rmse=0.5).n_knots
    assert fit.knots.shape == (5, 14)
    assert_array_equal(fit.n_knots, np.minimum(needed, 14))
    assert_array_equal(fit.converged, needed <= 14)
    assert 0 < fit.converged.sum() < 5


@every_operator
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_target_is_decided_by_the_last_bit_of_the_reported_error(signals, operator, dtype):
    signal = signals[3].astype(dtype)
    reached = xpinv.omp(signal, 6, operator=operator).rmse
    for target, count in [(reached * (1 + 1e-12), 6), (np.nextafter(reached * (1 - 1e-12), 0), 7)]:
        fit = xpinv.omp(signal, rmse=target, operator=operator)
        assert (fit.n_knots, fit.converged) == (count, True)


@pytest.mark.parametrize("constrained", [False, True])
def test_extra_steps_save_knots_and_never_cost_any(signals, constrained):
    plain = xpinv.omp(signals, rmse=0.5, constrained=constrained)
    named, dense = (
        xpinv.omp(signals, rmse=0.5, extra_steps=4, constrained=constrained, operator=operator)
        for operator in ("laplace", OPERATORS["dense"])
    )
    assert named.converged.all()
    assert (named.n_knots <= plain.n_knots).all()
    assert named.n_knots.sum() < plain.n_knots.sum()
    assert_array_equal(named.knots, dense.knots)
    assert_allclose(named.reconstruct(), dense.reconstruct(), atol=1e-9)


@pytest.mark.parametrize("name", ["biharmonic", "dense"])
@pytest.mark.slow_on("strict", "cupy")
def test_extra_steps_with_a_limit_and_a_target(xp, signals, name):
    options = {"extra_steps": 2, "operator": OPERATORS[name]}
    fit = xp.call(xpinv.omp, signals, 4, rmse=0.6, **options)
    missed = ~fit.converged
    assert 0 < missed.sum() < 5
    assert_array_equal(fit.converged, fit.rmse <= 0.6)
    assert_array_equal(fit.knots[missed], xpinv.omp(signals, 4, **options).knots[missed])


@every_operator
def test_a_target_below_rounding_ends_with_an_exact_fit(rng, operator):
    signal = rng.normal(size=N)
    fit = xpinv.omp(signal, rmse=0, operator=operator)
    assert fit.n_knots == N - 1
    assert fit.converged == (fit.rmse == 0)
    assert_allclose(fit.reconstruct(), signal, atol=1e-9)


def test_a_constrained_pursuit_ends_where_the_free_one_is_exact():
    parabola = np.arange(64.0) ** 2
    fit = xpinv.omp(parabola, rmse=1, constrained=True)
    assert (fit.n_knots, fit.converged) == (xpinv.omp(parabola, 63).n_knots, False)


def test_a_row_does_not_depend_on_the_others(signals):
    together = xpinv.omp(signals, rmse=0.5, rule="error")
    for signal, one in zip(signals, together, strict=True):
        alone = xpinv.omp(signal, rmse=0.5, rule="error")
        assert_array_equal(alone.reconstruct(), one.reconstruct())


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({}, ValueError, "Pass n_knots, rmse or both"),
        ({"rmse": -1}, ValueError, "rmse must be a finite number, 0 or more"),
        ({"rmse": "low"}, TypeError, "rmse must be one real number"),
    ],
)
def test_bad_targets(keywords, error, message):
    with pytest.raises(error, match=message):
        xpinv.omp(np.arange(8.0), **keywords)
