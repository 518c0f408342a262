"""The search for a number of knots: relax, and then exchange in rounds."""

from typing import NamedTuple

from ..._arrays.progress import Progress
from ..._arrays.types import Array
from ..atoms import Atoms
from ..tonal import Tonal, optimise_values
from .exchange import exchange
from .relax import relax


class Schedule(NamedTuple):
    """How long one search goes on."""

    steps: int  # of the relaxation
    rounds: int  # of exchanges
    heat: float  # in the first of those


SCHEDULES = {
    "fast": Schedule(150, 0, 0.0),
    "normal": Schedule(200, 10, 0.0),
    "best": Schedule(400, 60, 0.25),
}
_SURPLUS = 0.3
_SHEDDING = 0.8
_COOLING = 0.9
_ROUGH = 1e-3
_FINE = 1e-9


def search(atoms, image, spectra, k, schedule, progress):
    grid = atoms.grid
    steps, rounds, heat = schedule
    surplus = min(int(_SURPLUS * k), grid.size - k) if rounds else 0
    knots = relax(grid, image, k + surplus, steps, progress)
    best = None
    for number in range(1, rounds + 1):
        fit = optimise_values(atoms, spectra, knots, _ROUGH)
        if knots.shape[0] == k and (best is None or fit.squared_error < best.squared_error):
            best = fit
        left = int(surplus * max(0, 1 - number / (_SHEDDING * rounds)) ** 2)
        warmth = heat * max(0, 1 - number / (_COOLING * rounds))
        knots = exchange(atoms, fit, knots.shape[0] - k - left, warmth, number)
    fit = optimise_values(atoms, spectra, knots, _FINE)
    if best is not None and best.squared_error < fit.squared_error:
        return optimise_values(atoms, spectra, best.knots, _FINE)
    return fit
