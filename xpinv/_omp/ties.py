"""The pursuit's rule for ties, which keeps rounding from deciding between equal scores."""

from .._arrays.namespaces import namespace
from .._arrays.ops import epsilon
from .._arrays.types import Array

TIE = 1e-10  # Scores this close to the best, relative to it, tie.


def first_best(scores: Array, axis: int) -> Array:
    """Return the lowest index along `axis` whose score ties with the highest."""
    xp = namespace(scores)
    best = xp.max(scores, axis=axis, keepdims=True)
    near = scores >= best - xp.abs(best) * max(TIE, 8 * epsilon(scores))
    return xp.argmax(xp.astype(near, xp.int8), axis=axis)
