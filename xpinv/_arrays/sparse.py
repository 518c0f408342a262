"""A symmetric sparse matrix that multiplies the arrays of any back end.

The standard cannot add at an array of indices. So the rows are grouped by their number of entries,
and padded within each group. A product is then a gather and a sum for each group.
"""

import sys
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .gathers import lookup
from .namespaces import device, eagerly, is_numpy, library_name, namespace
from .ops import cast
from .transfers import upload
from .types import Array, HostArray

Csr: TypeAlias = Any  # a `scipy.sparse.csr_array` of float64, with no entry stored twice

# A group's width is the next power of this number. A smaller one pads less, but launches more.
_WIDTH_GROWTH = 2


class _Group(NamedTuple):
    """Some rows. Padding has the weight 0."""

    rows: Array  # (m,)
    columns: Array  # (width, m)
    weights: Array  # (width, m)


class _Copy(NamedTuple):
    """The matrix on one device."""

    groups: list[_Group]
    way_back: Array  # (n,) where each row is among those of all groups
    row_sums: Array  # (n,)
    magnitudes: Array  # (n,)


def is_sparse(value: object) -> bool:
    """Whether `value` is a sparse array or matrix of SciPy. This does not load SciPy."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


class SparseMatrix:
    """The symmetric matrix `csr`, whose exact `row_sums` (n,) its diagonal may have rounded."""

    def __init__(self, csr: Csr, row_sums: HostArray) -> None:
        self.csr = csr
        self.n: int = csr.shape[0]
        self._row_sums = row_sums
        # An indefinite matrix may have zeros on its diagonal.
        diagonal = np.abs(csr.diagonal())
        self._magnitudes = np.where(diagonal > 0, diagonal, 1.0)
        self._copies: dict[tuple[str, str, str], _Copy] = {}

    @property
    def contrast(self) -> float:
        """The largest entry over the smallest."""
        sizes = np.abs(self.csr.data)
        return float(sizes.max() / sizes.min()) if sizes.size else 1.0

    def magnitudes(self, like: Array) -> Array:
        """Return the sizes (n,) of the diagonal entries, beside `like`. None of them is 0."""
        return self._magnitudes if is_numpy(like) else self._beside(like).magnitudes

    def times(self, vectors: Array) -> Array:
        """Multiply vectors (batch, n).

        On a device the product is taken from differences, which keeps the digits of a smooth v:

            (Av)[i] = row_sums[i] v[i] + Σⱼ A[i, j] (v[j] - v[i]).
        """
        if is_numpy(vectors):
            product: HostArray = np.ascontiguousarray((self.csr @ vectors.T).T)
            return product
        xp = namespace(vectors)
        copy = self._beside(vectors)
        sums = []
        for group in copy.groups:
            steps = lookup(vectors, group.columns) - lookup(vectors, group.rows)[:, None, :]
            sums.append(xp.sum(steps * group.weights, axis=1))
        return lookup(xp.concat(sums, axis=1), copy.way_back) + copy.row_sums * vectors

    def times_carefully(self, vectors: HostArray) -> HostArray:
        """Multiply on the host from differences, as `times` does on a device."""
        csr = self.csr
        counts = np.diff(csr.indptr)
        has_entries = counts > 0
        starts = csr.indptr[:-1][has_entries]
        products = self._row_sums * vectors
        for vector, product in zip(vectors, products, strict=True):
            steps = vector.take(csr.indices) - vector.repeat(counts)
            product[has_entries] += np.add.reduceat(csr.data * steps, starts)
        return products

    def restricted(self, is_kept: HostArray) -> "SparseMatrix":
        """Return the matrix of the rows and columns that `is_kept` (n,) marks."""
        rows = self.csr[is_kept]
        row_sums = self._row_sums[is_kept] - rows @ (~is_kept).astype(float)
        return SparseMatrix(rows[:, is_kept], row_sums)

    def _beside(self, like: Array) -> _Copy:
        key = library_name(like), str(device(like)), str(like.dtype)
        if key not in self._copies:
            with eagerly(like):  # It outlives any trace.
                self._copies[key] = self._copy_to(like)
        return self._copies[key]

    def _copy_to(self, like: Array) -> _Copy:
        csr = self.csr
        counts = np.diff(csr.indptr)
        # The diagonal entry drops out of the differences, but it is simplest to keep its place.
        widths = _WIDTH_GROWTH ** np.ceil(np.emath.logn(_WIDTH_GROWTH, np.maximum(counts, 1)))
        columns = np.append(csr.indices, 0)
        weights = np.append(csr.data, 0)

        groups = []
        for width in np.unique(widths):
            rows = np.flatnonzero(widths == width)
            place = np.arange(max(1, counts[rows].max()))[:, None]
            entries = np.where(place < counts[rows], csr.indptr[rows] + place, csr.nnz)
            own_weights = cast(upload(weights[entries], like), like)
            groups.append(_Group(upload(rows, like), upload(columns[entries], like), own_weights))
        return _Copy(
            groups=groups,
            way_back=upload(np.argsort(np.argsort(widths, kind="stable")), like),
            row_sums=cast(upload(self._row_sums, like), like),
            magnitudes=cast(upload(self._magnitudes, like), like),
        )
