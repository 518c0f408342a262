"""Searching for a cubic with knots as far apart as the rounding of its values requires.

`_splines/rounding.py` says why a cubic needs that care.
"""

from functools import partial

from .._arrays.namespaces import namespace
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.rounding import is_spoilt, round_carefully
from .._splines.spline import Fit
from .groups import mend_rows, where_fit
from .scorer_choice import Search, fit_by_search


def fit_despite_rounding(block: Block, search: Search, target: Array | None = None) -> Fit:
    """Return the unscaled fit at the knots that `search` finds.

    A row that rounding spoils is searched again on every second site, then on every fourth, and
    so on. `target` (batch,) is the scaled rmse that the search aims at, if it has one.
    """
    xp = namespace(block.signals)
    scaled = fit_by_search(block, search)
    plain = block.unscaled_and_snapped(scaled)
    best, rmse_before, best_rmse = round_carefully(block, scaled, plain, target)
    spoilt = is_spoilt(block, rmse_before, best_rmse, target)
    stride = 1
    while stride < block.space.n and xp.any(spoilt):
        stride *= 2
        scaled = mend_rows(spoilt, scaled, partial(_search_again, block, search, stride))
        plain = block.unscaled_and_snapped(scaled)
        trial = round_carefully(block, scaled, plain, target)
        is_better = spoilt & (trial.rmse < best_rmse)
        best = where_fit(is_better, trial.fit, best)
        best_rmse = xp.where(is_better, trial.rmse, best_rmse)
        spoilt = spoilt & is_spoilt(block, trial.rmse_before, best_rmse, target)
    return best


def _search_again(block: Block, search: Search, stride: int, rows: Array | None) -> Fit:
    return fit_by_search(block.take(rows), search, stride)
