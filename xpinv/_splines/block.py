"""A block of rows: checked and normalised on the way in, measured on the way out."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._arrays.gathers import take_knots, take_samples
from .._arrays.gradients import without_gradient
from .._arrays.namespaces import is_traced, namespace
from .._arrays.ops import (
    at_most,
    cast,
    clamp,
    divide_or_zero,
    dot,
    epsilon,
    indices,
    largest_magnitude,
)
from .._arrays.rows import any_of_each, take_rows
from .._arrays.slicing import transpose
from .._arrays.types import Array, DType
from .._inputs import refusals, scaling
from .._inputs.blocks import survey
from .._inputs.model import Model
from .spline import Fit, Spline

_HARMLESS = 16  # A target this many times the noise is met as if there were none.


class Outcome(NamedTuple):
    """The arrays of an `Approximation` for one block, each with the rows as its first axis."""

    knots: Array  # (rows, k)
    values: Array  # (rows, channels, k)
    n_knots: Array
    rmse: Array
    max_error: Array
    converged: Array
    extra: Array


class Block:
    """Some rows, sorted by position, centred and scaled, with 0 in their gaps.

    Attributes
    ----------
    signals : (channels, batch, n), in [-2, 2] but for huge samples
    weights : like `signals`, at most 1 and 0 in the gaps; None if all are 1
    centre, scale, noise, wide : see `Scaling`
    failed : (batch,) rows that cannot be fitted, which only a traced block has
    """

    def __init__(
        self,
        model: Model,
        raw: Array,
        weights: Array | None,
        dtype: DType,
        *,
        lost: Array | None = None,
        gaps: bool = True,
        gradients: bool = False,
        refuse: refusals.Refuse | None = None,
    ) -> None:
        """Take sorted samples in working precision, and what that has `lost` of their digits.

        `gaps` tells whether NaN is allowed. For `gradients`, samples of weight 0 stay in `signals`.
        """
        self.model, self.dtype, self.lost, self.xp = model, dtype, lost, namespace(raw)
        self._refuse, self._gradients = refuse, gradients
        found = survey(raw, weights, dtype, allow_gaps=gaps, gradients=gradients)
        if found.any_failed and refuse and not is_traced(found.failed):
            refusals.refuse_input(refuse, raw, weights)

        self.failed = found.failed
        self.raw: Array = raw if found.gaps is None else found.gaps.raw
        self.weights: Array = None if found.gaps is None else found.gaps.weights
        self._kept: Array = None if found.gaps is None else found.gaps.kept
        self.centre, self.scale, self.noise, self.wide, self._faint = found.scaling
        self._extent = found.extent
        # Only huge samples or uneven positions can spoil a fit, and checking for that takes a wait.
        self._needs_a_check = found.has_huge_samples or model.space.x is not None
        self.signals = self._scaled_samples()

    def _scaled_samples(self) -> Array:
        signals = self.raw - self.centre[..., None]
        signals /= self.scale[:, None]
        if self.weights is None:
            return signals
        return self._in_range(self.xp.where(self._kept, signals, 0.0))

    def _in_range(self, scaled: Array) -> Array:
        """Keep what stands at a weight of 0 from overflowing, as 0 times infinity is NaN."""
        if not self._gradients:
            return scaled
        limit = float(self.xp.finfo(scaled.dtype).max) ** 0.4
        return clamp(scaled, -limit, limit)

    @property
    def reach(self) -> Array:
        """(batch,) half the range of each row, after scaling."""
        return self._extent.spread / self.scale

    def tolerate(self, error: Array) -> None:
        """Note that a scaled `error` (batch,) will do, so that rounding below it does no harm."""
        if self._faint is not None:
            self._faint = self.xp.where(error > _HARMLESS * self.noise, 0.0, self._faint)

    def rows(self, rows: Array | None) -> "Block":
        """Return the block of some rows."""
        if rows is None:
            return self
        raw, weights, lost = (take_rows(a, rows, 1) for a in (self.raw, self.weights, self.lost))
        return Block(self.model, raw, weights, self.dtype, lost=lost)

    def rounded(self, array: Array) -> Array:
        """Return `array` as the user will get it, but in working precision."""
        return cast(self.xp.astype(array, self.dtype, copy=False), array)

    def restored_values(self, values: Array) -> Array:
        """Return scaled values (channels, k, batch) in the signals' own units."""
        return self.rounded(values * self.scale + self.centre[:, None, :])

    def restore(self, fit: Fit) -> Fit:
        """Return `fit` in the signals' own units."""
        return fit._replace(values=self.restored_values(fit.values), source=fit.source * self.scale)

    def snap(self, knots: Array, values: Array, chosen: Callable[[Array], Array]) -> Array:
        """Replace restored values by their samples where `chosen` holds of the scaled distance."""
        samples = take_samples(self.raw, knots)
        replaced = chosen(self.xp.abs(values - samples) / self.scale)
        if self.weights is not None:
            replaced = replaced & (take_samples(self.weights, knots) > 0)
        return self.xp.where(replaced, samples, values)

    def residual(self, samples: Array) -> Array:
        """Return a reconstruction, as the user gets it, minus each observed sample."""
        residual = self.rounded(samples) - self.raw
        if self.lost is not None:
            residual = residual - self.lost
        return residual if self.weights is None else self.xp.where(self._kept, residual, 0.0)

    def errors(self, samples: Array) -> tuple[Array, Array]:
        """Return the rmse and the largest error (batch,) of a reconstruction like `signals`."""
        xp, weights, residual = self.xp, self.weights, self.residual(samples)
        counted = residual
        if self._gradients and weights is not None:
            counted = xp.where(weights > 0, residual, 0.0)
        worst = xp.abs(largest_magnitude(counted, axis=(0, 2)))  # An exact fit can give -0.
        del counted
        if weights is not None:
            worst = xp.where(xp.any(weights > 0, axis=(0, 2)), worst, math.nan)
        unit = scaling.power_of_two(without_gradient(worst))  # Squares must stay in range.
        residual = residual / unit[:, None]
        return self._root_mean_square(residual) * unit, worst

    def scaled_rmse(self, samples: Array) -> Array:
        """Return the rmse (batch,) of a scaled reconstruction, before any rounding."""
        return self._root_mean_square(samples - self.signals)

    def _root_mean_square(self, residual: Array) -> Array:
        xp, weights, residual = self.xp, self.weights, self._in_range(residual)
        if weights is None:
            squares = xp.sum(dot(residual, residual), axis=0) / (residual.shape[0] * self.model.n)
        else:
            mass = xp.sum(xp.sum(weights, axis=-1), axis=0)
            squares = xp.sum(dot(residual * weights, residual), axis=0) / mass
        # The root of exactly 0 would give a gradient of NaN, even where it is not asked for.
        return xp.where(squares == 0, 0.0, xp.sqrt(xp.where(squares == 0, 1.0, squares)))

    def outcome(
        self, fit: Fit, *, constrained: bool = True, least_squares: bool = False
    ) -> Outcome:
        """Measure a restored fit, and lay it out for the user.

        A fit by `least_squares` is never left further from the signal than its mean is.
        """
        samples = Spline.of(self.model.space, fit, constrained=constrained).samples()
        if least_squares and self.model.space.degree == 3:
            fit, samples = self._or_the_mean(fit, samples)
        return self.package(fit, samples, fit.source[0, 0, :])

    def _or_the_mean(self, fit: Fit, samples: Array) -> tuple[Fit, Array]:
        """Take the mean where close knots have magnified the rounding of their values past it."""
        xp = self.xp
        if self.weights is None:
            mean = xp.mean(self.signals, axis=-1)
        else:
            mean = divide_or_zero(dot(self.signals, self.weights), xp.sum(self.weights, axis=-1))
        mean = self.restored_values(mean[:, None, :])
        level = xp.matrix_transpose(mean)
        fitted, constant = (
            self._root_mean_square(self.residual(each) / self.scale[:, None])
            for each in (samples, level)
        )
        worse = fitted > constant * (1 + 100 * epsilon(mean) ** 0.5)
        values, source = xp.where(worse, mean, fit.values), xp.where(worse, 0.0, fit.source)
        return fit._replace(values=values, source=source), xp.where(worse[:, None], level, samples)

    def package(self, fit: Fit, samples: Array, extra: Array) -> Outcome:
        """Lay out a restored fit whose reconstruction is `samples`."""
        xp = self.xp
        rmse, worst = self.errors(samples)
        failed = self.failed
        if self._needs_a_check:
            failed = failed | self._unsound(samples, rmse, worst)
        count = xp.where(failed, 0, fit.n_knots)
        last = clamp(count - 1, 0, indices(fit.knots.shape[0], count)[:, None])
        knots = self.model.user_index(at_most(take_knots(fit.knots, last), self.model.n - 1))
        values = xp.where(failed, math.nan, take_knots(fit.values, last))
        rmse, worst = xp.where(failed, math.nan, rmse), xp.where(failed, math.nan, worst)
        return Outcome(
            transpose(knots * cast(count > 0, knots)),
            xp.astype(xp.permute_dims(values, (2, 0, 1)), self.dtype),
            count,
            xp.astype(rmse, self.dtype),
            xp.astype(worst, self.dtype),
            ~failed,
            extra,
        )

    def _unsound(self, samples: Array, rmse: Array, worst: Array) -> Array:
        """Mark the rows whose fit has overflowed, or is all rounding. Untraced, they raise."""
        xp = self.xp
        infinite = ~xp.isnan(self.centre) & ~xp.all(xp.isfinite(self.rounded(samples)), axis=-1)
        overflowed = xp.any(infinite, axis=0) | xp.isinf(self.rounded(worst))
        drowned = xp.zeros_like(overflowed)
        if self._faint is not None:
            drowned = refusals.is_drowned(rmse, self._extent.size, self._faint)
        if self._refuse and not is_traced(rmse):
            any_overflowed, any_drowned = any_of_each(overflowed, drowned)
            if any_overflowed:
                refusals.refuse_overflow(self._refuse, self.raw, overflowed, self.model.space)
            if any_drowned:
                refusals.refuse_drowned(self._refuse, self.raw, drowned)
        return overflowed | drowned
