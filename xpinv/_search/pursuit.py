"""The paper's Algorithm 4.1 for the four closed forms: which way each row goes, and its fit."""

from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, dot, full
from .._arrays.ranking import sort_slots
from .._arrays.rows import Batched, branch, join, take_rows
from .._arrays.types import Array
from .._operators.kernels import apply_inverse
from .._splines.least_squares import broken_line_from_potential, least_squares
from .._splines.mesh import Mesh
from .._splines.space import Space
from .._splines.spline import Fit
from . import pursuit_gram, pursuit_splines
from .watch import Tick, unwatched

_TILE_BYTES = 8 << 20  # The Gram rows of one tile, which every step reads again.


class Pursuit:
    """One call's settings and tables, applied to block after block."""

    def __init__(
        self,
        space: Space,
        size: int,
        extra: int,
        constrained: bool,
        rows: int,
        like: Array,
        traced: bool,
    ) -> None:
        """Prepare for `size` knots after `extra` further steps, on `rows` signals in all.

        The shortcut over Gram rows needs to read its own results, which `traced` signals forbid.
        """
        self.space, self.size, self.constrained = space, size, constrained
        self.steps = max(size, min(size + extra, space.n - 1))
        self.gram = None
        if pursuit_gram.is_suited(space, self.steps, like) and not traced:
            self.gram = pursuit_gram.Gram(space, rows * self.steps, like)

    def __call__(self, signals: Array, noise: Array, tick: Tick) -> Fit:
        """Fit `signals` (batch, n). Residuals within `noise` (batch,) count as exact."""

        def with_splines(rows: Array | None, tick: Tick = unwatched) -> Batched:
            part = take_rows(signals, rows, 0)
            knots, count = pursuit_splines.pick(
                self.space, part, self.steps, take_rows(noise, rows, 0), tick
            )
            return self._fit(part, knots, count)

        if self.gram is None:
            return Fit(*with_splines(None, tick))

        xp, (batch, n) = namespace(signals), signals.shape
        mean = xp.sum(signals, axis=-1) / n
        potential = apply_inverse(signals, self.space.reach, self.space.periodic)
        energy = dot(signals, signals)
        energy = energy * (1 - 1e-9) - n * (mean * mean + noise * noise)
        most = rows_at_a_time(signals, 8 * n * (self.steps + 1), _TILE_BYTES)
        tiles = []
        for tile in row_slices(batch, max(most, 16)):
            tiles.append(pursuit_gram.pick(self.gram, potential[tile, :], energy[tile], self.steps))
            tick((tile.stop - tile.start) / batch)
        picks, sure = join(tiles)

        def from_picks(rows: Array | None) -> Batched:
            knots = sort_slots(take_rows(picks, rows, 1))
            count = full(knots.shape[1:], self.steps, knots)
            if self.space.degree == 3 or self.steps > self.size or n > 1024:
                return self._fit(take_rows(signals, rows, 0), knots, count)
            fit = broken_line_from_potential(
                Mesh(self.space, knots, count, signals),
                take_rows(potential, rows, 0),
                constrained=self.constrained,
            )
            return fit._replace(values=fit.values + take_rows(mean, rows, 0))

        def watched_splines(rows: Array | None) -> Batched:
            return with_splines(rows, lambda share: tick(0))

        return Fit(*branch(sure, from_picks, watched_splines))

    def _fit(self, signals: Array, knots: Array, count: Array) -> Fit:
        knots, count = pursuit_splines.shrink(self.space, signals, knots, count, self.size)
        mesh = Mesh(self.space, knots, count, signals)
        fit = least_squares(mesh, signals[None, ...], constrained=self.constrained)
        return fit._replace(count=count, source=fit.source * cast(count > 0, signals))
