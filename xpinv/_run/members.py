"""Cutting a batch into blocks, and joining their results."""

from collections.abc import Callable, Sequence
from functools import partial

from .._arrays.digits import lost_digits
from .._arrays.gathers import lookup
from .._arrays.gradients import is_differentiated, without_gradient
from .._arrays.namespaces import device, namespace, widen
from .._arrays.ops import at_most, full, indices
from .._arrays.types import Array
from .._inputs.model import Model
from .._inputs.problem import Problem
from .._result.approximation import Approximation
from .._result.matrix_approximation import MatrixApproximation
from .._splines.block import Block, Outcome


class Rows:
    """A problem's signals and weights, from which blocks are cut."""

    def __init__(
        self, problem: Problem, weights: Array | None = None, *, gaps: bool = True
    ) -> None:
        """`weights` has the shape of the signals. `gaps` tells whether NaN is allowed."""
        self.problem, self.weights, self.gaps = problem, weights, gaps

    @property
    def are_differentiated(self) -> bool:
        """Whether a gradient may be asked for, with respect to the signals, the weights or x."""
        inputs = self.problem.signals, self.weights, self.problem.model.space.x
        return any(map(is_differentiated, inputs))

    def block(self, rows: slice, *, gradients: bool = False) -> Block:
        """Return some rows on the working device, checked.

        A search takes them without `gradients`: it has none, and recording it takes much memory.
        """
        problem, model = self.problem, self.problem.working_model
        given = problem.take("signals", problem.signals, rows)
        lost = lost_digits(given)
        samples = [given, lost, None]
        if self.weights is not None:
            samples[2] = problem.take("weights", self.weights, rows)
        raw, lost, weights = (
            None if array is None else model.sorted_samples(widen(problem.send(array)))
            for array in samples
        )
        if not gradients:
            model = model.without_gradient()
            raw, weights = without_gradient(raw), without_gradient(weights)
        refuse = partial(problem.refuse, rows)
        return Block(
            model,
            raw,
            weights,
            problem.working_dtype,
            lost=lost,
            gaps=self.gaps,
            gradients=gradients and self.are_differentiated,
            refuse=refuse,
        )


def assemble(outcomes: Sequence[Outcome], problem: Problem, slots: int) -> Approximation:
    """Join the blocks of a problem into one result with `slots` slots for each signal."""
    xp, model, shape = namespace(problem.signals), problem.model, problem.batch_shape
    channels = problem.channels
    outcomes = outcomes or [_empty(problem, channels, slots)]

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


def _empty(problem: Problem, channels: int, slots: int) -> Outcome:
    like = problem.signals
    none = indices(0, like)
    errors = namespace(like).empty(0, dtype=problem.dtype, device=device(like))
    extra = full((0,) if problem.model.matrix is None else (0, slots + 1), 0, widen(errors))
    values = full((0, channels, slots), 0, errors)
    return Outcome(full((0, slots), 0, none), values, none, errors, errors, none > 0, extra)
