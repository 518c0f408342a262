"""What a search asks of a scorer."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from ..._arrays.namespaces import namespace
from ..._arrays.ops import dot
from ..._arrays.types import Array, Operand
from ..._splines.block import Block
from ..._splines.spline import Fit
from ..sites import Sites


class Scorer(Protocol):
    """Tells by how much a change of knots changes the squared error, with all values refitted.

    It holds tables that are made once from a block, and never changes. Knots are (slots, batch), as
    in `slots.py`. A `phase`, between 0 and 1, varies the sites that are tried from round to round.
    """

    @property
    def block(self) -> Block:
        """The signals."""

    @property
    def sites(self) -> Sites:
        """Where their knots may go."""

    # The rounds are made of these three, which are pure functions of arrays.

    def insertion_gains(self, knots: Array, phase: Operand) -> tuple[Array, Array]:
        """Return a good site for a new knot in each segment, and its gain: (slots + 1, batch)."""

    def removal_costs(self, knots: Array) -> Array:
        """Return the cost (slots, batch) of removing each knot alone: infinite if it is pinned."""

    def move_knots(self, knots: Array, phase: Operand) -> Array:
        """Return the knots after a round in which each may move between its neighbours.

        Pinned knots stay.
        """

    # These two are called between rounds. On a CPU, they may look at values to skip work.

    def squared_error(self, knots: Array) -> Array:
        """Return Σ w (u - f)² (batch,) of the least-squares fit u."""

    def fit(self, knots: Array) -> Fit:
        """Return the least-squares fit."""


NewScorer: TypeAlias = Callable[[Block, Sites], Scorer]  # It makes the tables.


def squared_distance(block: Block, samples: Array) -> Array:
    """Return Σ w (u - f)² (batch,) for u = `samples`, which it overwrites to save memory."""
    samples -= block.signals
    weighted = samples if block.weights is None else samples * block.weights
    return namespace(samples).sum(dot(weighted, samples), axis=0)
