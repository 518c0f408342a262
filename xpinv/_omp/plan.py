"""`Plan`: what one call asks of the pursuit."""

from dataclasses import dataclass

from .._arrays.namespaces import namespace
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.errors import Errors

RULES = ("correlation", "error")


@dataclass(frozen=True)
class Plan:
    """How to pick the atoms of signals with n samples, and when to stop."""

    n: int
    budget: int | None  # the most knots, if the user has set a limit
    rule: str = "correlation"
    rmse: float | None = None  # the target, in the user's units
    extra_steps: int = 0
    constrained: bool = False
    is_path: bool = False  # whether the error after every step is wanted too

    @property
    def n_knots(self) -> int:
        """The most knots in the result."""
        return self.budget or self.n

    @property
    def steps(self) -> int:
        """The most steps. Extra ones end at n - 1, the rank of L⁺."""
        return max(self.n_knots, min(self.n_knots + self.extra_steps, self.n - 1))

    @property
    def has_target(self) -> bool:
        """Whether a row stops at an error."""
        return self.rmse is not None

    @property
    def needs_errors(self) -> bool:
        """Whether the error has to be found after every step."""
        return self.has_target or self.is_path

    def is_met(self, block: Block, errors: Errors) -> Array:
        """Mark the rows (batch,) whose rmse meets the target, as the user will read it."""
        return block.rounded(errors.rmse) <= self.rmse

    def allowed_errors(self, block: Block) -> tuple[Array, Array]:
        """Return two bounds (batch,) on the block's sum of squared errors.

        A row may meet the target below the first, and surely does below the second. Without a
        target both are negative, so that no row ever stops at them.
        """
        xp = namespace(block.rounding_level)
        if self.rmse is None:
            never = xp.full_like(block.rounding_level, -1.0)
            return never, never
        target = block.scaled_target(self.rmse)
        slack = block.error_slack()
        hopeful = target * target * (1 + slack)
        safe = xp.maximum(target * target * (1 - slack) - block.rounding_level**2, 0.0)
        return self.n * hopeful, self.n * safe
