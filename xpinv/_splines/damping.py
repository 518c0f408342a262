"""Holding the values of knots in a gap, where the samples hardly do.

A B-spline that reaches the observed samples only with its tip gets a huge coefficient from their
noise. With G the Gram matrix over those samples and Z = G⁻¹, the variance of cⱼ is Zⱼⱼ times that
of the noise.

The remedy is a ridge: we add rⱼ (cⱼ - lineⱼ)² to the squared error, where the line bridges the gap.
That adds rⱼ to Gⱼⱼ, and by the Sherman-Morrison formula it adds rⱼ to 1 / Zⱼⱼ as well. So

    rⱼ = max(0, 1 / V - 1 / Zⱼⱼ)

brings Zⱼⱼ down to V, and does not act on a coefficient whose variance is lower.
"""

from .._arrays.namespaces import namespace
from .._arrays.ops import cast, clamp, divide_or_zero
from .._arrays.types import Array
from .mesh import Mesh

# V. A coefficient may be ten times as uncertain as one sample. Knots on observed samples stay
# below a tenth of this, and the first knot inside a gap mostly below half.
_MOST_VARIANCE = 100.0
# A departure of up to 4 standard errors may be noise, and one of 8 or more is not.
_DOUBTFUL = 4.0**2
_CERTAIN = 8.0**2


def variances(mesh: Mesh, gram: Array) -> Array:
    """Return Zⱼⱼ (k, batch). `gram` is G for samples of weight 1, laid out for `Mesh.solve`."""
    no_right_side = mesh.xp.zeros_like(gram[:1, ...])
    _, inverse = mesh.solve(gram, no_right_side, invert=True)
    assert inverse is not None
    return mesh.covariances(inverse, 1)[0, mesh.halo : mesh.halo + mesh.slots, :]


def ridge(variance: Array, departures: Array, in_gap: Array, noise: Array, ranges: Array) -> Array:
    """Return r (k, batch) for the knots `in_gap`, but less where the undamped fit deserves trust.

    `variance` is Zⱼⱼ, and `departures` are the undamped c - line. `noise` (batch,) is the mean
    squared residual, and `ranges` (batch,) the largest observed sample minus the smallest.
    """
    xp = namespace(variance)
    # Rounding can make a huge variance negative, and `divide_or_zero` then takes it as infinite.
    precision = divide_or_zero(1.0, variance)
    full_ridge = xp.maximum(1 / _MOST_VARIANCE - precision, 0.0) * cast(in_gap, variance)

    # A departure deserves trust if it stands out from the noise, as those of clean data do.
    significance = divide_or_zero(departures * departures, noise * variance)
    doubt = (_CERTAIN - significance) / (_CERTAIN - _DOUBTFUL)

    # That tells nothing if the fit passes through every sample. So the doubt of a whole row rises
    # from 0 to 1 as its largest departure grows from half the signal's range to all of it.
    largest = xp.max(xp.where(in_gap, xp.abs(departures), 0.0), axis=0)
    row_doubt = 2 * divide_or_zero(largest, ranges) - 1
    return full_ridge * clamp(xp.maximum(doubt, row_doubt), 0.0, 1.0)
