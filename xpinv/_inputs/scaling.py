"""The centre and the scale of each row, and the size of the errors that are only rounding."""

from typing import NamedTuple

from .._arrays.namespaces import namespace
from .._arrays.ops import at_least, at_most, epsilon
from .._arrays.types import Array, DType
from . import outliers

_WORK_ROUNDING = 64  # The units in the last place of its spread that a fit's arithmetic may lose.
# The same beside a huge sample, whose row takes the more careful way and is centred on its bulk.
_CAREFUL_ROUNDING = 1
# A bulk is resolved if it exceeds the last place of the spread by this share of a float's digits:
# 8,192 times in float64. Fits of random walks begin to suffer about there.
_RESOLVED_DIGITS = 0.25
# The plain scorers serve a bulk down to ε to this power of the spread: a millionth in float64.
_PLAIN_DIGITS = 0.38
# A bulk that is lost in rounding matters only if the huge samples may be fill values. The smallest
# in common use is -999. A bulk that looks like rounding itself, as beside the peak of a spectrum,
# matters only beside one like 1e20.
_FILL_VALUE = 999.0
_FILL_VALUE_IN_DUST = 1e15


class Extent(NamedTuple):
    """How far the observed samples of each row reach."""

    middle: Array  # (channels, batch) halfway between the extremes; NaN where nothing is known
    spread: Array  # (batch,) the largest distance from there
    size: Array  # (batch,) the largest magnitude
    varying_size: Array  # (batch,) that of the channels which vary; a constant is fitted exactly

    @classmethod
    def between(cls, high: Array, low: Array) -> "Extent":
        """Take the extremes (channels, batch). Halving them first keeps their sum in range."""
        xp, known = namespace(high), high >= low
        spread = xp.max(xp.where(known, high / 2 - low / 2, 0.0), axis=0)
        size = xp.max(xp.where(known, xp.maximum(high, -low), 0.0), axis=0)
        varying_size = xp.max(xp.where(high > low, xp.maximum(high, -low), 0.0), axis=0)
        return cls(high / 2 + low / 2, spread, size, xp.where(spread > 0, varying_size, size))


class Scaling(NamedTuple):
    """The search works on (samples - centre) / scale."""

    centre: Array  # (channels, batch)
    scale: Array  # (batch,) a power of two, so that dividing by it rounds nothing
    noise: Array  # (batch,) the residual, after scaling, that rounding alone can explain
    wide: Array | None = None  # (batch,) rows that are scaled by a bulk far below their spread
    faint: Array | None = None  # (batch,) the reach of a bulk that a fill value drowns, or 0


def by_extremes(extent: Extent, dtype: DType) -> Scaling:
    """Scale each row into [-2, 2]. Its results will be rounded to `dtype`."""
    work = _WORK_ROUNDING * epsilon(extent.spread) * extent.spread
    scale = power_of_two(extent.spread)
    noise = _epsilon(extent, dtype) * extent.varying_size + work
    return Scaling(extent.middle, scale, at_most(noise / scale, 4.0))


def may_have_outliers(extent: Extent, group: outliers.Probe, dtype: DType) -> Array:
    """Mark the rows (batch,) that `by_bulk` has to examine."""
    ratio = epsilon(extent.spread) ** -_PLAIN_DIGITS
    if _epsilon(extent, dtype) > epsilon(extent.spread):
        ratio = outliers.WIDE_GAP
    return extent.spread > ratio / 4 * group.width


def by_bulk(
    samples: Array, observed: Array | None, extent: Extent, group: outliers.Probe, dtype: DType
) -> Scaling:
    """Do as `by_extremes`, but let no huge sample set the measures of its row."""
    xp, plain = namespace(samples), by_extremes(extent, dtype)
    last_place = epsilon(samples) * extent.spread
    suspect = may_have_outliers(extent, group, dtype)
    resolution = last_place * epsilon(samples) ** -_RESOLVED_DIGITS
    radius, faint, is_dust = outliers.find_bulk(samples, observed, group, suspect, resolution)
    least_fill_value = xp.where(is_dust, _FILL_VALUE_IN_DUST, xp.full_like(faint, _FILL_VALUE))
    faint = xp.where(extent.size >= least_fill_value, faint, 0.0)

    wide = radius < extent.spread * epsilon(samples) ** _PLAIN_DIGITS
    centre = xp.where(wide & ~xp.isnan(plain.centre), group.centre, plain.centre)
    scale = xp.where(wide, power_of_two(at_most(radius, extent.spread)), plain.scale)
    size = at_most(xp.max(xp.abs(group.centre), axis=0) + radius, extent.varying_size)
    work = xp.where(wide, _CAREFUL_ROUNDING * last_place, _WORK_ROUNDING * last_place)
    noise = _epsilon(extent, dtype) * size + work
    return Scaling(centre, scale, at_most(noise / scale, 4.0), wide, faint)


def power_of_two(spread: Array) -> Array:
    """Return the power of two at or below `spread`, kept clear of the subnormal floats."""
    xp = namespace(spread)
    tiny = float(xp.finfo(spread.dtype).smallest_normal)
    return 2.0 ** xp.floor(xp.log2(at_least(spread, 4 * tiny)))


def _epsilon(extent: Extent, dtype: DType) -> float:
    return float(namespace(extent.size).finfo(dtype).eps)
