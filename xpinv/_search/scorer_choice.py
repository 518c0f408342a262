"""Running a least-squares search, with each row given to the scorer that suits it.

A row's result must not depend on the others, so each kind of row is fitted as it would be alone.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from .._arrays.loops import is_jitted
from .._arrays.namespaces import is_traced, namespace
from .._arrays.ops import cast, indices
from .._arrays.rows import Batched, split_rows, split_rows_among
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.row_sums import RowSums
from .._splines.spline import Fit
from .curvature import squared_differences
from .groups import on_rows
from .scoring.general import GeneralScorer
from .scoring.linear import LinearScorer, plain_up_to_the_end, suits_linear_scorer
from .scoring.scorer import NewScorer
from .sites import Sites

# `RowSums` must leave four digits to the lightest sample, and their rounding must be this many
# times smaller than the residuals. Ten times beyond either limit, fits begin to lose 0.01 dB.
_MOST_ROUNDING = 1e-4
_RESIDUAL_OVER_ROUNDING = 30


class Search(NamedTuple):
    """A function such as `search_budget`, and how closely it will fit."""

    run: Callable[[Block, Sites, NewScorer], Batched]
    budget: int  # the most knots that a row may have
    aims_at_rmse: bool = False  # whether it stops at the block's target for the rmse


def fit_by_search(block: Block, search: Search, stride: int = 1) -> Fit:
    """Return the scaled least-squares fit at the knots that `search` finds.

    With a `stride`, knots may go only on every so many of the observed samples.
    """
    return Fit(*run_search(block, search, stride))


def run_search(block: Block, search: Search, stride: int = 1) -> Batched:
    """Return what `search` gives for all rows, each with the scorer that suits it."""
    if stride > 1 or is_jitted(block.signals):  # There, `JittedScorer` tells the rows apart.
        return _fit_with_weights(block, search, stride)
    if block.space.free and suits_linear_scorer(block):
        linear = partial(_fit_up_to_the_end, search=search)
        others = partial(_fit_with_weights, search=search)
        return split_rows(
            plain_up_to_the_end(block), on_rows(block, linear), on_rows(block, others)
        )
    plain = partial(_fit_plain, search=search)
    with_weights = partial(_fit_with_weights, search=search)
    has_outliers = block.scaling.has_outliers
    may_take_row_sums = _may_take_row_sums(block)
    if block.weights is None and has_outliers is None and not may_take_row_sums:
        return plain(block)

    is_plain = block.plain_rows()
    if not may_take_row_sums:
        return split_rows(is_plain, on_rows(block, plain), on_rows(block, with_weights))

    takes_row_sums = _has_digits_to_spare(block, search, is_plain)
    if suits_linear_scorer(block):  # That has sums of its own, so the plain rows stay together.
        takes_row_sums = takes_row_sums | is_plain
    integers = indices(0, is_plain)
    group = 2 * cast(is_plain, integers) + cast(takes_row_sums, integers)
    fitters = [
        with_weights,
        partial(with_weights, row_sums=True),
        plain,
        partial(plain, row_sums=True),
    ]
    return split_rows_among(group, [on_rows(block, fitter) for fitter in fitters])


def _fit_plain(block: Block, search: Search, *, row_sums: bool = False) -> Batched:
    """Fit rows whose weights are all 1."""
    block = replace(block, weights=None)
    if suits_linear_scorer(block):
        return search.run(block, Sites.of(block), LinearScorer)
    return search.run(block, Sites.of(block), partial(GeneralScorer, row_sums=row_sums))


def _fit_up_to_the_end(block: Block, search: Search) -> Batched:
    """Fit broken lines with free ends, whose weights are all 1 but for a gap at the end."""
    return search.run(block, Sites.of(block), LinearScorer)


def _fit_with_weights(
    block: Block, search: Search, stride: int = 1, *, row_sums: bool = False
) -> Batched:
    block = replace(block, weights=block.explicit_weights())
    return search.run(block, Sites.of(block, stride), partial(GeneralScorer, row_sums=row_sums))


def _may_take_row_sums(block: Block) -> bool:
    """Whether any row might take `RowSums`. Under a trace none does, as each way would run."""
    is_needless = block.weights is None and suits_linear_scorer(block)
    if is_needless or is_traced(block.signals):
        return False
    return RowSums.are_suited(block.space, block.signals)


def _has_digits_to_spare(block: Block, search: Search, is_plain: Array) -> Array:
    """Mark the rows (batch,) whose residuals will be far above the rounding of `RowSums`.

    That rounding is the same all along a row, so a sample of weight w feels it 1 / w times as much.
    """
    xp = namespace(block.signals)
    weights = block.explicit_weights()
    lightest = xp.min(xp.where(weights > 0, weights, 1.0), axis=(0, 2))
    with_weights = RowSums.rounding(block.space, block.signals, weighted=True) / lightest
    without = RowSums.rounding(block.space, block.signals, weighted=False)
    rounding = xp.where(is_plain, without, with_weights)

    least_residual = _RESIDUAL_OVER_ROUNDING * rounding
    if search.aims_at_rmse:
        is_coarse = block.scaled_target(block.targets.rmse) > least_residual
    else:
        is_coarse = _count_kinks(block, least_residual) > search.budget
    if block.scaling.has_outliers is not None:
        is_coarse = is_coarse & ~block.scaling.has_outliers
    return is_coarse & (rounding < _MOST_ROUNDING)


def _count_kinks(block: Block, residual: Array) -> Array:
    """Count (batch,) the samples where a spline needs a knot, to keep within `residual` nearby.

    Off its knots a spline u has Lu = 0, and so Lf = L(f - u). A row of L adds up to 4 or 16 in
    magnitude, which bounds |Lf| by that many residuals. Samples beside a gap are not counted.
    """
    xp = namespace(block.signals)
    signals = block.signals
    if block.weights is not None:
        signals = xp.where(block.weights > 0, signals, math.nan)
    bound = 4**block.space.power * residual[:, None]
    return xp.count_nonzero(squared_differences(signals, block.space) > bound * bound, axis=-1)
