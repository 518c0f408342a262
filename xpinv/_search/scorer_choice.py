"""Running a least-squares search, with each row given to the scorer that suits it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from .._arrays.namespaces import namespace
from .._splines.block import Block
from .._splines.spline import Fit
from .groups import split_block
from .scoring.general import GeneralScorer
from .scoring.linear import LinearScorer, suits_linear_scorer
from .scoring.scorer import NewScorer
from .sites import Sites

Search: TypeAlias = Callable[[Block, Sites, NewScorer], Fit]  # Such as `search_budget`.


def fit_by_search(block: Block, search: Search, stride: int = 1) -> Fit:
    """Return the scaled least-squares fit at the knots that `search` finds.

    With a `stride`, knots may go only on every so many of the observed samples.
    """
    if stride > 1:
        return _fit_with_weights(block, search, stride, is_delicate=True)
    has_outliers = block.scaling.has_outliers
    if block.weights is None and has_outliers is None:
        return _fit_plain(block, search)

    # A row's result must not depend on the others, so each kind of row is fitted as it is alone.
    usual = partial(_fit_plain_or_with_weights, search=search)
    if has_outliers is None:
        return usual(block)
    return split_block(
        block, has_outliers, partial(_fit_with_weights, search=search, is_delicate=True), usual
    )


def _fit_plain_or_with_weights(block: Block, search: Search) -> Fit:
    is_plain = namespace(block.signals).all(block.explicit_weights() == 1, axis=(0, 2))
    return split_block(
        block,
        is_plain,
        partial(_fit_plain, search=search),
        partial(_fit_with_weights, search=search),
    )


def _fit_plain(block: Block, search: Search) -> Fit:
    """Fit rows whose weights are all 1."""
    block = replace(block, weights=None)
    new_scorer = LinearScorer if suits_linear_scorer(block) else GeneralScorer
    return search(block, Sites.of(block), new_scorer)


def _fit_with_weights(
    block: Block, search: Search, stride: int = 1, *, is_delicate: bool = False
) -> Fit:
    """Fit any rows. This way keeps most digits, so rows with outliers take it too."""
    block = replace(block, weights=block.explicit_weights())
    return search(block, Sites.of(block, stride), partial(GeneralScorer, is_delicate=is_delicate))
