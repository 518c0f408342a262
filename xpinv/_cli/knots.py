"""What `approximate` does with a table or an array."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import numpy as np

from .._api.approximate import read_goal, run_approximate
from .._api.omp import read_plan, run_omp
from .._inputs.labels.of_pandas import PandasLabels
from .._inputs.read_positions import read_positions
from .._inputs.read_problem import read_problem
from .._inputs.targets import with_targets
from .._result.approximation import Approximation
from .budget import Budget
from .outputs import DRAWINGS, check_target, drawing, opened, write_csv
from .setting import Setting
from .sources import Source, read_source
from .wording import advice_to_turn, naming_options

_EXACT_IN_FLOAT64 = 2**53


def find_knots(
    setting: Setting,
    budget: Budget | None,
    goal: dict[str, Any],
    method: str,
    shared: bool,
    plot: Path | None,
) -> list[str]:
    """Approximate a file, and return the lines for stderr.

    `goal` holds whichever of rmse, max_error, step and effort were given.
    """
    output = setting.output
    check_target("-o", output, (".csv", ".npz"), setting.file)
    if plot:
        check_target("--plot", plot, DRAWINGS, setting.file)
    source = read_source(setting.file, setting.hints, setting.axis, keep_table=method == "omp")
    n_knots = budget and budget.of(source.n)
    with naming_options(source):
        fit = _fit(source, setting, {"n_knots": n_knots, **goal}, method, shared)

    with contextlib.ExitStack() as stack:  # The picture appears only if the knots do.
        if plot:
            with drawing(stack.enter_context(opened(plot)), plot) as ax:
                fit.plot(source.signals, ax=ax)
        if output and output.suffix.lower() == ".npz":
            fit.save(output)
        else:
            with opened(output) as file:
                write_csv(_as_table(fit, goal.get("step")), file)
    return [*source.notes, *advice_to_turn(source, n_knots), *_summary(fit, source.n_samples)]


def _fit(
    source: Source, setting: Setting, goal: dict[str, Any], method: str, shared: bool
) -> Approximation:
    """Do as the public function would, but keep a table's labels even if they are not its x."""
    if method == "omp":
        _check_for_omp(source)
    other_axes = [axis for axis in range(source.signals.ndim) if axis != source.axis]
    problem = read_problem(
        **setting.keywords(source.signals, source.x, source.axis),
        channel_axis=other_axes[-1] if shared and other_axes else None,
        labels=None if source.frame is None else PandasLabels.split(source.frame)[1],
        workers=None,
        progress=sys.stderr.isatty(),
    )
    if method == "omp":
        return run_omp(problem, read_plan(problem.model.n, **goal))
    step = goal.pop("step", None)
    problem = with_targets(problem, goal.get("rmse"), goal.get("max_error"), step)
    return run_approximate(problem, read_goal(problem.model, **goal))


def _as_table(fit: Approximation, step: float | None) -> Any:
    """Return the knots. Multiples of a whole `step` are integers, ready for a lookup table."""
    table = fit.to_frame()
    if step is not None and step.is_integer() and (table["value"].abs() < _EXACT_IN_FLOAT64).all():
        return table.astype({"value": int})
    return table


def _check_for_omp(source: Source) -> None:
    """Refuse what `omp` would, but in the terms of the file and of the options."""
    if source.table and source.table.gaps.any():
        first_row = int(np.argmax(source.table.gaps.any(axis=1)))
        raise ValueError(
            f"Line {source.table.sheet.line(first_row)} has a gap, and --method omp needs every "
            "sample. Leave --method out, or run xpinv inpaint first."
        )
    if source.n_samples < source.signals.size:
        raise ValueError(
            "Some labels have no row for some positions, and --method omp needs every sample. "
            "Leave --method out."
        )
    if source.x is None:
        return
    positions = read_positions(source.x, None, len(source.x), False, ("signals", source.signals))
    if positions and positions.uneven is not None:
        raise ValueError(
            "x is unevenly spaced, and --method omp needs even spacing. "
            "Leave --method out, or pass --no-x."
        )


def _summary(fit: Approximation, n_samples: int) -> list[str]:
    """Say how many knots there are, how close they come, and how much they save."""
    counts = np.ravel(fit.n_knots)
    channels = fit.values.size // fit.knots.size
    n_knots = int(counts.sum())
    is_batch = counts.size > 1
    # A signal of which nothing is known has NaN for its errors, which would hide the others'.
    is_counted = counts > 0 if n_knots else counts == 0
    rmse = np.ravel(fit.rmse)[is_counted].max()
    max_error = np.ravel(fit.max_error)[is_counted].max()

    line = f"{n_knots:,} {'knot' if n_knots == 1 else 'knots'} for {n_samples:,} samples"
    line += f" in {counts.size:,} signals; largest rmse" if is_batch else "; rmse"
    line += f" {rmse:.4g}, max error {max_error:.4g}"
    if n_knots:
        numbers_kept = n_knots * (1 + channels)  # A position, and a value for each channel.
        line += f"; compression {n_samples / numbers_kept:,.1f}:1"

    n_missed = np.count_nonzero(~fit.converged)
    if not n_missed:
        return [line]
    by_how_many = f" by {n_missed:,} signals" if is_batch else ""
    return [line, f"The target was missed{by_how_many}. Raise --knots."]
