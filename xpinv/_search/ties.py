"""The rules for ties, which keep rounding from deciding between equal scores."""

from .._arrays.namespaces import namespace
from .._arrays.ops import arange, cast, epsilon
from .._arrays.types import Array

LOOSE_TIE = 1e-6  # The same for `approximate`, whose scores lose more digits.


def loose_tie(like: Array) -> float:
    """Return `LOOSE_TIE`, or more if the dtype cannot resolve it."""
    return max(LOOSE_TIE, 1000 * epsilon(like))


def handicap(index: Array, n: int, like: Array) -> Array:
    """Return factors that rise from 1 to 1 + `LOOSE_TIE`, to rank ties by their index."""
    return 1 + cast(index, like) * (loose_tie(like) / n)


def handicaps(n: int, like: Array) -> Array:
    """Return the `handicap` of all n indices, in a single allocation."""
    factors = arange(0, n, like)
    factors *= loose_tie(like) / n
    factors += 1
    return factors


def best_candidate(places: Array, gains: Array) -> tuple[Array, Array]:
    """Return the lowest of `places` (m, ...) that ties for the best of `gains`, and that gain.

    Places are whole floats, and gains are not negative. If they are NaN, so is the gain.
    """
    xp = namespace(gains)
    best = xp.max(gains, axis=0)
    worse = cast(gains < best * (1 - loose_tie(gains)), places)
    worse *= 2.0**60
    worse += places
    return xp.min(worse, axis=0), best
