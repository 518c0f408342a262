"""Batched solves with symmetric positive definite band matrices, by block cyclic reduction.

Each level eliminates every second block at once, so the work is O(k) in O(log k) array
operations. Blocks are stored as (row, column, block, batch).
"""

from typing import NamedTuple

from .gathers import take_knots
from .namespaces import namespace
from .ops import add_all, arange, at_most, cast, identity
from .slicing import interleave, pad, shift
from .types import Array


class InverseBand(NamedTuple):
    """The entries of an inverse that lie within twice the matrix's bandwidth."""

    entries: Array  # (k * 3 * width, batch) each row, from the start of its diagonal block
    width: int

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the entries at index arrays of shape (..., batch)."""
        xp = namespace(rows)
        low, high = xp.minimum(rows, columns), xp.maximum(rows, columns)
        offset = at_most(high - low // self.width * self.width, 3 * self.width - 1)
        return take_knots(self.entries, low * (3 * self.width) + offset)


def band_from_entries(entries: Array, columns: Array, width: int) -> Array:
    """Lay out for `solve_banded` a matrix whose row i holds entries[:, i] in columns[:, i].

    Both are (terms, k, batch). Entries in the same column add up, and none may lie more
    than `width` from the diagonal.
    """
    slot = arange(0, entries.shape[1], columns)[:, None]
    wanted = (slot // width * width) + arange(0, 2 * width, columns)[:, None, None]
    return add_all(
        entries[i, ...] * cast(columns[i, ...] == wanted, entries) for i in range(entries.shape[0])
    )


def solve_banded(
    rows: Array, right: Array, *, invert: bool = False, levels: int = -1
) -> tuple[Array, InverseBand | None]:
    """Solve G x = right, and on request find the band of G⁻¹ as well.

    rows (2 width, k, batch) holds each row of G from the start of its diagonal block, which
    for a tridiagonal G is the diagonal. `right` and x are (sides, k, batch). If the
    coupling that is left after some `levels` is below rounding, the reduction may end there.
    """
    xp = namespace(rows)
    width, size = rows.shape[0] // 2, rows.shape[1]
    blocks = _to_blocks(rows, width)
    diagonal, upper, right = (
        blocks[:, :width, ...],
        blocks[:, width:, ...],
        _to_blocks(right, width),
    )
    if width == 1:
        solution, inverse = _reduce(diagonal, upper, right, invert, levels)
    else:
        # A unit diagonal is what keeps `_invert` accurate. It also fills the padded rows.
        eye = _identity(diagonal)
        weight = xp.sum(diagonal * eye, axis=1, keepdims=True)
        scale = 1 / xp.sqrt(xp.where(weight > 0, weight, 1.0))
        scales = scale * _flip(scale), scale * _flip(shift(scale, 1))
        diagonal = diagonal * (scales[0] * (1 - eye)) + eye
        solution, inverse = _reduce(diagonal, upper * scales[1], right * scale, invert, levels)
        solution = solution * scale
    solution = _from_blocks(solution)[:, :size, :]
    if inverse is None:
        return solution, None

    # A block tridiagonal inverse has Z[i, i+2] = Z[i, i+1] Z[i+1, i+1]⁻¹ Z[i+1, i+2].
    same, beside = inverse
    beyond = _times(beside, shift(_times(_invert(same), beside), 1))
    if width > 1:
        same, beside = same * scales[0], beside * scales[1]
        beyond = beyond * (scale * _flip(shift(scale, 2)))
    band = xp.permute_dims(xp.concat([same, beside, beyond], axis=1), (2, 0, 1, 3))
    return solution, InverseBand(xp.reshape(band, (-1, band.shape[-1])), width)


def _reduce(
    diagonal: Array, upper: Array, right: Array, invert: bool, levels: int
) -> tuple[Array, tuple[Array, Array] | None]:
    """Solve a block tridiagonal system, in which upper[i] couples block i to block i + 1."""
    xp = namespace(diagonal)
    width, _, size, batch = diagonal.shape
    if size == 1 or levels == 0:
        pivot = _invert(diagonal)
        return _times(pivot, right), (pivot, upper) if invert else None
    if size % 2:
        filler = xp.broadcast_to(_identity(diagonal), (width, width, 1, batch))
        diagonal = xp.concat([diagonal, filler], axis=2)
        upper, right = pad(upper, 0, 1), pad(right, 0, 1)

    # Each odd block is x = rest - back @ (the even block before) - ahead @ (the one after).
    pivot = _invert(diagonal[..., 1::2, :])
    into, out_of = upper[..., ::2, :], upper[..., 1::2, :]
    solved = _times(pivot, xp.concat([_flip(into), out_of, right[..., 1::2, :]], axis=1))
    back, ahead, rest = _split(solved, width)
    own = _split(_times(into, solved), width)
    passed_on = shift(_times(_flip(out_of), solved[:, width:, ...]), -1)
    even, inverse = _reduce(
        diagonal[..., ::2, :] - own[0] - passed_on[:, :width, ...],
        -own[1],
        right[..., ::2, :] - own[2] - passed_on[:, width:, ...],
        invert,
        levels - 1,
    )
    solution = _interleave(even, rest - _times(back, even) - _times(ahead, shift(even, 1)), size)
    if inverse is None:
        return solution, None

    same, beside = inverse
    before = -(_times(back, same) + _times(ahead, _flip(beside)))
    after = -(_times(back, beside) + _times(ahead, shift(same, 1)))
    odd = pivot - _times(before, _flip(back)) - _times(after, _flip(ahead))
    return solution, (_interleave(same, odd, size), _interleave(_flip(before), after, size))


def _times(a: Array, b: Array) -> Array:
    if a.shape[1] == 1:
        return a * b
    return namespace(a).sum(a[:, :, None, ...] * b[None, ...], axis=1)


def _flip(blocks: Array) -> Array:
    return blocks if blocks.shape[0] == 1 else namespace(blocks).permute_dims(blocks, (1, 0, 2, 3))


def _identity(blocks: Array) -> Array:
    return identity(blocks.shape[0], blocks)[..., None, None]


def _invert(blocks: Array) -> Array:
    """Invert by Gauss-Jordan steps, each a rank-one update. Pivots should be about 1 or less."""
    if blocks.shape[0] == 1:
        return 1 / blocks
    eye = _identity(blocks)
    for i in range(blocks.shape[0]):
        row = (blocks[i : i + 1, ...] + eye[i : i + 1, ...]) / blocks[i, i, ...]
        blocks = blocks - (blocks[:, i : i + 1, ...] - eye[:, i : i + 1, ...]) * row
    return blocks


def _split(blocks: Array, width: int) -> tuple[Array, Array, Array]:
    return blocks[:, :width, ...], blocks[:, width : 2 * width, ...], blocks[:, 2 * width :, ...]


def _interleave(even: Array, odd: Array, size: int) -> Array:
    return interleave(even, odd)[..., :size, :]


def _to_blocks(array: Array, width: int) -> Array:
    xp = namespace(array)
    if width == 1:
        return array[None, ...]
    array = pad(array, 0, -array.shape[1] % width)
    columns, size, batch = array.shape
    array = xp.reshape(array, (columns, size // width, width, batch))
    return xp.stack([array[:, :, i, :] for i in range(width)])


def _from_blocks(blocks: Array) -> Array:
    xp = namespace(blocks)
    width, columns, size, batch = blocks.shape
    return xp.reshape(xp.permute_dims(blocks, (1, 2, 0, 3)), (columns, size * width, batch))
