"""Any difference matrix: checking one, and inverting it by Theorem 2.1."""

import math

from .._arrays.linalg import solve, symmetric_eigenvalues
from .._arrays.namespaces import is_traced, namespace, result_float, widen
from .._arrays.ops import count_true, divide_or_zero, identity
from .._arrays.transfers import first_true
from .._arrays.types import Array


def require_square(name: str, matrix: Array) -> None:
    """Refuse an array that is not (..., n, n)."""
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or matrix.shape[-1] == 0:
        raise ValueError(
            f"{name} has shape {tuple(matrix.shape)}, but a difference matrix is square: "
            "(..., n, n) with n of at least 1."
        )


def difference_matrix(name: str, matrix: Array) -> Array:
    """Return `matrix` (..., n, n) in working precision, once it is known to be a difference matrix.

    Rounding is taken out of its symmetry and its row sums, so that a float32 matrix has
    the rank that was meant. A traced matrix that fails becomes NaN.
    """
    require_square(name, matrix)
    xp, n = namespace(matrix), matrix.shape[-1]
    if 0 in matrix.shape:
        return widen(matrix)
    rounding = 8 * math.sqrt(n) * float(xp.finfo(result_float(matrix)).eps)
    matrix = widen(matrix)
    flipped = xp.matrix_transpose(matrix)
    size = xp.max(xp.abs(matrix), axis=-1, keepdims=True)
    faults = [
        (~xp.isfinite(matrix), "is not finite at {}. Replace that entry."),
        (
            xp.abs(matrix - flipped) > rounding * xp.maximum(size, xp.matrix_transpose(size)),
            "is not symmetric at {}. For a directed graph, use (W + W.T) / 2 as its weights.",
        ),
        (
            (xp.abs(xp.sum(matrix, axis=-1, keepdims=True)) > rounding * size)[..., 0],
            "has a row that does not sum to zero, at {}. "
            "Set each diagonal entry to minus the sum of the rest of its row.",
        ),
    ]
    traced = is_traced(matrix)
    for fault, message in faults:
        if not traced and xp.any(fault):
            raise ValueError(f"{name} {message.format(list(first_true(fault)))}")

    matrix = (matrix + flipped) / 2
    matrix = matrix - identity(n, matrix) * xp.sum(matrix, axis=-1, keepdims=True)
    spectrum = xp.abs(symmetric_eigenvalues(matrix))
    floor = (4 + math.sqrt(n) / 4) * float(xp.finfo(matrix.dtype).eps)
    nulls = count_true(spectrum <= floor * xp.max(spectrum, axis=-1, keepdims=True), axis=-1)
    if traced:
        bad = nulls > 1
        for fault, _ in faults:
            bad = bad | xp.any(xp.reshape(fault, (*bad.shape, -1)), axis=-1)
        return xp.where(bad[..., None, None], math.nan, matrix)
    if xp.any(nulls > 1):
        where = first_true(nulls > 1)
        pieces = int(nulls[where])
        raise ValueError(
            f"{name}{list(where) or ''} has rank {n - pieces}, but a difference matrix has rank "
            f"n - 1 = {n - 1}. As a graph it is disconnected, in {pieces} pieces (or joined too "
            "weakly for this precision). Connect them, or treat each piece by itself."
        )
    return matrix


def invert(matrix: Array) -> Array:
    """Return L⁺ = (L - τJ)⁻¹ + J / (τn²) for checked difference matrices."""
    xp, n = namespace(matrix), matrix.shape[-1]
    if n == 1 or 0 in matrix.shape:
        return matrix * 0
    # L - τJ has the eigenvalue -τn in place of 0. Give it the size and the sign of a typical
    # one, so that it neither worsens the condition nor makes a definite matrix indefinite.
    top = xp.max(xp.abs(matrix), axis=(-2, -1), keepdims=True)
    matrix = matrix / top
    typical = xp.sqrt(xp.sum(matrix * matrix, axis=(-2, -1), keepdims=True) / (n - 1))
    trace = xp.sum(matrix * identity(n, matrix), axis=(-2, -1), keepdims=True)
    tau = xp.where(trace > 0, -typical, typical) / n
    inverse = xp.linalg.inv(matrix - tau) + 1 / (tau * n * n)
    return (inverse + xp.matrix_transpose(inverse)) / (2 * top)


def fill_with_matrix(matrix: Array, signals: Array, known: Array) -> Array:
    """Solve the paper's inpainting equation (C - (I - C) L) u = C f densely.

    `signals` (batch, n) is 0 where it is not known. `known` is (batch, n), or (1, n) for all.
    """
    xp, n = namespace(matrix), matrix.shape[-1]
    known = known | ~xp.any(known, axis=-1, keepdims=True)  # Or the system would be singular.
    scaled = divide_or_zero(matrix, xp.max(xp.abs(matrix), axis=-1, keepdims=True))
    system = xp.where(known[:, :, None], identity(n, matrix), scaled)
    shared = known.shape[0] == 1
    right = xp.matrix_transpose(signals)[None, ...] if shared else signals[:, :, None]
    solution = solve(system, right)
    if not is_traced(solution) and not xp.all(xp.isfinite(solution) | ~xp.isfinite(right)):
        raise ValueError(
            "operator does not determine the unknown samples: it is indefinite, and singular on "
            "them. Mark more samples as known."
        )
    return xp.matrix_transpose(solution[0, ...]) if shared else solution[..., 0]
