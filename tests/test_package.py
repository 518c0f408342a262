"""The shape of the package: its names, its layers and what importing it costs."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import xpinv

ROOT = Path(xpinv.__file__).parent
LAYERS = [
    "_cli",
    "_api",
    "_result",
    "_io",
    "_run",
    "_inputs",
    "_search",
    "_omp",
    "_splines",
    "_operators",
    "_arrays",
    "_extras",
]
SOURCES = sorted(path for path in ROOT.glob("_*/**/*.py"))


def test_public_names():
    assert sorted(xpinv.__all__) == sorted(name for name in vars(xpinv) if name[0] != "_")
    assert all(getattr(xpinv, name).__doc__ for name in xpinv.__all__)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_imports_point_down(path):
    layer, *inner = path.relative_to(ROOT).parts
    allowed = LAYERS[LAYERS.index(layer) :]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == len(inner) + 1:
            assert (node.module or "_cli").split(".")[0] in allowed, ast.unparse(node)
        elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
            assert "xpinv" not in ast.unparse(node)


def test_import_is_light():
    code = "import sys, xpinv; xpinv.omp([1, 2, 4], 1); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"click", "cupy", "dask", "jax", "matplotlib", "pandas", "scipy", "torch", "tqdm"}
    assert not heavy & set(loaded.stdout.split())
