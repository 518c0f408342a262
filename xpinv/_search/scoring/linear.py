"""Scores for broken lines with Neumann ends, on evenly spaced samples of equal weight.

With F the double running sum of a signal f, ⟨f, hat⟩ is a divided difference of F. So after
one pass over the samples, a round costs O(1) for each site that it tries.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._arrays.gathers import lookup
from ..._arrays.namespaces import namespace
from ..._arrays.ops import (
    add_all,
    arange,
    assign,
    at_least,
    at_most,
    cast,
    clamp,
    constant,
    dot,
    epsilon,
    indices,
    running_sum,
    running_sum_error,
    sum_over_knots,
)
from ..._arrays.rows import marks_nothing
from ..._arrays.slicing import differences, flatten, pad, unstack
from ..._arrays.types import Array
from ..._splines.block import Block
from ..._splines.least_squares import least_squares
from ..._splines.mesh import Mesh
from ..._splines.spline import Fit, Spline, solve_hats
from ..sites import Sites
from ..ties import best_candidate, tie_tolerance
from .elimination import Links, Spring, around_each, around_pairs
from .scorer import squared_distance

_INSERTIONS = 4  # Sites tried in each segment for a new knot.
# A knot tries to stay, and to move either way by a share of its room plus some samples. From
# round to round, each share shrinks by up to its factor.
_MOVES = ((0.5, 0.25, 2.0), (0.12, 0.25, 1.0), (0.03, 0.1, 0.6))


def suits_linear_scorer(block: Block) -> bool:
    """Whether this scorer applies to the rows that have no gaps and no weights."""
    space = block.space
    precise = space.n * epsilon(block.signals) < 1e-3  # Slopes of F are as large as n.
    return space.degree == 1 and not space.periodic and space.x is None and precise


class _Fences(NamedTuple):
    """Knots as floats, after -1 for the left wall and before n for the right one."""

    place: Array
    live: Array  # 1 at a knot, 0 at a wall
    sums: list[Array]  # F there, in one or two parts, each (channels, ...)

    def part(self, slots: slice) -> "_Fences":
        sums = [part[..., slots, :] for part in self.sums]
        return _Fences(self.place[slots, :], self.live[slots, :], sums)


class _Stretch(NamedTuple):
    """Where one more knot may go between two fences, and what it would gain there."""

    anchor: Array  # the left fence, or the right one if the left is a wall
    low: Array  # the least offset from the anchor
    high: Array  # the greatest; below `low` if there is no room
    gain: Callable[[Array], Array]  # by offsets (m, ...)


class LinearScorer:
    """See `Scorer`."""

    def __init__(self, block: Block, sites: Sites) -> None:
        self.block, self.sites, self.xp = block, sites, namespace(block.signals)
        xp, (_, batch, n) = self.xp, block.signals.shape
        mean = xp.sum(block.signals, axis=-1, keepdims=True) / n
        centred, eps = block.signals - mean, epsilon(mean)
        self._energy = xp.sum(dot(centred, centred), axis=0)
        once = running_sum(centred)
        if n * n * eps > 1e-9:
            lost = running_sum(running_sum_error(centred, once))
            del centred
            # What rounding left of the mean must go too, or F would not be flat past the end.
            drift = (once[..., -1:] + lost[..., -1:]) / n
            lost -= drift * arange(0, n + 1, drift)
            parts, lost = [running_sum(once[..., 1:-1])], lost[..., 1:-1]
            lost += running_sum_error(once[..., 1:-1], parts[0])
            parts.append(running_sum(lost))
            mean, blur = mean + drift, 30 * eps
        else:
            parts, blur = [running_sum(once[..., 1:-1])], (30 + n / 10) * eps
        # Above this, the energy less what the fit explains gives the error to seven digits.
        self._resolution = 1e7 * blur * block.total_weight
        self._sums = [flatten(part) for part in parts]
        self._mean = xp.matrix_transpose(mean)
        self._start = indices(batch, mean) * n
        moves = [(0, 1, 0), *_MOVES, *((-share, factor, -step) for share, factor, step in _MOVES)]
        self._moves = unstack(xp.matrix_transpose(constant(moves, mean))[..., None, None])
        self._far = 2.0 ** math.ceil(math.log2(8 * n / eps))

    def _at(self, place: Array) -> list[Array]:
        index = self.xp.astype(place, self._start.dtype)
        index += self._start
        return [lookup(part, index) for part in self._sums]

    def _fenced(self, knots: Array, before: int) -> tuple[_Fences, Links, Array]:
        """Put walls around float `knots` for an even number of segments, and describe those.

        The last array is the inverse of each length, or 0 where the fit is flat.
        """
        n = self.block.space.n
        place = pad(pad(knots, before, 0, -1), 0, 1 + (knots.shape[0] + before) % 2, n)
        inside = clamp(place, 0.0, n - 1.0)
        fences = _Fences(place, cast(inside == place, place), self._at(inside))
        # Only the segments between two knots couple them.
        inner = fences.live[:-1, :] * fences.live[1:, :]
        h = at_least(differences(place), 1.0)
        inverse = inner / h
        shared = h * inner
        shared -= inverse
        shared *= 1 / 6
        own = h - 0.5 - inner * (h - 1) / 2 - shared
        return fences, Links(own, shared, add_all(map(differences, fences.sums)) * inverse), inverse

    def _stretch(self, left: _Fences, right: _Fences, springs: tuple[Spring, Spring]) -> _Stretch:
        xp, span, inner = self.xp, right.place - left.place, left.live * right.live
        h = at_least(span, 2.0)
        sixth = 1 / (6 * h)
        own, shared = h / 3 + sixth, h / 6 - sixth
        slope = add_all(b - a for a, b in zip(left.sums, right.sums, strict=True)) * (inner / h)
        a, c = springs[0].stiffness + own, springs[1].stiffness + own
        loads = springs[0].load + slope, springs[1].load - slope
        unit = sixth * inner / (a * c - shared * shared)
        first = (c * loads[0] - shared * loads[1]) * unit
        last = (a * loads[1] - shared * loads[0]) * unit
        # With q the offset, the hat meets the two old ones in (2h - q) / 6 and (h + q) / 6.
        # All is divided by h, which leaves the gain's numerator and denominator these terms.
        tilt, height = last - first, h * (2 * first + last)
        square = unit * (a + c + 2 * shared)
        linear = unit * h * (4 * c + 2 * shared - 2 * a)
        level = 2 * inner - unit * h * h * (4 * (c - shared) + a)

        # Beside a wall the new function is a ramp that goes on flat: a hat whose other end is
        # infinitely far. It meets the one old function in reach - |q| / 2.
        outward, reach = left.live - right.live, h - 0.5
        backwards = outward < 0
        stiffness, load = (xp.where(backwards, b, a) for a, b in zip(*springs, strict=True))
        small = xp.abs(outward) * (1 / self._far)
        unit = small / (stiffness + reach)
        value, spent = load * unit, reach * unit
        tilt, height = tilt - value * (outward / 2), height + value * reach
        square += 1.5 * unit
        linear += outward * (6 * spent - 4 * small)
        level += 6 * reach * (small - spent)
        h = h + outward * self._far

        anchor = xp.where(backwards, right.place, clamp(left.place, 0.0, self.block.space.n - 1.0))
        pairs = zip(left.sums, right.sums, strict=True)
        sums = [xp.where(backwards, b, a)[:, None, ...] for a, b in pairs]
        slope, tilt, height = (term[:, None, ...] for term in (slope, tilt, height))
        scale = 6 * xp.abs(h)

        def gain(offset: Array) -> Array:
            z = h - offset
            z *= offset
            z = 1 / z
            top = slope * offset
            for start, there in zip(sums, self._at(anchor + offset), strict=True):
                there -= start
                top -= there
            top *= z
            top -= tilt * offset
            top -= height
            bottom = square * offset
            bottom = linear - bottom
            bottom *= offset
            bottom += level
            bottom += z
            top *= top
            top = add_all(unstack(top))
            top /= bottom
            top *= scale
            return top

        room = (span - 1) * xp.maximum(left.live, right.live)
        low, high = xp.where(backwards, -room, 1.0), xp.where(backwards, -1.0, room)
        return _Stretch(anchor, low, high, gain)

    def insertion_gains(self, knots: Array, phase: Array | float) -> tuple[Array, Array]:
        fences, links, _ = self._fenced(cast(knots, self._mean), 1)
        size = knots.shape[0] + 1
        left, right = (spring.part(slice(size)) for spring in around_each(links))
        anchor, low, high, gain = self._stretch(
            fences.part(slice(size)), fences.part(slice(1, size + 1)), (left, right)
        )
        shares = ((arange(0, _INSERTIONS, low) + phase) / _INSERTIONS)[:, None, None]
        offset = at_most(low + self.xp.floor((high - low + 1) * shares), high)
        offset, gains = best_candidate(offset, gain(offset))
        return anchor + offset, gains

    def removal_costs(self, knots: Array) -> Array:
        """Each knot's jump of slope, squared, over its variance: 3 unknowns between 2 springs."""
        _, links, inverse = self._fenced(cast(knots, self._mean), 1)
        size, sides = knots.shape[0], []
        for spring, slots, sign in zip(
            around_each(links), (slice(size), slice(1, size + 1)), (1, -1), strict=True
        ):
            own, shared, slope, weight = (a[..., slots, :] for a in (*links, inverse))
            stiffness, load = spring.part(slots)
            give = 1 / (stiffness + own)
            slope = slope if sign > 0 else -slope
            value, factor = (load + slope) * give, shared * give
            knot = own - shared * factor, slope + shared * value
            sides.append((*knot, weight * value, weight * (1 + factor), weight * weight * give))
        pivot, load, jump, lever, variance = (a + b for a, b in zip(*sides, strict=True))
        factor = lever / pivot
        jump += factor * load
        return add_all(unstack(jump * jump)) / (variance + factor * lever)

    def move_knots(self, knots: Array, phase: Array | float) -> Array:
        if knots.shape[0] == 1:
            return knots
        shares, place = self._moves[0] * self._moves[1] ** phase, cast(knots, self._mean)
        for parity in (1, 0):
            place = self._move_every_other(place, parity, shares)
        return cast(place, knots)

    def _move_every_other(self, knots: Array, parity: int, shares: Array) -> Array:
        xp, size = self.xp, knots.shape[0]
        fences, links, _ = self._fenced(knots, 1 + parity)
        pairs = slice(parity, parity + (size + 1 - parity) // 2)
        fixed, (left, right) = fences.part(slice(None, None, 2)), around_pairs(links)
        anchor, low, high, gain = self._stretch(
            fixed.part(pairs),
            fixed.part(slice(pairs.start + 1, pairs.stop + 1)),
            (left.part(pairs), right.part(pairs)),
        )
        place = knots[parity::2, :]
        now = place - anchor
        # Steps shrink beside a close neighbour, where single samples matter, as at a jump.
        nearest = xp.minimum(now - low, high - now) + 1
        tried = xp.sqrt(xp.abs(2 * nearest * (high - low + 1))) * shares
        tried += self._moves[2]
        tried = xp.round(tried)
        tried += now
        tried = clamp(tried, low, high)
        gains = gain(tried)
        best, top = best_candidate(tried[1:, ...], gains[1:, ...])
        better = top > gains[0, ...] * (1 + tie_tolerance(top)) + self.block.least_gain
        place = xp.where(
            better & (place < self.block.space.n) & (high >= low), best + anchor, place
        )
        return assign(knots, (slice(parity, None, 2), ...), place)

    def _solve(self, knots: Array) -> tuple[Mesh, Array, Array, Array]:
        """Return the mesh, the values, the squared error, and where rounding spoils those."""
        xp, mesh = self.xp, self.sites.mesh(knots)
        slopes = add_all(differences(mesh.extend(part, 1)) for part in self._at(mesh.knots))
        loads = differences(slopes / mesh.lengths)
        values = solve_hats(mesh, loads)
        error = self._energy - xp.sum(sum_over_knots(values * loads), axis=0)
        return mesh, values + self._mean, error, ~(error > self._resolution)

    def squared_error(self, knots: Array) -> Array:
        mesh, values, error, tiny = self._solve(knots)
        if marks_nothing(tiny):
            return error
        return self.xp.where(
            tiny, squared_distance(self.block, Spline(mesh, values).samples()), error
        )

    def fit(self, knots: Array) -> Fit:
        mesh, values, _, tiny = self._solve(knots)
        if not marks_nothing(tiny):
            values = self.xp.where(tiny, least_squares(mesh, self.block.signals).values, values)
        return Fit(mesh.knots, mesh.n_knots, values, self.xp.zeros_like(values[:, :1, :]))
