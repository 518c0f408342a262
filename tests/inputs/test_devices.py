"""Choosing a device, moving arguments and results to it, and indexing there."""

import pickle

import array_api_compat as compat
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._run import blocks

from .. import reference
from ..backends import Backend, assert_same

every_device = pytest.mark.backends("strict", "cupy", "torch", "jax")
named = pytest.mark.backends("numpy", "cupy", "torch", "jax")
X = np.random.default_rng(3).permutation(np.arange(20.0) ** 1.5)
GRAPH = reference.graph_laplacian(np.random.default_rng(3), 20)
CALLS = {
    "approximate": lambda s, **k: xpinv.approximate(s, 4, x=X, weights=X, effort="fast", **k),
    "a bound": lambda s, **k: xpinv.approximate(s, max_error=1, effort="fast", **k),
    "omp": lambda s, **k: xpinv.omp(s, 4, **k),
    "omp on a graph": lambda s, **k: xpinv.omp(s, 4, operator=GRAPH, **k),
    "fit_values": lambda s, **k: xpinv.fit_values(s, np.array([0, 9, 3], "u1"), x=X, **k),
    "inpaint": lambda s, **k: xpinv.inpaint(s, X > 30, x=X, **k),
    "inpaint on a graph": lambda s, **k: xpinv.inpaint(s, X > 30, operator=GRAPH, **k),
}
# Outside `jit`, JAX compiles every operation of a search.
every_call = pytest.mark.parametrize(
    "call",
    [
        pytest.param(call, id=name, marks=[pytest.mark.slow_on("jax")] * (i < 4))
        for i, (name, call) in enumerate(CALLS.items())
    ],
)


@pytest.fixture
def signals(rng):
    return rng.normal(size=(2, 3, 20)).cumsum(-1)


def on_the_host(result):
    return Backend("numpy").host(result)


@every_device
@every_call
def test_a_script_for_the_cpu_runs_with_only_its_signals_moved(xp, signals, call):
    assert_same(xp.host(call(xp.asarray(signals))), on_the_host(call(signals)))


@every_device
def test_numpy_arrays_beside_a_fit_or_another_array(xp, signals):
    fit, expected = (CALLS["fit_values"](s) for s in (xp.asarray(signals), signals))
    at = np.linspace(0, 80, 7, dtype="f4")
    assert_allclose(xp.host(fit(at)), expected(at), atol=1e-12)
    for pair in [(signals, xp.asarray(signals + 1)), (xp.asarray(signals + 1), signals)]:
        assert_allclose(xp.host(xpinv.psnr(*pair)), 0, atol=1e-12)
    inverse = xpinv.pinv(xpinv.laplace(5))
    entries = inverse.entries(np.array([0, 1]), xp.asarray([2, 3]))
    assert_allclose(xp.host(entries), inverse.entries([0, 1], [2, 3]))


@every_device
@pytest.mark.parametrize("name", ["weights", "x", "knots"])
def test_nothing_leaves_a_device_unasked(xp, name):
    arguments = {"knots": [0, 2], name: xp.asarray([0, 1, 2])}
    with pytest.raises(TypeError, match=f"{name} is an array of .*{xp.name}.*one of numpy"):
        xpinv.fit_values(np.array([1.0, 2, 4]), **arguments)


@named
@every_call
def test_numpy_signals_are_worked_on_by_the_named_back_end(xp, signals, monkeypatch, call):
    expected, places = on_the_host(call(signals)), []
    monkeypatch.setattr(blocks, "rows_at_a_time", lambda like, *_: places.append(like) or 3)
    assert_same(on_the_host(call(signals, backend=xp.name)), expected)
    assert type(places[0]) is type(xp.asarray(0.0)[None])


@pytest.mark.backends("cupy", "torch")
def test_a_table_in_float32_on_a_named_back_end(xp, signals):
    frame = pd.DataFrame(signals[0].T, pd.to_datetime(np.sort(X), unit="D"), dtype="f4")
    frame.iloc[4, 1] = np.nan
    pd.testing.assert_frame_equal(xpinv.inpaint(frame, backend=xp.name), xpinv.inpaint(frame))


@pytest.mark.backends("numpy", "strict", "cupy", "torch")
@pytest.mark.parametrize("channel_axis", [None, 3])
def test_blocks_of_a_batch_with_several_axes(xp, rng, monkeypatch, channel_axis):
    signals = rng.normal(size=(3, 9, 4, 2))
    options = {"axis": 1, "channel_axis": channel_axis, "weights": np.arange(1.0, 10)}
    whole = xp.call(xpinv.fit_values, signals, [0, 4, 8], **options)
    monkeypatch.setattr(blocks, "rows_at_a_time", lambda *args: 5)
    assert_allclose(xp.call(xpinv.fit_values, signals, [0, 4, 8], **options).u, whole.u, atol=1e-14)
    signals[2, 7, 1, 1] = np.inf
    with pytest.raises(ValueError, match=r"signals is inf at index \(2, 7, 1, 1\)"):
        xpinv.fit_values(xp.asarray(signals), [0], x=-np.arange(9), **options)


@pytest.mark.backends("torch")
def test_a_back_end_that_cannot_be_used(xp):
    with pytest.raises(ValueError, match=r"backend='gpu' is not a back end.*cupy"):
        xpinv.inpaint([1, 2], backend="gpu")
    with pytest.raises(ValueError, match=r"backend='numpy' is for NumPy input.*torch"):
        xpinv.inpaint(xp.asarray([1, 2]), backend="numpy")
    assert xp.host(xpinv.inpaint(xp.asarray([1, 2]), backend="torch")).tolist() == [1, 2]


@pytest.mark.backends("jax-float32")
def test_float64_is_not_rounded_on_the_way_to_a_device(xp):
    signal = np.array([0, np.nan, 2])
    with pytest.raises(ValueError, match=r"no float64.*jax_enable_x64"):
        xpinv.inpaint(signal, backend="jax")
    assert_array_equal(xpinv.inpaint(signal.astype("f4"), backend="jax"), [0, 1, 2])
    with pytest.raises(ValueError, match=r"would lose digits.*jax_enable_x64"):
        xpinv.fit_values(signal, [0, 2]).to("jax")
    with pytest.raises(ValueError, match="weights reaches 1e-60, outside the range of float32"):
        xpinv.fit_values(xp.asarray(signal), [0, 2], weights=[1e-60] * 3)


@named
@pytest.mark.parametrize("name", ["omp", "omp on a graph", "fit_values"])
def test_a_result_moves_either_way(xp, signals, name):
    fit = CALLS[name](signals)
    moved = fit.to(xp.name, xp.device)
    assert type(moved) is type(fit)
    assert_same(xp.host(moved), on_the_host(fit))
    assert_array_equal(xp.host(moved.positions), fit.positions)
    back = pickle.loads(pickle.dumps(xpinv.to_numpy(moved[1])))
    assert type(back) is type(fit)
    assert_array_equal(on_the_host(back).u, fit[1].reconstruct())


@pytest.mark.backends("cupy", "torch", "jax")
def test_labels_and_times_survive_a_trip(xp, signals):
    frame = pd.DataFrame(signals[0].T, pd.to_datetime(X, unit="D", utc=True), list("abc"))
    fit = xpinv.fit_values(frame, [0, 3, 9])
    moved = fit.to(xp.name, xp.device)
    assert_allclose(xp.host(moved(frame.index)), fit.reconstruct(), atol=1e-12)
    assert_allclose(xp.host(moved["b"].reconstruct()), fit.reconstruct()["b"], atol=1e-12)
    pd.testing.assert_frame_equal(
        moved[[2, 0]].to("numpy").reconstruct(), fit[[2, 0]].reconstruct()
    )


@pytest.mark.backends("cupy", "torch", "jax")
def test_devices_as_users_name_them(xp):
    on = xp.device
    if xp.name == "cupy":
        names = [on.id, f"cuda:{on.id}"]
    else:
        names = [str(on), on.type] if xp.name == "torch" else [on.id, f"{on.platform}:{on.id}"]
    inverse, fit = xpinv.pinv(xpinv.laplace(3)), xpinv.fit_values([0, 1, 2], [0, 2])
    for name in names:
        for member in (inverse.dense, inverse.eigenvalues, inverse.column_norms):
            found = member(xp=xp.namespace, device=name)
            assert_allclose(xpinv.to_numpy(found), member())
        assert compat.device(fit.to(xp.name, name).values) == compat.device(found)
    xp.host(inverse.dense(xp=xp.namespace, device=names[0]))
    for name in (99, "abacus"):
        with pytest.raises(ValueError, match=f"device={name!r} is no device of {xp.name}"):
            fit.to(xp.name, name)


@pytest.mark.backends("numpy", "strict", "cupy", "torch", "jax")
def test_an_index_is_checked_and_may_come_from_numpy(xp, signals):
    expected = xpinv.fit_values(signals.reshape(6, 20)[:4], [0, 9])
    if xp.name == "strict":  # It has no name for `to`.
        fit = xpinv.fit_values(xp.asarray(signals.reshape(6, 20)[:4]), [0, 9])
    else:
        fit = expected.to(xp.name, xp.device)
    for key in (4, -5, np.int64(9), [9], [0, -5], np.array([4], "u1"), xp.asarray([9]), [True] * 3):
        with pytest.raises(IndexError, match=r"outside|shape"):
            fit[key]
    assert_allclose(xp.host(fit[xp.asarray(2)].values), expected[2].values, atol=1e-12)
    for key in (np.int64(-1), np.array(2), [-1, 0], np.array([3, 1], "u1"), np.arange(4) > 1, []):
        assert_allclose(xp.host(fit[key].values), expected[key].values, atol=1e-12)


@pytest.mark.backends("jax")
@pytest.mark.parametrize(
    "kind", [pytest.param("Auto", marks=pytest.mark.slow_on("jax")), "Explicit"]
)
def test_a_sharded_array(xp, rng, request, kind):
    import jax
    from jax import sharding

    if jax.device_count() < 2:
        pytest.skip("JAX has only one device")
    mesh = sharding.Mesh(jax.devices()[:2], ("rows",), axis_types=(sharding.AxisType[kind],))
    signals = rng.normal(size=(4, 20))
    sharded = jax.device_put(signals, sharding.NamedSharding(mesh, sharding.PartitionSpec("rows")))
    functions = [xpinv.pinv(xpinv.laplace(20)).apply, CALLS["inpaint"]]
    if request.config.getoption("slow"):  # JAX compiles each of their operations.
        functions += [
            lambda s: CALLS["fit_values"](s)[1:].reconstruct(),
            lambda s: xpinv.omp(s, 1).rmse,
        ]
    for function in [*functions, lambda s: xpinv.psnr(s, signals + 1)]:
        found = function(sharded)
        assert_allclose(xpinv.to_numpy(found), function(signals), atol=1e-10)
        assert found.devices() == sharded.devices()


@pytest.mark.backends("torch")
def test_floats_that_numpy_lacks(xp):
    signal = xp.astype(xp.asarray([0.5, np.nan, 3]), xp.bfloat16)
    assert_array_equal(xpinv.to_numpy(signal), np.array([0.5, np.nan, 3], "f4"), strict=True)
    assert_array_equal(xp.host(xpinv.inpaint(signal)), [0.5, 1.75, 3])


@pytest.mark.backends("torch")
def test_a_device_without_eigenvalues(xp, monkeypatch):
    def missing(*args, **options):
        raise NotImplementedError("The operator is not currently implemented for the MPS device.")

    monkeypatch.setattr(xp.linalg, "eigvalsh", missing)
    assert_allclose(xp.call(xpinv.pinv, GRAPH), reference.pinv(GRAPH), atol=1e-12)
    with pytest.raises(ValueError, match="disconnected"):
        xpinv.pinv(xp.asarray(np.zeros((3, 3))))


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_no_value_is_read_and_nothing_lands_on_another_device(operator):
    signals = pytest.importorskip("torch").empty(1000, 64, device="meta")
    for result in (
        xpinv.approximate(signals, 2, operator=operator, effort="fast").reconstruct(),
        xpinv.omp(signals, 2, operator=operator, extra_steps=1).coefficients,
        xpinv.fit_values(signals, [0, 5], operator=operator)([0.5]),
        xpinv.inpaint(signals, operator=operator),
    ):
        assert result.is_meta
