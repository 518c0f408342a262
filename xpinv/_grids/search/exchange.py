"""One round in which many knots move at once, and others give way to new ones elsewhere.

Each knot tries some *sites* around it. Let b be the bump of a site among the knot's neighbours, b₀
that of the knot itself, g its source, and r the residual. With the neighbours' values refitted, the
squared error changes by these amounts:

    the knot is removed             + ⟨r + g b₀, b₀⟩² / ‖b₀‖²
    then a knot is put at the site  - ⟨r + g b₀, b⟩² / ‖b‖²
    or one is added beside it       - ⟨r, b⟩² / (‖b‖² - ⟨b, b₀⟩² / ‖b₀‖²)
"""

import itertools
import math
import random
from typing import NamedTuple

from ..._arrays.gathers import lookup
from ..._arrays.namespaces import namespace, widen
from ..._arrays.ops import cast, clamp, constant, full, indices
from ..._arrays.selection import locate, put, sorted_rows
from ..._arrays.slicing import flatten
from ..._arrays.types import Array
from ..atoms import Atoms
from ..bumps import Bumps, bytes_per_knot, spacings, typical_distances
from ..grid import Grid
from ..knot_blocks import in_blocks
from ..neighbours import Neighbours, nearest
from ..tonal import Tonal

# These were chosen by trial. Those that depend on the operator are listed by p.
_NEIGHBOURS = {1: 14, 2: 28}
_RIVALS = {1: 3, 2: 5}  # A knot acts only if it gains more than so many of its nearest neighbours.
_AUCTIONS = 2  # Then those that are left bid again.
_JUMPS = 6  # The sites beyond the adjacent pixels.
_SHORTEST_JUMP = 1.5

_LEAST_NEW_SHARE = 1e-6  # Less of a bump than this is not new, but the rounding of the knot's own.
_PRIME = 2**31 - 1
_NOISE_LEVELS = 4093


class _Offers(NamedTuple):
    """What each knot can do. The gains are falls of the squared error."""

    cost: Array  # (k,) of removing it
    sites: Array  # (s, k) the first is its own pixel
    move_gains: Array  # (s, k) -∞ where a site is taken
    addition_gains: Array  # (s, k) likewise


def exchange(atoms: Atoms, fit: Tonal, shed: int, heat: float, round_number: int) -> Array:
    """Return better knots than those of `fit`, as a rule, and `shed` fewer.

    With some `heat`, moves that lose a little are made too, to get out of a local optimum. That and
    the sites are drawn from a fixed sequence, by the `round_number`.
    """
    xp = namespace(fit.knots)
    draws = random.Random(round_number)
    near = nearest(atoms.grid, fit.knots, _NEIGHBOURS[atoms.grid.power])
    cost, sites, move_gains, addition_gains = _offers(atoms, fit, near, draws)
    addition_gain, addition = _best_sites(addition_gains, sites)
    price = _price(cost, addition_gain, shed)
    if heat:
        luck = _gumbel_noise(sites, draws)
        move_gains = move_gains + heat * price * (luck - luck[:1, :])
    move_gain, destination = _best_sites(move_gains, sites)

    bids = xp.stack([move_gain, addition_gain - price, price - cost])
    rivals = near.slots[: min(_RIVALS[atoms.grid.power], near.slots.shape[0]), :]
    acts = _winners(xp.max(bids, axis=0), rivals)
    moves, adds, drops = (acts & (xp.argmax(bids, axis=0) == kind) for kind in range(3))

    # Line the knots up by their cost, with those that drop before all others.
    penalty = xp.where(drops, 0.0, 2 * xp.max(cost))
    cheapest = xp.argsort(cost + penalty)
    place_in_line = xp.argsort(cheapest)

    # The first `shed` of them go for good. The next one is spent on the best addition, the one
    # after it on the second best, and so on, for as long as there are both drops and additions.
    best_additions = xp.argsort(xp.where(adds, 0 - addition_gain, math.inf))
    partner = lookup(best_additions, xp.maximum(place_in_line - shed, 0))
    new = xp.where(moves, destination, fit.knots)
    new = xp.where(drops & lookup(adds, partner), lookup(addition, partner), new)
    return _without_collisions(lookup(new, cheapest[shed:]), lookup(fit.knots, cheapest[shed:]))


def _offers(atoms: Atoms, fit: Tonal, near: Neighbours, draws: random.Random) -> _Offers:
    xp = namespace(fit.knots)
    spacing = spacings(near.distances)
    sites = _sites(atoms.grid, fit.knots, typical_distances(near.distances), draws)
    neighbours = lookup(fit.knots, near.slots)
    correlations = atoms.correlations(fit.residual)

    def work(slots: Array) -> list[Array]:
        bumps = Bumps(atoms, *(lookup(each, slots) for each in (neighbours, sites, spacing)))
        norms = bumps.squared_norms
        with_the_knot = bumps.inner_products(correlations)
        without_it = with_the_knot + lookup(fit.sources, slots)[:, None, :] * bumps.overlaps
        new_norms = xp.maximum(norms - bumps.overlaps**2 / norms[:1, :], _LEAST_NEW_SHARE * norms)
        return [xp.sum(without_it**2, axis=0) / norms, xp.sum(with_the_knot**2, axis=0) / new_norms]

    size = bytes_per_knot(neighbours.shape[0], sites.shape[0])
    worth, addition_gains = in_blocks(work, fit.knots, size)
    cost = worth[0, :]
    marks = put(full((atoms.grid.size,), 0, cost), fit.knots, xp.ones_like(cost))
    is_taken = lookup(marks, sites) > 0
    move_gains = xp.where(is_taken, -math.inf, worth - cost)
    return _Offers(cost, sites, move_gains, xp.where(is_taken, -math.inf, addition_gains))


def _sites(grid: Grid, knots: Array, scale: Array, draws: random.Random) -> Array:
    """Return (s, k): each knot's own pixel, those around it, and some at about half its `scale`."""
    xp = namespace(knots)
    choices = [(0, -1, 1) if n > 1 else (0,) for n in grid.shape]
    steps = constant(list(itertools.product(*choices)), knots)
    directions = constant([[draws.gauss() for _ in grid.axes] for _ in range(_JUMPS)], scale)
    length = xp.maximum(scale / 2, _SHORTEST_JUMP)

    coordinates = []
    for axis, own in zip(grid.axes, grid.coordinates(knots), strict=True):
        jumps = cast(xp.round(directions[:, axis, None] * length), knots)
        places = xp.concat([own + steps[:, axis, None], own + jumps])
        n = grid.shape[axis]
        coordinates.append(places % n if grid.periodic[axis] else clamp(places, 0, n - 1))
    return grid.pixels(coordinates)


def _best_sites(gains: Array, sites: Array) -> tuple[Array, Array]:
    """Return the highest gain of each knot, and the site that has it."""
    xp = namespace(gains)
    k = sites.shape[1]
    best = xp.argmax(gains, axis=0) * k + indices(k, sites)
    return lookup(flatten(gains), best), lookup(flatten(sites), best)


def _price(cost: Array, addition_gain: Array, shed: int) -> Array:
    """Return the price of a knot at which 2 `shed` more of them would be dropped than added.

    That is twice what we need, as many of those will be outbid by a neighbour.
    """
    xp = namespace(cost)
    k = cost.shape[0]
    surplus = min(2 * shed, k - 1)
    falling_gains = 0 - sorted_rows(0 - addition_gain)
    return xp.min(xp.maximum(falling_gains[: k - surplus], sorted_rows(cost)[surplus:]))


def _gumbel_noise(sites: Array, draws: random.Random) -> Array:
    """Return noise for each site, by hashing its number. It is the same on every back end."""
    xp = namespace(sites)
    mixed = (sites * draws.getrandbits(20) + draws.getrandbits(30)) % _PRIME
    uniform = (widen(mixed * mixed % _PRIME % _NOISE_LEVELS) + 0.5) / _NOISE_LEVELS
    return 0 - xp.log(0 - xp.log(uniform))


def _winners(bids: Array, rivals: Array) -> Array:
    """Mark the knots with a positive bid that outbid their `rivals`, which then stay put."""
    xp = namespace(bids)
    is_bidding = bids > 0
    wins = xp.zeros_like(is_bidding)
    for _ in range(_AUCTIONS):
        standing = xp.where(is_bidding, bids, 0.0)
        wins = wins | (standing > xp.max(lookup(standing, rivals), axis=0))
        is_bidding = is_bidding & ~wins & ~xp.any(lookup(wins, rivals), axis=0)
    return wins


def _without_collisions(new: Array, old: Array) -> Array:
    """Of several knots that head for one pixel, only the first goes there."""
    first, _ = locate(new, new)
    return namespace(new).where(first == indices(new.shape[0], new), new, old)
