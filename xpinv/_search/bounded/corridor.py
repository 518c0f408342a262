"""A *corridor*: a tube of few sites around a path that keeps the bound.

Each segment of the path p is cut into a few pieces, and the corridor has a site at each cut. Take
another line u that bends only at those sites. Then u - p is straight within a piece, so u keeps the
bound e at all samples f there if, at both ends of the piece,

    max (f - p) - e  ≤  u - p  ≤  min (f - p) + e,    over the samples inside the piece.

So any path through the corridor keeps the bound, and p is one of them. A corridor has as many sites
for a segment of a million samples as for one of a hundred, and a lane of it spans many knots. Where
the segments are short, every sample is a site, and the corridor is the tube itself.
"""

from typing import NamedTuple

from ..._arrays.gathers import take_samples
from ..._arrays.namespaces import namespace
from ..._arrays.ops import arange, cast, clamp, divide_or_zero, running_sum
from ..._arrays.runs import Runs
from ..._arrays.slicing import differences, interleave, pad, shift, transpose
from ..._arrays.types import Array
from ..slots import slots_for
from .tube import Path, Tube


class Corridor(NamedTuple):
    """The corridor's own sites are called places, and are counted from 0 in each row."""

    tube: Tube
    sites: Array  # (batch, places) the site of the samples' tube at each place
    place_of_knot: Array  # (slots, batch) for the path; unused slots have the last place


def corridor_around(tube: Tube, path: Path, pieces: int) -> Corridor:
    """Return the corridor with up to so many `pieces` in each segment of the `path`."""
    xp = namespace(path.knots)
    sites, place_of_knot = _cuts(path, pieces, tube.unused)
    last_place = place_of_knot[-1, :]

    residual = _line_at_every_site(tube, path)
    residual -= tube.centre  # p - f, in place because it has the size of the signals.
    m = tube.centre.shape[-1]
    on_path = tube.centre_at(sites, path.rows) + take_samples(residual, clamp(sites, 0, m - 1))

    # How much of the tube's width lies below the path, and how much above it.
    runs = _sites_and_pieces(sites, m)
    width = 2 * tube.radius
    residual += tube.radius[:, None]
    room_above = xp.maximum(width - _largest_around_sites(runs, residual, last_place), 0.0)
    residual *= -1
    residual += width[:, None]
    room_below = xp.maximum(width - _largest_around_sites(runs, residual, last_place), 0.0)

    narrow = Tube(
        centre=transpose(on_path + (room_above - room_below) / 2),
        radius=transpose((room_above + room_below) / 2),
        x=transpose(tube.position_of(sites, path.rows)),
        n_sites=last_place + 1,
        on_grid=tube.on_grid,
    )
    return Corridor(narrow, transpose(sites), place_of_knot)


def _cuts(path: Path, pieces: int, unused: int) -> tuple[Array, Array]:
    """Return the site (places, batch) at each place, or `unused`, and the place of each knot."""
    xp = namespace(path.knots)
    following = shift(path.knots, 1, unused)
    lengths = xp.where(following < unused, following - path.knots, 0)
    n_pieces = xp.minimum(lengths, pieces)
    place_of_knot = transpose(running_sum(transpose(n_pieces)))[:-1, :]
    last_place = place_of_knot[-1, :]
    n_places = slots_for(last_place + 1, unused + 1)

    # The last knot is the first place of a segment without length.
    is_followed = following < unused
    ends = xp.where(is_followed, place_of_knot + n_pieces, n_places)
    segments = Runs(pad(ends, 1, 0), n_places)
    place = arange(0, n_places, last_place)
    within = place - segments.spread(place_of_knot)
    distance = within * segments.spread(lengths) // segments.spread(xp.maximum(n_pieces, 1))
    sites = xp.where(place <= last_place[:, None], segments.spread(path.knots) + distance, unused)
    return transpose(sites), place_of_knot


def _line_at_every_site(tube: Tube, path: Path) -> Array:
    """Return the path's values (channels, batch, m). Those outside its ends mean nothing."""
    m = tube.centre.shape[-1]
    x = tube.position_of(path.knots, path.rows)
    slopes = pad(divide_or_zero(differences(path.values), differences(x)), 0, 1)
    edges = pad(clamp(path.knots[1:, :], 0, m), 1, 0)
    segments = Runs(pad(edges, 0, 1, m), m)

    distance = segments.spread(-x)
    distance += cast(arange(0, m, path.knots), x) if tube.x is None else tube.x
    line = segments.spread(slopes)
    line *= distance
    del distance
    line += segments.spread(path.values)
    return line


def _sites_and_pieces(sites: Array, m: int) -> Runs:
    """Return these runs of samples: those before the first site, then each site and its piece."""
    edges = clamp(interleave(sites, sites + 1), 0, m)
    return Runs(pad(pad(edges, 1, 0), 0, 1, m), m)


def _largest_around_sites(runs: Runs, heights: Array, last_place: Array) -> Array:
    """Return the largest of `heights` ≥ 0 at each place, and in the pieces on its two sides."""
    xp = namespace(heights)
    largest = xp.stack([runs.maximum(heights[c, ...]) for c in range(heights.shape[0])])
    at_site = largest[:, 1::2, :]
    is_piece = arange(0, at_site.shape[1], last_place)[:, None] < last_place
    in_piece = xp.where(is_piece, largest[:, 2::2, :], 0.0)
    return xp.maximum(at_site, xp.maximum(in_piece, shift(in_piece, -1)))
