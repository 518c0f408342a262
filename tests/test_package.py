"""The shape of the package: its names, its imports and what importing it costs."""

import ast
import graphlib
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import xpinv

ROOT = Path(xpinv.__file__).parent
SOURCES = sorted(ROOT.rglob("*.py"))
# From the top down. "" is the package itself, with the public names.
LAYERS = [
    *("__main__", "_cli", "sklearn", "torch", "", "_api", "_result", "_io", "_run", "_inputs"),
    *("_segment", "_search", "_omp", "_grids", "_splines", "_operators", "_compile", "_arrays"),
    "_extras",
]


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def layer(module):
    return LAYERS.index([*module.split("."), ""][1])


def own_imports(source, package, modules):
    """Return those of `modules` that `source` imports anywhere: in a function or for types too."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                child = f"{parent}.{alias.name}"
                found.add(child if child in modules else parent)
    return found & set(modules)


def import_graph():
    paths = {module_name(path): path for path in SOURCES}
    return {
        module: own_imports(path.read_text("utf-8"), module_name(path.parent / "__init__"), paths)
        for module, path in paths.items()
    }


def test_public_names():
    public = {name for name in vars(xpinv) if name[0] != "_"} - {"sklearn", "torch"}  # two modules
    assert sorted(xpinv.__all__) == sorted(public)
    assert all(getattr(xpinv, name).__doc__ for name in xpinv.__all__)


def test_imports_point_down():
    edges = [(module, other) for module, others in import_graph().items() for other in others]
    assert ("xpinv._run.pursuit", "xpinv._omp.pursuit") in edges
    assert not [(module, other) for module, other in edges if layer(other) < layer(module)]


def test_imports_form_no_circle():
    graph = import_graph()
    in_order = list(graphlib.TopologicalSorter(graph).static_order())  # It raises on a circle.
    assert len(in_order) == len(SOURCES)


@pytest.mark.parametrize(
    "source",
    [
        "from .b import name",
        "from . import b",
        "from .._a.b import name",
        "import xpinv._a.b",
        "def f():\n    from .b import name",
        "if TYPE_CHECKING:\n    from xpinv._a.b import name",
    ],
)
def test_an_import_is_seen_however_it_is_written(source):
    assert own_imports(source, "xpinv._a", ["xpinv._a", "xpinv._a.b"]) == {"xpinv._a.b"}


def test_the_tests_mirror_the_folders():
    tests = Path(__file__).parent
    for package in ROOT.glob("_*/**/__init__.py"):
        folder = package.parent.relative_to(ROOT).as_posix().removeprefix("_")
        assert list((tests / folder).glob("test_*.py")), folder


def test_import_is_light():
    code = "import sys, xpinv; xpinv.omp([1, 2, 4], 1); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"charset_normalizer", "click", "cupy", "dask", "jax", "joblib", "matplotlib"}
    heavy |= {"pandas", "llvmlite", "platformdirs", "scipy", "torch", "tqdm"}
    heavy |= {"narwhals", "polars", "pyarrow", "sklearn", "xarray"}
    assert not heavy & set(loaded.stdout.split())
