"""`Ladder`: the rounds that lead from one number of knots to the next."""

from .._arrays.ops import full
from .._arrays.types import Array
from .rounds import insert_knots, remove_knots
from .schedule import phase
from .scoring.scorer import Scorer
from .slots import rounded_slots, with_slots


class Ladder:
    """Takes knots from one count to another. It gives each round a phase of its own."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._n_rounds = 0

    @property
    def phase(self) -> float:
        """That of the next round."""
        return phase(self._n_rounds)

    def removed(self, knots: Array, wanted: Array | int, slots: int | None = None) -> Array:
        """Remove the cheapest knots. If each row has its own number, pass the `slots` too."""
        wanted, slots = self._in_slots(knots, wanted, slots)
        n = self._scorer.block.space.n
        return with_slots(remove_knots(self._scorer, knots, wanted, slots), slots, n)

    def inserted(self, knots: Array, wanted: Array | int, slots: int | None = None) -> Array:
        """Insert the knots that gain most, likewise."""
        wanted, slots = self._in_slots(knots, wanted, slots)
        return insert_knots(self._scorer, knots, wanted, slots, self._next_phase())

    def moved(self, knots: Array, times: int) -> Array:
        """Run so many rounds of moves."""
        for _ in range(times):
            knots = self._scorer.move_knots(knots, self._next_phase())
        return knots

    def _next_phase(self) -> float:
        self._n_rounds += 1
        return phase(self._n_rounds - 1)

    def _in_slots(self, knots: Array, wanted: Array | int, slots: int | None) -> tuple[Array, int]:
        """With the count in an array and few sizes of those, a few kernels serve all counts."""
        if not isinstance(wanted, int):
            assert slots is not None
            return wanted, slots
        slots = rounded_slots(wanted, self._scorer.block.space.n, knots)
        return full(knots.shape[1:], wanted, knots), slots
