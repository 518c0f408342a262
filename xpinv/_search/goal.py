"""`Goal`: what `approximate` was asked for, and what that means for the rows of a block."""

from dataclasses import dataclass

from .._arrays.namespaces import namespace
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.errors import Errors


@dataclass(frozen=True)
class Goal:
    """A knot budget, error targets, or both. Each block holds the targets of its own rows."""

    budget: int | None
    has_rmse: bool
    has_max_error: bool
    effort: str
    margin: float = 0.0  # how many times its rounding level each row stays below `max_error`

    @property
    def has_target(self) -> bool:
        """Whether the number of knots depends on the data."""
        return self.has_rmse or self.has_max_error

    def most_knots(self, block: Block) -> int:
        """Return the most knots that a row may have."""
        return self.budget or block.space.n

    def is_met(self, block: Block, errors: Errors) -> Array:
        """Mark the rows (batch,) whose errors meet the targets, as the user will read them."""
        is_met = ~block.failed
        rmse, max_error, _ = block.targets
        if rmse is not None:
            is_met = is_met & (block.rounded(errors.rmse) <= rmse)
        if max_error is not None:
            is_met = is_met & (block.rounded(errors.max_error) <= max_error)
        return is_met

    # The targets in the block's units, each (batch,).

    def scaled_rmse(self, block: Block) -> Array:
        """Return the target for the rmse."""
        return block.scaled_target(block.targets.rmse)

    def scaled_max_error(self, block: Block) -> Array:
        """Return the bound on every residual, less the margin, which may take half of it."""
        bound = block.scaled_target(block.targets.max_error)
        return namespace(bound).maximum(bound - self.margin * block.rounding_level, bound / 2)

    def strictest_bound(self, block: Block) -> Array:
        """Return a bound on every residual that meets both targets."""
        bound = self.scaled_max_error(block)
        if not self.has_rmse:
            return bound
        return namespace(bound).minimum(bound, self.scaled_rmse(block))

    def allowed_squared_error(self, block: Block) -> Array:
        """Return the sum of squared errors that meets the rmse, less room for rounding."""
        xp = namespace(block.rounding_level)
        slack = block.error_slack()
        mean_square = self.scaled_rmse(block) ** 2 * (1 - slack) - block.rounding_level**2
        return xp.maximum(mean_square, 0.0) * block.total_weight
