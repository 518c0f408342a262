"""Rules that all the fitting functions share."""

import _thread
import signal
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._arrays import allocator
from xpinv._inputs.problem import read_problem
from xpinv._run import blocks

SEARCHES = [xpinv.approximate, xpinv.omp]
FITS = {
    **{f.__name__: lambda s, f=f, **options: f(s, 3, **options).reconstruct() for f in SEARCHES},
    "fit_values": lambda s, **options: xpinv.fit_values(s, [0, 2, 4], **options).reconstruct(),
    "inpaint": lambda s, **options: xpinv.inpaint(s, [True, False, False, True, False], **options),
}
every_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
every_search = pytest.mark.parametrize("search", SEARCHES)


@every_fit
@pytest.mark.parametrize(
    "disguise",
    [
        lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        np.asfortranarray,
        lambda a: a.astype(">f8"),
        lambda a: np.broadcast_to(a[0], a.shape),
        lambda a: a.astype(np.longdouble),
    ],
    ids=["reversed", "strided", "fortran", "big-endian", "broadcast", "long double"],
)
def test_memory_layout(rng, fit, disguise):
    signals = disguise(rng.normal(size=(4, 5)))
    signals.flags.writeable = False
    assert_array_equal(fit(signals), fit(np.array(signals.tolist(), float)))


@every_fit
def test_dtypes(xp, fit):
    signal = np.array([0, 255, 0, 255, 3], "u1")
    expected = xp.call(fit, signal.astype("f8"))
    assert_array_equal(xp.call(fit, signal), expected)
    assert_array_equal(fit(signal.tolist()), fit(signal.astype("f2")))
    single = xp.call(fit, signal.astype("f4"))
    assert single.dtype == fit(signal.astype(">f4")).dtype == np.float32
    assert_allclose(single, expected, atol=1e-4)


@every_fit
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_axis(xp, rng, fit, axis):
    signals = rng.normal(size=(2, 3, 5))
    moved = xp.call(fit, np.moveaxis(signals, -1, axis), axis=axis)
    assert_array_equal(np.moveaxis(moved, axis, -1), xp.call(fit, signals))


@every_fit
def test_empty(xp, fit):
    assert xp.call(fit, np.zeros((2, 0, 5))).shape == (2, 0, 5)
    with pytest.raises(ValueError, match="no samples"):
        fit(xp.asarray(np.zeros((5, 0))))
    with pytest.raises(ValueError, match="single number"):
        fit(xp.asarray(1.0))


@every_fit
def test_infinity_is_located(xp, fit):
    signals = np.zeros((5, 2))
    signals[3, 1] = -np.inf
    with pytest.raises(ValueError, match=r"signals is -inf at index \(3, 1\)"):
        fit(xp.asarray(signals), axis=0)


@every_fit
@pytest.mark.parametrize(
    ("signals", "options", "error", "message"),
    [
        (np.ones(5, complex), {}, TypeError, "signals is complex"),
        (list("abcde"), {}, TypeError, "signals must hold real numbers"),
        ([[1, 2], [3]], {}, TypeError, "equal length"),
        (None, {}, TypeError, "signals must hold real numbers"),
        (np.ones(5), {"axis": 1}, ValueError, "axis=1 does not exist"),
        (np.ones(5), {"operator": "cubic"}, ValueError, "operator='cubic'.*'biharmonic'"),
        (np.ones(5), {"boundary": "wrap"}, ValueError, "boundary='wrap'.*'periodic'"),
        (np.ones(5), {"operator": xpinv.laplace(6)}, ValueError, "for 6 samples.*has 5"),
        (
            np.ones(5),
            {"operator": xpinv.laplace(5), "boundary": "periodic"},
            ValueError,
            "conflicts",
        ),
    ],
)
def test_bad_input(fit, signals, options, error, message):
    with pytest.raises(error, match=message):
        fit(signals, **options)


@every_fit
def test_an_operator_object_brings_its_boundary(xp, rng, fit):
    samples = rng.normal(size=5)
    named = xp.call(fit, samples, operator="biharmonic", boundary="periodic")
    assert_array_equal(xp.call(fit, samples, operator=xpinv.biharmonic(5, "periodic")), named)


@every_search
@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_threads_and_blocks_change_nothing(real_signal, monkeypatch, search, operator):
    signals = real_signal("camera256.npy")[::8]
    signals[3], signals[20] = 7, np.arange(256)
    whole = search(signals, 13, operator=operator, workers=1)
    monkeypatch.setattr(blocks, "_LEAST_THREADED_BYTES", 1)
    monkeypatch.setattr(blocks, "rows_at_a_time", lambda *args: 7)
    cut = search(signals, 13, operator=operator, workers=3)
    alone = search(signals[9], 13, operator=operator)
    for name in ("knots", "values", "n_knots", "rmse", "max_error"):
        assert_array_equal(getattr(cut, name), getattr(whole, name))
        assert_array_equal(getattr(alone, name), getattr(whole, name)[9])


def test_many_threads_take_no_more_memory_than_twelve():
    problem = read_problem(np.zeros((4096, 4)), operator="laplace", boundary=None, axis=None)

    def rows_at_once(workers):
        sizes = {"row_bytes": 1 << 20, "block_bytes": 32 << 20, "workers": workers}
        sizes_ = blocks.run_blocks(lambda rows, _: rows.stop - rows.start, problem, **sizes)
        assert sum(sizes_) == 4096
        return workers * max(sizes_)

    assert [rows_at_once(workers) for workers in (1, 16, 64)] == [32, 384, 384]


def test_default_workers(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,2")
    assert blocks.default_workers() == 3
    monkeypatch.setenv("OMP_NUM_THREADS", "many")
    assert blocks.default_workers() >= 1


@every_search
def test_progress(rng, capsys, search):
    search(rng.normal(size=(50, 64)), 5)
    assert capsys.readouterr().err == ""
    search(rng.normal(size=(50, 64)), 5, progress=True)
    assert "50/50 signals" in capsys.readouterr().err


@every_search
def test_ctrl_c_ends_the_call_and_its_threads(request, rng, search):
    # A shell's background job starts with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    signals = np.broadcast_to(rng.normal(size=2000), (2000, 2000))  # Many seconds of work.
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        search(signals, 300, operator="biharmonic", workers=2)
    time.sleep(0.01)
    assert not [t for t in threading.enumerate() if t.name.startswith("xpinv")]


def test_numpy_settings_are_restored(rng):
    before = np.geterr(), np.getbufsize()
    xpinv.omp(rng.normal(size=20), 3)
    assert (np.geterr(), np.getbufsize()) == before


def test_a_fixed_malloc_threshold_is_lifted_for_a_call_and_put_back(monkeypatch):
    settings, during = {-1: 65536, -3: 131072}, []
    pinned = settings.__setitem__, settings.copy()
    monkeypatch.setattr(allocator, "_pinned", lambda: pinned)
    with allocator.reusing_memory():
        with allocator.reusing_memory():
            pass
        during += settings.values()
    assert min(during) > 10**7
    assert settings == {-1: 65536, -3: 131072}
