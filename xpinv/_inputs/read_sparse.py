"""Checking a sparse difference matrix as a dense one is, in time that grows with its entries."""

from typing import Any

import numpy as np

from .._arrays.graphs import count_pieces, extent_of
from .._arrays.namespaces import result_float, working_on_the_host
from .._arrays.sparse import Csr
from .._arrays.types import HostArray
from .._operators import matrices
from .._operators.sparse import SparseDifferenceMatrix
from .arrays import real_array


def read_sparse(name: str, matrix: Any) -> SparseDifferenceMatrix:
    """Return a copy of a SciPy sparse array or matrix, without rounding in its sums or symmetry."""
    from scipy.sparse import diags_array

    matrices.require_square(name, matrix)
    if matrix.ndim != 2:
        raise ValueError(f"{name} is sparse with shape {matrix.shape}. Pass one n×n matrix.")
    given = real_array(name, np.empty(0, matrix.dtype))
    n = matrix.shape[0]
    tolerance = matrices.rounding_tolerance(n, float(np.finfo(result_float(given)).eps))

    with working_on_the_host():
        csr = _as_csr(matrix)
        _refuse_entry(name, csr, ~np.isfinite(csr.data), matrices.NOT_FINITE)
        # A power of two rounds nothing. The sign makes the diagonal positive.
        _, exponent = np.frexp(np.abs(csr.data).max(initial=0))
        unit = float(np.ldexp(0.5, exponent))
        csr.data /= unit
        if csr.diagonal().sum() < 0:
            unit = -unit
            csr.data *= -1

        allowed = tolerance * _largest_in_rows(csr)
        row_sums = csr @ np.ones(n)
        asymmetry = csr - csr.T
        if asymmetry.nnz:
            rows, columns = asymmetry.tocoo().coords
            is_fault = np.abs(asymmetry.data) > np.maximum(allowed[rows], allowed[columns])
            _refuse_entry(name, asymmetry, is_fault, matrices.NOT_SYMMETRIC)
        unbalanced = np.flatnonzero(np.abs(row_sums) > allowed)
        if unbalanced.size:
            raise ValueError(f"{name} {matrices.NOT_BALANCED.format([int(unbalanced[0])])}")

        if asymmetry.nnz:
            csr = (csr + csr.T) / 2
            row_sums = csr @ np.ones(n)
        if row_sums.any():
            csr = csr - diags_array(row_sums, format="csr")
        extent = extent_of(csr)
    if not extent.is_connected:
        matrices.refuse_pieces(name, n, count_pieces(csr))
    return SparseDifferenceMatrix(csr, unit, extent)


def _as_csr(matrix: Any) -> Csr:
    """Copy any format as float64, with sorted columns, and without repeated or zero entries."""
    from scipy.sparse import csr_array

    if matrix.format == "coo":  # Its repeats would be added in its own dtype, and could overflow.
        csr = csr_array((matrix.data.astype(float), (matrix.row, matrix.col)), shape=matrix.shape)
    else:
        given = matrix.tocsr()
        parts = given.data.astype(float), given.indices.copy(), given.indptr.copy()
        csr = csr_array(parts, shape=matrix.shape)
    csr.sum_duplicates()
    csr.eliminate_zeros()
    if csr.nnz <= np.iinfo(np.int32).max:  # SuperLU and the graph searches take no other indices.
        csr.indices = csr.indices.astype(np.int32, copy=False)
        csr.indptr = csr.indptr.astype(np.int32, copy=False)
    return csr


def _largest_in_rows(csr: Csr) -> HostArray:
    largest = np.zeros(csr.shape[0])
    has_entries = np.diff(csr.indptr) > 0
    largest[has_entries] = np.maximum.reduceat(np.abs(csr.data), csr.indptr[:-1][has_entries])
    return largest


def _refuse_entry(name: str, csr: Csr, is_fault: HostArray, message: str) -> None:
    """Raise `message` for the first stored entry that `is_fault` marks, if there is one."""
    if is_fault.any():
        entry = is_fault.argmax()
        row = np.searchsorted(csr.indptr, entry, side="right") - 1
        raise ValueError(f"{name} {message.format([int(row), int(csr.indices[entry])])}")
