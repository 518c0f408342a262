"""The entry to the search: from a block and a goal to a fit and its errors."""

import math
from collections.abc import Callable
from functools import partial

from .._arrays.namespaces import is_numpy, namespace
from .._arrays.progress import Progress
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.errors import Errors, measure, measure_least_squares
from .._splines.rounding import magnifies_rounding
from .._splines.spline import Fit, Spline
from .bounded.lines import has_room_for_a_path, line_within_bound
from .budget import search_budget
from .cubic_rounding import fit_despite_rounding
from .extents import in_own_extents
from .goal import Goal
from .groups import in_groups_by_size, mend_rows, rows_of, split_block, where_fit
from .least_max_error import least_max_error
from .plain_answers import fit_exactly
from .scorer_choice import Search, fit_by_search
from .seeds import estimate_knots
from .target_max_error import fit_within_bound
from .target_rmse import search_rmse

# The rounding level allows for 64 last places of arithmetic. So a target below this share of it is
# less than one last place, and only the very samples can meet it.
_LAST_BIT = 1 / 64
_MAX_ERROR_OVER_RMSE = 3  # A fit's largest error is typically near three times its rmse.


def find_knots(block: Block, goal: Goal, progress: Progress) -> tuple[Fit, Errors]:
    """Return the best fit that we find for each row, in the user's units, and its errors."""
    if goal.has_target:
        return _meet_targets(block, goal, progress)
    return measure_least_squares(block, _fit_for_budget(block, goal, progress))


def _fit_for_budget(block: Block, goal: Goal, progress: Progress) -> Fit:
    budget = goal.most_knots(block)
    run = partial(search_budget, budget=budget, effort=goal.effort, progress=progress)
    return in_own_extents(block, partial(_unscaled_fit, search=Search(run, budget)))


def _unscaled_fit(block: Block, search: Search, target: Array | None = None) -> Fit:
    """Run a least-squares search, which aims at the scaled rmse `target` if there is one."""
    if magnifies_rounding(block):
        return fit_despite_rounding(block, search, target)
    return block.unscaled_and_snapped(fit_by_search(block, search))


# The rest is for error targets.


def measure_against(goal: Goal, block: Block, fit: Fit) -> Errors:
    """Return the errors of an unscaled fit that aims at the targets of `goal`."""
    samples = Spline.of(block.space, fit, constrained=True).samples()
    return measure(block, samples, goal.strictest_bound(block))


def _meet_targets(block: Block, goal: Goal, progress: Progress) -> tuple[Fit, Errors]:
    """Search, and mend the rows that then miss a target or exceed the budget."""
    xp = namespace(block.signals)
    fit = _first_fit(block, goal, progress)
    errors = measure_against(goal, block, fit)

    is_rmse_alone = not goal.has_max_error and goal.budget is None
    for mend in (_add_knots, _last_resort) if is_rmse_alone else (_last_resort,):
        is_done = _is_done(block, goal, fit, errors)
        if xp.all(is_done):
            break
        fit = mend_rows(~is_done, fit, partial(_on_rows, mend, block, goal, fit, progress))
        errors = measure_against(goal, block, fit)
    return fit, errors


def _first_fit(block: Block, goal: Goal, progress: Progress) -> Fit:
    """Search for a path within the bound where that serves, and else start from least squares."""
    in_groups = partial(_fit_in_groups, goal=goal, progress=progress)
    from_least_squares = partial(in_own_extents, fitter=in_groups)
    if not goal.has_max_error or block.space.degree == 3:
        return from_least_squares(block)

    def by_a_path(part: Block) -> Fit:
        path = line_within_bound(part, goal.scaled_max_error(part), goal.effort, progress)
        if not goal.has_rmse:
            return path
        other = from_least_squares(part)
        is_met = goal.is_met(part, measure_against(goal, part, path))
        return where_fit(is_met & (path.n_knots < other.n_knots), path, other)

    has_room = has_room_for_a_path(block, goal.scaled_max_error(block))
    return split_block(block, has_room, by_a_path, from_least_squares)


def _fit_in_groups(block: Block, goal: Goal, progress: Progress) -> Fit:
    """On a CPU, spare the rows that need few knots the padding of those that need many."""
    batch = block.signals.shape[1]
    if not is_numpy(block.signals) or batch == 1:
        return _fit_for_targets(block, goal, progress)

    def fit_group(group: Block) -> Fit:
        share = group.signals.shape[1] / batch
        return _fit_for_targets(group, goal, lambda done: progress(share * done))

    rmse = goal.scaled_rmse(block)
    if goal.has_max_error:
        rmse = namespace(rmse).minimum(rmse, goal.scaled_max_error(block) / _MAX_ERROR_OVER_RMSE)
    return in_groups_by_size(block, estimate_knots(block, rmse), fit_group)


def _fit_for_targets(block: Block, goal: Goal, progress: Progress) -> Fit:
    wants_the_samples = goal.strictest_bound(block) <= _LAST_BIT * block.rounding_level
    return split_block(
        block,
        wants_the_samples,
        partial(_fit_below_rounding, goal=goal, progress=progress),
        partial(_fit_above_rounding, goal=goal, progress=progress),
    )


def _fit_below_rounding(block: Block, goal: Goal, progress: Progress) -> Fit:
    return fit_exactly(block, goal.strictest_bound(block), goal.most_knots(block), progress)


def _fit_above_rounding(block: Block, goal: Goal, progress: Progress) -> Fit:
    most_knots = goal.most_knots(block)
    search = Search(partial(search_rmse, goal=goal, progress=progress), most_knots, goal.has_rmse)
    if not goal.has_max_error:
        return _unscaled_fit(block, search, goal.scaled_rmse(block))

    bound = goal.scaled_max_error(block)
    if not goal.has_rmse:
        return fit_within_bound(block, bound, most_knots, goal.effort, progress)
    # With both targets, the knots that meet the rmse are the start for the bound.
    start = fit_by_search(block, search), goal.allowed_squared_error(block)
    return fit_within_bound(block, bound, most_knots, goal.effort, progress, start)


def _is_done(block: Block, goal: Goal, fit: Fit, errors: Errors) -> Array:
    """Mark the rows that have reached the goal, and those that no other knots would help."""
    is_done = goal.is_met(block, errors) & (fit.n_knots <= goal.most_knots(block))
    if block.weights is not None:
        is_done = is_done | (block.total_weight == 0)
    for is_unsound in (errors.overflowed, errors.drowned):
        if is_unsound is not None:
            is_done = is_done | is_unsound
    return is_done


def _on_rows(
    mend: Callable[[Block, Goal, Fit, Progress], Fit],
    block: Block,
    goal: Goal,
    fit: Fit,
    progress: Progress,
    rows: Array | None,
) -> Fit:
    return mend(block.take(rows), goal, rows_of(fit, rows), progress)


def _add_knots(block: Block, goal: Goal, fit: Fit, progress: Progress) -> Fit:
    """Add knots where rounding or damping has taken a fit just past its rmse."""
    xp = namespace(fit.knots)
    is_within_reach = goal.scaled_rmse(block) > block.rounding_level
    if not xp.any(is_within_reach):
        return fit
    allowed_squared_error = xp.where(is_within_reach, goal.allowed_squared_error(block), math.inf)
    no_bound = block.scaled_target(None)
    start = fit, allowed_squared_error
    mended = fit_within_bound(block, no_bound, block.space.n, "fast", progress, start)
    return where_fit(is_within_reach, mended, fit)


def _last_resort(block: Block, goal: Goal, _: Fit, progress: Progress) -> Fit:
    """Spend the budget as well as we can. Without one, only rounding has stood in the way."""
    if goal.budget is None:
        return in_own_extents(block, partial(_split_from_scratch, goal, progress))
    if goal.has_rmse:
        return _fit_for_budget(block, goal, progress)
    return in_own_extents(block, partial(_lower_the_max_error, goal, progress))


def _split_from_scratch(goal: Goal, progress: Progress, block: Block) -> Fit:
    return fit_within_bound(block, goal.strictest_bound(block), block.space.n, "fast", progress)


def _lower_the_max_error(goal: Goal, progress: Progress, block: Block) -> Fit:
    least_squares = _fit_for_budget(block, goal, progress)
    bound = goal.scaled_max_error(block)
    budget = goal.most_knots(block)
    return least_max_error(block, least_squares, budget, bound, goal.effort, progress)
