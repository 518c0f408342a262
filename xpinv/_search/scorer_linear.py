"""Scores for broken lines with Neumann ends, on evenly spaced samples of equal weight.

With F the double running sum of a signal f, ⟨f, hat⟩ is a divided difference of F. So after
one pass over the samples, a round costs O(1) for each site that it tries.

The rest of the fit acts on a stretch between two knots like a spring on each end: a
stiffness and a load, which are what Gaussian elimination from that side leaves behind.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._arrays.namespaces import namespace
from .._arrays.ops import (
    add_all,
    arange,
    at_least,
    at_most,
    cast,
    clamp,
    constant,
    differences,
    dot,
    epsilon,
    flatten,
    indices,
    lookup,
    pad,
    running_sum,
    running_sum_error,
    shift,
    take_knots,
    total,
    unstack,
)
from .._arrays.rows import is_none
from .._arrays.types import Array
from .._splines.least_squares import least_squares
from .._splines.mesh import Mesh
from .._splines.spline import Fit, Spline, hat_rows
from .task import Task
from .ties import best_candidate, loose_tie

_INSERTIONS = 4  # Sites tried in each segment for a new knot.
# A knot tries to stay, and to move either way by a share of its room plus some samples. From
# round to round, each share shrinks by up to its factor.
_MOVES = ((0.5, 0.25, 2.0), (0.12, 0.25, 1.0), (0.03, 0.1, 0.6))


def is_suited(task: Task) -> bool:
    """Whether this scorer applies to the rows that have no gaps and no weights."""
    space = task.space
    precise = space.n * epsilon(task.signals) < 1e-3  # Slopes of F are as large as n.
    return space.degree == 1 and not space.periodic and space.x is None and precise


class _Side(NamedTuple):
    """Knots, with the spring that holds each from one side."""

    place: Array
    sums: list[Array]  # F there, in one or two parts, each (channels, ...)
    stiffness: Array
    load: Array  # (channels, ...)

    def pick(self, choose: Callable[[Array], Array]) -> "_Side":
        sums = [choose(part) for part in self.sums]
        return _Side(choose(self.place), sums, choose(self.stiffness), choose(self.load))


class LinearScorer:
    """See `Scorer`."""

    def __init__(self, task: Task) -> None:
        self.task, self.xp = task, namespace(task.signals)
        xp, (_, batch, n) = self.xp, task.signals.shape
        mean = xp.sum(task.signals, axis=-1, keepdims=True) / n
        centred, eps = task.signals - mean, epsilon(mean)
        self._energy = xp.sum(dot(centred, centred), axis=0)
        once = running_sum(centred)
        if n * n * eps > 1e-9:
            lost = running_sum(running_sum_error(centred, once))
            del centred
            # What rounding left of the mean must go too, or F would not be flat past the end.
            drift = (once[..., -1:] + lost[..., -1:]) / n
            lost -= drift * arange(0, n + 1, drift)
            parts = [running_sum(once[..., 1:-1])]
            lost = lost[..., 1:-1] + running_sum_error(once[..., 1:-1], parts[0])
            parts.append(running_sum(lost))
            mean, blur = mean + drift, 30 * eps
        else:
            parts, blur = [running_sum(once[..., 1:-1])], (30 + n / 10) * eps
        # Above this, the energy less what the fit explains gives the error to seven digits.
        self._resolution = 1e7 * blur * task.mass
        self._sums = [flatten(part) for part in parts]
        self._samples = flatten(task.signals)
        self._mean = xp.matrix_transpose(mean)
        self._start = indices(batch, mean) * n
        moves = [(0, 1, 0), *_MOVES, *((-share, factor, -step) for share, factor, step in _MOVES)]
        self._moves = unstack(xp.matrix_transpose(constant(moves, mean))[..., None, None])
        self._outward = constant([[-1.0], [1.0]], mean)
        self._wall = constant([[-0.5], [n - 0.5]], mean)

    def _at(self, place: Array) -> list[Array]:
        index = self.xp.astype(place, self._start.dtype)
        index += self._start
        return [lookup(part, index) for part in self._sums]

    def _springs(self, knots: Array) -> tuple[_Side, _Side]:
        """Return every knot with its spring from the left, and with that from the right."""
        n = self.task.space.n
        live = cast(knots < n, self._wall)
        fences = cast(pad(pad(knots, 1, 0, -1), 0, 1, n), live)
        place = fences[1:-1, :] + (live - 1)
        sums = self._at(place)
        # Only the segments between two knots couple them. The outer ones are flat.
        inner = pad(live[1:, :], 1, 1)
        h = at_least(differences(fences), 1.0)
        inverse = inner / h
        shared = (h * inner - inverse) / 6
        own = (h - 0.5) + inner * (0.5 - h * (2 / 3)) + inverse / 6
        slope = pad(add_all(map(differences, sums)), 1, 1) * inverse

        # A knot's pull on the next falls by a factor of about four, so eight neighbours are
        # enough, provided that we solve for the small distance from the samples.
        guess = lookup(self._samples, cast(place, knots) + self._start) - self._mean
        diagonal = own[:-1, :] + own[1:, :]
        pulls = shared[:-1, :] * shift(guess, -1), shared[1:, :] * shift(guess, 1)
        rest = differences(slope) - diagonal * guess - pulls[0] - pulls[1]

        def eliminate(step: int, near: slice, far: slice) -> _Side:
            coupling = shared[near, :]
            pivot = diagonal - 0.268 * coupling
            pivot = diagonal - coupling * coupling / shift(pivot, step, 1)
            factor = coupling / shift(pivot, step, 1)
            pivot = diagonal - coupling * factor
            load = rest - factor * shift(rest, step)
            for reach in (1, 2):
                factor = factor * shift(factor, reach * step)
                load += factor * shift(load, 2 * reach * step)
            load += pivot * guess + pulls[step < 0]
            load = load - slope[..., far, :] if step < 0 else load + slope[..., far, :]
            return _Side(place, sums, pivot - own[far, :], load)

        before, after = slice(None, -1), slice(1, None)
        return eliminate(-1, before, after), eliminate(1, after, before)

    def _between(self, left: _Side, right: _Side) -> Callable[[Array], Array]:
        """Return the gain of a lone knot between the two, by its offsets (m, ...) from `left`."""
        h = at_least(right.place - left.place, 2.0)
        sixth = 1 / (6 * h)
        own, shared = h / 3 + sixth, h / 6 - sixth
        slope = add_all(b - a for a, b in zip(left.sums, right.sums, strict=True)) / h
        a, c = left.stiffness + own, right.stiffness + own
        loads = left.load + slope, right.load - slope
        unit = sixth / (a * c - shared * shared)
        first, last = (
            (c * loads[0] - shared * loads[1]) * unit,
            (a * loads[1] - shared * loads[0]) * unit,
        )
        # With q the offset, the hat meets the two old ones in (2h - q) / 6 and (h + q) / 6.
        # All is divided by h, which leaves the gain's numerator and denominator these terms.
        fitted = [term[:, None, ...] for term in (last - first, h * (2 * first + last))]
        slope, sums = slope[:, None, ...], [part[:, None, ...] for part in left.sums]
        square = unit * (a + c + 2 * shared)
        linear = unit * h * (4 * c + 2 * shared - 2 * a)
        level = 2 - unit * h * h * (4 * (c - shared) + a)
        scale = 6 * h

        def gain(offset: Array) -> Array:
            z = h - offset
            z *= offset
            z = 1 / z
            top = slope * offset
            for start, there in zip(sums, self._at(left.place + offset), strict=True):
                top += start - there
            top *= z
            top -= fitted[0] * offset
            top -= fitted[1]
            bottom = square * offset
            bottom = linear - bottom
            bottom *= offset
            bottom += level
            bottom += z
            top *= top
            return add_all(unstack(top)) / bottom * scale

        return gain

    def _beyond(
        self, left: _Side, right: _Side, slots: Array
    ) -> tuple[Array, Array, Callable[[Array], Array]]:
        """Describe the flat ends outside the knots at `slots` (2, batch), with none else there.

        Returns those knots' places, their distance from the walls, and the gain of a knot at
        distances (m, 2, batch) outwards from them.
        """
        xp = self.xp
        place = take_knots(left.place, slots)
        sums = [take_knots(part, slots)[:, None, ...] for part in left.sums]
        stiffness, load = (
            xp.concat([take_knots(b, slots[:1, :]), take_knots(a, slots[1:, :])], axis=-2)
            for a, b in ((left.stiffness, right.stiffness), (left.load, right.load))
        )
        h = (self._wall - place) * self._outward
        stiffness = stiffness + h
        value = (load / stiffness)[:, None, ...]

        def gain(distance: Array) -> Array:
            there = self._at(place + distance * self._outward)
            mass = h - distance / 2
            top = add_all(a - b for a, b in zip(sums, there, strict=True)) / distance - value * mass
            bottom = h - distance * (2 / 3) + 1 / (6 * distance) - mass * mass / stiffness
            return add_all(unstack(top * top)) / bottom

        return place, h - 0.5, gain

    def _ends(self, knots: Array) -> tuple[Array, Array, Array]:
        """Return the count, the slots (2, batch) of the outer knots, and those next to them."""
        count = self.task.count(knots)
        outer = self.xp.stack([0 * count, count - 1])
        return count, outer, clamp(outer - cast(self._outward, count), 0, knots.shape[0] - 1)

    def _with_ends(self, inner: Array, ends: Array, last: Array) -> Array:
        """Put ends[0] before `inner` (k, batch), and ends[1] into slot `last` of the result."""
        xp = self.xp
        joined = xp.concat([ends[:1, :], inner, ends[1:, :]])
        return xp.where(arange(0, joined.shape[0], last)[:, None] == last, ends[1:, :], joined)

    def insertions(self, knots: Array, phase: Array | float) -> tuple[Array, Array]:
        xp, (left, right) = self.xp, self._springs(knots)
        shares = ((arange(0, _INSERTIONS, self._wall) + phase) / _INSERTIONS)[:, None, None]
        count, slots, _ = self._ends(knots)
        place, room, gain = self._beyond(left, right, slots)
        distance = xp.ceil(room * (1 - shares + phase / _INSERTIONS))
        ends = best_candidate(place + distance * self._outward, gain(distance))

        left, right = left.pick(lambda a: a[..., :-1, :]), right.pick(lambda a: a[..., 1:, :])
        h = right.place - left.place
        offset = xp.floor(at_least(h - 1, 0.0) * shares + at_most(h, 1.0))
        offset, gains = best_candidate(offset, self._between(left, right)(offset))
        return self._with_ends(left.place + offset, ends[0], count), self._with_ends(
            gains, ends[1], count
        )

    def removals(self, knots: Array) -> Array:
        if knots.shape[0] == 1:
            return self.xp.zeros_like(cast(knots, self._wall))
        left, right = self._springs(knots)
        count, outer_slots, slots = self._ends(knots)
        inner, _, gain = self._beyond(left, right, slots)
        outer = take_knots(left.place, outer_slots)
        ends = gain(((outer - inner) * self._outward)[None, ...])[0, ...]
        offset = differences(left.place)[None, :-1, :]
        gain = self._between(
            left.pick(lambda a: a[..., :-2, :]), right.pick(lambda a: a[..., 2:, :])
        )
        return self._with_ends(gain(offset)[0, ...], ends, count - 1)

    def moved(self, knots: Array, phase: Array | float) -> Array:
        if knots.shape[0] == 1:
            return knots
        shares, steps = self._moves[0] * self._moves[1] ** phase, self._moves[2]
        for parity in (1, 0):
            knots = self._move_every_other(knots, parity, shares, steps)
        return knots

    def _move_every_other(self, knots: Array, parity: int, shares: Array, steps: Array) -> Array:
        xp, size, (left, right) = self.xp, knots.shape[0], self._springs(knots)
        place, floor = left.place, self.task.floor

        def choose(now: Array, span: Array, gain: Callable[[Array], Array]) -> Array:
            tried = xp.round(span * shares + steps)
            tried += now
            tried = clamp(tried, 1.0, span)
            gains = gain(tried)
            best, top = best_candidate(tried[1:, ...], gains[1:, ...])
            better = top > gains[0, ...] * (1 + loose_tie(top)) + floor
            return (best - now) * cast(better, now)

        count, outer_slots, slots = self._ends(knots)
        inner, room, gain = self._beyond(left, right, slots)
        outer = take_knots(place, outer_slots)
        ends = choose((outer - inner) * self._outward, room, gain) * self._outward

        first = 1 - parity  # The slot before the first inner knot that moves.
        step = xp.zeros_like(place[1:-1, :])
        if size - 2 > first:
            left = left.pick(lambda a: a[..., first : size - 2 : 2, :])
            right = right.pick(lambda a: a[..., first + 2 :: 2, :])
            now = place[first + 1 : size - 1 : 2, :] - left.place
            step = choose(
                now, at_least(right.place - left.place - 1, 0.0), self._between(left, right)
            )
            step = xp.reshape(xp.stack([step, step], axis=1), (-1, step.shape[1]))
            step = pad(step, first, 0)[: size - 2, :]
        slot = arange(0, size, knots)[:, None]
        moving = (slot < count) & (count > 1) & (slot % 2 == parity)
        return knots + cast(self._with_ends(step, ends, count - 1), knots) * cast(moving, knots)

    def _solve(self, knots: Array) -> tuple[Mesh, Array, Array, Array]:
        """Return the mesh, the values, the squared error, and where rounding spoils those."""
        xp, mesh = self.xp, self.task.mesh(knots)
        slopes = add_all(differences(mesh.extend(part, 1)) for part in self._at(mesh.knots))
        loads = differences(slopes / mesh.lengths)
        values, _ = mesh.solve(hat_rows(mesh), loads)
        error = self._energy - xp.sum(total(values * loads), axis=0)
        return mesh, values + self._mean, error, ~(error > self._resolution)

    def error(self, knots: Array) -> Array:
        mesh, values, error, tiny = self._solve(knots)
        if is_none(tiny):
            return error
        return self.xp.where(tiny, self.task.squared_error(Spline(mesh, values).samples()), error)

    def fit(self, knots: Array) -> Fit:
        mesh, values, _, tiny = self._solve(knots)
        if not is_none(tiny):
            values = self.xp.where(tiny, least_squares(mesh, self.task.signals).values, values)
        return Fit(mesh.knots, mesh.count, values, self.xp.zeros_like(values[:, :1, :]))
