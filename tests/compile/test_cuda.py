"""CUDA kernels: that NVIDIA's compiler takes them, their check, and the launches that they save."""

import ctypes
import importlib.util
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xpinv
from xpinv._arrays.types import Array
from xpinv._compile import accounts, cuda
from xpinv._compile.cpu import CpuKernel
from xpinv._compile.kernels import compiled


@pytest.fixture
def nvrtc():
    """Return a function that compiles CUDA C for an H100, and gives the PTX. It needs no card."""
    spec = importlib.util.find_spec("nvidia")
    folders = spec.submodule_search_locations if spec else []
    paths = [path for folder in folders for path in Path(folder).glob("*/lib/libnvrtc.so.*")]
    if not paths:
        pytest.skip("NVRTC is not installed; it comes with the extra simulator")
    for builtins in paths[0].parent.glob("libnvrtc-builtins.so.*"):
        ctypes.CDLL(str(builtins))
    library = ctypes.CDLL(str(paths[0]))

    def fetch(program, what):
        size = ctypes.c_size_t()
        getattr(library, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
        text = ctypes.create_string_buffer(size.value)
        getattr(library, f"nvrtcGet{what}")(program, text)
        return text.value.decode()

    def compile_source(source):
        program = ctypes.c_void_p()
        library.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"a.cu", 0, None, None)
        options = [option.encode() for option in ("-arch=sm_90", *cuda.OPTIONS)]
        words = (ctypes.c_char_p * len(options))(*options)
        failed = library.nvrtcCompileProgram(program, len(options), words)
        assert not failed, fetch(program, "ProgramLog")
        return fetch(program, "PTX")

    return compile_source


@pytest.mark.parametrize("model", [{}, {"operator": "biharmonic"}], ids=["linear", "cubic"])
def test_nvrtc_compiles_the_rounds_without_contraction(nvrtc, monkeypatch, rng, model):
    sources = {}

    def run(kernel, arrays, rows, run=CpuKernel.run):  # The programs are the same on a CPU.
        results = run(kernel, arrays, rows)
        sources[len(arrays), len(results)] = cuda.source(kernel.program, [*results, *arrays])
        return results

    monkeypatch.setattr(CpuKernel, "run", run)
    monkeypatch.setenv("XPINV_COMPILE", "1")
    xpinv.approximate(rng.normal(size=(2, 60)), 5, effort="fast", **model)
    assert len(sources) >= 3
    for source in sources.values():
        ptx = nvrtc(source)
        assert ".entry program" in ptx
        assert "fma." not in ptx
        assert "approx" not in ptx


@compiled
def difference(a: Array, b: Array) -> Array:
    return a - b


@pytest.mark.backends("cupy")
def test_a_wrong_kernel_is_neither_used_nor_saved(xp, fresh, monkeypatch, launches):
    monkeypatch.setenv("XPINV_COMPILE", "1")
    monkeypatch.setitem(cuda._EXPRESSIONS, "subtract", "{a} + {b}")
    a, b = xp.asarray(np.arange(20.0)), xp.asarray(np.ones(20))
    for _ in range(2):
        accounts.account_for.cache_clear()  # As in another process.
        with pytest.warns(RuntimeWarning, match="differs from its source"):
            assert_array_equal(difference(a, b).get(), np.arange(20) - 1)
        assert_array_equal(difference(a, b).get(), np.arange(20) - 1)
    assert len(launches) == 2  # One check each.


@pytest.mark.backends("cupy")
def test_a_kernel_is_checked_once(xp, fresh, monkeypatch, launches):
    monkeypatch.setenv("XPINV_COMPILE", "1")
    a = xp.asarray(np.arange(20.0))
    difference(a, a)
    assert len(launches) == 2
    accounts.account_for.cache_clear()
    monkeypatch.delenv("XPINV_COMPILE")
    difference(a, a)
    assert len(launches) == 3


@pytest.mark.backends("cupy")
def test_launches_at_256_samples_and_13_knots(xp, simulator, monkeypatch, rng):
    signals = xp.asarray(rng.normal(size=(40, 256)).cumsum(1))
    monkeypatch.setenv("XPINV_COMPILE", "1")
    xpinv.approximate(signals, 13)
    monkeypatch.delenv("XPINV_COMPILE")
    costs = simulator.measure(lambda: xpinv.approximate(signals, 13))
    assert costs.launches <= 1500
    assert costs.waits <= 2
