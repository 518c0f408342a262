"""Periodic ends. A ring is cut open at a knot, and its path runs from there to that knot's copy.

The tube holds two periods, so that the cut can be at any knot. It moves on before each pass.
"""

from ..._arrays.gathers import take_knots, take_samples
from ..._arrays.namespaces import namespace
from ..._arrays.ops import arange, cast
from ..._arrays.slicing import transpose
from ..._arrays.types import Array, Operand
from ..slots import count_knots
from .tube import Path, Tube


def two_periods(tube: Tube, period: Operand) -> Tube:
    """Return the tube with the sites of each row twice over."""
    xp = namespace(tube.centre)
    n_sites = xp.maximum(tube.n_sites, 1)
    site = arange(0, 2 * tube.centre.shape[-1], n_sites)[:, None]
    original = site % n_sites
    x = cast(original, tube.centre) if tube.x is None else take_samples(tube.x, original)
    return tube._replace(
        centre=transpose(take_samples(tube.centre, original)),
        x=transpose(x + cast(site // n_sites, x) * period),
        n_sites=2 * tube.n_sites,
    )


def cut_at_the_middle_knot(tube: Tube, path: Path, is_chosen: Array) -> Path:
    """Return the same rings, of which the chosen ones now start at their middle knot."""
    xp = namespace(path.knots)
    n_sites = tube.n_sites // 2
    n_segments = count_knots(path.knots, tube.unused) - 1
    slot = arange(0, path.knots.shape[0], n_sites)[:, None]
    further = slot + xp.where(is_chosen, n_segments // 2, 0)
    period = xp.maximum(n_segments, 1)
    knots = take_knots(path.knots, further % period) + further // period * n_sites
    knots = knots - xp.where(knots[0, :] >= n_sites, n_sites, 0)
    values = take_knots(path.values, further % period)
    return Path(xp.where(slot <= n_segments, knots, tube.unused), values)


def within_one_period(tube: Tube, path: Path) -> Path:
    """Return each knot of the rings once, at its own site, unsorted."""
    xp = namespace(path.knots)
    n_sites = tube.n_sites // 2
    is_before_the_copy = path.knots < path.knots[0, :] + n_sites
    knots = xp.where(is_before_the_copy, path.knots % xp.maximum(n_sites, 1), tube.unused)
    return path._replace(knots=knots)
