"""Least squares with weights, gaps or uneven positions, where G has to be summed from the samples.

The unknowns are the departures of the coefficients from the broken line through the observed
samples. So a ridge pulls a knot towards that line and not towards 0, and a knot that no sample
determines stays on it.
"""

from functools import partial

from .._arrays.gathers import take_samples
from .._arrays.loops import run_steps
from .._arrays.ops import cast, divide_or_zero, dot, whole_power
from .._arrays.rows import marks_nothing
from .._arrays.types import Array
from . import damping
from .gaps import bridge
from .mesh import Mesh, unrepeated
from .moments import accurate_moments, local_coordinate
from .normal_equations import NormalEquations, on_diagonal
from .spline import Fit, Spline

# One solve, and one step of iterative refinement. That step takes out the pull of the tiny ridge
# in `NormalEquations`, and most of the rounding.
_SOLVES = 2
# The product of two lines needs the moments of 1, z and z².
_MOMENTS_OF_LINES = 3
# A segment's own samples have |z| ≤ 1, and no rounding takes them this far.
_BEYOND_THE_SEGMENT = 2.0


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
        gram = self.equations.gram
        if ridge is not None:
            gram = gram + on_diagonal(ridge, self.mesh.space.degree)
        on_the_line = self.mesh.xp.zeros_like(self.line)
        step = partial(self._refined, gram, ridge)
        return run_steps(step, [()] * _SOLVES, on_the_line, self.line)

    def _refined(self, gram: Array, ridge: Array | None, departures: Array) -> Array:
        """Take one step of `solve`."""
        degree = self.mesh.space.degree
        moments = self._moments(self._residual(departures) * self.weights, degree + 1)
        right_side = self.equations.right_side(moments)
        if ridge is not None:
            right_side = right_side - ridge * departures
        step, _ = self.mesh.solve(gram, right_side)
        return departures + step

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
        """Return Σ f zᵖ over each segment, for p < `count`.

        Beyond a free end, z is unbounded, and its high powers would drown the running sums of all
        later segments. The spline is a line there and does not need them, so they are left out.
        """
        xp = self.mesh.xp
        moments = partial(accurate_moments, self.runs)
        if not self.mesh.space.free or count <= _MOMENTS_OF_LINES:
            return moments(f, self.z, count)
        near = xp.where(xp.abs(self.z) < _BEYOND_THE_SEGMENT, self.z, 0.0)
        lower = moments(f, self.z, _MOMENTS_OF_LINES)
        higher = moments(f * whole_power(near, _MOMENTS_OF_LINES), near, count - _MOMENTS_OF_LINES)
        return lower + higher
