"""First guesses at the knots, from how much the signal bends. Each takes one pass over it."""

from dataclasses import replace

from .._arrays.gathers import take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, arange, assign, cast, epsilon
from .._arrays.ranking import highest_samples, mark_lowest, sort_slots
from .._arrays.slicing import transpose, unstack
from .._arrays.types import Array
from .._operators.differences import apply_operator
from .._splines.block import Block
from .._splines.gaps import fill
from .._splines.space import Space
from .sites import Sites
from .slots import with_slots
from .ties import all_tie_breakers

# A discontinuity bends by more than this many times the mean, which for Gaussian noise is 4.4
# standard deviations. About one sample of noise in 100,000 gets there.
_DISCONTINUITY = 5.48
# Scores are at most about 1, so their squares' rounding is near ε². Scores below ε to this power,
# halfway from there to ε, all tie.
_NEGLIGIBLE_POWER = 1.5
# At the optimum, the weakest of k knots is worth about this many times the squared error over k,
# and a knot shows at about this many sites. Both are rough, and were chosen by trial.
_WEAKEST_KNOT = 8
_SITES_PER_KNOT = 3


def multiscale_curvature(
    block: Block, sites: Sites, most_discontinuities: int = 0
) -> tuple[Array, Array]:
    """Return how much the signal bends around each site, and also |Lf|. Both are (batch, n).

    Let F be the signal summed over cells of w = 1, 2, 4, ... samples. A cell's curvature is

        (LF)² / w,

    which is a multiple of the squared error that a knot in its middle would remove. Each site is
    the middle of one sample and of at most one wider cell, and takes the larger of the two. The
    highest sites crowd where the knots should, however unevenly that is.

    A discontinuity bends every scale, and its wide cells would crowd out its own two samples. So
    the sites that bend far more than usual come first, if a row has at most `most_discontinuities`.
    """
    xp = namespace(block.signals)
    cells = without_gaps(block)
    curvature = squared_differences(cells, block.space)
    kinks = xp.sqrt(curvature)
    if most_discontinuities:
        curvature *= _boost_of_discontinuities(kinks, most_discontinuities)

    width = 1
    while (n_cells := cells.shape[-1]) >= 4:
        cells = cells[..., : n_cells - 1 : 2] + cells[..., 1::2]
        width *= 2
        coarse = squared_differences(cells, block.space)
        coarse *= 1 / width
        # A cell's middle is the first sample of its second half, which no other cell shares.
        middles = slice(None), slice(width // 2, cells.shape[-1] * width, width)
        curvature = assign(curvature, middles, xp.maximum(curvature[middles], coarse))

    if block.weights is not None:
        curvature = curvature * xp.max(block.weights, axis=0)
    return sites.by_site(curvature), kinks


def highest_sites(
    sites: Sites, scores: Array, wanted: Array, slots: int, above: Array | None = None
) -> Array:
    """Return as knots the `wanted` (batch,) sites with the highest `scores` (batch, n).

    With a level `above` (batch,), only sites that score more are taken. A row with any site gets at
    least one knot.
    """
    xp = namespace(scores)
    n = sites.space.n
    rank = scores + epsilon(scores) ** _NEGLIGIBLE_POWER
    rank /= all_tie_breakers(n, scores)
    rank = sites.only_sites(rank, -1.0)

    candidates = highest_samples(rank, min(slots, n))
    is_chosen = sites.exist(candidates) & mark_lowest(-take_samples(rank, candidates), wanted)
    if above is not None:
        is_chosen = is_chosen & (take_samples(scores, candidates) > above)
    knots = sort_slots(xp.where(is_chosen, candidates, n))

    needs_a_knot = (knots[:1, :] == n) & (sites.n_sites > 0)
    first = xp.where(needs_a_knot, 0, knots[:1, :])
    return with_slots(xp.concat([first, knots[1:, :]]), slots, n)


def estimate_knots(block: Block, rmse: Array) -> Array:
    """Guess how many knots each row needs for a scaled `rmse`, well enough to rank the rows."""
    xp = namespace(rmse)
    n = block.space.n
    curvature, _ = multiscale_curvature(block, Sites.of(block))
    weakest_first = sort_slots(transpose(curvature))
    k = n - arange(0, n, rmse)[:, None]  # Each site is the weakest of this many.
    is_needed = weakest_first * k > _WEAKEST_KNOT * block.total_weight * rmse**2
    return xp.count_nonzero(is_needed, axis=0) // _SITES_PER_KNOT + 1


def without_gaps(block: Block) -> Array:
    """Return the signals with straight lines across their gaps."""
    if block.weights is None:
        return block.signals
    xp = namespace(block.signals)
    signals = xp.reshape(block.signals, (-1, block.space.n))
    known = xp.reshape(block.weights > 0, signals.shape)
    lines = fill(replace(block.space, degree=1), signals, known, every_slot=True)
    return xp.reshape(xp.where(known, signals, lines), block.signals.shape)


def squared_differences(signals: Array, space: Space) -> Array:
    """Return (Lf)² (batch, n), summed over the channels of f (channels, batch, n)."""
    differences = apply_operator(signals, space.power, space.periodic)
    differences *= differences
    return add_all(unstack(differences))


def _boost_of_discontinuities(kinks: Array, most_discontinuities: int) -> Array:
    """Return factors (batch, n): 1 + n² at each of them, to outweigh any wider cell, else 1."""
    xp = namespace(kinks)
    boost = cast(kinks > _DISCONTINUITY * xp.mean(kinks, axis=-1, keepdims=True), kinks)
    has_few = xp.sum(boost, axis=-1, keepdims=True) <= most_discontinuities
    boost *= cast(has_few, kinks) * kinks.shape[-1] ** 2
    boost += 1
    return boost
