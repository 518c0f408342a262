"""A sparse difference matrix L: multiplying by L⁺, and inpainting, without any n×n array.

Theorem 2.1 adds a multiple of the matrix of ones, which would make L dense. But that term only
deals with the constants, so we deal with them directly:

    u = L⁺g  is the solution of  Lu = g - mean(g)  that has no mean itself.

Inpainting keeps u = f on the known samples K, and has Lu = 0 on the unknown ones U:

    L[U, U] u[U] = -L[U, K] f[K].

Both systems are symmetric, so the gradient of a solve is another solve.
"""

import hashlib
import math
from functools import cached_property, partial
from typing import Any, TypeAlias

from .._arrays.gradients import symmetric_map, without_gradient
from .._arrays.graphs import Extent
from .._arrays.memory import retry_in_halves, row_slices, rows_at_a_time
from .._arrays.namespaces import eagerly, is_numpy, is_traced, namespace
from .._arrays.ops import cast, divide_or_zero, dot, full, indices, largest_magnitude, power_of_two
from .._arrays.progress import Progress, no_progress
from .._arrays.rows import are_all_alike
from .._arrays.sparse import Csr, SparseMatrix
from .._arrays.sparse_solver import SparseSolver
from .._arrays.transfers import GET_FLOAT64, download, has_float64, move
from .._arrays.types import Array

TOLERANCE = 1e-10  # the relative residual, unless the user asks for another
ALL_DIGITS = 1e-14  # for the pursuit, whose ties and exact fits need them

_BLOCK_BYTES = 128 << 20  # On NumPy, right sides are solved in groups that take this much.


class SparseDifferenceMatrix:
    """L = `unit` × `csr`, where `csr` is a checked difference matrix with entries of about 1.

    It is immutable but for what it keeps for later: factors, copies on devices, and norms.
    """

    def __init__(self, csr: Csr, unit: float, extent: Extent) -> None:
        self.csr = csr
        self.unit = unit
        self.n: int = csr.shape[0]
        self._extent = extent
        matrix = SparseMatrix(csr, row_sums=0 * csr.diagonal())
        self._solver = SparseSolver(matrix, extent, is_singular=True)
        self._norms: dict[int, Array] = {}  # those of `csr`'s inverse, by the bits of their floats

    def __reduce__(self) -> tuple[Any, ...]:
        """Of all that is kept, only the norms travel, as every worker of Dask would need them."""
        norms = {bits: download(array) for bits, array in self._norms.items()}
        return type(self), (self.csr, self.unit, self._extent), {"_norms": norms}

    # JAX compares the models of results, to tell whether it can reuse a trace.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SparseDifferenceMatrix) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> tuple[float, bytes]:
        digest = hashlib.sha256()
        for array in (self.csr.indptr, self.csr.indices, self.csr.data):
            digest.update(array.tobytes())
        return self.unit, digest.digest()

    def row_bytes(self, like: Array) -> int:
        """Return the memory that one right side takes. On a device, each entry is gathered."""
        return int(128 * self.n + (0 if is_numpy(like) else 48 * self.csr.nnz))

    def times(self, u: Array) -> Array:
        """Return Lu for `u` (batch, n)."""
        return self._solver.matrix.times(u) * self.unit

    def inverse_times(self, g: Array, tolerance: float) -> Array:
        """Return L⁺g along the last axis."""
        return self.scaled_inverse_times(g, tolerance) / self.unit

    def scaled_inverse_times(self, g: Array, tolerance: float = ALL_DIGITS) -> Array:
        """Return `unit` × L⁺g, whose squares are in range whatever the size of L."""
        return symmetric_map(partial(self._solve, tolerance), g, None)

    def inpaint(self, signals: Array, known: Array, tolerance: float = TOLERANCE) -> Array:
        """Return u (batch, n). `signals` are 0 where not `known`, which is (batch or 1, n)."""
        xp = namespace(signals)
        # A signal without known samples would make its system singular, so it keeps its zeros.
        known = known | ~xp.any(known, axis=-1, keepdims=True)
        # Constants come back as they are, and an offset would only use up the tolerance.
        is_known = cast(known, signals)
        shares = divide_or_zero(is_known, xp.sum(is_known, axis=-1, keepdims=True))
        offset = without_gradient(xp.sum(signals * shares, axis=-1, keepdims=True))
        return self.extend((signals - offset) * is_known, known, tolerance) + offset

    def extend(self, values: Array, known: Array, tolerance: float) -> Array:
        """Return Mv, the u that `inpaint` gives for the `values` v, by its bare linear map."""
        pull = self._solver.matrix.times(values)
        return values - symmetric_map(partial(self._solve, tolerance), pull, ~known)

    def collect(self, samples: Array, known: Array, tolerance: float) -> Array:
        """Return Mᵀf, the transpose of `extend`. It is 0 at the unknown samples."""
        spread = symmetric_map(partial(self._solve, tolerance), samples, ~known)
        return (samples - self._solver.matrix.times(spread)) * cast(known, samples)

    def scaled_norms(self, like: Array, progress: Progress = no_progress) -> Array:
        """Return the norms (n,) of the columns of `unit` × L⁺, at first by n solves."""
        xp = namespace(like)
        bits = xp.finfo(like.dtype).bits
        with eagerly(like):
            if bits not in self._norms:
                index = indices(self.n, like)
                parts = []
                for rows in row_slices(self.n, self.rows_at_a_time(full((), 0, like))):
                    unit_vectors = cast(index[rows, None] == index, like)
                    columns = self.scaled_inverse_times(unit_vectors)
                    parts.append(xp.sqrt(dot(columns, columns)))
                    progress(rows.stop - rows.start)
                self._norms[bits] = xp.concat(parts)
            return cast(move(self._norms[bits], like), like)

    def rows_at_a_time(self, like: Array) -> int:
        """Return how many right sides to solve together."""
        return rows_at_a_time(like, self.row_bytes(like), _BLOCK_BYTES)

    def _solve(self, tolerance: float, b: Array, is_free: Array | None) -> Array:
        """Solve for `b` (..., n), on all samples or only on those that `is_free` marks.

        A right side that is not finite gives NaN. So does one that fails, if it is traced.
        """
        xp = namespace(b)
        if self.n == 1 or 0 in b.shape:
            return b * 0
        if is_free is None:
            # The second pass removes what rounding has left of a large offset.
            b = _without_mean(_without_mean(b))
        else:
            b = b * cast(is_free, b)
            is_shared = math.prod(is_free.shape) == self.n
            is_free = is_free if is_shared else xp.broadcast_to(is_free, b.shape)
            is_free = xp.reshape(is_free, (-1, self.n))
            if are_all_alike(is_free):  # Then they can share their factors.
                is_free = is_free[:1, :]
        right_sides = xp.reshape(b, (-1, self.n))
        size = largest_magnitude(right_sides, axis=-1)[:, None]
        is_finite = xp.isfinite(size)
        scale = power_of_two(xp.where(is_finite, size, 1.0))
        right_sides = xp.where(is_finite, right_sides / scale, 0.0)

        def solve_some(rows: slice) -> Array:
            if is_free is None:
                x, is_solved = self._solver.solve(right_sides[rows, :], tolerance)
            else:
                own_mask = is_free if is_free.shape[0] == 1 else is_free[rows, :]
                x, is_solved = self._solver.solve_part(right_sides[rows, :], own_mask, tolerance)
            return solved_or_refused(x, is_solved)

        groups = row_slices(right_sides.shape[0], self.rows_at_a_time(b))
        x = xp.concat([part for rows in groups for part in retry_in_halves(solve_some, rows)])
        x = xp.reshape(xp.where(is_finite, x * scale, math.nan), b.shape)
        return _without_mean(x) if is_free is None else x


# A matrix of the user's. As L⁺, a dense one is inverted already, and a sparse one solves on demand.
Matrix: TypeAlias = Array | SparseDifferenceMatrix


def solved_or_refused(x: Array, is_solved: Array) -> Array:
    """Return the solutions `x` (batch, n), or raise if one has failed. A traced one becomes NaN."""
    xp = namespace(x)
    if is_traced(is_solved):
        return xp.where(is_solved[:, None], x, math.nan)
    if xp.all(is_solved):
        return x
    way_out = "Narrow the range of its weights, or use a lower power of it"
    if not has_float64(x):
        way_out = GET_FLOAT64
    elif not is_numpy(x):
        way_out = "Pass NumPy arrays, for which the matrix is factorised"
    raise ValueError(
        "The solve with the sparse operator did not converge. Its graph is connected, but it is "
        f"too ill-conditioned for this precision, or indefinite and singular. {way_out}."
    )


def _without_mean(vectors: Array) -> Array:
    return vectors - namespace(vectors).mean(vectors, axis=-1, keepdims=True)
