"""The cost g² / V of removing one knot from a plain broken line.

The knot's g is the jump of the slope. With c its value, and c' that of a neighbour h away,

    g = Σ (c' - c) / h,   summed over both sides.

With all knots beyond it eliminated, the neighbour has the equation (S + α) c' + β c = r ± s, in
the symbols of `elimination.py`. So c' = y - m c, where y = (r ± s) / (S + α) and m = β / (S + α).
Putting that into g and into the knot's own equation leaves

    g = Σ y / h - λ c,   λ = Σ (1 + m) / h,
    p c = b,             p = Σ (α - β m),   b = -Σ (±s + β y).

Elimination makes c and the two y uncorrelated, each with 1 over its pivot as its variance. So

    V = Σ 1 / (h² (S + α)) + λ² / p.
"""

from typing import NamedTuple

from ..._arrays.ops import add_all
from ..._arrays.slicing import unstack
from ..._arrays.types import Array
from .elimination import Schur, around_segments
from .linear_equations import SegmentEquations


class _Terms(NamedTuple):
    """One side's terms in the sums above, or both sides' together. They end in (k, batch)."""

    pivot: Array  # p
    minus_b: Array  # (channels, ...)
    g_at_zero: Array  # (channels, ...) y / h, which is g if c = 0
    g_per_value: Array  # λ, by which g falls as c rises
    variance: Array  # 1 / (h² (S + α))


def costs(equations: SegmentEquations, slots: int) -> Array:
    """Return the cost (slots, batch) of each knot. Knot j lies between segments j and j + 1."""
    from_left, from_right = around_segments(equations)
    before = equations.take(slice(0, slots))
    after = equations.take(slice(1, slots + 1))
    left = _eliminate_neighbour(from_left.take(slice(0, slots)), before, before.slope)
    right = _eliminate_neighbour(from_right.take(slice(1, slots + 1)), after, -after.slope)
    both = _Terms(*(one + other for one, other in zip(left, right, strict=True)))

    lambda_over_pivot = both.g_per_value / both.pivot
    g = both.g_at_zero + lambda_over_pivot * both.minus_b
    variance = both.variance + lambda_over_pivot * both.g_per_value
    return add_all(unstack(g * g)) / variance


def _eliminate_neighbour(beyond: Schur, segment: SegmentEquations, slope: Array) -> _Terms:
    """Return one side's terms. `slope` is ±s: what the segment adds to the neighbour's b."""
    inverse_pivot = 1 / (beyond.diagonal + segment.alpha)
    y = (beyond.right_side + slope) * inverse_pivot
    m = segment.beta * inverse_pivot
    return _Terms(
        pivot=segment.alpha - segment.beta * m,
        minus_b=slope + segment.beta * y,
        g_at_zero=segment.inverse_length * y,
        g_per_value=segment.inverse_length * (1 + m),
        variance=segment.inverse_length * segment.inverse_length * inverse_pivot,
    )
