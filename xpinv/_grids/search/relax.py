"""A first mask, by the alternating direction method of multipliers (ADMM) on this problem:

    minimise ‖u - f‖²,  where Lu = z, and z has at most k nonzero pixels

With the multiplier w and the penalty ρ, which grows slowly, each step does three things:

    Lu = (z - w) + (Lf - (z - w)) / (1 + ρL²)   the best u for the present z
    z  = the largest pixels of v = Lu + w       somewhat shrunk
    w  = v - z

Only the order of the pixels matters in the end, so all this runs in float32. The constants were
chosen by trial.
"""

import math

from ..._arrays.namespaces import namespace
from ..._arrays.ops import arange, cast, whole_power
from ..._arrays.progress import Progress
from ..._arrays.selection import kth_largest, largest_indices
from ..._arrays.types import Array
from ..grid import Grid, part
from ..spectrum import summed_eigenvalues

# The first and the last ρ, by p, for this share of knots among the pixels.
_PENALTY = {1: (0.25, 5.0), 2: (0.01, 10.0)}
USUAL_SHARE = 0.05

_OVER_RELAXATION = 1.9

# The steps start with twice the knots, and reach k after this share of them.
_THINNING = 0.7

# A kept pixel is multiplied by 1 - shrinkage · (threshold / |v|)². With a shrinkage of 1 that is
# the garrote, and with 0 the hard threshold. The mask is far worse with either one alone.
_FIRST_SHRINKAGE = 0.95
_LAST_SHRINKAGE = 0.55

_TINY = 1e-30

_FILTER_WIDTHS = 5  # The filter 1 / (1 + ρL²) has faded after this many times ρ^(1/4p) pixels.


def relax(grid: Grid, image: Array, k: int, steps: int, count_steps: Progress) -> Array:
    """Return k knots for an `image` (channels, *shape) whose values are about 1 or less."""
    xp = namespace(image)
    lf = xp.astype(grid.operator_times(image), xp.float32)
    sparseness = (USUAL_SHARE * grid.size / k) ** (grid.power - 0.5)
    first, last = (penalty * sparseness for penalty in _PENALTY[grid.power])
    growth = (last / first) ** (1 / steps)
    low_pass = _LowPass(grid, last, lf)

    z = xp.zeros_like(lf)
    w = xp.zeros_like(lf)
    for step in range(1, steps + 1):
        done = step / steps
        w *= 1 / growth  # It is the true multiplier over ρ.

        # v = z + relaxation · (Lu - z) + w
        v = low_pass(lf - z + w, first * growth**step) - w
        v *= _OVER_RELAXATION
        v += z
        v += w

        strength = v[0, ...] * v[0, ...] if v.shape[0] == 1 else xp.sum(v * v, axis=0)
        kept = min(int(k * 2 ** max(0, 1 - done / _THINNING)), grid.size)
        threshold = kth_largest(grid.flattened(strength), kept) + _TINY
        shrinkage = _FIRST_SHRINKAGE + done * (_LAST_SHRINKAGE - _FIRST_SHRINKAGE)
        factor = 1 - (shrinkage * threshold) / (strength + _TINY)
        factor *= cast(strength >= threshold, factor)
        z = v * factor
        w = v - z
        count_steps(1)
    return largest_indices(grid.flattened(strength), k)


class _LowPass:
    """Divides by 1 + ρL².

    This filter is narrow. So an image is continued a little past its ends, up to a size that suits
    the FFT, and is then taken as periodic. That takes half the time of the cosine transform.
    """

    def __init__(self, grid: Grid, most_penalty: float, like: Array) -> None:
        width = max(1.0, most_penalty) ** (1 / (4 * grid.power))
        margin = math.ceil(_FILTER_WIDTHS * width)
        lengths = tuple(_padded_length(grid, axis, margin) for axis in grid.axes)
        self._grid = grid
        self._padded = Grid(lengths, (True,) * grid.ndim, grid.power)
        waves = [arange(0, n, like) for n in (*lengths[:-1], lengths[-1] // 2 + 1)]
        self._squares = whole_power(summed_eigenvalues(self._padded, waves), 2 * grid.power)

    def __call__(self, images: Array, penalty: float) -> Array:
        xp = namespace(images)
        grid = self._grid
        lengths = self._padded.shape
        extras = [length - n for length, n in zip(lengths, grid.shape, strict=True)]
        for axis in grid.axes:
            if extras[axis]:
                images = grid.extended(images, axis, extras[axis] // 2, (extras[axis] + 1) // 2)
        spectra = xp.fft.rfftn(images, axes=grid.axes, norm="ortho")
        spectra *= 1 / (1 + penalty * self._squares)
        images = xp.fft.irfftn(spectra, s=lengths, axes=grid.axes, norm="ortho")
        for axis in grid.axes:
            images = images[part(axis, extras[axis] // 2, extras[axis] // 2 + grid.shape[axis])]
        return images


def _padded_length(grid: Grid, axis: int, margin: int) -> int:
    n = grid.shape[axis]
    ring = n if grid.periodic[axis] or n == 1 else 2 * n  # This length is exact.
    length = n + 2 * margin
    while not _has_small_factors(length):
        length += 1
    return ring if ring <= length and (_has_small_factors(ring) or n <= 2 * margin) else length


def _has_small_factors(n: int) -> bool:
    """Whether all prime factors of n are 2, 3 or 5."""
    return pow(30, n.bit_length(), n) == 0
