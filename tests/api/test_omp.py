import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._omp import with_double_sums, with_gram_rows

from .. import reference
from ..reference import every_kind

EXACT = json.loads((Path(__file__).parents[1] / "data" / "omp_exact.json").read_text())


@pytest.fixture(params=["as tuned", "splines only"])
def either_path(request, monkeypatch):
    if request.param == "splines only":
        monkeypatch.setattr(with_gram_rows, "is_suited", lambda *args: False)
        monkeypatch.setattr(with_double_sums, "is_suited", lambda *args: False)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, marks=[pytest.mark.slow_on("strict", "cupy")] * (c["n"] > 256))
        for c in EXACT
    ],
    ids=lambda c: f"{c['n']}-{c['start']}-{c['operator']}-{c['boundary']}",
)
def test_picks_and_errors_of_150_digit_arithmetic(xp, real_signal, case):
    signal = real_signal(case["file"]).ravel()[case["start"] :][: case["n"]]
    model = {key: case[key] for key in ("operator", "boundary")}
    modes = [("mse", False), ("mse_constrained", True)]
    for key, constrained in modes if xp.name == "numpy" or case["n"] == 256 else modes[:1]:
        fit = xp.host(
            xpinv.omp(xp.asarray(signal), case["n_knots"], constrained=constrained, **model)
        )
        assert_array_equal(fit.knots, sorted(case["picks"]))
        assert_allclose([fit.rmse**2, np.mean((fit.u - signal) ** 2)], case[key], rtol=1e-9)
    for steps in (1, 2, 5):
        fit = xp.call(xpinv.omp, signal, steps, **model)
        assert_array_equal(fit.knots, sorted(case["picks"][:steps]))


@pytest.mark.heavy
@every_kind
@pytest.mark.slow_on("strict")
def test_many_picks_equal_80_digit_arithmetic(xp, real_signal, operator, boundary):
    signal = real_signal("camera256.npy")[150:152].ravel()[:300]
    fit = xp.call(xpinv.omp, signal, 90, operator=operator, boundary=boundary)
    picks, _ = reference.precise_path(operator, boundary, signal, 90, "correlation")
    assert_array_equal(fit.knots, sorted(picks))


@every_kind
@pytest.mark.usefixtures("either_path")
@pytest.mark.parametrize(("extra", "constrained"), [(0, False), (0, True), (4, False), (3, True)])
def test_equals_the_textbook_on_a_small_problem(xp, rng, operator, boundary, extra, constrained):
    signals, dense = rng.normal(size=(6, 30)).cumsum(1), reference.matrix(operator, boundary, 30)
    expected = [reference.dense_omp(dense, signal, 5, extra, constrained) for signal in signals]
    for model in ({"operator": operator, "boundary": boundary}, {"operator": dense}):
        fit = xp.call(xpinv.omp, signals, 5, extra_steps=extra, constrained=constrained, **model)
        assert_array_equal(fit.knots, [knots for knots, _ in expected])
        assert_allclose(fit.u, [u for _, u in expected], atol=1e-7)
        atoms = reference.pinv(dense)[fit.knots]
        assert_allclose(
            fit.mean[:, None] + np.vecdot(atoms.mT, fit.coefficients[:, None]), fit.u, atol=1e-7
        )
        assert (abs(fit.coefficients.sum(1)) < 1e-10).all() == constrained


def test_on_a_graph(xp, rng):
    graph, signal = reference.graph_laplacian(rng, 40), rng.normal(size=40)
    fit = xp.call(xpinv.omp, signal, 8, operator=graph, extra_steps=2)
    knots, u = reference.dense_omp(graph, signal, 8, 2)
    assert_array_equal(fit.knots, knots)
    assert_allclose(fit.u, u, atol=1e-10)
    assert_allclose(fit.values, u[knots], atol=1e-10)
    assert_allclose(xp.call(xpinv.omp, signal, 99, operator=graph).u, signal, atol=1e-10)
    with pytest.raises(TypeError, match="matrix as its operator"):
        fit.approx([0.5])


@every_kind
def test_the_fast_path_is_only_trusted_where_it_is_right(xp, rng, monkeypatch, operator, boundary):
    # Steps over faint noise crowd the knots, which is where normal equations go wrong.
    steps = np.linspace(0, 1, 200) > rng.random((40, 1))
    signals = steps + rng.normal(size=(40, 200)) * np.logspace(-9, -1, 40)[:, None]
    tuned = xp.call(xpinv.omp, signals, 20, operator=operator, boundary=boundary, ties=True)
    monkeypatch.setattr(with_gram_rows, "is_suited", lambda *args: False)
    monkeypatch.setattr(with_double_sums, "is_suited", lambda *args: False)
    careful = xp.call(xpinv.omp, signals, 20, operator=operator, boundary=boundary, ties=True)
    assert_array_equal(tuned.knots, careful.knots)


@every_kind
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_an_atom_is_found_and_the_row_stops(xp, operator, boundary, dtype):
    op = getattr(xpinv, operator)(64, boundary)
    for size in (1, 4):
        fit = xp.call(xpinv.omp, xpinv.pinv(op).dense(dtype=dtype)[:, 20], size, operator=op)
        assert (fit.n_knots, fit.u.dtype) == (1, dtype)
        assert_array_equal(fit.knots, [20] * size)
        assert_allclose(fit.coefficients, [1, 0, 0, 0][:size], rtol=1e-6)


@pytest.mark.parametrize(
    "operator", ["laplace", "biharmonic", reference.matrix("laplace", "neumann", 256)]
)
def test_flat_rows_in_a_batch(xp, operator):
    wave = np.sin(np.arange(256) / 9)
    fit = xp.call(xpinv.omp, np.stack([np.zeros(256), np.ones(256), wave]), 13, operator=operator)
    assert_array_equal(fit.n_knots, [0, 0, 13])
    assert not fit.knots[:2].any()
    assert not fit.coefficients[:2].any()
    assert_array_equal(fit.values[:2], [[0] * 13, [1] * 13])
    assert_allclose(fit.u[2], xp.call(xpinv.omp, wave, 13, operator=operator).u, atol=1e-12)


@every_kind
@pytest.mark.parametrize("n", [1, 2, 3, 4, 17])
def test_more_knots_than_samples(xp, rng, operator, boundary, n):
    signal = rng.normal(size=n)
    fit = xp.call(xpinv.omp, signal, 99, extra_steps=3, operator=operator, boundary=boundary)
    assert fit.knots.shape == (n,)
    assert fit.n_knots < n
    assert_allclose(fit.u, signal, atol=1e-10)


@pytest.mark.usefixtures("either_path")
def test_ties_go_to_the_lowest_index(xp):
    wave = np.sin(2 * np.pi * np.arange(16) / 16)  # The period is 16: the ends need not be equal.
    assert xp.call(xpinv.omp, wave, 1, boundary="periodic").knots == [4]
    assert xp.call(xpinv.omp, np.arange(50.0), 1).knots < 25
    assert xp.call(xpinv.omp, abs(np.arange(64) - 31.5), 1).knots == [31]


@pytest.mark.parametrize(
    ("scale", "shift"), [(1e-9, 0), (1e150, 0), (1e-290, 0), (-1e300, 0), (1, 4.2e9)]
)
def test_units_and_offsets_do_not_matter(xp, real_signal, scale, shift):
    signals = real_signal("camera256.npy")[100:108]
    plain, moved = (xp.call(xpinv.omp, s, 13) for s in (signals, signals * scale + shift))
    assert_array_equal(moved.knots, plain.knots)
    assert_allclose(moved.rmse, plain.rmse * abs(scale), rtol=1e-6)


def test_a_long_signal_picks_what_its_residual_calls_for(xp, rng):
    signal = rng.normal(size=100_000).cumsum()
    inverse = xpinv.pinv(xpinv.biharmonic(len(signal)))
    before, after = (xp.call(xpinv.omp, signal, k, operator="biharmonic") for k in (6, 7))
    scores = abs(inverse.apply(signal - before.u)) / inverse.column_norms()
    (new,) = set(after.knots) - set(before.knots)
    assert scores[new] > scores.max() * (1 - 1e-8)
    assert scores[before.knots].max() < 1e-8 * scores.max()


def test_nan_points_to_approximate(xp):
    with pytest.raises(ValueError, match=r"signals is NaN at index \(1, 2\).*approximate"):
        xpinv.omp(xp.asarray([[1, 2, 3], [1, 2, np.nan]]), 1)
    with pytest.raises(ValueError, match=r"index 1.*approximate"):
        xpinv.omp(np.ma.masked_equal([1, 9, 3], 9), 1)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"n_knots": 0}, ValueError, "n_knots must be at least 1"),
        ({"n_knots": 2.5}, TypeError, "n_knots must be an integer"),
        ({"extra_steps": -1}, ValueError, "extra_steps must be at least 0"),
        ({"constrained": "no"}, TypeError, "constrained must be True or False"),
        ({"workers": 0}, ValueError, "workers must be at least 1"),
        ({"operator": np.eye(8)}, ValueError, "operator has a row that does not sum to zero"),
        (
            {"operator": xpinv.laplace(8).dense(), "boundary": "neumann"},
            ValueError,
            "means nothing",
        ),
    ],
)
def test_bad_options(keywords, error, message):
    with pytest.raises(error, match=message):
        xpinv.omp(np.arange(8.0), **{"n_knots": 2} | keywords)
