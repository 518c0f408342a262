"""What would make a GPU slow or wrong, caught by reading the source."""

import ast

import pytest

from .test_package import ROOT, SOURCES

# Each of these waits for the GPU, loops over the batch, or differs from NumPy there.
TRAPS = {
    *("clip", "qr", "cholesky", "fftfreq", "rfftfreq", "nonzero", "repeat", "vecdot"),
    *("take_along_axis", "unique_values", "bincount", "solve", "sort", "searchsorted"),
}
MAKERS = {"arange", "asarray", "empty", "eye", "full", "linspace", "ones", "zeros"}
BACK_ENDS = {"numpy", "scipy", "cupy", "torch", "jax", "dask", "array_api_compat"}
# Every other layer is numerical, with all its subfolders, and so is any that is added.
NOT_NUMERICAL = ("_arrays", "_compile", "_cli", "_api", "_result", "_io", "_run", "_inputs")
NOT_NUMERICAL += ("sklearn.py",)


def faults(name, source):
    """Yield what the file `name`, relative to the package, may not contain."""
    layer = name.split("/")[0]
    for node in ast.walk(ast.parse(source)):
        if layer not in ("_arrays", "_compile", "_cli", "_io") and is_a_trap(node):
            yield f"{name}:{node.lineno} calls {node.attr}, which only _arrays may"
        if layer in NOT_NUMERICAL:
            continue
        if lacks_a_device(node):
            yield f"{name}:{node.lineno} makes an array without naming its device"
        if imported_packages(node) & BACK_ENDS:
            yield f"{name}:{node.lineno} imports a back end"


def is_a_trap(node):
    if not isinstance(node, ast.Attribute) or node.attr not in TRAPS:
        return False
    owner = ast.unparse(node.value)
    return owner.endswith(("xp", "linalg", "fft", ")")) and "np." not in ast.unparse(node)


def lacks_a_device(node):
    if not isinstance(node, ast.Call) or getattr(node.func, "attr", None) not in MAKERS:
        return False
    return "device" not in {keyword.arg for keyword in node.keywords}


def imported_packages(node):
    if isinstance(node, ast.Import):
        return {alias.name.split(".")[0] for alias in node.names}
    if isinstance(node, ast.ImportFrom) and not node.level:
        return {node.module.split(".")[0]}
    return set()


def test_the_source_keeps_the_rules():
    names = {path: path.relative_to(ROOT).as_posix() for path in SOURCES}
    assert "_io/tables/bulk.py" in names.values()
    assert not [f for path, name in names.items() for f in faults(name, path.read_text("utf-8"))]


@pytest.mark.parametrize("name", ["_search/a.py", "_search/scoring/a.py", "_new/tables/a.py"])
@pytest.mark.parametrize(
    "source", ["import math, numpy", "from scipy.fft import dct", "xp.clip(a)", "xp.zeros(3)"]
)
def test_a_fault_is_found_at_any_depth(name, source):
    assert len(list(faults(name, source))) == 1


def names_in(path):
    """Return every name, attribute and imported package in a source file."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        names |= imported_packages(node)
        names.add(getattr(node, "id", None) or getattr(node, "attr", None))
    return names


def files_that_use(*names):
    return {path.relative_to(ROOT).as_posix() for path in SOURCES if names_in(path) & set(names)}


def test_dask_has_one_owner():
    owners = {"_run/dask.py", "_run/dask_graph.py", "_run/dask_results.py"}
    assert files_that_use("dask", "map_blocks", "blockwise", "rechunk") == owners
    # The others only tell its arrays from the rest, and compute one that is to be copied.
    asking = owners | {"_arrays/namespaces.py", "_arrays/transfers.py"}
    assert files_that_use("is_dask") == asking


def test_only_the_array_tools_have_branches_for_numpys_speed():
    assert {name.split("/")[0] for name in files_that_use("has_shortcuts")} == {"_arrays"}
