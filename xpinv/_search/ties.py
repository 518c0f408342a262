"""The rules for ties, which keep rounding from deciding between equal scores.

Among the sites that are tried for one knot, scores within a relative tolerance tie, and the lowest
site wins. Between knots or segments, lower sites get a bias of up to that tolerance.
"""

from .._arrays.namespaces import namespace
from .._arrays.ops import arange, cast, epsilon
from .._arrays.types import Array

_TOLERANCE = 1e-6  # The scores are good to about seven digits in float64.
_LEAST_LAST_PLACES = 1000  # In float32, the tolerance still has to span this many floats.
_PAST_ALL_SITES = 2.0**60  # Added to a site, it loses against every other.

# Added before `floor`, it rounds to the nearest site. A place halfway between two sites goes to the
# lower one, whatever its own rounding error.
NEARLY_HALF = 0.499


def tie_tolerance(like: Array) -> float:
    """Return the relative difference below which scores tie, in the dtype of `like`."""
    return max(_TOLERANCE, _LEAST_LAST_PLACES * epsilon(like))


def tie_breaker(sites: Array, n: int, like: Array) -> Array:
    """Return factors that rise with the site, from 1 to 1 + the tolerance.

    Divide a gain by its factor, or multiply a cost by it, and the lowest site wins a tie.
    """
    return 1 + cast(sites, like) * (tie_tolerance(like) / n)


def all_tie_breakers(n: int, like: Array, stretch: slice = slice(None)) -> Array:
    """Return the `tie_breaker` of each of n sites, or of a stretch, in a single allocation."""
    start, stop, _ = stretch.indices(n)
    factors = arange(start, stop, like)
    factors *= tie_tolerance(like) / n
    factors += 1
    return factors


def best_candidate(sites: Array, gains: Array) -> tuple[Array, Array]:
    """Return the lowest of m `sites` (m, ...) that ties for the best of `gains`, and that gain.

    The sites are floats, and the gains are not negative. If they are NaN, so is the best.
    """
    xp = namespace(gains)
    best = xp.max(gains, axis=0)
    penalised = cast(gains < best * (1 - tie_tolerance(gains)), sites)
    penalised *= _PAST_ALL_SITES
    penalised += sites
    return xp.min(penalised, axis=0), best
