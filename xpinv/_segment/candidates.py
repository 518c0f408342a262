"""The places among which `paths.py` picks the breaks. Each function returns (places, batch)."""

from .._arrays.gathers import lookup, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, cast, clamp, running_sum
from .._arrays.ranking import sort_slots
from .._arrays.selection import count_below
from .._arrays.slicing import differences, pad
from .._arrays.types import Array
from .._splines.gaps import known_first
from .pieces import Line, slopes_of
from .samples import Samples

_MOST_PER_CELL = 10  # Moves find the exact place within a cell, so a few candidates will do.


def gathered(samples: Samples, places: list[Array], n_breaks: int) -> Array:
    """Return the ends and all `places` in order, with some that allow a path of `n_breaks`."""
    xp = namespace(samples.x)
    places = [*places, samples.fixed_breaks()]
    if samples.trend.min_length:
        places.append(_packed(samples, n_breaks))
    return samples.with_ends(sort_slots(clamp(xp.concat(places), samples.first, samples.last)))


def spread_out(samples: Samples, most: int, phase: float = 0.0) -> Array:
    """Return up to `most` places, with equally many observed positions between them.

    If that is enough, they are all of those positions, and some places in each cell. Otherwise a
    `phase` between 0 and 1 shifts them.
    """
    xp = namespace(samples.x)
    n_cells = samples.distinct.x.shape[0] - 1
    count = min(most, n_cells * min(max(most // n_cells, 1), _MOST_PER_CELL))
    observed, n_observed = observed_positions(samples)
    own_cells = cast(n_observed - 1, samples.x)
    number = arange(1, count + 1, samples.x)[:, None]
    every_cell = number / xp.maximum(xp.floor(count / own_cells), 1.0)
    some_cells = xp.round((number - phase) * (own_cells / (count + 1)))
    rank = xp.minimum(xp.where(own_cells <= count, every_cell, some_cells), own_cells)

    before = cast(xp.floor(rank), observed)
    start = lookup(samples.distinct.x, take_samples(observed, before))
    end = lookup(samples.distinct.x, take_samples(observed, xp.minimum(before + 1, n_observed - 1)))
    return start + (rank - xp.floor(rank)) * (end - start)


def around(samples: Samples, breaks: Array, n_cells: int) -> Array:
    """Return some places in each of the `n_cells` on either side of the `breaks` (k, batch)."""
    xp = namespace(breaks)
    x = samples.distinct.x
    after = count_below(x, breaks)
    cell = clamp(after + arange(-n_cells - 1, n_cells, after)[:, None, None], 0, x.shape[0] - 2)
    start = lookup(x, cell)
    share = arange(0, _MOST_PER_CELL, x)[:, None, None, None] / _MOST_PER_CELL
    return xp.reshape(start + share * (lookup(x, cell + 1) - start), (-1, samples.batch))


def crossings(line: Line) -> Array:
    """Return, for each inner piece, where its two neighbours would cross without it.

    A bend between two samples takes two knots on samples. This is the one break that replaces them.
    """
    xp = namespace(line.knots)
    if line.knots.shape[0] < 4:
        return line.knots[:0, :]
    slopes = slopes_of(line.knots, line.values)
    start = line.knots[1:-2, :]
    length = differences(line.knots)[1:-1, :]
    share = (slopes[1:-1, :] - slopes[2:, :]) / (slopes[:-2, :] - slopes[2:, :])
    return start + length * xp.where(xp.isfinite(share), share, 0.5)


def observed_positions(samples: Samples) -> tuple[Array, Array]:
    """Return the distinct positions' indices (batch, d), the observed ones first, and how many."""
    return known_first(is_position_observed(samples))


def is_position_observed(samples: Samples) -> Array:
    """Mark the distinct positions (batch, d) that have an observed sample."""
    return by_position(samples, cast(samples.is_observed, samples.indices)) > 0


def by_position(samples: Samples, terms: Array) -> Array:
    """Add up `terms` (batch, n) for each distinct position. They must be 0 at the points."""
    if samples.distinct.x.shape[0] == samples.n:
        return terms
    edges = pad(count_below(samples.x, samples.distinct.x), 0, 1, samples.n, axis=-1)
    sums = lookup(running_sum(terms), edges)
    return sums[:, 1:] - sums[:, :-1]


def pieces_that_fit(samples: Samples) -> Array:
    """Return how many pieces of the least length fit between the fixed breaks: (f + 1, batch)."""
    return namespace(samples.x).floor(differences(fixed_knots(samples)) / _packing_step(samples))


def fixed_knots(samples: Samples) -> Array:
    """Return the fixed breaks between the observed ends: (f + 2, batch)."""
    return samples.with_observed_ends(samples.with_ends(samples.fixed_breaks()))


def _packing_step(samples: Samples) -> float:
    """Return a length that rounding can neither make too short nor keep from fitting."""
    return (samples.trend.min_length + samples.shortest) / 2


def _packed(samples: Samples, n_breaks: int) -> Array:
    """Return `n_breaks` places that cut the first stretches between fixed breaks most often."""
    xp = namespace(samples.x)
    bounds = fixed_knots(samples)
    pieces = xp.minimum(pieces_that_fit(samples), n_breaks + 1.0)
    number = arange(1, n_breaks + 1, samples.x)[:, None]
    places = xp.zeros_like(number) + samples.last
    for stretch in range(pieces.shape[0]):
        step = (bounds[stretch + 1, :] - bounds[stretch, :]) / pieces[stretch, :]
        is_inside = (number >= 1) & (number < pieces[stretch, :])
        places = xp.where(is_inside, bounds[stretch, :] + number * step, places)
        number = number - (pieces[stretch, :] - 1)
    return places
