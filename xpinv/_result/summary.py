"""A fit in one line, for `repr`."""

import math

from .._arrays.gradients import without_gradient
from .._arrays.namespaces import is_numpy, is_traced, library_name, namespace, widen, working_beside
from .._arrays.types import Array
from .._inputs.model import Model
from .._run.members import Members
from .evaluation import batch_shape, count_channels


def summarise(members: Members, model: Model) -> str:
    """Return the shape of a fit, the ranges of its knots and errors, its model and its back end."""
    batch = batch_shape(members)
    parts = []
    if batch:
        parts.append(f"batch={batch}")
    if model.layout.has_channels:
        parts.append(f"channels={count_channels(members, model)}")
    parts.append(f"shape={model.grid.shape}" if model.grid else f"n={model.n}")
    if is_traced(members["rmse"]) or 0 in batch:
        parts.append(f"slots={members['knots'].shape[-1]}")
    else:
        parts += _knots_and_errors(members)
    parts.append(model.operator)
    if model.boundary:
        parts.append(
            model.boundary if isinstance(model.boundary, str) else "/".join(model.boundary)
        )
    if model.is_pursuit and not model.has_path:
        parts.append(f"constrained={model.constrained}")
    if not is_numpy(members["values"]):
        parts.append(library_name(members["values"]))
    return ", ".join(parts)


def summarise_trends(members: Members, model: Model) -> str:
    """Do as `summarise`, for a segmentation."""
    assert model.trend is not None
    batch = batch_shape(members)
    parts = [f"batch={batch}"] if batch else []
    parts.append(f"n={model.n}")
    if not (is_traced(members["rmse"]) or 0 in batch):
        parts += _knots_and_errors(members, "n_breaks", n_ends=2)
    parts.append(model.trend.loss)
    if model.trend.shape:
        parts.append(model.trend.shape)
    if not is_numpy(members["values"]):
        parts.append(library_name(members["values"]))
    return ", ".join(parts)


def _knots_and_errors(members: Members, name: str = "n_knots", n_ends: int = 0) -> list[str]:
    """Describe the counts and the errors. The `n_ends` outer knots are not counted."""
    with working_beside(members["values"]):
        missed = int(namespace(members["rmse"]).count_nonzero(~members["converged"]))
        parts = [
            f"{name}={_range(widen(members['n_knots']) - n_ends, '.0f')}",
            f"rmse={_range(without_gradient(members['rmse']), '.3g')}",
        ]
    if missed:
        parts.append(f"{missed} not converged")
    return parts


def _range(array: Array, style: str) -> str:
    """Return "lowest..highest" without the NaN, or one number if the two read the same."""
    xp = namespace(array)
    is_number = ~xp.isnan(array)
    if not xp.any(is_number):
        return "nan"
    lowest = format(float(xp.min(xp.where(is_number, array, math.inf))), style)
    highest = format(float(xp.max(xp.where(is_number, array, -math.inf))), style)
    return lowest if lowest == highest else f"{lowest}..{highest}"
