"""Any difference matrix: checking one, inverting it by Theorem 2.1, and inpainting with it.

The paper calls an n×n matrix L a difference matrix if (i) it is symmetric and of rank n - 1, and
(ii) its rows sum to zero.
"""

import math
from typing import NamedTuple, NoReturn

from .._arrays.graphs import count_pieces
from .._arrays.linalg import solve, symmetric_eigenvalues
from .._arrays.namespaces import is_traced, namespace, result_float, widen
from .._arrays.ops import cast, divide_or_zero, epsilon, identity
from .._arrays.sparse import Csr
from .._arrays.transfers import first_true
from .._arrays.types import Array

# Rounding leaves about √n ε in a sum of n entries, relative to the largest. A row sum or an
# asymmetry may be this many times as large. The margin was chosen by trial.
_ROUNDING_MARGIN = 8

# An eigenvalue counts as 0 up to (_NULL_BASE + _NULL_GROWTH √n) ε times the largest. Less would
# let disconnected graphs pass, and more would refuse weakly joined ones. Both were chosen by trial.
_NULL_BASE = 4
_NULL_GROWTH = 1 / 4

# Inpainting has to give a constant back to within this much, or its system is too ill-conditioned.
_LARGEST_ERROR = 1e-2

# The ways of not being a difference matrix. Each has {} for the index of the first fault.
NOT_FINITE = "is not finite at {}. Replace that entry."
NOT_SYMMETRIC = "is not symmetric at {}. For a directed graph, use (W + W.T) / 2 as its weights."
NOT_BALANCED = (
    "has a row that does not sum to zero, at {}. "
    "Set each diagonal entry to minus the sum of the rest of its row."
)


def invert(matrix: Array) -> Array:
    """Return L⁺ for checked difference matrices (..., n, n), by Theorem 2.1.

    With J the n×n matrix of ones, and for any τ ≠ 0,

        L⁺ = (L - τJ)⁻¹ + J / (τn²)

    L - τJ has the eigenvalues of L, but -τn in place of 0. We give that one the size and the sign
    of a typical one, so that it neither worsens the condition nor makes a definite matrix
    indefinite.
    """
    xp = namespace(matrix)
    n = matrix.shape[-1]
    if n == 1 or 0 in matrix.shape:
        return matrix * 0
    largest = xp.max(xp.abs(matrix), axis=(-2, -1), keepdims=True)
    matrix = matrix / largest  # Or the squares below could leave the range of the floats.

    # The entries have the same sum of squares as the eigenvalues, of which n - 1 are not 0.
    typical = xp.sqrt(xp.sum(matrix * matrix, axis=(-2, -1), keepdims=True) / (n - 1))
    trace = xp.sum(matrix * identity(n, matrix), axis=(-2, -1), keepdims=True)
    tau = xp.where(trace > 0, -typical, typical) / n

    inverse = xp.linalg.inv(matrix - tau) + 1 / (tau * n * n)  # Broadcasting stands in for J.
    return (inverse + xp.matrix_transpose(inverse)) / (2 * largest)  # Symmetric to the last bit.


def inpaint_with_matrix(matrix: Array, signals: Array, known: Array) -> Array:
    """Return the u (batch, n) that solves the paper's inpainting equation, by a dense solve.

        C(u - f) - (I - C)Lu = 0,  where C = diag(known)

    That is, u = f at the known samples and Lu = 0 at the others. The `signals` f (batch, n) are 0
    where they are not known. `known` is (batch, n), or (1, n) for all signals.
    """
    xp = namespace(matrix)
    if known.shape[0] == 1 and matrix.ndim == 2:  # One system, with a right side for each signal.
        right_sides = xp.matrix_transpose(signals)[None, ...]
        return xp.matrix_transpose(solve_inpainting(matrix, right_sides, known)[0, ...])
    return solve_inpainting(matrix, signals[:, :, None], known)[..., 0]


def solve_inpainting(matrix: Array, right_sides: Array, known: Array) -> Array:
    """Do as `inpaint_with_matrix` for signals (batch, n, m), with m for each row of `known`."""
    xp = namespace(matrix)
    n = matrix.shape[-1]
    # A signal without known samples would make its system singular, so it keeps its zeros.
    known = (known | ~xp.any(known, axis=-1, keepdims=True))[:, :, None]
    # The equations Lu = 0 hold at any scale. This one matches the rows of the identity.
    scaled = divide_or_zero(matrix, xp.max(xp.abs(matrix), axis=-1, keepdims=True))
    system = xp.where(known, identity(n, matrix), scaled)

    # One more signal, the constant 1, shows how many digits the solve has lost.
    solution = solve(system, xp.concat([right_sides, cast(known, right_sides)], axis=-1))
    if not is_traced(solution) and not xp.all(xp.abs(solution[..., -1] - 1) <= _LARGEST_ERROR):
        raise ValueError(
            "operator does not determine the unknown samples: on them it is singular, or too "
            "ill-conditioned for this precision. Mark more samples as known, or as knots."
        )
    return solution[..., :-1]


def require_square(name: str, matrix: Array | Csr) -> None:
    """Refuse an array that is not (..., n, n)."""
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or matrix.shape[-1] == 0:
        raise ValueError(
            f"{name} has shape {tuple(matrix.shape)}, but a difference matrix is square: "
            "(..., n, n) with n of at least 1."
        )


def rounding_tolerance(n: int, given_epsilon: float) -> float:
    """Return how large a row sum or an asymmetry may be, relative to the row's largest entry."""
    return _ROUNDING_MARGIN * math.sqrt(n) * given_epsilon


def refuse_pieces(name: str, n: int, pieces: int) -> NoReturn:
    """Refuse a matrix whose graph is in several pieces."""
    raise ValueError(
        f"{name} has rank {n - pieces}, but a difference matrix has rank n - 1 = {n - 1}. "
        f"As a graph it is disconnected, in {pieces} pieces. Connect them, or treat each piece by "
        "itself."
    )


def checked_difference_matrix(name: str, matrix: Array, *, for_inverting: bool = True) -> Array:
    """Return `matrix` (..., n, n) in working precision, once it is known to be a difference matrix.

    Rounding is taken out of its symmetry and its row sums, so that a float32 matrix has
    the rank that was meant. A traced matrix that fails becomes NaN.

    A connected matrix may be singular to this precision, and yet be fine on the unknown samples.
    So that is refused only `for_inverting`.
    """
    require_square(name, matrix)
    if 0 in matrix.shape:
        return widen(matrix)
    xp = namespace(matrix)
    n = matrix.shape[-1]
    given_epsilon = float(xp.finfo(result_float(matrix)).eps)
    matrix = widen(matrix)
    traced = is_traced(matrix)

    faults = _find_faults(matrix, rounding_tolerance(n, given_epsilon))
    if not traced:
        _refuse_faults(name, faults)

    matrix = (matrix + xp.matrix_transpose(matrix)) / 2
    matrix = matrix - identity(n, matrix) * xp.sum(matrix, axis=-1, keepdims=True)
    nullity = _nullity(matrix)
    if not traced:
        _refuse_low_rank(name, matrix, nullity, for_inverting)
        return matrix

    failed = nullity > 1
    for fault in faults:
        failed = failed | xp.any(xp.reshape(fault.found, (*failed.shape, -1)), axis=-1)
    return xp.where(failed[..., None, None], math.nan, matrix)


class _Fault(NamedTuple):
    """A way of not being a difference matrix."""

    found: Array  # marks the entries (..., n, n) or the rows (..., n) that have it
    message: str  # with {} for the index of the first


def _find_faults(matrix: Array, tolerance: float) -> list[_Fault]:
    """Check all but the rank. `tolerance` is relative to the largest entry of a row."""
    xp = namespace(matrix)
    largest = xp.max(xp.abs(matrix), axis=-1, keepdims=True)
    not_finite = ~xp.isfinite(matrix)

    asymmetry = xp.abs(matrix - xp.matrix_transpose(matrix))
    asymmetric = asymmetry > tolerance * xp.maximum(largest, xp.matrix_transpose(largest))

    row_sums = xp.sum(matrix, axis=-1, keepdims=True)
    unbalanced = xp.abs(row_sums) > tolerance * largest
    return [
        _Fault(not_finite, NOT_FINITE),
        _Fault(asymmetric, NOT_SYMMETRIC),
        _Fault(unbalanced[..., 0], NOT_BALANCED),
    ]


def _refuse_faults(name: str, faults: list[_Fault]) -> None:
    """Raise the message of the first fault that was found anywhere."""
    for fault in faults:
        if namespace(fault.found).any(fault.found):
            index = list(first_true(fault.found))
            raise ValueError(f"{name} {fault.message.format(index)}")


def _nullity(matrix: Array) -> Array:
    """Return how many eigenvalues of each symmetric matrix are 0, but for rounding."""
    xp = namespace(matrix)
    n = matrix.shape[-1]
    magnitudes = xp.abs(symmetric_eigenvalues(matrix))
    tolerance = (_NULL_BASE + _NULL_GROWTH * math.sqrt(n)) * epsilon(matrix)
    is_zero = magnitudes <= tolerance * xp.max(magnitudes, axis=-1, keepdims=True)
    return xp.count_nonzero(is_zero, axis=-1)


def _refuse_low_rank(name: str, matrix: Array, nullity: Array, for_inverting: bool) -> None:
    """Refuse the first matrix whose null space holds more than the constants."""
    too_low = nullity > 1
    if not namespace(too_low).any(too_low):
        return
    n = matrix.shape[-1]
    index = first_true(too_low)
    culprit = f"{name}{list(index)}" if index else name
    pieces = count_pieces(matrix[*index, ...])
    if pieces > 1:
        refuse_pieces(culprit, n, pieces)
    if for_inverting:
        raise ValueError(
            f"{culprit} is connected as a graph, but too ill-conditioned to invert: to this "
            f"precision it has rank {n - int(nullity[index])}, not n - 1 = {n - 1}. Narrow the "
            "range of its weights, or apply the inverse of a lower power several times. inpaint "
            "and fit_values need no inverse, and may take it as it is."
        )
