"""`Block`: some signals, ready to be fitted. All numerical work starts from one."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._arrays.gathers import take_samples
from .._arrays.namespaces import is_array, namespace
from .._arrays.ops import cast, clamp
from .._arrays.rows import take_rows
from .._arrays.types import Array, DType, Operand, SampleArray
from .space import Space
from .spline import Fit

# A constant meets every target beyond the signal's range, so those are all the same. Capping them
# at this many times the range keeps their squares finite.
_LARGEST_TARGET = 1e3
# The squared error that a search or a pursuit foresees may differ from the one that is measured in
# the end by this share, or by this many last places of the result.
_LEAST_SLACK = 1e-6
_SLACK_IN_LAST_PLACES = 100


class Scaling(NamedTuple):
    """How each row was brought to a size of about 1: signals = (original - centre) / scale."""

    centre: Array  # (channels, batch); NaN where nothing is observed
    scale: Array  # (batch,) a power of two, so that dividing by it rounds nothing
    rounding_level: Array  # (batch,) the scaled residual that rounding alone can explain
    spread: Array  # (batch,) half the range of the original
    size: Array  # (batch,) the largest magnitude of the original
    # The last two are None unless some row may have outliers; see `_inputs/outliers.py`. The *bulk*
    # is all samples but those few huge ones. It is *drowned* if it is as small as their rounding.
    has_outliers: Array | None = None  # (batch,) whether it is scaled by its bulk alone
    drowned_bulk: Array | None = None  # (batch,) the radius of a drowned bulk, or 0


class Targets(NamedTuple):
    """What a search has to meet, in the user's units: one number for all rows, or (batch,)."""

    rmse: Operand | None = None
    max_error: Operand | None = None
    step: Operand | None = None  # All values are whole multiples of it.

    def take(self, rows: Array) -> "Targets":
        """Return the targets of some rows."""
        parts: Any = self
        return Targets(*(take_rows(each, rows, 0) if is_array(each) else each for each in parts))


_NO_TARGETS = Targets()


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows of a batch, on the device that does the work, in its widest float.

    A row is one signal with all its channels. Its samples are sorted by position. Sample arrays
    are (channels, batch, n), and the others are (batch,).
    """

    space: Space

    # What is fitted.
    signals: SampleArray  # scaled into [-2, 2] but for outliers, with 0 in the gaps
    weights: SampleArray | None  # at most 1, and 0 in the gaps; None if all are 1
    total_weight: Array
    negligible_squared_error: Array  # a sum of squared errors that counts as 0
    least_gain: Array  # a gain or a cost of one knot that counts as 0

    # The way back to the user's numbers.
    scaling: Scaling
    original: SampleArray  # in the user's units, with 0 in the gaps
    lost_digits: SampleArray | None  # what the widest float has rounded off the user's integers
    is_kept: SampleArray | None  # the samples that are no gaps; None if there is no gap
    dtype: DType  # of the results

    failed: Array  # rows that cannot be fitted; only a traced block has any
    may_be_unsound: bool  # whether a fit could overflow, or a bulk be drowned
    has_gradients: bool  # if so, a sample of weight 0 is kept, as that weight's gradient needs it

    targets: Targets = _NO_TARGETS

    @property
    def rounding_level(self) -> Array:
        """(batch,) the scaled residual that rounding alone can explain."""
        return self.scaling.rounding_level

    def take(self, rows: Array | None) -> "Block":
        """Return the block of some rows, or of all for None."""
        if rows is None:
            return self
        scaling: list[Any] = [take_rows(part, rows, -1) for part in self.scaling]
        return replace(
            self,
            signals=take_rows(self.signals, rows, 1),
            weights=take_rows(self.weights, rows, 1),
            total_weight=take_rows(self.total_weight, rows, 0),
            negligible_squared_error=take_rows(self.negligible_squared_error, rows, 0),
            least_gain=take_rows(self.least_gain, rows, 0),
            scaling=Scaling(*scaling),
            original=take_rows(self.original, rows, 1),
            lost_digits=take_rows(self.lost_digits, rows, 1),
            is_kept=take_rows(self.is_kept, rows, 1),
            failed=take_rows(self.failed, rows, 0),
            targets=self.targets.take(rows),
        )

    def explicit_weights(self) -> Array:
        """Return the weights as an array, even if all are 1."""
        if self.weights is None:
            return namespace(self.signals).ones_like(self.signals)
        return self.weights

    def plain_rows(self) -> Array:
        """Mark the rows (batch,) that need no sums with weights.

        Their weights are all 1, and they have no outliers, beside which those keep more digits.
        """
        is_plain = namespace(self.signals).all(self.explicit_weights() == 1, axis=(0, 2))
        has_outliers = self.scaling.has_outliers
        return is_plain if has_outliers is None else is_plain & ~has_outliers

    def scaled_target(self, target: Operand | None) -> Array:
        """Return an error in the units of `signals`, (batch,). Every fit meets that of None."""
        xp = namespace(self.rounding_level)
        scale = self.scaling.scale
        largest = _LARGEST_TARGET * xp.maximum(self.scaling.spread / scale, 1.0)
        return xp.minimum((math.inf if target is None else target) / scale, largest)

    def error_slack(self) -> float:
        """Return the share by which rounding the result can change a squared error."""
        last_place = float(namespace(self.rounding_level).finfo(self.dtype).eps)
        return max(_LEAST_SLACK, _SLACK_IN_LAST_PLACES * last_place)

    def rounded(self, array: Array) -> Array:
        """Return `array` rounded as the user will get it, but in the dtype that we work in."""
        return cast(namespace(array).astype(array, self.dtype, copy=False), array)

    def on_grid(self, values: Array) -> Array:
        """Round `values` (..., batch) to multiples of the step, if there is one."""
        step = self.targets.step
        return values if step is None else namespace(values).round(values / step) * step

    def unscaled_values(self, values: Array) -> Array:
        """Return scaled values (channels, k, batch) as the user will get them."""
        unscaled = values * self.scaling.scale + self.scaling.centre[:, None, :]
        return self.rounded(self.on_grid(unscaled))

    def unscaled(self, fit: Fit) -> Fit:
        """Return a fit to `signals` as one to `original`."""
        values = self.unscaled_values(fit.values)
        return fit._replace(values=values, source=fit.source * self.scaling.scale)

    def unscaled_and_snapped(self, fit: Fit) -> Fit:
        """Do as `unscaled`, with the very samples as values where only rounding differs."""
        fit = self.unscaled(fit)
        return fit._replace(values=self.snapped(fit.knots, fit.values))

    def snapped(self, knots: Array, values: Array, bound: Array | None = None) -> Array:
        """Replace unscaled `values` by the samples at their `knots`, where only rounding differs.

        With a scaled `bound` (batch,), also replace those that are further off than that.
        """
        xp = namespace(values)
        samples = take_samples(self.original, knots)
        distance = xp.abs(values - samples) / self.scaling.scale
        is_replaced = distance <= self.rounding_level
        if bound is not None:
            is_replaced = is_replaced | (distance > bound)
        if self.weights is not None:
            is_replaced = is_replaced & (take_samples(self.weights, knots) > 0)
        if self.targets.step is not None:
            samples = self._nearest_multiples(samples, bound)
        return xp.where(is_replaced, samples, values)

    def _nearest_multiples(self, samples: Array, bound: Array | None) -> Array:
        """Round `samples` to the step. The scaled `bound` is at least half of it.

        Halfway between two multiples, rounding can still break that. Then the multiple gives way
        in its last places.
        """
        xp = namespace(samples)
        multiples = self.rounded(self.on_grid(samples))
        if bound is None:
            return multiples
        distance = xp.abs(multiples - samples)
        is_too_far = xp.maximum(distance, self.rounded(distance)) / self.scaling.scale > bound
        last_places = self.rounding_level * self.scaling.scale
        nearer = multiples + clamp(samples - multiples, -last_places, last_places)
        return xp.where(is_too_far, self.rounded(nearer), multiples)
