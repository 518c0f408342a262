"""The best breaks for a given number of them.

The error has many local optima. So each *stage* picks several paths among its candidates, polishes
them, and hands the best on. Their breaks are among the next stage's candidates, where the good
parts of different paths can join. Local optima crowd in neighbouring cells, so some stages look
closely around the best breaks. More effort appends more stages, so it is never worse.
"""

from typing import NamedTuple

from .._arrays.namespaces import namespace
from .._arrays.slicing import flatten
from .._arrays.types import Array
from .._search.schedule import phase
from .candidates import around, crossings, gathered, spread_out
from .on_samples import knots_for_count
from .paths import promising_paths
from .pieces import Line
from .polish import best_starts, polish
from .samples import Samples


class _Stage(NamedTuple):
    """The numbers were chosen by trial, for the share of optima that docs/benchmarks.md reports."""

    places: int  # the most candidates that are spread over the samples
    paths_per_break: int
    nearby_cells: int = 0  # on either side of each best break, which get candidates too


_FAST = [_Stage(places=48, paths_per_break=0)]
_NORMAL = [*_FAST, _Stage(320, 6), _Stage(32, 6, nearby_cells=1)]
_BEST = [*_NORMAL, _Stage(128, 8), _Stage(640, 12), _Stage(200, 12), _Stage(32, 8, 2)]
_STAGES = {"fast": _FAST, "normal": _NORMAL, "best": _BEST}

_MOST_BREAKS_TO_LOOK_AROUND = 16  # More would take thousands of candidates.
_MOST_PATHS = 64
_KEPT = 4  # So many paths of a stage are polished to the end, and handed on.
_PLACES_PER_BREAK = 2  # Many breaks get at least so many.
_PLACES_FOR_ONE_BREAK = 8  # Its first move finds the optimum from anywhere.
# A signal with more positions than this gets candidates from the search on samples too, as those
# that are spread out would miss its narrow features.
_LONG = 320
# Polishing takes a pass over the samples, so all paths together have at most this many for each one
# that the stage asks for. On long signals the paths differ little anyway.
_SAMPLES_PER_PATH = 2000


def best_lines(samples: Samples, n_breaks: int, effort: str) -> Line:
    """Return each row's best few least-squares lines, laid out as for `Samples.repeated`."""
    if n_breaks == len(samples.trend.fixed_breaks):
        return polish(samples, samples.with_ends(samples.fixed_breaks()), rounds=0)
    if n_breaks == 1:
        return _run_stage(samples, 1, _Stage(_PLACES_FOR_ONE_BREAK, 0), [], 0.0)

    found: list[Array] = []
    if samples.distinct.x.shape[0] > _LONG:
        knots, _ = knots_for_count(samples, n_breaks, "normal")
        found = [knots[1:-1, :]]
    best = None
    for index, stage in enumerate(_STAGES[effort]):
        if best is not None and stage.nearby_cells and n_breaks <= _MOST_BREAKS_TO_LOOK_AROUND:
            found.append(around(samples, best.knots[1:-1, : samples.batch], stage.nearby_cells))
        lines = _run_stage(samples, n_breaks, stage, found, phase(index))
        if best is not None:
            lines = Line.joined([best, lines])
        best = best_starts(lines, samples.batch, _KEPT)
        found = [_places_of(best, samples.batch)]
    assert best is not None
    return best


def _places_of(lines: Line, batch: int) -> Array:
    xp = namespace(lines.knots)
    return xp.reshape(xp.concat([lines.knots[1:-1, :], crossings(lines)]), (-1, batch))


def _run_stage(
    samples: Samples, n_breaks: int, stage: _Stage, found: list[Array], shift: float
) -> Line:
    n_places = max(stage.places, _PLACES_PER_BREAK * n_breaks + 2)
    candidates = gathered(samples, [*found, spread_out(samples, n_places, shift)], n_breaks)
    n_paths = min(stage.paths_per_break * n_breaks, _MOST_PATHS)
    n_paths = max(1, min(n_paths, n_paths * _SAMPLES_PER_PATH // samples.n))
    starts = samples.repeated(n_paths)
    knots = starts.with_ends(flatten(promising_paths(samples, candidates, n_breaks, n_paths)))
    if n_paths > _KEPT:
        knots = best_starts(polish(starts, knots, rounds=1), samples.batch, _KEPT).knots
        starts = samples.repeated(_KEPT)
    return polish(starts, knots)
