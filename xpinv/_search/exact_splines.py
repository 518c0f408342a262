"""Noticing that a signal is a spline already.

Its own knots are then where Lf is not 0. A search can miss them, and would not notice that it has
knots to spare.
"""

from .._arrays.gathers import take_in_rows, take_samples
from .._arrays.namespaces import is_numpy, namespace
from .._arrays.ops import arange, cast, epsilon, largest_magnitude, running_sum
from .._arrays.rows import marks_nothing
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.gaps import known_first
from .._splines.mesh import Mesh
from .._splines.spline import Spline
from .curvature import clear_level, count_clear_kinks, rounding_of_kinks, squared_differences
from .scoring.scorer import Scorer
from .seeds import highest_sites
from .sites import Sites
from .slots import count_knots

# Two errors of a nearly exact fit count as equal within ε to this power for each sample. That is
# far above the ε² that rounding the samples leaves, and below the ε of a difference of energies.
_EQUAL_ERROR_POWER = 1.3

# From so many samples on, the passes over them outweigh the calls that counting turns adds.
_LEAST_FOR_TURNS = 1 << 14


def own_knots_if_better(
    scorer: Scorer, knots: Array, error: Array, n_plain_kinks: Array | None = None
) -> Array:
    """Replace `knots`, which leave `error`, by as many of the signal's own where that is no worse.

    `n_plain_kinks` is the count from `multiscale_curvature`, and can save a pass over the samples.
    """
    block = scorer.block
    xp = namespace(knots)
    n_knots = count_knots(knots, block.space.n)
    if n_plain_kinks is not None and _is_plain(block) and marks_nothing(n_plain_kinks <= n_knots):
        return knots

    rounding = rounding_of_kinks(block)
    if _turns_pay(block) and marks_nothing(_count_clear_turns(block, rounding) <= n_knots):
        return knots

    kinks = _kinks(block, scorer.sites)
    may_be_a_spline = count_clear_kinks(kinks * kinks, rounding) <= n_knots
    if marks_nothing(may_be_a_spline):
        return knots

    own = highest_sites(scorer.sites, kinks, n_knots, knots.shape[0], rounding)
    slack = (
        block.negligible_squared_error + block.total_weight * epsilon(error) ** _EQUAL_ERROR_POWER
    )
    is_no_worse = scorer.squared_error(own) <= error + slack
    return xp.where(may_be_a_spline & is_no_worse, own, knots)


def own_knots(block: Block, sites: Sites) -> Array:
    """Return as knots (n, batch) all the sites at which |Lf| is more than rounding."""
    kinks = _kinks(block, sites)
    rounding = rounding_of_kinks(block)
    return highest_sites(sites, kinks, sites.n_sites, block.space.n, rounding)


def _is_plain(block: Block) -> bool:
    return block.weights is None and block.space.x is None


def _turns_pay(block: Block) -> bool:
    """Whether `_count_clear_turns` applies, and takes much less time than `_kinks`."""
    if not is_numpy(block.signals):  # Elsewhere, `marks_nothing` would not read the count.
        return False
    space = block.space
    is_one_open_line = space.degree == 1 and not space.periodic and block.signals.shape[0] == 1
    return is_one_open_line and space.n >= _LEAST_FOR_TURNS and not _is_plain(block)


def _count_clear_turns(block: Block, rounding: Array) -> Array:
    """Count (batch,) the peaks and dips that are sure to be among the clear kinks.

    Let a and b be the changes of f from the observed sample before, and to the one after. Whatever
    the spacing, the kink there is at most |a| + |b|. If they differ in sign, it is at least the
    smaller of |a| and |b|.
    """
    xp = namespace(block.signals)
    order, n_known = known_first(block.explicit_weights()[0, ...] > 0)
    observed = take_in_rows(block.signals[0, ...], order)
    is_between_two = arange(1, block.space.n, order) < n_known[:, None]
    changes = xp.where(is_between_two, observed[:, 1:] - observed[:, :-1], 0.0)

    clear = clear_level(2 * largest_magnitude(changes, axis=-1), rounding)[:, None]
    rises = changes > clear
    falls = changes < -clear
    turns = (rises[:, :-1] & falls[:, 1:]) | (falls[:, :-1] & rises[:, 1:])
    return xp.count_nonzero(turns, axis=-1)


def _kinks(block: Block, sites: Sites) -> Array:
    """Return |Lf| at each site (batch, n), or with gaps or uneven x what takes its place."""
    if not _is_plain(block):
        return sites.by_site(_jumps_of_the_interpolant(block))
    return namespace(block.signals).sqrt(squared_differences(block.signals, block.space))


def _jumps_of_the_interpolant(block: Block) -> Array:
    """Return |g| hᵈ (batch, n) of the spline through all observed samples, summed over channels.

    That spline is the signal itself, if the signal is one. The spacing h to the power of the degree
    gives g the units of the signal.
    """
    xp = namespace(block.signals)
    space = block.space
    signals = xp.reshape(block.signals, (-1, space.n))
    known = xp.reshape(block.explicit_weights() > 0, signals.shape)
    order, n_known = known_first(known)
    mesh = Mesh(space, transpose(order), n_known, signals)
    g = Spline(mesh, take_samples(signals, mesh.knots)[None, ...]).coefficients()[0, ...]
    if space.free:  # The outer knots are there anyway, and have no g.
        is_first, is_last = mesh.outer_knots()
        g = xp.where(is_first | is_last, 0.0, g)
    spacing = xp.minimum(mesh.lengths[:-1, :], mesh.lengths[1:, :])
    by_knot = transpose(xp.abs(g) * spacing**space.degree)

    knot_of_sample = xp.maximum(running_sum(cast(known, order))[:, 1:] - 1, 0)
    by_sample = take_in_rows(by_knot, knot_of_sample) * cast(known, by_knot)
    return xp.sum(xp.reshape(by_sample, block.signals.shape), axis=0)
