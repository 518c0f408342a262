"""The best values for given knots."""

from collections.abc import Sequence
from functools import cached_property

from .._arrays.banded import InverseBand
from .._arrays.gathers import take_samples
from .._arrays.ops import (
    add_all,
    cast,
    divide_or_zero,
    dot,
    epsilon,
    sum_of_products,
    sum_over_knots,
)
from .._arrays.rows import marks_nothing
from .._arrays.slicing import pad, unstack
from .._arrays.types import Array
from . import damping
from .basis import Basis, centred
from .gaps import bridge
from .mesh import Mesh, unrepeated
from .moments import grid_moments, local_coordinate, needs_compensation, segment_moments
from .spline import Fit, Spline, arch_energy, arch_right_side, hat_rows, knot_widths, slope_jumps


class NormalEquations:
    """The Gram matrix of a mesh's B-splines, from Σ w zᵖ per segment (by default, w = 1)."""

    def __init__(self, mesh: Mesh, moments: Sequence[Array] | None = None) -> None:
        self.mesh, self.basis, xp = mesh, Basis(mesh), mesh.xp
        degree, pieces = mesh.space.degree, unstack(self.basis.pieces)
        self.moments = moments or grid_moments(mesh, 2 * degree + 3)
        weighted = [
            sum_of_products(self.moments[p : p + degree + 1], pieces) for p in range(degree + 1)
        ]
        # (degree + 1, degree + 1, k + 1, batch) the products of the B-splines on each segment
        self.elements = sum_of_products([w[:, None, ...] for w in weighted], pieces)
        by_offset = [
            pad(row, degree - i, i, axis=0) for i, row in enumerate(unstack(self.elements))
        ]
        if moments:
            # Gaps can leave a B-spline undetermined. A ridge of the size of the rounding
            # error keeps the matrix positive definite.
            eps = epsilon(moments[0])
            ridge = 8 * eps * (xp.abs(moments[0]) + eps * mesh.space.n) * xp.ceil(mesh.shares)
            ridge = pad(ridge[None, ...], degree, degree, axis=0)
            by_offset = [part + ridge for part in by_offset]
        self.gram = mesh.fold(by_offset, offsets=True)

    def right_side(self, moments: Sequence[Array]) -> Array:
        """Return ⟨f, B-spline⟩ (channels, k, batch) from Σ w f zᵖ per segment."""
        return self.mesh.fold(self.basis.right_side(moments))

    def variances(self, inverse: InverseBand) -> Array:
        """Return JᵀG⁻¹J (k, batch), where J gives a knot's g. Dropping it costs g² over this."""
        mesh, jumps = self.mesh, self.basis.jumps()
        covariance = mesh.covariances(inverse, len(jumps))
        first = mesh.halo - mesh.space.reach
        return add_all(
            jump
            * sum_of_products(
                [jump, *(2 * later for later in jumps[i + 1 :])],
                covariance[: len(jumps) - i, first + i : first + i + mesh.slots, :],
            )
            for i, jump in enumerate(jumps)
        )


class Arch:
    """The direction that the splines gain when Σg need not be 0.

    It is the signal with the value 0 at every knot and Le = -`source` elsewhere. Unlike a
    column of L⁺, it stands at a wide angle to the splines however many knots there are.
    """

    def __init__(self, equations: NormalEquations) -> None:
        mesh = self.mesh = equations.mesh
        zero = mesh.xp.zeros_like(mesh.lengths[None, 1:, :])
        # For a height near 1. With a source of 1, the energy would overflow float32.
        longest = mesh.xp.max(mesh.lengths, axis=0)[None, None, :]
        self.source = longest ** -(mesh.space.degree + 1.0)
        self.spline = Spline(mesh, zero, self.source)
        self.pieces = centred(self.spline.pieces, mesh.lengths)
        size = len(self.pieces)
        moments = [
            sum_of_products(equations.moments[p : p + size], self.pieces) for p in range(size)
        ]
        self.right_side = equations.right_side(moments)
        self.energy = self.product(moments)

    def product(self, moments: Sequence[Array]) -> Array:
        """Return ⟨f, arch⟩ (channels, 1, batch) from Σ f zᵖ per segment."""
        return sum_over_knots(sum_of_products(moments, self.pieces))[..., None, :]

    @cached_property
    def coefficients(self) -> Array:
        """(1, k, batch) its g."""
        return self.spline.coefficients()


def solve_with_arch(
    mesh: Mesh, rows: Array, loads: Array, product: Array, arch: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Return the B-spline weights and the multiple of the arch that together fit best.

    `loads` and `product` are the signal's inner products with the B-splines and with the
    arch, and `arch` holds the same two for the arch itself.
    """
    both, _ = mesh.solve(rows, mesh.xp.concat([loads, arch[0]]))
    # Take the splines out of both, and regress what is left of one on the other.
    explained = sum_over_knots(both * arch[0])[..., None, :]
    source = divide_or_zero(product - explained[:-1, ...], arch[1] - explained[-1:, ...])
    return both[:-1, ...] - source * both[-1:, ...], source


def least_squares(
    mesh: Mesh,
    signals: Array,
    weights: Array | None = None,
    *,
    constrained: bool = True,
    in_gaps: bool = False,
) -> Fit:
    """Return the closest spline to `signals` (channels, batch, n), with `weights` of that shape.

    An unconstrained fit, whose Σg is free, needs evenly spaced samples and no weights.
    `in_gaps` tells that knots may lie in gaps, as they always may if channels share them.
    """
    if weights is not None or mesh.space.x is not None:
        in_gaps = weights is not None and (in_gaps or signals.shape[0] > 1)
        weights = mesh.xp.ones_like(signals) if weights is None else weights
        return _weighted(mesh, signals, weights, in_gaps)
    compensated = needs_compensation(mesh.space.n, signals)
    powers = mesh.space.degree + (1 if constrained else 2)
    moments = segment_moments(
        mesh, signals, local_coordinate(mesh), powers, compensated=compensated
    )
    equations = NormalEquations(mesh)
    loads = equations.right_side(moments)
    if constrained:
        solution, _ = mesh.solve(equations.gram, loads)
        source = mesh.xp.zeros_like(solution[:, :1, :])
    else:
        arch = Arch(equations)
        solution, source = solve_with_arch(
            mesh, equations.gram, loads, arch.product(moments), (arch.right_side, arch.energy)
        )
        source = source * arch.source
    return Fit(mesh.knots, mesh.n_knots, equations.basis.values(solution), source)


def _weighted(shared: Mesh, signals: Array, weights: Array, in_gaps: bool) -> Fit:
    """Fit each channel as a row of its own, since their weights and gaps can differ."""
    xp, (channels, batch, n) = shared.xp, signals.shape
    mesh, degree = shared.repeated(channels), shared.space.degree
    signals, weights = (xp.reshape(a, (channels * batch, n)) for a in (signals, weights))
    z = local_coordinate(mesh)

    def moments(f: Array, powers: int) -> list[Array]:
        return segment_moments(mesh, f, z, powers, compensated=True)

    equations = NormalEquations(mesh, moments(weights, 2 * degree + 1))
    observed = weights > 0
    line = bridge(mesh, signals, observed)[None, ...]

    def samples_of(departures: Array) -> Array:
        return Spline(mesh, equations.basis.values(line + departures)).samples()

    def solved(ridge: Array | None) -> Array:
        """Return how far the B-splines' weights depart from `line`, which `ridge` pulls them to."""
        rows, departures = equations.gram, xp.zeros_like(line)
        if ridge is not None:
            rows = rows + pad(ridge[None, ...], degree, degree, axis=0)
        # A knot stays on the line if no sample constrains it. Solving twice takes out the pull of
        # the tiny ridge in `equations`, and most of the rounding.
        for _ in range(2):
            rest = (signals - samples_of(departures)) * weights
            loads = equations.right_side(moments(rest, degree + 1))
            step, _ = mesh.solve(rows, loads if ridge is None else loads - ridge * departures)
            departures = departures + step
        return departures

    departures = solved(None)
    if in_gaps and not marks_nothing(in_gap := mesh.in_use & ~take_samples(observed, mesh.knots)):
        counted = cast(observed, signals)
        residual = (signals - samples_of(departures))[0, ...] * counted
        noise = divide_or_zero(dot(residual, residual), xp.sum(counted, axis=-1))
        seen = xp.where(observed, signals, xp.matrix_transpose(line[0, :1, :]))
        ranges = xp.max(seen, axis=-1) - xp.min(seen, axis=-1)
        plain = NormalEquations(mesh, moments(counted, 2 * degree + 1)).gram
        variances = damping.variances(mesh, plain)
        ridge = damping.ridge(variances, departures[0, ...], in_gap, noise, ranges)
        mean_weights = divide_or_zero(equations.gram[degree, ...], plain[degree, ...])
        departures = solved(ridge * mean_weights)
    values = unrepeated(equations.basis.values(line + departures), channels)
    return Fit(shared.knots, shared.n_knots, values, xp.zeros_like(values[:, :1, :]))


def broken_line_from_potential(mesh: Mesh, potential: Array, *, constrained: bool) -> Fit:
    """Return the closest linear spline to a signal f without a mean, from L⁺f (batch, n) alone.

    ⟨f, φ⟩ = ⟨L⁺f, Lφ⟩, and Lφ is 0 or constant off the knots, so no sample is visited. The
    price is a rounding error of about n² ε.
    """
    heights = take_samples(potential, mesh.knots)[None, ...]
    rows, loads = hat_rows(mesh), slope_jumps(mesh, heights)
    if constrained:
        values, _ = mesh.solve(rows, loads)
        return Fit(mesh.knots, mesh.n_knots, values, mesh.xp.zeros_like(values[:, :1, :]))
    product = sum_over_knots(heights * knot_widths(mesh) * cast(mesh.in_use, heights))[..., None, :]
    arch = arch_right_side(mesh)[None, ...], arch_energy(mesh)
    return Fit(mesh.knots, mesh.n_knots, *solve_with_arch(mesh, rows, loads, product, arch))
