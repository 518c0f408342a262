from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._api import approximate
from xpinv._run import blocks
from xpinv._run.dask import _advise_on_malloc
from xpinv._search.find_knots import find_knots

from .. import graphs
from ..backends import MEMBERS

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")


@pytest.fixture
def signals(rng):
    return rng.normal(size=(4, 3, 40)).cumsum(-1)


def nothing_runs():
    def refuse(*args, **kwargs):
        pytest.fail("Something was computed early.")

    return dask.config.set(scheduler=refuse)


def members(approx):
    found = [*(getattr(approx, name) for name in MEMBERS), approx.positions, approx.psnr(3)]
    return [*found, approx.reconstruct(), approx[1:].reconstruct(), approx[2].values]


CALLS = {
    "budget": lambda s: xpinv.approximate(s, 5, effort="fast", weights=np.arange(40.0)),
    "target": lambda s: xpinv.approximate(s, rmse=0.7, effort="fast"),
    "channels": lambda s: xpinv.approximate(
        s, 5, effort="fast", channel_axis=1, x=np.arange(40.0)[::-1] ** 2
    ),
    "axis": lambda s: xpinv.omp(s.transpose(0, 2, 1).astype("f4"), 5, axis=1),
    "matrix": lambda s: xpinv.omp(s, 5, operator=xpinv.laplace(40).dense()),
    "pursuit to a target": lambda s: xpinv.omp(s, rmse=0.7, rule="error"),
    "matrix to a target": lambda s: xpinv.omp(s, rmse=0.7, operator=xpinv.laplace(40).dense()),
    "knots": lambda s: xpinv.fit_values(s, np.arange(12).reshape(4, 1, 3) * 3, weights=abs(s)),
}


@pytest.mark.parametrize("chunks", [(2, 2, 40), (3, 3, 15)], ids=["batch", "samples too"])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_lazy_result_equals_numpys(signals, call, chunks):
    with nothing_runs():
        lazy = call(da.from_array(signals, chunks))
        arrays = members(lazy)
        assert "dask" in repr(lazy)
    eager = call(signals)
    for array, computed, expected in zip(
        arrays, dask.compute(*arrays), members(eager), strict=True
    ):
        assert array.dtype == computed.dtype == expected.dtype
        assert_array_equal(computed, expected)
    for whole in (lazy.compute(), dask.compute(lazy)[0]):
        assert_array_equal(whole.reconstruct(), eager.reconstruct())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_breaks": 1, "weights": np.linspace(1, 2, 40), "x": np.arange(40).astype("M8[h]")},
    ],
    ids=["chosen", "given"],
)
def test_a_lazy_segmentation_equals_numpys(signals, options):
    def members(signals):
        fit = xpinv.segment(signals, axis=0, max_breaks=None if options else 2, **options)
        found = [fit.breaks, fit.n_breaks, fit.slopes, fit.rmse, fit.converged, fit[1:].slopes]
        curve = xpinv.error_curve(signals, 3, axis=0, effort="fast")
        bounds = fit.intervals(signals)
        return [*found, fit.reconstruct(), bounds.breaks, bounds.slopes, curve]

    signals = signals[0].T.astype("f4")
    with nothing_runs():
        arrays = members(da.from_array(signals, (15, 2)))
    for array, computed, expected in zip(
        arrays, dask.compute(*arrays), members(signals), strict=True
    ):
        assert array.dtype == computed.dtype == expected.dtype
        assert_array_equal(computed, expected)


def test_one_signal_and_calling_and_saving(signals):
    lazy, eager = (xpinv.omp(s, 4) for s in (da.from_array(signals[0, 0], 10), signals[0, 0]))
    assert_array_equal(lazy([[0.5, 3]], 1).compute(), eager([[0.5, 3]], 1))
    assert lazy.rmse.compute() == eager.rmse
    lazy.save("fit.npz")
    assert_array_equal(xpinv.load("fit.npz").values, eager.values)


@pytest.mark.parametrize("options", [{"n_knots": 4}, {"rmse": 1.0}])
def test_each_chunk_is_searched_once(signals, monkeypatch, options):
    searched = []
    monkeypatch.setattr(approximate, "find_knots", lambda *a: searched.append(1) or find_knots(*a))
    dask.compute(
        *members(xpinv.approximate(da.from_array(signals, (1, 3, 40)), effort="fast", **options))
    )
    assert len(searched) == 4


def test_the_other_functions_are_lazy_too(signals):
    gappy = np.where(signals > 2, np.nan, signals)
    matrices = np.stack([xpinv.laplace(5).dense(), xpinv.biharmonic(5).dense()])
    for function, array in [
        (xpinv.inpaint, gappy),
        (lambda s: xpinv.inpaint(s, [True, False] * 20, operator="biharmonic"), signals),
        (lambda s: xpinv.inpaint(s, s > 0), signals),
        (xpinv.pinv(xpinv.laplace(40)).apply, signals),
        (lambda s: xpinv.laplace(3) @ s, signals),
        (lambda s: xpinv.psnr(s, signals[0]), signals),
        (lambda i: xpinv.pinv(xpinv.laplace(9)).entries(i, 2), np.arange(9)),
        (xpinv.pinv, matrices),
    ]:
        with nothing_runs():
            lazy = function(da.from_array(array, 3))
        assert_allclose(xpinv.to_numpy(lazy), function(array), atol=1e-12)


def test_psnr_merges_no_chunks(signals):
    whole, fine = da.from_array(signals, -1), da.from_array(signals + 1, (1, 3, 40))
    assert xpinv.psnr(whole, fine).chunks == xpinv.psnr(fine, whole).chunks == ((1,) * 4, (3,))


def test_errors(signals):
    lazy = da.from_array(signals, 2)
    with nothing_runs():
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            xpinv.omp(lazy[lazy[:, 0, 0] > 0], 3)
        with pytest.raises(ValueError, match=r"knots has chunks of unknown size"):
            xpinv.fit_values(lazy, xpinv.approximate(lazy, rmse=1).knots)
        with pytest.raises(TypeError, match="x is lazy"):
            xpinv.approximate(lazy, 3, x=da.arange(40))
        with pytest.raises(TypeError, match=r"weights is an array of dask.*numpy"):
            xpinv.approximate(signals, 3, weights=lazy)
    with pytest.raises(ValueError, match=r"signals is inf.*Dask chunk"):
        xpinv.omp(lazy + np.inf, 3).compute()


def test_one_thread_inside_a_task(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    assert dask.delayed(blocks.default_workers)().compute() == 1
    assert blocks.default_workers() == 4


def test_on_a_cluster(signals):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        lazy = CALLS["target"](da.from_array(signals, (1, 3, 40)))
        assert_array_equal(lazy.reconstruct().compute(), CALLS["target"](signals).reconstruct())
        assert client.submit(blocks.default_workers).result() == 1


def test_masked_chunks_are_gaps():
    masked = da.ma.masked_equal(da.from_array(np.array([[0, -999, 2], [5, 6, -999]]), 1), -999)
    # This one does not know that its chunks are masked.
    unaware = masked.map_blocks(lambda chunk: chunk, meta=np.empty((0, 0), int))
    for lazy in (masked, unaware):
        assert_array_equal(xpinv.inpaint(lazy).compute(), [[0, 1, 2], [5, 6, 6]])
        assert_allclose(xpinv.approximate(lazy, 2, effort="fast").rmse.compute(), 0, atol=1e-15)
    known = xpinv.fit_values(da.ones(3), [0], weights=masked[0].astype(float))
    with pytest.raises(ValueError, match="weights is NaN"):
        known.compute()


@pytest.mark.parametrize("dtype", ["M8[s]", "m8[s]", "U1", complex])
def test_chunks_that_are_no_real_numbers_are_refused_at_once(dtype):
    with nothing_runs(), pytest.raises(TypeError, match=r"signals (must hold real|is complex)"):
        xpinv.inpaint(da.from_array(np.zeros(4, dtype), 2))


@pytest.mark.backends("cupy", "torch")
def test_chunks_on_another_back_end(xp, signals):
    lazy = xpinv.omp(da.from_array(signals, (2, 3, 40)), 4, backend=xp.name)
    found = lazy.compute()
    assert isinstance(found.knots, np.ndarray)
    assert_array_equal(found.knots, xpinv.omp(signals, 4).knots)


@pytest.mark.parametrize(("kept_bytes", "times"), [("65536", 1), (str(64 << 20), 0), ("", 0)])
def test_a_worker_that_frees_at_once_gets_advice(signals, monkeypatch, caplog, kept_bytes, times):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", kept_bytes)
    _advise_on_malloc.cache_clear()
    xpinv.omp(da.from_array(signals, (1, 3, 40)), 3).rmse.compute(scheduler="synchronous")
    assert caplog.text.count("pre-spawn-environ") == times


def test_a_path_and_a_sparse_matrix_are_lazy(signals):
    matrix, known = graphs.planar(40), np.arange(40) % 4 == 0

    def results(s, index):
        path, inverse = xpinv.omp_path(s, 4, operator=matrix), xpinv.pinv(matrix)
        fit = xpinv.fit_values(s, [3, 8, 30], operator=matrix)
        return [
            *(path.picks, path[1:].rmse, path.reconstruct(), fit.reconstruct(), fit.coefficients),
            *(inverse.apply(s), inverse.entries(index, 2), inverse.columns(index)),
            xpinv.inpaint(s, known, operator=matrix),
        ]

    with nothing_runs():
        lazy = results(da.from_array(signals, (2, 3, 15)), da.arange(6, chunks=3))
    eager = results(signals, np.arange(6))
    for array, computed, expected in zip(lazy, dask.compute(*lazy), eager, strict=True):
        assert (array.shape, array.dtype) == (expected.shape, expected.dtype)
        assert_allclose(computed, expected, atol=1e-8)


@pytest.mark.parametrize("goal", [{"n_knots": 4}, {"max_error": 1.5}], ids=["budget", "target"])
def test_joining_slopes_and_areas_stay_lazy(rng, goal):
    signals = rng.normal(size=(5, 2, 30)).cumsum(-1) * np.array([3, 3, 1, 1, 0.1])[:, None, None]
    search = partial(xpinv.approximate, effort="fast", channel_axis=1, **goal)
    limits = rng.uniform(0, 29, 5)

    def results(fit, limits):
        slopes = fit(fit.positions, 1, per_signal=True)
        return fit.knots, fit.values, slopes, fit([2.5], per_signal=True), fit.integrate(1, limits)

    def refuse(*_, **__):
        raise AssertionError("Something was computed.")

    with dask.config.set(scheduler=refuse):
        lazy = search(da.from_array(signals[:3], chunks=2)), search(da.from_array(signals[3:4]))
        joined = xpinv.concat([*lazy, search(signals[4:])])
        found = results(joined, da.from_array(limits, chunks=4))
    for ours, expected in zip(dask.compute(*found), results(search(signals), limits), strict=True):
        assert_allclose(ours, expected, atol=1e-12, strict=True)
