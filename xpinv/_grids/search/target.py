"""The fewest knots for an error target.

The error of the best fit falls about as a power of its number of knots. So the logarithms of two
trials point to the next one, until one number is known to fail and a slightly larger one to do.
"""

import math

from ..._arrays.progress import Progress
from ..picture import GridFit
from .budget import EFFORTS, Search

_FIRST_SHARE = 0.05  # of the pixels
_USUAL_SLOPE = -0.7  # of log rmse against log k
_FLATTEST_SLOPE = -0.05
_LARGEST_FACTOR = 8  # from one trial to the next
_PRECISION = 0.01  # The two numbers may differ by this share in the end.
_SECANT_TRIALS = 6  # After so many, every other trial bisects.
_USUAL_TRIALS = 5

_WEIGHTS = {"fast": 1, "normal": 6, "best": 36}  # About how long a trial takes.


def for_target(
    search: Search, rmse: float, budget: int, effort: str, progress: Progress
) -> GridFit:
    """Return a fit that meets `rmse` with few knots, or else the best one within the `budget`."""
    constant = search.for_budget(1, effort, progress)
    if constant.rmse <= rmse or budget == 1:
        return constant
    if rmse <= search.picture.exact_rmse:
        fit = search.for_budget(budget, effort, progress)
        is_unlimited = budget == search.picture.grid.size
        return search.whole() if fit.rmse > rmse and is_unlimited else fit

    efforts = EFFORTS[: EFFORTS.index(effort) + 1]
    work = _USUAL_TRIALS * sum(_WEIGHTS[each] for each in efforts)
    best = None
    for each in efforts:  # Each starts from what the one before has found.
        weight = _WEIGHTS[each] / work

        def advance(share: float, weight: float = weight) -> None:
            progress(weight * share)

        best = _narrowed(search, rmse, budget, each, best, advance)
    assert best is not None
    return best


def _narrowed(
    search: Search, rmse: float, budget: int, effort: str, start: GridFit | None, progress: Progress
) -> GridFit:
    best = start if start is not None and start.rmse <= rmse else None
    too_few = 1
    first = _FIRST_SHARE * search.picture.grid.size if start is None else start.knots.shape[0]
    k = min(max(round(first), 2), budget)
    trials: list[tuple[float, float]] = []  # log k, and the logarithm of the error over the target
    while True:
        fit = search.for_budget(k, effort, progress)
        if fit.rmse <= rmse:
            best = fit
        elif best is None and k == budget:
            return search.whole() if budget == search.picture.grid.size else fit
        else:
            too_few = k
        enough = budget + 1 if best is None else best.knots.shape[0]
        margin = max(1, int(_PRECISION * too_few))
        if best is not None and enough - too_few <= margin:
            return best

        trials.append((math.log(k), math.log(max(fit.rmse / rmse, math.ulp(1.0)))))
        # Each trial aims a little past the target, so that the two ends close in on it.
        guess = _next_guess(trials) + (margin if fit is not best else -margin) / 2
        if len(trials) >= _SECANT_TRIALS and len(trials) % 2 == 0:
            guess = math.sqrt(too_few * enough)
        k = min(max(round(guess), too_few + 1), enough - 1)


def _next_guess(trials: list[tuple[float, float]]) -> float:
    log_k, excess = trials[-1]
    slope = _USUAL_SLOPE
    # The error is noisy, so the slope is taken from the last trial that is well apart.
    for other_log_k, other_excess in reversed(trials[:-1]):
        if abs(log_k - other_log_k) > 2 * _PRECISION:
            slope = min((excess - other_excess) / (log_k - other_log_k), _FLATTEST_SLOPE)
            break
    longest = math.log(_LARGEST_FACTOR)
    return math.exp(log_k + min(max(-excess / slope, -longest), longest))
