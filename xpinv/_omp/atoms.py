"""The columns of L⁺ for a matrix of the user's, dense or sparse."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, cast, indices
from .._arrays.types import Array, Operand
from .._operators.sparse import ALL_DIGITS, Matrix, SparseDifferenceMatrix


class Atoms(NamedTuple):
    """What the pursuit asks of L⁺ / `unit`. The unit keeps the squares of its entries in range."""

    times: Callable[[Array], Array]  # from vectors (..., n) to their inner products with all atoms
    columns: Callable[[Array], Array]  # from indices (...) to those atoms (..., n)
    norms: Array  # (n,)
    unit: Operand


def atoms_of(inverse: Matrix, like: Array) -> Atoms:
    """Return the atoms of a dense L⁺ (n, n), or of the L⁺ that a sparse L stands for."""
    if isinstance(inverse, SparseDifferenceMatrix):
        times = inverse.scaled_inverse_times
        columns = partial(_solve_for_columns, times, inverse.n, like)
        return Atoms(times, columns, inverse.scaled_norms(like), 1 / inverse.unit)

    xp = namespace(inverse)
    unit: Operand = xp.max(xp.abs(inverse)) if inverse.shape[0] > 1 else 1.0
    matrix = inverse / unit
    norms = xp.sqrt(xp.sum(matrix * matrix, axis=0))
    return Atoms(lambda vectors: vectors @ matrix, partial(_take_rows, matrix), norms, unit)


def sum_of_atoms(inverse: Matrix, knots: Array, mean: Array, g: Array) -> Array:
    """Return mean + L⁺g (batch, n) for `knots` and `g` (batch, k)."""
    slots = range(knots.shape[1])
    if isinstance(inverse, SparseDifferenceMatrix):
        whole_g = add_all(g[:, i, None] * _unit_vectors(knots[:, i], inverse.n, g) for i in slots)
        return inverse.inverse_times(whole_g, ALL_DIGITS) + mean[:, None]
    return add_all(g[:, i, None] * _take_rows(inverse, knots[:, i]) for i in slots) + mean[:, None]


def _take_rows(matrix: Array, k: Array) -> Array:
    """Return the rows `k` (...), which are the columns too, as L⁺ is symmetric."""
    xp = namespace(matrix)
    return xp.reshape(xp.take(matrix, xp.reshape(k, (-1,)), axis=0), (*k.shape, matrix.shape[1]))


def _solve_for_columns(times: Callable[[Array], Array], n: int, like: Array, k: Array) -> Array:
    return times(_unit_vectors(k, n, like))


def _unit_vectors(k: Array, n: int, like: Array) -> Array:
    return cast(k[..., None] == indices(n, k), like)
