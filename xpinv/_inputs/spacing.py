"""Distances between positions, and what rounding does to them."""

import math

import numpy as np

from .._arrays.digits import lost_digits
from .._arrays.gathers import lookup
from .._arrays.gradients import without_gradient
from .._arrays.namespaces import is_traced, namespace, widen
from .._arrays.ops import clamp, indices, is_float32
from .._arrays.transfers import first_true
from .._arrays.types import Array

# Rounding may move a position by this share of a step, and still leave it at its sample. A larger
# share would accept coarser floats, but would also take more real unevenness for rounding.
ROUNDING_SHARE = 1e-2

# The most samples in one bin of the binned moments, whose accuracy `crowding` has to predict.
_STEPS_IN_A_BIN = 32


def offsets(x: Array, origin: float) -> Array:
    """Return x - origin as floats. Integers neither wrap around nor lose digits first.

    Timestamps such as 1_700_000_000_000_000_001 differ only in digits that a float drops. So each
    side is split into its nearest float and the remainder, and like is subtracted from like:

        x - origin = (x_rounded - origin_rounded) + (x_lost - origin_lost)
    """
    x_rounded = widen(x)
    x_lost = lost_digits(x)

    origin_rounded = float(np.float32(origin)) if is_float32(x_rounded) else float(origin)
    if isinstance(origin, int):  # Subtracting a float would round the integer first.
        origin_lost = float(origin - int(origin_rounded))
    else:
        origin_lost = float(origin - origin_rounded)

    if x_lost is None:
        return (x_rounded - origin_rounded) - origin_lost
    return (x_rounded - origin_rounded) + (x_lost - origin_lost)


def crowding(positions: Array) -> float:
    """Return the most by which a run of 32 steps is longer than its own first or last step.

    For ascending positions p (n,), with the indices held within 0, ..., n - 1, that is

        maxᵢ max(p[i + 1] - p[i - 31], p[i + 32] - p[i]) / (p[i + 1] - p[i]).

    Even spacing gives 32, and a close pair among distant samples gives far more. Sums over a bin
    of samples lose digits on a segment that is much shorter than the bin, and this number tells
    how much shorter it can be. Positions that rounding has merged are refused.
    """
    positions = without_gradient(positions)
    if is_traced(positions):
        return 1.0
    xp = namespace(positions)
    n = positions.shape[0]
    left = positions[:-1]  # (n - 1,) the two ends of each step
    right = positions[1:]
    steps = right - left

    i = indices(n - 1, positions)
    far_left = lookup(positions, clamp(i - (_STEPS_IN_A_BIN - 1), 0, n - 1))
    far_right = lookup(positions, clamp(i + _STEPS_IN_A_BIN, 0, n - 1))
    runs = xp.maximum(right - far_left, far_right - left)
    most = float(xp.max(runs / steps))
    if not math.isfinite(most):
        (merged,) = first_true(~(steps > 0))
        raise ValueError(
            f"x has two positions, number {merged} in ascending order and the next, that "
            f"{positions.dtype} cannot tell apart over the span of x. Merge them, or use a "
            "device with float64."
        )
    return most
