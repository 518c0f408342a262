"""Work on the knots of one image, a block of them at a time."""

from collections.abc import Callable, Sequence

from .._arrays.loops import compiles_each_shape
from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import namespace
from .._arrays.ops import indices
from .._arrays.types import Array

_BLOCK_BYTES = 4 << 20  # On NumPy, so that the temporaries of a block stay in the caches.
_LEAST_PADDED = 256


def in_blocks(
    work: Callable[[Array], Sequence[Array]], knots: Array, bytes_per_knot: int
) -> list[Array]:
    """Call `work` with the slots (b,) of some `knots`, and join its results on their last axes."""
    xp = namespace(knots)
    parts = []
    for block in row_slices(knots.shape[0], rows_at_a_time(knots, bytes_per_knot, _BLOCK_BYTES)):
        count = block.stop - block.start
        # The last slot is repeated, so that the rounds of a search share what JAX has compiled.
        padded = count
        if compiles_each_shape(knots):
            padded = max(_LEAST_PADDED, 1 << (count - 1).bit_length())
        slots = xp.minimum(indices(padded, knots), count - 1) + block.start
        parts.append([result[..., :count] for result in work(slots)])
    return [xp.concat(results, axis=-1) for results in zip(*parts, strict=True)]
