"""A block of rows: checked and normalised on the way in, measured on the way out."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._arrays.namespaces import is_traced, namespace
from .._arrays.ops import (
    at_least,
    at_most,
    cast,
    clamp,
    divide,
    dot,
    epsilon,
    indices,
    largest_magnitude,
    take_knots,
    take_samples,
    transpose,
)
from .._arrays.rows import take_rows
from .._arrays.types import Array, DType
from .._result.model import Model
from .._splines.spline import Fit, Spline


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
    """Some rows, sorted by position and scaled into [-2, 2], with 0 in their gaps.

    Attributes
    ----------
    signals : (channels, batch, n)
    weights : like `signals`, at most 1 and 0 in the gaps; None if all are 1
    scale : (batch,) the power of two that the signals were divided by
    noise : (batch,) the residual, after scaling, that rounding alone can explain
    """

    def __init__(
        self,
        model: Model,
        raw: Array,
        weights: Array | None,
        dtype: DType,
        *,
        gaps: bool = True,
        refuse: Callable[[], None] | None = None,
    ) -> None:
        """Take sorted samples in working precision. `refuse` raises if some cannot be fitted."""
        self.model, self.raw, self.dtype = model, raw, dtype
        self.xp = xp = namespace(raw)
        high, low = xp.max(raw, axis=-1), xp.min(raw, axis=-1)
        self.failed = ~xp.all(xp.isfinite(high) & xp.isfinite(low), axis=0)
        self.weights = None
        if weights is not None or is_traced(self.failed) or xp.any(self.failed):
            if gaps:
                high, low = self._find_gaps(weights)
            if refuse and not is_traced(self.failed) and xp.any(self.failed):
                refuse()

        self.centre = high / 2 + low / 2  # NaN where nothing is known
        known = high >= low
        spread = xp.max(xp.where(known, high / 2 - low / 2, 0.0), axis=0)
        size = xp.max(xp.where(known, xp.maximum(high, -low), 0.0), axis=0)
        tiny = float(xp.finfo(raw.dtype).smallest_normal)
        self.scale = 2.0 ** xp.floor(xp.log2(at_least(spread, 4 * tiny)))
        self.signals = self.raw - self.centre[..., None]
        self.signals /= self.scale[:, None]
        if self.weights is not None:
            self.signals = xp.where(self.weights > 0, self.signals, 0.0)
        rounding = float(xp.finfo(self.dtype).eps) * size + 64 * epsilon(raw) * spread
        self.noise = at_most(rounding / self.scale, 4.0)

    def _find_gaps(self, given: Array | None) -> tuple[Array, Array]:
        """Set `weights` and `failed`, and return the extremes of the observed samples."""
        xp, raw = self.xp, self.raw
        observed, fault = ~xp.isnan(raw), xp.isinf(raw)
        if given is not None:
            observed = observed & (given > 0)
            fault = (fault & observed) | ~(xp.isfinite(given) & (given >= 0))
        self.failed = xp.any(fault, axis=(0, 2))
        observed = observed & ~self.failed[:, None]
        self.raw, self.weights = xp.where(observed, raw, 0.0), cast(observed, raw)
        if given is not None:
            given = xp.where(observed, given, 0.0)
            self.weights = divide(given, xp.max(given, axis=(0, 2), keepdims=True))
        high = xp.max(xp.where(observed, raw, -math.inf), axis=-1)
        return high, xp.min(xp.where(observed, raw, math.inf), axis=-1)

    def rows(self, rows: Array | None) -> "Block":
        """Return the block of some rows."""
        if rows is None:
            return self
        raw, weights = (take_rows(array, rows, 1) for array in (self.raw, self.weights))
        return Block(self.model, raw, weights, self.dtype)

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
        return residual if self.weights is None else self.xp.where(self.weights > 0, residual, 0.0)

    def errors(self, samples: Array) -> tuple[Array, Array]:
        """Return the rmse and the largest error (batch,) of a reconstruction like `signals`."""
        xp, weights, residual = self.xp, self.weights, self.residual(samples)
        worst = xp.abs(largest_magnitude(residual, axis=(0, 2)))  # An exact fit can give -0.
        residual = residual / self.scale[:, None]
        if weights is None:
            squares = xp.sum(dot(residual, residual), axis=0) / (residual.shape[0] * self.model.n)
        else:
            mass = xp.sum(xp.sum(weights, axis=-1), axis=0)
            squares = xp.sum(dot(residual * weights, residual), axis=0) / mass
            worst = xp.where(mass > 0, worst, math.nan)
        # The root of exactly 0 would give a gradient of NaN, even where it is not asked for.
        rmse = xp.sqrt(xp.where(squares == 0, 1.0, squares)) * self.scale
        return xp.where(squares == 0, 0.0, rmse), worst

    def outcome(self, fit: Fit, *, constrained: bool = True) -> Outcome:
        """Measure a restored fit, and lay it out for the user."""
        spline = Spline.of(self.model.space, fit, constrained=constrained)
        return self.package(fit, spline.samples(), fit.source[0, 0, :])

    def package(self, fit: Fit, samples: Array, extra: Array) -> Outcome:
        """Lay out a restored fit whose reconstruction is `samples`."""
        xp = self.xp
        count = xp.where(self.failed, 0, fit.count)
        last = clamp(count - 1, 0, indices(fit.knots.shape[0], count)[:, None])
        knots = self.model.user_index(at_most(take_knots(fit.knots, last), self.model.n - 1))
        values = xp.where(self.failed, math.nan, take_knots(fit.values, last))
        rmse, worst = (xp.where(self.failed, math.nan, e) for e in self.errors(samples))
        return Outcome(
            transpose(knots * cast(count > 0, knots)),
            xp.astype(xp.permute_dims(values, (2, 0, 1)), self.dtype),
            count,
            xp.astype(rmse, self.dtype),
            xp.astype(worst, self.dtype),
            ~self.failed,
            extra,
        )
