"""The knots of a batch, continued past both ends by mirroring or wrapping.

Rows share their number of slots, k, but not their number of knots. The slots past a row's
last knot go on with the images of its knots, so every formula sees the same ascending
sequence and no segment has length 0. Only `Mesh` knows which image stands for which knot.

Segment s, for s = 0, ..., k, lies between knots s - 1 and s. It owns the samples from its
left knot up to, but not including, its right one.
"""

from collections.abc import Sequence
from functools import cached_property

from .._arrays.banded import InverseBand, band_from_entries, solve_banded
from .._arrays.gathers import take_knots
from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, arange, at_least, at_most, cast
from .._arrays.runs import Runs
from .._arrays.slicing import differences, pad, shift
from .._arrays.types import Array
from .space import Space


class Mesh:
    """Knots (k, batch) in ascending order, of which the first `count` (batch,) are in use."""

    def __init__(self, space: Space, knots: Array, count: Array, like: Array) -> None:
        self.xp = xp = namespace(knots)
        self.space, self.slots = space, knots.shape[0]
        self.knots = knots = at_most(knots, space.n - 1)  # Searches keep n in unused slots.
        self.n_knots = count = at_least(count, 1)  # A row without knots is a constant as well.
        self.halo = halo = space.reach + 1

        extended = arange(-halo, self.slots + halo, knots)[:, None]
        turns = extended // count
        self._image = extended - turns * count
        low, high = space.bounds
        if not space.periodic:
            mirrored = (turns & 1) == 1
            self._image = xp.where(mirrored, count - 1 - self._image, self._image)
        position = space.position_of(take_knots(knots, self._image), like)
        if not space.periodic:
            position = xp.where(mirrored, (low + high) - position, position)
        self._positions = position + cast(turns, like) * (high - low)

        self.slot = extended[halo:-halo, :]  # (k, 1)
        self.in_use = self.slot < count  # (k, batch)

    def repeated(self, times: int) -> "Mesh":
        """Return the mesh of a batch that holds this one `times` over."""
        if times == 1:
            return self
        knots, count = (self.xp.concat([a] * times, axis=-1) for a in (self.knots, self.n_knots))
        return Mesh(self.space, knots, count, self._positions)

    def _window(self, array: Array, margin: int) -> Array:
        return array[..., self.halo - margin : self.halo + self.slots + margin, :]

    def knot_positions(self, margin: int) -> Array:
        """Return the positions of knots -margin, ..., k - 1 + margin."""
        return self._window(self._positions, margin)

    def extend(self, array: Array, margin: int) -> Array:
        """Continue a knot array (..., k, batch) to knots -margin, ..., k - 1 + margin."""
        return take_knots(array, self._window(self._image, margin))

    @cached_property
    def lengths(self) -> Array:
        """(k + 1, batch) the length of each segment."""
        return differences(self.knot_positions(1))

    @cached_property
    def middles(self) -> Array:
        """(k + 1, batch) the middle of each segment."""
        return self.knot_positions(1)[:-1, :] + self.lengths / 2

    @cached_property
    def shares(self) -> Array:
        """(k + 1, batch) how much of each segment counts: half of the outer two, 0 past them."""
        live = cast(self.in_use, self.lengths)
        return (pad(live, 1, 0) + pad(live, 0, 1)) / 2

    @cached_property
    def edges(self) -> Array:
        """(k + 2, batch) the first sample of each segment, and then n."""
        n = self.space.n
        return pad(pad(self.xp.where(self.in_use, self.knots, n), 1, 0), 0, 1, n)

    @cached_property
    def runs(self) -> Runs:
        """The samples of each segment."""
        return Runs(self.edges, self.space.n)

    def fold(self, parts: Sequence[Array], *, offsets: bool = False) -> Array:
        """Add up what segments contribute to the B-splines on them, giving (..., k, batch).

        parts[i] (..., k + 1, batch) belongs to the i-th B-spline from the left. With
        `offsets`, its first axis runs over neighbours, which a mirror reverses.
        """
        xp, reach, last = self.xp, len(parts) // 2, len(parts) - 1
        sums = add_all(pad(part, i, last - i) for i, part in enumerate(parts))
        # `sums` starts at B-spline -reach. Those past either end are images of real ones.
        ghosts = arange(0, 2 * reach, self.knots)[:, None]
        ghosts = ghosts + cast(ghosts >= reach, ghosts) * self.n_knots
        spill = take_knots(sums, ghosts)
        if offsets and not self.space.periodic:
            spill = xp.flip(spill, axis=0)
        owner = take_knots(self._window(self._image, reach), ghosts)
        spill = xp.sum(spill[..., None, :] * cast(owner[:, None, :] == self.slot, sums), axis=-3)
        return sums[..., reach:-reach, :] * cast(self.in_use, sums) + spill

    def solve(
        self, rows: Array, right: Array, *, invert: bool = False, levels: int = -1
    ) -> tuple[Array, InverseBand | None]:
        """Solve a symmetric positive definite system with one unknown per knot.

        rows (2w + 1, k, batch) couples each knot to its neighbours from -w to w, images
        included. `right` is (sides, k, batch). Unused slots come back as 0. Where the matrix
        is tridiagonal, `levels` goes to `solve_banded`.
        """
        xp, width = self.xp, rows.shape[0] // 2
        live = cast(self.in_use, rows)
        if width == 1 and not self.space.periodic:  # The common case, in a tenth of the work.
            inner = shift(live, 1)
            ends = rows[2, ...] * (live - inner) + pad(rows[0, :1, :], 0, self.slots - 1)
            band = xp.stack([xp.where(self.in_use, rows[1, ...] + ends, 1.0), rows[2, ...] * inner])
            return solve_banded(band, right * live, invert=invert, levels=levels)

        centre = arange(-width, width + 1, self.knots)[:, None, None] == 0
        rows, right = rows * live + cast(centre, rows) * (1 - live), right * live
        first = self.halo - width
        neighbours = [self._order[first + i :, :][: self.slots, :] for i in range(2 * width + 1)]
        neighbours[width] = own = xp.where(self.in_use, neighbours[width], self.slot)
        columns = xp.stack(neighbours)
        if not self.space.periodic:
            return solve_banded(band_from_entries(rows, columns, width), right, invert=invert)

        half = (self.slot + 1) // 2
        knot = xp.where(
            self.in_use, xp.where(self.slot & 1 == 1, self.n_knots - half, half), self.slot
        )
        rows, columns, right = (take_knots(a, knot) for a in (rows, columns, right))
        solution, inverse = solve_banded(
            band_from_entries(rows, columns, 2 * width), right, invert=invert
        )
        return take_knots(solution, own), inverse

    @cached_property
    def _order(self) -> Array:
        """Each image's place among the unknowns. 0, last, 1, last - 1, ... makes a ring banded."""
        if not self.space.periodic:
            return self._image
        return self.xp.minimum(2 * self._image, 2 * (self.n_knots - self._image) - 1)

    def covariances(self, inverse: InverseBand, offsets: int) -> Array:
        """Return the inverse (offsets, k + 2 halo, batch) from each knot to those after it.

        Entries that would reach past the halo are meaningless.
        """
        order = pad(self._order, 0, offsets - 1)
        size = self._order.shape[0]
        return inverse.at(
            self._order, self.xp.stack([order[i : i + size, :] for i in range(offsets)])
        )


def unrepeated(values: Array, times: int) -> Array:
    """Turn values (1, k, times × batch) on a `Mesh.repeated` into channels (times, k, batch)."""
    if times == 1:
        return values
    xp = namespace(values)
    return xp.permute_dims(xp.reshape(values, (values.shape[1], times, -1)), (1, 0, 2))
