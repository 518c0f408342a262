"""The best knots for a given number. No shape depends on the data, and nothing waits for a GPU."""

import math
from functools import partial
from typing import NamedTuple

from .._arrays.loops import choose, compiles_each_shape, is_jitted, run_steps
from .._arrays.namespaces import namespace
from .._arrays.ops import constant
from .._arrays.progress import Progress
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.spline import Fit
from .curvature import multiscale_curvature
from .exact_splines import own_knots_if_better
from .jitted import JittedScorer, Question
from .lobes import knots_in_lobes, spread_evenly
from .rounds import insert_knots, remove_knots, respace_knots, scatter_factors
from .schedule import RoundKind, Schedule, make_schedule
from .scoring.general import GeneralScorer
from .scoring.scorer import NewScorer, Scorer
from .seeds import highest_sites
from .sites import Sites
from .slots import with_slots

# Discontinuities of the signal may claim this share of the seeds. It was chosen by trial.
_SHARE_FOR_DISCONTINUITIES = 3 / 8
# New knots replace the best ones only if they lower the error by more than its rounding.
_LEAST_IMPROVEMENT = 1e-9

# What each kind of round asks of its scorer. The fresh starts of a cubic need more than an answer.
_QUESTIONS = {
    RoundKind.INSERT: Question.INSERTION_GAINS,
    RoundKind.REMOVE: Question.REMOVAL_COSTS,
    RoundKind.MOVE: Question.MOVE_KNOTS,
    RoundKind.RESPACE: Question.REMOVAL_COSTS,
    RoundKind.KEEP_BEST: Question.SQUARED_ERROR,
}


class _State(NamedTuple):
    """What a search carries from round to round."""

    knots: Array
    best_knots: Array
    best_squared_error: Array


class _Settings(NamedTuple):
    """What all rounds of a search have in common."""

    scorer: Scorer
    fixed_slots: int | None  # one number of slots for all rounds, if the back end needs that
    scatters: bool  # whether any removal scatters its costs
    n_moves: int
    progress: Progress


def search_budget(
    block: Block, sites: Sites, new_scorer: NewScorer, budget: int, effort: str, progress: Progress
) -> Fit:
    """Return the fit at up to `budget` knots that leave a low squared error."""
    xp = namespace(block.signals)
    n = block.space.n
    budget = min(budget, n)  # `in_own_extents` may have shortened the rows.
    fewest = min(block.space.fewest_knots, budget)
    schedule = make_schedule(budget, n, block.space.degree, effort, fewest)
    fixed_slots = schedule.most_knots if compiles_each_shape(block.signals) else None

    # 1. Seed several times too many knots, where the signal bends most.
    most_discontinuities = int(schedule.n_seeds * _SHARE_FOR_DISCONTINUITIES)
    curvature, n_kinks = multiscale_curvature(block, sites, most_discontinuities)
    seeds = highest_sites(sites, curvature, None, schedule.n_seeds)
    del curvature  # Its memory goes to the scorer's tables.
    scorer = new_scorer(block, sites)
    settings = _settings(scorer, schedule, fixed_slots, progress)

    # 2. Descend to the budget, and then perturb. `run_steps` is a loop, in a form for JAX too.
    state = _State(
        knots=with_slots(seeds, fixed_slots or schedule.n_seeds, n),
        best_knots=with_slots(seeds, settings.fixed_slots or budget, n),
        best_squared_error=xp.full_like(block.rounding_level, math.inf),
    )
    run_round = partial(_run_round, settings)
    if is_jitted(block.signals):
        assert isinstance(scorer, GeneralScorer)  # `fit_by_search` leaves the choice to us.
        run_round = partial(_run_jitted_round, JittedScorer(scorer), settings)
    state = run_steps(run_round, schedule.rounds, state, block.signals)

    # 3. If the signal is a spline itself, its own knots are better still.
    best_knots = with_slots(state.best_knots, budget, n)
    return scorer.fit(own_knots_if_better(scorer, best_knots, state.best_squared_error, n_kinks))


def _run_round(
    settings: _Settings, state: _State, kind: RoundKind, n_knots: int, phase: float
) -> _State:
    scorer = settings.scorer
    slots = settings.fixed_slots or n_knots
    match kind:
        case RoundKind.INSERT:
            knots = insert_knots(scorer, state.knots, n_knots, slots, phase)
        case RoundKind.REMOVE:
            factors = None
            if settings.scatters:
                factors = scatter_factors(state.knots.shape[0], phase, scorer.sites.floats)
            knots = remove_knots(scorer, state.knots, n_knots, slots, factors)
        case RoundKind.MOVE:
            settings.progress(1 / settings.n_moves)
            knots = scorer.move_knots(state.knots, phase)
        case RoundKind.RESPACE:
            knots = respace_knots(scorer, state.knots)
        case RoundKind.SPREAD:
            knots = spread_evenly(scorer.sites, n_knots, slots)
        case RoundKind.LOBES:
            knots = knots_in_lobes(scorer, state.knots, n_knots, slots)
        case RoundKind.KEEP_BEST:
            return _keep_best(state, scorer.squared_error(state.knots))
    return _State(knots, state.best_knots, state.best_squared_error)


def _run_jitted_round(
    scorer: JittedScorer,
    settings: _Settings,
    state: _State,
    kind: Array,
    n_knots: int,
    phase: float,
) -> _State:
    """Do as `_run_round` for a `kind` that is not known yet, so that JAX compiles every one."""
    kinds = list(RoundKind)
    if settings.scorer.block.space.degree == 1:  # Only cubics have the last two.
        kinds = kinds[:-2]
    questions = constant([_QUESTIONS.get(each, Question.SQUARED_ERROR) for each in kinds], kind)
    answered = settings._replace(scorer=scorer.ask(questions[kind], state.knots, phase))

    rounds = []
    for each in kinds:
        own_settings = answered if each in _QUESTIONS else settings
        rounds.append(partial(_run_round, own_settings, state, each, n_knots, phase))
    return choose(kind, rounds)


def _keep_best(state: _State, error: Array) -> _State:
    """Go on from the present knots where their `error` is the lowest yet, else from the best."""
    xp = namespace(error)
    is_first = state.best_squared_error == math.inf
    is_better = (error < state.best_squared_error * (1 - _LEAST_IMPROVEMENT)) | is_first
    knots = xp.where(is_better, state.knots, state.best_knots)
    return _State(knots, knots, xp.where(is_better, error, state.best_squared_error))


def _settings(
    scorer: Scorer, schedule: Schedule, fixed_slots: int | None, progress: Progress
) -> _Settings:
    rounds = schedule.rounds
    return _Settings(
        scorer,
        fixed_slots,
        scatters=any(each.phase for each in rounds if each.kind == RoundKind.REMOVE),
        n_moves=sum(each.kind == RoundKind.MOVE for each in rounds),
        progress=progress,
    )
