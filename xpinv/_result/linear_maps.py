"""The operator objects: symmetric n×n matrices that are never formed unless asked."""

import abc
import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._arrays.digits import lost_digits
from .._arrays.memory import require_room
from .._arrays.namespaces import (
    is_traced,
    namespace,
    result_float,
    standard,
    widen,
    widest_float,
    working_beside,
    working_on,
)
from .._arrays.ops import arange, assign, cast
from .._arrays.transfers import find_device
from .._arrays.types import Array, Device, DType, Namespace
from .._inputs.arrays import index_array, is_outside, real_array, real_arrays
from .._inputs.options import axis_index, choice, integer
from .._operators import kernels
from .._operators.differences import BOUNDARIES, OPERATORS, NamedOperator, apply_operator
from .._run.dask import map_along

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_DENSE_BLOCK = 1 << 20  # Entries formed at a time.


class _SymmetricMap(abc.ABC):
    """What an operator and its pseudo-inverse have in common."""

    __array_ufunc__ = None  # Makes `array @ self` reach `__rmatmul__`.

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, int]:
        """(n, n)."""

    @abc.abstractmethod
    def _apply(self, u: Array) -> Array:
        """Multiply along the last axis."""

    @abc.abstractmethod
    def _rows(self, rows: Array, columns: Array) -> Array:
        """Return whole rows, given float indices of shape (r, 1) and (n,)."""

    @abc.abstractmethod
    def _eigenvalues(self, frequency: Array) -> Array:
        """Return the eigenvalues of the given modes."""

    def apply(self, u: Array, axis: int = -1) -> Array:
        """Multiply every vector along `axis` of `u` by the matrix, in O(n) each."""
        u = real_array("u", u)
        axis = axis_index("axis", axis, "u", u.shape)
        if u.shape[axis] != self.shape[0]:
            raise ValueError(
                f"u has {u.shape[axis]} samples along axis {axis}, but {self!r} takes "
                f"{self.shape[0]}. Use apply(u, axis=...) if they run along another axis."
            )
        along = axis - u.ndim
        return map_along(partial(self._apply_along, along), [u], [along], result_float(u))

    def _apply_along(self, axis: int, u: Array) -> Array:
        xp = namespace(u)
        with working_beside(u):
            vectors = xp.moveaxis(u, axis, -1)
            product = self._apply(widen(vectors))
            if (lost := lost_digits(vectors)) is not None:
                product = product + self._apply(lost)
            return xp.astype(xp.moveaxis(product, -1, axis), result_float(u), copy=False)

    def __matmul__(self, u: Array) -> Array:
        if isinstance(u, _SymmetricMap):
            return NotImplemented
        u = real_array("u", u)
        return self.apply(u, axis=-2 if u.ndim > 1 else -1)

    def __rmatmul__(self, u: Array) -> Array:
        return self.apply(u)

    def dense(
        self, *, xp: Namespace | None = None, dtype: DType | None = None, device: Device = None
    ) -> Array:
        """Return the matrix as an array: NumPy float64 unless the keywords say otherwise."""
        xp, n = standard(xp), self.shape[0]
        device = find_device(xp, device)
        dtype = _float_dtype(xp, dtype, device)
        needed = n * n * xp.finfo(dtype).bits // 8
        way_out = "Use apply(u), which never forms the matrix."
        require_room(needed, xp, device, f"{self!r} as a dense matrix", way_out)
        with working_on(xp, device):
            index = self._index(xp, device)
            matrix = xp.empty(self.shape, dtype=dtype, device=device)
            step = max(1, _DENSE_BLOCK // n)
            for start in range(0, n, step):
                rows = slice(start, min(start + step, n))
                block = cast(self._rows(index[rows, None], index), matrix)
                matrix = assign(matrix, (rows, ...), block)
            return matrix

    def eigenvalues(
        self, *, xp: Namespace | None = None, dtype: DType | None = None, device: Device = None
    ) -> Array:
        """Return the n eigenvalues by frequency, starting with the constant's, which is 0.

        Entry k belongs to mode k of the DFT (periodic ends) or the DCT-II (Neumann ends).
        """
        xp = standard(xp)
        device = find_device(xp, device)
        with working_on(xp, device):
            values = self._eigenvalues(self._index(xp, device))
            return xp.astype(values, _float_dtype(xp, dtype, device))

    def to_scipy(self) -> "LinearOperator":
        """Return a `scipy.sparse.linalg.LinearOperator` for NumPy vectors."""
        from scipy.sparse.linalg import LinearOperator

        def times(u: Array, axis: int) -> Array:
            if np.iscomplexobj(u):  # Solvers may probe a real operator with complex vectors.
                return times(u.real, axis) + 1j * times(u.imag, axis)
            return self.apply(u, axis)

        def matvec(u: Array) -> Array:
            """Multiply one column (n, 1), or vectors (..., n)."""
            return times(u, 0 if u.shape == (self.shape[0], 1) else -1)

        def matmat(u: Array) -> Array:
            return times(u, -2)

        return LinearOperator(
            self.shape, matvec, rmatvec=matvec, matmat=matmat, rmatmat=matmat, dtype=np.float64
        )

    def _index(self, xp: Namespace, on: Device) -> Array:
        return xp.arange(self.shape[0], dtype=widest_float(xp, on), device=on)


def _float_dtype(xp: Namespace, dtype: DType | None, on: Device) -> DType:
    if dtype is None:
        return widest_float(xp, on)
    try:
        dtype = xp.empty(0, dtype=dtype, device=on).dtype
    except TypeError:
        dtype = None
    if dtype is None or not xp.isdtype(dtype, "real floating"):
        raise TypeError("dtype must be a real floating type of xp. Use xp.float32 or xp.float64.")
    return dtype


@dataclass(frozen=True, repr=False)
class DifferenceOperator(NamedOperator, _SymmetricMap):
    """A discrete Laplace or biharmonic operator. Make one with `laplace` or `biharmonic`."""

    def __post_init__(self) -> None:
        choice("operator", self.name, OPERATORS)
        choice("boundary", self.boundary, BOUNDARIES)
        object.__setattr__(self, "n", integer("n", self.n, least=1))

    def __repr__(self) -> str:
        return f"{self.name}({self.n}, boundary={self.boundary!r})"

    @property
    def shape(self) -> tuple[int, int]:
        """(n, n)."""
        return self.n, self.n

    @property
    def _kind(self) -> tuple[int, bool]:
        return 1 + OPERATORS.index(self.name), self.boundary == "periodic"

    def _apply(self, u: Array) -> Array:
        return apply_operator(u, *self._kind)

    def _rows(self, rows: Array, columns: Array) -> Array:
        return self._apply(cast(rows == columns, rows)) + 0.0  # No negative zeros.

    def _eigenvalues(self, frequency: Array) -> Array:
        return kernels.eigenvalues(frequency, self.n, *self._kind)


@dataclass(frozen=True, repr=False)
class PseudoInverse(_SymmetricMap):
    """The Moore-Penrose inverse of a `DifferenceOperator`. Make one with `pinv`."""

    operator: DifferenceOperator

    def __repr__(self) -> str:
        return f"pinv({self.operator!r})"

    @property
    def shape(self) -> tuple[int, int]:
        """(n, n)."""
        return self.operator.shape

    def entries(self, rows: Array, cols: Array) -> Array:
        """Return the entries at index arrays that broadcast together, in O(1) each."""
        rows = index_array("rows", rows, self.shape[0])
        cols = index_array("cols", cols, self.shape[0])
        rows, cols = real_arrays(rows=rows, cols=cols)
        with working_beside(rows):
            return self._rows(self._as_floats(rows), self._as_floats(cols))

    def columns(self, indices: Array) -> Array:
        """Return ``dense()[:, indices]`` without forming the other columns."""
        chosen = index_array("indices", indices, self.shape[0])
        with working_beside(chosen):
            chosen = self._as_floats(chosen)
            rows = arange(0, self.shape[0], chosen)[(slice(None), *[None] * chosen.ndim)]
            return self._rows(rows, chosen)

    def _as_floats(self, index: Array) -> Array:
        """Return checked indices as floats. Traced ones were not, and become NaN if outside."""
        if not is_traced(index):
            return widen(index)
        return namespace(index).where(is_outside(index, self.shape[0]), math.nan, widen(index))

    def column_norms(
        self, *, xp: Namespace | None = None, dtype: DType | None = None, device: Device = None
    ) -> Array:
        """Return the Euclidean norms of all n columns, in O(n)."""
        xp = standard(xp)
        device = find_device(xp, device)
        with working_on(xp, device):
            index = self._index(xp, device)
            norms = kernels.column_norms(index, self.shape[0], *self.operator._kind)
            return xp.astype(norms, _float_dtype(xp, dtype, device))

    def _apply(self, u: Array) -> Array:
        return kernels.apply_inverse(u, *self.operator._kind)

    def _rows(self, rows: Array, columns: Array) -> Array:
        n, kind = self.shape[0], self.operator._kind
        unit = kernels.kernel_unit(n, *kind) if n > 1 else 0.0
        return 0 - unit * kernels.green(rows, columns, n, *kind)

    def _eigenvalues(self, frequency: Array) -> Array:
        values = self.operator._eigenvalues(frequency)
        return namespace(values).where(frequency > 0, 1 / values, 0.0)
