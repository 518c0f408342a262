"""The rounds that each effort runs. Their number hardly depends on the knots or the length.

A search starts from several times too many knots and prunes them in steps, with moves in
between. More effort appends detours: drop some knots and put them back where they gain
most, or add some and prune again. Only a detour that helps is kept, so more effort is
never worse. Between detours, cubics also start afresh from the signal's lobes; see `lobes`.
"""

import math
from typing import NamedTuple

EFFORTS = ("fast", "normal", "best")
GROW, PRUNE, MOVE, RESPACE, KEEP, SPREAD, LOBES = range(7)  # The last two are for cubics alone.

# The surplus left after each step of the first descent, as a share of the surplus at its
# start, and the rounds of moves that follow. Moves matter little while knots are plenty. Knots
# of cubics interact further, so fewer can go at once.
_DESCENT = {
    1: ((0.63, 0), (0.4, 0), (0.25, 0), (0.15, 1), (0.073, 1), (0.033, 1), (0, 1)),
    3: (*((share, 1) for share in (0.75, 0.55, 0.39, 0.27, 0.18, 0.115, 0.07, 0.04, 0.02)), (0, 2)),
}
# For broken lines with a middling budget, one step less saves a tenth of "fast" and costs about
# 0.02 dB. With fewer knots or more, the last steps would be too long.
_MIDDLING, _SHORT_DESCENT = range(12, 41), (*_DESCENT[1][:3], (0.14, 1), (0.05, 1), (0, 1))
_SURPLUS = 3  # times the budget

# Each detour lists the counts that it passes through, as shares of the budget away from it.
# The empty one spreads the knots afresh instead.
_FAST = ((-0.07,),)
_NORMAL = ((0.08,), (-0.04,), (-0.2,), (), (-0.1, 0.1), (0.08,))
_BEST = (
    *((-0.3, -0.15), (0.12,), (-0.08,), (0.6, 0.35, 0.18, 0.08), (-0.15,), (-0.04, 0.04)),
    *((-0.25, -0.45, -0.2), (0.06,), (-0.2, 0.2, 0.08), (-0.1, 0.1), (-0.03,), (0.02,)),
)
_AFRESH = ((0.9, 2.5, 1.7, 1.15, 0.75, 0.5, 0.3, 0.18, 0.08),)  # A second, slower descent.
_SETTLED = _FAST + _NORMAL + _AFRESH + _BEST
_DETOURS = {
    "fast": _FAST,
    "normal": _FAST + _NORMAL,
    "best": _SETTLED + _NORMAL + _BEST[:8],
}
# Up to this budget, the detours after `_SETTLED` prune partly by chance. With more knots, a
# lucky drop in one place is lost among the unlucky ones elsewhere.
_FEW = 40

# Before the detour with each of these indices, cubics start afresh from the lobes around a trend,
# which has this share of the budget as its knots. A constant suits plain oscillations best, and
# the others suit those on a slope or a step. The first is part of "fast", the second of "normal".
_TRENDS = {0: 0.0, len(_FAST): 0.2, len(_FAST + _NORMAL): 0.1, len(_SETTLED): 0.35}
# Each such start ends with this detour. It finds the knots that no lobe asks for: those of the
# trend, and those at the ends of the stretches that are left out.
_AFTER_LOBES = (0.08, 0.03)


class Step(NamedTuple):
    """One round."""

    kind: int
    goal: int  # the number of knots after it
    phase: float  # which sites it tries; for pruning, its `chance`


def phase(index: int) -> float:
    """Return a sequence that covers (0, 1) evenly, so that each round tries other sites."""
    return (0.3 + index * (math.sqrt(5) - 1) / 2) % 1


def detours(effort: str) -> tuple[tuple[float, ...], ...]:
    """Return the detours of an effort. They begin with those of every lesser one."""
    return _DETOURS[effort]


def plan(budget: int, n: int, degree: int, effort: str) -> tuple[int, list[Step]]:
    """Return how many knots to start from, and the rounds that lead to `budget`."""
    surplus = min(max(_SURPLUS * budget, 24), n - budget)
    rounds, now, by_rule = [], budget + surplus, math.inf
    trends = {}  # by the number of rounds before each start from the lobes

    def go(goal: int, moves: int) -> None:
        nonlocal now
        goal = max(1, min(goal, n))
        if goal != now:
            rounds.extend([(GROW if goal > now else PRUNE, goal), *[(MOVE, goal)] * moves])
        now = goal

    for share, moves in _SHORT_DESCENT if degree == 1 and budget in _MIDDLING else _DESCENT[degree]:
        go(budget + math.ceil(surplus * share), moves)
    rounds.append((KEEP, budget))
    for index, detour in enumerate(detours(effort)):
        if index == len(_SETTLED) and budget <= _FEW:
            by_rule = len(rounds)
        if degree == 3 and index in _TRENDS:
            trends[len(rounds)] = _TRENDS[index]
        hurry = index < len(_FAST) and degree == 1
        for share in detour:
            go(budget + _away(budget, share), 1 - hurry)
        if not detour:
            rounds += [(RESPACE, budget), (GROW, budget), *[(MOVE, budget)] * (degree // 2 + 3)]
        go(budget, 3 - hurry)
        rounds.append((KEEP, budget))

    steps = []
    for i, (kind, goal) in enumerate(rounds):
        if i in trends:
            steps += _from_lobes(budget, n, trends[i])
        steps.append(Step(kind, goal, phase(i) * (kind != PRUNE or i >= by_rule)))
    return budget + surplus, steps


def _away(budget: int, share: float) -> int:
    """Return the number of knots that a detour adds, or minus the number that it drops."""
    # With few knots, a longer detour still has to differ from a shorter one.
    return int(math.copysign(math.ceil(abs(share) * max(budget, 8)), share))


def _from_lobes(budget: int, n: int, trend: float) -> list[Step]:
    """Return the rounds of a start from the lobes, around a trend with a share of the knots."""
    most, fewer = (min(budget + _away(budget, share), n) for share in _AFTER_LOBES)
    rounds = [(SPREAD, max(1, math.ceil(trend * budget)))]
    rounds += [(LOBES, budget), (MOVE, budget), (MOVE, budget)]
    rounds += [(GROW, most), (MOVE, most)]
    rounds += [(PRUNE, fewer), (MOVE, fewer)]
    rounds += [(PRUNE, budget), (MOVE, budget), (MOVE, budget), (KEEP, budget)]
    return [Step(kind, goal, phase(i) * (kind != PRUNE)) for i, (kind, goal) in enumerate(rounds)]
