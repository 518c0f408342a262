"""`SparsePseudoInverse`, what `pinv` returns for a sparse matrix."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays.gathers import lookup
from .._arrays.memory import require_room, row_slices
from .._arrays.namespaces import (
    chunk_like,
    device,
    is_traced,
    namespace,
    standard,
    unwrap,
    widen,
    widest_float,
    working_beside,
    working_on,
)
from .._arrays.ops import arange, cast, indices
from .._arrays.slicing import flatten
from .._arrays.transfers import download, find_device, upload
from .._arrays.types import AnyArray, Array, Device, DType, Namespace
from .._inputs.arrays import index_array, is_lazy, is_outside, real_arrays
from .._operators.sparse import SparseDifferenceMatrix
from .._run.dask import map_along
from .._run.torch_context import wants_only_shapes
from .._run.torch_steps import one_step
from .linear_maps import SymmetricMap, float_dtype


@dataclass(frozen=True, repr=False)
class SparsePseudoInverse(SymmetricMap):
    """The Moore-Penrose inverse of a sparse difference matrix. Make one with `pinv`.

    It is never formed. Each vector costs one solve, which the vector's back end does by conjugate
    gradients. On NumPy it turns to a factorisation where that pays, and keeps it for later calls.
    So a result can depend on the batch and on earlier calls, within the tolerance.

    Attributes
    ----------
    tol
        The residual of each solve relative to its right side, as given to `pinv`.
    """

    _matrix: SparseDifferenceMatrix
    tol: float
    _needs_a_step = True  # see `_run/torch_steps.py`

    def __repr__(self) -> str:
        n = self._matrix.n
        return f"pinv(<sparse {n}×{n} with {self._matrix.csr.nnz:,} entries>, tol={self.tol:g})"

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix, (n, n)."""
        return self._matrix.n, self._matrix.n

    @property
    def operator(self) -> Any:
        """A copy of the matrix that is inverted, as a `scipy.sparse.csr_array`."""
        return self._matrix.csr * self._matrix.unit

    @one_step()
    def entries(self, rows: AnyArray, cols: AnyArray) -> AnyArray:
        """Return the entries at index arrays that broadcast together.

        That takes a solve for each distinct column, or for each distinct row if those are fewer.
        """
        rows = index_array("rows", rows, self.shape[0])
        cols = index_array("cols", cols, self.shape[0])
        arrays = real_arrays(rows=rows, cols=cols)
        near = chunk_like(arrays[0])
        return map_along(self._entries, arrays, [], widest_float(namespace(near), device(near)))

    @one_step()
    def columns(self, indices: AnyArray) -> AnyArray:
        """Return ``dense()[:, indices]`` without forming the other columns."""
        n = self.shape[0]
        chosen = index_array("indices", indices, n)
        if is_lazy(chosen):  # Then so is the result.
            return self.entries(np.arange(n).reshape(n, *[1] * chosen.ndim), chosen)
        xp = namespace(chosen)
        what = f"An array of {math.prod(chosen.shape):,} columns"
        way_out = "Ask for fewer at a time, or use entries."
        require_room(8 * n * math.prod(chosen.shape), xp, device(chosen), what, way_out)
        with working_beside(chosen):
            return xp.moveaxis(self._columns_as_rows(chosen), -1, 0)

    def column_norms(
        self, *, xp: Namespace | None = None, dtype: DType | None = None, device: Device = None
    ) -> AnyArray:
        """Return the Euclidean norms of all n columns. The first call takes n solves."""
        xp = standard(xp)
        device = find_device(xp, device)
        with working_on(xp, device):
            scaled_norms = self._matrix.scaled_norms(self._all_indices(xp, device))
            norms = scaled_norms / abs(self._matrix.unit)
            return xp.astype(norms, float_dtype(xp, dtype, device))

    def _apply(self, u: Array) -> Array:
        return u if wants_only_shapes() else self._matrix.inverse_times(u, self.tol)

    def _whole_rows(self, rows: Array, columns: Array) -> Array:
        return self._apply(cast(rows == columns, rows))

    def _columns_as_rows(self, chosen: Array) -> Array:
        """Return (..., n). A traced index could not be checked, and gives NaN if it is outside."""
        n = self.shape[0]
        columns = self._apply(widen(chosen[..., None] == indices(n, chosen)))
        return namespace(chosen).where(is_outside(chosen, n)[..., None], math.nan, columns)

    def _entries(self, rows: Array, cols: Array) -> Array:
        xp = namespace(rows)
        n = self.shape[0]
        with working_beside(rows):
            # L⁺ is symmetric, so rows and columns may swap.
            by_columns = (*_distinct(cols), rows)
            by_rows = (*_distinct(rows), cols)
            wanted, number, place = min(by_columns, by_rows, key=lambda way: way[0].shape[0])

            result = widen(number + place) * 0
            at_a_time = self._matrix.rows_at_a_time(rows)
            for group in row_slices(wanted.shape[0], at_a_time) if 0 not in result.shape else ():
                columns = flatten(self._columns_as_rows(wanted[group]))
                is_here = (number >= group.start) & (number < group.stop)
                entry = xp.where(is_here, (number - group.start) * n + place, 0)
                result = xp.where(is_here, lookup(columns, entry), result)
            return unwrap(xp.where(is_outside(place, n), math.nan, result))


def _distinct(index: Array) -> tuple[Array, Array]:
    """Return the distinct entries of `index`, and which of them each entry is.

    Traced ones cannot be compared, so each counts as distinct.
    """
    xp = namespace(index)
    if is_traced(index):
        flat = xp.reshape(index, (-1,))
        return flat, xp.reshape(arange(0, flat.shape[0], flat), index.shape)
    values, number = np.unique(download(index), return_inverse=True)
    return upload(values, index), upload(number.reshape(index.shape), index)
