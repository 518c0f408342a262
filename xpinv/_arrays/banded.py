"""Batched solves of G x = b for a symmetric positive definite band matrix G.

A matrix with no entry more than w from its diagonal is block tridiagonal in blocks of w × w:

    Uᵢ₋₁ᵀ xᵢ₋₁ + Dᵢ xᵢ + Uᵢ xᵢ₊₁ = bᵢ.

Block cyclic reduction eliminates all odd blocks at once, which leaves a system of the same form
and half the size. So k unknowns take O(k) work in O(log k) array operations, where a Cholesky
factorisation would take O(k) operations. The same recursion gives the band of Z = G⁻¹.

Arrays of blocks are (row, column, block, batch).
"""

from functools import partial
from typing import NamedTuple

from .gathers import take_knots
from .halving import down_and_up
from .namespaces import namespace
from .ops import add_all, arange, cast, identity
from .slicing import interleave, pad, shift
from .types import Array


class InverseBand(NamedTuple):
    """The entries of G⁻¹ that lie up to 2w from the diagonal."""

    entries: Array  # (k × 3w, batch) 3w entries of each row, from the start of its diagonal block
    width: int  # w

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the entries at index arrays (..., batch). Those off the band are meaningless."""
        xp = namespace(rows)
        per_row = 3 * self.width
        # The inverse is symmetric, so each entry is read from above the diagonal.
        row = xp.minimum(rows, columns)
        column = xp.maximum(rows, columns)
        block_start = row // self.width * self.width
        offset = xp.minimum(column - block_start, per_row - 1)
        return take_knots(self.entries, row * per_row + offset)


class _Tridiagonal(NamedTuple):
    """The blocks (i, i) and (i, i + 1) of a symmetric matrix."""

    diagonal: Array
    upper: Array


class _System(NamedTuple):
    """The blocks Dᵢ, Uᵢ and bᵢ."""

    diagonal: Array
    upper: Array
    right: Array


class _Eliminated(NamedTuple):
    """What one level of the reduction keeps of its odd blocks."""

    inverted: Array  # Dᵢ⁻¹
    pqy: Array  # [Pᵢ, Qᵢ, yᵢ]


class _Solved(NamedTuple):
    """x, and the tridiagonal blocks of Z if they were asked for."""

    x: Array
    inverse: _Tridiagonal | None


def band_from_entries(entries: Array, columns: Array, width: int) -> Array:
    """Lay out for `solve_banded` a matrix whose row i holds entries[:, i] in columns[:, i].

    Both are (terms, k, batch). Entries in the same column add up, and none may lie more
    than `width` from the diagonal.
    """
    terms, size, _ = entries.shape
    row = arange(0, size, columns)[:, None]
    block_start = row // width * width
    stored_columns = block_start + arange(0, 2 * width, columns)[:, None, None]
    return add_all(
        entries[i, ...] * cast(columns[i, ...] == stored_columns, entries) for i in range(terms)
    )


def solve_banded(
    rows: Array, right: Array, *, invert: bool = False, levels: int = -1
) -> tuple[Array, InverseBand | None]:
    """Return the x with G x = `right`, and with `invert` the band of G⁻¹ as well.

    `rows` (2w, k, batch) holds each row of G from the start of its diagonal block. For w = 1
    that is the diagonal and the entry beside it. `right` and x are (sides, k, batch).

    After some `levels`, the blocks that remain lie 2^levels apart. A caller who knows that their
    coupling is below rounding can end the reduction there. By default it runs to the end.
    """
    width = rows.shape[0] // 2
    size = rows.shape[1]
    blocks = _to_blocks(rows, width)
    matrix = _Tridiagonal(blocks[:, :width, ...], blocks[:, width:, ...])
    right = _to_blocks(right, width)
    if width == 1:
        solution, inverse = _reduce(matrix, right, invert, levels)
        band = None if inverse is None else _as_band([*inverse, _second_upper(inverse)])
    else:
        solution, band = _solve_scaled(matrix, right, invert, levels)
    return _from_blocks(solution)[:, :size, :], band


def _solve_scaled(
    matrix: _Tridiagonal, right: Array, invert: bool, levels: int
) -> tuple[Array, InverseBand | None]:
    """Solve (S G S) y = S b with S = diag(G)^(-1/2). Then x = S y and G⁻¹ = S (S G S)⁻¹ S.

    The unit diagonal keeps `_invert` accurate. It also fills the rows that pad the last block.
    """
    xp = namespace(right)
    width = right.shape[0]
    eye = _identity(matrix.diagonal)
    diagonal_entries = xp.stack([matrix.diagonal[i, i : i + 1, ...] for i in range(width)])
    scale = 1 / xp.sqrt(xp.where(diagonal_entries > 0, diagonal_entries, 1.0))
    diagonal_scale = scale * _transposed(scale)
    upper_scale = scale * _transposed(shift(scale, 1))
    diagonal = matrix.diagonal * (diagonal_scale * (1 - eye)) + eye

    solution, inverse = _reduce(
        _Tridiagonal(diagonal, matrix.upper * upper_scale), right * scale, invert, levels
    )
    solution = solution * scale
    if inverse is None:
        return solution, None
    second_upper = _second_upper(inverse) * (scale * _transposed(shift(scale, 2)))
    inverse = _Tridiagonal(inverse.diagonal * diagonal_scale, inverse.upper * upper_scale)
    return solution, _as_band([*inverse, second_upper])


def _reduce(matrix: _Tridiagonal, right: Array, invert: bool, levels: int) -> _Solved:
    """Halve the system until its blocks are uncoupled, solve those, and put the others back."""
    all_levels = (right.shape[-2] - 1).bit_length()
    levels = all_levels if levels < 0 else min(levels, all_levels)
    return down_and_up(
        _eliminate_odd_blocks,
        partial(_solve_uncoupled, invert=invert),
        _restore_odd_blocks,
        _padded,
        _System(*matrix, right),
        levels,
    )


def _padded(system: _System, size: int) -> _System:
    """Add blocks with the equation x = 0, until there are `size`."""
    xp = namespace(system.right)
    width, _, present, batch = system.diagonal.shape
    missing = size - present
    if not missing:
        return system
    filler = xp.broadcast_to(_identity(system.diagonal), (width, width, missing, batch))
    return _System(
        diagonal=xp.concat([system.diagonal, filler], axis=2),
        upper=pad(system.upper, 0, missing),
        right=pad(system.right, 0, missing),
    )


def _eliminate_odd_blocks(system: _System) -> tuple[_System, _Eliminated]:
    """Return the system of the even blocks, and how the odd ones follow from its solution.

    For an odd i, row i gives xᵢ from its two even neighbours:

        xᵢ = yᵢ - Pᵢ xᵢ₋₁ - Qᵢ xᵢ₊₁,  where  [Pᵢ, Qᵢ, yᵢ] = Dᵢ⁻¹ [Uᵢ₋₁ᵀ, Uᵢ, bᵢ].

    Putting that into each even row j leaves the Schur complement, which is tridiagonal again:

        D'ⱼ = Dⱼ - Uⱼ Pⱼ₊₁ - Uⱼ₋₁ᵀ Qⱼ₋₁,   U'ⱼ = -Uⱼ Qⱼ₊₁,   b'ⱼ = bⱼ - Uⱼ yⱼ₊₁ - Uⱼ₋₁ᵀ yⱼ₋₁.
    """
    diagonal, upper, right = system
    xp = namespace(right)
    width = diagonal.shape[0]

    # P, Q and y stand side by side, so that one product serves all three.
    inverted = _invert(_odd(diagonal))
    pqy = _times(inverted, xp.concat([_transposed(_even(upper)), _odd(upper), _odd(right)], axis=1))
    next_p, next_q, next_y = _split(_times(_even(upper), pqy), width)  # Uⱼ [P, Q, y]ⱼ₊₁
    previous = shift(_times(_transposed(_odd(upper)), pqy[:, width:, ...]), -1)  # Uⱼ₋₁ᵀ [Q, y]ⱼ₋₁
    previous_q = previous[:, :width, ...]
    previous_y = previous[:, width:, ...]

    of_even_blocks = _System(
        diagonal=_even(diagonal) - next_p - previous_q,
        upper=-next_q,
        right=_even(right) - next_y - previous_y,
    )
    return of_even_blocks, _Eliminated(inverted, pqy)


def _solve_uncoupled(system: _System, *, invert: bool) -> _Solved:
    inverted = _invert(system.diagonal)
    # No coupling is left, so `upper` serves as the zero blocks of the inverse.
    inverse = _Tridiagonal(inverted, system.upper) if invert else None
    return _Solved(_times(inverted, system.right), inverse)


def _restore_odd_blocks(even: _Solved, odd: _Eliminated, size: int) -> _Solved:
    """Undo `_eliminate_odd_blocks`, and keep the first `size` blocks."""
    p, q, y = _split(odd.pqy, odd.pqy.shape[0])
    solution = _merged(even.x, y - _times(p, even.x) - _times(q, shift(even.x, 1)), size)
    if even.inverse is None:
        return _Solved(solution, None)
    return _Solved(solution, _inverse_with_odd_blocks(even.inverse, odd.inverted, p, q, size))


def _inverse_with_odd_blocks(
    even: _Tridiagonal, inverted: Array, p: Array, q: Array, size: int
) -> _Tridiagonal:
    """Complete Z from its `even` blocks, which are the inverse of the Schur complement.

    The columns of Z solve G x = b for the columns b of the identity. So for an odd i, the formula
    for xᵢ in `_eliminate_odd_blocks` gives, with Dᵢ⁻¹ = `inverted`,

        Z[i, j] = -Pᵢ Z[i-1, j] - Qᵢ Z[i+1, j]  for j = i ± 1,
        Z[i, i] = Dᵢ⁻¹ - Z[i, i-1] Pᵢᵀ - Z[i, i+1] Qᵢᵀ.
    """
    before = -(_times(p, even.diagonal) + _times(q, _transposed(even.upper)))
    after = -(_times(p, even.upper) + _times(q, shift(even.diagonal, 1)))
    odd_diagonal = inverted - _times(before, _transposed(p)) - _times(after, _transposed(q))
    return _Tridiagonal(
        diagonal=_merged(even.diagonal, odd_diagonal, size),
        upper=_merged(_transposed(before), after, size),
    )


def _second_upper(inverse: _Tridiagonal) -> Array:
    """Return Z[i, i+2] = Z[i, i+1] Z[i+1, i+1]⁻¹ Z[i+1, i+2], which holds as G is tridiagonal."""
    ratio = _times(_invert(inverse.diagonal), inverse.upper)
    return _times(inverse.upper, shift(ratio, 1))


def _as_band(diagonals: list[Array]) -> InverseBand:
    """Lay out the blocks Z[i, i], Z[i, i+1] and Z[i, i+2] row by row."""
    xp = namespace(diagonals[0])
    width, _, _, batch = diagonals[0].shape
    band = xp.permute_dims(xp.concat(diagonals, axis=1), (2, 0, 1, 3))  # (block, row, column, ...)
    return InverseBand(xp.reshape(band, (-1, batch)), width)


def _invert(blocks: Array) -> Array:
    """Invert each block A by Gauss-Jordan steps, each of which is a rank-one update:

        A ← A - (A eᵢ - eᵢ)(eᵢᵀA + eᵢᵀ) / Aᵢᵢ.

    This finds 1 / Aᵢᵢ as a difference of numbers of the size of Aᵢᵢ, so a pivot far above 1
    costs digits.
    """
    width = blocks.shape[0]
    if width == 1:
        return 1 / blocks
    eye = _identity(blocks)
    for i in range(width):
        row = (blocks[i : i + 1, ...] + eye[i : i + 1, ...]) / blocks[i, i, ...]
        column = blocks[:, i : i + 1, ...] - eye[:, i : i + 1, ...]
        blocks = blocks - column * row
    return blocks


def _times(a: Array, b: Array) -> Array:
    """Return the matrix product of each pair of blocks."""
    if a.shape[1] == 1:
        return a * b
    products = a[:, :, None, ...] * b
    total = products[:, 0, ...] + products[:, 1, ...]
    for i in range(2, a.shape[1]):  # A library's own sum would pick its own order.
        total += products[:, i, ...]
    return total


def _transposed(blocks: Array) -> Array:
    if blocks.shape[0] == 1:
        return blocks
    return namespace(blocks).permute_dims(blocks, (1, 0, 2, 3))


def _identity(blocks: Array) -> Array:
    return identity(blocks.shape[0], blocks)[..., None, None]


def _split(blocks: Array, width: int) -> tuple[Array, Array, Array]:
    """Part the columns into two square blocks and the rest."""
    return blocks[:, :width, ...], blocks[:, width : 2 * width, ...], blocks[:, 2 * width :, ...]


def _even(blocks: Array) -> Array:
    return blocks[..., ::2, :]


def _odd(blocks: Array) -> Array:
    return blocks[..., 1::2, :]


def _merged(even: Array, odd: Array, size: int) -> Array:
    """Interleave even and odd blocks, and drop the filler past `size`."""
    return interleave(even, odd)[..., :size, :]


def _to_blocks(array: Array, width: int) -> Array:
    """Turn (columns, k, batch) into blocks of `width` rows, the last one padded with zeros."""
    xp = namespace(array)
    if width == 1:
        return array[None, ...]
    array = pad(array, 0, -array.shape[1] % width)
    columns, size, batch = array.shape
    array = xp.reshape(array, (columns, size // width, width, batch))
    return xp.stack([array[:, :, i, :] for i in range(width)])


def _from_blocks(blocks: Array) -> Array:
    """Undo `_to_blocks`, but for its padding."""
    xp = namespace(blocks)
    width, columns, size, batch = blocks.shape
    return xp.reshape(xp.permute_dims(blocks, (1, 2, 0, 3)), (columns, size * width, batch))
