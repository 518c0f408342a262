"""The levels of the multigrid method, and the V-cycle over them."""

import math
from dataclasses import replace
from typing import NamedTuple

from ..._arrays.linalg import solve
from ..._arrays.loops import run_steps
from ..._arrays.namespaces import is_traced, namespace, widen
from ..._arrays.ops import add_all, cast, divide_or_zero, identity
from ..._arrays.types import Array
from .galerkin import coarsen
from .halving import Halving, Taps, first_breaks, halve
from .nodes import NodeList, Nodes, Product, WholeGrid, along_axis
from .stencils import Stencil, as_product, cut_loose_links, finest_stencil

# The degree of the smoother starts at p, and doubles with each level up to this, by p. Known pixels
# stiffen the coarse levels. More smoothing cures that, and costs little there.
_HIGHEST_DEGREE = {1: 2, 2: 16}

# A level is inverted once it has no more nodes than this, in all and along any axis.
_MOST_INVERTED = 100
_LONGEST_INVERTED = 16
# B-splines that are cut off at known pixels may be linearly dependent. So that matrix, scaled to
# have eigenvalues up to 1, gets this much added to its diagonal. float32 needs no less.
_DIAGONAL_SHIFT = 1e-6

# A coarse node is active if more than this share of its B-spline lies over cells that hold no known
# pixel. Any other is so stiff that the smoother does its work.
_LEAST_ROOM = 1 / 3


class Level(NamedTuple):
    """One level, with its matrix M."""

    nodes: Nodes
    times: Product  # x ↦ Mx
    scale: Array  # 1 over the absolute row sums of M. Times this, M has eigenvalues in [0, 1].
    degree: int  # of the smoother
    inverse: Array | None = None  # (masks, 1, nodes, nodes) M⁻¹, on a last level that is small
    down: tuple[Product, ...] = ()  # Pᵀ to the next level, axis by axis
    up: tuple[Product, ...] = ()  # P from there


class _Coarsening(NamedTuple):
    """What it takes to make a level, and the one after it."""

    nodes: Nodes
    stencil: Stencil
    is_empty: Array  # like `nodes.active`: whether the cell of a node holds no known pixel
    breaks: list[Array]  # along each axis


def build_levels(nodes: Nodes, like: Array) -> list[Level]:
    """Return all levels from that of the pixels on, for vectors in the dtype of `like`."""
    grid = nodes.grid
    breaks = [first_breaks(grid, axis) for axis in grid.axes]
    current = _Coarsening(nodes, finest_stencil(nodes), nodes.active, breaks)
    degree = float(grid.power)
    levels: list[Level] = []
    while True:
        level = _level(current, round(degree), like, is_finest=not levels)
        coarser = None if level.inverse is not None else _coarser(current, like)
        if coarser is None:
            return [*levels, level]
        current, down, up = coarser
        levels.append(level._replace(down=down, up=up))

        shrinkage = math.prod(level.nodes.shape) / math.prod(current.nodes.shape)
        degree = min(degree * min(2, math.sqrt(shrinkage)), _HIGHEST_DEGREE[grid.power])
        degree = max(degree, grid.power)


def _level(current: _Coarsening, degree: int, like: Array, *, is_finest: bool) -> Level:
    xp = namespace(like)
    nodes = current.nodes
    stencil = current.stencil
    row_sums = add_all(xp.abs(cast(weights, like)) for weights in stencil.values())
    scale = divide_or_zero(1.0, row_sums)

    if math.prod(nodes.shape) <= _MOST_INVERTED and max(nodes.grid.shape) <= _LONGEST_INVERTED:
        inverse = _inverse(nodes, as_product(nodes, stencil, widen(like)), widen(scale))
        return Level(nodes, as_product(nodes, stencil, like), scale, degree, inverse)
    if is_finest and isinstance(nodes, WholeGrid):  # Its weights need not be stored.
        return Level(nodes, lambda x: nodes.cleared(nodes.grid.stiffness_times(x)), scale, degree)
    return Level(nodes, as_product(nodes, stencil, like), scale, degree)


def _inverse(nodes: Nodes, times: Product, scale: Array) -> Array:
    """Return M⁻¹ = S (SMS + shift)⁻¹ S, where S is the root of `scale`."""
    xp = namespace(scale)
    count = math.prod(nodes.shape)
    masks = scale.shape[0]
    roots = xp.reshape(xp.sqrt(scale), (masks, 1, count))
    diagonal = identity(count, roots) * roots
    scaled = xp.reshape(times(xp.reshape(diagonal, (masks, count, *nodes.shape))), diagonal.shape)
    scaled = scaled * roots + _DIAGONAL_SHIFT * identity(count, roots)
    return (xp.matrix_transpose(roots) * solve(scaled, diagonal))[:, None, ...]


def _coarser(
    current: _Coarsening, like: Array
) -> tuple[_Coarsening, tuple[Product, ...], tuple[Product, ...]] | None:
    """Halve one axis after the other. Return None if no coarse node would be of use.

    The *cell* of a coarse node is made of the children that it gives at least half their value. It
    `is_empty` if all of theirs are. A node's `room` is the share of its whole B-spline that lies
    over empty cells of the finer level, and with enough of that it is `active`.
    """
    nodes, stencil, is_empty, breaks = current
    xp = namespace(is_empty)
    breaks = list(breaks)
    room = xp.astype(is_empty, xp.float32)
    axes = nodes.grid.long_axes
    down = []
    up: list[Product] = []
    for axis in axes:
        halving = halve(nodes.grid, axis, breaks[axis])
        breaks[axis] = halving.breaks
        room = _mean_over_children(room, halving, axis)
        is_empty = ~_any_child(~is_empty, halving, axis, least_weight=0.5)
        # Dropping a node before the last axis would make the cycle unsymmetric.
        if axis == axes[-1]:
            active = room > _LEAST_ROOM
        else:
            active = _any_child(nodes.active, halving, axis, least_weight=0.0)
        if isinstance(nodes, NodeList) and not xp.any(active):
            return None

        halved = type(nodes)(replace(nodes.grid, shape=tuple(active.shape[2:])), active)
        children = halved.transfer_from(nodes, halving.children, axis)
        parents = nodes.transfer_from(halved, halving.parents, axis)
        down.append(nodes.product_with(children, like))
        up.insert(0, halved.product_with(parents, like))
        stencil = coarsen(stencil, halved, axis, children, halving.products)
        nodes = halved
        if nodes.grid.shape[axis] == 1:  # No node has a neighbour along this axis any more.
            stencil = {offset: weights for offset, weights in stencil.items() if not offset[axis]}

    if not (axes and (is_traced(nodes.active) or xp.any(nodes.active))):
        return None
    cut_loose_links(nodes, stencil)
    return _Coarsening(nodes, stencil, is_empty, breaks), tuple(down), tuple(up)


def _mean_over_children(values: Array, halving: Halving, axis: int) -> Array:
    places, weights = halving.children
    shares = weights / namespace(weights).sum(weights, axis=0)
    return along_axis(Taps(places, shares), axis, values).in_dtype_of(values).times(values)


def _any_child(mask: Array, halving: Halving, axis: int, least_weight: float) -> Array:
    """Whether `mask` holds at any child with a positive weight of at least `least_weight`."""
    xp = namespace(mask)
    places, weights = halving.children
    counts = xp.astype(mask, xp.int8)
    is_counted = (weights > 0) & (weights >= least_weight)
    return along_axis(Taps(places, is_counted), axis, mask).in_dtype_of(counts).times(counts) > 0


def v_cycle(levels: list[Level], b: Array) -> Array:
    """Return an approximation of M⁻¹b that is linear and symmetric."""
    level, *coarser = levels
    if level.inverse is not None:
        xp = namespace(b)
        rows = xp.reshape(widen(b), (*b.shape[:2], 1, level.inverse.shape[-1]))
        return cast(xp.reshape(rows @ level.inverse, b.shape), b)

    x = _smoothed(level, b)
    if coarser:
        residual = b - level.times(x)
        for restrict in level.down:
            residual = restrict(residual)
        correction = v_cycle(coarser, coarser[0].nodes.cleared(residual))
        for prolong in level.up:
            correction = prolong(correction)
        x += level.nodes.cleared(correction)
    x += _smoothed(level, b - level.times(x))
    return x


def _smoothed(level: Level, b: Array) -> Array:
    """Run Chebyshev's iteration of the fourth kind for Mx = b, from x = 0 (Lottes, 2023).

    With the residual r and the `scale` S, step i = 0, 1, ... adds this to x:

        dᵢ = (2i - 1) / (2i + 3) dᵢ₋₁ + (8i + 4) / (2i + 3) S r
    """

    def advance(state: tuple[Array, ...], kept: float, fresh: float) -> tuple[Array, ...]:
        x, residual, step = state
        residual = residual - level.times(step)
        new_step = level.scale * residual
        new_step *= fresh
        new_step += kept * step
        return x + new_step, residual, new_step

    first = level.scale * b
    first *= 4 / 3
    factors = [
        ((2 * i - 1) / (2 * i + 3), (8 * i + 4) / (2 * i + 3)) for i in range(1, level.degree)
    ]
    state: tuple[Array, ...] = first, b, first
    return run_steps(advance, factors, state, b)[0] if factors else first
