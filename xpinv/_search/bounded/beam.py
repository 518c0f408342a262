"""A beam search for the path with the fewest knots through a run of gates.

An *anchor* is a knot (x₀, v₀) from which a straight line has passed every gate since. Its *cone*
holds the slopes s for which it does, and each gate [lower, upper] at x narrows that cone to

    (lower - v₀) / (x - x₀)  ≤  s  ≤  (upper - v₀) / (x - x₀).

An anchor is dead once its cone is empty. Until then, its *reach* at a gate is the interval of the
values that those lines take there. Its *cost* is the number of segments that lead to it.

At every gate, a few new anchors are made. Each aims at its own *level*, from the bottom of the gate
to its top. Its parent is a cheap anchor whose reach comes near that level, and its value is the
nearest one in that reach. It then takes the slot of a dead or a dear anchor. Following the parents
back from the last gate gives the path.

Channels share their knots, so an anchor has a cone for each, and dies with the first of them.
"""

import math
from functools import partial
from typing import NamedTuple

from ..._arrays.gathers import take_knots
from ..._arrays.loops import scan
from ..._arrays.namespaces import namespace
from ..._arrays.ops import arange, cast, clamp, constant, divide_or_zero, full, sum_in_order
from ..._arrays.progress import Progress
from ..._arrays.types import Array, SharedArray
from ..._compile.kernels import compiled
from .tube import Gates

STEPS_AT_A_TIME = 16  # So many gates are passed in one kernel.
DEAD = 1e6  # The cost of a dead anchor. No lane has that many gates.

# The distance from a reach to a level is counted in whole ticks, so that rounding decides nothing.
_TICKS_IN_A_GATE = 256
# One more knot counts as just over half a gate. So the middle level has a cheapest parent, while an
# outer one may pay a knot to get there. Anything from half of this to twice it does about as well.
_TICKS_PER_KNOT = _TICKS_IN_A_GATE // 2 + 1
_HOPELESS = 3  # An anchor with this many more knots than the cheapest is never a parent.
# The first slot of a level gives way so much more often than the last, so that the beam holds
# anchors of all ages. It was chosen by trial.
_AGEING = 10.0


class Beam(NamedTuple):
    """The size of a search. It keeps levels × depth anchors."""

    levels: int  # odd, so that one is in the middle
    depth: int


class Found(NamedTuple):
    """The knots of some lanes, from the last to the first. Unused slots repeat the first."""

    steps: Array  # (slots, lanes) the numbers of their gates
    values: Array  # (channels, slots, lanes)
    n_segments: Array  # (lanes,) floats; `DEAD` or more if there is no path


class _Anchors(NamedTuple):
    """The anchors of each lane. Those of one level lie next to each other."""

    x: Array  # (anchors, lanes)
    value: Array  # (channels, anchors, lanes)
    least_slope: Array  # likewise
    greatest_slope: Array
    cost: Array  # (anchors, lanes)
    number: Array  # (anchors, lanes) the number of its gate × levels + its level


class _Newcomers(NamedTuple):
    """The anchors that are made at one gate."""

    value: Array  # (channels, levels, lanes)
    cost: Array  # (levels, lanes)
    parent: Array  # (levels, lanes) its `number`


def shortest_paths(
    gates: Gates, last: Array, beam: Beam, on_grid: bool, progress: Progress
) -> Found:
    """Return a path with few knots from gate 0 to gate `last` (lanes,) of each lane.

    The gates after gate 0 are a multiple of `STEPS_AT_A_TIME`. It waits for the device once.
    """
    xp = namespace(last)
    n_steps, lanes = gates.x.shape
    numbers = xp.reshape(arange(0, n_steps * beam.levels, last), (n_steps, beam.levels, 1))
    luck = _luck(n_steps, beam, gates.x)

    # The first anchors are their own parents.
    first_values = _levels(gates.lower[:, 0, :], gates.upper[:, 0, :], beam.levels, on_grid)
    first_numbers = numbers[0, ...] + xp.zeros_like(last)
    anchors = _first_anchors(gates.x[0, :], first_values, first_numbers, beam)
    values = [first_values]
    parents = [first_numbers]
    costs = [full((1, lanes), 0, gates.x)]
    for start in range(1, n_steps, STEPS_AT_A_TIME):
        progress(0)
        steps = slice(start, start + STEPS_AT_A_TIME)
        some = Gates(gates.x[steps, :], gates.lower[:, steps, :], gates.upper[:, steps, :])
        *state, value, parent, cost = _pass_gates(
            anchors, some, numbers[steps, ...], luck[steps, ...], on_grid
        )
        anchors = _Anchors(*state)
        values.append(value)
        parents.append(parent)
        costs.append(cost)

    n_segments = take_knots(xp.concat(costs), last)
    most_segments = int(xp.max(xp.where(n_segments < DEAD, n_segments, 0.0)))
    parent_of = xp.concat(parents)
    path = [last * beam.levels + beam.levels // 2]
    for _ in range(most_segments):
        path.append(take_knots(parent_of, path[-1]))
    on_path = xp.stack(path)
    return Found(on_path // beam.levels, take_knots(xp.concat(values, axis=1), on_path), n_segments)


@compiled
def _pass_gates(
    anchors: _Anchors, gates: Gates, numbers: SharedArray, luck: SharedArray, on_grid: bool
) -> tuple[Array, Array, Array, Array, Array, Array, Array, Array, Array]:
    """Return the anchors after some gates, and the values and parents of all that were made.

    Last come the costs (steps, lanes) of those on the middle level.
    """
    xp = namespace(gates.x)
    channels, _, lanes = gates.lower.shape
    lower = xp.permute_dims(gates.lower, (1, 0, 2))
    upper = xp.permute_dims(gates.upper, (1, 0, 2))
    by_step = gates.x, lower, upper, numbers, luck
    anchors, (values, costs, parents) = scan(_PASS_GATE[on_grid], anchors, by_step)

    values = xp.reshape(xp.permute_dims(values, (1, 0, 2, 3)), (channels, -1, lanes))
    parents = xp.reshape(parents, (-1, lanes))
    return *anchors, values, parents, costs[:, costs.shape[1] // 2, :]


def _pass_gate(
    on_grid: bool, anchors: _Anchors, gate: tuple[Array, ...]
) -> tuple[_Anchors, _Newcomers]:
    """Take one step of the search."""
    x, lower, upper, numbers, luck = gate
    lower = lower[:, None, :]
    upper = upper[:, None, :]
    anchors, bottom, top = _narrow(anchors, x, lower, upper)
    newcomers = _make_anchors(anchors, bottom, top, lower, upper, numbers.shape[0], on_grid)
    return _admit(anchors, newcomers, x, numbers, luck), newcomers


# JAX knows a function by its identity, so these two are made only once.
_PASS_GATE = {on_grid: partial(_pass_gate, on_grid) for on_grid in (False, True)}


def _narrow(
    anchors: _Anchors, x: Array, lower: Array, upper: Array
) -> tuple[_Anchors, Array, Array]:
    """Narrow the cones to one gate. Also return the bottom and the top of each reach there."""
    xp = namespace(x)
    span = x - anchors.x
    bottom = xp.maximum(anchors.value + anchors.least_slope * span, lower)
    top = xp.minimum(anchors.value + anchors.greatest_slope * span, upper)
    narrowed = anchors._replace(
        least_slope=xp.maximum(anchors.least_slope, (lower - anchors.value) / span),
        greatest_slope=xp.minimum(anchors.greatest_slope, (upper - anchors.value) / span),
        cost=xp.where(xp.all(bottom <= top, axis=0), anchors.cost, DEAD),
    )
    return narrowed, bottom, top


def _make_anchors(
    anchors: _Anchors,
    bottom: Array,
    top: Array,
    lower: Array,
    upper: Array,
    levels: int,
    on_grid: bool,
) -> _Newcomers:
    """Choose for each level the parent with the lowest

    rank = ticks per knot × (its cost - the least cost) + the ticks from its reach to the level.
    """
    xp = namespace(bottom)
    channels, size, _ = bottom.shape
    cost = anchors.cost
    if on_grid:  # A reach without a whole number may have one again at a later gate.
        bottom = xp.ceil(bottom)
        top = xp.floor(top)
        cost = xp.where(xp.all(bottom <= top, axis=0), cost, DEAD)

    # Ranks are scaled by `size`, and then hold the slot in their remainder.
    ticks_per_unit = divide_or_zero(_TICKS_IN_A_GATE, upper - lower)
    bottom_tick = xp.round((bottom - lower) * ticks_per_unit) * size
    top_tick = xp.round((top - lower) * ticks_per_unit) * size
    level_tick = arange(0, levels, bottom)[:, None, None] * (
        _TICKS_IN_A_GATE // (levels - 1) * size
    )
    below_reach = bottom_tick[:, None, ...] - level_tick
    above_reach = level_tick - top_tick[:, None, ...]
    distance = xp.maximum(xp.maximum(below_reach, above_reach), 0.0)

    extra_knots = xp.minimum(cost - xp.min(cost, axis=0), _HOPELESS)
    own_rank = extra_knots * (_TICKS_PER_KNOT * channels * size) + arange(0, size, cost)[:, None]
    best_rank = xp.min(sum_in_order(distance) + own_rank, axis=1)
    remainder = best_rank - xp.floor(best_rank / size) * size
    slot = cast(clamp(remainder, 0.0, size - 1.0), anchors.number)

    aims = _levels(lower[:, 0, :], upper[:, 0, :], levels, on_grid)
    value = clamp(aims, take_knots(bottom, slot), take_knots(top, slot))
    parent_cost = take_knots(cost, slot)
    # Without a living parent, the reach is no interval. The value only has to stay in range then.
    value = xp.where(parent_cost < DEAD, value, aims)
    return _Newcomers(value, parent_cost + 1, take_knots(anchors.number, slot))


def _admit(anchors: _Anchors, new: _Newcomers, x: Array, numbers: Array, luck: Array) -> _Anchors:
    """Put each new anchor in place of the dearest on its level. `luck` decides among equals."""
    xp = namespace(x)
    levels, depth, _ = luck.shape

    def by_level(array: Array) -> Array:
        return xp.reshape(array, (*array.shape[:-2], levels, depth, array.shape[-1]))

    rank = by_level(anchors.cost) + luck
    is_replaced = rank == xp.max(rank, axis=1, keepdims=True)

    def replaced(old: Array, newcomer: Array | float) -> Array:
        return xp.reshape(xp.where(is_replaced, newcomer, by_level(old)), old.shape)

    return _Anchors(
        x=replaced(anchors.x, x),
        value=replaced(anchors.value, new.value[:, :, None, :]),
        least_slope=replaced(anchors.least_slope, -math.inf),
        greatest_slope=replaced(anchors.greatest_slope, math.inf),
        cost=replaced(anchors.cost, new.cost[:, None, :]),
        number=replaced(anchors.number, numbers[:, None, :]),
    )


def _levels(lower: Array, upper: Array, levels: int, on_grid: bool) -> Array:
    """Return values (channels, levels, lanes) from the bottom of a gate to its top."""
    xp = namespace(lower)
    lower = lower[:, None, :]
    upper = upper[:, None, :]
    shares = arange(0, levels, lower)[:, None] / (levels - 1)
    values = lower + shares * (upper - lower)
    if not on_grid:
        return values
    return clamp(xp.round(values), xp.ceil(lower), xp.floor(upper))


def _first_anchors(x: Array, values: Array, numbers: Array, beam: Beam) -> _Anchors:
    """Return one living anchor on each level of the first gate, in its last slot."""
    xp = namespace(x)
    slot = arange(0, beam.levels * beam.depth, numbers)[:, None] + xp.zeros_like(numbers[0, :])
    level = slot // beam.depth
    value = take_knots(values, level)
    cost = cast(slot % beam.depth != beam.depth - 1, x) * DEAD
    no_limit = xp.full_like(value, math.inf)
    return _Anchors(x + xp.zeros_like(cost), value, -no_limit, no_limit, cost, level)


def _luck(n_steps: int, beam: Beam, like: Array) -> Array:
    """Return numbers (steps, levels, depth, 1) between 0 and 1 that look random.

    They come from the multiples of square roots, whose fractions spread evenly.
    """
    xp = namespace(like)
    size = beam.levels * beam.depth
    strides = constant([math.sqrt(slot + 2.3) for slot in range(size)], like)
    staying_power = [_AGEING ** (slot % beam.depth / beam.depth) for slot in range(size)]
    multiples = arange(1, n_steps + 1, like)[:, None] * strides
    luck = 1 / (1 + (multiples - xp.floor(multiples) + 1e-3) * constant(staying_power, like))
    return xp.reshape(luck, (n_steps, *beam, 1))
