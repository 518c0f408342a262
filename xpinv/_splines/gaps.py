"""Filling the samples that are not known."""

from .._arrays.gathers import take_in_rows, take_samples
from .._arrays.namespaces import is_traced, namespace
from .._arrays.ops import cast, clamp, divide_or_zero, epsilon, running_sum
from .._arrays.slicing import transpose
from .._arrays.types import Array, Operand
from .mesh import Mesh
from .space import Space
from .spline import Spline

# The two ends of a gap and its limit each come with a rounding or two.
_ROUNDINGS = 4


def known_first(known: Array) -> tuple[Array, Array]:
    """Return each row's sample indices (batch, n), the known ones first, and how many those are."""
    xp = namespace(known)
    order = xp.argsort(xp.astype(~known, xp.int8), axis=-1, stable=True)
    count = xp.sum(cast(known, order), axis=-1)
    return order, count


def fill(space: Space, signals: Array, known: Array, *, every_slot: bool = False) -> Array:
    """Return the u (batch, n) that equals `signals` where `known` and has Lu = 0 elsewhere.

    This is the paper's inpainting, and u is the spline with a knot on every known sample. With
    `every_slot`, the solve is sized for n knots, which saves waiting for their count.
    """
    xp = namespace(signals)
    order, count = known_first(known)
    slots = space.n
    if not (every_slot or is_traced(count)):
        slots = max(1, int(xp.max(count)))
    mesh = Mesh(space, transpose(order[:, :slots]), count, signals)
    values = take_samples(signals, mesh.knots)
    return Spline(mesh, values[None, ...]).samples()[0, ...]


def in_long_gaps(space: Space, known: Array, longest: Operand, like: Array) -> Array:
    """Mark the samples (batch, n) whose two known neighbours are more than `longest` apart.

    A gap at an end is measured to the outermost sample. On a ring it goes on across the seam.
    Distances take the dtype of `like`.
    """
    xp = namespace(known)
    order, count = known_first(known)
    count = count[:, None]
    last = xp.maximum(count - 1, 0)
    known_so_far = running_sum(cast(known, order))[:, 1:]
    positions = space.position_of(order, like)  # Those of the known samples come first.

    if space.periodic:
        low, high = space.bounds
        before_all = take_in_rows(positions, last) - (high - low)
        after_all = positions[:, :1] + (high - low)
    else:
        before_all = xp.zeros_like(cast(last, like))
        after_all = space.position_of(xp.full_like(last, space.n - 1), like)
    left = take_in_rows(positions, xp.maximum(known_so_far - 1, 0))
    right = take_in_rows(positions, xp.minimum(known_so_far, last))
    left = xp.where(known_so_far > 0, left, before_all)
    right = xp.where(known_so_far < count, right, after_all)

    # Even positions are whole numbers, and exact. Uneven ones are as large as n, and rounded.
    rounded = longest if space.x is None else longest + space.n
    return ~known & (right - left > longest + _ROUNDINGS * epsilon(like) * rounded)


def lines_across_gaps(space: Space, signals: Array, known: Array) -> Array:
    """Return `signals` (batch, n) with straight lines across their gaps, and flat at their ends.

    That is `fill` for a broken line between Neumann boundaries, in a third of the passes.
    """
    xp = namespace(signals)
    order, count = known_first(known)
    known_so_far = running_sum(cast(known, order))[:, 1:]
    left = take_in_rows(order, xp.maximum(known_so_far - 1, 0))
    right = take_in_rows(order, xp.minimum(known_so_far, xp.maximum(count[:, None] - 1, 0)))

    left_x = space.position_of(left, signals)
    width = space.position_of(right, signals) - left_x
    share = divide_or_zero(space.sample_positions(signals) - left_x, width)  # 0 where known
    left_y = take_in_rows(signals, left)
    return left_y + share * (take_in_rows(signals, right) - left_y)


def bridge(mesh: Mesh, signals: Array, known: Array) -> Array:
    """Return at the knots (k, batch) the broken line through the known samples.

    It is flat before a row's first known sample and after its last, on a ring too.
    """
    xp = mesh.xp
    order, count = known_first(known)
    # The last known sample up to each knot, and the first one after it.
    known_so_far = take_samples(running_sum(cast(known, order)), mesh.knots + 1)
    ranks = xp.stack([known_so_far - 1, known_so_far])
    neighbours = take_samples(order, clamp(ranks, 0, xp.maximum(count - 1, 0)))

    x = mesh.space.position_of(neighbours, signals)
    y = take_samples(signals, neighbours)
    knot_x = mesh.space.position_of(mesh.knots, signals)
    share = divide_or_zero(knot_x - x[0, ...], x[1, ...] - x[0, ...])
    return y[0, ...] + share * (y[1, ...] - y[0, ...])
