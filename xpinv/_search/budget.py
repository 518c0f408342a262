"""The best knots for a given number. All shapes are fixed, and nothing waits for the device."""

import math
from functools import partial
from typing import NamedTuple

from .._arrays.loops import compiles_each_shape, run_steps
from .._arrays.namespaces import namespace
from .._arrays.progress import Progress
from .._arrays.types import Array
from .exact_splines import own_knots_if_better
from .lobes import knots_in_lobes, spread_evenly
from .rounds import insert_knots, remove_knots, respace_knots
from .schedule import Round, Schedule, make_schedule
from .scoring.scorer import Scorer
from .seeds import highest_sites, multiscale_curvature
from .slots import with_slots

# Jumps may claim this share of the seeds, which is one and a half times the budget.
_SHARE_FOR_JUMPS = 3 / 8
# New knots replace the best ones only if they lower the error by more than its rounding.
_LEAST_IMPROVEMENT = 1e-9


class _State(NamedTuple):
    """What a search carries from round to round."""

    knots: Array
    best_knots: Array
    best_error: Array


class _Settings(NamedTuple):
    """What all rounds of a search have in common."""

    scorer: Scorer
    fixed_slots: int | None  # one number of slots for all rounds, if the back end needs that
    scatters: bool  # whether any removal scatters its costs
    n_moves: int
    progress: Progress


def search_budget(scorer: Scorer, budget: int, effort: str, progress: Progress) -> Array:
    """Return up to `budget` knots (budget, batch) with a low squared error."""
    block = scorer.block
    xp = namespace(block.signals)
    n = block.space.n
    schedule = make_schedule(budget, n, block.space.degree, effort)
    settings = _settings(scorer, schedule, progress)

    # 1. Seed several times too many knots, where the signal bends most.
    most_jumps = int(schedule.n_seeds * _SHARE_FOR_JUMPS)
    curvature, kinks = multiscale_curvature(block, scorer.sites, most_jumps)
    n_seeds = 0 * scorer.sites.n_sites + schedule.n_seeds
    slots = settings.fixed_slots or schedule.n_seeds
    seeds = highest_sites(scorer.sites, curvature, n_seeds, slots)
    del curvature

    # 2. Descend to the budget, and then perturb. JAX compiles every kind that it is given.
    kinds = [kind for kind in Round if kind < Round.SPREAD or block.space.degree == 3]
    rounds = [partial(_run_round, kind, settings) for kind in kinds]
    state = _State(
        knots=seeds,
        best_knots=with_slots(seeds, settings.fixed_slots or budget, n),
        best_error=xp.full_like(block.noise, math.inf),
    )
    state = run_steps(rounds, schedule.steps, state, block.signals)

    # 3. If the signal is a spline itself, its own knots are better still.
    best_knots = with_slots(state.best_knots, budget, n)
    return own_knots_if_better(scorer, best_knots, state.best_error, kinks)


def _run_round(
    kind: Round, settings: _Settings, state: _State, n_knots: int, phase: float
) -> _State:
    scorer = settings.scorer
    slots = settings.fixed_slots or n_knots
    match kind:
        case Round.INSERT:
            knots = insert_knots(scorer, state.knots, n_knots, slots, phase)
        case Round.REMOVE:
            scatter = phase if settings.scatters else None
            knots = remove_knots(scorer, state.knots, n_knots, slots, scatter)
        case Round.MOVE:
            settings.progress(1 / settings.n_moves)
            knots = scorer.move_knots(state.knots, phase)
        case Round.RESPACE:
            knots = respace_knots(scorer, state.knots)
        case Round.SPREAD:
            knots = spread_evenly(scorer.sites, n_knots, slots)
        case Round.LOBES:
            knots = knots_in_lobes(scorer, state.knots, n_knots, slots)
        case Round.KEEP_BEST:
            return _keep_best(state, scorer.squared_error(state.knots))
    return _State(knots, state.best_knots, state.best_error)


def _keep_best(state: _State, error: Array) -> _State:
    """Go on from the present knots where their `error` is the lowest yet, else from the best."""
    xp = namespace(error)
    is_first = state.best_error == math.inf
    is_better = (error < state.best_error * (1 - _LEAST_IMPROVEMENT)) | is_first
    knots = xp.where(is_better, state.knots, state.best_knots)
    return _State(knots, knots, xp.where(is_better, error, state.best_error))


def _settings(scorer: Scorer, schedule: Schedule, progress: Progress) -> _Settings:
    steps = schedule.steps
    most_knots = max(schedule.n_seeds, *(step.n_knots for step in steps))
    return _Settings(
        scorer,
        fixed_slots=most_knots if compiles_each_shape(scorer.block.signals) else None,
        scatters=any(step.phase for step in steps if step.kind == Round.REMOVE),
        n_moves=sum(step.kind == Round.MOVE for step in steps),
        progress=progress,
    )
