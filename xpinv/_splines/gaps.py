"""Filling the samples that are not known."""

from .._arrays.gathers import take_samples
from .._arrays.namespaces import is_traced, namespace
from .._arrays.ops import at_least, cast, clamp, divide_or_zero, running_sum
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .mesh import Mesh
from .space import Space
from .spline import Spline


def known_first(known: Array) -> tuple[Array, Array]:
    """Return each row's sample indices (batch, n), the known ones first, and how many those are."""
    xp = namespace(known)
    order = xp.argsort(xp.astype(~known, xp.int8), axis=-1, stable=True)
    return order, xp.sum(cast(known, order), axis=-1)


def fill(space: Space, signals: Array, known: Array, *, every_slot: bool = False) -> Array:
    """Return the u (batch, n) that equals `signals` where `known` and has Lu = 0 elsewhere.

    With `every_slot`, the solve is sized for n knots, which saves waiting for their count.
    """
    order, count = known_first(known)
    slots = space.n if every_slot or is_traced(count) else max(1, int(namespace(count).max(count)))
    mesh = Mesh(space, transpose(order[:, :slots]), count, signals)
    return Spline(mesh, take_samples(signals, mesh.knots)[None, ...]).samples()[0, ...]


def bridge(mesh: Mesh, signals: Array, known: Array) -> Array:
    """Return at the knots (k, batch) the broken line through the known samples."""
    order, count = known_first(known)
    before = take_samples(running_sum(cast(known, order)), mesh.knots + 1)
    ends = mesh.xp.stack([before - 1, before])
    ends = take_samples(order, clamp(ends, 0, at_least(count - 1, 0)))
    x, y = mesh.space.position_of(ends, signals), take_samples(signals, ends)
    share = divide_or_zero(
        mesh.space.position_of(mesh.knots, signals) - x[0, ...], x[1, ...] - x[0, ...]
    )
    return y[0, ...] + share * (y[1, ...] - y[0, ...])
