"""Checking `max_gap`, and translating it to the model."""

from typing import Any

from .._arrays.namespaces import is_array, namespace
from .._arrays.ops import epsilon
from .._arrays.types import Operand
from .lengths import read_length
from .model import Model
from .positions import Positions
from .read_grid import refuse_on_a_grid
from .spacing import ROUNDING_SHARE


def read_max_gap(max_gap: Any, model: Model) -> float | None:
    """Return `max_gap` in the units of x: in seconds for times, and in samples without any x."""
    if max_gap is None:
        return None
    if model.grid:
        refuse_on_a_grid(max_gap=max_gap)
    if not model.is_spline:
        raise ValueError(
            "max_gap means nothing to a matrix operator, whose samples have no positions. "
            "Leave it out, or pass operator='laplace' or 'biharmonic'."
        )

    return read_length("max_gap", max_gap, model)


def longest_gap(max_gap: float, model: Model) -> Operand:
    """Return the `max_gap` from `read_max_gap` in the model, with room for the rounding of x."""
    if model.positions is None:
        return max_gap
    return max_gap / model.unit + 2 * _rounding_of_x(model.positions, model.n)


def _rounding_of_x(positions: Positions, n: int) -> Operand:
    """Return how far x may be from what was meant, in steps. So 0.8 - 0.6 does not exceed 0.2."""
    x = positions.given
    if positions.are_times or not namespace(x).isdtype(x.dtype, "real floating"):
        return 0.0
    rounding: Any = epsilon(x) * (abs(positions.origin) / positions.unit + n)
    if is_array(rounding):  # x is traced.
        return namespace(rounding).minimum(rounding, ROUNDING_SHARE)
    return min(float(rounding), ROUNDING_SHARE)
