"""Evaluating a result's splines piece by piece, in memory that grows with the output only."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from .._arrays.memory import halving, require_room, row_slices, rows_at_a_time
from .._arrays.namespaces import device, is_traced, namespace
from .._arrays.ops import add_all, assign, cast
from .._arrays.types import Array
from .._splines.spline import Spline

if TYPE_CHECKING:
    from .approximation import Approximation

_BLOCK_BYTES = 16 << 20
_STRETCH = 1 << 21  # The most values of one signal, over all its channels, at a time.


def row_bytes(channels: int, columns: int, slots: int, degree: int) -> int:
    """Estimate the memory that evaluating one signal at `columns` places takes."""
    return channels * (80 * columns + 200 * degree * slots)


def stretches(columns: int, channels: int) -> list[slice]:
    """Cut the columns of a long signal into pieces of a bounded size."""
    return row_slices(columns, max(1, _STRETCH // channels))


def gather(
    approx: "Approximation",
    function: Callable[[Spline, slice], Array],
    pieces: list[slice],
    width: int = 0,
) -> Array:
    """Return (channels, rows, columns), from `function` for each block and each piece of columns.

    `width` is how many places `function` evaluates, if that is more than it returns.
    """
    like, rows = approx.values, math.prod(approx._batch_shape)
    xp, shape = namespace(like), (approx._channels, rows, pieces[-1].stop)
    if not is_traced(like):
        needed = math.prod(shape) * xp.finfo(like.dtype).bits // 8
        what = f"An array of {math.prod(shape):,} values"
        way_out = "Index the fit for fewer signals, or call it at the positions that you need."
        require_room(needed, xp, device(like), what, way_out)
    result = xp.empty(shape, dtype=like.dtype, device=device(like))
    if 0 in shape:
        return result

    def write(block: slice) -> None:
        nonlocal result
        spline = approx._spline(block)
        for piece in pieces:
            part = cast(function(spline, piece), result)
            whole = tuple(part.shape) == shape
            result = part if whole else assign(result, (slice(None), block, piece), part)

    widest = max(width, *(piece.stop - piece.start for piece in pieces))
    each = row_bytes(shape[0], widest, approx.knots.shape[-1], approx._model.space.degree)
    for block in row_slices(rows, rows_at_a_time(like, each, _BLOCK_BYTES)):
        list(halving(write, block))
    return result


def mean(spline: Spline) -> Array:
    """Return the mean over all samples, (channels, batch, 1)."""
    n, xp = spline.mesh.space.n, spline.mesh.xp
    pieces = stretches(n, spline.values.shape[0])
    return add_all(xp.sum(spline.samples(piece) / n, axis=-1, keepdims=True) for piece in pieces)
