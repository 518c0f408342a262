"""Running a least-squares search, with each row given to the scorer that suits it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from .._arrays.namespaces import namespace
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.spline import Fit
from .groups import split_block
from .scoring.general import GeneralScorer
from .scoring.linear import LinearScorer, suits_linear_scorer
from .scoring.scorer import Scorer
from .sites import Sites
from .slots import count_knots

Search: TypeAlias = Callable[[Scorer], Array]  # It returns knots, as `search_budget` does.


def fit_by_search(block: Block, search: Search, stride: int = 1) -> Fit:
    """Return the scaled least-squares fit at the knots that `search` finds.

    With a `stride`, knots may go only on every so many of the observed samples.
    """
    if stride > 1:
        return _fit_with_weights(block, search, stride)
    has_outliers = block.scaling.has_outliers
    if block.weights is None and has_outliers is None:
        return _fit_plain(block, search)

    # A row's result must not depend on the others, so a plain row is fitted as one here too.
    is_plain = namespace(block.signals).all(block.explicit_weights() == 1, axis=(0, 2))
    if has_outliers is not None:  # The sums with weights keep more digits.
        is_plain = is_plain & ~has_outliers
    return split_block(
        block,
        is_plain,
        partial(_fit_plain, search=search),
        partial(_fit_with_weights, search=search),
    )


def _fit_plain(block: Block, search: Search) -> Fit:
    """Fit rows whose weights are all 1."""
    block = replace(block, weights=None)
    sites = Sites.of(block)
    if suits_linear_scorer(block):
        return _fit(LinearScorer(block, sites), search)
    return _fit(GeneralScorer(block, sites), search)


def _fit_with_weights(block: Block, search: Search, stride: int = 1) -> Fit:
    block = replace(block, weights=block.explicit_weights())
    return _fit(GeneralScorer(block, Sites.of(block, stride)), search)


def _fit(scorer: Scorer, search: Search) -> Fit:
    knots = search(scorer)
    n_knots = count_knots(knots, scorer.block.space.n)  # It is 0 in a row that is all gap.
    return scorer.fit(knots)._replace(n_knots=n_knots)
