"""The best values at given knots that have the shape, and that meet the points.

Both are linear in the values v: the rows of C v ≥ d, with equality for the points. If v₀ is the
least-squares solution and G its matrix, then

    v = v₀ + G⁻¹ Cᵀ λ,   where λ minimises  ½ λᵀ (C G⁻¹ Cᵀ) λ - (d - C v₀)ᵀ λ,

with λ ≥ 0 in the rows of the shape. Arrays of conditions are (conditions, k + 2, batch).
"""

from dataclasses import replace
from typing import NamedTuple

from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace
from .._arrays.nonnegative import solve_with_signs
from .._arrays.ops import clamp, divide_or_zero, identity, running_sum_over_knots, sum_over_knots
from .._arrays.ranking import running_maximum
from .._arrays.selection import put
from .._arrays.slicing import differences, pad, transpose
from .._arrays.types import Array
from .pieces import Line, Pieces, slopes_of
from .polish import polish
from .samples import Samples
from .trend import MONOTONE

_SIGNS = {"increasing": 1, "decreasing": -1, "convex": 1, "concave": -1}
# Each of these brings the line ten thousand times closer to the points.
_ROUNDS_TOWARDS_POINTS = 3


class _Conditions(NamedTuple):
    """C and d."""

    rows: Array  # (conditions, k + 2, batch)
    bounds: Array  # (conditions, batch)

    def shortfall(self, values: Array) -> Array:
        """Return d - C v."""
        return self.bounds - sum_over_knots(self.rows * values)


def shaped_values(pieces: Pieces, values: Array) -> Array:
    """Turn least-squares `values` into the best that have the shape, if there is one."""
    if pieces.samples.trend.shape is None:
        return values
    values = _subject_to(pieces, values, [_of_the_shape(pieces)], n_equalities=0)
    return _without_slips(pieces, values)


def constrained_values(pieces: Pieces) -> Array:
    """Return the best values under all constraints. They miss the points only if they must."""
    samples = pieces.samples
    values = pieces.exact_values()
    if not samples.trend.through:
        return shaped_values(pieces, values)
    conditions = [_of_the_points(samples, pieces.knots)]
    if samples.trend.shape:
        conditions.append(_of_the_shape(pieces))
    values = _subject_to(pieces, values, conditions, len(samples.trend.through))
    return _without_slips(pieces, values) if samples.trend.shape else values


def distance_to_points(samples: Samples, knots: Array, values: Array) -> Array:
    """Return by how much (p, batch) each point lies above the line."""
    return _of_the_points(samples, knots).shortfall(values)


def towards_points(samples: Samples, line: Line) -> Line:
    """Move the breaks to where they are best for a line that meets the points exactly.

    A heavy sample is still missed by a little. Shifting it by that much and fitting again is the
    method of multipliers. It matters where the points leave a break only one place.
    """
    aimed = samples
    for _ in range(_ROUNDS_TOWARDS_POINTS if samples.trend.through else 0):
        missed = transpose(distance_to_points(samples, line.knots, line.values))
        heights = lookup(aimed.y, samples.points) + missed
        aimed = replace(aimed, y=put(aimed.y + 0.0, samples.points, heights))
        line = polish(aimed, line.knots, rounds=2)
    return line


def _of_the_points(samples: Samples, knots: Array) -> _Conditions:
    """The hat of a knot is the ramp over the piece before it, minus that over the piece after."""
    at = lookup(samples.x, samples.points)[:, None, None]
    ramps = clamp(divide_or_zero(at - knots[:-1, :], differences(knots)), 0.0, 1.0)
    hats = pad(ramps, 1, 0, 1.0) - pad(ramps, 0, 1)
    return _Conditions(hats, transpose(lookup(samples.y, samples.points)))


def _of_the_shape(pieces: Pieces) -> _Conditions:
    """Each rise has the sign of the shape, or else each change of the slope."""
    xp = namespace(pieces.knots)
    samples = pieces.samples
    shape = samples.trend.shape
    assert shape is not None
    lengths = differences(pieces.knots)
    eye = identity(pieces.knots.shape[0], lengths)
    rises = _SIGNS[shape] * (eye[1:, :] - eye[:-1, :])[..., None] * xp.ones_like(samples.tilt)
    if shape in MONOTONE:
        return _Conditions(rises, -_SIGNS[shape] * samples.tilt * lengths)

    # Both slopes are multiplied by h₁ h₂ / (h₁ + h₂), which leaves numbers below 1.
    share = (lengths[:-1, :] / (lengths[:-1, :] + lengths[1:, :]))[:, None, :]
    return _Conditions(rises[1:, ...] * share - rises[:-1, ...] * (1 - share), 0 * share[:, 0, :])


def _subject_to(
    pieces: Pieces, values: Array, parts: list[_Conditions], n_equalities: int
) -> Array:
    xp = namespace(values)
    conditions = _Conditions(*(xp.concat(each) for each in zip(*parts, strict=True)))
    if conditions.rows.shape[0] == 0:
        return values
    responses = pieces.solve(conditions.rows)  # G⁻¹ Cᵀ
    matrices = xp.permute_dims(conditions.rows, (2, 0, 1)) @ xp.permute_dims(responses, (2, 1, 0))

    # The second pass mends what the rounding of the first has left.
    for _ in range(2 if n_equalities else 1):
        shortfall = transpose(conditions.shortfall(values))
        multipliers = transpose(solve_with_signs(matrices, shortfall, n_equalities))
        values = values + sum_over_knots(xp.permute_dims(responses, (1, 0, 2)) * multipliers)
    return values


def _without_slips(pieces: Pieces, values: Array) -> Array:
    """Give the slopes the shape outright, where rounding has left them on the wrong side of it."""
    xp = namespace(values)
    samples = pieces.samples
    shape = samples.trend.shape
    assert shape is not None
    sign = _SIGNS[shape]
    slopes = sign * slopes_of(pieces.knots, values)
    if shape in MONOTONE:
        mended = xp.maximum(slopes, -sign * samples.tilt)
    else:
        mended = running_maximum(slopes)
    return values + running_sum_over_knots(sign * (mended - slopes) * differences(pieces.knots))


def strictly_shaped(values: Array, shape: str | None) -> Array:
    """Keep the last rounding of the `values` from giving a flat piece the wrong sign."""
    if shape not in MONOTONE:
        return values
    return _SIGNS[shape] * running_maximum(_SIGNS[shape] * values)
