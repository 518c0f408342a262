"""The pursuit's rule for ties, which keeps rounding from deciding between equal scores."""

from .._arrays.namespaces import namespace
from .._arrays.ops import epsilon
from .._arrays.types import Array

# Scores this close to the best, relative to it, tie. `omp` documents the value. It has to exceed
# the rounding of a score, yet the wider it is, the more often a truly better atom is passed over.
TIE = 1e-10

# float32 cannot resolve `TIE`, so a tie is at least this many ε wide. It was chosen by trial.
_LEAST_TIE_EPSILONS = 8


def first_best(scores: Array, axis: int) -> Array:
    """Return the lowest index along `axis` whose score ties with the highest."""
    xp = namespace(scores)
    tolerance = max(TIE, _LEAST_TIE_EPSILONS * epsilon(scores))
    best = xp.max(scores, axis=axis, keepdims=True)
    ties = scores >= best - xp.abs(best) * tolerance
    return xp.argmax(xp.astype(ties, xp.int8), axis=axis)  # The standard's argmax takes no masks.
