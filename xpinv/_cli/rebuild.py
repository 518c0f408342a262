"""What `reconstruct` does."""

import io
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from .._arrays.types import HostArray
from .._inputs.labels.of_pandas import PandasLabels
from .._inputs.model import Model
from .._io import limits
from .._io.files import write_array
from .._io.stored_fit import MAX_BYTES, read_fit
from .._result.approximation import as_result
from .._result.export import positions_index
from .outputs import check_target, opened, write_csv
from .pictures.rebuild import rebuild_picture


def rebuild(file: str, output: Path | None) -> list[str]:
    """Write the signals of a saved fit, and return the lines for stderr."""
    check_target("-o", output, (), file)
    members, model = read_fit(file, MAX_BYTES)
    if model.grid:
        return rebuild_picture(file, members, model, output)
    check_target("-o", output, (".csv", ".npy"), file)
    fit = as_result(members, model)
    size = math.prod(fit.values.shape[:-1]) * fit.n
    most = most_samples(output)
    if size > most:
        raise ValueError(
            f"{file} stands for {size:,} samples, past the limit of {most:,}. "
            "Write .npy, or index the fit in Python and reconstruct it in parts."
        )
    if fit.n > limits.SAMPLES:
        raise ValueError(
            f"{file} stands for signals of {fit.n:,} samples, past the limit of "
            f"{limits.SAMPLES:,}. Load it in Python, and call it at the positions that you need."
        )
    samples = np.asarray(as_result(members, replace(model, labels=None)).reconstruct())
    write_signals(model, samples, output)
    return [f"{size:,} samples from {int(np.sum(fit.n_knots)):,} knots"]


def most_samples(output: Path | None) -> int:
    """Return how many samples may be written to `output`."""
    return limits.VALUES if _is_an_array(output) else limits.CELLS


def write_signals(model: Model, samples: HostArray, output: Path | None) -> int:
    """Write `samples` as an array or a table, and return the number of bytes."""
    with opened(output) as stream:
        if not _is_an_array(output):
            return write_csv(_as_table(model, samples), stream)
        header = io.BytesIO()
        npy.write_array_header_1_0(header, npy.header_data_from_array_1_0(samples))
        write_array(samples, stream)
        return header.tell() + samples.nbytes


def _is_an_array(output: Path | None) -> bool:
    return output is not None and output.suffix.lower() == ".npy"


def _as_table(model: Model, samples: HostArray) -> pd.DataFrame:
    """Return one row per sample: its x, if there is one, and then a column for each signal."""
    samples = np.moveaxis(samples, model.layout.axis, 0)
    names = _column_names(model, samples.shape[1:])
    table = pd.DataFrame(samples.reshape(model.n, -1), columns=names, copy=False)
    x = _x_column(model)
    if x is not None:
        table.insert(0, "x" if x.name is None else x.name, x.to_flat_index(), allow_duplicates=True)
    return table


def _column_names(model: Model, other_axes: tuple[int, ...]) -> Any:
    """Return the signals' own labels, or else names like signal_0_2."""
    labels = model.labels
    if labels and not other_axes:
        return [labels.name or "signal"]
    own = labels.along(1 - model.layout.axis) if labels and len(other_axes) == 1 else None
    if own is None:
        return ["_".join(["signal", *map(str, index)]) for index in np.ndindex(other_axes)]
    return own


def _x_column(model: Model) -> Any:
    """Return the labels or the positions of the samples as an index, or None if there are none."""
    labels = model.labels
    if not isinstance(labels, PandasLabels) or labels.x_column:
        if model.positions is None:
            return None
        name = labels.name_of(model.layout.axis) if labels else None
        return positions_index(model.positions, np.arange(model.n)).rename(name)
    index = labels.axes[model.layout.axis]
    only_counts_rows = isinstance(index, pd.RangeIndex) and index.name is None
    return None if only_counts_rows and model.positions is None else index
