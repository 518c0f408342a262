"""Cutting a batch into blocks, and joining their results."""

from collections.abc import Callable, Sequence
from typing import NoReturn

from .._arrays.namespaces import device, namespace, result_float, widen, without_gradient
from .._arrays.ops import (
    at_most,
    full,
    indices,
    lookup,
)
from .._arrays.types import Array
from .._result.approximation import Approximation
from .._result.matrix_approximation import MatrixApproximation
from .._result.model import Model
from .block import Block, Outcome
from .problem import Problem, refuse_at


class Rows:
    """A problem's signals and weights as (channels, rows, n), from which blocks are cut."""

    def __init__(
        self,
        problem: Problem,
        weights: Array | None = None,
        *,
        gaps: bool = True,
        gradients: bool = True,
    ) -> None:
        """`weights` has the shape of the signals. `gaps` tells whether NaN is allowed."""
        self.problem, self.gaps, self._weights = problem, gaps, weights
        to_rows = problem.model.layout.to_rows
        self.signals = to_rows(problem.signals)
        self.weights = None if weights is None else to_rows(weights)
        if not gradients:  # A search has none, and recording it would take much memory.
            self.signals, self.weights = map(without_gradient, (self.signals, self.weights))

    def block(self, rows: slice) -> Block:
        """Return some rows, checked."""
        model = self.problem.model
        raw, weights = (
            None if array is None else widen(model.sorted_samples(array[:, rows, :]))
            for array in (self.signals, self.weights)
        )
        return Block(
            model, raw, weights, result_float(self.signals), gaps=self.gaps, refuse=self.refuse
        )

    def refuse(self) -> NoReturn:
        """Raise for the first entry that cannot be fitted."""
        signals, weights = self.problem.signals, self._weights
        xp = namespace(signals)
        fault = xp.isinf(widen(signals))
        if weights is not None:
            weights = widen(weights)
            if xp.any(wrong := ~(xp.isfinite(weights) & (weights >= 0))):
                refuse_at(
                    "weights", weights, wrong, "Use finite weights, 0 or more; 0 marks a gap."
                )
            fault = fault & (weights > 0)
        if xp.any(fault):
            refuse_at("signals", signals, fault, "Replace it, or set it to NaN to mark a gap.")
        way_out = "omp needs every sample. Use approximate, which treats NaN as a gap."
        refuse_at("signals", signals, xp.isnan(signals), way_out)


def assemble(
    outcomes: Sequence[Outcome], problem: Problem, model: Model, slots: int
) -> Approximation:
    """Join the blocks of a problem into one result with `slots` slots for each signal."""
    xp, shape = namespace(problem.signals), problem.batch_shape
    channels = model.layout.channels(problem.signals.shape)
    outcomes = outcomes or [_empty(problem.signals, channels, slots, model)]

    def joined(part: Callable[[Outcome], Array], *rest: int) -> Array:
        return xp.reshape(xp.concat([part(outcome) for outcome in outcomes]), (*shape, *rest))

    return result_type(model)(
        joined(lambda o: with_slots(o.knots, slots), slots),
        joined(
            lambda o: with_slots(o.values, slots), *[channels][: model.layout.has_channels], slots
        ),
        joined(lambda o: o.n_knots),
        joined(lambda o: o.rmse),
        joined(lambda o: o.max_error),
        joined(lambda o: o.converged),
        joined(lambda o: o.extra, *outcomes[0].extra.shape[1:]),
        model,
    )


def result_type(model: Model) -> type[Approximation]:
    """Return the class of the results of `model`."""
    return Approximation if model.matrix is None else MatrixApproximation


def with_slots(array: Array, slots: int) -> Array:
    """Cut the last axis, or repeat its last entry."""
    if array.shape[-1] == slots:
        return array
    return lookup(array, at_most(indices(slots, array), array.shape[-1] - 1))


def _empty(like: Array, channels: int, slots: int, model: Model) -> Outcome:
    none = indices(0, like)
    errors = namespace(like).empty(0, dtype=result_float(like), device=device(like))
    extra = full((0,) if model.matrix is None else (0, slots + 1), 0, widen(errors))
    values = full((0, channels, slots), 0, errors)
    return Outcome(full((0, slots), 0, none), values, none, errors, errors, none > 0, extra)
