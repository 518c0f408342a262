"""Improving given breaks by moves and Gauss-Newton steps, until they gain nothing more."""

from functools import partial
from typing import NamedTuple

from .._arrays.gathers import take_knots
from .._arrays.namespaces import namespace
from .._arrays.rows import Batched, redo_rows, where_rows
from .._arrays.slicing import flatten, transpose, unstack
from .._arrays.types import Array
from .moves import move_breaks
from .newton import step_breaks
from .pieces import Equations, Line, Moments, Pieces
from .samples import Samples

_MOST_ROUNDS = 8
# A row has settled once a round gains less than this share of its error. Near an optimum each round
# squares that share, so far less than it is left.
_LEAST_GAIN = 1e-7
_BYTES_PER_SAMPLE = 400  # what a move holds at once


class _State(NamedTuple):
    """A `Line`, and the stacked moments (5, k + 1, batch) of its pieces."""

    knots: Array
    values: Array
    error: Array
    moments: Array

    @classmethod
    def at(cls, samples: Samples, knots: Array) -> "_State":
        pieces = Pieces(samples, knots)
        return cls(*pieces.line(pieces.best_values()), namespace(knots).stack(pieces.moments))

    def unless_worse(self, old: "_State") -> "_State":
        return _State(*where_rows(self.error < old.error, self, old))


def polish(samples: Samples, knots: Array, rounds: int = _MOST_ROUNDS) -> Line:
    """Return the least-squares line at the best knots that so many `rounds` lead to."""
    work = partial(_polish, rounds)
    return Line(*samples.in_chunks(work, _BYTES_PER_SAMPLE * samples.n, knots))


def best_starts(line: Line, batch: int, kept: int = 1) -> Line:
    """Keep each row's best lines, of those that were made for `Samples.repeated`."""
    xp = namespace(line.error)
    errors = xp.reshape(line.error, (-1, batch))
    best = transpose(xp.argsort(transpose(errors), axis=-1, stable=True))
    best = best[: min(kept, best.shape[0]), :]

    def chosen(array: Array) -> Array:
        return flatten(take_knots(xp.reshape(array, (*array.shape[:-1], -1, batch)), best))

    return Line(*map(chosen, line))


def _polish(rounds: int, samples: Samples, knots: Array) -> Batched:
    state = _State.at(samples, knots)
    if knots.shape[0] == 2 or not rounds:
        return state[:3]
    # A move judges a cell with the other breaks where they are, and may leave a better one for
    # that. So each start first gets the best places within its own cells.
    if knots.shape[0] > 3:
        state = _after_newton(samples, state, within_cells=True)
    return _go_on(rounds, samples, *state)


def _go_on(rounds: int, samples: Samples, *arrays: Array) -> Batched:
    """Run a round, and the others on those rows alone that have gained from it."""
    old = _State(*arrays)
    new = _round(samples, old)
    if rounds == 1:
        return new[:3]
    negligible = samples.rounding**2 * samples.n
    has_gained = (new.error < (1 - _LEAST_GAIN) * old.error) & (new.error > negligible)
    further_rounds = partial(samples.on_rows, partial(_go_on, rounds - 1), new)
    return redo_rows(has_gained, new[:3], further_rounds)


def _round(samples: Samples, state: _State) -> _State:
    n_breaks = state.knots.shape[0] - 2
    # Breaks that move together may spoil each other's gain. The next steps usually mend that.
    trial = state
    for first in range(1, min(n_breaks, 2) + 1):
        equations = Equations.of(Moments(*unstack(trial.moments)), samples.damping)
        trial = _State.at(samples, move_breaks(samples, trial.knots, equations, first))
        state = trial.unless_worse(state)

    for within_cells in (False, True) if n_breaks > 1 else (True,):
        trial = _after_newton(samples, trial, within_cells=within_cells)
    return trial.unless_worse(state)


def _after_newton(samples: Samples, state: _State, *, within_cells: bool) -> _State:
    moments = Moments(*unstack(state.moments))
    knots = step_breaks(samples, state.knots, state.values, moments, within_cells=within_cells)
    return _State.at(samples, knots).unless_worse(state)
