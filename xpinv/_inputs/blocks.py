"""From some rows of a `Problem` to a `Block`: their gaps, their faults and their scale."""

import math
from dataclasses import replace
from typing import NamedTuple

from .._arrays.digits import lost_digits
from .._arrays.gradients import without_gradient
from .._arrays.namespaces import is_traced, namespace, widen
from .._arrays.ops import cast, divide_or_zero, epsilon
from .._arrays.rows import any_of_each
from .._arrays.types import Array, DType
from .._splines.block import Block, Scaling
from .._splines.errors import squarable
from .._splines.space import Space
from .outliers import find_cluster
from .problem import Problem
from .refusals import refuse_input
from .scaling import (
    extent_between,
    extremes,
    may_have_outliers,
    scale_by_bulk,
    scale_by_extremes,
    scale_for_a_step,
)
from .targets import is_no_target, own_targets, targets_of

_HEADROOM = 1e-8  # Samples within this factor of the largest float may make a fit overflow.


class _Samples(NamedTuple):
    """Samples (channels, batch, n) with their gaps made explicit, as in `Block`."""

    original: Array
    weights: Array | None = None
    is_kept: Array | None = None
    failed: Array | None = None  # None until each sample has been looked at


class _Survey(NamedTuple):
    """What the extremes of the rows have shown."""

    scaling: Scaling
    failed: Array
    any_failed: bool
    any_huge: bool  # whether some samples may be outliers, or near the largest float


def read_block(problem: Problem, rows: slice, *, gradients: bool = False) -> Block:
    """Return some rows on the device that does the work, or raise for a bad sample or weight.

    A search takes them without `gradients`: it has none, and recording it takes much memory.
    """
    given = problem.take("signals", problem.signals, rows)
    samples = widen(problem.send_sorted(given))
    lost = lost_digits(given)
    if lost is not None:
        lost = widen(problem.send_sorted(lost))
    weights = None
    if problem.weights is not None:
        weights = widen(problem.send_sorted(problem.take("weights", problem.weights, rows)))

    model = problem.working_model
    if not gradients:
        model = model.without_gradient()
        samples = without_gradient(samples)
        weights = None if weights is None else without_gradient(weights)

    if model.has_faulty_x is not None:  # A row with an infinite sample fails.
        samples = namespace(samples).where(model.has_faulty_x, math.inf, samples)
    own = own_targets(problem, rows, samples)
    for target in filter(is_traced, own.values()):
        samples = namespace(samples).where(is_no_target(target)[:, None], math.inf, samples)

    block, any_failed = make_block(
        model.space,
        samples,
        weights,
        problem.working_dtype,
        lost=lost,
        step=problem.step,
        allow_gaps=problem.refusal_of_gaps is None,
        gradients=gradients and problem.is_differentiated,
    )
    if any_failed and not is_traced(block.failed):
        refuse_input(problem, rows, samples, weights)
    if gradients:  # Rounding to a step would take them away.
        return block
    return replace(block, targets=targets_of(problem, rows, block, own))


def make_block(
    space: Space,
    given: Array,
    weights: Array | None,
    dtype: DType,
    *,
    lost: Array | None = None,
    step: float | None = None,
    allow_gaps: bool = True,
    gradients: bool = False,
) -> tuple[Block, bool]:
    """Return the block of sorted samples (channels, batch, n), and whether any row has failed.

    The usual block, without gaps, takes one wait for the device.
    """
    samples = _Samples(given)
    if allow_gaps and (weights is not None or is_traced(given)):
        samples = _find_gaps(given, weights, gradients)
    survey = _survey(samples, dtype)
    if allow_gaps and survey.any_failed and samples.failed is None:  # It has a NaN or an infinity.
        samples = _find_gaps(given, None, gradients)
        survey = _survey(samples, dtype)

    if step is not None:
        survey = survey._replace(scaling=scale_for_a_step(survey.scaling, step, dtype))

    rounding_level = survey.scaling.rounding_level
    total_weight = _total_weight(samples, rounding_level)
    negligible_squared_error = (
        without_gradient(total_weight) * rounding_level**2 + epsilon(rounding_level) ** 2
    )
    block = Block(
        space=space,
        signals=_scaled(samples, survey.scaling, gradients),
        weights=samples.weights,
        total_weight=total_weight,
        negligible_squared_error=negligible_squared_error,
        least_gain=negligible_squared_error / space.n,
        scaling=survey.scaling,
        original=samples.original,
        lost_digits=lost,
        is_kept=samples.is_kept,
        dtype=dtype,
        failed=survey.failed,
        # Nothing else can spoil a fit, and checking for that takes a wait.
        may_be_unsound=survey.any_huge or space.x is not None,
        has_gradients=gradients,
    )
    return block, survey.any_failed


def _find_gaps(given: Array, weights: Array | None, gradients: bool) -> _Samples:
    """Take NaN and a weight of 0 as gaps. A row with an infinity or a bad weight is all gap."""
    xp = namespace(given)
    is_observed = ~xp.isnan(given)
    is_fault = xp.isinf(given)
    if weights is not None:
        is_observed = is_observed & (weights > 0)
        is_valid_weight = xp.isfinite(weights) & (weights >= 0)
        is_fault = (is_fault & is_observed) | ~is_valid_weight
    failed = xp.any(is_fault, axis=(0, 2))
    is_kept = is_observed & ~failed[:, None]

    if weights is None:
        weights = cast(is_kept, given)
    else:
        if gradients:  # The gradient of a weight of 0 depends on the sample there.
            is_kept = xp.isfinite(given) & xp.any(is_kept, axis=-1, keepdims=True)
        weights = xp.where(is_kept, weights, 0.0)
        largest = xp.max(without_gradient(weights), axis=(0, 2), keepdims=True)
        weights = divide_or_zero(weights, largest)
    return _Samples(xp.where(is_kept, given, 0.0), weights, is_kept, failed)


def _survey(samples: _Samples, dtype: DType) -> _Survey:
    original = without_gradient(samples.original)
    xp = namespace(original)
    is_observed = None if samples.weights is None else samples.weights > 0
    low, high = extremes(original, is_observed)
    failed = samples.failed
    if failed is None:
        failed = ~xp.all(xp.isfinite(high) & xp.isfinite(low), axis=0)

    extent = extent_between(low, high)
    cluster = find_cluster(original, is_observed)
    is_near_overflow = extent.size > _HEADROOM * float(xp.finfo(dtype).max)
    is_huge = is_near_overflow | may_have_outliers(extent, cluster, dtype)
    any_failed, any_huge = any_of_each(failed, is_huge)
    if any_huge and original.shape[-1] > 1:
        scaling = scale_by_bulk(original, is_observed, extent, cluster, dtype)
    else:
        scaling = scale_by_extremes(extent, dtype)
    return _Survey(scaling, failed, any_failed, any_huge)


def _total_weight(samples: _Samples, like: Array) -> Array:
    xp = namespace(like)
    if samples.weights is None:
        channels, _, n = samples.original.shape
        return xp.full_like(like, channels * n)
    return xp.sum(xp.sum(samples.weights, axis=-1), axis=0)


def _scaled(samples: _Samples, scaling: Scaling, gradients: bool) -> Array:
    signals = samples.original - scaling.centre[..., None]
    signals /= scaling.scale[:, None]
    if samples.is_kept is None:
        return signals
    signals = namespace(signals).where(samples.is_kept, signals, 0.0)
    return squarable(signals) if gradients else signals
