"""Moving every other break to its best place between its two neighbours.

The stretch between those neighbours is the break's *window*. For each cell in it, a straight line
is fitted to the samples on the left, and another to those on the right. All pieces outside the
window act on these as one more sample at either end, with the weight S and the value r / S.

If the two lines cross within the cell, a break there gives both sides their best fit, as Hudson
showed in 1966. Otherwise it goes on the cell's first sample. There the lines are d apart, and the
cost of joining them is

    d² / (V_left + V_right),   V = 1 / Σ w + (z - z̄)² / Σ w (z - z̄)².

So one pass over the samples finds the best of all real places.
"""

import math
from typing import NamedTuple

from .._arrays.gathers import take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, clamp, running_sum
from .._arrays.runs import Runs
from .._arrays.slicing import interleave, pad, unstack
from .._arrays.types import Array
from .pieces import Equations, Moments, Side, edges_of, terms_of_moments
from .samples import Samples

# The influence of a piece falls by a factor of about 4 with each knot, so a few will do.
_PIECES_IN_REACH = 8
# A line counts as determined if Σ w (z - z̄)² is this many times the damping.
_DETERMINED = 100


class _Regression(NamedTuple):
    """The straight line through the samples on one side of each cell. All are (batch, n)."""

    inverse_weight: Array  # 1 / Σ w
    centre: Array  # z̄
    mean: Array  # ȳ
    spread: Array  # Σ w (z - z̄)²
    slope: Array
    explained: Array  # Σ w y² minus the squared error

    @classmethod
    def of(cls, sums: Moments, damping: Array) -> "_Regression":
        inverse_weight = 1 / (sums.w + damping)
        centre = sums.wz * inverse_weight
        mean = sums.wy * inverse_weight
        spread = sums.wzz - sums.wz * centre + damping
        covariance = sums.wyz - sums.wz * mean
        slope = covariance / spread
        return cls(inverse_weight, centre, mean, spread, slope, sums.wy * mean + covariance * slope)

    def at(self, z: Array) -> Array:
        """Return the line's value."""
        return self.mean + self.slope * (z - self.centre)

    def variance_at(self, z: Array) -> Array:
        """Return V."""
        distance = z - self.centre
        return self.inverse_weight + distance * distance / self.spread


def move_breaks(samples: Samples, knots: Array, equations: Equations, first: int) -> Array:
    """Move the knots `first`, `first` + 2 and so on. `equations` are those of `knots`."""
    xp = namespace(knots)
    n_knots = knots.shape[0]
    before = slice(first - 1, n_knots - 2, 2)
    moving = slice(first, n_knots - 1, 2)
    after = slice(first + 1, n_knots, 2)

    # The samples before the first window and after the last make two more runs, which are ignored.
    edges = edges_of(samples, knots)[first - 1 :: 2, :]
    runs = Runs(pad(pad(edges, 1, 0, 0), 0, 1, samples.n), samples.n)

    def spread(by_window: Array, outside: float = 0.0) -> Array:
        return runs.spread(pad(by_window, 1, 1, outside))

    inverse_length = spread(1 / (knots[after, :] - knots[before, :]))
    z = (samples.x - spread(knots[before, :])) * inverse_length

    # Fit the two sides of each cell.
    from_the_left, from_the_right = _sides(equations)
    running = running_sum(xp.stack(terms_of_moments(samples, z)))
    at_edges = take_samples(running, edges)
    left_sums = running[..., 1:] - spread(at_edges[:, :-1, :] - _at_0(from_the_left, before))
    right_sums = spread(at_edges[:, 1:, :] + _at_1(from_the_right, after)) - running[..., 1:]
    damping = samples.damping[:, None]
    left = _Regression.of(Moments(*unstack(left_sums)), damping)
    right = _Regression.of(Moments(*unstack(right_sums)), damping)

    # Choose a place in each cell.
    cell_end = xp.concat([samples.x[1:], samples.x[-1:]])
    crossing = samples.x + (right.at(z) - left.at(z)) / (left.slope - right.slope) / inverse_length
    is_determined = xp.minimum(left.spread, right.spread) > _DETERMINED * damping
    crosses = is_determined & (crossing > samples.x) & (crossing < cell_end)
    room = samples.with_observed_ends(knots)
    lowest = spread(room[before, :] + samples.shortest, math.inf)
    highest = spread(room[after, :] - samples.shortest, -math.inf)
    place = clamp(xp.where(crosses, crossing, samples.x), lowest, highest)
    is_allowed = (place >= samples.x) & (place <= cell_end) & (place >= lowest)
    if not samples.trend.min_length:  # Else a break may have to stand where no sample decides.
        is_allowed = is_allowed & (crosses | ((place == samples.x) & (samples.w > 0)))

    # Score the places.
    z_of_place = z + (place - samples.x) * inverse_length
    distance = right.at(z_of_place) - left.at(z_of_place)
    variance = left.variance_at(z_of_place) + right.variance_at(z_of_place)
    explained = left.explained + right.explained - distance * distance / variance

    best, is_found = _best_in_windows(runs, explained + damping, is_allowed)
    stays = ~is_found | samples.is_fixed(knots[moving, :])
    moved = xp.where(stays, knots[moving, :], take_samples(place, best))
    in_pairs = interleave(knots[before, :], moved)
    return xp.concat([knots[: first - 1, :], in_pairs, knots[first - 1 + in_pairs.shape[0] :, :]])


def _sides(equations: Equations) -> tuple[Side, Side]:
    """Return the sides to the left of each knot, and to its right. Each step adds one piece."""
    xp = namespace(equations.start)
    both_ways = Equations(
        *(
            xp.stack([forwards, xp.flip(backwards, axis=0)])
            for forwards, backwards in zip(equations, equations.backwards(), strict=True)
        )
    )
    zero = xp.zeros_like(both_ways.start)
    diagonal = right_side = pad(zero, 1, 0)
    for _ in range(min(equations.start.shape[0] - 2, _PIECES_IN_REACH)):
        at_ends = Side(diagonal[:, :-1, :], right_side[:, :-1, :], zero).across(both_ways)
        diagonal = pad(at_ends.diagonal, 1, 0)
        right_side = pad(at_ends.right_side, 1, 0)
    left = Side(diagonal[0, ...], right_side[0, ...], zero)
    right = Side(xp.flip(diagonal[1, ...], axis=0), xp.flip(right_side[1, ...], axis=0), zero)
    return left, right


def _at_0(side: Side, knots: slice) -> Array:
    """Return the stacked moments of a side, as a sample at z = 0."""
    xp = namespace(side.diagonal)
    zero = xp.zeros_like(side.diagonal)
    return xp.stack([side.diagonal, zero, zero, side.right_side, zero])[:, knots, :]


def _at_1(side: Side, knots: slice) -> Array:
    """Do the same at z = 1."""
    return namespace(side.diagonal).stack([side.diagonal] * 3 + [side.right_side] * 2)[:, knots, :]


def _best_in_windows(runs: Runs, score: Array, is_allowed: Array) -> tuple[Array, Array]:
    """Return the first allowed sample with the highest positive score, and whether there is one."""
    xp = namespace(score)
    n = score.shape[-1]
    score = xp.where(is_allowed & (score > 0), score, 0.0)
    highest = runs.maximum(score)
    from_the_end = xp.where(score == runs.spread(highest), n - arange(0, n, score), 0.0)
    best = xp.astype(n - runs.maximum(from_the_end), runs.edges.dtype)
    return xp.minimum(best, n - 1)[1:-1, :], highest[1:-1, :] > 0
