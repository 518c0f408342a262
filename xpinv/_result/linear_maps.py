"""The operator objects: symmetric n×n matrices that are never formed unless asked.

These classes check arguments and choose the dtype and the device. The mathematics is in
`_operators`.
"""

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
from .._arrays.slicing import swap_with_last
from .._arrays.transfers import find_device
from .._arrays.types import AnyArray, Array, Device, DType, HostArray, Namespace
from .._inputs.arrays import index_array, is_data_array, is_outside, real_array, real_arrays
from .._inputs.labels.of_xarray import XarrayLabels
from .._inputs.labels.read import axis_number
from .._inputs.options import axis_index, choice, integer
from .._inputs.read_operator import refuse_free_ends
from .._operators import closed_forms, spectra
from .._operators.differences import BOUNDARIES, OPERATORS, NamedOperator, apply_operator
from .._operators.running_sums import apply_inverse
from .._run.dask import map_along
from .._run.torch_steps import one_step, passes_through_steps

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# `dense` forms this many entries at a time, so that each temporary takes only 8 MiB.
_DENSE_BLOCK = 1 << 20


class SymmetricMap(abc.ABC):
    """What an operator and its pseudo-inverse have in common."""

    __array_ufunc__ = None  # Makes `array @ self` reach `__rmatmul__`.

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix, (n, n)."""

    @abc.abstractmethod
    def _apply(self, u: Array) -> Array:
        """Multiply along the last axis."""

    @abc.abstractmethod
    def _whole_rows(self, rows: Array, columns: Array) -> Array:
        """Return some rows (m, n), given their indices (m, 1) and all indices (n,) as floats."""

    @one_step()
    def apply(self, u: AnyArray, axis: int | str = -1) -> AnyArray:
        """Multiply every vector along `axis` of `u` by the matrix. A closed form takes O(n).

        A DataArray keeps its labels, and `axis` may name one of its dimensions.
        """
        labels = XarrayLabels.split(u)[1] if is_data_array(u) else None
        u = real_array("u", u)
        axis = axis_index("axis", axis_number("axis", axis, labels), "u", u.shape)
        if u.shape[axis] != self.shape[0]:
            raise ValueError(
                f"u has {u.shape[axis]} samples along axis {axis}, but {self!r} takes "
                f"{self.shape[0]}. Use apply(u, axis=...) if they run along another axis."
            )
        along = axis - u.ndim
        dtype = result_float(u)
        product = map_along(partial(self._apply_along, along, dtype), [u], [along], dtype)
        return labels.wrap(product) if labels else product

    def _apply_along(self, axis: int, dtype: DType, u: Array) -> Array:
        xp = namespace(u)
        with working_beside(u):
            vectors = swap_with_last(u, axis)
            product = self._apply(widen(vectors))
            # Large integers lose digits as floats, and their differences may consist of just those.
            lost = lost_digits(vectors)
            if lost is not None:
                product = product + self._apply(lost)
            product = swap_with_last(product, axis)
            return xp.astype(product, dtype, copy=False)

    def __matmul__(self, u: AnyArray) -> AnyArray:
        if isinstance(u, SymmetricMap):
            return NotImplemented
        if not hasattr(u, "ndim"):
            u = real_array("u", u)
        return self.apply(u, axis=-2 if u.ndim > 1 else -1)

    def __rmatmul__(self, u: AnyArray) -> AnyArray:
        return self.apply(u, axis=-1)  # The matrix is symmetric.

    def dense(
        self, *, xp: Namespace | None = None, dtype: DType | None = None, device: Device = None
    ) -> AnyArray:
        """Return the matrix as an array: NumPy float64 unless the keywords say otherwise.

        `xp` is an array library, as `xpinv.backend` gives it, and `dtype` one of its float types.
        `device` is a number, a text like ``"cuda:1"``, or the library's own object.
        """
        n = self.shape[0]
        xp = standard(xp)
        device = find_device(xp, device)
        dtype = float_dtype(xp, dtype, device)
        needed_bytes = n * n * xp.finfo(dtype).bits // 8
        way_out = "Use apply(u), which never forms the matrix."
        require_room(needed_bytes, xp, device, f"{self!r} as a dense matrix", way_out)
        with working_on(xp, device):
            index = self._all_indices(xp, device)
            matrix = xp.empty(self.shape, dtype=dtype, device=device)
            block_rows = max(1, _DENSE_BLOCK // n)
            for start in range(0, n, block_rows):
                rows = slice(start, min(start + block_rows, n))
                block = cast(self._whole_rows(index[rows, None], index), matrix)
                matrix = assign(matrix, (rows, ...), block)
            return matrix

    def to_scipy(self) -> "LinearOperator":
        """Return a `scipy.sparse.linalg.LinearOperator` for NumPy vectors."""
        from scipy.sparse.linalg import LinearOperator

        def times(u: HostArray, axis: int) -> HostArray:
            if np.iscomplexobj(u):  # Solvers may probe a real operator with complex vectors.
                return times(u.real, axis) + 1j * times(u.imag, axis)
            return self.apply(u, axis)

        def matvec(u: HostArray) -> HostArray:
            """Multiply one column (n, 1), or vectors (..., n)."""
            is_column = u.shape == (self.shape[0], 1)
            return times(u, axis=0 if is_column else -1)

        def matmat(u: HostArray) -> HostArray:
            return times(u, axis=-2)

        return LinearOperator(
            self.shape, matvec, rmatvec=matvec, matmat=matmat, rmatmat=matmat, dtype=np.float64
        )

    def _all_indices(self, xp: Namespace, on: Device) -> Array:
        """Return 0, ..., n - 1 in the widest float that the device has."""
        return xp.arange(self.shape[0], dtype=widest_float(xp, on), device=on)


class _MapWithSpectrum(SymmetricMap):
    """A map whose eigenvalues have a closed form."""

    @abc.abstractmethod
    def _eigenvalues(self, modes: Array) -> Array:
        """Return the eigenvalues of some modes, whose numbers are given as floats."""

    def eigenvalues(
        self, *, xp: Namespace | None = None, dtype: DType | None = None, device: Device = None
    ) -> AnyArray:
        """Return the n eigenvalues by frequency, starting with the constant's, which is 0.

        Entry k belongs to mode k of the DFT (periodic ends) or the DCT-II (Neumann ends). The
        keywords are those of `dense`.
        """
        xp = standard(xp)
        device = find_device(xp, device)
        with working_on(xp, device):
            values = self._eigenvalues(self._all_indices(xp, device))
            return xp.astype(values, float_dtype(xp, dtype, device))


def float_dtype(xp: Namespace, dtype: DType | None, on: Device) -> DType:
    """Return the float type of `xp` that the user asks for, by default the widest."""
    if dtype is None:
        return widest_float(xp, on)
    try:
        dtype = xp.empty(0, dtype=dtype, device=on).dtype  # This resolves aliases, such as `float`.
    except TypeError:
        dtype = None
    if dtype is None or not xp.isdtype(dtype, "real floating"):
        raise TypeError("dtype must be a real floating type of xp. Use xp.float32 or xp.float64.")
    return dtype


@passes_through_steps
@dataclass(frozen=True, repr=False)
class DifferenceOperator(NamedOperator, _MapWithSpectrum):
    """A discrete Laplace or biharmonic operator. Make one with `laplace` or `biharmonic`.

    Attributes
    ----------
    name
        ``"laplace"`` or ``"biharmonic"``.
    n
        The number of samples, or the shape of a grid.
    boundary
        ``"neumann"`` or ``"periodic"``, or a tuple of those if the axes of a grid differ.
    """

    def __post_init__(self) -> None:
        choice("operator", self.name, OPERATORS)
        refuse_free_ends(self.boundary, self.name)
        choice("boundary", self.boundary, BOUNDARIES)
        object.__setattr__(self, "n", integer("n", self.n, least=1))

    def __repr__(self) -> str:
        return f"{self.name}({self.n}, boundary={self.boundary!r})"

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix, (n, n)."""
        return self.n, self.n

    @property
    def _power(self) -> int:
        """The p in L = -(-Δ)ᵖ."""
        return 1 if self.name == "laplace" else 2

    @property
    def _periodic(self) -> bool:
        return self.boundary == "periodic"

    def _apply(self, u: Array) -> Array:
        return apply_operator(u, self._power, self._periodic)

    def _whole_rows(self, rows: Array, columns: Array) -> Array:
        unit_vectors = cast(rows == columns, rows)
        return self._apply(unit_vectors) + 0.0  # Adding 0 turns negative zeros into plain ones.

    def _eigenvalues(self, modes: Array) -> Array:
        return spectra.eigenvalues(modes, self.n, self._power, self._periodic)


@passes_through_steps
@dataclass(frozen=True, repr=False)
class PseudoInverse(_MapWithSpectrum):
    """The Moore-Penrose inverse of a `DifferenceOperator`. Make one with `pinv`.

    Attributes
    ----------
    operator
        The `DifferenceOperator` that is inverted.
    """

    operator: DifferenceOperator

    def __repr__(self) -> str:
        return f"pinv({self.operator!r})"

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix, (n, n)."""
        return self.operator.shape

    def entries(self, rows: AnyArray, cols: AnyArray) -> AnyArray:
        """Return the entries at index arrays that broadcast together, in O(1) each."""
        rows = index_array("rows", rows, self.shape[0])
        cols = index_array("cols", cols, self.shape[0])
        rows, cols = real_arrays(rows=rows, cols=cols)
        with working_beside(rows):
            return self._entries(self._as_floats(rows), self._as_floats(cols))

    def columns(self, indices: AnyArray) -> AnyArray:
        """Return ``dense()[:, indices]`` without forming the other columns."""
        chosen = index_array("indices", indices, self.shape[0])
        with working_beside(chosen):
            chosen = self._as_floats(chosen)
            new_axes = (None,) * chosen.ndim
            rows = arange(0, self.shape[0], chosen)[:, *new_axes]
            return self._entries(rows, chosen)

    def column_norms(
        self, *, xp: Namespace | None = None, dtype: DType | None = None, device: Device = None
    ) -> AnyArray:
        """Return the Euclidean norms of all n columns in O(n). The keywords are as in `dense`."""
        xp = standard(xp)
        device = find_device(xp, device)
        with working_on(xp, device):
            norms = self._column_norms(self._all_indices(xp, device))
            return xp.astype(norms, float_dtype(xp, dtype, device))

    def _column_norms(self, index: Array) -> Array:
        op = self.operator
        return closed_forms.column_norms(index, op.n, op._power, op._periodic)

    def _as_floats(self, index: Array) -> Array:
        """Return indices as floats. Traced ones could not be checked, and become NaN if outside."""
        if not is_traced(index):
            return widen(index)
        return namespace(index).where(is_outside(index, self.shape[0]), math.nan, widen(index))

    def _entries(self, rows: Array, columns: Array) -> Array:
        op = self.operator
        return closed_forms.inverse_entries(rows, columns, op.n, op._power, op._periodic)

    def _apply(self, u: Array) -> Array:
        return apply_inverse(u, self.operator._power, self.operator._periodic)

    def _whole_rows(self, rows: Array, columns: Array) -> Array:
        return self._entries(rows, columns)

    def _eigenvalues(self, modes: Array) -> Array:
        op = self.operator
        return spectra.inverse_eigenvalues(modes, op.n, op._power, op._periodic)
