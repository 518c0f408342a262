"""The tube in which a broken line has to stay, and a path through it.

Every path runs from a first knot to a last one, whatever the boundary:

    free      The first and the last site, at any value.
    Neumann   Two sites that do not exist, -1 and n_sites, which lie very far away. A segment to
              either is flat wherever there are samples.
    periodic  A site, and its copy one period later. See `rings.py`.
"""

from typing import NamedTuple

from ..._arrays.gathers import lookup, take_knots
from ..._arrays.namespaces import namespace
from ..._arrays.ops import cast, clamp, indices, is_float32
from ..._arrays.slicing import flatten, transpose
from ..._arrays.types import Array
from ..slots import count_knots, slots_for


def far_away(like: Array) -> float:
    """Return a distance beside which every position is lost in rounding, but which is in range."""
    return 2.0**60 if is_float32(like) else 2.0**200


class Gates(NamedTuple):
    """Where some lanes have to pass: between `lower` and `upper` at each x."""

    x: Array  # (steps, lanes)
    lower: Array  # (channels, steps, lanes)
    upper: Array


class Tube(NamedTuple):
    """At each site, the values within `radius` of `centre`."""

    centre: Array  # (channels, batch, m) by site
    radius: Array  # (batch,) if it is the same all along a row, else like `centre`
    x: Array | None  # (batch, m) the positions of the sites; None stands for 0, ..., m - 1
    n_sites: Array  # (batch,)
    on_grid: bool  # whether the value of a knot has to be a whole number

    @property
    def unused(self) -> int:
        """What an unused slot of a path holds: more than any site, the far ones included."""
        return self.centre.shape[-1] + 1

    def centre_at(self, sites: Array, rows: Array) -> Array:
        """Return the centre (channels, ...) at `sites` of `rows`. The two broadcast."""
        return self._read(self.centre, sites, rows)

    def position_of(self, sites: Array, rows: Array) -> Array:
        """Return the positions of `sites` of `rows`."""
        xp = namespace(sites)
        x = cast(sites, self.centre) if self.x is None else self._read(self.x, sites, rows)
        far = far_away(x)
        return xp.where(sites < 0, -far, xp.where(sites < lookup(self.n_sites, rows), x, far))

    def gates(self, sites: Array, rows: Array) -> Gates:
        """Return the gates at `sites` (steps, lanes), for lanes that lie in `rows` (lanes,)."""
        xp = namespace(sites)
        centre = self.centre_at(sites, rows)
        if self.radius.ndim > 1:
            radius = self._read(self.radius, sites, rows)
            return Gates(self.position_of(sites, rows), centre - radius, centre + radius)

        radius = lookup(self.radius, rows)
        lower = centre - radius
        upper = centre + radius
        if self.on_grid:  # The nearest whole number keeps the bound, though not its margin.
            lower = xp.minimum(lower, xp.round(centre))
            upper = xp.maximum(upper, xp.round(centre))
        return Gates(self.position_of(sites, rows), lower, upper)

    def _read(self, by_site: Array, sites: Array, rows: Array) -> Array:
        m = self.centre.shape[-1]
        return lookup(flatten(by_site), rows * m + clamp(sites, 0, m - 1))


class Path(NamedTuple):
    """A broken line in each row."""

    knots: Array  # (slots, batch) ascending sites, and then `Tube.unused`
    values: Array  # (channels, slots, batch)

    def sorted(self, unused: int) -> "Path":
        """Put knots that come in any order in ascending order, and cut the slots that none uses.

        This waits for the device.
        """
        xp = namespace(self.knots)
        slots = max(1, slots_for(count_knots(self.knots, unused), self.knots.shape[0]))
        order = transpose(xp.argsort(transpose(self.knots), axis=-1, stable=True)[:, :slots])
        return Path(take_knots(self.knots, order), take_knots(self.values, order))

    @property
    def rows(self) -> Array:
        """(batch,) the number of each row."""
        return indices(self.knots.shape[1], self.knots)
