"""A fit with a matrix of the user's, which has samples but nothing between them.

`omp` leaves L⁺ in its model, and the fit is a sum of its columns. `fit_values` leaves L, and the
fit is the inpainting of its values. After `jax.vmap`, a model holds one dense matrix for each entry
of the batch's first axes.
"""

import math

from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import device, namespace, widen, working_beside
from .._arrays.ops import cast, indices
from .._arrays.rows import are_all_alike
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._inputs.model import Model
from .._omp.atoms import sum_of_atoms
from .._operators.best_values import from_values
from .._operators.sparse import Matrix, SparseDifferenceMatrix
from .._run.footprints import matrix_row_bytes
from .._run.members import Members
from .._run.torch_context import wants_only_shapes
from .evaluation import batch_shape

_BLOCK_BYTES = 64 << 20


def samples(members: Members, model: Model) -> Array:
    """Return u at every sample, laid out like the input."""
    values = members["values"]
    xp = namespace(values)
    batch = batch_shape(members)
    with working_beside(values):
        if wants_only_shapes() or 0 in batch:
            rows = xp.empty((math.prod(batch), model.n), dtype=values.dtype, device=device(values))
        elif model.inverse is not None:
            rows = _from_coefficients(members, model.inverse, model.n)
        else:
            assert model.matrix is not None
            rows = _from_values(members, model.matrix, model.n)
        return model.layout.from_rows(cast(rows, values)[None, ...], batch)


def matrix_numbers(matrices: Array, knots: Array) -> Array:
    """Return which of the dense matrices each signal has, in the shape of the batch."""
    xp = namespace(knots)
    batch = tuple(knots.shape[:-1])
    own_axes = tuple(matrices.shape[:-2])
    shared_axes = (1,) * (len(batch) - len(own_axes))
    numbers = xp.reshape(indices(math.prod(own_axes), knots), own_axes + shared_axes)
    return xp.broadcast_to(numbers, batch)


def _from_coefficients(members: Members, inverse: Matrix, n: int) -> Array:
    """Return mean + L⁺g, (rows, n)."""
    knots = members["knots"]
    xp = namespace(knots)
    slots = knots.shape[-1]
    if not isinstance(inverse, SparseDifferenceMatrix):  # All matrices go one below the other.
        knots = knots + n * matrix_numbers(inverse, knots)[..., None]
        inverse = xp.reshape(inverse, (-1, n))
    mean = widen(xp.reshape(members["mean"], (-1,)))
    g = widen(xp.reshape(members["coefficients"], (-1, slots)))
    return sum_of_atoms(inverse, xp.reshape(knots, (-1, slots)), mean, g)


def _from_values(members: Members, matrix: Matrix, n: int) -> Array:
    """Return the inpainting of the values, (rows, n)."""
    xp = namespace(members["knots"])
    slots = members["knots"].shape[-1]
    knots = transpose(xp.reshape(members["knots"], (-1, slots)))
    values = widen(transpose(xp.reshape(members["values"], (-1, slots))))
    n_knots = xp.reshape(members["n_knots"], (-1,))

    def own_matrix(rows: slice) -> Matrix:
        if isinstance(matrix, SparseDifferenceMatrix) or matrix.ndim == 2:
            return matrix
        numbers = xp.reshape(matrix_numbers(matrix, members["knots"]), (-1,))
        return xp.take(xp.reshape(matrix, (-1, n, n)), numbers[rows], axis=0)

    row_bytes = matrix_row_bytes(matrix, n, values, is_shared=are_all_alike(transpose(knots)))
    groups = row_slices(knots.shape[1], rows_at_a_time(values, row_bytes, _BLOCK_BYTES))
    return xp.concat(
        [from_values(own_matrix(s), values[:, s], knots[:, s], n_knots[s]) for s in groups]
    )
