"""The paper's Algorithm 4.1 for the four closed forms: which way each row goes, and its fit."""

from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, dot, full
from .._arrays.progress import Progress, no_progress
from .._arrays.ranking import sort_slots
from .._arrays.rows import Batched, join_rows, split_rows, take_rows
from .._arrays.types import Array
from .._operators.kernels import apply_inverse
from .._splines.least_squares import broken_line_from_potential, least_squares
from .._splines.mesh import Mesh
from .._splines.space import Space
from .._splines.spline import Fit
from . import with_gram_rows, with_splines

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
        if with_gram_rows.is_suited(space, self.steps, like) and not traced:
            self.gram = with_gram_rows.Gram(space, rows * self.steps, like)

    def __call__(self, signals: Array, noise: Array, progress: Progress) -> Fit:
        """Fit `signals` (batch, n). Residuals within `noise` (batch,) count as exact."""

        def on_splines(rows: Array | None, progress: Progress = no_progress) -> Batched:
            part = take_rows(signals, rows, 0)
            knots, count = with_splines.pick(
                self.space, part, self.steps, take_rows(noise, rows, 0), progress
            )
            return self._fit(part, knots, count)

        if self.gram is None:
            return Fit(*on_splines(None, progress))

        xp, (batch, n) = namespace(signals), signals.shape
        mean = xp.sum(signals, axis=-1) / n
        potential = apply_inverse(signals, self.space.reach, self.space.periodic)
        energy = dot(signals, signals)
        energy = energy * (1 - 1e-9) - n * (mean * mean + noise * noise)
        most = rows_at_a_time(signals, 8 * n * (self.steps + 1), _TILE_BYTES)
        tiles = []
        for tile in row_slices(batch, max(most, 16)):
            tiles.append(
                with_gram_rows.pick(self.gram, potential[tile, :], energy[tile], self.steps)
            )
            progress((tile.stop - tile.start) / batch)
        picks, sure = join_rows(tiles)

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
            return on_splines(rows, lambda share: progress(0))

        return Fit(*split_rows(sure, from_picks, watched_splines))

    def _fit(self, signals: Array, knots: Array, count: Array) -> Fit:
        knots, count = with_splines.shrink(self.space, signals, knots, count, self.size)
        mesh = Mesh(self.space, knots, count, signals)
        fit = least_squares(mesh, signals[None, ...], constrained=self.constrained)
        return fit._replace(n_knots=count, source=fit.source * cast(count > 0, signals))
