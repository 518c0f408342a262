"""Fixtures shared by the tests and by the examples in docstrings and docs."""

import sys
from pathlib import Path

import numpy as np
import pytest

import xpinv
from tests.backends import BACKENDS, Backend


def pytest_addoption(parser):
    parser.addoption(
        "--backend",
        action="append",
        choices=BACKENDS,
        help="Run on this back end, and fail if it does not work. May be repeated.",
    )
    parser.addoption(
        "--data",
        type=lambda path: Path(path).resolve(),
        help="A folder with the signals that do not ship.",
    )


def pytest_generate_tests(metafunc):
    if "xp" in metafunc.fixturenames:
        metafunc.parametrize("xp", metafunc.config.getoption("backend") or BACKENDS, indirect=True)


@pytest.fixture
def xp(request):
    """A back end's namespace, whose `asarray` and `call` use the device under test."""
    try:
        return Backend(request.param)
    except RuntimeError as error:
        if request.config.getoption("backend"):
            raise
        pytest.skip(str(error))


@pytest.fixture
def rng():
    return np.random.default_rng(20150317)


@pytest.fixture
def real_signal(request):
    """Load a data set by file name, from the package or else from --data."""

    def load(name):
        for folder in (Path(xpinv.__file__).parent / "_data", request.config.getoption("data")):
            if folder and (folder / name).exists():
                return np.load(folder / name).astype(float)
        return pytest.skip("this signal does not ship with the project; pass --data DIR")

    return load


@pytest.fixture(autouse=True)
def _sandbox(doctest_namespace, monkeypatch, tmp_path):
    """Give examples their imports, and keep files and figures from outliving a test."""
    doctest_namespace.update(np=np, xpinv=xpinv)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.delenv("XPINV_BACKEND", raising=False)
    monkeypatch.chdir(tmp_path)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
