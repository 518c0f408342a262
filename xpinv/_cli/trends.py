"""What `segment` does with a table or an array."""

import contextlib
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._api.segment import run_segment, with_trend
from .._inputs.labels.of_pandas import PandasLabels
from .._inputs.read_problem import read_problem
from .._inputs.read_trend import read_count
from .._io.tables.messages import listed
from .._result.segmentation import Segmentation
from .outputs import DRAWINGS, check_target, drawing, opened, write_csv
from .setting import Setting, number_or_text
from .sources import Source, read_source
from .wording import advice_to_turn, naming_options


def find_trends(
    setting: Setting, asked: dict[str, Any], has_intervals: bool, plot: Path | None
) -> list[str]:
    """Segment a file, and return the lines for stderr. `asked` holds the keywords of `segment`."""
    output = setting.output
    check_target("-o", output, (".csv", ".npz"), setting.file)
    if plot:
        check_target("--plot", plot, DRAWINGS, setting.file)
    hints = replace(setting.hints, x_may_repeat=True)
    source = read_source(setting.file, hints, setting.axis, keep_table=False)
    source = _without_short_signals(source, asked["n_breaks"] or 0)
    with naming_options(source):
        fit = _fit(source, setting, **asked)

    is_saved = output is not None and output.suffix.lower() == ".npz"
    intervals = None
    if has_intervals and not is_saved:  # Else a picture computes those that it shows.
        intervals = fit.intervals(source.signals, progress=sys.stderr.isatty())
    with contextlib.ExitStack() as stack:  # The picture appears only if the table does.
        if plot:
            with drawing(stack.enter_context(opened(plot)), plot) as ax:
                fit.plot(source.signals, intervals=intervals or has_intervals, ax=ax)
        if output and is_saved:
            fit.save(output)
        else:
            with opened(output) as file:
                write_csv(_to_the_second(fit.to_frame(intervals), source.x), file)
    return [*source.notes, *_advice(source, setting), _summary(fit, source, intervals is not None)]


def _without_short_signals(source: Source, n_breaks: int) -> Source:
    """Empty those of a table's signals that are too short for a trend, so that the rest get one.

    A published table often has a country or a site with a single value. If all signals are too
    short, they stay as they are, and the search refuses them.
    """
    frame = source.frame
    if frame is None or frame.ndim == 1 or not np.isnan(source.signals).any():
        return source
    needed = n_breaks + 2
    n_positions = frame.notna().groupby(level=0).any().sum().to_numpy()
    is_short = n_positions < needed
    if is_short.all() or not is_short.any():
        return source
    names = listed([str(name) for name in frame.columns[is_short]])
    note = f"No trend for {names}: a trend needs values at {needed:,} distinct positions"
    signals = np.where(is_short, np.nan, source.signals)
    return replace(source, signals=signals, notes=[*source.notes, note])


def _fit(
    source: Source,
    setting: Setting,
    *,
    loss: str,
    shape: str | None,
    min_length: str | None,
    **of_the_count: Any,
) -> Segmentation:
    """Do as the public function would, but keep a table's labels even if they are not its x."""
    problem = read_problem(
        **replace(setting, boundary="free").keywords(source.signals, source.x, source.axis),
        labels=None if source.frame is None else PandasLabels.split(source.frame)[1],
        workers=None,
        progress=sys.stderr.isatty(),
        x_may_repeat=True,
    )
    problem = with_trend(problem, loss, shape, None, None, number_or_text(min_length))
    return run_segment(problem, read_count(problem.model, **of_the_count))


def _to_the_second(pieces: Any, x: Any) -> Any:
    """Drop the fractions of a second from the dates, if the samples lie on whole minutes."""
    if x is None or x.dtype.kind != "M" or np.any(x.values != x.values.astype("datetime64[m]")):
        return pieces
    for name, dtype in pieces.dtypes.items():
        if dtype.kind == "M":  # Rounding the local time would fail where the clocks go back.
            pieces[name] -= (pieces[name] - x[0]) % np.timedelta64(1, "s")
    return pieces


def _advice(source: Source, setting: Setting) -> list[str]:
    """Pairs that were measured in no order look like two signals."""
    has_columns = source.frame is not None and source.frame.ndim > 1
    hints = setting.hints
    if has_columns and source.x is None and not (hints.no_x or hints.wide or hints.by):
        return ["Each column was fitted over its rows. If one of them is x, name it with --x."]
    return advice_to_turn(source)


def _summary(fit: Segmentation, source: Source, has_intervals: bool) -> str:
    n_breaks = int(np.sum(fit.n_breaks))
    errors = np.ravel(fit.rmse)
    line = f"{n_breaks:,} {'break' if n_breaks == 1 else 'breaks'}"
    line += f" in {errors.size:,} signals; largest rmse" if errors.size > 1 else "; rmse"
    line += f" {np.fmax.reduce(errors):.4g}"
    if source.x is not None and source.x.dtype.kind in "mM":
        line += "; slopes are per second"
    if has_intervals:
        line += "; intervals of 95%, if the noise is independent"
    return line
