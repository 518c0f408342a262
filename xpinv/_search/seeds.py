"""First guesses at the knots, each from one pass over the samples."""

from .._arrays.gathers import take_in_rows, take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, arange, assign, at_least, cast, count_true, epsilon, running_sum
from .._arrays.ranking import highest_samples, mark_lowest, sort_slots
from .._arrays.slicing import transpose, unstack
from .._arrays.types import Array
from .._operators.differences import apply_operator
from .._splines.gaps import known_first
from .._splines.mesh import Mesh
from .._splines.space import Space
from .._splines.spline import Spline
from .sites import Task
from .ties import handicaps

_UNUSUAL = 5.48  # times the mean bend: 4.4 standard deviations of Gaussian noise


def _bend_energy(level: Array, space: Space) -> Array:
    bend = apply_operator(level, space.reach, space.periodic)
    bend *= bend
    return add_all(unstack(bend))


def details(task: Task, sharp: int = 0) -> tuple[Array, Array]:
    """Return how much each site's surroundings bend (batch, n), at the scale that it stands for.

    The signal is halved again and again, and each site takes the energy of the cell whose
    middle it is. The largest of these crowd where the knots should, however unevenly that is.

    A jump bends every scale, and its coarse cells would crowd out its own two samples. So the
    sites that bend far more than usual come first, if there are at most `sharp` of them.

    The second array is |Lf| alone, for `kinks`.
    """
    xp, space, level = namespace(task.signals), task.space, task.filled()
    best = _bend_energy(level, space)
    bends = xp.sqrt(best)
    if sharp:
        boost = cast(bends > _UNUSUAL * xp.mean(bends, axis=-1, keepdims=True), best)
        boost *= cast(xp.sum(boost, axis=-1, keepdims=True) <= sharp, best) * space.n**2
        boost += 1
        best *= boost
        del boost
    half = 1
    while (size := level.shape[-1]) >= 4:
        level = level[..., : size - 1 : 2] + level[..., 1::2]
        energy = _bend_energy(level, space)
        energy *= 1 / (2 * half)  # Its samples are sums, on cells that many times as wide.
        # A cell's middle is the first sample of its second half, which no other cell shares.
        middles = slice(None), slice(half, size // 2 * 2 * half, 2 * half)
        best, half = assign(best, middles, xp.maximum(best[middles], energy)), 2 * half
    best = best if task.weights is None else best * xp.max(task.weights, axis=0)
    return task.by_site(best), bends


def demand(task: Task, rmse: Array) -> Array:
    """Guess how many knots each row needs for an `rmse` (batch,). It is good for ranking rows."""
    # At the optimum, the weakest of k knots is worth a few times the squared error over k.
    weakest_first = sort_slots(transpose(details(task)[0]))
    rank = task.space.n - arange(0, task.space.n, rmse)[:, None]
    return count_true(weakest_first * rank > 8 * task.mass * rmse**2, axis=0) // 3 + 1


def kinks(task: Task, bends: Array | None = None) -> Array:
    """Return |Lf| at each site (batch, n), in the signals' units. It is 0 off a spline's knots."""
    xp, space = namespace(task.signals), task.space
    if task.weights is None and space.x is None:
        return xp.sqrt(_bend_energy(task.signals, space)) if bends is None else bends
    # The spline through all observed samples is the signal itself, if that is a spline.
    signals = xp.reshape(task.signals, (-1, space.n))
    known = (
        xp.ones_like(signals) > 0
        if task.weights is None
        else xp.reshape(task.weights > 0, signals.shape)
    )
    order, count = known_first(known)
    mesh = Mesh(space, transpose(order), count, signals)
    jumps = Spline(mesh, take_samples(signals, mesh.knots)[None, ...]).coefficients()[0, ...]
    spacing = xp.minimum(mesh.lengths[:-1, :], mesh.lengths[1:, :])
    jumps = transpose(xp.abs(jumps) * spacing**space.degree)
    rank = at_least(running_sum(cast(known, order))[:, 1:] - 1, 0)
    jumps = take_in_rows(jumps, rank) * cast(known, jumps)
    return task.by_site(xp.sum(xp.reshape(jumps, task.signals.shape), axis=0))


def kink_rounding(task: Task) -> Array:
    """Return the largest of `kinks` (batch,) that rounding alone can explain."""
    # The entries of a row of L add up to 4 or 16 in magnitude, and the channels add up too.
    return task.noise * (4**task.space.reach * task.signals.shape[0])


def strongest(
    task: Task, scores: Array, goal: Array, slots: int, above: Array | None = None
) -> Array:
    """Return as knots the `goal` sites with the highest `scores`, or those of them `above` a level.

    A row with any site gets at least one knot.
    """
    xp, n = namespace(scores), task.space.n
    ranks = scores + epsilon(scores) ** 1.5  # Scores that are all rounding tie.
    ranks /= handicaps(n, scores)
    if task.weights is not None:
        ranks = xp.where(arange(0, n, task.sites) < task.sites[:, None], ranks, -1.0)
    sites = highest_samples(ranks, min(slots, n))
    chosen = (sites < task.sites) & mark_lowest(-take_samples(ranks, sites), goal)
    if above is not None:
        chosen = chosen & (take_samples(scores, sites) > above)
    knots = sort_slots(xp.where(chosen, sites, n))
    first = xp.where((knots[:1, :] == n) & (task.sites > 0), 0, knots[:1, :])
    return task.resized(xp.concat([first, knots[1:, :]]), slots)
