"""The least-squares values at given knots, for any difference matrix: the paper's Section 3.

Inpainting from the values v at the knots is a linear map u = Mv. The best v solves

    MᵀM v = Mᵀf.

M holds the identity in the rows of the knots, so no eigenvalue of MᵀM is below 1.
"""

from functools import partial

from .._arrays.conjugate_gradients import System, conjugate_gradients
from .._arrays.gathers import take_knots, take_samples
from .._arrays.gradients import symmetric_map
from .._arrays.linalg import solve
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, epsilon, identity, indices, largest_magnitude, power_of_two
from .._arrays.ranking import last_not_above
from .._arrays.rows import are_all_alike
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .matrices import inpaint_with_matrix, solve_inpainting
from .sparse import TOLERANCE, Matrix, SparseDifferenceMatrix, solved_or_refused

# The solves within a step have to be more accurate than the steps are asked to be.
_INNER_TOLERANCE = TOLERANCE / 100
# Their condition magnifies that, so only this share of a float's digits is sure in a product.
_ACCURATE_DIGITS = 0.4
_MOST_STEPS = 2000


def best_values(matrix: Matrix, signals: Array, knots: Array, n_knots: Array) -> Array:
    """Return v (k, batch) for `signals` (batch, n).

    The `knots` (k, batch or 1) ascend. `n_knots` of them are in use, and the other slots hold n.
    """
    if isinstance(matrix, SparseDifferenceMatrix):
        return _by_steps(matrix, signals, knots, n_knots)
    return _by_dense_solves(matrix, signals, knots)


def from_values(matrix: Matrix, values: Array, knots: Array, n_knots: Array) -> Array:
    """Return u = Mv (batch, n). A dense `matrix` may be (batch, n, n)."""
    xp = namespace(values)
    n = matrix.n if isinstance(matrix, SparseDifferenceMatrix) else matrix.shape[-1]
    slot, is_knot = _slots_of_samples(knots, n_knots, n)
    slot = xp.broadcast_to(slot, (n, values.shape[1]))
    signals = xp.where(is_knot, transpose(take_knots(values, slot)), 0.0)
    if isinstance(matrix, SparseDifferenceMatrix):
        filled = matrix.inpaint(signals, is_knot)
    else:
        known = is_knot[:1, :] if matrix.ndim == 2 and are_all_alike(is_knot) else is_knot
        filled = inpaint_with_matrix(matrix, signals, known)
    return xp.where(is_knot, signals, filled)


def _slots_of_samples(knots: Array, n_knots: Array, n: int) -> tuple[Array, Array]:
    """Return the slot (n, batch) of the last knot up to each sample, and the mask (batch, n)."""
    samples = indices(n, knots)[:, None]
    slot = last_not_above(knots, samples, namespace(knots).maximum(n_knots - 1, 0))
    return slot, transpose(take_knots(knots, slot) == samples)


def _by_dense_solves(matrix: Array, signals: Array, knots: Array) -> Array:
    """Form M, whose columns are the inpaintings of single ones, and solve the normal equations."""
    xp = namespace(signals)
    n = matrix.shape[-1]
    is_own_knot = indices(n, knots)[:, None] == transpose(knots)[:, None, :]  # (batch or 1, n, k)
    m = solve_inpainting(matrix, cast(is_own_knot, signals), xp.any(is_own_knot, axis=-1))
    m_transposed = xp.matrix_transpose(m)
    # An unused slot has a column of zeros, and gets the equation v = 0.
    is_unused = cast(transpose(knots) == n, signals)[:, None, :]
    gram = m_transposed @ m + identity(knots.shape[0], signals) * is_unused

    is_shared = knots.shape[1] == 1  # Then there is one system, with a right side for each signal.
    f = xp.matrix_transpose(signals)[None, ...] if is_shared else signals[:, :, None]
    v = solve(gram, m_transposed @ f)
    v = v + solve(gram, m_transposed @ (f - m @ v))  # This wins back what squaring M has lost.
    return v[0, ...] if is_shared else transpose(v[..., 0])


def _by_steps(
    matrix: SparseDifferenceMatrix, signals: Array, knots: Array, n_knots: Array
) -> Array:
    """Solve the normal equations by conjugate gradients. Each step takes two solves with L."""
    xp = namespace(signals)
    _, is_knot = _slots_of_samples(knots, n_knots, matrix.n)
    right_sides = matrix.collect(signals, is_knot, _INNER_TOLERANCE)
    values = symmetric_map(partial(_solve_normal_equations, matrix), right_sides, is_knot)
    at = xp.broadcast_to(xp.minimum(knots, matrix.n - 1), (knots.shape[0], signals.shape[0]))
    return take_samples(values, at)


def _solve_normal_equations(
    matrix: SparseDifferenceMatrix, right_sides: Array, is_knot: Array | None
) -> Array:
    """Return (MᵀM)⁻¹ b for `right_sides` (..., n), with v and b spread over the samples."""
    assert is_knot is not None
    xp = namespace(right_sides)
    if is_knot.shape[0] > 1:
        is_knot = xp.reshape(xp.broadcast_to(is_knot, right_sides.shape), (-1, matrix.n))
    mask = cast(is_knot, right_sides)
    b = xp.reshape(right_sides, (-1, matrix.n)) * mask
    scale = power_of_two(largest_magnitude(b, axis=-1))[:, None]

    def times(v: Array) -> Array:
        return matrix.collect(
            matrix.extend(v, is_knot, _INNER_TOLERANCE), is_knot, _INNER_TOLERANCE
        )

    # M maps ones to ones. So the row sums of MᵀM are Mᵀ1, how many samples each knot stands for.
    row_sums = matrix.collect(xp.ones_like(mask), is_knot, _INNER_TOLERANCE)
    system = System(times, xp.maximum(row_sums, 1.0), accuracy=epsilon(b) ** _ACCURATE_DIGITS)
    solution = conjugate_gradients(system, b / scale, TOLERANCE, _MOST_STEPS)
    return xp.reshape(solved_or_refused(solution.x, solution.is_solved) * scale, right_sides.shape)
