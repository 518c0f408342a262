"""Picking breaks among m candidates, by dynamic programming.

A *path* leads from the first end to the last, over some candidates. A *link* is a piece from one
candidate to a later one. The least error of a path up to a candidate is a quadratic in the value
there, its `Side`. An exact method would keep every quadratic that is lowest for some value. This
one keeps one for each candidate and number of pieces: the best together with what a pass from the
other end has found beyond it. That takes k m² operations.

Fixed breaks and a least length only forbid links, so a path keeps them exactly.

Arrays are (batch, m) for candidates, and (batch, m, m) for links.
"""

import math
from functools import partial
from typing import NamedTuple

from .._arrays.gathers import lookup, take_in_rows, take_knots
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, indices, running_sum
from .._arrays.rows import Batched
from .._arrays.slicing import flatten, pad, transpose
from .._arrays.types import Array
from .._splines.gaps import known_first
from .pieces import Equations, Moments, Pieces, Side
from .samples import Samples

_BYTES_PER_LINK = 200
_BYTES_PER_SAMPLE = 120
_SAME_SCORE = 1e-13  # Two scores that differ by less than this share belong to one path.


class _Links(NamedTuple):
    """All links in one direction. Entry [row, j, i] leads from candidate i to candidate j."""

    equations: Equations
    barrier: Array  # -∞ if the link is forbidden, and else 0
    origin: int  # the candidate at which paths begin

    def backwards(self) -> "_Links":
        equations = Equations(*map(transpose, self.equations.backwards()))
        return _Links(equations, transpose(self.barrier), self.barrier.shape[-1] - 1 - self.origin)


class _Layer(NamedTuple):
    """The best path with some number of pieces to each candidate."""

    side: Side  # Where there is no path, it explains -∞.
    previous: Array  # the candidate before it on that path


def promising_paths(samples: Samples, candidates: Array, n_breaks: int, n_paths: int) -> Array:
    """Return the breaks (k, paths, batch) of good paths that differ, with the best one first.

    `candidates` (m, batch) ascend from one end to the other, and must allow a path.
    """
    work = partial(_promising_paths, n_breaks, n_paths)
    return samples.in_chunks(work, _row_bytes(samples, candidates), candidates)[0]


def paths_by_count(samples: Samples, candidates: Array, most: int, likely: int) -> Batched:
    """Return the best breaks for 0, ..., `most` of them, and mark the counts that have a path.

    The first array is (count, most, batch), and padded with the last end. The marks are (count,
    batch). Paths with about the `likely` count are the most reliable.
    """
    work = partial(_paths_by_count, most, likely)
    return samples.in_chunks(work, _row_bytes(samples, candidates), candidates)


def _row_bytes(samples: Samples, candidates: Array) -> int:
    return _BYTES_PER_LINK * candidates.shape[0] ** 2 + _BYTES_PER_SAMPLE * samples.n


def _promising_paths(n_breaks: int, n_paths: int, samples: Samples, candidates: Array) -> Batched:
    xp = namespace(candidates)
    from_the_end = _links_from_the_end(samples, candidates)
    backward = _pass(samples, from_the_end, [None] * n_breaks)[::-1]
    forward = _pass(samples, from_the_end.backwards(), backward)

    # Break j on candidate i joins two paths. Where that is better than on either neighbour of the
    # candidate, the whole is near a local optimum.
    pairs = zip(forward, backward, strict=True)
    score = xp.stack([_joined(samples, left.side, right.side) for left, right in pairs], axis=1)
    before = pad(score[..., :-1], 1, 0, -math.inf, axis=-1)
    after = pad(score[..., 1:], 0, 1, -math.inf, axis=-1)
    peaks = xp.where((score >= before) & (score >= after), score, -math.inf)
    chosen = _highest_distinct(flatten(peaks), n_paths)
    joint = chosen // score.shape[-1]

    # From there, follow each path to both ends.
    sites = [chosen % score.shape[-1]] * n_breaks
    for j in reversed(range(n_breaks - 1)):
        earlier = take_in_rows(forward[j + 1].previous, sites[j + 1])
        sites[j] = xp.where(j < joint, earlier, sites[j])
    for j in range(1, n_breaks):
        later = take_in_rows(backward[j - 1].previous, sites[j - 1])
        sites[j] = xp.where(j > joint, later, sites[j])
    return (_positions(candidates, sites),)


def _paths_by_count(most: int, likely: int, samples: Samples, candidates: Array) -> Batched:
    xp = namespace(candidates)
    from_the_end = _links_from_the_end(samples, candidates)
    backward = _pass(samples, from_the_end, [None] * max(likely, 1))
    beyond = [backward[max(likely - 1 - j, 0)] for j in range(most + 1)]
    forward = _pass(samples, from_the_end.backwards(), beyond)
    has_path = xp.stack([layer.side.explained[:, -1] > -math.inf for layer in forward])

    # Follow all counts back from the last end at once. Each waits there until its own layer.
    count = indices(most + 1, candidates)[None, :]
    site = xp.zeros_like(forward[0].previous[:, :1] + count) + (candidates.shape[0] - 1)
    sites = [site]
    for j in reversed(range(most)):
        site = xp.where(j < count, take_in_rows(forward[j + 1].previous, site), site)
        sites.insert(0, site)
    return xp.permute_dims(_positions(candidates, sites), (1, 0, 2))[:, :most, :], has_path


def _links_from_the_end(samples: Samples, candidates: Array) -> _Links:
    """Add up the stretches between neighbouring candidates to all links.

    A stretch of the length h that begins d after a link does adds to the link's moments

        Σ w (d + h z)ᵖ  and  Σ w y (d + h z)ᵖ,

    which are then divided by the link's length to the power p. No term of the first is negative,
    so no digits cancel.
    """
    xp = namespace(candidates)
    m = candidates.shape[0]
    place = transpose(candidates)
    span = place[:, -1:, None] - place[:, :1, None]
    distance = (place[:, None, :] - place[:, :, None]) / span  # [row, start, end]

    own = Moments(*(transpose(each)[:, None, :] for each in Pieces(samples, candidates).moments))
    h = (place[:, None, 1:] - place[:, None, :-1]) / span
    candidate = indices(m, place)
    is_inside = cast(candidate[:-1] >= candidate[:, None], place)
    d = distance[..., :-1] * is_inside
    w = own.w * is_inside
    wy = own.wy * is_inside
    wz = (h * own.wz) * is_inside
    shifted = wz + d * w
    terms = [
        w,
        shifted,
        (h * h * own.wzz) * is_inside + d * (wz + shifted),
        wy,
        (h * own.wyz) * is_inside + d * wy,
    ]
    sums = Moments(*map(running_sum, terms))

    is_allowed = _allowed_links(samples, candidates)
    inverse = 1 / xp.where(is_allowed, distance, 1.0)
    moments = sums._replace(
        wz=sums.wz * inverse, wzz=sums.wzz * (inverse * inverse), wyz=sums.wyz * inverse
    )
    equations = Equations.of(moments, samples.damping[:, None, None]).backwards()
    return _Links(equations, xp.where(is_allowed, xp.zeros_like(inverse), -math.inf), m - 1)


def _allowed_links(samples: Samples, candidates: Array) -> Array:
    """Mark the links [row, start, end] that are long enough, and that pass no fixed break."""
    xp = namespace(candidates)
    place = transpose(samples.with_observed_ends(candidates))
    is_allowed = place[:, None, :] - place[:, :, None] >= samples.shortest
    if samples.trend.fixed_breaks:
        fixed = samples.fixed_breaks()[:, :, None]
        before_the_end = xp.count_nonzero(fixed < place, axis=0)
        up_to_the_start = xp.count_nonzero(fixed <= place, axis=0)
        is_allowed = is_allowed & (before_the_end[:, None, :] == up_to_the_start[:, :, None])
    return is_allowed


def _pass(samples: Samples, links: _Links, beyond: "list[_Layer] | list[None]") -> list[_Layer]:
    """Return the layers of 1, 2, ... pieces. `beyond` has the paths that would complete each."""
    xp = namespace(links.barrier)
    batch, m, _ = links.barrier.shape
    direct = Equations(*(each[..., links.origin] for each in links.equations))
    nothing = xp.zeros_like(direct.start)
    side = Side(nothing, nothing, links.barrier[..., links.origin]).across(direct)
    row_starts = xp.reshape(indices(batch * m, nothing, step=m), (batch, m))
    layers = [_Layer(side, xp.zeros_like(row_starts) + links.origin)]

    for other in beyond[1:]:
        ends = Side(*(each[:, None, :] for each in side)).across(links.equations)
        ends = ends._replace(explained=ends.explained + links.barrier)
        diagonal = samples.damping[:, None]
        right_side = ends.right_side
        if other is not None:
            diagonal = diagonal + other.side.diagonal
            right_side = right_side + other.side.right_side[..., None]
        score = ends.explained + right_side * right_side / (ends.diagonal + diagonal[..., None])
        previous = xp.argmax(score, axis=-1)
        side = Side(*(lookup(xp.reshape(each, (-1,)), row_starts + previous) for each in ends))
        layers.append(_Layer(side, previous))
    return layers


def _joined(samples: Samples, left: Side, right: Side) -> Array:
    """Return what two paths that meet explain together, at the best value there."""
    right_side = left.right_side + right.right_side
    diagonal = left.diagonal + right.diagonal + samples.damping[:, None]
    return left.explained + right.explained + right_side * right_side / diagonal


def _highest_distinct(scores: Array, count: int) -> Array:
    """Return the places (batch, count) of the highest finite scores, without those that repeat.

    The very highest stands in for any that are missing.
    """
    xp = namespace(scores)
    order = xp.argsort(-scores, axis=-1, stable=True)
    descending = take_in_rows(scores, order)
    drop = descending[:, :-1] - descending[:, 1:]
    is_new = (drop > _SAME_SCORE * xp.abs(descending[:, :1])) & (descending[:, 1:] > -math.inf)
    new_first, n_new = known_first(pad(is_new, 1, 0, True, axis=-1))
    rank = indices(count, order)[None, :]
    return take_in_rows(order, take_in_rows(new_first, xp.where(rank < n_new[:, None], rank, 0)))


def _positions(candidates: Array, sites: list[Array]) -> Array:
    """Return the positions (k, paths, batch) of the `sites` (batch, paths) of each break."""
    xp = namespace(candidates)
    return take_knots(candidates, xp.permute_dims(xp.stack(sites), (0, 2, 1)))
