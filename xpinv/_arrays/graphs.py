"""What the pattern of a symmetric matrix tells, read as a graph. This work is done on the host."""

from typing import NamedTuple

import numpy as np

from .sparse import Csr
from .transfers import download
from .types import Array, HostArray


class Extent(NamedTuple):
    """The outcome of a breadth-first search from node 0."""

    is_connected: bool
    depth: float  # about the number of its levels, which an iteration has to cross step by step
    width: float  # about the size of a cut through the graph, which an elimination fills in


def extent_of(csr: Csr) -> Extent:
    """Search the graph once."""
    from scipy.sparse.csgraph import breadth_first_order

    n = csr.shape[0]
    order, parents = breadth_first_order(csr, 0)
    place = np.empty(n, np.intp)
    place[order] = np.arange(len(order))
    # The nodes between one and its parent were waiting together, and make up about one level.
    level_sizes = np.arange(1, len(order)) - place[parents[order[1:]]]
    # Without cycles nothing fills in, however wide the levels are.
    cycles = max(0, (csr.nnz - n) // 2 - (n - 1))
    width = min(int(level_sizes.max(initial=1)), cycles + 1)
    return Extent(len(order) == n, float(np.sum(1 / level_sizes)), width)


def nodes_by_distance(csr: Csr) -> HostArray:
    """Return the nodes that node 0 can reach, the nearest first."""
    from scipy.sparse.csgraph import breadth_first_order

    return breadth_first_order(csr, 0, return_predecessors=False)


def count_pieces(matrix: Csr | Array) -> int:
    """Return the number of connected parts, for a sparse matrix or a dense one of any back end."""
    from scipy.sparse import issparse
    from scipy.sparse.csgraph import connected_components

    pattern = matrix if issparse(matrix) else download(matrix) != 0
    return int(connected_components(pattern, directed=False, return_labels=False))
