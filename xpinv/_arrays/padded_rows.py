"""A sparse matrix whose rows are padded with zeros to the same number of entries."""

from collections.abc import Callable

import numpy as np

from .gathers import lookup
from .namespaces import has_shortcuts, namespace
from .types import Array, HostArray


def padded_product(columns: Array, weights: Array, n: int) -> Callable[[Array], Array]:
    """Return the map from x (..., n) to y = Σₜ weights[t] · x[columns[t]].

    `columns` and `weights` are (entries, rows), and x is in the dtype of the weights.
    """
    if has_shortcuts(weights):
        return _compressed_product(np.asarray(columns), weights, n)
    xp = namespace(weights)
    return lambda x: xp.sum(lookup(x, columns) * weights, axis=-2)


def _compressed_product(columns: HostArray, weights: HostArray, n: int) -> Callable[[Array], Array]:
    """SciPy's product skips the padding, and needs no temporary array."""
    from scipy.sparse import csr_array

    entries, rows = weights.shape
    index_type = np.int32 if max(weights.size, n) < 2**31 else np.int64
    starts = np.arange(0, weights.size + 1, entries, dtype=index_type)
    by_rows = weights.T.flatten(), columns.T.astype(index_type, order="C").ravel()
    matrix = csr_array((*by_rows, starts), shape=(rows, n))
    matrix.eliminate_zeros()

    def times(x: Array) -> Array:
        products = [matrix @ vector for vector in np.asarray(x).reshape(-1, n)]
        y: HostArray = products[0] if len(products) == 1 else np.array(products)
        return y.reshape(*x.shape[:-1], rows)

    return times
