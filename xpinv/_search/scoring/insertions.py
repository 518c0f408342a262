"""One least-squares fit, prepared to tell what any single new knot would change.

A new knot adds one local function φ to the B-splines. With g = ⟨B, φ⟩ and Z = G⁻¹, the part
of φ that they miss has the squared norm D = ‖φ‖² - gᵀZg, and meets the residual in
ν = ⟨f, φ⟩ - cᵀg. Inserting the knot gains ν² / D.
"""

from functools import cached_property
from typing import NamedTuple

from ..._arrays.gathers import take_knots
from ..._arrays.ops import (
    add_all,
    arange,
    at_least,
    at_most,
    cast,
    divide_or_zero,
    epsilon,
    sum_of_products,
)
from ..._arrays.slicing import pad, unstack
from ..._arrays.types import Array
from ..._splines.mesh import Mesh
from ..._splines.moments import grid_norm, grid_sums
from ..._splines.normal_equations import NormalEquations
from ..._splines.prefixes import Sums
from ..._splines.spline import Spline


class Trial(NamedTuple):
    """A new knot at each of m sites in every segment. Arrays end in (m, k + 1, batch)."""

    overlaps: list[Array]  # g, on the segment's window of B-splines
    unexplained: Array  # D
    residual: Array  # ν, by channel
    jumps: tuple[Array, Array]  # of φ at the segment's left and right knot


class _Neighbour(NamedTuple):
    """The piece of a cubic φ on an adjacent segment, up to a factor."""

    overlaps: Array
    load: Array
    steepness: Array
    norm: Array


class Trials:
    """The fit on `mesh`. Without weights, Σ zᵖ comes from a formula instead of from `sums`."""

    def __init__(self, mesh: Mesh, sums: Sums, *, invert: bool = True) -> None:
        self.mesh, self.xp, self._sums, self._regular = mesh, mesh.xp, sums, not sums.weighted
        degree = mesh.space.degree
        # A cubic φ is tiny between a knot and a site near it, too tiny for float32's sums of zᵖ.
        self._recentred = self._regular and degree == 3 and epsilon(mesh.lengths) > 1e-10
        edges = sums.before(self.xp.stack([mesh.edges[:-1, :], mesh.edges[1:, :]]))
        self._starts = [[part[..., :1, :, :] for part in parts] for parts in edges]
        self._totals = [
            add_all(part[..., 1:, :, :] - part[..., :1, :, :] for part in parts) for parts in edges
        ]
        whole = [moment[..., 0, :, :] for moment in self._totals]

        self.equations = NormalEquations(mesh, None if self._regular else whole[degree + 1 :])
        self._loads = self.equations.basis.right_side(whole)
        self.solution, self._inverse = mesh.solve(
            self.equations.gram, mesh.fold(self._loads), invert=invert
        )

        segment = arange(0, mesh.slots + 1, mesh.knots)[:, None]
        self._first, self._last = (cast(segment == s, mesh.lengths) for s in (0, mesh.n_knots))
        self._segment = segment

    def samples(self) -> Array:
        """Return the fit (channels, batch, n)."""
        return Spline(self.mesh, self.equations.basis.values(self.solution)).samples()

    def _coordinate(self, index: Array) -> Array:
        mesh = self.mesh
        return (mesh.space.position_of(index, mesh.lengths) - mesh.middles) / (mesh.lengths / 2)

    def _around(self, index: Array) -> tuple[list[Array], list[Array]]:
        """Return Σ w f zᵖ and then Σ w zᵖ over each segment, before `index` and from it on."""
        mesh = self.mesh
        left = [
            add_all(b - a for a, b in zip(start, end, strict=True))
            for start, end in zip(self._starts, self._sums.before(index), strict=True)
        ]
        right = [whole - part for whole, part in zip(self._totals, left, strict=True)]
        if mesh.space.periodic:
            left = [
                part + self._before(whole) for whole, part in zip(self._totals, left, strict=True)
            ]
            right = [
                part + self._after(whole) for whole, part in zip(self._totals, right, strict=True)
            ]
        if self._regular:
            sums = grid_sums(self._coordinate(index), 2 / mesh.lengths, len(self._grid_ends))
            left += [part - ends[0, ...] for part, ends in zip(sums, self._grid_ends, strict=True)]
            right += [ends[1, ...] - part for part, ends in zip(sums, self._grid_ends, strict=True)]
        return left, right

    @cached_property
    def _ends(self) -> Array:
        """z (2, k + 1, batch) at each segment's first sample and past its last, whole on a ring."""
        mesh, xp = self.mesh, self.xp
        if mesh.space.periodic:
            return xp.stack([-xp.ones_like(mesh.lengths), xp.ones_like(mesh.lengths)])
        return self._coordinate(xp.stack([mesh.edges[:-1, :], mesh.edges[1:, :]]))

    @cached_property
    def _grid_ends(self) -> list[Array]:
        return grid_sums(self._ends, 2 / self.mesh.lengths, 2 * self.mesh.space.degree + 1)

    @cached_property
    def _moments(self) -> list[Array]:
        """Σ w zᵖ over each segment, with the outer two of a ring joined."""
        if self._regular:
            return [ends[1, ...] - ends[0, ...] for ends in self._grid_ends]
        own = [moment[0, ...] for moment in self._totals[self.mesh.space.degree + 1 :]]
        return list(map(self._joined, own)) if self.mesh.space.periodic else own

    @cached_property
    def window(self) -> list[Array]:
        """The weights of each segment's own B-splines and of one more on either side."""
        mesh = self.mesh
        wide = mesh.extend(self.solution, mesh.halo)
        return [wide[:, None, i : i + mesh.slots + 1, :] for i in range(2 * mesh.halo)]

    @cached_property
    def covariance(self) -> list[list[Array]]:
        """Z on that window, as far apart as a φ or a jump reaches."""
        assert self._inverse is not None
        mesh, size = self.mesh, 2 * self.mesh.halo
        band = mesh.covariances(self._inverse, size)
        return [
            [band[abs(i - j), min(i, j) : min(i, j) + mesh.slots + 1, :] for j in range(size)]
            for i in range(size)
        ]

    @cached_property
    def knots(self) -> tuple[Array, Array, list[Array]]:
        """Each knot's g (channels, 1, k, batch), its variance JᵀZJ, and ZJ.

        J is the stencil that gives g. Dropping the knot costs g² over the variance.
        """
        jumps = self.equations.basis.jumps()
        # Knot i is the right knot of segment i, where J covers the window but for its first entry.
        spread = [sum_of_products([z[:-1, :] for z in row[1:]], jumps) for row in self.covariance]
        g = sum_of_products([c[..., :-1, :] for c in self.window[1:]], jumps)
        beyond = sum_of_products([row[-1][1:, :] for row in self.covariance[:-1]], jumps)
        return g, sum_of_products(spread[1:], jumps), [*spread, beyond]

    @cached_property
    def _neighbours(self) -> tuple[_Neighbour, _Neighbour]:
        """The last B-spline of the segment before, and the first of the segment after."""
        mesh, basis = self.mesh, self.equations.basis
        first, last, segment = self._first, self._last, self._segment
        result = []
        for step, own, image, end in ((-1, 3, 0, first), (1, 0, 3, last)):
            mirror = 0.0 if mesh.space.periodic else end
            shape = basis.pieces[:, own, ...] + mirror * basis.pieces[:, image, ...]
            moments = [sum_of_products(self._moments[p : p + 4], shape) for p in range(4)]
            overlaps = sum_of_products(basis.pieces, moments)
            load = self._loads[own] + mirror * self._loads[image]
            steepness = basis.top_derivatives[own] + mirror * basis.top_derivatives[image]
            if mesh.space.periodic:
                load = self._joined(load)
            norm = overlaps[own, ...] + mirror * overlaps[image, ...]
            there = (segment + step) % (mesh.n_knots + (0 if mesh.space.periodic else 1))
            exists = 1 - mirror
            parts = (overlaps, load[:, None, ...], steepness, norm)
            result.append(_Neighbour(*(take_knots(part, there) * exists for part in parts)))
        return result[0], result[1]

    def _joined(self, array: Array) -> Array:
        """Add to each of the two outer segments the other: on a ring, they are one."""
        return array + self._before(array) + self._after(array)

    def _before(self, array: Array) -> Array:
        return self._first * take_knots(array, self.mesh.n_knots[None, :])

    def _after(self, array: Array) -> Array:
        return self._last * array[..., :1, :]

    def at(self, index: Array) -> Trial:
        """Try a new knot at each of the sample indices (m, k + 1, batch)."""
        mesh, degree, reach = self.mesh, self.mesh.space.degree, self.mesh.space.reach
        pieces, periodic = self.equations.basis.pieces, mesh.space.periodic
        left, right = self._around(index)

        # By Marsden's identity, the B-splines with weights ψ add up to (x - p)^degree. So the
        # left half of them after p, and minus the right half before it, have the one new jump.
        z, around = self._coordinate(index), mesh.knot_positions(degree)
        away = [
            (around[i : i + mesh.slots + 1, :] - mesh.middles) / (mesh.lengths / 2) - z
            for i in range(2 * degree)
        ]
        psi = away if degree == 1 else [away[i] * away[i + 1] * away[i + 2] for i in range(4)]
        # At a Neumann end, a B-spline's mirror image has to share its weight.
        first, last = (0.0, 0.0) if periodic else (self._first, self._last)
        sides = [
            (
                left,
                [(i, last * psi[degree - i] - psi[i]) for i in range(degree, reach - 1, -1)],
                first,
            ),
            (right, [(i, psi[i] - first * psi[degree - i]) for i in range(reach)], last),
        ]

        norms, loads, bulk, products, steep = [], [], [], [], []
        for side, (moments, weights, mirror) in enumerate(sides):
            shape = add_all(
                (pieces[:, i, ...] + mirror * pieces[:, degree - i, ...])[:, None, ...] * weight
                for i, weight in weights
            )
            shape = unstack(shape)
            product = [
                sum_of_products(moments[degree + 1 + p :][: degree + 1], shape)
                for p in range(degree + 1)
            ]
            products.append(product)
            if self._recentred:
                start, stop = (self._ends[0, ...], z, self._ends[1, ...])[side : side + 2]
                norms.append(grid_norm(shape, start, stop, 2 / mesh.lengths))
            else:
                norms.append(sum_of_products(product, shape))
            loads.append(sum_of_products(moments[: degree + 1], shape))
            bulk.append(sum_of_products(shape, shape))
            steep.append(shape[-1] * ((2 / mesh.lengths) ** degree * (1 if degree == 1 else -6)))
        own = sum_of_products(
            pieces[:, :, None, ...], [a + b for a, b in zip(*products, strict=True)]
        )
        overlaps, window = list(unstack(own)), slice(1, 3)
        jumps = steep[0], -steep[1]
        if degree == 3:
            before, after = self._neighbours
            a, b = sides[0][1][-1][1], sides[1][1][-1][1]
            wide = pad(own, 1, 1, axis=0)
            wide += pad(before.overlaps[:, None, ...] * a, 0, 2, axis=0)
            wide += pad(after.overlaps[:, None, ...] * b, 2, 0, axis=0)
            overlaps, window = list(unstack(wide)), slice(None)
            norms += [a * a * before.norm, b * b * after.norm]
            loads += [a * before.load, b * after.load]
            outer = a * before.steepness, b * after.steepness
            jumps = jumps[0] - outer[0], jumps[1] + outer[1]
            if periodic:  # With two knots, both neighbours are the same segment.
                same = cast(mesh.n_knots == 2, z)
                norms.append(a * b * (2 * same * before.overlaps[0, ...]))
                jumps = jumps[0] - same * outer[1], jumps[1] + same * outer[0]

        rows = [row[window] for row in self.covariance[window]]
        explained = add_all(
            g * sum_of_products([rows[i][i], *(2 * z for z in rows[i][i + 1 :])], overlaps[i:])
            for i, g in enumerate(overlaps)
        )
        norm = add_all(norms)
        unexplained = at_least(norm - explained, 0.0) + self._guard(norm, add_all(bulk))
        residual = add_all(loads) - sum_of_products(self.window[window], overlaps)
        return Trial(overlaps, unexplained, residual, jumps)

    def _guard(self, norm: Array, bulk: Array) -> Array:
        """Return the rounding error of D. Beside close knots, it must not pass for a gain.

        `bulk` is the sum of the squared coefficients of φ. float32 cannot afford the worst
        case, which would hide true gains.
        """
        xp, eps = self.xp, epsilon(norm)
        mass = xp.abs(self._moments[0]) + self._sums.rounding
        least, caution = 64 * norm, 8 if eps < 1e-10 else 1 / 64
        if self._recentred:  # In long segments, ν is all rounding before D is.
            least += xp.sqrt(bulk * mass * xp.abs(norm)) / 2
            caution = caution * at_most(mass / 5000, 1.0) ** 2
        return eps * (least + bulk * (caution * mass))

    def replacements(self, trial: Trial) -> tuple[Array, Array]:
        """Return the gains (channels, m, k + 1, batch) if the left or the right knot gives way.

        With a, s and ZJ from `knots`, and e = J(φ) - JᵀZg, each is (sν² - 2eνa - Da²) / (sD + e²).
        """
        mesh, (g, variance, spread) = self.mesh, self.knots
        g, variance, *spread = (mesh.extend(a, 1) for a in (g, variance, *spread))
        window = slice(1, 3) if mesh.space.degree == 1 else slice(None)
        nu, d, gains = trial.residual, trial.unexplained, []
        for jump, side, row in zip(
            trial.jumps, (slice(None, -1), slice(1, None)), (spread[1:], spread[:-1]), strict=True
        ):
            a, s = g[..., side, :], variance[side, :]
            e = jump - sum_of_products([z[side, :] for z in row[window]], trial.overlaps)
            gains.append(divide_or_zero(nu * (s * nu - 2 * e * a) - d * (a * a), s * d + e * e))
        return gains[0], gains[1]
