"""The picks and the errors of a pursuit, step by step, and the loop that ends each row in time."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, Self, TypeVar

from .._arrays.namespaces import device, is_traced, namespace
from .._arrays.ops import cast, full, indices
from .._arrays.ranking import sort_slots
from .._arrays.rows import Batched, split_rows, take_rows
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._splines.spline import Fit
from .plan import Plan

# With a target, the rows that have stopped are set aside after this many steps, and then whenever
# the steps have grown by half. That bounds both the idle work and the waits for a device.
_FIRST_STAGE = 12


class Record(NamedTuple):
    """What the steps so far have done. A row's entries past its `n_picks` mean nothing."""

    picks: Array  # (steps, batch) k₁, k₂, ...
    n_picks: Array  # (batch,) the picks so far
    errors: Array  # (steps + 1, batch) ‖r₀‖², ‖r₁‖², ..., if the plan needs them
    allowed: Array  # (batch,) the error that meets the target
    going: Array  # (batch,) whether the row has not stopped

    @classmethod
    def start(cls, allowed: Array) -> "Record":
        """Return the record before the first step, without room for any."""
        xp = namespace(allowed)
        (batch,) = allowed.shape
        count = indices(batch, allowed) * 0
        errors = full((1, batch), math.inf, allowed)
        going = xp.ones(batch, dtype=xp.bool, device=device(allowed))
        return cls(full((0, batch), 0, count), count, errors, allowed, going)

    def with_room(self, steps: int) -> "Record":
        """Make room for so many `steps` in all."""
        missing = steps - self.picks.shape[0]
        picks = pad(self.picks, 0, missing)
        return self._replace(picks=picks, errors=pad(self.errors, 0, missing, math.inf))

    def take(self, rows: Array | None) -> "Record":
        """Return the record of some rows, or of all for None."""
        return Record(*(take_rows(array, rows, -1) for array in self))

    def with_error(self, j: int, error: Array, plan: Plan) -> "Record":
        """Note ‖rⱼ‖². A row stops once it has met its target, and then taken its extra steps."""
        xp = namespace(error)
        errors = xp.where(self._error_steps() == j, error, self.errors)
        times_met = xp.count_nonzero(errors <= self.allowed, axis=0)
        return self._replace(errors=errors, going=self.going & (times_met <= plan.extra_steps))

    def with_pick(self, j: int, k: Array, going: Array) -> "Record":
        """Note kⱼ for the rows that are still `going`."""
        step = indices(self.picks.shape[0], k)[:, None] + 1
        picks = namespace(k).where(step == j, k, self.picks)
        return self._replace(picks=picks, n_picks=self.n_picks + cast(going, k), going=going)

    def knots(self, count: Array, n: int) -> Array:
        """Return each row's first `count` picks, ascending (steps, batch). Unused slots hold n."""
        slot = indices(self.picks.shape[0], count)[:, None]
        return sort_slots(namespace(count).where(slot < count, self.picks, n))

    def has_met_target(self) -> Array:
        """Mark the rows (batch,) that have met their target."""
        return namespace(self.errors).any(self._is_met(), axis=0)

    def steps_to_target(self) -> Array:
        """Return after how many picks (batch,) the target was met, or all if it never was."""
        xp = namespace(self.errors)
        return xp.min(xp.where(self._is_met(), self._error_steps(), self.n_picks), axis=0)

    def _is_met(self) -> Array:
        return (self.errors <= self.allowed) & (self._error_steps() <= self.n_picks)

    def _error_steps(self) -> Array:
        return indices(self.errors.shape[0], self.n_picks)[:, None]


class Found(NamedTuple):
    """The output of Algorithm 4.1 for some rows, and the steps that led to it."""

    fit: Fit
    picks: Array  # (steps, batch) as in `Record`
    errors: Array  # (steps + 1, batch) likewise


class _State(Protocol):
    """All that a way of pursuing knows of some rows."""

    @property
    def record(self) -> Record: ...
    def with_room(self, steps: int) -> Self: ...
    def take(self, rows: Array | None) -> Self: ...


State = TypeVar("State", bound=_State)


def run_in_stages(
    plan: Plan,
    state: State,
    advance: Callable[[State, range], State],
    finish: Callable[[State], Batched],
    done: int = 0,
) -> Batched:
    """Take the plan's steps after the first `done`, and return what `finish` makes of each row.

    `advance` gets the numbers j of the steps of one stage. Without a target there is one stage.
    """
    last = plan.steps
    if plan.has_target and not is_traced(state.record.allowed):
        last = min(last, max(_FIRST_STAGE, done + done // 2))
    state = advance(state.with_room(last), range(done + 1, last + 1))
    if last == plan.steps:
        return finish(state)
    return split_rows(
        state.record.going,
        lambda rows: run_in_stages(plan, state.take(rows), advance, finish, last),
        lambda rows: finish(state.take(rows)),
    )
