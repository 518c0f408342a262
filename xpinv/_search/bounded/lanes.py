"""Searching all lanes of a block side by side.

The beam takes one step for each gate, so a long row is cut into lanes at a few knots, the *seams*.
Those stay as they are. Lane j of a row runs from its seam j to its seam j + 1, and may be empty.
"""

import math
from typing import NamedTuple

from ..._arrays.gathers import lookup
from ..._arrays.memory import row_slices, rows_at_a_time
from ..._arrays.namespaces import namespace
from ..._arrays.ops import arange, cast
from ..._arrays.progress import Progress
from ..._arrays.rows import join_rows
from ..._arrays.slicing import flatten
from ..._arrays.types import Array
from .beam import STEPS_AT_A_TIME, Beam, Found, shortest_paths
from .tube import Gates, Path, Tube, far_away

_GROUP_BYTES = 32 << 20  # On NumPy, the lanes that are searched together. It was chosen by trial.
_NO_SITE = -2  # It is below every site, the far one included.


class _Lanes(NamedTuple):
    """Some lanes, from any rows. The arrays are (lanes,) or (channels, lanes)."""

    row: Array
    first: Array  # the site of its first gate
    length: Array  # the number of its last gate
    first_value: Array
    last_value: Array
    first_is_fixed: Array
    last_is_fixed: Array


class LanePaths(NamedTuple):
    """What was found in each lane of each row."""

    # (slots, lanes of a row, batch) sites in any order, or `_NO_SITE`. A seam is left to the
    # lane that ends on it, so only lane 0 has its first knot here.
    knots: Array
    values: Array  # (channels, slots, lanes of a row, batch)
    n_segments: Array  # (lanes of a row, batch) as in `Found`

    def chosen(self, is_chosen: Array, unused: int) -> Path:
        """Return the knots of the lanes that are chosen, unsorted."""
        xp = namespace(self.knots)
        channels, *_, batch = self.values.shape
        knots = xp.where(is_chosen & (self.knots > _NO_SITE), self.knots, unused)
        return Path(xp.reshape(knots, (-1, batch)), xp.reshape(self.values, (channels, -1, batch)))


def search_lanes(
    tube: Tube, seams: Path, beam: Beam, has_free_ends: bool, progress: Progress
) -> LanePaths:
    """Search between each two `seams`. They have no unused slots, but may repeat a knot."""
    xp = namespace(seams.knots)
    lanes = _lanes_between(seams, has_free_ends)
    n_lanes = lanes.row.shape[0]

    # A group takes as many steps as its longest lane, so lanes of one length go together.
    order = xp.argsort(lanes.length, stable=True)
    lane_bytes = _bytes_per_lane(int(xp.max(lanes.length)), tube.centre.shape[0], beam)
    most_lanes = rows_at_a_time(tube.centre, lane_bytes, _GROUP_BYTES)
    parts = []
    for group in row_slices(n_lanes, math.ceil(n_lanes / math.ceil(n_lanes / most_lanes))):
        some = _Lanes(*(lookup(array, order[group]) for array in lanes))
        parts.append(shortest_paths(_gates(tube, some), some.length, beam, tube.on_grid, progress))
    way_back = xp.argsort(order)
    found = Found(*(lookup(array, way_back) for array in join_rows(parts)))

    slot = arange(0, found.steps.shape[0], order)[:, None]
    batch = seams.knots.shape[1]
    is_first_lane = arange(0, n_lanes, order) < batch
    is_used = cast(slot, found.n_segments) < found.n_segments + cast(is_first_lane, tube.centre)
    knots = xp.where(is_used, lanes.first + found.steps, _NO_SITE)
    by_lane = knots, found.values, found.n_segments
    return LanePaths(*(xp.reshape(array, (*array.shape[:-1], -1, batch)) for array in by_lane))


def _lanes_between(seams: Path, has_free_ends: bool) -> _Lanes:
    xp = namespace(seams.knots)
    first = seams.knots[:-1, :]
    last = seams.knots[1:, :]
    is_fixed = (seams.knots > seams.knots[0, :]) & (seams.knots < seams.knots[-1, :])
    if not has_free_ends:
        is_fixed = xp.ones_like(is_fixed)
    return _Lanes(
        row=flatten(seams.rows + xp.zeros_like(first)),
        first=flatten(first),
        length=flatten(last - first),
        first_value=flatten(seams.values[:, :-1, :]),
        last_value=flatten(seams.values[:, 1:, :]),
        first_is_fixed=flatten(is_fixed[:-1, :]),
        last_is_fixed=flatten(is_fixed[1:, :]),
    )


def _gates(tube: Tube, lanes: _Lanes) -> Gates:
    """Return the gates of the lanes. That of a fixed knot is closed down to its value."""
    xp = namespace(lanes.first)
    n_steps = math.ceil(int(xp.max(lanes.length)) / STEPS_AT_A_TIME) * STEPS_AT_A_TIME
    step = arange(0, n_steps + 1, lanes.first)[:, None]
    x, lower, upper = tube.gates(lanes.first + step, lanes.row)

    # A lane that is shorter than the others goes on through gates that mean nothing.
    is_past_the_end = step > lanes.length
    x = xp.where(is_past_the_end, far_away(x) * (cast(step, x) + 1), x)

    at_first = (step == 0) & lanes.first_is_fixed
    is_closed = at_first | ((step == lanes.length) & lanes.last_is_fixed) | is_past_the_end
    value = xp.where(at_first, lanes.first_value[:, None, :], lanes.last_value[:, None, :])
    return Gates(x, xp.where(is_closed, value, lower), xp.where(is_closed, value, upper))


def _bytes_per_lane(length: int, channels: int, beam: Beam) -> int:
    """Estimate the memory of the gates, of all anchors ever made, and of one step's ranks."""
    per_gate = 8 * channels + 2 * beam.levels * (channels + 1)
    ranks = 5 * channels * beam.levels * beam.levels * beam.depth
    return 8 * (per_gate * (length + STEPS_AT_A_TIME) + ranks)
