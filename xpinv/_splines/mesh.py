"""The knots of a batch, continued past both boundaries by mirroring or wrapping.

A spline with Neumann or periodic boundaries is a spline on the whole line that has the same value
at a knot and at all its images. With the knots a, b, c, the whole line holds

    Neumann    ... c b a | a b c | c b a ...
    periodic   ... a b c | a b c | a b c ...

So no formula needs a special case at a boundary. Only `Mesh` knows which knot an image stands for:
`extend` copies values from the knots to their images, and `fold` adds sums the other way.

With free ends, the knots are reflected in the two outer knots instead:

    free       ... c b | a b c | b a ...

The spline does not follow that pattern, but goes on straight. Such a line depends on the outer knot
and on its neighbour, and the first image stands for just that neighbour. So the sums and solves
here serve free ends too, and `Basis` and `Spline` put the lines on the outer segments.

Rows share their number of slots, k, but not their number of knots. The slots past a row's last
knot go on with its images, so the positions always ascend and no segment has length 0.

Segment s, for s = 0, ..., k, lies between knots s - 1 and s. It owns the samples from its left
knot up to, but not including, its right one.
"""

from collections.abc import Sequence

from .._arrays.banded import InverseBand, band_from_entries, solve_banded
from .._arrays.gathers import take_knots
from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, arange, cast, sum_in_order
from .._arrays.runs import Runs
from .._arrays.slicing import differences, pad, shift
from .._arrays.types import Array
from .space import Space


class Mesh:
    """Ascending sample indices `knots` (k, batch), of which the first `count` (batch,) are in use.

    Positions take the dtype of `like`. The properties are computed on each use, as not every
    caller needs them. Bind one to a name to use it twice.
    """

    def __init__(self, space: Space, knots: Array, count: Array, like: Array) -> None:
        xp = namespace(knots)
        self.xp = xp
        self.space = space
        self.slots = knots.shape[0]
        self.knots = xp.minimum(knots, space.n - 1)  # Searches keep n in unused slots.
        self.n_knots = xp.maximum(count, 1)  # A row without knots is a constant, as with one.
        self.halo = space.reach + 1  # How many images are kept on each side of the slots.

        # Each array here is (k + 2 halo, batch). Copy 0 is the signal itself.
        extended = arange(-self.halo, self.slots + self.halo, knots)[:, None]
        place = self._around_outer_knots if space.free else self._around_boundaries
        original, positions = place(extended, like)
        self._original = original  # The knot that each knot or image stands for.
        self._positions = positions

        self.slot = self._with_margin(extended, 0)  # (k, 1) the numbers 0, ..., k - 1
        self.in_use = self.slot < self.n_knots  # (k, batch)
        self.lengths = differences(self.knot_positions(1))  # (k + 1, batch) h of each segment

    def _around_boundaries(self, extended: Array, like: Array) -> tuple[Array, Array]:
        """Return the knot and the position for each number in `extended`, mirrored or wrapped."""
        xp = self.xp
        space = self.space
        copy = extended // self.n_knots
        original = extended - copy * self.n_knots
        low, high = space.bounds
        if space.periodic:
            position = space.position_of(take_knots(self.knots, original), like)
        else:
            mirrored = (copy & 1) == 1
            original = xp.where(mirrored, self.n_knots - 1 - original, original)
            position = space.position_of(take_knots(self.knots, original), like)
            position = xp.where(mirrored, (low + high) - position, position)
        return original, position + cast(copy, like) * (high - low)

    def _around_outer_knots(self, extended: Array, like: Array) -> tuple[Array, Array]:
        """Do as `_around_boundaries` for free ends, where two copies share the knot between them.

        Two reflections make a shift by twice the span from the first knot to the last.
        """
        xp = self.xp
        last = self.n_knots - 1
        per_copy = xp.maximum(last, 1)
        copy = extended // per_copy
        copy = xp.where(extended == last, 0, copy)  # So that its position is not rounded.
        mirrored = (copy & 1) == 1
        original = extended - copy * per_copy
        original = xp.where(mirrored, last - original, original)

        position = self.space.position_of(take_knots(self.knots, original), like)
        start = self.space.position_of(self.knots[0, :], like)
        span = self.space.position_of(take_knots(self.knots, last), like) - start
        spans = cast(xp.where(mirrored, copy + 1, copy), like)
        position = xp.where(mirrored, 2 * start - position, position) + spans * span
        # A single knot has no span, so its images go one step apart.
        return original, xp.where(last == 0, start + cast(extended, like), position)

    def outer_knots(self, margin: int = 0) -> tuple[Array, Array]:
        """Mark each row's first knot and its last, among knots -margin, ..., k - 1 + margin."""
        number = arange(-margin, self.slots + margin, self.knots)[:, None]
        return number == self.xp.zeros_like(self.n_knots), number == self.n_knots - 1

    def outer_segments(self) -> tuple[Array, Array]:
        """Mark (k + 1, batch) the segment before each row's first knot, and that after its last."""
        is_first, is_last = self.outer_knots(1)
        return is_first[1:, :], is_last[:-1, :]

    @property
    def middles(self) -> Array:
        """(k + 1, batch) the middle of each segment. It is computed on each use."""
        return self.knot_positions(1)[:-1, :] + self.lengths / 2

    @property
    def shares(self) -> Array:
        """(k + 1, batch) how much of each segment counts. It is computed on each use.

        The two outer segments count half: a mirror cuts each in the middle, and on a ring they
        are the same segment. Those past them count 0.
        """
        in_use = cast(self.in_use, self.lengths)
        return (pad(in_use, 1, 0) + pad(in_use, 0, 1)) / 2

    @property
    def edges(self) -> Array:
        """(k + 2, batch) each segment's first sample, and then n. It is computed on each use."""
        n = self.space.n
        inner = self.xp.where(self.in_use, self.knots, n)
        return pad(pad(inner, 1, 0), 0, 1, n)

    @property
    def runs(self) -> Runs:
        """The samples of each segment. It is computed on each use, in a pass over the samples."""
        return Runs(self.edges, self.space.n)

    def repeated(self, times: int) -> "Mesh":
        """Return the mesh of a batch that holds this one `times` over."""
        if times == 1:
            return self
        knots = self.xp.concat([self.knots] * times, axis=-1)
        count = self.xp.concat([self.n_knots] * times, axis=-1)
        return Mesh(self.space, knots, count, self._positions)

    def knot_positions(self, margin: int) -> Array:
        """Return the positions of knots -margin, ..., k - 1 + margin."""
        return self._with_margin(self._positions, margin)

    def extend(self, array: Array, margin: int) -> Array:
        """Continue a knot array (..., k, batch) to knots -margin, ..., k - 1 + margin."""
        return take_knots(array, self._with_margin(self._original, margin))

    def _with_margin(self, array: Array, margin: int) -> Array:
        """Cut an array that covers the whole halo to knots -margin, ..., k - 1 + margin."""
        return array[..., self.halo - margin : self.halo + self.slots + margin, :]

    def fold(self, parts: Sequence[Array], *, offsets: bool = False) -> Array:
        """Add up what the segments contribute to each knot's B-spline, giving (..., k, batch).

        Segment s carries the B-splines s - reach, ..., s + reach - 1, and parts[i]
        (..., k + 1, batch) belongs to the i-th of them. It must be 0 past a row's last segment.
        A knot and its images share one coefficient, so what an image gets goes to its knot.

        With `offsets`, the first axis runs over a B-spline's neighbours from left to right, as in
        the rows for `solve`. A mirror reverses that order.
        """
        xp = self.xp
        reach = len(parts) // 2
        last = len(parts) - 1
        # One sum for each of the B-splines -reach, ..., k - 1 + reach.
        sums = add_all(pad(part, i, last - i) for i, part in enumerate(parts))

        # The places in `sums` of the images just before a row's first knot and just past its last.
        images = arange(0, 2 * reach, self.knots)[:, None]
        images = images + cast(images >= reach, images) * self.n_knots
        image_sums = take_knots(sums, images)
        if offsets and not self.space.periodic:
            image_sums = xp.flip(image_sums, axis=0)

        # The standard cannot add at an array of indices, so a mask routes each sum to its knot.
        originals = take_knots(self._with_margin(self._original, reach), images)
        routes = cast(originals[:, None, :] == self.slot, sums)  # (2 reach, k, batch)
        from_images = sum_in_order(image_sums[..., None, :] * routes, axis=-3)
        return sums[..., reach:-reach, :] * cast(self.in_use, sums) + from_images

    def solve(
        self, rows: Array, right: Array, *, invert: bool = False, levels: int = -1
    ) -> tuple[Array, InverseBand | None]:
        """Solve a symmetric positive definite system with one unknown per knot,

            Σ rows[w + d, j] c[j + d] = right[j],  summed over d = -w, ..., w,

        where c at an image is c at its knot. `rows` is (2w + 1, k, batch), and `right` and c are
        (sides, k, batch). An unused slot gets the equation c = 0.

        With `invert`, the band of the inverse comes back too, for `covariances` to read. `levels`
        goes to `solve_banded` if the matrix is tridiagonal.
        """
        xp = self.xp
        width = rows.shape[0] // 2
        in_use = cast(self.in_use, rows)
        if width == 1 and not self.space.periodic:  # The common case, in a tenth of the work.
            band = self._tridiagonal_band(rows, in_use)
            return solve_banded(band, right * in_use, invert=invert, levels=levels)

        is_diagonal = arange(-width, width + 1, self.knots)[:, None, None] == 0
        rows = rows * in_use + cast(is_diagonal, rows) * (1 - in_use)
        right = right * in_use
        unknowns = self._with_margin(self._unknowns(), width)
        neighbours = [unknowns[i : i + self.slots, :] for i in range(2 * width + 1)]
        own_unknown = xp.where(self.in_use, neighbours[width], self.slot)
        neighbours[width] = own_unknown
        columns = xp.stack(neighbours)
        if not self.space.periodic:
            return solve_banded(band_from_entries(rows, columns, width), right, invert=invert)

        order = self._ring_order()
        rows = take_knots(rows, order)
        columns = take_knots(columns, order)
        right = take_knots(right, order)
        band = band_from_entries(rows, columns, 2 * width)
        solution, inverse = solve_banded(band, right, invert=invert)
        return take_knots(solution, own_unknown), inverse

    def _tridiagonal_band(self, rows: Array, in_use: Array) -> Array:
        """Lay out three diagonals for `solve_banded`, between Neumann boundaries or free ends.

        At a Neumann boundary, the outer neighbour of the first or the last knot is its own image,
        so that entry joins the diagonal. At a free end it stands for the inner neighbour, if there
        is one. The band holds only the entries right of the diagonal.
        """
        has_next = shift(in_use, 1)
        last_to_image = rows[2, ...] * (in_use - has_next)
        first_to_image = pad(rows[0, :1, :], 0, self.slots - 1)
        to_images = last_to_image + first_to_image
        to_next = rows[2, ...]
        if self.space.free:
            to_images = to_images * cast(self.n_knots == 1, rows)
            to_next = to_next + first_to_image
        diagonal = self.xp.where(self.in_use, rows[1, ...] + to_images, 1.0)
        return self.xp.stack([diagonal, to_next * has_next])

    def _unknowns(self) -> Array:
        """Return the number of the unknown (k + 2 halo, batch) for each knot or image.

        A ring couples its last knot to its first. Numbering the knots in the order first, last,
        second, last but one, ... keeps the matrix banded, at twice the width.
        """
        if not self.space.periodic:
            return self._original
        return self.xp.minimum(2 * self._original, 2 * (self.n_knots - self._original) - 1)

    def _ring_order(self) -> Array:
        """Return the slot (k, batch) for each unknown of a ring: the inverse of `_unknowns`."""
        half = (self.slot + 1) // 2
        is_odd = (self.slot & 1) == 1
        knot = self.xp.where(is_odd, self.n_knots - half, half)
        return self.xp.where(self.in_use, knot, self.slot)

    def covariances(self, inverse: InverseBand, offsets: int) -> Array:
        """Return Z[j, j + d] for d < `offsets` and j = -halo, ..., k - 1 + halo.

        Z is the `inverse` from `solve`, and the result is (offsets, k + 2 halo, batch). Entries
        whose j + d lies past the halo are meaningless.
        """
        unknowns = self._unknowns()
        size = unknowns.shape[0]
        padded = pad(unknowns, 0, offsets - 1)
        later = self.xp.stack([padded[d : d + size, :] for d in range(offsets)])
        return inverse.at(unknowns, later)


def unrepeated(values: Array, times: int) -> Array:
    """Turn values (1, k, times × batch) on a `Mesh.repeated` into channels (times, k, batch)."""
    if times == 1:
        return values
    xp = namespace(values)
    slots = values.shape[1]
    return xp.permute_dims(xp.reshape(values, (slots, times, -1)), (1, 0, 2))


def copies_as_rows(samples: Array) -> Array:
    """Turn (..., times, batch, m) into the rows of a `Mesh.repeated`, (..., times × batch, m)."""
    *leading, times, batch, m = samples.shape
    return namespace(samples).reshape(samples, (*leading, times * batch, m))
