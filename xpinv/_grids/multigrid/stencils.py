"""The matrix of a level as a stencil.

    (Mx)[i] = Σ stencil[offset][i] · x[i + offset]

The offsets run from -p to p along each axis, on every level.
"""

import functools
import math
from collections import Counter
from typing import TypeAlias

from ..._arrays.gathers import lookup
from ..._arrays.namespaces import namespace
from ..._arrays.ops import cast, sum_of_products
from ..._arrays.types import Array
from ..grid import Grid
from .nodes import Nodes, Offset, Product, Transfer, WholeGrid

Stencil: TypeAlias = dict[Offset, Array]  # Each weight is (masks, 1, *nodes).

# Up to this many nodes, one gather of all neighbours takes less time than a slice for each offset.
_MOST_GATHERED = 2500


def plain_stencil(grid: Grid) -> dict[Offset, int]:
    """Return the weights of Aᵖ, which are the same at all pixels."""
    centre = (0,) * grid.ndim
    weights: Counter[Offset] = Counter({centre: 1})
    for _ in range(grid.power):
        product: Counter[Offset] = Counter({centre: 0})
        for offset, weight in weights.items():
            for axis in grid.long_axes:
                for step, factor in (-1, -1), (0, 2), (1, -1):
                    product[with_step(offset, axis, offset[axis] + step)] += factor * weight
        weights = product
    return dict(weights)


def with_step(offset: Offset, axis: int, step: int) -> Offset:
    steps = list(offset)
    steps[axis] = step
    return tuple(steps)


def finest_stencil(nodes: Nodes) -> Stencil:
    """Return Aᵖ without its links to known pixels, as small integers."""
    xp = namespace(nodes.active)
    weights = plain_stencil(nodes.grid)
    dtype = xp.int8 if max(weights.values()) <= xp.iinfo(xp.int8).max else xp.int32
    pairs = zip(weights.items(), nodes.links(weights), strict=True)
    return {offset: xp.astype(is_link, dtype) * weight for (offset, weight), is_link in pairs}


def cut_loose_links(nodes: Nodes, stencil: Stencil) -> None:
    """Set the weights between nodes to 0 unless both are active."""
    xp = namespace(nodes.active)
    for offset, is_link in zip(stencil, nodes.links(stencil), strict=True):
        stencil[offset] = xp.where(is_link, stencil[offset], 0.0)


def as_product(nodes: Nodes, stencil: Stencil, like: Array) -> Product:
    """Return x ↦ Mx, for vectors in the dtype of `like`."""
    xp = namespace(like)
    weights = [cast(each, like) for each in stencil.values()]
    count = math.prod(nodes.shape)
    if isinstance(nodes, WholeGrid) and count > _MOST_GATHERED:
        return functools.partial(_sliced_product, nodes, list(stencil), weights)
    neighbours = xp.stack([nodes.neighbours(offset) for offset in stencil])
    flat = xp.stack([xp.reshape(each, (*each.shape[:2], count)) for each in weights], axis=2)
    if isinstance(nodes, WholeGrid):
        return functools.partial(_gathered_product, neighbours, flat)
    return nodes.product_with(Transfer(neighbours, flat[0, 0, ...], -1), like)


def _gathered_product(neighbours: Array, weights: Array, x: Array) -> Array:
    xp = namespace(x)
    terms = lookup(xp.reshape(x, (*x.shape[:2], neighbours.shape[1])), neighbours)
    terms *= weights
    return xp.reshape(xp.sum(terms, axis=2), x.shape)


def _sliced_product(
    nodes: WholeGrid, offsets: list[Offset], weights: list[Array], x: Array
) -> Array:
    return sum_of_products(weights, list(nodes.shifted(x, offsets)))
