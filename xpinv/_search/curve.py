"""The error at every number of knots, from one search.

The search descends to the most knots as `budget.py` does. Then it removes one knot at a time down
to the fewest, and inserts one at a time on the way back up, with moves after each. Every count
keeps its best knots, and the next count starts from those.
"""

import math
from functools import partial

from .._arrays.namespaces import namespace
from .._arrays.progress import Progress, no_progress
from .._arrays.ranking import running_maximum
from .._arrays.rows import Batched
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._splines.block import Block
from .budget import search_budget
from .ladder import Ladder
from .scorer_choice import Search, run_search
from .scoring.scorer import NewScorer
from .sites import Sites
from .slots import where_knots

# The passes go down, up, down and so on. More effort appends more, so it is never worse.
_PASSES = {"fast": 1, "normal": 2, "best": 10}
# A cubic gets one more at "normal". Its low counts need that, so the third pass takes only those.
_SHARE_OF_THE_THIRD_PASS = 0.65
# A step is followed by one round of moves. Up to this count it shifts all knots, and gets two.
# So does any step of a cubic, whose knots interact further.
_FEW_KNOTS = 14


def rmse_by_count(block: Block, most: int, effort: str, progress: Progress) -> Array:
    """Return the errors (`most`, batch) at 1, 2, ... knots, in the user's units.

    They are NaN for a count that is too low for the boundary, and for a row that is all gap.
    """
    xp = namespace(block.signals)
    budget = min(most, block.space.n)
    fewest = block.space.fewest_knots
    run = partial(_squared_errors, budget, effort, progress)
    (squared,) = run_search(block, Search(run, budget))

    # No signal needs more knots than samples, and none has to use all that it may.
    squared = -running_maximum(-pad(xp.maximum(squared, 0.0), 0, most - budget, math.inf))
    rmse = xp.sqrt(squared / block.total_weight) * block.scaling.scale
    return pad(xp.where(block.total_weight > 0, rmse, math.nan), fewest - 1, 0, math.nan)


def _squared_errors(
    budget: int, effort: str, progress: Progress, block: Block, sites: Sites, new_scorer: NewScorer
) -> Batched:
    """Return the least squared errors (counts, batch) from the fewest knots to the `budget`."""
    xp = namespace(block.signals)
    scorer = new_scorer(block, sites)
    knots = sites.knots_of(
        search_budget(block, sites, lambda *_: scorer, budget, "fast", no_progress)
    )
    ladder = Ladder(scorer)
    is_cubic = block.space.degree == 3
    counts = range(block.space.fewest_knots, budget + 1)
    best = {budget: (knots, scorer.squared_error(knots))}

    n_passes = _PASSES[effort] + (is_cubic and effort == "normal")
    for number in range(n_passes):
        is_downwards = number % 2 == 0
        step = ladder.removed if is_downwards else ladder.inserted
        own = counts[: math.ceil(_SHARE_OF_THE_THIRD_PASS * len(counts))] if number == 2 else counts
        start, *others = own[::-1] if is_downwards else own
        knots, _ = best[start]
        for count in others:
            knots = ladder.moved(
                step(knots, count), times=2 if count <= _FEW_KNOTS or is_cubic else 1
            )
            error = scorer.squared_error(knots)
            if count in best:
                old_knots, old_error = best[count]
                knots = where_knots(error < old_error, knots, old_knots, block.space.n)
                error = xp.minimum(error, old_error)
            best[count] = knots, error
            progress(1 / (n_passes * len(counts)))
    return (xp.stack([best[count][1] for count in counts]),)
