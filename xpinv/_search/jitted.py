"""The scorer under `jax.jit`, which has to compile whatever might run.

Neither the kind of a row nor that of a round is known while JAX traces. One search for each kind of
row would compile everything twice, and the same solve once for each kind of round. Here one search
serves all rows, and each of its rounds begins with one `Question` about the present knots.
"""

import enum
from dataclasses import replace
from typing import NamedTuple

from .._arrays.loops import choose, if_any
from .._arrays.namespaces import namespace
from .._arrays.ops import full
from .._arrays.rows import where_rows
from .._arrays.types import Array, Operand
from .scoring.general import GeneralScorer
from .scoring.linear import LinearScorer, plain_up_to_the_end, suits_linear_scorer
from .scoring.scorer import Scorer
from .sites import Sites


class Question(enum.IntEnum):
    """The methods of a `Scorer` that a round may call."""

    INSERTION_GAINS = 0
    REMOVAL_COSTS = 1
    MOVE_KNOTS = 2
    SQUARED_ERROR = 3


class _Answers(NamedTuple):
    """What those methods return. All but the answer to one `Question` are 0."""

    site: Array
    gain: Array
    costs: Array
    moved: Array
    squared_error: Array


class JittedScorer:
    """Gives each row the scores that it would get without `jax.jit`."""

    def __init__(self, general: GeneralScorer) -> None:
        self._general = general
        self._is_plain = general.block.plain_rows()
        self._plain: LinearScorer | GeneralScorer | None = None
        if general.block.space.free and suits_linear_scorer(general.block):
            self._is_plain = plain_up_to_the_end(general.block)
            self._plain = LinearScorer(general.block, general.sites)
        elif general.block.space.x is None:  # With uneven positions, weights cost nothing more.
            block = replace(general.block, weights=None)
            kind = LinearScorer if suits_linear_scorer(block) else GeneralScorer
            self._plain = kind(block, Sites.of(block))

    def ask(self, question: Array, knots: Array, phase: Operand) -> Scorer:
        """Return the scorer for one round, which has only that `question`."""
        general = self._general
        plain = self._plain
        if plain is None:
            return _Answered(general, _answer(general, question, knots, phase))
        # Either scorer finds the same error, so only one has to compile it.
        takes_plain = self._is_plain & (question != Question.SQUARED_ERROR)
        of_plain = if_any(takes_plain, lambda: _answer(plain, question, knots, phase, errors=False))
        of_general = if_any(~takes_plain, lambda: _answer(general, question, knots, phase))
        return _Answered(general, _Answers(*where_rows(takes_plain, of_plain, of_general)))


class _Answered:
    """A `Scorer` that hands out what was found at the present knots, whatever it is passed."""

    def __init__(self, general: GeneralScorer, answers: _Answers) -> None:
        self.block = general.block
        self.sites = general.sites
        self.fit = general.fit
        self._answers = answers

    def insertion_gains(self, knots: Array, phase: Operand) -> tuple[Array, Array]:
        return self._answers.site, self._answers.gain

    def removal_costs(self, knots: Array) -> Array:
        return self._answers.costs

    def move_knots(self, knots: Array, phase: Operand) -> Array:
        return self._answers.moved

    def squared_error(self, knots: Array) -> Array:
        return self._answers.squared_error


def _answer(
    scorer: LinearScorer | GeneralScorer,
    question: Array,
    knots: Array,
    phase: Operand,
    *,
    errors: bool = True,
) -> _Answers:
    slots, batch = knots.shape
    floats = scorer.block.signals
    nothing = _Answers(
        site=full((slots + 1, batch), 0, floats),
        gain=full((slots + 1, batch), 0, floats),
        costs=full((slots, batch), 0, floats),
        moved=namespace(knots).zeros_like(knots),
        squared_error=full((batch,), 0, floats),
    )
    if isinstance(scorer, GeneralScorer):
        scorer = scorer.solved_at(knots)

    def insertion_gains() -> _Answers:
        site, gain = scorer.insertion_gains(knots, phase)
        return nothing._replace(site=site, gain=gain)

    by_question = [
        insertion_gains,
        lambda: nothing._replace(costs=scorer.removal_costs(knots)),
        lambda: nothing._replace(moved=scorer.move_knots(knots, phase)),
        lambda: nothing._replace(squared_error=scorer.squared_error(knots)) if errors else nothing,
    ]
    return choose(question, by_question)
