"""Holding the values of knots in a gap, where the samples hardly do.

A B-spline that reaches the observed samples with its very tip gets a huge weight from their noise.
With G the Gram matrix over those samples, the variance of weight j is Zⱼⱼ = (G⁻¹)ⱼⱼ times that of
the noise. Adding rⱼ (cⱼ - bⱼ)² to the squared error, with b the line across the gap and

    rⱼ = max(0, 1 / V - 1 / Zⱼⱼ),

brings that variance down to V, and leaves alone every weight whose variance is lower.
"""

from .._arrays.namespaces import namespace
from .._arrays.ops import at_least, cast, clamp, divide_or_zero
from .._arrays.types import Array
from .mesh import Mesh

# V. A weight may be ten times as uncertain as one sample. Knots on observed samples stay below
# a tenth of this, and the first knot inside a gap mostly below half.
_VARIANCE = 100.0
# A departure of up to 4 standard errors may be noise, and one of 8 or more is not.
_DOUBTFUL, _CERTAIN = 4.0**2, 8.0**2


def variances(mesh: Mesh, rows: Array) -> Array:
    """Return Zⱼⱼ (k, batch). `rows` is G for samples of weight 1, laid out for `Mesh.solve`."""
    _, inverse = mesh.solve(rows, mesh.xp.zeros_like(rows[:1, ...]), invert=True)
    assert inverse is not None
    return mesh.covariances(inverse, 1)[0, mesh.halo : mesh.halo + mesh.slots, :]


def ridge(variance: Array, departures: Array, in_gap: Array, noise: Array, ranges: Array) -> Array:
    """Return r (k, batch), but less where the undamped `departures` c - b deserve trust.

    They do if they stand out from the `noise` (batch,), the mean squared residual, as those of
    clean data do. That tells nothing if the fit passes through every sample, so none is trusted in
    a row where one exceeds half the signal's range.
    """
    xp = namespace(variance)
    # Rounding can make a huge variance negative, and `divide_or_zero` then takes it as infinite.
    full = at_least(1 / _VARIANCE - divide_or_zero(1.0, variance), 0.0) * cast(in_gap, variance)
    significance = divide_or_zero(departures * departures, noise * variance)
    doubt = (_CERTAIN - significance) / (_CERTAIN - _DOUBTFUL)
    largest = xp.max(xp.where(in_gap, xp.abs(departures), 0.0), axis=0)
    swing = 2 * divide_or_zero(largest, ranges) - 1
    return full * clamp(xp.maximum(doubt, swing), 0.0, 1.0)
