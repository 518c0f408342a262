"""From a block and a bound to a broken line with few knots.

The first pass searches the samples' own tube, in lanes whose seams lie on samples. Each later pass
searches the corridor around the path so far, between seams that are other knots of that path, and
keeps what is no longer. So the first seams vanish, and more effort is never worse.
"""

import itertools
import math
from typing import NamedTuple

from ..._arrays.gathers import take_knots, take_samples
from ..._arrays.namespaces import namespace
from ..._arrays.ops import arange, cast, clamp, epsilon
from ..._arrays.progress import Progress
from ..._arrays.ranking import last_not_above
from ..._arrays.slicing import differences, transpose
from ..._arrays.types import Array
from ..._splines.block import Block
from ..._splines.spline import Fit
from ..curvature import without_gaps
from ..sites import Sites
from ..slots import count_knots
from . import rings
from .beam import Beam
from .corridor import corridor_around
from .lanes import search_lanes
from .tube import Path, Tube


class _Stage(NamedTuple):
    """Passes of one kind. They go on in a long row while they save `least_gain` of its knots."""

    beam: Beam
    lane: int  # the sites between two seams, roughly
    pieces: int  # in each segment of a corridor
    least_gain: float


# An effort runs the stages of those below it too. They were chosen by trial.
_QUICK = _Stage(Beam(levels=3, depth=4), lane=384, pieces=16, least_gain=0.2)
_THOROUGH = _Stage(Beam(levels=5, depth=8), lane=2048, pieces=48, least_gain=0.02)
_EXHAUSTIVE = _Stage(Beam(levels=9, depth=14), lane=8192, pieces=192, least_gain=0.002)
_STAGES = {
    "fast": [_QUICK],
    "normal": [_QUICK, _THOROUGH],
    "best": [_QUICK, _THOROUGH, _EXHAUSTIVE],
}

# The first pass stays inside the bound by this share, and each later one by a little less. A path
# touches its tube, so in the very same tube rounding would decide whether it is found again.
HELD_BACK = 1e-6
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # Its multiples put each pass's seams between earlier ones.


def fewest_knots(block: Block, bound: Array, effort: str, progress: Progress) -> Fit:
    """Return an unscaled broken line within the scaled `bound` (batch,), but for rounding."""
    sites = Sites.of(block)
    tube, to_scaled = _tube_of(block, sites, bound)
    stages = _STAGES[effort]
    path = _first_path(_held_back(tube, 0), block, progress)
    for number, stage in enumerate(stages):
        path = _run_stage(tube, path, block, stage, number, progress)
        progress(1 / len(stages))

    xp = namespace(bound)
    if block.space.periodic:
        path = rings.within_one_period(tube, path)
    is_real = (path.knots >= 0) & sites.exist(path.knots)
    path = path._replace(knots=xp.where(is_real, path.knots, tube.unused)).sorted(tube.unused)
    values = block.unscaled_values(path.values * to_scaled.unit + to_scaled.origin[:, None, :])
    n_knots = count_knots(path.knots, tube.unused)
    return Fit(sites.sample_of(path.knots), n_knots, values, xp.zeros_like(values[:, :1, :]))


class _Units(NamedTuple):
    """The block's scaled value = origin + unit × the tube's."""

    origin: Array  # (channels, batch)
    unit: Array  # (batch,)


def _tube_of(block: Block, sites: Sites, bound: Array) -> tuple[Tube, _Units]:
    """Return the tube of the samples. With a step, it counts in steps."""
    xp = namespace(bound)
    space = block.space
    channels, batch, n = block.signals.shape
    # Where only other channels are observed, a channel keeps near the line across its gap.
    centre = without_gaps(block) if channels > 1 else block.signals
    x = None if space.x is None else xp.broadcast_to(space.x, (batch, n))
    if sites.samples is not None:
        centre = transpose(take_samples(centre, transpose(sites.samples)))
        x = space.position_of(sites.samples, centre)

    middle = xp.where(xp.isnan(block.scaling.centre), 0.0, block.scaling.centre)
    units = _Units(xp.zeros_like(middle), xp.ones_like(bound))
    step = block.targets.step
    if step is not None:
        scale = block.scaling.scale
        # A step below the last place needs no care, and counting in it could overflow.
        unit = xp.maximum(step / scale, epsilon(scale))
        units = _Units((block.on_grid(middle) - middle) / scale, unit)
        centre = (centre - units.origin[..., None]) / units.unit[:, None]

    tube = Tube(centre, bound / units.unit, x, sites.n_sites, on_grid=step is not None)
    if space.periodic:
        low, high = space.bounds
        tube = rings.two_periods(tube, high - low)
    return tube, units


def _held_back(tube: Tube, passes: float) -> Tube:
    return tube._replace(radius=tube.radius * (1 - HELD_BACK / (1 + passes)))


def _first_path(tube: Tube, block: Block, progress: Progress) -> Path:
    """Search between seams on every so many samples."""
    xp = namespace(tube.centre)
    space = block.space
    first = 0 if space.periodic or space.free else -1
    last = tube.n_sites
    if space.periodic:
        last = last // 2
    elif space.free:
        last = xp.maximum(last - 1, 0)

    n_lanes = max(1, math.ceil(int(xp.max(last - first)) / _QUICK.lane))
    knots = xp.minimum(first + _QUICK.lane * arange(0, n_lanes + 1, last)[:, None], last)
    values = tube.centre_at(knots, arange(0, last.shape[0], last))
    seams = Path(knots, xp.round(values) if tube.on_grid else values)
    found = search_lanes(tube, seams, _QUICK.beam, space.free, progress)
    return found.chosen(xp.ones_like(knots[1:, :] > 0), tube.unused).sorted(tube.unused)


def _run_stage(
    tube: Tube, path: Path, block: Block, stage: _Stage, number: int, progress: Progress
) -> Path:
    xp = namespace(tube.centre)
    space = block.space
    n_knots = count_knots(path.knots, tube.unused)
    length = take_knots(path.knots, n_knots - 1) - path.knots[0, :]
    is_long = length > _QUICK.lane
    # In a short row with two ends, the first pass had no seam, and was all of the first stage.
    is_active = is_long if number == 0 and not space.periodic else n_knots > 0
    for index in itertools.count():
        if not xp.any(is_active):
            break
        if space.periodic:
            path = rings.cut_at_the_middle_knot(tube, path, is_active)
        narrower = _held_back(tube, number + (index + 1) / (index + 2))
        phase = (1 + number + index) * _GOLDEN_RATIO % 1
        path = _shortened(narrower, path, is_active, stage, phase, space.free, progress)

        before = cast(n_knots, tube.centre)
        n_knots = count_knots(path.knots, tube.unused)
        is_active = is_long & (cast(n_knots, before) < (1 - stage.least_gain) * before)
    return path


def _shortened(
    tube: Tube,
    path: Path,
    is_active: Array,
    stage: _Stage,
    phase: float,
    has_free_ends: bool,
    progress: Progress,
) -> Path:
    """Run one pass in the active rows, and keep the old knots of a lane if the new are more."""
    xp = namespace(path.knots)
    corridor = corridor_around(tube, path, stage.pieces)
    last_slot = xp.where(is_active, count_knots(path.knots, tube.unused) - 1, 0)
    seam_slots = _seam_slots(corridor.place_of_knot, last_slot, stage.lane, phase)
    seams = Path(
        take_knots(corridor.place_of_knot, seam_slots), take_knots(path.values, seam_slots)
    )
    found = search_lanes(corridor.tube, seams, stage.beam, has_free_ends, progress)

    old_segments = differences(seam_slots)
    is_better = (old_segments > 0) & (found.n_segments <= cast(old_segments, tube.centre))
    n_places = corridor.sites.shape[-1]
    places, new_values = found.chosen(is_better, n_places)
    new_knots = take_samples(corridor.sites, xp.minimum(places, n_places - 1))
    new_knots = xp.where(places < n_places, new_knots, tube.unused)

    # A knot belongs to the last lane that starts before it.
    slot = arange(0, path.knots.shape[0], last_slot)[:, None]
    last_lane = xp.full_like(last_slot, seam_slots.shape[0] - 2)
    lane = last_not_above(seam_slots, slot - 1, last_lane)
    old_knots = xp.where(take_knots(is_better, lane), tube.unused, path.knots)
    knots = xp.concat([old_knots, new_knots])
    return Path(knots, xp.concat([path.values, new_values], axis=1)).sorted(tube.unused)


def _seam_slots(place_of_knot: Array, last_slot: Array, lane: int, phase: float) -> Array:
    """Return the slots (lanes + 1, batch) of the first knots past every so many places.

    The `phase`, between 0 and 1, shortens the first lane. A row that fits one lane is not cut.
    """
    xp = namespace(last_slot)
    last_place = take_knots(place_of_knot, last_slot)
    shortening = int(phase * lane)
    n_lanes = (int(xp.max(last_place)) + shortening) // lane + 1
    marks = lane * arange(1, n_lanes + 1, last_slot)[:, None] - shortening
    marks = xp.where(last_place <= lane, last_place, marks)
    later = clamp(last_not_above(place_of_knot, marks, last_slot) + 1, 0, last_slot)
    return xp.concat([xp.zeros_like(later[:1, :]), later])
