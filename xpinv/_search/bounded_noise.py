"""A way out for cubics on noise that nearly fills the bound.

There, every new knot lets the fit follow the noise a little more, which breaks the bound elsewhere,
and so splitting goes on and on. The search for a broken line has no such trap, so its number of
knots tells when that has happened. Then a ladder of small budgets is tried instead.
"""

import math
from dataclasses import replace
from functools import partial

from .._arrays.namespaces import namespace
from .._arrays.progress import Progress, no_progress
from .._arrays.rows import take_rows
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.spline import Fit
from .bounded.lines import inside_the_bound
from .budget import search_budget
from .groups import mend_rows, rows_of, where_fit
from .lawson import lower_the_peaks
from .scorer_choice import Search, fit_by_search

# A cubic rarely needs more than twice the knots of a broken line, and two more at each mirror.
_MOST_PER_LINE_KNOT = 2
_MOST_FOR_THE_ENDS = 4
_FEWEST_PER_LINE_KNOT = 1 / 3  # Nor fewer than this, on such noise.
_RUNG = 1.3  # The ratio of one budget to the one before.
_LAWSON_CYCLES = 8


def escape_the_noise(
    block: Block, max_error: Array, fit: Fit, n_split_knots: Array, progress: Progress
) -> Fit:
    """Shorten the unscaled `fit` of the rows that the first splitting has led astray.

    That splitting gave `n_split_knots` (batch,), at every effort. `max_error` is scaled.
    """
    as_lines = replace(block, space=replace(block.space, degree=1))
    n_line_knots = inside_the_bound(as_lines, max_error, "fast", no_progress).n_knots
    is_astray = n_split_knots > _most_knots(n_line_knots)

    def climb(rows: Array | None) -> Fit:
        own_bound = take_rows(max_error, rows, 0)
        own_count = take_rows(n_line_knots, rows, 0)
        return _climb(block.take(rows), own_bound, rows_of(fit, rows), own_count, progress)

    return mend_rows(is_astray, fit, climb)


def _most_knots(n_line_knots: Array) -> Array:
    return _MOST_PER_LINE_KNOT * n_line_knots + _MOST_FOR_THE_ENDS


def _climb(
    block: Block, max_error: Array, best: Fit, n_line_knots: Array, progress: Progress
) -> Fit:
    """Take for each row the first budget at which the peaks can be brought within the bound."""
    xp = namespace(max_error)
    budget = 2
    while True:
        may_gain = (budget < best.n_knots) & (budget <= _most_knots(n_line_knots))
        if not xp.any(may_gain):
            return best
        is_tried = may_gain & (n_line_knots <= round(budget / _FEWEST_PER_LINE_KNOT))
        best = mend_rows(is_tried, best, partial(_try, block, max_error, best, budget, progress))
        budget = math.ceil(_RUNG * budget)


def _try(
    block: Block, max_error: Array, best: Fit, budget: int, progress: Progress, rows: Array | None
) -> Fit:
    part = block.take(rows)
    run = partial(search_budget, budget=budget, effort="fast", progress=no_progress)
    start = fit_by_search(part, Search(run, budget))
    fit, reached = lower_the_peaks(part, start, _LAWSON_CYCLES, progress)
    return where_fit(reached <= take_rows(max_error, rows, 0), fit, rows_of(best, rows))
