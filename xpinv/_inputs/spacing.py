"""Distances between positions, and what rounding does to them."""

import math

import numpy as np

from .._arrays.digits import lost_digits
from .._arrays.gradients import without_gradient
from .._arrays.namespaces import is_traced, namespace, widen
from .._arrays.ops import arange, epsilon, is_float32
from .._arrays.transfers import first_true
from .._arrays.types import Array, Operand

# Rounding may move a position by this share of a step, and still leave it at its sample. A larger
# share would accept coarser floats, but would also take more real unevenness for rounding.
ROUNDING_SHARE = 1e-2

# Positions this close to an even grid, in steps, count as even whatever their type. The value is
# chosen by trial.
_NEGLIGIBLE_JITTER = 1e-9

# The most samples in a usual bin of the binned moments, whose accuracy `crowding` has to predict.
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


def jitter_of(in_model: Array) -> Array:
    """Return how far ascending positions lie from the even grid 0, ..., n - 1, at most."""
    xp = namespace(in_model)
    in_model = without_gradient(in_model)
    return xp.max(xp.abs(in_model - arange(0, in_model.shape[0], in_model)))


def allowed_jitter(ascending: Array, in_model: Array, unit: Operand) -> Operand:
    """Return the most jitter that rounding alone can explain.

    A float x is off by up to ε|x| / 2, and so are the two ends that define the grid. Translating
    it to the model takes up to four operations on numbers that end up as large as n. The factors
    2 and 4 allow twice the sum of each kind of error.
    """
    xp = namespace(ascending)
    from_translating = max(_NEGLIGIBLE_JITTER, 4 * in_model.shape[0] * epsilon(in_model))
    if not xp.isdtype(ascending.dtype, "real floating"):
        return from_translating
    x = without_gradient(ascending)
    largest = widen(xp.maximum(xp.abs(x[0]), xp.abs(x[-1])))
    from_x = xp.minimum(2 * epsilon(x) * largest / unit, ROUNDING_SHARE)
    return xp.maximum(from_x, from_translating)


def mirrors(ascending: Array) -> tuple[Array, Array]:
    """Return the places half a step past either end. Their gradient goes to those samples."""
    return (3 * ascending[0] - ascending[1]) / 2, (3 * ascending[-1] - ascending[-2]) / 2


def unevenness(positions: Array) -> float:
    """Return the longest step between ascending positions over the shortest."""
    xp = namespace(positions)
    if is_traced(positions):
        return math.inf
    positions = without_gradient(positions)
    steps = positions[1:] - positions[:-1]
    shortest = float(xp.min(steps))
    return float(xp.max(steps)) / shortest if shortest > 0 else math.inf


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
        return math.inf
    xp = namespace(positions)
    n = positions.shape[0]
    left = positions[:-1]  # (n - 1,) the two ends of each step
    right = positions[1:]
    steps = right - left

    first = xp.broadcast_to(positions[:1], (_STEPS_IN_A_BIN - 1,))
    last = xp.broadcast_to(positions[-1:], (_STEPS_IN_A_BIN - 1,))
    held = xp.concat([first, positions, last])  # held[i] is p[i - 31]
    far_left = held[: n - 1]
    far_right = held[2 * _STEPS_IN_A_BIN - 1 :]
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
