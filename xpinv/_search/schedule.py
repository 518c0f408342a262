"""The rounds that each effort runs. Their number hardly depends on the knots or the length.

A search starts from several times too many knots, and its *descent* removes them in steps, with
moves in between. Then come *perturbations*: remove some knots and insert them where they gain
most, or insert some and remove the cheapest. Only one that helps is kept. More effort appends
more of them, so it is never worse.

The numbers in this file were chosen by trial, for the gap to the optimum that docs/benchmarks.md
reports. No theory stands behind their last digits.
"""

import enum
import functools
import math
from typing import NamedTuple, TypeAlias

EFFORTS = ("fast", "normal", "best")


class RoundKind(enum.IntEnum):
    """The kinds of round."""

    INSERT = 0
    REMOVE = 1
    MOVE = 2
    RESPACE = 3
    KEEP_BEST = 4  # Go on from the better of the present knots and the best so far.
    SPREAD = 5  # This and the next are for cubics alone; see `lobes.py`.
    LOBES = 6


class Round(NamedTuple):
    """One round of a schedule."""

    kind: RoundKind
    n_knots: int  # after it
    phase: float = 0.0  # which sites it tries; for REMOVE, how it scatters the costs


class Schedule(NamedTuple):
    """How a search gets to its budget."""

    n_seeds: int  # the number of knots to start from
    rounds: list[Round]

    @property
    def most_knots(self) -> int:
        """The most knots that any round has."""
        return max(self.n_seeds, *(each.n_knots for each in self.rounds))


# The descent.

_SURPLUS_PER_KNOT = 3  # So a search starts from four times its budget.
LEAST_SURPLUS = 24


class _Stage(NamedTuple):
    """One removal in the descent."""

    surplus: float  # the share of the first surplus that is left after it
    moves: int  # the rounds of moves that follow; they matter little while knots are plenty


_LINEAR_DESCENT = (
    _Stage(surplus=0.63, moves=0),
    _Stage(surplus=0.4, moves=0),
    _Stage(surplus=0.25, moves=0),
    _Stage(surplus=0.15, moves=1),
    _Stage(surplus=0.073, moves=1),
    _Stage(surplus=0.033, moves=1),
    _Stage(surplus=0, moves=1),
)
# For these budgets, one stage less saves a tenth of "fast" and costs about 0.02 dB. With fewer
# knots or more, the last stages would be too long.
_MIDDLING_BUDGETS = range(12, 41)
_SHORT_LINEAR_DESCENT = (
    *_LINEAR_DESCENT[:3],
    _Stage(surplus=0.14, moves=1),
    _Stage(surplus=0.05, moves=1),
    _Stage(surplus=0, moves=1),
)
# The knots of a cubic interact further, so fewer can go at once.
_CUBIC_SURPLUSES = (0.75, 0.55, 0.39, 0.27, 0.18, 0.115, 0.07, 0.04, 0.02)
_CUBIC_DESCENT = (
    *(_Stage(surplus, moves=1) for surplus in _CUBIC_SURPLUSES),
    _Stage(surplus=0, moves=2),
)

# The perturbations.

# The numbers of knots that one passes through on its way back to the budget, as shares of the
# budget away from it. So (-0.1, 0.1) goes to 90% of the knots, then to 110%, and back to 100%.
Perturbation: TypeAlias = tuple[float, ...]
RESPACING: Perturbation = ()  # This one keeps their number, and spreads them afresh.
LEAST_BASE = 8  # Shares are of at least this many knots, or the perturbations would all be alike.
_MOVES_AT_THE_BUDGET = 3  # The rounds of moves that end a perturbation.

_FAST: list[Perturbation] = [(-0.07,)]
_NORMAL: list[Perturbation] = [(0.08,), (-0.04,), (-0.2,), RESPACING, (-0.1, 0.1), (0.08,)]
_SECOND_DESCENT: Perturbation = (0.9, 2.5, 1.7, 1.15, 0.75, 0.5, 0.3, 0.18, 0.08)
_LARGE_AND_SMALL: list[Perturbation] = [
    (-0.3, -0.15),
    (0.12,),
    (-0.08,),
    (0.6, 0.35, 0.18, 0.08),
    (-0.15,),
    (-0.04, 0.04),
    (-0.25, -0.45, -0.2),
    (0.06,),
]
_FINAL: list[Perturbation] = [(-0.2, 0.2, 0.08), (-0.1, 0.1), (-0.03,), (0.02,)]
_UNTIL_SETTLED = [*_FAST, *_NORMAL, _SECOND_DESCENT, *_LARGE_AND_SMALL, *_FINAL]

# Those of each effort begin with those of every lesser one.
PERTURBATIONS = {
    "fast": _FAST,
    "normal": _FAST + _NORMAL,
    "best": _UNTIL_SETTLED + _NORMAL + _LARGE_AND_SMALL,
}
# Up to this budget, the perturbations after `_UNTIL_SETTLED` scatter the costs. With more knots, a
# lucky removal in one place is lost among the unlucky ones elsewhere.
_MOST_KNOTS_TO_SCATTER = 40

# The fresh starts of a cubic.

# Before the perturbation with each of these numbers, a cubic starts afresh from the lobes around a
# trend, which has this share of the budget as its knots. A constant suits plain oscillations best,
# and the others suit those on a slope or a step.
_TREND_SHARES = {
    0: 0.0,
    len(PERTURBATIONS["fast"]): 0.2,
    len(PERTURBATIONS["normal"]): 0.1,
    len(_UNTIL_SETTLED): 0.35,
}
# Each such start ends with this perturbation. It finds the knots that no lobe asks for: those of
# the trend, and those at the ends of the stretches that are left out.
_AFTER_LOBES = (0.08, 0.03)

_FIRST_PHASE = 0.3  # Any number between 0 and 1 would do.


def phase(index: int) -> float:
    """Return a number between 0 and 1 for each round, so that each one tries other sites."""
    # Multiples of the golden ratio cover the interval most evenly.
    return (_FIRST_PHASE + index * (math.sqrt(5) - 1) / 2) % 1


@functools.lru_cache
def make_schedule(budget: int, n: int, degree: int, effort: str, fewest: int = 1) -> Schedule:
    """Return the rounds that lead to `budget` knots on n samples, and never below `fewest`."""
    counts = range(fewest, n + 1)  # The numbers of knots that a round may have.
    surplus = min(max(_SURPLUS_PER_KNOT * budget, LEAST_SURPLUS), n - budget)
    rounds = _with_phases(_descent(budget, surplus, degree), first=0)
    n_rounds = len(rounds)  # The fresh starts count their own rounds.

    for index, perturbation in enumerate(PERTURBATIONS[effort]):
        if degree == 3 and index in _TREND_SHARES:
            rounds += _with_phases(_fresh_start(budget, counts, _TREND_SHARES[index]), first=0)
        is_hurried = degree == 1 and index < len(_FAST)
        scatters = index >= len(_UNTIL_SETTLED) and budget <= _MOST_KNOTS_TO_SCATTER
        added = _perturb(perturbation, budget, counts, degree, is_hurried)
        rounds += _with_phases(added, first=n_rounds, scatters=scatters)
        n_rounds += len(added)
    return Schedule(budget + surplus, rounds)


def _descent(budget: int, surplus: int, degree: int) -> list[Round]:
    if degree == 3:
        stages: tuple[_Stage, ...] = _CUBIC_DESCENT
    elif budget in _MIDDLING_BUDGETS:
        stages = _SHORT_LINEAR_DESCENT
    else:
        stages = _LINEAR_DESCENT
    rounds: list[Round] = []
    n_knots = budget + surplus
    for stage in stages:
        wanted = budget + math.ceil(surplus * stage.surplus)
        rounds += _go(n_knots, wanted, stage.moves)
        n_knots = wanted
    return [*rounds, Round(RoundKind.KEEP_BEST, budget)]


def _perturb(
    perturbation: Perturbation, budget: int, counts: range, degree: int, is_hurried: bool
) -> list[Round]:
    """Return the rounds of one perturbation. A hurried one has a move less at each turn."""
    if perturbation == RESPACING:  # The insertion replaces the knots that have merged.
        moves = [Round(RoundKind.MOVE, budget)] * (_MOVES_AT_THE_BUDGET + degree // 2)
        respacing = [Round(RoundKind.RESPACE, budget), Round(RoundKind.INSERT, budget)]
        return [*respacing, *moves, Round(RoundKind.KEEP_BEST, budget)]

    saved_moves = 1 if is_hurried else 0
    rounds: list[Round] = []
    n_knots = budget
    for share in perturbation:
        wanted = _away_from(budget, share, counts)
        rounds += _go(n_knots, wanted, 1 - saved_moves)
        n_knots = wanted
    rounds += _go(n_knots, budget, _MOVES_AT_THE_BUDGET - saved_moves)
    return [*rounds, Round(RoundKind.KEEP_BEST, budget)]


def _fresh_start(budget: int, counts: range, trend_share: float) -> list[Round]:
    most, fewer = (_away_from(budget, share, counts) for share in _AFTER_LOBES)
    return [
        Round(RoundKind.SPREAD, max(counts[0], math.ceil(trend_share * budget))),
        *_then_move(RoundKind.LOBES, budget, moves=2),
        *_then_move(RoundKind.INSERT, most, moves=1),
        *_then_move(RoundKind.REMOVE, fewer, moves=1),
        *_then_move(RoundKind.REMOVE, budget, moves=2),
        Round(RoundKind.KEEP_BEST, budget),
    ]


def _away_from(budget: int, share: float, counts: range) -> int:
    """Return the number of knots that lies a `share` away from the budget, within `counts`."""
    distance = math.ceil(abs(share) * max(budget, LEAST_BASE))
    return min(budget + distance, counts[-1]) if share > 0 else max(budget - distance, counts[0])


def _go(n_knots: int, wanted: int, moves: int) -> list[Round]:
    """Return the rounds that lead from `n_knots` to `wanted`; none if those are the same."""
    if wanted == n_knots:
        return []
    return _then_move(RoundKind.INSERT if wanted > n_knots else RoundKind.REMOVE, wanted, moves)


def _then_move(kind: RoundKind, n_knots: int, moves: int) -> list[Round]:
    return [Round(kind, n_knots)] + [Round(RoundKind.MOVE, n_knots)] * moves


def _with_phases(rounds: list[Round], first: int, scatters: bool = False) -> list[Round]:
    """Give each round the phase of its number. A removal gets one only if it `scatters`."""
    return [
        each._replace(phase=phase(index)) if scatters or each.kind != RoundKind.REMOVE else each
        for index, each in enumerate(rounds, start=first)
    ]
