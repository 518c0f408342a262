"""A fit by `omp` with a matrix: a sum of columns of L⁺, with samples but nothing between them.

Its model holds L⁺ (n, n). After `jax.vmap`, it holds one for each entry of the batch's first axes.
"""

import math

from .._arrays.namespaces import namespace, widen, working_beside
from .._arrays.ops import cast, indices
from .._arrays.types import Array
from .._inputs.model import Model
from .._omp.matrix_fit import sum_of_atoms
from .._run.members import Members


def samples(members: Members, model: Model) -> Array:
    """Return u = mean + L⁺g at every sample, laid out like the input."""
    assert model.inverse is not None
    xp = namespace(members["values"])
    *batch, slots = members["knots"].shape
    with working_beside(members["values"]):
        atoms = xp.reshape(model.inverse, (-1, model.n))  # All matrices, one below the other.
        first_atom = model.n * matrix_numbers(model.inverse, members["knots"])
        knots = xp.reshape(members["knots"] + first_atom[..., None], (-1, slots))
        mean = widen(xp.reshape(members["mean"], (-1,)))
        g = widen(xp.reshape(members["coefficients"], (-1, slots)))
        rows = cast(sum_of_atoms(atoms, knots, mean, g), members["values"])
        return model.layout.from_rows(rows[None, ...], tuple(batch))


def matrix_numbers(inverse: Array, knots: Array) -> Array:
    """Return which of the matrices each signal has, in the shape of the batch."""
    xp = namespace(knots)
    batch = tuple(knots.shape[:-1])
    own_axes = tuple(inverse.shape[:-2])
    shared_axes = (1,) * (len(batch) - len(own_axes))
    numbers = xp.reshape(indices(math.prod(own_axes), knots), own_axes + shared_axes)
    return xp.broadcast_to(numbers, batch)
