"""`laplace`, `biharmonic` and `pinv`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, overload

from .._arrays.namespaces import namespace, result_float, working_beside
from .._arrays.sparse import is_sparse
from .._arrays.types import AnyArray, Array, DType
from .._inputs.arrays import is_data_array, real_array
from .._inputs.labels.of_xarray import XarrayLabels
from .._inputs.options import Boundary, positive
from .._inputs.read_grid import boundaries_for
from .._inputs.read_sparse import read_sparse
from .._operators.matrices import checked_difference_matrix, invert, require_square
from .._operators.sparse import TOLERANCE
from .._result.grid_maps import GridOperator, GridPseudoInverse
from .._result.linear_maps import DifferenceOperator, PseudoInverse
from .._result.sparse_inverse import SparsePseudoInverse
from .._run.dask import map_along
from .._run.torch_steps import one_step

_NAME = "The matrix given as operator"


def laplace(n: int | Sequence[int], boundary: Boundary = "neumann") -> DifferenceOperator:
    """Return the second difference on n samples: the paper's B, or A if ``"periodic"``.

    With the shape of an image or a volume as n, it is the sum of those along the axes. Each axis
    may then have its own `boundary`. The result is a `DifferenceOperator`.

    Examples
    --------
    >>> xpinv.laplace(3).dense()
    array([[-1.,  1.,  0.],
           [ 1., -2.,  1.],
           [ 0.,  1., -1.]])
    >>> xpinv.laplace((3, 3)).apply([[0, 0, 0], [0, 1, 0], [0, 0, 0]])
    array([[ 0.,  1.,  0.],
           [ 1., -4.,  1.],
           [ 0.,  1.,  0.]])
    """
    return _operator("laplace", n, boundary)


def biharmonic(n: int | Sequence[int], boundary: Boundary = "neumann") -> DifferenceOperator:
    """Return minus the fourth difference on n samples: the paper's -B², or -A² if ``"periodic"``.

    On a grid too, it is minus the square of `laplace`. The result is a `DifferenceOperator`.

    Examples
    --------
    >>> xpinv.biharmonic(7, "periodic") @ [0, 0, 0, 1, 0, 0, 0]
    array([-0., -1.,  4., -6.,  4., -1., -0.])
    """
    return _operator("biharmonic", n, boundary)


def _operator(name: str, n: Any, boundary: Any) -> DifferenceOperator:
    shape = tuple(n) if isinstance(n, tuple | list) else (n,)
    if len(shape) != 1:
        return GridOperator(name, shape, boundary)
    return DifferenceOperator(name, shape[0], *boundaries_for(boundary, 1))


@overload
def pinv(operator: DifferenceOperator) -> PseudoInverse: ...
@overload
def pinv(operator: AnyArray, tol: float = ...) -> AnyArray: ...
def pinv(operator: DifferenceOperator | AnyArray, tol: float = TOLERANCE) -> Any:
    """Return the Moore-Penrose inverse of a difference operator or of difference matrices.

    Parameters
    ----------
    operator
        For `laplace` or `biharmonic`, the result is a `PseudoInverse` in closed form, which
        is never formed. For an array (..., n, n) it is an array, by the paper's Theorem 2.1.
        For a SciPy sparse array or matrix it is a `SparsePseudoInverse`, which is never formed
        either. Each matrix must be symmetric, with rows that sum to zero and rank n - 1, like
        the Laplacian of a connected graph, of either sign.
    tol
        For a sparse matrix, the residual of each solve relative to its right side. Where
        rounding the solution leaves more than that, up to 1%, the solve counts all the same.

    Examples
    --------
    >>> xpinv.pinv(xpinv.laplace(5)).apply([1, 0, 0, 0, -1])
    array([-2., -1.,  0.,  1.,  2.])
    >>> (9 * xpinv.pinv([[-1, 1, 0], [1, -2, 1], [0, 1, -1]])).round(6)
    array([[-5.,  1.,  4.],
           [ 1., -2.,  1.],
           [ 4.,  1., -5.]])
    >>> from scipy.sparse import csr_array
    >>> triangle = csr_array([[2, -1, -1], [-1, 2, -1], [-1, -1, 2]])
    >>> (3 * xpinv.pinv(triangle).apply([2, -1, -1])).round(6)
    array([ 2., -1., -1.])
    """
    tol = positive("tol", tol)
    if is_sparse(operator):
        if tol >= 1:
            raise ValueError(f"tol is a share of the right side, so it must be below 1, not {tol}.")
        return SparsePseudoInverse(read_sparse(_NAME, operator), tol)
    if tol != TOLERANCE:
        raise ValueError("tol is for a sparse matrix. Any other is inverted exactly: leave it out.")
    if isinstance(operator, GridOperator):
        return GridPseudoInverse(operator)
    if isinstance(operator, DifferenceOperator):
        return PseudoInverse(operator)
    if isinstance(operator, PseudoInverse | SparsePseudoInverse):
        return operator.operator
    return _pinv_of_arrays(operator)


@one_step()
def _pinv_of_arrays(operator: AnyArray) -> AnyArray:
    matrix = real_array("operator", operator)
    require_square(_NAME, matrix)
    dtype = result_float(matrix)
    inverses = map_along(partial(_invert_matrices, dtype), [matrix], [-2, -1], dtype)
    return XarrayLabels.split(operator)[1].wrap(inverses) if is_data_array(operator) else inverses


def _invert_matrices(dtype: DType, matrices: Array) -> Array:
    with working_beside(matrices):
        inverses = invert(checked_difference_matrix(_NAME, matrices))
        return namespace(matrices).astype(inverses, dtype, copy=False)
