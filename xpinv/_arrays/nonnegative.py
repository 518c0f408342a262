"""Small quadratic programmes with signs, a batch at a time, by Lawson and Hanson's method.

    minimise ½ λᵀ A λ - bᵀ λ,   with λᵢ ≥ 0 but for the first few entries.

Each round solves for the *active* entries, with all others at 0. If that makes some negative, it
goes only as far as the first of them allows, and drops that one. Otherwise it adds the entry whose
gradient is steepest. Every round keeps the signs, so their number can be capped.
"""

from .linalg import solve
from .namespaces import namespace
from .ops import cast, dot, identity, indices
from .types import Array

_RIDGE = 1e-13  # on a unit diagonal, so that entries which depend on each other can be solved for
_TOLERANCE = 1e-12  # A gradient below this share of the largest entry of b counts as 0.
_ROUNDS_PER_ENTRY = 6


def solve_with_signs(matrices: Array, right: Array, n_free: int) -> Array:
    """Return λ (batch, m) for positive semidefinite `matrices` (batch, m, m) and b = `right`."""
    xp = namespace(right)
    m = right.shape[-1]
    eye = identity(m, right)
    diagonal = xp.sum(matrices * eye, axis=-1)
    scale = 1 / xp.sqrt(xp.where(diagonal > 0, diagonal, 1.0))
    matrices = matrices * scale[:, :, None] * scale[:, None, :]
    right = right * scale
    tolerance = _TOLERANCE * xp.max(xp.abs(right), axis=-1, keepdims=True)
    number = indices(m, right)
    has_sign = number >= n_free

    solution = xp.zeros_like(right)
    is_active = ~has_sign | (right > tolerance)
    for _ in range(_ROUNDS_PER_ENTRY * m):
        both = is_active[:, :, None] & is_active[:, None, :]
        system = xp.where(both, matrices + _RIDGE * eye, eye)
        trial = solve(system, (right * cast(is_active, right))[..., None])[..., 0]

        is_negative = has_sign & is_active & (trial < 0)
        allowed = xp.where(is_negative, solution / (solution - trial), 1.0)
        step = xp.min(allowed, axis=-1, keepdims=True)
        is_whole = ~xp.any(is_negative, axis=-1, keepdims=True)
        solution = xp.where(is_whole, trial, solution + step * (trial - solution))
        is_active = is_active & ~(is_negative & (allowed <= step))

        gradient = xp.where(is_active, 0.0, right - dot(matrices, solution[:, None, :]))
        steepest = xp.argmax(gradient, axis=-1)[:, None]
        is_added = is_whole & (number == steepest) & (gradient > tolerance)
        if not xp.any(is_added | ~is_whole):
            break
        is_active = is_active | is_added
    return xp.where(has_sign, xp.maximum(solution, 0.0), solution) * scale
