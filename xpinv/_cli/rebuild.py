"""What `reconstruct` does."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import Approximation, load
from .._io import limits
from .._result.export import positions_index
from .outputs import check_target, opened, write_csv


def rebuild(file: str, output: Path | None) -> list[str]:
    """Write the signals of a saved fit, and return the lines for stderr."""
    check_target("-o", output, (".csv", ".npy"), file)
    fit = load(file)
    size = math.prod(fit.values.shape[:-1]) * fit.n
    as_array = output is not None and output.suffix.lower() == ".npy"
    if size > (most := limits.VALUES if as_array else limits.CELLS):
        raise ValueError(
            f"{file} stands for {size:,} samples, past the limit of {most:,}. "
            "Write .npy, or index the fit in Python and reconstruct it in parts."
        )
    if fit.n > limits.SAMPLES:
        raise ValueError(
            f"{file} stands for signals of {fit.n:,} samples, past the limit of "
            f"{limits.SAMPLES:,}. Load it in Python, and call it at the positions that you need."
        )
    samples = fit._samples()
    with opened(output) as stream:
        if as_array:
            np.save(stream, samples)
        else:
            write_csv(_as_table(fit, samples), stream)
    return [f"{size:,} samples from {int(np.sum(fit.n_knots)):,} knots"]


def _as_table(fit: Approximation, samples: Any) -> pd.DataFrame:
    """Return one row per sample: its x, if there is one, and then a column for each signal."""
    model = fit._model
    samples = np.moveaxis(samples, model.layout.axis, 0)
    names: Any = ["_".join(map(str, ("signal", *i))) for i in np.ndindex(samples.shape[1:])]
    x = positions_index(model.positions, np.arange(fit.n)) if model.positions else None
    if labels := model.labels:
        index = labels.axes[model.layout.axis]
        x = None if isinstance(index, pd.RangeIndex) and index.name is None and x is None else index
        others = [axis for i, axis in enumerate(labels.axes) if i != model.layout.axis]
        names = others[0].to_flat_index() if others else [labels.name or "signal"]
    table = pd.DataFrame(samples.reshape(fit.n, -1), columns=names, copy=False)
    if x is not None:
        table.insert(0, "x" if x.name is None else x.name, x.to_flat_index(), allow_duplicates=True)
    return table
