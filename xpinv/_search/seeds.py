"""First guesses at the knots, each from one pass over the samples."""

from .._arrays.namespaces import namespace
from .._arrays.ops import (
    add_all,
    arange,
    at_least,
    cast,
    count_true,
    epsilon,
    flatten,
    indices,
    pad,
    running_sum,
    take_in_rows,
    take_samples,
    transpose,
    unstack,
)
from .._arrays.ranking import highest_samples, lowest, sort_slots
from .._arrays.types import Array
from .._operators.kernels import apply_operator
from .._splines.gaps import known_first
from .._splines.mesh import Mesh
from .._splines.spline import Spline
from .task import Task
from .ties import handicap

_UNUSUAL = 30.0  # times the squared mean bend: 4.4 standard deviations of Gaussian noise


def details(task: Task, sharp: int = 0) -> Array:
    """Return how much each site's surroundings bend (batch, n), at the scale that it stands for.

    The signal is halved again and again, and each site takes the energy of the cell whose
    middle it is. The largest of these crowd where the knots should, however unevenly that is.

    A jump bends every scale, and its coarse cells would crowd out its own two samples. So the
    sites that bend far more than usual come first, if there are at most `sharp` of them.
    """
    xp, space, level = namespace(task.signals), task.space, task.filled()
    energies, weight = [], 1.0
    while True:
        bend = apply_operator(level, space.reach, space.periodic)
        bend *= bend
        energies.append(add_all(unstack(bend)) * weight)
        if (size := level.shape[-1]) < 4:
            break
        level = level[..., : size - 1 : 2] + level[..., 1::2]
        weight *= 1 / 2  # Sums of two samples, on a cell twice as wide.

    # A cell's middle is the first sample of its second half, which no other cell shares.
    middles = energies[0][:, :0]
    for energy in reversed(energies[1:]):
        between = pad(middles, 0, energy.shape[-1] - middles.shape[-1], axis=-1)
        middles = flatten(xp.stack([energy, between], axis=-1))
    middles = pad(middles, 1, space.n - middles.shape[-1], axis=-1)[:, : space.n]
    finest = energies[0]
    if sharp:
        usual = xp.mean(xp.sqrt(finest), axis=-1, keepdims=True)
        unusual = cast(finest > _UNUSUAL * usual * usual, finest)
        unusual *= cast(xp.sum(unusual, axis=-1, keepdims=True) <= sharp, finest) * space.n**2
        finest *= unusual + 1
    best = xp.maximum(finest, middles)
    return task.by_site(best if task.weights is None else best * xp.max(task.weights, axis=0))


def demand(task: Task, rmse: Array) -> Array:
    """Guess how many knots each row needs for an `rmse` (batch,). It is good for ranking rows."""
    # At the optimum, the weakest of k knots is worth a few times the squared error over k.
    weakest_first = sort_slots(transpose(details(task)))
    rank = task.space.n - arange(0, task.space.n, rmse)[:, None]
    return count_true(weakest_first * rank > 8 * task.mass * rmse**2, axis=0) // 3 + 1


def kinks(task: Task) -> Array:
    """Return |Lf| at each site (batch, n), in the signals' units. It is 0 off a spline's knots."""
    xp, space = namespace(task.signals), task.space
    if task.weights is None and space.x is None:
        return add_all(unstack(xp.abs(apply_operator(task.signals, space.reach, space.periodic))))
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


def strongest(
    task: Task, scores: Array, goal: Array, slots: int, above: Array | None = None
) -> Array:
    """Return as knots the `goal` sites with the highest `scores`, or those of them `above` a level.

    A row with any site gets at least one knot.
    """
    xp, n = namespace(scores), task.space.n
    site = indices(n, scores)
    ranks = scores + epsilon(scores) ** 1.5  # Scores that are all rounding tie.
    ranks /= handicap(site, n, scores)
    if task.weights is not None:
        ranks = xp.where(site < task.sites[:, None], ranks, -1.0)
    sites = highest_samples(ranks, min(slots, n))
    chosen = (sites < task.sites) & lowest(-take_samples(ranks, sites), goal)
    if above is not None:
        chosen = chosen & (take_samples(scores, sites) > above)
    knots = sort_slots(xp.where(chosen, sites, n))
    first = xp.where((knots[:1, :] == n) & (task.sites > 0), 0, knots[:1, :])
    return task.resized(xp.concat([first, knots[1:, :]]), slots)
