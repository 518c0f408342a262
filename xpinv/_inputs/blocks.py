"""The first look at a block of rows: its gaps, its faults, and how to scale it."""

import math
from typing import NamedTuple

from .._arrays.gradients import without_gradient
from .._arrays.namespaces import is_traced, namespace
from .._arrays.ops import cast, divide_or_zero
from .._arrays.rows import any_of_each
from .._arrays.types import Array, DType
from . import outliers, scaling

_HEADROOM = 1e-8  # Samples within this factor of the largest float may make a fit overflow.


class Gaps(NamedTuple):
    """Samples (channels, batch, n) with their gaps made explicit."""

    raw: Array  # 0 where not `kept`
    weights: Array  # at most 1, and 0 in the gaps
    kept: Array  # the observed samples and, for gradients, the finite ones of weight 0
    failed: Array  # (batch,) rows with an infinite sample or a bad weight; nothing is kept of them


class Survey(NamedTuple):
    """What is known of each row before it is fitted."""

    gaps: Gaps | None  # None if every sample is observed and has the weight 1
    failed: Array  # (batch,) rows that cannot be fitted
    any_failed: bool
    extent: scaling.Extent
    scaling: scaling.Scaling
    has_huge_samples: bool  # whether any row may have some, far from the rest or near overflow


def survey(
    raw: Array, weights: Array | None, dtype: DType, *, allow_gaps: bool, gradients: bool
) -> Survey:
    """Look at samples (channels, batch, n). The usual block takes one wait for the device."""
    if allow_gaps and (weights is not None or is_traced(raw)):
        return _surveyed(raw, _find_gaps(raw, weights, gradients), dtype)
    found = _surveyed(raw, None, dtype)
    if allow_gaps and found.any_failed:  # It has a NaN or an infinity.
        return _surveyed(raw, _find_gaps(raw, None, gradients), dtype)
    return found


def _surveyed(raw: Array, gaps: Gaps | None, dtype: DType) -> Survey:
    xp = namespace(raw)
    if gaps is None:
        samples, observed = without_gradient(raw), None
        high, low = xp.max(samples, axis=-1), xp.min(samples, axis=-1)
        failed = ~xp.all(xp.isfinite(high) & xp.isfinite(low), axis=0)
    else:
        samples, observed, failed = without_gradient(gaps.raw), gaps.weights > 0, gaps.failed
        high = xp.max(xp.where(observed, samples, -math.inf), axis=-1)
        low = xp.min(xp.where(observed, samples, math.inf), axis=-1)

    extent, group = scaling.Extent.between(high, low), outliers.probe(samples, observed)
    near_overflow = extent.size > _HEADROOM * float(xp.finfo(dtype).max)
    huge = near_overflow | scaling.may_have_outliers(extent, group, dtype)
    any_failed, any_huge = any_of_each(failed, huge)
    if any_huge and samples.shape[-1] > 1:
        measures = scaling.by_bulk(samples, observed, extent, group, dtype)
    else:
        measures = scaling.by_extremes(extent, dtype)
    return Survey(gaps, failed, any_failed, extent, measures, any_huge)


def _find_gaps(raw: Array, given: Array | None, gradients: bool) -> Gaps:
    """Take NaN and a `given` weight of 0 as gaps."""
    xp = namespace(raw)
    observed, fault = ~xp.isnan(raw), xp.isinf(raw)
    if given is not None:
        observed = observed & (given > 0)
        fault = (fault & observed) | ~(xp.isfinite(given) & (given >= 0))
    failed = xp.any(fault, axis=(0, 2))
    observed = observed & ~failed[:, None]

    kept, weights = observed, cast(observed, raw)
    if given is not None:
        if gradients:  # That of a weight of 0 depends on the sample there.
            kept = xp.isfinite(raw) & xp.any(observed, axis=-1, keepdims=True)
        given = xp.where(kept, given, 0.0)
        weights = divide_or_zero(given, xp.max(without_gradient(given), axis=(0, 2), keepdims=True))
    return Gaps(xp.where(kept, raw, 0.0), weights, kept, failed)
