"""The Galerkin product PᵀMP, where M is a stencil and P halves one axis.

The offsets that differ only along that axis form a *line*. Each line of the result comes from the
same line of M, at the children of a node, by one small matrix product. That matrix is the entry of
`Halving.products` for the node's place along the axis.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

from ..._arrays.gathers import lookup
from ..._arrays.namespaces import namespace
from ..._arrays.ops import cast
from ..._arrays.selection import put, true_indices
from ..._arrays.transfers import upload
from ..._arrays.types import Array
from .nodes import NodeList, Nodes, Transfer
from .stencils import Stencil, with_step

# From the weights of a fine line, and which of the 2p + 1 steps it has, to those of a coarse line.
_LineMap: TypeAlias = Callable[[list[Array], slice], list[Array]]


def coarsen(
    stencil: Stencil, halved: Nodes, axis: int, children: Transfer, products: Array
) -> Stencil:
    """Return the stencil on the `halved` nodes. To save memory, `stencil` is emptied on the way."""
    if isinstance(halved, NodeList):
        coarse_line = _on_a_list(children, products, halved.coordinates[axis])
    else:
        coarse_line = _on_a_whole_grid(children, upload(products, halved.active))
    power = halved.grid.power

    coarse: Stencil = {}
    for line in sorted({with_step(offset, axis, 0) for offset in stencil}):
        offsets = [with_step(line, axis, step) for step in range(-power, power + 1)]
        present = [offset for offset in offsets if offset in stencil]
        first = offsets.index(present[0])
        steps = slice(first, first + len(present))
        weights = coarse_line([stencil.pop(offset) for offset in present], steps)
        coarse.update(zip(offsets, weights, strict=True))
    return coarse


def _on_a_whole_grid(children: Transfer, products: Array) -> _LineMap:
    """All nodes at one place along the axis share one matrix product."""
    xp = namespace(products)
    places, width, taps, _ = products.shape
    is_child = cast(xp.matrix_transpose(children.weights) > 0, products)
    products = products * is_child[:, None, :, None]
    order = xp.reshape(xp.matrix_transpose(children.places), (-1,))

    def coarse_line(fine: list[Array], steps: slice) -> list[Array]:
        # Each becomes (masks, places along the axis, all other axes).
        fine = [xp.moveaxis(weights[:, 0, ...], children.axis, 1) for weights in fine]
        masks, _, *others = fine[0].shape
        columns = taps * len(fine)
        rows = xp.take(xp.stack(fine, axis=2), order, axis=1)
        rows = cast(xp.reshape(rows, (masks, places, columns, math.prod(others))), products)
        sums = xp.reshape(products[..., steps], (places, width, columns)) @ rows
        lines = [xp.reshape(sums[:, :, step, :], (masks, places, *others)) for step in range(width)]
        return [xp.moveaxis(weights, 1, children.axis)[:, None, ...] for weights in lines]

    return coarse_line


def _on_a_list(children: Transfer, products: Array, places: Array) -> _LineMap:
    """Almost all `places` along the axis have the same matrix, so their nodes share one product.

    The others lie at an end, or beside an interval that stayed single. They are done one by one.
    """
    host = namespace(products)
    middle = products[products.shape[0] // 2, ...]
    is_unusual = upload(host.any(products != middle, axis=(1, 2, 3)), places)
    unusual = true_indices(lookup(is_unusual, places))

    xp = namespace(places)
    # The last two axes of these are the step and the child.
    usual_matrix = xp.matrix_transpose(upload(middle, places))
    own_matrices = xp.take(upload(products, places), lookup(places, unusual), axis=0)
    own_matrices = xp.matrix_transpose(own_matrices)
    width = usual_matrix.shape[0]
    is_child = children.weights > 0

    def coarse_line(fine: list[Array], steps: slice) -> list[Array]:
        rows = lookup(xp.concat(fine, axis=1)[0, ...], children.places)  # (steps, children, nodes)
        rows *= cast(is_child, rows)
        columns = rows.shape[0] * rows.shape[1]
        rows = cast(xp.reshape(rows, (columns, places.shape[0])), usual_matrix)
        sums = xp.reshape(usual_matrix[:, steps, :], (width, columns)) @ rows
        if unusual.shape[0]:
            matrices = xp.reshape(own_matrices[:, :, steps, :], (-1, width, columns))
            own_sums = matrices @ xp.matrix_transpose(lookup(rows, unusual))[..., None]
            sums = put(sums, unusual, xp.matrix_transpose(own_sums[..., 0]))
        return [sums[None, None, step, :] for step in range(width)]

    return coarse_line
