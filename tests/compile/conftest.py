"""Switches for the compiler."""

import numpy as np
import pytest

from xpinv._arrays.namespaces import working_beside
from xpinv._compile import accounts
from xpinv._compile.cpu import CpuKernel
from xpinv._compile.cuda import CudaKernel


@pytest.fixture(autouse=True)
def _on_the_device_under_test(request):
    """Compiled functions run where the public ones have set up the device."""
    xp = request.getfixturevalue("xp") if "xp" in request.fixturenames else None
    with working_beside(np.ones(1) if xp is None else xp.asarray(np.ones(1))):
        yield


@pytest.fixture
def launches(monkeypatch):
    """A list that gets the program of each kernel that runs."""
    programs = []
    for kind in (CpuKernel, CudaKernel):

        def run(kernel, arrays, rows, run=kind.run):
            programs.append(kernel.program)
            return run(kernel, arrays, rows)

        monkeypatch.setattr(kind, "run", run)
    return programs


@pytest.fixture
def both_ways(monkeypatch, launches):
    """Return what a call gives on arrays, and then with kernels, of which some must run."""

    def call_both_ways(function, *arguments, **options):
        monkeypatch.setenv("XPINV_COMPILE", "0")
        launches.clear()
        on_arrays = function(*arguments, **options)
        assert not launches
        monkeypatch.setenv("XPINV_COMPILE", "1")
        with_kernels = function(*arguments, **options)
        assert launches
        return on_arrays, with_kernels

    return call_both_ways


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    """Start with an empty cache, no accounts, and the default setting."""
    monkeypatch.setenv("XPINV_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("XPINV_COMPILE")
    accounts.account_for.cache_clear()
    yield
    accounts.account_for.cache_clear()
