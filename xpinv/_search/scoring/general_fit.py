"""The fit at the present knots, and what a round of the general scorer reads from it.

Each record is made once in a round, and only in the rounds that need it:

    Moments    running sums of w f zᵖ and w zᵖ     in every round
    Solution   c, and the band of Z                in every round
    Window     c and Z around each segment         for any score
    Segments   z, Σ w zᵖ and the outer segments    to try new knots
"""

from typing import NamedTuple

from ..._arrays.banded import InverseBand
from ..._arrays.gathers import take_knots
from ..._arrays.namespaces import namespace
from ..._arrays.ops import add_all, arange, cast
from ..._arrays.types import Array
from ..._splines.basis import Basis
from ..._splines.mesh import Mesh
from ..._splines.moments import grid_sums
from ..._splines.normal_equations import NormalEquations
from ..._splines.prefixes import Sums


class Moments(NamedTuple):
    """The moments of each segment. The lists are in the order of `Sums.before`."""

    sums: Sums
    edges: Array  # `Mesh.edges`
    at_start: list[list[Array]]  # (..., 1, k + 1, batch) the parts of each sum up to the segment
    totals: list[Array]  # (..., 1, k + 1, batch) over the segment


class Solution(NamedTuple):
    """The least-squares fit on a mesh."""

    mesh: Mesh
    basis: Basis
    moments: Moments
    right_side_parts: list[Array]  # (channels, k + 1, batch) from `Basis.right_side`
    coefficients: Array  # (channels, k, batch) c
    inverse: InverseBand | None  # Z, if it was asked for


class Window(NamedTuple):
    """c and Z for the B-splines on each segment, and one more on either side: degree + 3 in all."""

    coefficients: list[Array]  # (channels, 1, k + 1, batch)
    covariances: list[list[Array]]  # (k + 1, batch) by row and column


class Grid(NamedTuple):
    """The ends of evenly spaced segments of equal weights, whose Σ zᵖ comes from a formula."""

    ends: Array  # (2, k + 1, batch) z at each segment's first sample, and past its last
    sums: list[Array]  # `grid_sums` there


class Segments(NamedTuple):
    """What all sites of a segment have in common. The arrays are (k + 1, batch)."""

    middles: Array
    half_lengths: Array
    step: Array  # 2 / h, the change of z over a distance of 1
    number: Array  # (k + 1, 1) 0, ..., k
    is_first: Array  # 1.0 or 0.0
    is_last: Array  # likewise, for each row's own last segment
    weight_moments: list[Array]  # Σ w zᵖ for p ≤ 2 degree; a ring's outer segments are joined
    grid: Grid | None  # None with weights


class Side(NamedTuple):
    """The moments of the samples on one side of some sites. They end in (m, k + 1, batch)."""

    signal_moments: list[Array]  # (channels, ...) Σ w f zᵖ for p ≤ degree
    weight_moments: list[Array]  # Σ w zᵖ for p ≤ 2 degree


def solve(mesh: Mesh, sums: Sums, *, invert: bool) -> Solution:
    """Solve G c = b. With `invert`, find the band of Z too."""
    edges = mesh.edges
    at_start = []
    totals = []
    for parts in sums.before(_start_and_stop(edges)):
        at_start.append([part[..., :1, :, :] for part in parts])
        totals.append(add_all(part[..., 1:, :, :] - part[..., :1, :, :] for part in parts))

    whole = _as_side([total[..., 0, :, :] for total in totals], mesh.space.degree)
    equations = NormalEquations(mesh, whole.weight_moments if sums.weighted else None)
    parts = equations.basis.right_side(whole.signal_moments)
    coefficients, inverse = mesh.solve(equations.gram, mesh.fold(parts), invert=invert)
    moments = Moments(sums, edges, at_start, totals)
    return Solution(mesh, equations.basis, moments, parts, coefficients, inverse)


def window_of(solution: Solution) -> Window:
    """Return c and Z around each segment. Entry i of segment s is B-spline s - halo + i."""
    assert solution.inverse is not None
    mesh = solution.mesh
    size = 2 * mesh.halo
    shifts = [slice(i, i + mesh.slots + 1) for i in range(size)]
    extended = mesh.extend(solution.coefficients, mesh.halo)
    band = mesh.covariances(solution.inverse, size)
    covariances = []
    for i in range(size):
        covariances.append([band[abs(i - j), shifts[min(i, j)], :] for j in range(size)])
    return Window([extended[:, None, shift, :] for shift in shifts], covariances)


def segments_of(solution: Solution) -> Segments:
    """Return what it takes to try new knots in the segments of a fit."""
    mesh = solution.mesh
    number = arange(0, mesh.slots + 1, mesh.knots)[:, None]
    segments = Segments(
        middles=mesh.middles,
        half_lengths=mesh.lengths / 2,
        step=2 / mesh.lengths,
        number=number,
        is_first=cast(number == 0, mesh.lengths),
        is_last=cast(number == mesh.n_knots, mesh.lengths),
        weight_moments=[],
        grid=None,
    )
    if not solution.moments.sums.weighted:
        grid = _grid(mesh, segments, solution.moments.edges)
        weight_moments = [at_ends[1, ...] - at_ends[0, ...] for at_ends in grid.sums]
        return segments._replace(weight_moments=weight_moments, grid=grid)

    totals = _as_side(solution.moments.totals, mesh.space.degree).weight_moments
    weight_moments = [joined(mesh, segments, total[0, ...]) for total in totals]
    return segments._replace(weight_moments=weight_moments)


def _grid(mesh: Mesh, segments: Segments, edges: Array) -> Grid:
    if mesh.space.periodic:  # Both outer segments stand for the whole one across the seam.
        ones = mesh.xp.ones_like(mesh.lengths)
        ends = mesh.xp.stack([-ones, ones])
    else:
        ends = coordinate(segments, mesh.space.position_of(_start_and_stop(edges), mesh.lengths))
    return Grid(ends, grid_sums(ends, segments.step, 2 * mesh.space.degree + 1))


def _start_and_stop(edges: Array) -> Array:
    """Return each segment's first sample, and the one past its last: (2, k + 1, batch)."""
    return namespace(edges).stack([edges[:-1, :], edges[1:, :]])


def coordinate(segments: Segments, positions: Array) -> Array:
    """Return `positions` (..., k + 1, batch) in the z of each segment."""
    return (positions - segments.middles) / segments.half_lengths


def split_at(solution: Solution, segments: Segments, samples: Array, z: Array) -> tuple[Side, Side]:
    """Return each segment's moments before `samples` (m, k + 1, batch), at `z`, and from there."""
    mesh = solution.mesh
    moments = solution.moments
    before = []
    after = []
    for at_start, at_site, total in zip(
        moments.at_start, moments.sums.before(samples), moments.totals, strict=True
    ):
        up_to_site = add_all(end - start for start, end in zip(at_start, at_site, strict=True))
        from_site = total - up_to_site
        if mesh.space.periodic:
            up_to_site = up_to_site + _before_the_seam(mesh, segments, total)
            from_site = from_site + _after_the_seam(segments, total)
        before.append(up_to_site)
        after.append(from_site)

    if segments.grid is not None:
        at_sites = grid_sums(z, segments.step, len(segments.grid.sums))
        for grid_sum, at_ends in zip(at_sites, segments.grid.sums, strict=True):
            before.append(grid_sum - at_ends[0, ...])
            after.append(at_ends[1, ...] - grid_sum)
    return _as_side(before, mesh.space.degree), _as_side(after, mesh.space.degree)


def _as_side(moments: list[Array], degree: int) -> Side:
    """Part a list in the order of `Sums.before`."""
    return Side(moments[: degree + 1], moments[degree + 1 :])


# On a ring, the first segment and the last are one, which the seam cuts in two. They have the same
# z, and each holds only the samples on its own side of the seam.


def joined(mesh: Mesh, segments: Segments, sums: Array) -> Array:
    """Return `sums` (..., k + 1, batch) over whole segments, even across the seam of a ring."""
    if not mesh.space.periodic:
        return sums
    return sums + _before_the_seam(mesh, segments, sums) + _after_the_seam(segments, sums)


def _before_the_seam(mesh: Mesh, segments: Segments, sums: Array) -> Array:
    """Return the last segment's `sums` in the first segment, and 0 in the others."""
    return segments.is_first * take_knots(sums, mesh.n_knots[None, :])


def _after_the_seam(segments: Segments, sums: Array) -> Array:
    """Return the first segment's `sums` in the last segment, and 0 in the others."""
    return segments.is_last * sums[..., :1, :]
