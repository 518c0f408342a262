from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import xpinv

from .. import graphs
from ..backends import MEMBERS


def test_chunks_with_other_counts_keep_every_value_and_error(xp, rng):
    chunks = [size * rng.normal(size=(2, 40)).cumsum(1) for size in (3, 1, 0.3, 0)]
    fits = [xpinv.approximate(chunk, max_error=1, effort="fast") for chunk in chunks]
    assert len({fit.knots.shape[1] for fit in fits}) == 4
    if xp.library != "strict":
        fits = [fit.to(xp.library, xp.device) for fit in fits]
    whole = xpinv.to_numpy(xpinv.concat(iter(fits)))
    expected = xpinv.approximate(np.concatenate(chunks), max_error=1, effort="fast")
    for name in MEMBERS:
        assert_array_equal(getattr(whole, name), getattr(expected, name), strict=True)


WAYS = {
    "channels and x": partial(
        xpinv.fit_values, knots=[0, 3, 9], channel_axis=1, x=np.arange(10) ** 2
    ),
    "omp": partial(xpinv.omp, rmse=0.5),
    "a dense matrix": partial(xpinv.omp, rmse=0.5, operator=graphs.ring(10).toarray()),
    "a sparse matrix": partial(xpinv.fit_values, knots=[1, 5], operator=graphs.ring(10)),
    "a path": partial(xpinv.omp_path, n_knots=3),
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_parts_equal_the_whole(xp, rng, way):
    signals = xp.asarray(rng.normal(size=(4, 2, 10)) * np.array([3, 0.5, 0.5, 0.5])[:, None, None])
    parts = [way(signals[:1, ...]), way(signals[1:1, ...]), way(signals[1:, ...])]
    joined, whole = xp.host(xpinv.concat(parts)), xp.host(way(signals))
    assert type(xpinv.concat(parts)) is type(parts[0])
    for name, array in vars(whole).items():
        if isinstance(array, np.ndarray):
            assert_allclose(getattr(joined, name), array, atol=1e-9, err_msg=name, strict=True)


def test_single_signals_make_a_batch(xp, rng):
    fit = xpinv.fit_values(xp.asarray(rng.normal(size=(3, 9))), [[0, 8], [4, 4], [1, 2]])
    assert_array_equal(xp.host(xpinv.concat([fit[0], fit[1:]])).u, xp.host(fit).u)


def test_the_labels_of_pandas_are_joined_and_saved(rng):
    table = pd.DataFrame(rng.normal(size=(9, 3)), np.arange(9) ** 2, list("abc"))
    fitted = partial(xpinv.fit_values, knots=[0, 4, 8])
    xpinv.concat([fitted(table[["a", "b"]]), fitted(table["c"])]).save("fit.npz")
    assert_frame_equal(xpinv.load("fit.npz").reconstruct(), fitted(table).reconstruct())
    by_rows = xpinv.concat([fitted(table.T[:1], axis=1), fitted(table.T[1:], axis=1)])
    assert_frame_equal(by_rows.reconstruct(), fitted(table).reconstruct().T)


@pytest.mark.parametrize(
    ("signals", "options", "message"),
    [
        (np.ones((2, 8)), {}, r"fits\[1\] has 8 samples, but fits\[0\] has 9"),
        (np.ones((2, 9)), {"operator": "biharmonic"}, "operator='biharmonic'"),
        (np.ones((2, 9)), {"boundary": "periodic"}, "boundary='periodic'"),
        (np.ones((2, 9), "f4"), {}, "the dtype float32"),
        (np.ones((9, 2)), {"axis": 0}, r"the axes \(samples, batch\)"),
        (np.ones((2, 9)), {"x": np.arange(9) ** 2}, "another x"),
        (pd.DataFrame(np.ones((2, 9))), {"axis": 1}, "the labels of pandas, but .* no labels"),
    ],
)
def test_models_must_agree(signals, options, message):
    fits = xpinv.fit_values(np.ones((2, 9)), [0, 5]), xpinv.fit_values(signals, [0, 5], **options)
    with pytest.raises(ValueError, match=message):
        xpinv.concat(fits)


def test_other_things_that_do_not_join():
    signals = np.arange(18.0).reshape(2, 9) ** 2
    fit = xpinv.omp(signals, 2)
    on_graphs = [xpinv.omp(signals, 2, operator=make(9)) for make in (graphs.ring, graphs.path)]
    for fits, error, message in [
        ([], ValueError, "fits is empty"),
        (fit, TypeError, "Pass a list"),
        ([fit, signals], TypeError, r"fits\[1\] is of the type ndarray"),
        ([fit, xpinv.omp_path(signals, 2)], TypeError, "PursuitPath, not Approximation"),
        ([fit, xpinv.omp(signals, 2, constrained=True)], ValueError, "has constrained=True"),
        (on_graphs, ValueError, "another matrix"),
    ]:
        with pytest.raises(error, match=message):
            xpinv.concat(fits)


@pytest.mark.backends("torch")
def test_back_ends_must_agree_and_gradients_pass(xp):
    signals = xp.asarray([[0.0, 1, 2]]).requires_grad_()
    fit = xpinv.fit_values(signals, [0, 2])
    with pytest.raises(TypeError, match=r"fits\[1\] is an array of numpy"):
        xpinv.concat([fit, xpinv.to_numpy(fit)])
    xpinv.concat([fit, xpinv.fit_values(signals, [0, 1, 2])]).values.sum().backward()
    assert_allclose(xp.host(signals.grad).sum(), 6)


def test_tables_of_channels_must_have_the_same_columns():
    table = pd.DataFrame({"a": [1.0, 1], "b": [100.0, 100]})
    fitted = partial(xpinv.fit_values, knots=[0], channel_axis=1)
    assert xpinv.concat([fitted(table), fitted(table + 1)]).values.shape == (2, 2, 1)
    with pytest.raises(ValueError, match="differ in their columns"):
        xpinv.concat([fitted(table), fitted(table[["b", "a"]])])


@pytest.mark.backends("torch")
def test_a_learned_x_must_be_one_tensor(xp):
    signal, x = xp.asarray([0.0, 1, 5, 2]), xp.asarray([0.0, 1, 3, 4]).requires_grad_()
    fits = [xpinv.fit_values(signal, knots, x=x) for knots in ([0, 3], [0, 2, 3])]
    gradient = partial(pytest.importorskip("torch").autograd.grad, inputs=x, retain_graph=True)
    (found,) = gradient(xpinv.concat(fits).reconstruct().square().sum())
    (expected,) = gradient(sum(fit.reconstruct().square().sum() for fit in fits))
    assert_allclose(xp.host(found), xp.host(expected))
    assert "rmse" in repr(fits[0])
    with pytest.raises(ValueError, match="an x or a matrix of its own"):
        xpinv.concat([fits[0], xpinv.fit_values(signal, [0], x=x.detach().requires_grad_())])
