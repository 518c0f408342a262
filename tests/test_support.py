"""Each cell of the manual's table of what works where."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xpinv

from . import graphs

# These are exact in half floats, and have no near ties.
SIGNALS = np.array([[0, 4, 9, 12, 7, 3, 2, 2], [9, 8, 8, 6, 0, 5, 11, 15.0]])
KNOWN = np.array([1, 0, 0, 1, 0, 1, 0, 1], bool)
RING = graphs.ring(8)


def two_knots(signals, axis):
    return xpinv.fit_values(signals, [1, 6], axis=axis)


# Each takes the signals, and the axis of their samples.
ROWS = {
    "`apply`": lambda s, axis: xpinv.pinv(xpinv.laplace(8)).apply(s, axis),
    "`inpaint`": lambda s, axis: xpinv.inpaint(s, KNOWN, axis=axis),
    "`inpaint`, sparse operator": lambda s, axis: xpinv.inpaint(s, KNOWN, operator=RING, axis=axis),
    "`fit_values`": lambda s, axis: two_knots(s, axis).reconstruct(),
    "`approximate`": lambda s, axis: xpinv.approximate(
        s, 3, effort="fast", axis=axis
    ).reconstruct(),
    "`approximate`, error target": lambda s, axis: xpinv.approximate(
        s, 4, rmse=2.5, effort="fast", axis=axis
    ).reconstruct(),
    "`omp`": lambda s, axis: xpinv.omp(s, 2, axis=axis).reconstruct(),
    "Calling a fit": lambda s, axis: two_knots(s, axis)([0.5, 2.5]),
    "`integrate`": lambda s, axis: two_knots(s, axis).integrate(0, 5),
    "`concat`": lambda s, axis: xpinv.concat([two_knots(s, axis)]).reconstruct(),
}
LABELLED = {
    "xarray": lambda columns: xr.DataArray(np.transpose([*columns.values()]), dims=("t", "signal")),
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "Arrow": pa.table,
}
BACK_ENDS = {"NumPy": "numpy", "CuPy": "cupy", "torch": "torch", "JAX": "jax"}
OF_TORCH = ("autocast", "torch.vmap", "torch.compile", "torch.export")


def read_table():
    """Return the cells by row and column."""
    text = (Path(__file__).parents[1] / "docs" / "backends.md").read_text("utf-8")
    lines = [line.strip("|").split("|") for line in text.splitlines() if line.startswith("|")]
    (_, *columns), _, *rows = [[cell.strip() for cell in line] for line in lines]
    return {row: dict(zip(columns, cells, strict=True)) for row, *cells in rows}


TABLE = read_table()
every_row = pytest.mark.parametrize("row", TABLE)


def test_the_table_has_what_is_tested_here():
    assert list(TABLE) == list(ROWS)
    assert set(TABLE["`apply`"]) == {*BACK_ENDS, "Dask", *OF_TORCH, *LABELLED}


def assert_right(found, row, tolerance=1e-8):
    expected = ROWS[row](SIGNALS, -1)
    assert_allclose(xpinv.to_numpy(found).reshape(expected.shape), expected, tolerance, tolerance)


@every_row
@pytest.mark.backends(*BACK_ENDS.values())
def test_back_ends(xp, row):
    (column,) = [column for column, name in BACK_ENDS.items() if name == xp.name]
    function = partial(ROWS[row], axis=-1)
    if xp.name == "jax":
        jax = pytest.importorskip("jax")
        function = jax.jit(jax.vmap(function))
    assert_right(xp.host(function(xp.asarray(SIGNALS))), row)
    assert TABLE[row][column] == "yes"


@every_row
def test_dask(row):
    da = pytest.importorskip("dask.array")
    lazy = ROWS[row](da.from_array(SIGNALS, chunks=(1, 4)), -1)
    assert_right(lazy, row)
    assert TABLE[row]["Dask"] == ("yes" if isinstance(lazy, da.Array) else "bare")


@every_row
@pytest.mark.parametrize("column", LABELLED)
def test_labelled_data(row, column):
    signals = LABELLED[column]({"a": SIGNALS[0], "b": SIGNALS[1]})
    found = ROWS[row](signals, 0)
    assert_right(np.asarray(found).T, row)
    assert TABLE[row][column] == {type(signals): "yes", np.ndarray: "bare"}[type(found)]


@every_row
@pytest.mark.parametrize("column", OF_TORCH)
@pytest.mark.backends("torch")
def test_transformations_of_torch(xp, row, column):
    import torch

    traced = []

    class Layer(torch.nn.Module):
        def forward(self, signals):
            return ROWS[row](signals, -1)

    def run(signals):
        if column == "autocast":
            with torch.autocast(signals.device.type, torch.float16):
                found = Layer()(signals.half())
            assert found.dtype == torch.float16
            return found
        if column == "torch.vmap":
            return torch.vmap(Layer())(signals)
        if column == "torch.export":
            traced.append(torch.export.export(Layer(), (signals,)).module())
            return traced[0](signals)
        torch.compiler.reset()
        compiler = lambda graph, _: traced.append(graph) or graph  # noqa: E731
        return torch.compile(Layer(), fullgraph=True, backend=compiler)(signals)

    if TABLE[row][column] == "no":
        with pytest.raises((TypeError, RuntimeError), match=r"whole batch|outside the compiled"):
            run(xp.asarray(SIGNALS))
        return
    assert_right(run(xp.asarray(SIGNALS)), row, 1e-2 if column == "autocast" else 1e-8)
    has_a_step = any("xpinv.step" in graph.code for graph in traced)
    assert TABLE[row][column] == ("one step" if has_a_step else "yes")
