"""Holding the values of knots in a gap, where the samples hardly do.

A B-spline that reaches the observed samples with its very tip gets a huge weight from their noise.
With G the Gram matrix over those samples, the variance of weight j is Zⱼⱼ = (G⁻¹)ⱼⱼ times that of
the noise. Adding rⱼ (cⱼ - bⱼ)² to the squared error, with b the line across the gap and

    rⱼ = max(0, 1 / V - 1 / Zⱼⱼ),

brings that variance down to V, and leaves alone every weight whose variance is lower.
"""

from .._arrays.ops import at_least, cast, clamp, divide
from .._arrays.types import Array
from .mesh import Mesh

# V. A weight may be ten times as uncertain as one sample. Knots on observed samples stay below
# a tenth of this, and the first knot inside a gap mostly below half.
_VARIANCE = 100.0


def swing(mesh: Mesh, departures: Array, in_gap: Array, ranges: Array) -> Array:
    """Tell (batch,) how much damping each row needs, from 0 to 1.

    It needs none while every weight in a gap departs from the line across it by less than half
    the signal's range. So clean data that determine such weights keep their exact fit.
    """
    xp = mesh.xp
    largest = xp.max(xp.where(in_gap, xp.abs(departures), 0.0), axis=0)
    return clamp(2 * divide(largest, ranges) - 1, 0.0, 1.0)


def ridge(mesh: Mesh, rows: Array, in_gap: Array) -> Array:
    """Return r (k, batch). `rows` is G for samples of weight 1, laid out for `Mesh.solve`."""
    _, inverse = mesh.solve(rows, mesh.xp.zeros_like(rows[:1, ...]), invert=True)
    assert inverse is not None
    variances = mesh.covariances(inverse, 1)[0, mesh.halo : mesh.halo + mesh.size, :]
    # Rounding can make a huge variance negative, and `divide` then takes it as infinite.
    return at_least(1 / _VARIANCE - divide(1.0, variances), 0.0) * cast(in_gap, variances)
