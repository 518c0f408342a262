"""`Grid`: the shape of an image or a volume, its boundaries, and the operator on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, add_to, arange, indices, subtract_from
from .._arrays.types import Array


@dataclass(frozen=True)
class Grid:
    """Evenly spaced pixels. An axis counted from the end indexes both tuples."""

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]  # for each axis; any other is mirrored half a step past its ends
    power: int  # the p in L = -(-Δ)ᵖ

    @property
    def ndim(self) -> int:
        """The number of axes, d."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of pixels, N."""
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[int, ...]:
        """-d, ..., -1."""
        return tuple(range(-self.ndim, 0))

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The axes with more than one pixel. The others add nothing to L."""
        return tuple(axis for axis in self.axes if self.shape[axis] > 1)

    def flattened(self, images: Array) -> Array:
        """Turn (..., *shape) into (..., N)."""
        return namespace(images).reshape(images, (*images.shape[: -self.ndim], self.size))

    def unflattened(self, rows: Array) -> Array:
        """Turn (..., N) into (..., *shape)."""
        return namespace(rows).reshape(rows, (*rows.shape[:-1], *self.shape))

    def stride(self, axis: int) -> int:
        """Return how far apart the numbers of two neighbours along `axis` are."""
        return math.prod(self.shape[axis:]) // self.shape[axis]

    def coordinates(self, pixels: Array) -> list[Array]:
        """Return the place of some `pixels` along each axis."""
        return [pixels // self.stride(axis) % self.shape[axis] for axis in self.axes]

    def pixels(self, coordinates: Sequence[Array]) -> Array:
        """Undo `coordinates`."""
        return add_all(coordinates[axis] * self.stride(axis) for axis in self.axes)

    def folded(self, places: Array, axis: int) -> Array:
        """Return the places on the grid that any `places` along `axis` stand for."""
        n = self.shape[axis]
        if self.periodic[axis]:
            return places % n
        # With its mirror image, the axis is a ring of 2n places.
        on_the_ring = places % (2 * n)
        return namespace(places).minimum(on_the_ring, 2 * n - 1 - on_the_ring)

    def extended(self, images: Array, axis: int, before: int, after: int) -> Array:
        """Continue `images` past both ends of an axis, as its boundary does."""
        xp = namespace(images)
        n = self.shape[axis]
        if max(before, after) > n:
            places = arange(-before, n + after, indices(0, images))
            return xp.take(images, self.folded(places, axis), axis=images.ndim + axis)
        if self.periodic[axis]:
            head = images[part(axis, n - before, n)]
            tail = images[part(axis, 0, after)]
        else:
            head = xp.flip(images[part(axis, 0, before)], axis=axis)
            tail = xp.flip(images[part(axis, n - after, n)], axis=axis)
        return xp.concat([head, images, tail], axis=axis)

    def operator_times(self, u: Array) -> Array:
        """Return Lu = -Aᵖu."""
        return 0 - self.stiffness_times(u)  # A bare minus would leave negative zeros.

    def stiffness_times(self, u: Array) -> Array:
        """Return Aᵖu, which is -Lu. This matrix is positive semidefinite."""
        for _ in range(self.power):
            u = self._negative_laplacian(u)
        return u

    def _negative_laplacian(self, u: Array) -> Array:
        """(Au)[i] = Σ (u[i] - u[j]) over the neighbours j of pixel i.

        Taking the differences first keeps the digits of a smooth u.
        """
        total = namespace(u).zeros_like(u)
        for axis in self.long_axes:
            n = self.shape[axis]
            pairs = [(part(axis, 0, n - 1), part(axis, 1, n))]
            if self.periodic[axis]:
                pairs.append((part(axis, n - 1, n), part(axis, 0, 1)))
            for earlier, later in pairs:
                slopes = u[later] - u[earlier]
                total = add_to(total, later, slopes)
                total = subtract_from(total, earlier, slopes)
        return total


def part(axis: int, start: int, stop: int, step: int = 1) -> tuple[Any, ...]:
    """Return the key that slices one axis, counted from the end."""
    later_axes = (slice(None),) * (-1 - axis)
    return (..., slice(start, stop, step), *later_axes)


def along(values: Array, axis: int) -> Array:
    """Let the last axis of `values` broadcast against `axis`, counted from the end."""
    later_axes = (None,) * (-1 - axis)
    return values[..., *later_axes]
