"""The least-squares fit of a block at given knots, and the gradient that a search takes from it."""

from .._arrays.gradients import with_gradient_of
from .._arrays.ops import cast
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .block import Block, Outcome
from .least_squares import least_squares
from .mesh import Mesh
from .rounding import magnifies_rounding, round_carefully
from .spline import Fit


def refit(block: Block, knots: Array, count: Array) -> Outcome:
    """Fit at the user's ascending `knots` (k, batch), of which `count` (batch,) are in use."""
    scaled = _least_squares(block, knots, count, in_gaps=True)
    fit = block.restore(scaled)
    if magnifies_rounding(block):
        fit = round_carefully(block, scaled, fit).fit
    return block.outcome(fit, least_squares=True)


def _least_squares(block: Block, knots: Array, count: Array, *, in_gaps: bool) -> Fit:
    xp, model = block.xp, block.model
    mesh = Mesh(model.space, knots, count, block.signals)
    fit = least_squares(
        mesh, block.signals, block.weights, constrained=model.constrained, in_gaps=in_gaps
    )
    known = ~xp.all(xp.isnan(block.centre), axis=0)
    source = fit.source * cast(count > 0, fit.source)
    return fit._replace(n_knots=count * cast(known, count), source=source)


def with_gradients(found: Outcome, block: Block) -> Outcome:
    """Give what a search has `found` the gradient of the least-squares fit at its knots.

    The knots stay where they are under a small change of the input, so they have no gradient.
    """
    knots = transpose(block.model.sorted_index(found.knots))
    fit = block.restore(_least_squares(block, knots, found.n_knots, in_gaps=False))
    fitted = block.outcome(fit, constrained=block.model.constrained)
    return found._replace(
        values=with_gradient_of(fitted.values, found.values),
        rmse=with_gradient_of(fitted.rmse, found.rmse),
        max_error=with_gradient_of(fitted.max_error, found.max_error),
        extra=with_gradient_of(fitted.extra, found.extra),
    )
