"""When a function is compiled. The clock is a fake one, so nothing here is timed."""

import itertools
import os
import subprocess
import sys
import types

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xpinv
from xpinv._arrays.types import Array
from xpinv._cli import info
from xpinv._compile import accounts, cpu, kernels
from xpinv._compile.functions import PureFunction

pytestmark = pytest.mark.usefixtures("fresh")
ROWS = np.linspace(0, 1, 3000).reshape(3, 1000)


@kernels.compiled
def iterate(a: Array) -> Array:
    for _ in range(50):
        a = 3.7 * a * (1 - a)
    return a


@pytest.fixture(autouse=True)
def _clock(monkeypatch):
    """Each run on arrays takes 1 ms, and building takes 100."""
    ticks = itertools.count(step=1e-3)
    monkeypatch.setattr(kernels, "time", types.SimpleNamespace(perf_counter=lambda: next(ticks)))
    monkeypatch.setattr(cpu.CpuKernel, "seconds_to_build", staticmethod(lambda program: 0.1))


def calls_on_arrays(launches, a, most=400):
    for count in range(most):
        iterate(a)
        if launches:
            return count
    return most


def test_the_work_so_far_repays_it(launches):
    assert 100 < calls_on_arrays(launches, ROWS) < 150


def test_the_work_in_hand_repays_it(launches):
    with kernels.repeating(1000):
        assert calls_on_arrays(launches, ROWS) == 1


def test_a_batch_announces_its_blocks(launches, monkeypatch, rng):
    monkeypatch.setattr("xpinv._run.footprints._LARGE_BLOCK", 1)  # A block for each row.
    signals = rng.normal(size=(300, 20))
    xpinv.approximate(signals[:3], 3, effort="fast")
    assert not launches
    xpinv.approximate(signals, 3, effort="fast")
    assert len(launches) > 10 * 290


def test_a_cached_kernel_is_used_at_once(launches, monkeypatch):
    calls_on_arrays(launches, ROWS)
    launches.clear()
    accounts.account_for.cache_clear()
    monkeypatch.setattr(PureFunction, "trace", lambda *_, **__: pytest.fail("It was traced."))
    assert calls_on_arrays(launches, ROWS[:, :500]) == 0


def test_a_few_long_rows_are_not_even_traced(launches, monkeypatch):
    monkeypatch.setattr(PureFunction, "trace", lambda *_, **__: pytest.fail("It was traced."))
    assert calls_on_arrays(launches, ROWS.reshape(-1, 1)) == 400


def test_a_kernel_that_does_not_halve_the_time_is_left_out(launches, monkeypatch):
    monkeypatch.setattr(cpu.CpuKernel, "halves_the_time", staticmethod(lambda _, rows: rows > 500))
    assert calls_on_arrays(launches, ROWS[:, :500]) == 400
    assert calls_on_arrays(launches, ROWS) == 0


def test_the_setting(launches, monkeypatch):
    monkeypatch.setenv("XPINV_COMPILE", "1")
    assert calls_on_arrays(launches, ROWS) == 0
    assert "always" in info._compiler()
    launches.clear()
    monkeypatch.setenv("XPINV_COMPILE", "0")
    assert calls_on_arrays(launches, ROWS) == 400
    assert "off" in info._compiler()
    monkeypatch.setenv("XPINV_COMPILE", "maybe")
    with pytest.raises(ValueError, match=r"XPINV_COMPILE='maybe' is no setting\. Use 0"):
        xpinv.approximate(np.arange(9), 2)


def test_without_llvmlite_the_array_path_runs_and_info_says_so(monkeypatch):
    monkeypatch.setenv("XPINV_COMPILE", "1")
    code = (
        "import sys; sys.modules['llvmlite'] = None; import xpinv; from xpinv._cli import info; "
        "print(xpinv.approximate([0, 1, 2, 1, 0], 3).knots, info._compiler())"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.startswith("[0 2 4] none for NumPy, as llvmlite is not installed")


def test_a_broken_compiler_gives_a_warning_and_the_same_result(launches, monkeypatch):
    def fail():
        raise OSError("no libllvmlite.so")

    expected = iterate(ROWS)
    monkeypatch.setenv("XPINV_COMPILE", "1")
    monkeypatch.setattr(cpu, "_driver", fail)
    with pytest.warns(RuntimeWarning, match="no libllvmlite.so"):
        assert_array_equal(iterate(ROWS), expected)
    assert calls_on_arrays(launches, ROWS, most=3) == 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
def test_a_child_can_compile_though_it_was_forked_during_a_build(monkeypatch):
    monkeypatch.setenv("XPINV_COMPILE", "1")
    code = """if True:
        import os, signal, threading, time, xpinv
        from xpinv._compile import accounts
        has_begun = threading.Event()
        def build():
            with accounts._building:
                has_begun.set()
                time.sleep(0.3)
        threading.Thread(target=build).start()
        has_begun.wait()
        if os.fork() == 0:
            signal.alarm(60)
            print(xpinv.approximate([0, 1, 2, 1, 0], 3, effort="fast").knots)
        else:
            os.wait()
    """
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout == "[0 2 4]\n"
