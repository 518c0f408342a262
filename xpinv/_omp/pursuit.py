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

Neighbouring atoms are so nearly parallel that a textbook projection soon loses all its digits. So
Algorithm 3.1 is here three times, each with a `_correlate`, a `_pick` and a `_project` of its own:

- `with_splines` projects in a B-spline basis of the atoms' span. It is accurate for any number of
  knots, and serves the four named operators.
- `with_gram_rows` is a shortcut for those operators and few knots. It works on the atoms' inner
  products alone, and hands back the rows in which rounding may have decided a pick.
- `with_matrix` serves any other difference matrix, which has neither splines nor closed forms. It
  orthogonalises the columns of an explicit L⁺, and is the closest to the textbook.

Read `with_matrix._algorithm_3_1` first. A usual call, with few knots on short signals in float64,
runs `with_gram_rows`. `Pursuit` below is Algorithm 4.1 around the first two ways. `with_matrix`
holds both algorithms, and `matrix_fit` only scales and measures its result.
"""

from functools import partial
from typing import NamedTuple

from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, dot, full
from .._arrays.progress import Progress
from .._arrays.ranking import sort_slots
from .._arrays.rows import join_rows, split_rows, take_rows
from .._arrays.types import Array
from .._operators.running_sums import apply_inverse
from .._splines.least_squares import broken_line_from_correlations, least_squares
from .._splines.mesh import Mesh
from .._splines.space import Space
from .._splines.spline import Fit
from . import with_gram_rows, with_splines
from .gram import Gram
from .shrinkage import shrink, steps_before_shrinkage

# Every step of `with_gram_rows` reads all earlier Gram rows again, so signals go through it in
# tiles whose rows stay in the cache. Too few signals, though, would not repay a tile's Python
# overhead. Both limits were chosen by trial.
_TILE_BYTES = 8 << 20
_LEAST_TILE_ROWS = 16

# The residual's energy is found by subtraction from ‖f‖². Less than this share of ‖f‖² may be
# rounding alone. The share was chosen by trial.
_ENERGY_ROUNDING = 1e-9

# A fit from L⁺f alone has a relative error of about n²ε, which is 2e-10 at this length.
_LONGEST_FIT_FROM_CORRELATIONS = 1024


class _Picked(NamedTuple):
    """What the shortcut over Gram rows has found out about a block."""

    mean: Array  # (batch,)
    correlations: Array  # (batch, n) ⟨f⁰, a[k]⟩
    picks: Array  # (steps, batch) k₁, k₂, ...
    sure: Array  # (batch,) whether the picks can be trusted


class Pursuit:
    """Algorithm 4.1 for a named operator: one call's settings, applied to block after block."""

    def __init__(
        self,
        space: Space,
        n_knots: int,
        extra_steps: int,
        constrained: bool,
        rows: int,
        like: Array,
        traced: bool,
    ) -> None:
        """Prepare for `n_knots` knots after `extra_steps` further steps, on `rows` signals in all.

        The shortcut over Gram rows needs to read its own results, which `traced` signals forbid.
        """
        self.space = space
        self.n_knots = n_knots
        self.constrained = constrained
        self.steps = steps_before_shrinkage(n_knots, extra_steps, space.n)
        self.gram: Gram | None = None
        if with_gram_rows.is_suited(space, self.steps, like) and not traced:
            self.gram = Gram(space, rows * self.steps, like)

    def __call__(self, signals: Array, rounding_level: Array, progress: Progress) -> Fit:
        """Fit `signals` (batch, n). Residuals within `rounding_level` (batch,) count as exact."""
        if self.gram is None:
            return self._pursue_with_splines(signals, rounding_level, progress, rows=None)

        picked = self._pick_with_gram_rows(self.gram, signals, rounding_level, progress)
        for_sure_rows = partial(self._fit_picked, signals, picked)
        # The unsure rows have been counted as done. They report only so that they can be stopped.
        for_other_rows = partial(
            self._pursue_with_splines, signals, rounding_level, lambda _: progress(0)
        )
        return Fit(*split_rows(picked.sure, for_sure_rows, for_other_rows))

    def _pursue_with_splines(
        self, signals: Array, rounding_level: Array, progress: Progress, rows: Array | None
    ) -> Fit:
        """Run all of Algorithm 4.1 on some `rows`, or on all for None."""
        xp = namespace(signals)
        signals = take_rows(signals, rows, 0)
        rounding_level = take_rows(rounding_level, rows, 0)

        centred = signals - xp.mean(signals, axis=-1, keepdims=True)
        knots, count = with_splines.pursue(
            self.space, centred, self.steps, rounding_level, progress
        )
        del centred
        return self._fit(signals, knots, count)

    def _pick_with_gram_rows(
        self, gram: Gram, signals: Array, rounding_level: Array, progress: Progress
    ) -> _Picked:
        """Run steps 1 and 2 of Algorithm 4.1 by the shortcut."""
        xp = namespace(signals)
        batch, n = signals.shape

        # f⁰ need not be formed. L⁺ is symmetric and ignores the mean, so ⟨f⁰, a[k]⟩ = (L⁺f)[k].
        mean = xp.sum(signals, axis=-1) / n
        correlations = apply_inverse(signals, self.space.power, self.space.periodic)

        # ‖f⁰‖² = ‖f‖² - n mean². While the picks leave more than n rounding_level² unexplained,
        # some sample of the residual exceeds that level, and the pursuit was right to go on.
        energy = dot(signals, signals) * (1 - _ENERGY_ROUNDING)
        energy_limit = energy - n * (mean * mean + rounding_level * rounding_level)

        row_bytes = 8 * n * (self.steps + 1)
        tile_rows = max(rows_at_a_time(signals, row_bytes, _TILE_BYTES), _LEAST_TILE_ROWS)
        tiles = []
        for tile in row_slices(batch, tile_rows):
            tiles.append(
                with_gram_rows.pursue(gram, correlations[tile, :], energy_limit[tile], self.steps)
            )
            progress((tile.stop - tile.start) / batch)
        picks, sure = join_rows(tiles)
        return _Picked(mean, correlations, picks, sure)

    def _fit_picked(self, signals: Array, picked: _Picked, rows: Array | None) -> Fit:
        """Return the output u for some `rows` whose picks are sure, or for all for None."""
        knots = sort_slots(take_rows(picked.picks, rows, 1))
        count = full(knots.shape[1:], self.steps, knots)
        correlations_suffice = (
            self.space.degree == 1
            and self.steps == self.n_knots
            and self.space.n <= _LONGEST_FIT_FROM_CORRELATIONS
        )
        if not correlations_suffice:
            return self._fit(take_rows(signals, rows, 0), knots, count)

        mesh = Mesh(self.space, knots, count, signals)
        correlations = take_rows(picked.correlations, rows, 0)
        fit = broken_line_from_correlations(mesh, correlations, constrained=self.constrained)
        return fit._replace(values=fit.values + take_rows(picked.mean, rows, 0))

    def _fit(self, signals: Array, knots: Array, count: Array) -> Fit:
        """Return the output u: drop the extra knots, and project `signals` onto the rest.

        The splines include the constants, so this fits the mean as well.
        """
        knots, count = shrink(self.space, signals, knots, count, self.n_knots)
        mesh = Mesh(self.space, knots, count, signals)
        fit = least_squares(mesh, signals[None, ...], constrained=self.constrained)
        # A mesh gives a row without knots one of its own. That row must stay a constant.
        return fit._replace(n_knots=count, source=fit.source * cast(count > 0, signals))
