"""The paper's sparse approximation, Algorithms 4.1 and 3.1.

The atoms a[0], ..., a[n - 1] are the columns of L⁺. A signal f is approximated by its mean and a
few atoms. Their indices k₁, k₂, ... are the knots, which form the set Γ.

Algorithm 4.1 (sparse approximation)

    1. Compute mean(f), and f⁰ = f - mean(f).
    2. Apply Algorithm 3.1 to f⁰, with |Γ| steps.
    Output: u = mean(f) + Σᵢ g[kᵢ] a[kᵢ].

Algorithm 3.1 (orthogonal matching pursuit)

    Start with the residual r₀ = f⁰. For j = 1, ..., |Γ|:
    1. Correlate: score every atom by |⟨rⱼ₋₁, a[k]⟩| / ‖a[k]‖.
       Pick: kⱼ is the k with the highest score.
    2. Project: choose g[k₁], ..., g[kⱼ] so that rⱼ = f⁰ - Σᵢ g[kᵢ] a[kᵢ] has the least norm.

The paper prints ⟨a[k], a[k]⟩ below the line, but it normalises the atoms beforehand, which comes to
the score above. It also suggests taking further steps and then dropping knots (see `shrinkage`),
and imposing Σg = 0 on the result (`constrained`).

That score is the rule "correlation". The rule "error", or orthogonal least squares, divides by √D
instead, where D is the squared distance of a[k] from the span of the atoms picked so far. The
square of that score is just what the pick takes off ‖r‖².

Neighbouring atoms are so nearly parallel that a textbook projection soon loses all its digits. So
Algorithm 3.1 is here in several ways, which all make the same picks:

- `with_matrix` serves a user's difference matrix, which has neither splines nor closed forms. It
  orthogonalises the columns of L⁺, and is the closest to the textbook. Read it first.
- `with_splines` projects in a B-spline basis of the atoms' span. It is accurate for any number of
  knots, and serves the four named operators.
- Two shortcuts for those operators work from L⁺f alone, and hand back to `with_splines` the rows in
  which rounding may have decided a pick. `with_gram_rows` takes few steps by the paper's rule.
  `with_double_sums` serves the Laplace operator, and is the fastest way once it is compiled.

`Pursuit` below is Algorithm 4.1 for the named operators, and `matrix_fit` is that for a matrix.
"""

from functools import cached_property, partial
from typing import NamedTuple

from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import namespace
from .._arrays.ops import dot, full, running_sum_over_knots
from .._arrays.progress import Progress
from .._arrays.rows import Batched, join_rows, split_rows, take_rows, where_rows
from .._arrays.types import Array
from .._operators.running_sums import apply_inverse
from .._splines.block import Block
from .._splines.least_squares import least_squares, mean_without_knots
from .._splines.mesh import Mesh
from .._splines.space import Space
from .._splines.spline import Fit
from . import double_sum_fit, with_double_sums, with_gram_rows, with_splines
from .gram import Gram
from .plan import Plan
from .record import Found, Record
from .shrinkage import shrink
from .with_double_sums import DoubleSums

# Every step of `with_gram_rows` reads all earlier Gram rows again, so signals go through it in
# tiles whose rows stay in the cache. Too few signals, though, would not repay a tile's Python
# overhead. Both limits were chosen by trial.
_TILE_BYTES = 8 << 20
_LEAST_TILE_ROWS = 16

# The residual's energy is found by subtraction from ‖f‖². Less than this share of ‖f‖² may be
# rounding alone. The share was chosen by trial.
_ENERGY_ROUNDING = 1e-9
# A path's squared errors may be off by this share.
_PATH_ROUNDING = 1e-7

# A fit from L⁺f alone has a relative error of about n²ε, which is 2e-10 at this length.
_LONGEST_FIT_FROM_DOUBLE_SUMS = 1024


class _Rows(NamedTuple):
    """Some rows of a block. All arrays but the signals are (batch,)."""

    signals: Array  # (batch, n)
    rounding_level: Array  # a residual within this counts as exact
    allowed: Array  # the squared error at which a row stops

    def take(self, rows: Array | None) -> "_Rows":
        return _Rows(*(take_rows(array, rows, 0) for array in self))


class Pursuit:
    """Algorithm 4.1 for a named operator: one call's settings, applied to block after block.

    Which shortcut runs depends on the compiler. So a result is made from the picks alone, in a way
    that does not depend on who made them. A row leaves a shortcut for `_start_again` unless

    - the shortcut is *sure* of its picks,
    - for a path, its errors from L⁺f are *resolved*, or far above their rounding, and
    - if the fit too is made from L⁺f, that is *accurate* enough, as the row is not nearly exact.

    The private methods return a `Found` as one flat tuple of arrays, which `split_rows` can join.
    """

    def __init__(self, space: Space, plan: Plan, n_rows: int, like: Array, traced: bool) -> None:
        """Prepare for `n_rows` signals in all, in the dtype and on the device of `like`.

        The shortcuts need to read their own results, which `traced` signals forbid.
        """
        self._space = space
        self.plan = plan
        self._n_rows = n_rows
        self._like = like
        is_the_papers = plan.rule == "correlation" and not plan.has_target
        self._may_use_gram_rows = (
            is_the_papers and not traced and with_gram_rows.is_suited(space, plan.steps, like)
        )
        self._may_use_double_sums = not traced and with_double_sums.is_suited(space, like)

    def __call__(self, block: Block, allowed: Array, progress: Progress) -> Found:
        """Fit the block's scaled signals. A row stops at the squared error that is `allowed`."""
        rows = _Rows(block.signals[0, ...], block.rounding_level, allowed)
        if self._may_use_gram_rows or self._may_use_double_sums:
            *fit, picks, errors = self._by_a_shortcut(rows, progress)
        else:
            *fit, picks, errors = self._fit(rows, self._with_splines(rows, progress))
        return Found(Fit(*fit), picks, errors)

    @cached_property
    def _gram(self) -> Gram:
        return Gram(self._space, self._n_rows * self.plan.steps, self._like)

    def _by_a_shortcut(self, rows: _Rows, progress: Progress) -> Batched:
        """Run a shortcut, and start again on the rows that it is not sure of."""
        sums = self._double_sums(rows)
        record, is_sure = self._fastest_way(sums, rows.allowed, progress)
        if self._has_errors_from_sums:
            is_sure = is_sure & with_double_sums.is_resolved(sums, record)
        for_other_rows = partial(self._start_again, rows, sums, progress)

        if not self._fits_from_sums:
            return split_rows(
                is_sure,
                lambda chosen: self._fit(rows.take(chosen), record.take(chosen)),
                for_other_rows,
            )
        found, is_accurate = self._fit_from_sums(sums, record)
        return split_rows(
            is_sure & is_accurate,
            lambda chosen: tuple(take_rows(array, chosen, -1) for array in found),
            for_other_rows,
        )

    def _start_again(
        self, rows: _Rows, sums: DoubleSums, progress: Progress, chosen: Array | None
    ) -> Batched:
        """Run `with_splines` on the `chosen` rows, and finish them as a shortcut would have."""
        rows = rows.take(chosen)
        sums = DoubleSums(*(take_rows(array, chosen, 0) for array in sums))
        # These rows have been counted as done. They report only so that they can be stopped.
        record = self._with_splines(rows, lambda _: progress(0))
        if self._has_errors_from_sums:
            from_sums = with_double_sums.with_errors(self._space, sums, record)
            is_resolved = with_double_sums.is_resolved(sums, from_sums)
            record = Record(*where_rows(is_resolved, from_sums, record))

        from_samples = self._fit(rows, record)
        if not self._fits_from_sums:
            return from_samples
        found, is_accurate = self._fit_from_sums(sums, record)
        return where_rows(is_accurate, found, from_samples)

    @property
    def _has_errors_from_sums(self) -> bool:
        """Whether to report the errors that `with_double_sums` finds, wherever those will do."""
        return self.plan.is_path and self._may_use_double_sums

    # Step 2 of Algorithm 4.1.

    def _with_splines(self, rows: _Rows, progress: Progress) -> Record:
        centred = rows.signals - namespace(rows.signals).mean(rows.signals, axis=-1, keepdims=True)
        return with_splines.pursue(
            self._space, self.plan, centred, rows.rounding_level, rows.allowed, progress
        )

    def _double_sums(self, rows: _Rows) -> DoubleSums:
        """Find what the shortcuts need. f⁰ is not formed, as L⁺ ignores the mean anyway."""
        xp = namespace(rows.signals)
        n = self._space.n
        sums = apply_inverse(rows.signals, self._space.power, self._space.periodic)
        mean = xp.sum(rows.signals, axis=-1) / n
        whole_energy = dot(rows.signals, rows.signals)
        # While the picks leave more than n rounding_level² unexplained, some sample of the residual
        # exceeds that level, and the pursuit was right to go on.
        least_error = _ENERGY_ROUNDING * whole_energy + n * rows.rounding_level**2
        return DoubleSums(sums, mean, whole_energy - n * mean * mean, least_error)

    def _fastest_way(
        self, sums: DoubleSums, allowed: Array, progress: Progress
    ) -> tuple[Record, Array]:
        """Return the record of a shortcut, and which rows are sure of it."""
        if not self._may_use_double_sums:
            return self._with_gram_rows(sums, allowed, progress)
        if not self._may_use_gram_rows or with_double_sums.has_kernels(
            self._space, self.plan, sums
        ):
            return with_double_sums.pursue(self._space, self.plan, sums, allowed, progress)
        record, is_sure = self._with_gram_rows(sums, allowed, progress)
        if self._has_errors_from_sums:
            record = with_double_sums.with_errors(self._space, sums, record)
        return record, is_sure

    def _with_gram_rows(
        self, sums: DoubleSums, allowed: Array, progress: Progress
    ) -> tuple[Record, Array]:
        """Return the record, and which rows are sure of it."""
        batch, n = sums.sums.shape
        steps = self.plan.steps
        energy_limit = sums.energy - sums.least_error
        row_bytes = 8 * n * (steps + 1)
        tile_rows = max(rows_at_a_time(allowed, row_bytes, _TILE_BYTES), _LEAST_TILE_ROWS)
        tiles = []
        for tile in row_slices(batch, tile_rows):
            tiles.append(
                with_gram_rows.pursue(self._gram, sums.sums[tile, :], energy_limit[tile], steps)
            )
            progress((tile.stop - tile.start) / batch)
        picks, gains, gain_rounding, is_sure = join_rows(tiles)

        errors = full((steps + 1, batch), 0, allowed)
        if self.plan.is_path and not self._has_errors_from_sums:
            errors = sums.energy - running_sum_over_knots(gains)
            is_sure = is_sure & (gain_rounding < _PATH_ROUNDING * errors[-1, :])
        n_picks = full((batch,), steps, picks)  # No row stops early here.
        return Record(picks, n_picks, errors, allowed, going=n_picks > 0), is_sure

    # The output of Algorithm 4.1.

    @property
    def _fits_from_sums(self) -> bool:
        """Whether the output can do without another pass over the samples."""
        is_short = self._space.n <= _LONGEST_FIT_FROM_DOUBLE_SUMS
        return self._space.degree == 1 and is_short and self.plan.extra_steps == 0

    def _fit_from_sums(self, sums: DoubleSums, record: Record) -> tuple[Batched, Array]:
        """Do as `_fit`, and mark the rows for which that will do: all but the nearly exact ones."""
        knots = record.knots(record.n_picks, self._space.n)
        values, source, explained = double_sum_fit.best_values(
            self._space, sums.sums, knots, self.plan.constrained
        )
        fit = Fit(knots, record.n_picks, (values + sums.mean)[None, ...], source[None, None, :])
        is_accurate = (record.n_picks > 0) & (sums.energy - explained > sums.least_error)
        return (*fit, record.picks, record.errors), is_accurate

    def _fit(self, rows: _Rows, record: Record) -> Batched:
        """Drop the extra knots, and project the signals onto the rest. Return a flat `Found`.

        The splines include the constants, so this fits the mean as well.
        """
        knots, count = shrink(self._space, self.plan, rows.signals, record)
        signals = rows.signals[None, ...]
        mesh = Mesh(self._space, knots, count, signals)
        fit = least_squares(mesh, signals, constrained=self.plan.constrained)
        fit = mean_without_knots(fit, count, signals)
        return (*fit, record.picks, record.errors)
