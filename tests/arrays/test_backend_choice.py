"""Choosing a back end by name, and what happens where one does not work."""

import subprocess
import sys
import types

import numpy as np
import pytest
from click.testing import CliRunner

import xpinv
from xpinv._arrays import backends, memory
from xpinv._cli.commands import xpinv as command


@pytest.fixture
def fake_cupy(monkeypatch):
    """Stand in for CuPy with NumPy, whose solve can be replaced."""

    def install(solve):
        module = types.SimpleNamespace(**vars(np))
        module.linalg = types.SimpleNamespace(solve=solve)
        monkeypatch.setitem(sys.modules, "array_api_compat.cupy", module)
        return module

    backends.why_not.cache_clear()
    yield install
    backends.why_not.cache_clear()


def no_cublas(*args):
    raise ImportError("libcublas.so: cannot open\nshared object file")


def test_a_working_gpu_is_chosen(fake_cupy, monkeypatch):
    module = fake_cupy(np.linalg.solve)
    assert xpinv.backend() is module
    monkeypatch.setenv("XPINV_BACKEND", "NumPy")
    assert xpinv.backend() is np
    assert xpinv.backend("cupy") is module


@pytest.mark.parametrize(
    ("solve", "cause"),
    [(no_cublas, "libcublas.so: cannot open shared"), (lambda a, b: b * np.nan, "gave nan")],
)
def test_a_gpu_that_only_imports_falls_back_and_says_why(fake_cupy, monkeypatch, solve, cause):
    fake_cupy(solve)
    assert xpinv.backend() is np
    with pytest.raises(RuntimeError, match=f'{cause}.*pip install "cupy-cuda13x'):
        xpinv.backend("cupy")
    output = CliRunner().invoke(command, ["info"]).output
    assert cause in output
    assert "backend() gives numpy, as CuPy does not work" in output
    monkeypatch.setenv("XPINV_BACKEND", "cupy")
    with pytest.raises(RuntimeError, match="XPINV_BACKEND='cupy'"):
        xpinv.backend()


def test_unknown_names():
    with pytest.raises(ValueError, match=r"name='gpu'.*cupy"):
        xpinv.backend("gpu")


def test_to_numpy_copies(xp):
    array = xp.asarray([1.0, 2.0])
    xpinv.to_numpy(array)[0] = 9
    assert xpinv.to_numpy(array).tolist() == [1, 2]


@pytest.mark.backends("strict")
def test_blocks_follow_the_free_memory_of_a_gpu(xp, rng, monkeypatch):
    signals = rng.normal(size=(5, 40))
    whole = xp.call(xpinv.omp, signals, 3)
    monkeypatch.setattr(memory, "free_gpu_bytes", lambda *args: 60_000)
    rows = memory.rows_at_a_time(xp.asarray(signals), row_bytes=10_000, cpu_bytes=1 << 30)
    assert rows == 3  # They take half of what is free.
    np.testing.assert_array_equal(xp.call(xpinv.omp, signals, 3).u, whole.u)


def test_asking_the_suite_for_a_missing_back_end_fails(request):
    code = "import sys, pytest; sys.modules['cupy'] = None; sys.exit(pytest.main(sys.argv[1:]))"
    arguments = ["--backend=cupy", "--collect-only", "-p", "no:cacheprovider"]
    run = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        cwd=request.config.rootpath,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1
    assert "pip install" in run.stdout + run.stderr
