"""Algorithm 3.1 for the Laplace operator, by the steps of `pieces`.

They read only the double sums P = L⁺f. P is up to n² times as large as f, and its rounding shows in
every score. So a signal's picks count only if each one leads by more than that.
"""

from functools import partial
from typing import NamedTuple

from .._arrays.loops import compiles_each_shape
from .._arrays.namespaces import is_traced, namespace
from .._arrays.ops import arange, cast, epsilon, full, indices, is_float32, largest_magnitude
from .._arrays.progress import Progress
from .._arrays.rows import Batched, marks_nothing, take_rows
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._compile.kernels import has_kernel
from .._operators.closed_forms import column_norms
from .._splines.space import Space
from . import double_sum_fit, pieces
from .plan import Plan
from .record import Record, run_in_stages
from .ties import first_best

# Beyond this length, too few rows would be sure. It was chosen by trial.
_MOST_SAMPLES = 1 << 14

# Rounding P acts like a change of f by a few ε max |P| in each sample. A lead is taken to be off
# by this many times as much, and the squared error by ‖f⁰‖ times that much. Both are estimates.
_SAFETY = 64
# An error that is reported, or held against a target, has to be this many times its own rounding.
_ERROR_MARGIN = 1e5

# Fewer rows than this leave lanes of a kernel idle, and are faster with Gram rows.
_LEAST_ROWS_FOR_KERNELS = 8
# About what kernels save against Gram rows, for each sample and step.
_SECONDS_SAVED = 8e-9


class DoubleSums(NamedTuple):
    """All that this way needs to know of the signals."""

    sums: Array  # (batch, n) P
    mean: Array  # (batch,)
    energy: Array  # (batch,) ‖f⁰‖²
    # While the picks leave more than this unexplained (batch,), the residual is more than rounding.
    least_error: Array


class _State(NamedTuple):
    """The pursuit after j picks."""

    record: Record
    sums: Array  # (batch, m) P, padded to whole blocks
    knots: Array  # (slots, batch) k₁, ..., kⱼ in ascending order; unused slots hold n
    # The others are (batch,).
    energy: Array
    least_error: Array
    score_rounding: Array
    error_rounding: Array
    is_sure: Array

    def with_room(self, steps: int) -> "_State":
        return self._replace(record=self.record.with_room(steps))

    def take(self, rows: Array | None) -> "_State":
        others = (take_rows(array, rows, -1) for array in self[2:])
        return _State(self.record.take(rows), take_rows(self.sums, rows, 0), *others)


def is_suited(space: Space, like: Array) -> bool:
    """Whether most rows will come out sure."""
    is_plain = not (is_float32(like) or is_traced(like) or compiles_each_shape(like))
    return space.degree == 1 and is_plain and pieces.SHORTEST_BLOCK < space.n <= _MOST_SAMPLES


def has_kernels(space: Space, plan: Plan, signals: DoubleSums) -> bool:
    """Whether all steps for the rule "correlation" are compiled. Only then do they beat Gram rows.

    Each call counts as a run without them, so that they are built once that has cost enough.
    """
    batch, n = signals.sums.shape
    if batch < _LEAST_ROWS_FOR_KERNELS:
        return False
    sums = _in_whole_blocks(signals.sums)
    slots = [_slots(j) for j in range(1, plan.steps)]
    answers = []
    for size in sorted(set(slots)):
        arguments = space, sums, full((size, batch), 0, indices(0, sums)), sums[0, :]
        seconds = _SECONDS_SAVED * batch * n * slots.count(size)
        answers.append(has_kernel(pieces.step, arguments, seconds))
    return all(answers)


def pursue(
    space: Space, plan: Plan, signals: DoubleSums, allowed: Array, progress: Progress
) -> tuple[Record, Array]:
    """Return the record, and whether each row is sure of it (batch,)."""
    xp = namespace(allowed)
    sums = signals.sums
    inverse_norms = 1 / column_norms(arange(0, space.n, sums), space.n, 1, space.periodic)

    # The two rules agree in the first step, whose scores are as good as `with_splines` has them.
    record = Record.start(allowed).with_room(1).with_error(0, signals.energy, plan)
    first = cast(first_best(xp.abs(sums) * inverse_norms, axis=-1), record.n_picks)
    record = record.with_pick(1, first, record.going)
    progress(1 / plan.steps)
    score_rounding, error_rounding = _roundings(signals)
    state = _State(
        record=record,
        sums=_in_whole_blocks(sums),
        knots=xp.where(record.going, first, space.n)[None, :],
        energy=signals.energy,
        least_error=signals.least_error,
        score_rounding=score_rounding,
        error_rounding=error_rounding,
        is_sure=signals.energy > signals.least_error,
    )

    weights = _in_whole_blocks(inverse_norms) if plan.rule == "correlation" else None
    advance = partial(_advance, space, plan, weights, progress)
    *fields, is_sure = run_in_stages(plan, state, advance, partial(_finish, space, plan), done=1)
    return Record(*fields), is_sure


def with_errors(space: Space, signals: DoubleSums, record: Record) -> Record:
    """Give the picks of another way the very errors that `pursue` would have found."""
    errors = [signals.energy]
    for j in range(1, record.picks.shape[0] + 1):
        first_picks = record._replace(picks=record.picks[:j, :])
        knots = _in_slots(first_picks.knots(record.n_picks, space.n), j, space.n)
        explained, _ = double_sum_fit.explained(space, signals.sums, knots)
        errors.append(signals.energy - explained)
    return record._replace(errors=namespace(signals.sums).stack(errors))


def is_resolved(signals: DoubleSums, record: Record) -> Array:
    """Mark the rows (batch,) that took every step, and whose errors stay far above rounding."""
    _, rounding = _roundings(signals)
    is_large = record.errors[-1, :] > signals.least_error + _ERROR_MARGIN * rounding
    return is_large & (record.n_picks == record.picks.shape[0])


def _advance(
    space: Space, plan: Plan, weights: Array | None, progress: Progress, state: _State, steps: range
) -> _State:
    """Take some steps. Each finds the error that the step before it has left, and then picks."""
    xp = namespace(state.sums)
    for j in steps:
        if marks_nothing(state.record.going):
            break
        knots = _in_slots(state.knots, j - 1, space.n)
        pick, more_knots, lead, *explained = pieces.step(space, state.sums, knots, weights)
        state = _with_error(plan, state, j - 1, *explained)

        is_inexact = state.energy - explained[0] > state.least_error + state.error_rounding
        is_clear = is_inexact & (lead > state.score_rounding)
        is_sure = state.is_sure & (is_clear | ~state.record.going)
        going = state.record.going & is_sure
        state = state._replace(
            record=state.record.with_pick(j, pick, going),
            knots=xp.where(going, more_knots, pad(knots, 0, 1, space.n)),
            is_sure=is_sure,
        )
        progress(1 / plan.steps)
    return state


def _finish(space: Space, plan: Plan, state: _State) -> Batched:
    """Find the error after the last step, and return the record's fields and `is_sure`."""
    steps = state.record.picks.shape[0]
    if plan.needs_errors and not marks_nothing(state.record.going):
        knots = _in_slots(state.knots, steps, space.n)
        state = _with_error(plan, state, steps, *double_sum_fit.explained(space, state.sums, knots))
    return (*state.record, state.is_sure)


def _with_error(plan: Plan, state: _State, j: int, explained: Array, by_lines: Array) -> _State:
    """Note the error after j picks, if the plan needs it."""
    if not plan.needs_errors:
        return state
    record = state.record
    error = state.energy - (by_lines if plan.constrained else explained)
    # Far from the target, the error itself need not be resolved.
    size = namespace(error).maximum(error, record.allowed)
    is_clear = size > _ERROR_MARGIN * state.error_rounding
    is_sure = state.is_sure & (is_clear | ~record.going)
    return state._replace(record=record.with_error(j, error, plan), is_sure=is_sure)


def _roundings(signals: DoubleSums) -> tuple[Array, Array]:
    """Return how far rounding may move a lead, and a squared error. Both are (batch,)."""
    of_a_lead = _SAFETY * epsilon(signals.sums) * largest_magnitude(signals.sums, axis=-1)
    return of_a_lead, of_a_lead * namespace(of_a_lead).sqrt(signals.energy)


def _slots(n_knots: int) -> int:
    """Round up to 2, 4, 6, 8, 12, 16, 24, ..., so that a few kernels serve all steps."""
    unit = 1 << max(1, n_knots.bit_length() - 2)
    return -(-n_knots // unit) * unit


def _in_slots(knots: Array, n_knots: int, n: int) -> Array:
    """Pad or cut ascending `knots`, of which no row has more than `n_knots`, to their `_slots`."""
    slots = _slots(n_knots)
    if knots.shape[0] >= slots:
        return knots[:slots, :]
    return pad(knots, 0, slots - knots.shape[0], n)


def _in_whole_blocks(samples: Array) -> Array:
    return pad(samples, 0, -samples.shape[-1] % pieces.LONGEST_BLOCK, axis=-1)
