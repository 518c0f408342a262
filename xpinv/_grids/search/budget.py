"""The search for a number of knots: relax, and then exchange in rounds."""

import functools
from typing import NamedTuple

from ..._arrays.namespaces import namespace
from ..._arrays.ops import indices
from ..._arrays.progress import Progress
from ..._arrays.selection import largest_indices, true_indices
from ..._arrays.types import Array
from ..grid import Grid
from ..picture import GridFit, Picture
from ..tonal import Tonal
from .exchange import exchange
from .relax import USUAL_SHARE, relax


class _Schedule(NamedTuple):
    """How long one search goes on. The numbers were chosen by trial."""

    steps: dict[int, int]  # of the relaxation, by p
    rounds: int  # of exchanges
    heat: float  # in the first of those
    most_rounds: int  # if there are few knots


# An effort runs its own schedule and all before it, so that more effort is never worse.
_SCHEDULES = {
    "fast": _Schedule({1: 100, 2: 150}, 0, 0.0, 8),
    "normal": _Schedule({1: 200, 2: 200}, 6, 0.0, 20),
    "best": _Schedule({1: 400, 2: 400}, 40, 0.25, 90),
}
EFFORTS = tuple(_SCHEDULES)

_SURPLUS = 0.3  # The rounds start with this share of knots too many,
_SHEDDING = 0.8  # have shed them after this share of the rounds,
_COOLING = 0.9  # and are cold after this share.
_STEPS_PER_ROUND = 70  # They take about the same time.

# A round takes as long for one knot as for so many pixels. Python's overhead counts as pixels too.
_PIXELS_PER_KNOT = 160
_OVERHEAD_IN_PIXELS = 8000

# The tolerances of the values within the rounds, and in the end.
_ROUGH = 1e-3
_FINE = 1e-6

# Beside the largest |Lf|, one below the first share is rounding. One below the second is faint.
_NOISE_SHARE = 1e-9
_FAINT_SHARE = 1e-4


class Search:
    """The searches on one picture."""

    def __init__(self, picture: Picture) -> None:
        xp = namespace(picture.image)
        self.picture = picture
        grid = picture.grid
        self._strength = grid.flattened(xp.max(xp.abs(grid.operator_times(picture.scaled)), axis=0))
        strongest = float(xp.max(self._strength))
        largest_gain = (4 * len(grid.long_axes)) ** grid.power  # of L
        self._noise = max(largest_gain * picture.rounding_level, _NOISE_SHARE * strongest)
        self._n_sources = int(xp.count_nonzero(self._strength > self._noise))
        self._n_strong = int(xp.count_nonzero(self._strength > _FAINT_SHARE * strongest))

    def for_budget(self, k: int, effort: str, progress: Progress) -> GridFit:
        """Return the best fit that we find with k knots, or an exact one with fewer."""
        picture = self.picture
        if k >= self._n_sources and self.exact is not None:
            return self.exact
        if k == picture.grid.size:
            return self.whole()
        if k == 1:
            return picture.best_values(picture.first_pixel())

        efforts = EFFORTS[: EFFORTS.index(effort) + 1]
        schedules = [_for_so_many_knots(_SCHEDULES[name], picture.grid, k) for name in efforts]
        work = sum(_work(schedule, picture.grid.power) for schedule in schedules)
        fits = (_run(picture, k, each, lambda steps: progress(steps / work)) for each in schedules)
        best = min(fits, key=_error)
        if k >= self._n_strong:  # The image is all but an inpainting itself.
            best = min(
                best, picture.optimised(largest_indices(self._strength, k), _FINE), key=_error
            )
        return picture.finished(best)

    def whole(self) -> GridFit:
        """Return the fit that keeps every pixel."""
        return self.picture.interpolated(indices(self.picture.grid.size, self._strength))

    @functools.cached_property
    def exact(self) -> GridFit | None:
        """The fit at the pixels where Lf is not 0, if that is exact. None has fewer knots."""
        knots = true_indices(self._strength > self._noise)
        fit = self.picture.interpolated(knots if self._n_sources else self.picture.first_pixel())
        return fit if fit.rmse <= self.picture.exact_rmse else None


def _for_so_many_knots(schedule: _Schedule, grid: Grid, k: int) -> _Schedule:
    """Add rounds if there are few knots. The relaxation is poor then, and a round is cheap."""
    pixels = grid.size + _OVERHEAD_IN_PIXELS
    usual_cost = USUAL_SHARE * pixels + pixels / _PIXELS_PER_KNOT
    cheapness = usual_cost / (k + pixels / _PIXELS_PER_KNOT)
    if cheapness < 2:  # A single round would not pay for starting with a surplus.
        return schedule
    rounds = int(cheapness * max(schedule.rounds, 1))
    return schedule._replace(rounds=min(rounds, schedule.most_rounds))


def _work(schedule: _Schedule, power: int) -> int:
    """Return the time of a schedule, in steps of the relaxation."""
    return schedule.steps[power] + _STEPS_PER_ROUND * (schedule.rounds + 1)


def _error(fit: Tonal) -> float:
    return fit.squared_error


def _run(picture: Picture, k: int, schedule: _Schedule, count_steps: Progress) -> Tonal:
    grid = picture.grid
    steps, rounds, heat, _ = schedule
    surplus = min(int(_SURPLUS * k), grid.size - k) if rounds else 0
    knots = relax(grid, picture.scaled, k + surplus, steps[grid.power], count_steps)

    # Moves that are made at once can get in each other's way, so the last round need not be best.
    best: tuple[float, Array] | None = None
    for number in range(1, rounds + 1):
        fit = picture.optimised(knots, _ROUGH)
        if knots.shape[0] == k and (best is None or fit.squared_error < best[0]):
            best = fit.squared_error, knots
        done = number / rounds
        spare = int(surplus * max(0, 1 - done / _SHEDDING) ** 2)
        warmth = heat * max(0, 1 - done / _COOLING)
        knots = exchange(picture.atoms, fit, knots.shape[0] - k - spare, warmth, number)
        count_steps(_STEPS_PER_ROUND)

    fit = picture.optimised(knots, _FINE)
    if best is not None and best[0] < fit.squared_error:
        fit = picture.optimised(best[1], _FINE)
    count_steps(_STEPS_PER_ROUND)
    return fit
