"""The best knots for a given number. All shapes are fixed, and nothing waits for the device."""

import math

from .._arrays.loops import compiles_each_shape, run_steps
from .._arrays.namespaces import namespace
from .._arrays.ops import count_true, epsilon
from .._arrays.progress import Progress
from .._arrays.rows import marks_nothing
from .._arrays.types import Array
from . import seeds
from .lobes import evenly_spread, in_lobes
from .rounds import grown, pruned, respaced
from .schedule import MOVE, PRUNE, plan
from .scoring.general import GeneralScorer
from .sites import Scorer

_State = tuple[Array, Array, Array]  # The knots now, the best ones so far, and their error.


def within_budget(scorer: Scorer, budget: int, effort: str, progress: Progress) -> Array:
    """Return up to `budget` knots (budget, batch) with a low squared error."""
    task, xp = scorer.task, namespace(scorer.task.signals)
    start, steps = plan(budget, task.space.n, task.space.degree, effort)
    zero = 0 * task.sites
    padded = max(start, *(step.goal for step in steps)) if compiles_each_shape(zero) else None

    def grow(state: _State, goal: int, phase: float) -> _State:
        return grown(scorer, state[0], zero + goal, padded or goal, phase), *state[1:]

    def prune(state: _State, goal: int, phase: float) -> _State:
        chance = phase if by_chance else None
        return pruned(scorer, state[0], zero + goal, padded or goal, chance), *state[1:]

    def move(state: _State, goal: int, phase: float) -> _State:
        progress(1 / moves)
        return scorer.moved(state[0], phase), *state[1:]

    def respace(state: _State, goal: int, phase: float) -> _State:
        return respaced(scorer, state[0]), *state[1:]

    def keep(state: _State, goal: int, phase: float) -> _State:
        knots, best, least = state
        error = scorer.error(knots)
        better = (error < least * (1 - 1e-9)) | (least == math.inf)
        best = xp.where(better, knots, best)
        return best, best, xp.where(better, error, least)

    def spread(state: _State, goal: int, phase: float) -> _State:
        return evenly_spread(task, zero + goal, padded or goal), *state[1:]

    def lobes(state: _State, goal: int, phase: float) -> _State:
        assert isinstance(scorer, GeneralScorer)  # No other one scores cubics.
        return in_lobes(scorer, state[0], zero + goal, padded or goal), *state[1:]

    kinds = [grow, prune, move, respace, keep]
    if task.space.degree == 3:  # JAX compiles each kind that it is given, used or not.
        kinds += [spread, lobes]
    moves = sum(step.kind == MOVE for step in steps)
    by_chance = any(step.phase for step in steps if step.kind == PRUNE)
    scores, bends = seeds.details(task, sharp=start * 3 // 8)
    knots = seeds.strongest(task, scores, zero + start, padded or start)
    del scores
    state = knots, task.resized(knots, padded or budget), xp.full_like(task.noise, math.inf)
    _, best, least = run_steps(kinds, steps, state, task.signals)
    return or_exact(scorer, task.resized(best, budget), least, bends)


def or_exact(scorer: Scorer, knots: Array, error: Array, bends: Array | None = None) -> Array:
    """Replace `knots` by the signal's own where it is a spline with no more, or nearly one.

    A search can miss these, and would not notice that it has knots to spare. `bends`
    from `seeds.details` saves a pass over the samples.
    """
    task, xp = scorer.task, namespace(knots)
    kinks, count = seeds.kinks(task, bends), task.count(knots)
    rounding = seeds.kink_rounding(task)
    clear = xp.maximum(1e-2 * xp.max(kinks, axis=-1), 16 * rounding)
    plausible = count_true(kinks > clear[:, None], axis=-1) <= count
    if marks_nothing(plausible):
        return knots
    own = seeds.strongest(task, kinks, count, knots.shape[0], above=rounding)
    slack = task.exact + task.mass * epsilon(error) ** 1.3
    return xp.where(plausible & (scorer.error(own) <= error + slack), own, knots)
