"""The best values for given knots.

The normal equations of a least-squares fit by B-splines.

The u = Σ cⱼ Bⱼ with the least Σ w (u - f)² solves

    G c = b,   Gᵢⱼ = Σ w Bᵢ Bⱼ,   bⱼ = Σ w f Bⱼ.

On a segment each B-spline is a polynomial Σₚ Pₚᵢ zᵖ, where P is `Basis.pieces`. So the samples
enter only through their moments, and the segment adds

    Σₚ Σᵣ Pₚᵢ Pᵣⱼ (Σ w zᵖ⁺ʳ)  to Gᵢⱼ,   and   Σₚ Pₚⱼ (Σ w f zᵖ)  to bⱼ.

B-splines that lie more than `degree` knots apart do not overlap, so G is banded.

The arch: the particular solution for Σg ≠ 0.

The paper's pursuit leaves Σg free, and then u = mean + L⁺g has Lu = -Σg / n off the knots. As with
any linear equation, u is a solution for 0, which is a spline, plus a multiple of one particular
solution. We take the one that is 0 at every knot. For L = Δ it is a parabola over each segment,
which gives it its name, and for L = -Δ² it is a quartic.

Any chosen column of L⁺ would serve too, but the more knots there are, the closer such a column
comes to the splines. The arch stays at a wide angle to them.

Least squares with weights, gaps or uneven positions, where G has to be summed from the samples.

The unknowns are the departures of the coefficients from the broken line through the observed
samples. So a ridge pulls a knot towards that line and not towards 0, and a knot that no sample
determines stays on it.
"""

import math
from collections.abc import Sequence

from .._arrays.banded import InverseBand
from .._arrays.gathers import take_samples
from .._arrays.ops import (
    add_all,
    cast,
    divide_or_zero,
    dot,
    epsilon,
    polynomial,
    sum_of_products,
    sum_over_knots,
)
from .._arrays.rows import marks_nothing
from .._arrays.slicing import pad, unstack
from .._arrays.types import Array, Operand
from . import damping
from .basis import Basis
from .gaps import bridge
from .mesh import Mesh, unrepeated
from .moments import grid_moments, local_coordinate, needs_compensation, segment_moments
from .spline import Fit, Spline, hat_areas, hat_gram, parabola_right_side, slope_jumps

# The ridge that keeps G positive definite, in units of ε times a segment's Σ w. It has to exceed
# the few roundings in an entry of G, and to stay small because it biases the fit.
_RIDGE = 8


class NormalEquations:
    """G for a mesh, from its `moments` Σ w zᵖ (k + 1, batch) for p ≤ 2 degree.

    Without `moments`, the samples are evenly spaced and w = 1.

    Attributes
    ----------
    gram
        (2 degree + 1, k, batch) the rows of G, for `Mesh.solve`.
    moments
        Σ w zᵖ. The default ones go two powers further, for the arch.
    """

    def __init__(self, mesh: Mesh, moments: Sequence[Array] | None = None) -> None:
        degree = mesh.space.degree
        self.mesh = mesh
        self.basis = Basis(mesh)
        self.moments = grid_moments(mesh, 2 * degree + 3) if moments is None else list(moments)

        # Move row i of each segment's matrix so that its diagonal entry is in the middle.
        rows = unstack(self._segment_grams())
        rows = [pad(row, degree - i, i, axis=0) for i, row in enumerate(rows)]
        if moments is not None:
            ridge = on_diagonal(self._rounding_ridge(), degree)
            rows = [row + ridge for row in rows]
        self.gram = mesh.fold(rows, offsets=True)

    def _segment_grams(self) -> Array:
        """Return Σ w Bᵢ Bⱼ over each segment, (degree + 1, degree + 1, k + 1, batch)."""
        pieces = self.basis.pieces
        by_power = polynomial_moments(pieces, self.moments)
        return sum_of_products([moment[:, None, ...] for moment in by_power], pieces)

    def _rounding_ridge(self) -> Array:
        """Return a ridge (k + 1, batch) of the size of each segment's rounding error.

        Gaps can leave a B-spline without a sample, and G singular. The term in ε² n keeps the
        ridge positive even in a segment whose Σ w is 0.
        """
        xp = self.mesh.xp
        total_weight = self.moments[0]
        eps = epsilon(total_weight)
        in_use = xp.ceil(self.mesh.shares)
        return _RIDGE * eps * (xp.abs(total_weight) + eps * self.mesh.space.n) * in_use

    def right_side(self, moments: Sequence[Array]) -> Array:
        """Return b (channels, k, batch) from the `moments` Σ w f zᵖ, for p ≤ degree."""
        return self.mesh.fold(self.basis.right_side(moments))

    def variances(self, inverse: InverseBand) -> Array:
        """Return JᵀZJ (k, batch), where Z is the `inverse` of G and a knot's g is Jᵀc.

        Dropping a knot imposes Jᵀc = 0, which raises the squared error by g² / JᵀZJ.
        """
        mesh = self.mesh
        jumps = self.basis.jumps()
        size = len(jumps)
        covariances = mesh.covariances(inverse, size)
        terms = []
        for i, jump in enumerate(jumps):
            # Z is symmetric, so take row i from its diagonal on, and the later entries twice.
            start = mesh.halo - mesh.space.reach + i
            row = covariances[: size - i, start : start + mesh.slots, :]
            doubled = [2 * later for later in jumps[i + 1 :]]
            terms.append(jump * sum_of_products([jump, *doubled], row))
        return add_all(terms)


def polynomial_moments(pieces: Array | list[Array], moments: list[Array]) -> list[Array]:
    """Return Σ w φ zᵖ for φ = Σᵣ pieces[r] zʳ and p up to its degree, from `moments` Σ w zᵖ."""
    pieces = list(unstack(pieces))
    size = len(pieces)
    return [sum_of_products(moments[p : p + size], pieces) for p in range(size)]


def on_diagonal(entries: Array, width: int) -> Array:
    """Return the rows (2 width + 1, k, batch) of the diagonal matrix with `entries` (k, batch)."""
    return pad(entries[None, ...], width, width, axis=0)


class Arch:
    """The e with e = 0 at every knot and Le = -`source` elsewhere, on evenly spaced samples.

    Attributes
    ----------
    source
        (1, 1, batch) a scale that keeps the height of e from growing with the segments. With a
        source of 1, the energy would overflow float32.
    pieces
        For each power of z from the lowest, its factor (1, k + 1, batch) in e.
    right_side, energy
        ⟨e, Bⱼ⟩ (1, k, batch) and ⟨e, e⟩ (1, 1, batch).
    """

    def __init__(self, equations: NormalEquations) -> None:
        mesh = equations.mesh
        xp = mesh.xp
        longest = xp.max(mesh.lengths, axis=0)[None, None, :]
        self.source = longest ** -(mesh.space.degree + 1.0)
        zero_values = xp.zeros_like(mesh.lengths[None, 1:, :])
        self.spline = Spline(mesh, zero_values, self.source).solved()
        self.pieces = _in_powers_of_z(self.spline.pieces, mesh.lengths)

        moments = polynomial_moments(self.pieces, equations.moments)
        self.right_side = equations.right_side(moments)
        self.energy = self.product(moments)

    def product(self, moments: Sequence[Array]) -> Array:
        """Return ⟨f, e⟩ (channels, 1, batch) from the `moments` Σ f zᵖ, for p ≤ degree + 1."""
        per_segment = sum_of_products(list(moments), self.pieces)
        return sum_over_knots(per_segment)[..., None, :]

    @property
    def coefficients(self) -> Array:
        """(1, k, batch) the paper's g for e. It is computed on each use."""
        return self.spline.coefficients()


def solve_with_arch(
    mesh: Mesh, gram: Array, right_side: Array, product: Array, arch: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Return the c (channels, k, batch) and s (channels, 1, batch) of the best Σ cⱼ Bⱼ + s e.

    With b = `right_side`, p = ⟨f, e⟩ = `product`, and `arch` = (a, E), where aⱼ = ⟨e, Bⱼ⟩ and
    E = ⟨e, e⟩, the normal equations gain one row and one column:

        G c + a s = b,   aᵀc + E s = p.

    Eliminating c leaves the Schur complement of G, and the solve stays banded:

        s = (p - aᵀG⁻¹b) / (E - aᵀG⁻¹a),   c = G⁻¹b - s G⁻¹a.

    With a knot on every sample, e is 0, and s is taken as 0.
    """
    arch_right_side, arch_energy = arch
    # The arch goes through the solve as one more channel, after those of the signal.
    solutions, _ = mesh.solve(gram, mesh.xp.concat([right_side, arch_right_side]))
    explained = sum_over_knots(solutions * arch_right_side)[..., None, :]
    multiple = divide_or_zero(product - explained[:-1, ...], arch_energy - explained[-1:, ...])
    return solutions[:-1, ...] - multiple * solutions[-1:, ...], multiple


def parabola_energy(mesh: Mesh) -> Array:
    """Return ⟨e, e⟩ (batch,) for L = Δ and a source of 1. A segment adds h (h⁴ - 1) / 120."""
    h = mesh.lengths
    h_squared = h * h
    return sum_over_knots(mesh.shares * h * (h_squared * h_squared - 1)) / 120


def _in_powers_of_z(pieces: list[Array], lengths: Array) -> list[Array]:
    """Turn `Spline.pieces` into the factors of 1, z, z², ...

    The distance from the left knot is d = (h / 2)(1 + z). So by Taylor's formula at the middle,
    the factor of zᵖ is (h / 2)ᵖ u⁽ᵖ⁾(h / 2) / p!.
    """
    degree = len(pieces) - 1
    half = lengths / 2
    half_to_the_p: Operand = 1.0
    factors = []
    for p in range(degree + 1):
        derivative = [math.comb(degree - i, p) * pieces[i] for i in range(degree - p + 1)]
        factors.append(polynomial(derivative, half) * half_to_the_p)
        half_to_the_p = half_to_the_p * half
    return factors


# One solve, and one step of iterative refinement. That step takes out the pull of the tiny ridge
# in `NormalEquations`, and most of the rounding.
_SOLVES = 2


def weighted_least_squares(mesh: Mesh, signals: Array, weights: Array, *, damped: bool) -> Fit:
    """Return the spline with the least Σ w (u - f)², for f and w (channels, batch, n).

    If `damped`, the knots in gaps are held as `damping` describes.
    """
    xp = mesh.xp
    channels, batch, n = signals.shape
    # Channels can differ in their weights and gaps, so each becomes a row of its own.
    rows = _WeightedRows(
        mesh.repeated(channels),
        xp.reshape(signals, (channels * batch, n)),
        xp.reshape(weights, (channels * batch, n)),
    )
    departures = rows.solve()
    if damped:
        in_gap = rows.mesh.in_use & ~take_samples(rows.observed, rows.mesh.knots)
        if not marks_nothing(in_gap):
            departures = rows.solve(rows.damping_ridge(departures, in_gap))
    values = unrepeated(rows.values(departures), channels)
    return Fit(mesh.knots, mesh.n_knots, values, xp.zeros_like(values[:, :1, :]))


class _WeightedRows:
    """The normal equations of `signals` with `weights`, both (batch, n)."""

    def __init__(self, mesh: Mesh, signals: Array, weights: Array) -> None:
        self.mesh = mesh
        self.signals = signals
        self.weights = weights
        self.runs = mesh.runs
        self.z = local_coordinate(mesh, self.runs)
        self.equations = self._equations_for(weights)
        self.observed = weights > 0
        self.line = bridge(mesh, signals, self.observed)[None, ...]  # (1, k, batch)

    def values(self, departures: Array) -> Array:
        """Return the values (1, k, batch) of the spline with c = line + `departures`."""
        return self.equations.basis.values(self.line + departures)

    def solve(self, ridge: Array | None = None) -> Array:
        """Return the departures d (1, k, batch) with the least Σ w (u - f)² + Σ ridge d².

        With R the diagonal matrix of the `ridge` (k, batch), each step solves

            (G + R) step = ⟨f - u, B⟩ - R d.
        """
        degree = self.mesh.space.degree
        gram = self.equations.gram
        if ridge is not None:
            gram = gram + on_diagonal(ridge, degree)
        departures = self.mesh.xp.zeros_like(self.line)
        for _ in range(_SOLVES):
            moments = self._moments(self._residual(departures) * self.weights, degree + 1)
            right_side = self.equations.right_side(moments)
            if ridge is not None:
                right_side = right_side - ridge * departures
            step, _ = self.mesh.solve(gram, right_side)
            departures = departures + step
        return departures

    def damping_ridge(self, departures: Array, in_gap: Array) -> Array:
        """Return the ridge (k, batch) for the knots `in_gap`, given the undamped `departures`."""
        xp = self.mesh.xp
        unit_weights = cast(self.observed, self.signals)
        residual = self._residual(departures)[0, ...] * unit_weights
        noise = divide_or_zero(dot(residual, residual), xp.sum(unit_weights, axis=-1))

        # The line lies within the range of the observed samples, so it can stand in for the others.
        stand_in = xp.matrix_transpose(self.line[0, :1, :])
        seen = xp.where(self.observed, self.signals, stand_in)
        ranges = xp.max(seen, axis=-1) - xp.min(seen, axis=-1)

        # The ridge is found for weights of 1, and then scaled by the mean weight under each
        # B-spline, which is the ratio of the two diagonals.
        unit_gram = self._equations_for(unit_weights).gram
        variances = damping.variances(self.mesh, unit_gram)
        ridge = damping.ridge(variances, departures[0, ...], in_gap, noise, ranges)
        diagonal = self.mesh.space.degree
        return ridge * divide_or_zero(self.equations.gram[diagonal, ...], unit_gram[diagonal, ...])

    def _residual(self, departures: Array) -> Array:
        """Return f - u (1, batch, n)."""
        return self.signals - Spline(self.mesh, self.values(departures)).samples(runs=self.runs)

    def _equations_for(self, weights: Array) -> NormalEquations:
        return NormalEquations(self.mesh, self._moments(weights, 2 * self.mesh.space.degree + 1))

    def _moments(self, f: Array, count: int) -> list[Array]:
        return segment_moments(self.runs, f, self.z, count, compensated=True)


def least_squares(
    mesh: Mesh,
    signals: Array,
    weights: Array | None = None,
    *,
    constrained: bool = True,
    in_gaps: bool = False,
) -> Fit:
    """Return the spline u with the least Σ w (u - f)², for f and w (channels, batch, n).

    A fit that is not `constrained` to Σg = 0 takes the arch as well. It needs evenly spaced samples
    and no weights. `in_gaps` tells that knots may lie in gaps, as they always may if channels
    share them.
    """
    if weights is not None:
        has_channels = signals.shape[0] > 1
        return weighted_least_squares(mesh, signals, weights, damped=in_gaps or has_channels)
    if mesh.space.x is not None:
        return weighted_least_squares(mesh, signals, mesh.xp.ones_like(signals), damped=False)
    return _unweighted(mesh, signals, constrained)


def _unweighted(mesh: Mesh, signals: Array, constrained: bool) -> Fit:
    """Fit evenly spaced samples of equal weight, for which G comes from a formula."""
    degree = mesh.space.degree
    highest_power = degree if constrained else degree + 1  # The arch has one degree more.
    compensated = needs_compensation(mesh.space.n, signals)
    runs = mesh.runs
    moments = segment_moments(
        runs, signals, local_coordinate(mesh, runs), highest_power + 1, compensated=compensated
    )
    equations = NormalEquations(mesh)
    right_side = equations.right_side(moments)
    if constrained:
        solution, _ = mesh.solve(equations.gram, right_side)
        source = mesh.xp.zeros_like(solution[:, :1, :])
    else:
        arch = Arch(equations)
        solution, multiple = solve_with_arch(
            mesh, equations.gram, right_side, arch.product(moments), (arch.right_side, arch.energy)
        )
        source = multiple * arch.source
    # The arch is 0 at the knots, so it adds nothing to the values.
    return Fit(mesh.knots, mesh.n_knots, equations.basis.values(solution), source)


def broken_line_from_potential(mesh: Mesh, potential: Array, *, constrained: bool) -> Fit:
    """Return the closest linear spline to a signal f of mean 0, from L⁺f (batch, n) alone.

    For such an f and any φ = mean + L⁺g,

        ⟨f, φ⟩ = ⟨L⁺f, Lφ⟩ = ⟨L⁺f, g⟩.

    The g of a hat or of the arch is 0 off the knots, so no other sample is visited. The price is
    a rounding error of about n² ε.
    """
    at_knots = take_samples(potential, mesh.knots)[None, ...]
    gram = hat_gram(mesh)
    right_side = slope_jumps(mesh, at_knots)
    if constrained:
        values, _ = mesh.solve(gram, right_side)
        return Fit(mesh.knots, mesh.n_knots, values, mesh.xp.zeros_like(values[:, :1, :]))

    # With a source of 1, the arch is the parabola, and its g is the area of each hat.
    product = sum_over_knots(at_knots * hat_areas(mesh) * cast(mesh.in_use, at_knots))[..., None, :]
    arch = (parabola_right_side(mesh)[None, ...], parabola_energy(mesh))
    values, source = solve_with_arch(mesh, gram, right_side, product, arch)
    return Fit(mesh.knots, mesh.n_knots, values, source)
