"""`from_knots`: a fit from knots and values that were kept or sent elsewhere."""

import math
from dataclasses import replace
from typing import Any

from .._arrays.gathers import take_knots
from .._arrays.namespaces import (
    is_traced,
    namespace,
    result_float,
    widen,
    working_beside,
)
from .._arrays.ops import cast, full, indices
from .._arrays.slicing import shift, transpose
from .._arrays.transfers import first_true
from .._arrays.types import Array
from .._inputs.arrays import broadcasts_to, index_array, is_lazy, is_outside, real_array
from .._inputs.layout import Layout
from .._inputs.model import Model
from .._inputs.options import integer
from .._inputs.read_operator import read_operator
from .._inputs.read_positions import read_positions
from .._result.approximation import Approximation, as_result
from .._run.members import Members
from .._run.torch_steps import no_step


@no_step
def from_knots(
    knots: Any,
    values: Any,
    n: int,
    *,
    operator: Any = "laplace",
    boundary: str | None = None,
    x: Any = None,
    period: Any = None,
) -> Approximation:
    """Return the splines through `values` at `knots`, on n samples. Their errors are NaN.

    This is the decoder for the `knots` and `values` of any fit that is `constrained`, as those of
    `approximate` and `fit_values` are. It takes no lazy arrays.

    Parameters
    ----------
    knots : integer array (k,) or (..., k)
        Sample indices in any order, shared by the batch or one set per signal. A knot may repeat
        with the same value, as in the unused slots of a fit.
    values : array (..., k)
        Its back end and device hold the result. With one axis more than a batch of `knots`, it is
        (..., channels, k). A signal whose values are all NaN has no knots.
    n
        The number of samples.
    operator, boundary, x, period
        As for `approximate`.

    Returns
    -------
    Approximation
        The splines, which can be called and reconstructed like any other fit.

    Examples
    --------
    >>> xpinv.from_knots([0, 2, 6], [0, 4, 0], 7).reconstruct()
    array([0., 2., 4., 3., 2., 1., 0.])
    """
    n = integer("n", n, least=1)
    values = real_array("values", values)
    if is_lazy(values) or is_lazy(knots):
        raise TypeError("from_knots takes no lazy knots or values. Call compute() on them first.")
    near = "values", values
    knots = index_array("knots", knots, n, near)
    layout = _read_layout(tuple(knots.shape), tuple(values.shape))
    with working_beside(values):
        model = read_operator(operator, boundary, n, layout, values, "refuse")
        periodic = model.boundary == "periodic"
        positions = read_positions(x, period, n, periodic, ("the fit", values))
        model = replace(model, positions=positions)
        return as_result(_members(knots, values, model), model)


def _read_layout(knots_shape: tuple[int, ...], values_shape: tuple[int, ...]) -> Layout:
    has_channels = len(knots_shape) > 1 and len(values_shape) == len(knots_shape) + 1
    batch_shape = values_shape[: -2 if has_channels else -1]
    have_slots = knots_shape[-1:] == values_shape[-1:] and knots_shape[-1:] not in ((), (0,))
    if not (have_slots and broadcasts_to(knots_shape[:-1], batch_shape)):
        raise ValueError(
            f"knots has shape {knots_shape}, and values {values_shape}. Pass both as (..., k) with "
            "k of at least 1, or knots as (k,) to share them."
        )
    return Layout("b" * len(batch_shape) + "c" * has_channels + "s")


def _members(knots: Array, values: Array, model: Model) -> Members:
    """Sort each signal's knots, and move those that repeat to its unused slots."""
    xp = namespace(values)
    batch_shape = model.layout.batch_shape(values.shape)
    rows = math.prod(batch_shape)
    k = knots.shape[-1]
    dtype = result_float(values)
    knots = transpose(xp.reshape(xp.broadcast_to(knots, (*batch_shape, k)), (rows, k)))
    by_slot = xp.matrix_transpose(model.layout.to_rows(xp.astype(values, dtype)))

    has_bad_knot = xp.any(is_outside(knots, model.n), axis=0)  # Only traced ones can be.
    knots = model.sorted_index(xp.where(has_bad_knot, 0, knots))
    order = xp.argsort(knots, axis=0, stable=True)
    knots = take_knots(knots, order)
    by_slot = take_knots(by_slot, order)

    is_repeat = knots == shift(knots, -1, -1)
    is_empty = xp.all(xp.isnan(by_slot), axis=1, keepdims=True)
    conflicts = is_repeat & (by_slot != shift(by_slot, -1))
    is_fault = (conflicts | ~xp.isfinite(by_slot)) & ~is_empty
    if not is_traced(is_fault) and xp.any(is_fault):
        _, slot, row = first_true(is_fault)
        raise ValueError(
            f"values is not one finite number at knot {int(model.user_index(knots)[slot, row])} "
            f"of signal {row}. Drop that knot, or give it the same value wherever it repeats."
        )
    is_sound = ~(has_bad_knot | xp.any(is_fault, axis=(0, 1)) | xp.all(is_empty, axis=(0, 1)))

    n_knots = xp.sum(cast(~is_repeat, knots), axis=0) * cast(is_sound, knots)
    new_ones_first = xp.argsort(xp.astype(is_repeat, xp.int8), axis=0, stable=True)
    slot_in_use = xp.minimum(indices(min(k, model.n), knots)[:, None], xp.maximum(n_knots - 1, 0))
    slots = take_knots(new_ones_first, slot_in_use)
    by_slot = xp.where(is_sound, take_knots(by_slot, slots), math.nan)
    by_row = xp.permute_dims(by_slot, (2, 0, 1))
    unknown = full((rows,), math.nan, by_row)
    members = {
        "knots": transpose(model.user_index(take_knots(knots, slots))),
        "values": by_row if model.layout.has_channels else by_row[:, 0, :],
        "n_knots": n_knots,
        "rmse": unknown,
        "max_error": unknown,
        "converged": is_sound,
        "source": xp.zeros_like(widen(unknown)),
    }
    return {
        name: xp.reshape(each, (*batch_shape, *each.shape[1:])) for name, each in members.items()
    }
