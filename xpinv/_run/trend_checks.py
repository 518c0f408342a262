"""The errors of `segment` that show only with the samples, each of which names its signal."""

from dataclasses import replace

import numpy as np

from .._arrays.namespaces import namespace
from .._arrays.slicing import differences
from .._arrays.transfers import first_true
from .._arrays.types import Array
from .._inputs.model import Model
from .._inputs.problem import Problem
from .._inputs.read_trend import shown
from .._segment.candidates import fixed_knots, observed_positions, pieces_that_fit
from .._segment.constraints import distance_to_points
from .._segment.lines import BrokenLines
from .._segment.samples import Samples
from .._segment.trend import Count
from .._splines.block import Block
from .._splines.errors import rmse_and_max_error

_MET = 1e-9  # A point is met within this share of the largest scaled value.
_SAME_ERROR = 1e-4  # Two errors of one fit agree to this share, even in float32.


def require_positions(model: Model, n_positions: int, n_breaks: int | None) -> None:
    """Refuse an x with too few distinct positions, whatever the gaps."""
    if n_positions < _fewest_breaks(model, n_breaks) + 2:
        raise _too_few("signals", n_positions, _fewest_breaks(model, n_breaks))


def require_room(problem: Problem, rows: slice, samples: Samples, count: Count) -> None:
    """Refuse the first row that has no room for its breaks. One that is all gap gets no fit."""
    xp = namespace(samples.x)
    model = problem.model
    trend = samples.trend
    n_breaks = _fewest_breaks(model, count.given)
    _, n_observed = observed_positions(samples)
    has_samples = n_observed > 0
    if (row := _first(has_samples & (n_observed < n_breaks + 2))) is not None:
        raise _too_few(_name(problem, rows, row), int(n_observed[row]), n_breaks)
    if not (trend.fixed_breaks or trend.min_length):
        return

    def extent(row: int) -> str:
        first, last = (shown(float(end[row]), model) for end in (samples.first, samples.last))
        return f"{_name(problem, rows, row)}, whose samples run from {first} to {last}"

    bounds = fixed_knots(samples)
    lengths = differences(bounds)
    if (row := _first(has_samples & xp.any(lengths <= 0, axis=0))) is not None:
        outside = trend.fixed_breaks[0 if lengths[0, row] <= 0 else -1]
        raise ValueError(
            f"fixed_breaks has {shown(outside, model)}, which is not inside {extent(row)}. "
            "Drop it: the ends need no break."
        )
    if not trend.min_length:
        return

    pieces = pieces_that_fit(samples)
    least = f"min_length of {trend.min_length:.12g}"
    if model.positions is not None and model.positions.are_times:
        least += " seconds"
    if trend.fixed_breaks and (row := _first(has_samples & xp.any(pieces < 1, axis=0))) is not None:
        (piece,) = first_true(pieces[:, row] < 1)
        start, end = (shown(float(bounds[j, row]), model) for j in (piece, piece + 1))
        raise ValueError(
            f"fixed_breaks contradicts a {least}: it leaves {_name(problem, rows, row)} a piece "
            f"from {start} to {end}. Lower min_length, or drop that break."
        )
    most = xp.sum(pieces, axis=0)
    if (row := _first(has_samples & (most < 1))) is not None:
        raise ValueError(f"A {least} is longer than {extent(row)}. Lower min_length.")
    if (row := _first(has_samples & (most < n_breaks + 1))) is not None:
        raise ValueError(
            f"A {least} contradicts {_breaks(n_breaks)}: it leaves room for {int(most[row])} of "
            f"the {n_breaks + 1} pieces in {extent(row)}. Lower min_length, or n_breaks."
        )


def require_points_met(
    problem: Problem, rows: slice, samples: Samples, count: Count, lines: BrokenLines
) -> None:
    """Refuse the first row whose scaled line misses a point of `through`."""
    if not samples.trend.through:
        return
    _, knots, values, n_knots = lines
    xp = namespace(knots)
    distance = xp.max(xp.abs(distance_to_points(samples, knots, values)), axis=0)
    allowed = _MET * xp.maximum(xp.max(xp.abs(values), axis=0), 1.0)
    if (row := _first(~(distance <= allowed) & ~xp.isnan(knots[0, :]))) is not None:
        what = "the chosen number of breaks" if count.given is None else "the number of breaks"
        if replace(samples.trend, through=()).is_constrained:
            what += " or the other constraints"
        raise ValueError(
            f"through contradicts {what}: no line with {_breaks(int(n_knots[row]) - 2)} was found "
            f"for {_name(problem, rows, row)} that meets all {len(samples.trend.through)} points. "
            "Pass a larger n_breaks, or drop a point. Breaks lie within the samples, so the points "
            "beyond either end must lie on one straight line."
        )


def require_same_signals(
    problem: Problem, rows: slice, block: Block, lines: BrokenLines, rmse: Array
) -> None:
    """Refuse the first row that is not as far from its line as the one that was fitted."""
    xp = namespace(rmse)
    found, _ = rmse_and_max_error(block, lines.samples())
    allowed = _SAME_ERROR * rmse + block.rounding_level * block.scaling.scale
    is_same = (xp.abs(found - rmse) <= allowed) | (xp.isnan(found) & xp.isnan(rmse))
    if (row := _first(~is_same)) is not None:
        raise ValueError(
            f"{_name(problem, rows, row)} is not what was fitted: its rmse is "
            f"{float(found[row]):.4g}, and the fit's {float(rmse[row]):.4g}. Pass the same signals "
            "as to segment, indexed as the fit is."
        )


def _fewest_breaks(model: Model, n_breaks: int | None) -> int:
    assert model.trend is not None
    return len(model.trend.fixed_breaks) if n_breaks is None else n_breaks


def _too_few(name: str, n_positions: int, n_breaks: int) -> ValueError:
    way_out = "Pass more samples."
    if n_positions >= 2:
        way_out = f"Ask for at most {_breaks(n_positions - 2)}, or pass more samples."
    return ValueError(
        f"{name} has too few points for {_breaks(n_breaks)}: that takes samples at "
        f"{n_breaks + 2:,} distinct positions, and it has {n_positions:,}. {way_out}"
    )


def _breaks(count: int) -> str:
    return "1 break" if count == 1 else f"{count:,} breaks"


def _first(is_fault: Array) -> int | None:
    return first_true(is_fault)[0] if namespace(is_fault).any(is_fault) else None


def _name(problem: Problem, rows: slice, row: int) -> str:
    """Return what to call one of some `rows`: by its label if it has one, else by its index."""
    model = problem.model
    index = tuple(map(int, np.unravel_index(rows.start + row, problem.batch_shape)))
    if len(index) != 1:
        return f"the signal at index {index}" if index else "signals"
    labels = model.labels.along(model.layout.roles.index("b")) if model.labels else None
    if labels is not None and len(labels) == problem.n_rows:  # A chunk of Dask's has fewer.
        return f"the signal {str(labels[index[0]])!r}"
    return f"the signal at index {index[0]}"
