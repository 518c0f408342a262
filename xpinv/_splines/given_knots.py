"""The least-squares fit of a block at knots that no search has to find."""

from .._arrays.namespaces import namespace
from .._arrays.ops import cast
from .._arrays.ranking import sort_slots
from .._arrays.slicing import shift
from .._arrays.types import Array
from .block import Block
from .errors import Errors, measure_least_squares
from .least_squares import least_squares, mean_without_knots
from .mesh import Mesh
from .rounding import magnifies_rounding, round_carefully
from .spline import Fit


def fit_given_knots(block: Block, knots: Array) -> tuple[Fit, Errors]:
    """Return the unscaled fit at sample indices (k, batch), in any order and with any repeats."""
    knots, n_knots = distinct_knots(knots, block.space.n)
    scaled = scaled_fit(block, knots, n_knots, in_gaps=True)
    fit = block.unscaled(scaled)
    if magnifies_rounding(block):
        fit = round_carefully(block, scaled, fit).fit
    return measure_least_squares(block, fit)


def scaled_fit(
    block: Block, knots: Array, n_knots: Array, *, constrained: bool = True, in_gaps: bool = False
) -> Fit:
    """Fit the scaled signals at ascending `knots` (k, batch), of which `n_knots` are in use.

    A row of which nothing is observed comes back without knots. The keywords are those of
    `least_squares`.
    """
    xp = namespace(knots)
    mesh = Mesh(block.space, knots, n_knots, block.signals)
    fit = least_squares(
        mesh, block.signals, block.weights, constrained=constrained, in_gaps=in_gaps
    )
    is_observed = ~xp.all(xp.isnan(block.scaling.centre), axis=0)
    if not constrained:
        fit = mean_without_knots(fit, n_knots, block.signals)
    return fit._replace(n_knots=n_knots * cast(is_observed, n_knots))


def distinct_knots(knots: Array, n: int) -> tuple[Array, Array]:
    """Return `knots` in ascending order, with n in place of the repeats, and how many are left."""
    xp = namespace(knots)
    ascending = sort_slots(knots)
    is_new = ascending != shift(ascending, -1, -1)
    distinct = sort_slots(xp.where(is_new, ascending, n), n)
    return distinct, xp.sum(cast(is_new, ascending), axis=0)
