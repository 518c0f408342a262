"""Lawson's iteration, which leads least squares towards the smallest largest error.

    w ← w · |u - f|,  with u the least-squares fit under the weights w

The weights gather on the samples where the error peaks. Between its steps, the knots move.
"""

import math

from .._arrays.namespaces import namespace
from .._arrays.ops import divide_or_zero
from .._arrays.progress import Progress
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.spline import Fit
from .schedule import phase
from .splitting import Answer, Bound, scorer_with, unscale_and_measure, where_answer

_STEPS_PER_MOVE = 4
# As a share of the largest weight. It keeps the system well posed, and lets a sample come back.
_LEAST_WEIGHT = 1e-4


def lower_the_peaks(block: Block, start: Fit, cycles: int, progress: Progress) -> tuple[Fit, Array]:
    """Iterate from the knots of `start`, which move once in each of the `cycles`.

    Return the unscaled fit with the smallest largest error on the way, and that error, scaled.
    """
    xp = namespace(start.knots)
    n = block.space.n
    bound = Bound.of(block, xp.full_like(block.rounding_level, math.inf), progress, n)
    knots = bound.sites.knots_of(start)
    weights = bound.observed
    best = None
    for step in range(cycles * _STEPS_PER_MOVE):
        progress(0)
        scorer = scorer_with(bound, weights)
        if step > 0 and step % _STEPS_PER_MOVE == 0:
            knots = scorer.move_knots(knots, phase(step // _STEPS_PER_MOVE))
        measured = unscale_and_measure(bound, bound.sites.mesh(knots), scorer.values(knots))
        latest = Answer(knots, measured.values)
        largest = xp.max(measured.residuals, axis=(0, 2))
        if best is None:
            best = latest
            least = largest
        best = where_answer(largest < least, latest, best, n)
        least = xp.where(largest < least, largest, least)

        weights = weights * measured.residuals
        weights = divide_or_zero(weights, xp.max(weights, axis=(0, 2), keepdims=True))
        weights = (weights + _LEAST_WEIGHT) * bound.observed
    assert best is not None
    return best.as_fit(bound.sites), least
