"""Breaks for a line that must rise, fall, or bend one way.

Refitting the breaks of a free line loses much, as they follow features that the shape forbids. So
the signal is first *projected* on the shape, with many knots. Good breaks for that and for the
signal itself are the starts, and then each break tries steps by the true error under the shape.
"""

import math
from dataclasses import replace
from functools import partial

from .._arrays.gathers import lookup, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import arange, clamp, constant
from .._arrays.rows import Batched
from .._arrays.slicing import differences, flatten, transpose
from .._arrays.types import Array
from .candidates import observed_positions
from .constraints import shaped_values
from .newton import step_breaks
from .pieces import Line, Pieces, edges_of
from .polish import best_starts
from .samples import Samples
from .trend import MONOTONE

_LEAST_KNOTS_TO_PROJECT = 48
# A break tries these shares of the way to either neighbour, and the nearest sample on either side.
# With each sweep over the breaks, the shares shrink. The numbers were chosen by trial.
_SHARES = (0.6, 0.3, 0.12)
_SHRINKAGE = 0.3
_FLAT = 1e-9  # A piece of a scaled signal that rises by less than this is flat.
_BYTES_PER_SAMPLE = 120
_BYTES_PER_PAIR_OF_KNOTS = 160


def projected(samples: Samples, n_knots: int) -> Samples:
    """Replace each signal by the nearest with the shape, which has far more than `n_knots`."""
    if samples.trend.shape is None:
        return samples
    xp = namespace(samples.x)
    _, n_observed = observed_positions(samples)
    counts = xp.minimum(n_observed, max(_LEAST_KNOTS_TO_PROJECT, 2 * n_knots))
    (residuals,) = samples.by_count(_residuals_of_projection, counts)
    nearest = samples.y - transpose(residuals)
    return replace(samples, y=xp.where(samples.is_observed, nearest, samples.y))


def shaped_line(samples: Samples, knots: Array) -> Line:
    """Return the best line with the shape at these `knots`."""
    return Line(*samples.in_chunks(_shaped_line, _row_bytes(samples, knots.shape[0]), knots))


def step_under_shape(samples: Samples, line: Line, sweeps: int) -> Line:
    """Let each break in turn take the best of some steps, and then all at once; so many times."""
    xp = namespace(line.knots)
    n_knots = line.knots.shape[0]
    slot = arange(0, n_knots, line.knots)[:, None]
    for sweep in range(sweeps):
        for j in range(1, n_knots - 1):
            places = _steps(samples, line.knots, j, _SHRINKAGE**sweep)
            tried = xp.where(slot[..., None] == j, places, line.knots[:, None, :])
            lines = shaped_line(samples.repeated(places.shape[0]), flatten(tried))
            line = best_starts(Line.joined([line, lines]), samples.batch)
        line = _after_newton(samples, line)
    return line


def _after_newton(samples: Samples, line: Line) -> Line:
    """Try Gauss-Newton steps, in which the pieces that the shape has made flat stay so."""
    xp = namespace(line.knots)
    is_flat = None
    if samples.trend.shape in MONOTONE:
        is_flat = xp.abs(differences(samples.untilted(line.knots, line.values))) < _FLAT
    moments = Pieces(samples, line.knots).moments
    step = partial(step_breaks, samples, line.knots, line.values, moments, is_held=is_flat)
    tried = xp.concat([step(within_cells=False), step(within_cells=True)], axis=-1)
    return best_starts(Line.joined([line, shaped_line(samples.repeated(2), tried)]), samples.batch)


def _steps(samples: Samples, knots: Array, j: int, shrinkage: float) -> Array:
    """Return the places (steps, batch) that knot j tries."""
    xp = namespace(knots)
    here = knots[j, :]
    room = samples.with_observed_ends(knots)
    lowest = room[j - 1, :] + samples.shortest
    highest = room[j + 1, :] - samples.shortest
    shares = shrinkage * constant(_SHARES, knots)[:, None]
    next_sample = edges_of(samples, knots)[j, :]
    nearest = clamp(next_sample + constant([[-1], [0], [1]], next_sample), 0, samples.n - 1)
    leftwards = here - shares * (here - lowest)
    rightwards = here + shares * (highest - here)
    places = xp.concat([leftwards, rightwards, lookup(samples.x, nearest)])
    is_allowed = (places >= lowest) & (places <= highest) & ~samples.is_fixed(here)
    return xp.where(is_allowed, places, here)


def _shaped_line(samples: Samples, knots: Array) -> Batched:
    pieces = Pieces(samples, knots)
    line = pieces.line(shaped_values(pieces, pieces.best_values()))
    return line._replace(error=namespace(knots).where(line.error >= 0, line.error, math.inf))


def _residuals_of_projection(n_knots: int, samples: Samples) -> Batched:
    return samples.in_chunks(partial(_project, n_knots), _row_bytes(samples, n_knots))


def _project(n_knots: int, samples: Samples) -> Batched:
    observed, n_observed = observed_positions(samples)
    rank = arange(1, n_knots - 1, observed)[:, None] * (n_observed - 1) // (n_knots - 1)
    breaks = lookup(samples.distinct.x, take_samples(observed, rank))
    pieces = Pieces(samples, samples.with_ends(breaks))
    return (transpose(pieces.residuals(shaped_values(pieces, pieces.best_values()))),)


def _row_bytes(samples: Samples, n_knots: int) -> int:
    return _BYTES_PER_SAMPLE * samples.n + _BYTES_PER_PAIR_OF_KNOTS * n_knots**2
