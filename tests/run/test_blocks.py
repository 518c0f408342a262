"""Cutting a batch into blocks: threads, memory, progress and Ctrl-C."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xpinv
from xpinv._arrays import host
from xpinv._inputs.read_problem import read_problem
from xpinv._run import blocks
from xpinv._run.footprints import Footprint

from ..inputs.test_inputs import every_search


def rows_at_once(workers, footprint):
    """The most rows of 4,096 that all threads together work on."""
    problem = read_problem(np.zeros((4096, 4)), workers=workers)
    sizes = blocks.run_blocks(lambda _, rows, __: rows.stop - rows.start, problem, footprint)
    assert sum(sizes) == 4096
    return workers * max(sizes)


@pytest.mark.heavy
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
    footprint = Footprint(row_bytes=1 << 20, block_bytes=32 << 20)
    assert [rows_at_once(workers, footprint) for workers in (1, 16, 64)] == [32, 384, 384]


def test_default_workers(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,2")
    assert blocks.default_workers() == 3
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(blocks.default_workers).result() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "many")
    monkeypatch.setattr(joblib, "cpu_count", lambda: 7)
    assert blocks.default_workers() == 7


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
    threading.Timer(0.3, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        search(signals, 300, operator="biharmonic", workers=2)
    time.sleep(0.01)
    assert not [t for t in threading.enumerate() if t.name.startswith("xpinv")]


def test_numpy_settings_are_restored(rng):
    before = np.geterr(), np.getbufsize()
    xpinv.omp(rng.normal(size=20), 3)
    assert (np.geterr(), np.getbufsize()) == before


CONTROL_GROUPS = {
    "version 2": ("0::/pod/job", {"pod/memory.max": "300000000", "pod/job/memory.max": "max"}),
    "version 1": (
        "4:cpu,cpuacct:/pod/job\n3:memory:/pod/job\n2:pids:/",
        {"memory/pod/memory.limit_in_bytes": "300000000"},
    ),
    "its own root": ("0::/", {"memory.max": "300000000"}),
}


@pytest.mark.parametrize(("memberships", "files"), CONTROL_GROUPS.values(), ids=CONTROL_GROUPS)
def test_a_containers_memory_is_kept(monkeypatch, tmp_path, memberships, files):
    for name, content in {"cgroup": memberships, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(host, "_GROUPS", tmp_path)
    monkeypatch.setattr(host, "_MEMBERSHIPS", tmp_path / "cgroup")
    with pytest.raises(MemoryError, match=r"the device has 0\.30 GB"):
        xpinv.laplace(10_000).dense()
    assert rows_at_once(8, Footprint(10**6, 64 * 10**6)) * 10**6 <= 300_000_000 / 4


def test_of_several_bad_rows_the_first_is_named_whatever_the_threads(monkeypatch):
    monkeypatch.setattr(blocks, "_LEAST_THREADED_BYTES", 1)
    monkeypatch.setattr(blocks, "rows_at_a_time", lambda *args: 2)
    signals = np.ones((40, 30))
    signals[9:, 4] = np.inf
    with pytest.raises(ValueError, match=r"index \(9, 4\)"):
        xpinv.approximate(signals, 3, workers=4)


def test_an_error_stops_the_blocks_before_it(monkeypatch):
    monkeypatch.setattr(blocks, "_LEAST_THREADED_BYTES", 1)
    rounds = []

    def kernel(problem, rows, progress):
        if rows.start == 1:
            raise ValueError("The second row is bad.")
        for index in range(1000):
            rounds.append(index)
            progress(0)
            time.sleep(0.01)

    with pytest.raises(ValueError, match="second row"):
        blocks.run_blocks(kernel, read_problem(np.zeros((2, 4)), workers=2), Footprint(8, 8))
    assert len(rounds) < 1000
