"""Halving one axis: how each coarse B-spline is made of fine ones.

The B-splines along an axis are given by their *breaks*, which start out one pixel apart. For p = 1,
a node sits on each break. For p = 2, one sits midway between each two. Halving drops every other
break, and the *prolongation* P interpolates linearly from the coarse nodes to the fine ones.

These tables depend on the shape alone, and are as small as a few rows of pixels. So they are made
on the host.
"""

from typing import NamedTuple

from ..._arrays.gathers import lookup
from ..._arrays.namespaces import namespace, standard
from ..._arrays.ops import arange, cast, clamp, indices
from ..._arrays.selection import count_below
from ..._arrays.types import Array
from ..grid import Grid


class Taps(NamedTuple):
    """A sparse matrix along one axis: y[i] = Σₜ weights[t, i] x[places[t, i]]."""

    places: Array
    weights: Array


class Halving(NamedTuple):
    """From n fine nodes to m coarse ones."""

    breaks: Array  # those that are left
    parents: Taps  # P, with 2 taps for each fine node
    children: Taps  # Pᵀ, with p + 2 taps for each coarse node
    # (m, 2p + 1, p + 2, 2p + 1). Entry [j, e, c, d] is what the link of child c of coarse node j to
    # its neighbour at the offset d - p adds to the link of j to its neighbour at the offset e - p.
    products: Array


def first_breaks(grid: Grid, axis: int) -> Array:
    """Return the breaks for which each pixel of an axis is a node."""
    xp = standard(None)
    has_one_more = grid.power == 2 or grid.periodic[axis]
    return xp.arange(grid.shape[axis] + has_one_more, dtype=xp.float64, device="cpu")


def halve(grid: Grid, axis: int, breaks: Array) -> Halving:
    """Drop every other one of the `breaks` along an axis of the fine `grid`."""
    kept = _kept_breaks(breaks)
    fine = _node_positions(grid, axis, breaks)
    coarse = _node_positions(grid, axis, lookup(breaks, kept))
    period = breaks[-1] if grid.periodic[axis] else None

    parents = _interpolation(fine, coarse, period)
    children = _transposed(grid, axis, parents, kept[: coarse.shape[0]])
    products = _products(grid, axis, parents, children)
    return Halving(lookup(breaks, kept), parents, children, products)


def _kept_breaks(breaks: Array) -> Array:
    """Join the intervals in pairs. Of an odd number, the widest that can stays single."""
    xp = namespace(breaks)
    count = breaks.shape[0]
    kept = indices((count + 1) // 2, breaks, step=2)
    if count % 2 == 1 or count == 2:
        return kept
    widths = breaks[1::2] - breaks[::2]
    single = int(xp.argmax(widths))
    return xp.concat([kept[: single + 1], kept[single:] + 1])


def _node_positions(grid: Grid, axis: int, breaks: Array) -> Array:
    if grid.power == 2:
        return (breaks[1:] + breaks[:-1]) / 2
    return breaks[:-1] if grid.periodic[axis] else breaks  # On a ring, the last is the first.


def _interpolation(fine: Array, coarse: Array, period: Array | None) -> Taps:
    """Return P. Past the outer nodes it wraps around the `period`, or else stays constant."""
    xp = namespace(fine)
    m = coarse.shape[0]
    right = count_below(coarse, fine)
    places = xp.stack([right - 1, right])
    if period is None:
        places = clamp(places, 0, m - 1)
        positions = lookup(coarse, places)
    else:
        positions = lookup(coarse, places % m) + cast(places // m, fine) * period
    widths = positions[1, :] - positions[0, :]
    share = xp.where(widths > 0, (fine - positions[0, :]) / xp.where(widths > 0, widths, 1.0), 1.0)
    return Taps(places % m, xp.stack([1 - share, share]))


def _transposed(grid: Grid, axis: int, parents: Taps, kept: Array) -> Taps:
    """Return Pᵀ. The children of coarse node j start one before its break, `kept[j]`."""
    xp = namespace(kept)
    n = grid.shape[axis]
    tap = arange(0, grid.power + 2, kept)[:, None]
    places = kept - 1 + tap
    # On a very short ring, the taps would reach one node twice.
    is_child = tap < n if grid.periodic[axis] else (places >= 0) & (places < n)
    places = places % n

    is_link = (lookup(parents.places, places) == indices(kept.shape[0], kept)) & is_child
    weights = xp.sum(xp.where(is_link, lookup(parents.weights, places), 0.0), axis=0)
    return Taps(places, weights)


def _products(grid: Grid, axis: int, parents: Taps, children: Taps) -> Array:
    """Return P[child, j] P[child + d, j + e], from which PᵀAP is summed."""
    xp = namespace(parents.weights)
    m = children.places.shape[1]
    offsets = arange(-grid.power, grid.power + 1, children.places)

    # These are laid out as (2 taps, j, e, c, d).
    own = xp.matrix_transpose(children.places)[:, None, :, None]
    neighbours = grid.folded(own + offsets, axis)
    gaps = lookup(parents.places, neighbours) - indices(m, own)[:, None, None, None]
    if grid.periodic[axis]:
        gaps = (gaps + m // 2) % m - m // 2
    shares = xp.where(gaps == offsets[:, None, None], lookup(parents.weights, neighbours), 0.0)
    return xp.sum(shares, axis=0) * xp.matrix_transpose(children.weights)[:, None, :, None]
