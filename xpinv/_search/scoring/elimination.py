"""How the rest of a broken-line fit acts on the stretch between two knots.

Gaussian elimination from one side leaves a stiffness and a load on each knot, like a spring.
A knot's pull on the next but one falls by a factor of 14, so eight such steps give nine
digits, and they take three doublings however many knots there are.
"""

from typing import NamedTuple

from ..._arrays.namespaces import namespace
from ..._arrays.ops import add_to
from ..._arrays.slicing import interleave, pad
from ..._arrays.types import Array


class Links(NamedTuple):
    """The normal equations of each segment, for the hats at its two ends."""

    own: Array  # either hat with itself
    shared: Array  # one with the other
    slope: Array  # (channels, ...) the load on the left hat, and minus that on the right one

    def every_other(self, first: int) -> "Links":
        """Return the segments first, first + 2, ..."""
        return Links(*(part[..., first::2, :] for part in self))


class Spring(NamedTuple):
    """What holds each of some knots from one side."""

    stiffness: Array
    load: Array  # (channels, ...)

    def part(self, slots: slice) -> "Spring":
        """Return the springs of some knots."""
        return Spring(self.stiffness[slots, :], self.load[..., slots, :])


def around_pairs(links: Links) -> tuple[Spring, Spring]:
    """Return the springs on the left and on the right end of each pair of segments."""
    xp, one, two = namespace(links.own), links.every_other(0), links.every_other(1)
    # Eliminate the knot within each pair.
    pivot, load = one.own + two.own, two.slope - one.slope
    first, second = one.shared / pivot, two.shared / pivot
    coupling = one.shared * second

    def both_ways(left: Array, right: Array) -> Array:
        return xp.stack([left, xp.flip(right, axis=-2)], axis=-3)

    def from_behind(near: Array) -> Array:
        return pad(xp.flip(near, axis=(-3, -2))[..., :-1, :], 1, 0)

    own = both_ways(one.own - one.shared * first, two.own - two.shared * second)
    rest = both_ways(one.slope - first * load, -(two.slope + second * load))
    coupling = both_ways(coupling, coupling)[:, :-1, :]
    behind = from_behind(own)
    diagonal, size = own + behind, own.shape[1]

    square, pivot = coupling * coupling, diagonal
    for _ in range(2):
        pivot = diagonal - pad(square / pivot[:, :-1, :], 1, 0)
    factor = coupling / pivot[:, :-1, :]
    stiffness = add_to(behind, (..., slice(1, None), slice(None)), -(factor * coupling))
    load = add_to(from_behind(rest), (..., slice(1, None), slice(None)), factor * rest[..., :-1, :])
    for reach in (step for step in (1, 2, 4) if step < size):
        load = add_to(load, (..., slice(reach, None), slice(None)), factor * load[..., :-reach, :])
        if 2 * reach < min(size, 8):
            factor = factor[:, reach:, :] * factor[:, :-reach, :]
    back = xp.flip(stiffness[1, ...], axis=-2), xp.flip(load[..., 1, :, :], axis=-2)
    return Spring(stiffness[0, ...], load[..., 0, :, :]), Spring(*back)


def around_each(links: Links) -> tuple[Spring, Spring]:
    """Return the springs on the left and on the right end of each of an even number of segments."""
    left, right = around_pairs(links)

    def across(spring: Spring, link: Links, slope: Array) -> Spring:
        factor = link.shared / (spring.stiffness + link.own)
        return Spring(link.own - factor * link.shared, -slope - factor * (spring.load + slope))

    one, two = links.every_other(0), links.every_other(1)
    inner = across(left, one, one.slope), across(right, two, -two.slope)
    return Spring(*map(interleave, left, inner[0])), Spring(*map(interleave, inner[1], right))
