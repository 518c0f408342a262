"""The matrix of a level as a stencil, and that of the next coarser level.

    (Mx)[i] = Σ stencil[offset][i] · x[i + offset]

The offsets run from -p to p along each axis, on every level.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable
from typing import TypeAlias

from ..._arrays.gathers import lookup
from ..._arrays.namespaces import namespace
from ..._arrays.ops import cast, sum_of_products
from ..._arrays.types import Array
from ..grid import Grid
from .nodes import Nodes, Offset, Transfer, WholeGrid

Stencil: TypeAlias = dict[Offset, Array]  # Each weight is (masks, 1, *nodes).
Product: TypeAlias = Callable[[Array], Array]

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
                    product[_with_step(offset, axis, offset[axis] + step)] += factor * weight
        weights = product
    return dict(weights)


def _with_step(offset: Offset, axis: int, step: int) -> Offset:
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
    if count <= _MOST_GATHERED:
        neighbours = xp.stack([nodes.neighbours(offset) for offset in stencil])
        flat = [xp.reshape(each, (*each.shape[:2], count)) for each in weights]
        return functools.partial(_gathered_product, neighbours, xp.stack(flat, axis=2))
    if isinstance(nodes, WholeGrid):
        return functools.partial(_sliced_product, nodes, list(stencil), weights)
    neighbours = xp.stack([nodes.neighbours(offset) for offset in stencil])
    return Transfer(neighbours, xp.concat(weights, axis=1)[0, ...], -1).times


def _gathered_product(neighbours: Array, weights: Array, x: Array) -> Array:
    xp = namespace(x)
    terms = lookup(xp.reshape(x, (*x.shape[:2], neighbours.shape[1])), neighbours)
    terms *= weights
    return xp.reshape(xp.sum(terms, axis=2), x.shape)


def _sliced_product(
    nodes: WholeGrid, offsets: list[Offset], weights: list[Array], x: Array
) -> Array:
    return sum_of_products(weights, list(nodes.shifted(x, offsets)))


def coarsen(stencil: Stencil, axis: int, children: Transfer, products: Array) -> Stencil:
    """Return PᵀMP, where P halves one `axis`. To save memory, `stencil` is emptied on the way.

    The offsets that differ only along that axis form a line. Each line of the result comes from the
    same line of `stencil`, at the children of a node, by one small matrix product. `products` is
    that of `Halving`, with a row for each place of `children`.
    """
    xp = namespace(products)
    places, width, taps, _ = products.shape
    power = width // 2
    is_child = cast(xp.matrix_transpose(children.weights) > 0, products)

    coarse = {}
    for line in sorted({_with_step(offset, axis, 0) for offset in stencil}):
        offsets = [_with_step(line, axis, step) for step in range(-power, power + 1)]
        present = [offset for offset in offsets if offset in stencil]
        first = offsets.index(present[0])
        columns = len(present) * taps
        table = products[..., first : first + len(present)] * is_child[:, None, :, None]

        # These are (masks, places along the axis, offsets, all other axes).
        fine = [xp.moveaxis(stencil.pop(offset)[:, 0, ...], children.axis, 1) for offset in present]
        masks, _, *others = fine[0].shape
        order = xp.reshape(xp.matrix_transpose(children.places), (-1,))
        rows = xp.take(xp.stack(fine, axis=2), order, axis=1)
        rows = cast(xp.reshape(rows, (masks, places, columns, math.prod(others))), products)
        sums = xp.reshape(table, (places, width, columns)) @ rows

        for number, offset in enumerate(offsets):
            weights = xp.reshape(sums[:, :, number, :], (masks, places, *others))
            coarse[offset] = xp.moveaxis(weights, 1, children.axis)[:, None, ...]
    return coarse
