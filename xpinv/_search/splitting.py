"""Making a fit keep a bound on every residual, by splitting the segments that break it.

With values that interpolate, this is the Douglas-Peucker method. With weights, the values are
those of least squares, and Lawson's iteration steers them towards the smallest maximum.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

from .._arrays.gathers import take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, cast, clamp, divide_or_zero, dot
from .._arrays.progress import Progress
from .._arrays.ranking import sort_slots
from .._arrays.runs import Runs
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.errors import residual
from .._splines.mesh import Mesh
from .._splines.spline import Fit, Spline
from .curvature import without_gaps
from .scoring.general import GeneralScorer
from .sites import Sites
from .slots import count_knots, slots_for, where_knots, with_slots
from .ties import tie_tolerance

# All of these were chosen by trial.
_INSIDE_THE_BOUND = 0.99  # A value stays within this share of the bound from its own sample.
# Lawson's factors, as shares of the bound. The least is far above rounding, which it must not
# magnify where a segment is fitted exactly, and far below what a knot could mend.
_LEAST_FACTOR = 1e-2
_GREATEST_FACTOR = 2.0
_LEAST_WEIGHT = 0.15  # So that no sample drops out of the fit.
# If only the squared error is too large, the segments above this share of the worst are split.
_NEARLY_THE_WORST = 0.8
# Splits at the worst sample only peel a periodic signal, a period at a time. So after this many
# rounds, the segments with more than this many free sites are halved too.
_PATIENCE = 64
_SHORTEST_TO_HALVE = 16
# A row is given up once it has this many times its budget, and this many knots more.
_HOPELESS_FACTOR = 8
_HOPELESS_EXCESS = 64


class Bound(NamedTuple):
    """What a search for a bound has to meet, and the arrays that all its rounds use."""

    block: Block
    sites: Sites
    max_error: Array  # (batch,) scaled
    allowed_squared_error: Array | None  # (batch,) a limit on the sum of squared errors as well
    give_up_at: int  # a number of knots
    filled: Array  # (channels, batch, n) the signals with straight lines across their gaps
    observed: Array  # (channels, batch, n) 1 at the observed samples, else 0
    progress: Progress

    @classmethod
    def of(
        cls,
        block: Block,
        max_error: Array,
        progress: Progress,
        most_knots: int,
        allowed_squared_error: Array | None = None,
    ) -> "Bound":
        """Make the arrays. A row that needs far more than `most_knots` will be given up."""
        return cls(
            block,
            Sites.of(block),
            max_error,
            allowed_squared_error,
            give_up_at=_HOPELESS_FACTOR * most_knots + _HOPELESS_EXCESS,
            filled=without_gaps(block),
            observed=cast(block.explicit_weights() > 0, max_error),
            progress=progress,
        )


class Measured(NamedTuple):
    """A fit as the user will get it."""

    mesh: Mesh
    segments: Runs  # the mesh's, which take a pass over the samples to find
    values: Array  # (channels, slots, batch) unscaled
    residuals: Array  # (channels, batch, n) the scaled |u - f|; within the bound at the knots


class Answer(NamedTuple):
    """Knots, and the values with which they keep the bound."""

    knots: Array  # (slots, batch)
    values: Array  # (channels, slots, batch) as the user will get them

    def as_fit(self, sites: Sites) -> Fit:
        """Return the unscaled fit."""
        n_knots = count_knots(self.knots, sites.space.n)
        source = namespace(n_knots).zeros_like(self.values[:, :1, :])
        return Fit(sites.sample_of(self.knots), n_knots, self.values, source)


def split_until_met(
    bound: Bound,
    knots: Array,
    weights: Array | None,
    *,
    reweightings: int = 0,
    patience: int = _PATIENCE,
) -> Answer:
    """Split every segment that breaks the bound at its worst sample, until none does.

    The values are those of least squares with `weights`, which first take some `reweightings` in
    each round. Without weights, they interpolate.
    """
    n = bound.block.space.n
    is_done = namespace(knots).zeros_like(bound.block.failed)
    answer = None
    for index in itertools.count():
        bound.progress(0)
        for _ in range(reweightings):
            assert weights is not None
            weights = reweight(bound, knots, weights)
        measured = fit_and_measure(bound, knots, weights)
        latest = Answer(knots, measured.values)
        answer = latest if answer is None else where_answer(is_done, answer, latest, n)

        knots, is_done = _split(bound, knots, measured, is_done, halve=index >= patience)
        slots = slots_for(count_knots(knots, n) * cast(~is_done, knots), n)
        if slots == 0:
            break
        knots = with_slots(knots, slots, n)
    assert answer is not None
    return answer


def reweight(bound: Bound, knots: Array, weights: Array) -> Array:
    """Take a step of Lawson's iteration, with a limited factor and a floor.

    v = w · clamp(|r| / bound),   w ← v / (the largest v in its segment) + the least weight
    """
    xp = namespace(weights)
    _, segments, _, residuals = fit_and_measure(bound, knots, weights)
    factors = divide_or_zero(residuals, (bound.max_error + bound.block.rounding_level)[:, None])
    weights = weights * clamp(factors, _LEAST_FACTOR, _GREATEST_FACTOR)
    largest = segments.spread(segments.maximum(xp.max(weights, axis=0)))
    return (divide_or_zero(weights, largest) + _LEAST_WEIGHT) * bound.observed


def fit_and_measure(bound: Bound, knots: Array, weights: Array | None) -> Measured:
    """Fit at `knots` by least squares with `weights`, or without any by interpolation."""
    mesh = bound.sites.mesh(knots)
    samples = take_samples(bound.filled, mesh.knots)
    if weights is None:
        return unscale_and_measure(bound, mesh, samples)
    xp = namespace(samples)
    values = scorer_with(bound, weights).values(knots)
    # A channel with few samples between the shared knots can make the system singular.
    values = xp.where(xp.isfinite(values), values, samples)
    leeway = _INSIDE_THE_BOUND * bound.max_error
    is_observed = take_samples(bound.observed, mesh.knots) > 0
    limited = clamp(values, samples - leeway, samples + leeway)
    values = xp.where(is_observed, limited, values)
    return unscale_and_measure(bound, mesh, values)


def unscale_and_measure(bound: Bound, mesh: Mesh, values: Array) -> Measured:
    """Measure the spline through scaled `values`. One that breaks the bound becomes its sample."""
    block = bound.block
    xp = namespace(values)
    values = block.snapped(mesh.knots, block.unscaled_values(values), bound.max_error)
    segments = mesh.runs
    distance = xp.abs(residual(block, Spline(mesh, values).samples(runs=segments)))
    # As the result will report it, which in float32 can be on the other side of the bound.
    distance = xp.maximum(distance, block.rounded(distance))
    return Measured(mesh, segments, values, distance / block.scaling.scale[:, None])


def scorer_with(bound: Bound, weights: Array) -> GeneralScorer:
    """Return a scorer for other `weights`, which are 0 in the same places as the block's."""
    return GeneralScorer(replace(bound.block, weights=weights), bound.sites, many_rounds=False)


def where_answer(chosen: Array, first: Answer, second: Answer, n: int) -> Answer:
    """Take the `chosen` rows from the `first` answer, and the others from the `second`."""
    knots = where_knots(chosen, first.knots, second.knots, n)
    slots = knots.shape[0]
    first_values = pad(first.values, 0, slots - first.knots.shape[0])
    second_values = pad(second.values, 0, slots - second.knots.shape[0])
    return Answer(knots, namespace(knots).where(chosen, first_values, second_values))


def _split(
    bound: Bound, knots: Array, measured: Measured, is_done: Array, *, halve: bool
) -> tuple[Array, Array]:
    """Return the knots after one round of splits, and mark the rows that needed none."""
    xp = namespace(knots)
    n = bound.block.space.n
    worst, worst_sample = _worst_of_each_segment(measured)
    is_broken = worst > _level_to_split_at(bound, measured.residuals, worst)
    is_done = is_done | ~xp.any(is_broken, axis=0) | (count_knots(knots, n) > bound.give_up_at)
    is_split = is_broken & ~is_done

    at_the_worst = xp.where(is_split, bound.sites.site_of(cast(worst_sample, knots)), n)
    if not halve:
        return sort_slots(xp.concat([knots, at_the_worst])), is_done
    room = bound.sites.room(knots)
    middle = cast(room.first + xp.floor(xp.maximum(room.size, 0.0) / 2), knots)
    is_halved = is_split & (room.size > _SHORTEST_TO_HALVE) & (middle != at_the_worst)
    in_the_middle = xp.where(is_halved, middle, n)
    return sort_slots(xp.concat([knots, at_the_worst, in_the_middle])), is_done


def _worst_of_each_segment(measured: Measured) -> tuple[Array, Array]:
    """Return the largest residual off the knots, and the first sample that ties for it."""
    mesh, segments, _, residuals = measured
    xp = namespace(residuals)
    n = mesh.space.n
    sample = arange(0, n, residuals)
    left_knots = cast(pad(mesh.edges[1:-1, :], 1, 0, -1), sample)
    off_the_knots = xp.max(residuals, axis=0) * cast(segments.spread(left_knots) != sample, sample)
    worst = segments.maximum(off_the_knots)
    ties = off_the_knots >= segments.spread(worst * (1 - tie_tolerance(worst)))
    return worst, n - segments.maximum(cast(ties, sample) * (n - sample))


def _level_to_split_at(bound: Bound, residuals: Array, worst: Array) -> Array:
    """Return the bound (batch,), or less in the rows whose squared error is still too large."""
    if bound.allowed_squared_error is None:
        return bound.max_error
    xp = namespace(worst)
    error = xp.sum(dot(residuals * bound.block.explicit_weights(), residuals), axis=0)
    lower = xp.minimum(bound.max_error, _NEARLY_THE_WORST * xp.max(worst, axis=0))
    return xp.where(error > bound.allowed_squared_error, lower, bound.max_error)
