"""Fixtures shared by the tests and by the examples in docstrings and docs."""

import doctest
import os
import re
import shutil
import sys
from collections import Counter
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import xpinv
from tests import simulated_gpu
from tests.backends import BACKENDS, Backend

# JAX's tests spend their time compiling, not running.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# JAX would reserve three quarters of a GPU, and leave too little to CuPy and torch.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
# A second device lets the tests shard an array on any machine.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
# The workers of `-n auto` fill all cores, and threads for BLAS would only compete with them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Whether a kernel repays itself depends on the clock, so tests opt in to them. To run them all on
# kernels, set XPINV_COMPILE=1.
os.environ.setdefault("XPINV_COMPILE", "0")

# These modules load torch, which the tests do not need, and they have no examples.
collect_ignore = ["xpinv/torch.py", "xpinv/_run/torch_operator.py", "xpinv/_run/torch_recipes.py"]

RECIPES = Path(__file__).parent / "docs" / "recipes"
# The libraries that some examples use, and that the extra `test` does not install.
STACKS = ("torch", "jax", "dask")


def pytest_addoption(parser):
    parser.addoption(
        "--backend",
        action="append",
        choices=BACKENDS,
        help="Run on this back end, and fail if it does not work. May be repeated.",
    )
    parser.addoption(
        "--simulated-gpu",
        action="store_true",
        help="Run CuPy on a simulated GPU. It needs Linux and g++.",
    )
    parser.addoption(
        "--slow", action="store_true", help="Also run tests on the back ends where they are slow."
    )
    parser.addoption(
        "--data",
        type=lambda path: Path(path).resolve(),
        help="A folder with the signals that do not ship.",
    )
    parser.addoption(
        "--redraw",
        action="store_true",
        help="Replace the pictures in docs/recipes with those that the recipes draw.",
    )


def pytest_configure(config):
    if config.getoption("simulated_gpu"):
        simulated_gpu.install()


def pytest_generate_tests(metafunc):
    """JAX compiles every new shape, and float32 has other tolerances, so tests opt in to them."""
    if "xp" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("backends")
        usual = ["numpy", "strict", "cupy", "torch"]
        names = (marker.args or BACKENDS) if marker else usual
        wanted = metafunc.config.getoption("backend") or BACKENDS
        metafunc.parametrize("xp", [n for n in names if n in wanted] or [None], indirect=True)


def pytest_collection_modifyitems(config, items):
    """Drop the tests that were not asked for, and skip examples whose libraries are missing."""

    def is_wanted(item):
        name = item.callspec.params.get("xp", "") if hasattr(item, "callspec") else ""
        slow = any(name in marker.args for marker in item.iter_markers("slow_on"))
        return name is not None and (config.getoption("slow") or not slow)

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)
    missing = [name for name in STACKS if not find_spec(name)]
    for item in items:
        if missing and item.path.name in ("backends.md", "layers.md"):
            item.add_marker(pytest.mark.skip(f"its examples need {', '.join(missing)}"))


def pytest_itemcollected(item):
    """Keep the globals of examples. `torch.compile` adds some, and fails later if they are gone."""
    if isinstance(item, pytest.DoctestItem) and item.path.name == "layers.md":
        item.runner.run = partial(item.runner.run, clear_globs=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Run a recipe as its reader would: its examples, and then its commands on the files they left.

    A section that imports a missing library is left out. The page then counts as skipped, though a
    failure in the rest of it still shows.
    """
    if item.path.parent != RECIPES:
        return (yield)
    from tests.commands import run

    page = item.path.read_text(encoding="utf-8")
    missing = _skip_sections(page, item.dtest.examples)
    reason = f"the recipe {item.path.name} needs {', '.join(missing)}"
    if all(example.options.get(doctest.SKIP) for example in item.dtest.examples):
        pytest.skip(reason)
    with mock.patch.dict(os.environ):  # A Dask cluster sets its workers' variables here too.
        yield
    shell = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    for line in re.findall(r"^xpinv (.*)", shell, re.MULTILINE):
        result = run(*line.split())
        assert result.status == 0, f"xpinv {line}: {result.err}"
    picture = item.path.with_suffix(".png")
    if f"]({picture.name})" in page:
        assert Path(picture.name).exists(), "The recipe does not draw the picture that it shows."
        if item.config.getoption("redraw"):
            shutil.copy(picture.name, picture)
    if missing:
        pytest.skip(f"a part of {reason}")


def _skip_sections(page, examples):
    """Skip the examples under each heading that imports a missing library, and name those."""
    missing, start = set(), 0
    for section in re.split(r"^(?=## )", page, flags=re.MULTILINE):
        end = start + section.count("\n")
        absent = {n for n in STACKS if f">>> import {n}" in section and not find_spec(n)}
        for example in examples:
            if absent and start <= example.lineno < end:
                example.options[doctest.SKIP] = True
        missing, start = missing | absent, end
    return sorted(missing)


def pytest_sessionstart(session):
    names = session.config.getoption("backend") or []
    if session.config.getoption("simulated_gpu"):
        names = [*names, "cupy"]
    for name in names:
        try:
            Backend(name)
        except RuntimeError as error:
            pytest.exit(f"{name} was asked for: {error}", returncode=1)


def pytest_terminal_summary(terminalreporter):
    """Give each reason for skipping once, as a skipped test is not a pass."""
    if simulated_gpu.is_installed():
        terminalreporter.line("CuPy ran on a simulated GPU.", yellow=True)
    skipped = terminalreporter.stats.get("skipped", ())
    for reason, count in Counter(report.longrepr[2] for report in skipped).items():
        terminalreporter.line(f"{count} × {reason}", yellow=True)


@pytest.fixture
def xp(request):
    """A back end's namespace, whose `asarray` and `call` use the device under test."""
    try:
        return Backend(request.param)
    except RuntimeError as error:
        pytest.skip(str(error))


@pytest.fixture
def simulator(xp):
    """The simulated GPU, which counts what CuPy asks of it."""
    if not simulated_gpu.is_installed():
        pytest.skip("costs on a GPU are counted on the simulator; pass --simulated-gpu")
    return simulated_gpu


@pytest.fixture
def rng():
    return np.random.default_rng(20150317)


@pytest.fixture
def real_file(request):
    """Find a data set by file name, in the package or else in --data."""

    def find(name):
        for folder in (Path(xpinv.__file__).parent / "_data", request.config.getoption("data")):
            if folder and (folder / name).exists():
                return folder / name
        return pytest.skip("this signal does not ship with the project; pass --data DIR")

    return find


@pytest.fixture
def real_signal(real_file):
    return lambda name: np.load(real_file(name)).astype(float)


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    """Keep the kernels of the tests out of the user's cache."""
    os.environ["XPINV_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _sandbox(doctest_namespace, monkeypatch, request, tmp_path):
    """Give examples their imports, and keep files and figures from outliving a test."""
    if request.path.parent != RECIPES:  # A recipe has to run as it stands.
        monkeypatch.setitem(doctest_namespace, "np", np)
        monkeypatch.setitem(doctest_namespace, "xpinv", xpinv)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.delenv("XPINV_BACKEND", raising=False)
    monkeypatch.chdir(tmp_path)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
