"""`omp_path` and the rule "error"."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._omp import with_double_sums, with_gram_rows

from .. import graphs, reference
from ..reference import KINDS, every_kind

both_rules = pytest.mark.parametrize("rule", ["correlation", "error"])


def walks(rng, *shape):
    return rng.normal(size=shape).cumsum(-1)


@every_kind
@both_rules
@pytest.mark.slow_on("strict")
def test_picks_and_errors_equal_80_digit_arithmetic(xp, real_signal, operator, boundary, rule):
    signal = real_signal("camera256.npy")[150, :203].round()
    picks, errors = reference.precise_path(operator, boundary, signal, 13, rule)
    path = xp.call(xpinv.omp_path, signal, 13, rule=rule, operator=operator, boundary=boundary)
    assert_array_equal(path.picks, picks)
    assert_allclose(path.errors, errors, rtol=1e-7)


@pytest.mark.heavy
def test_knots_that_crowd_on_a_long_signal(rng):
    """At a spike the rule "error" picks neighbours, each 1e-25 of its square from the others."""
    signal = (1e7 * (np.arange(4096) == 1365) + 3 * rng.normal(size=4096)).round()
    picks, errors = reference.precise_path("biharmonic", "neumann", signal, 24, "error")
    assert (np.diff(np.sort(picks)) == 1).sum() >= 3
    path = xpinv.omp_path(signal, 24, rule="error", operator="biharmonic")
    assert_array_equal(path.picks, picks)
    assert_allclose(path.rmse, errors, rtol=1e-7)


@pytest.mark.parametrize(("operator", "boundary"), KINDS)
def test_the_rule_error_equals_a_refit_for_every_atom(rng, monkeypatch, operator, boundary):
    signals, dense = walks(rng, 2, 27), reference.matrix(operator, boundary, 27)
    options = {"rule": "error", "extra_steps": 2, "constrained": True}
    expected = [reference.dense_omp(dense, signal, 5, 2, True, "error") for signal in signals]
    named = {"operator": operator, "boundary": boundary}
    fits = [xpinv.omp(signals, 5, **options, **model) for model in (named, {"operator": dense})]
    monkeypatch.setattr(with_double_sums, "is_suited", lambda *args: False)
    for fit in [*fits, xpinv.omp(signals, 5, **options, **named)]:
        assert_array_equal(fit.knots, [knots for knots, _ in expected])
        assert_allclose(fit.reconstruct(), [u for _, u in expected], atol=1e-7)


@pytest.mark.slow_on("strict", "cupy")
def test_the_rule_error_on_an_ill_conditioned_matrix(xp, rng):
    """Here the distances fall by more digits than a float has, and have to be computed afresh."""
    signal = (1e4 * (np.arange(200) > 70) + 30 * rng.normal(size=200)).round()
    picks, _ = reference.precise_path("biharmonic", "neumann", signal, 16, "error")
    matrix = reference.matrix("biharmonic", "neumann", 200)
    path = xpinv.omp_path(xp.asarray(signal), 16, rule="error", operator=matrix)
    assert_array_equal(xp.host(path.picks), picks)


@both_rules
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_the_double_sums_are_only_trusted_where_they_are_right(rng, monkeypatch, rule, boundary):
    steps = np.linspace(0, 1, 1001) > rng.random((24, 1))
    signals = steps + rng.normal(size=(24, 1001)) * np.logspace(-11, -1, 24)[:, None]
    monkeypatch.setattr(with_gram_rows, "is_suited", lambda *args: False)
    tuned = xpinv.omp_path(signals, 12, rule=rule, boundary=boundary)
    monkeypatch.setattr(with_double_sums, "is_suited", lambda *args: False)
    careful = xpinv.omp_path(signals, 12, rule=rule, boundary=boundary)
    assert_array_equal(tuned.picks, careful.picks)
    assert_allclose(tuned.rmse, careful.rmse, rtol=1e-6)


@both_rules
@pytest.mark.parametrize(
    "operator", ["laplace", "biharmonic", graphs.random(40).toarray(), graphs.random(40)]
)
def test_each_entry_is_what_omp_gives(rng, operator, rule):
    signals = walks(rng, 3, 40).astype("f4")
    path = xpinv.omp_path(signals, 5, rule=rule, operator=operator)
    assert (path.picks.shape, path.rmse.dtype) == ((3, 5), "f4")
    for j in (1, 3, 5):
        fit = xpinv.omp(signals, j, rule=rule, operator=operator)
        assert_array_equal(fit.knots, np.sort(path.picks[:, :j]))
        assert_allclose(fit.rmse, path.rmse[:, j - 1], rtol=1e-5)
    assert_array_equal(path.rmse[:, -1], fit.rmse)
    assert_array_equal(path.reconstruct(), fit.reconstruct())


@both_rules
@pytest.mark.parametrize("is_named", [True, False])
def test_a_signal_that_is_matched_early_repeats_its_last_entries(xp, is_named, rule):
    operator = xpinv.laplace(32)
    atom = xpinv.pinv(operator).columns(20)
    signals = np.stack([np.full(32, 7.0), 3 + atom, np.sin(np.arange(32) / 3)])
    operator = operator if is_named else operator.dense()
    path = xp.call(xpinv.omp_path, signals, 3, rule=rule, operator=operator)
    assert_array_equal(path.n_knots, [0, 1, 3])
    assert_array_equal(path.picks[:2], [[0] * 3, [20] * 3])
    assert_array_equal(path.errors[:2], np.repeat(path.rmse[:2, None], 3, axis=1))
    assert path.rmse[:2].max() < 1e-12


@pytest.mark.parametrize(("operator", "boundary"), KINDS)
@pytest.mark.parametrize("n", [1, 2, 3, 9])
def test_the_rule_error_with_more_knots_than_samples(rng, operator, boundary, n):
    signal = rng.normal(size=n)
    path = xpinv.omp_path(signal, 99, rule="error", operator=operator, boundary=boundary)
    assert path.picks.shape == (n,)
    assert path.n_knots == n - 1
    assert_allclose(path.reconstruct(), signal, atol=1e-10)


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_ties_of_the_rule_error_go_to_the_lowest_index(operator):
    signal = (100 * np.cos(np.linspace(-4, 4, 41)) ** 3).round()  # It is its own mirror image.
    picks, _ = reference.precise_path(operator, "neumann", signal, 6, "error")
    assert_array_equal(xpinv.omp_path(signal, 6, rule="error", operator=operator).picks, picks)


@pytest.mark.backends("strict-float32", "jax-float32")
@pytest.mark.slow_on("jax-float32")
@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_the_rule_error_without_float64(xp, real_signal, operator):
    signals = real_signal("camera256.npy")[::16]
    path = xp.host(xpinv.omp_path(xp.asarray(signals), 8, rule="error", operator=operator))
    exact = xpinv.omp_path(signals, 8, rule="error", operator=operator)
    assert abs(20 * np.log10(path.errors / exact.rmse).mean()) < 0.05


def test_a_path_is_a_result_like_the_others(rng):
    table = pd.DataFrame(walks(rng, 3, 50).T, columns=["a", "b", "c"])
    path = xpinv.omp_path(table, 4)
    path.save("path.npz")
    for other in (xpinv.load("path.npz"), pickle.loads(pickle.dumps(path)), xpinv.to_numpy(path)):
        assert type(other) is xpinv.PursuitPath
        assert_array_equal(other.picks, path.picks, strict=True)
        assert_array_equal(other.rmse, path.rmse, strict=True)
        pd.testing.assert_frame_equal(other.reconstruct(), xpinv.omp(table, 4).reconstruct())
    assert_array_equal([each.picks for each in path], path.picks)
    assert_array_equal(path["b"].rmse, path.rmse[1])
    assert_array_equal(path.plot().lines[2].get_xydata(), np.c_[1:5, path.rmse[2]])
    assert repr(path).startswith("PursuitPath(batch=(3,), n=50, n_knots=4, rmse=")
    assert xpinv.omp_path(np.zeros((0, 9)), 4).picks.shape == (0, 4)
    with pytest.raises(ValueError, match="read-only"):
        path.picks[0] = 1

    path.fit.save("fit.npz")
    assert type(xpinv.load("fit.npz")) is xpinv.Approximation
    with np.load("path.npz") as file:
        np.savez("bad.npz", **dict(file) | {"picks": file["picks"] + 1})
    with pytest.raises(ValueError, match="inconsistent in its picks"):
        xpinv.load("bad.npz")


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"rule='ols' is unknown.*'correlation', 'error'"):
        xpinv.omp_path(np.arange(8.0), 2, rule="ols")
    with pytest.raises(TypeError, match="n_knots must be an integer"):
        xpinv.omp_path(np.arange(8.0), None)
