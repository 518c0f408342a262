"""What `approximate` and `inpaint` do. Each returns its lines for stderr."""

import contextlib
import dataclasses
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from .. import Approximation, approximate, inpaint, omp
from .._arrays.backends import wished_backend
from .._extras import require
from .._inputs.labels import Labels
from .._inputs.read_positions import read_positions
from .._io.tables.hints import Hints
from .._io.tables.rewrite import with_gaps_filled
from .outputs import check_target, opened, write_bytes, write_csv
from .sources import Source, read_source

_PICTURES = (".png", ".svg", ".pdf")
# A GPU first has to compile some hundred kernels. One core fits this many samples in a few seconds,
# so with --backend auto nothing smaller leaves the CPU.
_LEAST_FOR_A_GPU = 10**7


@dataclass(frozen=True)
class Setting:
    """The options that `approximate` and `inpaint` share."""

    file: str
    output: Path | None
    hints: Hints
    axis: int | None
    operator: str
    boundary: str
    period: str | None
    backend: str

    def keywords(self, source: Source) -> dict[str, Any]:
        """Return the arguments of a fitting function."""
        backend, x = self.backend, source.x
        if backend == "auto" and not wished_backend() and source.signals.size < _LEAST_FOR_A_GPU:
            backend = "numpy"
        timed = x is not None and x.dtype.kind in "mM"
        return {
            "signals": source.signals,
            "x": x if x is None or timed else x.to_numpy(copy=True),
            "period": self._period(timed),
            "operator": self.operator,
            "boundary": self.boundary,
            "axis": source.axis,
            "backend": backend,
        }

    def _period(self, timed: bool) -> Any:
        if self.period is None:
            return None
        with contextlib.suppress(ValueError):
            return float(self.period)
        with contextlib.suppress(ValueError):
            if timed:
                return pd.Timedelta(self.period)
        raise ValueError(f"--period {self.period} is no length. Give a number, or 24h for times.")


def find_knots(
    setting: Setting, goal: dict[str, Any], method: str, shared: bool, plot: Path | None
) -> list[str]:
    """Approximate a file. `goal` holds n_knots, rmse, max_error and effort."""
    output = setting.output
    check_target("-o", output, (".csv", ".npz"), setting.file)
    if plot:
        check_target("--plot", plot, _PICTURES, setting.file)
    source = read_source(setting.file, setting.hints, setting.axis, cells=method == "omp")
    keywords = setting.keywords(source)
    keywords["progress"] = sys.stderr.isatty()
    if method == "omp":
        fit = _pursued(source, keywords, goal["n_knots"])
    else:
        others = [axis for axis in range(source.signals.ndim) if axis != source.axis]
        channels = others[-1] if shared and others else None
        fit = approximate(**keywords, **goal, channel_axis=channels)
    labels = None if source.frame is None else Labels.split(source.frame)[1]
    fit = _with(fit, labels=labels)

    with contextlib.ExitStack() as stack:  # The picture appears only if the knots do.
        if plot:
            _draw(fit, source, stack.enter_context(opened(plot)), plot.suffix[1:])
        if output and output.suffix.lower() == ".npz":
            fit.save(output)
        else:
            with opened(output) as file:
                write_csv(fit.to_frame(), file)
    return [*source.notes, *_summary(fit)]


def _pursued(source: Source, keywords: dict[str, Any], n_knots: int) -> Approximation:
    """Run `omp`, which takes x only as the index of a pandas object."""
    x, _ = keywords.pop("x"), keywords.pop("period")
    if source.table and source.table.gaps.any():
        line = source.table.sheet.line(int(np.argmax(source.table.gaps.any(axis=1))))
        raise ValueError(
            f"Line {line} has a gap, and --method omp needs every sample. "
            "Leave --method out, or run xpinv inpaint first."
        )
    positions = None
    if x is not None:
        positions = read_positions(source.x, None, len(x), False, ("signals", source.signals))
        if positions and positions.uneven is not None:
            raise ValueError(
                "x is unevenly spaced, and --method omp needs even spacing. "
                "Leave --method out, or pass --no-x."
            )
    return _with(omp(n_knots=n_knots, **keywords), positions=positions)


def _with(fit: Approximation, **changes: Any) -> Approximation:
    return dataclasses.replace(fit, _model=dataclasses.replace(fit._model, **changes))


def _draw(fit: Approximation, source: Source, file: IO[bytes], kind: str) -> None:
    figure = require("matplotlib.figure", "--plot", "cli").Figure((10, 4.5), layout="constrained")
    fit.plot(source.signals, ax=figure.subplots())
    with warnings.catch_warnings(action="ignore"):  # Of letters that the font lacks.
        figure.savefig(file, format=kind)


def _summary(fit: Approximation) -> list[str]:
    counts, channels = np.ravel(fit.n_knots), fit._channels
    if not (known := counts > 0).any():
        known = ~known
    knots, samples = int(counts.sum()), counts.size * channels * fit.n
    rmse, worst = np.ravel(fit.rmse)[known], np.ravel(fit.max_error)[known]
    # A knot is a position and a value for each channel.
    ratio = f"; compression {samples / (knots * (1 + channels)):,.1f}:1" if knots else ""
    several = counts.size > 1
    lines = [
        f"{knots:,} knot{'s' * (knots != 1)} for {samples:,} samples"
        f"{f' in {counts.size:,} signals' * several}; {'largest ' * several}rmse {rmse.max():.4g}, "
        f"max error {worst.max():.4g}{ratio}"
    ]
    if missed := int(np.size(fit.converged) - np.sum(fit.converged)):
        lines.append(f"The target was missed{f' by {missed:,} signals' * several}. Raise --knots.")
    return lines


def fill_gaps(setting: Setting) -> list[str]:
    """Write a file again with its gaps filled."""
    output = setting.output
    check_target("-o", output, (), setting.file)
    source = read_source(setting.file, setting.hints, setting.axis, cells=True)
    table, suffix = source.table, output.suffix.lower() if output else ""
    if suffix == ".npz" or (table is None and suffix != ".npy" and (output or sys.stdout.isatty())):
        raise ValueError(
            f"The result is no {suffix or 'text'} file. Pass -o FILE.{'csv' if table else 'npy'}."
        )
    filled = inpaint(**setting.keywords(source))
    with opened(output) as file:
        if table and suffix != ".npy":
            write_bytes(with_gaps_filled(table, filled.reshape(table.signals.frame.shape)), file)
        else:
            np.save(file, filled)
    left = int(np.isnan(filled).sum())
    gaps = int(table.gaps.sum() if table else np.isnan(source.signals).sum())
    lines = [*source.notes, f"Filled {gaps - left:,} gap{'s' * (gaps - left != 1)}"]
    return lines + [f"{left:,} are left, in signals of which nothing is known"] * bool(left)
