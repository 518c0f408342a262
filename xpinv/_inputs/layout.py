"""Where the batch, channel and sample axes of the user's array lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays.namespaces import is_numpy, namespace
from .._arrays.ops import indices
from .._arrays.types import Array

# The order of the axes in which we work: channels, then the batch, then the samples.
_WORKING_ORDER = "cbs"


@dataclass(frozen=True)
class Layout:
    """The role of each axis of the user's array, as one letter.

    - "s" is the axis of the samples. A grid has several, whose n pixels are taken in C order.
    - "c" is the axis of the channels, which share their knots. There is at most one.
    - "b" is an axis of the batch. Each entry of the batch is a signal with knots of its own.

    Whatever the layout, the work is done on an array (channels, rows, n), whose rows are the
    batch, flattened. Here are 4 × 5 recordings, each with 100 samples of 3 channels:

    >>> layout = Layout.of(ndim=4, axis=2, channel_axis=3)
    >>> layout.roles
    'bbsc'
    >>> layout.to_rows(np.zeros((4, 5, 100, 3))).shape
    (3, 20, 100)
    """

    roles: str

    @classmethod
    def of(
        cls, ndim: int, axis: int | tuple[int, ...], channel_axis: int | None = None
    ) -> "Layout":
        """Return the layout with samples and channels on the given axes, counted from the front."""
        roles = ["b"] * ndim
        for each in axis if isinstance(axis, tuple) else (axis,):
            roles[each] = "s"
        if channel_axis is not None:
            roles[channel_axis] = "c"
        return cls("".join(roles))

    @property
    def has_channels(self) -> bool:
        """Whether some axis holds channels that share knots."""
        return "c" in self.roles

    @property
    def axis(self) -> int:
        """The sample axis."""
        return self.roles.index("s")

    @property
    def sample_axes(self) -> tuple[int, ...]:
        """All axes of a grid, or the one sample axis."""
        return tuple(axis for axis, role in enumerate(self.roles) if role == "s")

    def sample_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the sample axes of `shape`."""
        return tuple(shape[axis] for axis in self.sample_axes)

    def batch_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the batch axes of `shape`."""
        return tuple(size for size, role in zip(shape, self.roles, strict=True) if role == "b")

    def channels(self, shape: tuple[int, ...]) -> int:
        """Return the number of channels in `shape`."""
        return shape[self.roles.index("c")] if self.has_channels else 1

    def input_shape(
        self, batch_shape: Sequence[int], channels: int, sample_shape: Sequence[int]
    ) -> tuple[int, ...]:
        """Return the shape that has this `batch_shape`, `channels` and `sample_shape`."""
        sizes = {"b": list(batch_shape), "c": [channels], "s": list(sample_shape)}
        return tuple(sizes[role].pop(0) for role in self.roles)

    def _working_axes(self) -> tuple[int, ...]:
        """Return the permutation that brings the user's axes into the working order."""
        axes = range(len(self.roles))
        return tuple(sorted(axes, key=lambda axis: _WORKING_ORDER.index(self.roles[axis])))

    def to_rows(self, array: Array) -> Array:
        """Rearrange the user's array as (channels, rows, n)."""
        xp = namespace(array)
        channels = self.channels(array.shape)
        rows = math.prod(self.batch_shape(array.shape))
        n = math.prod(self.sample_shape(array.shape))
        return xp.reshape(xp.permute_dims(array, self._working_axes()), (channels, rows, n))

    def from_rows(self, rows: Array, batch_shape: tuple[int, ...]) -> Array:
        """Undo `to_rows`. The pixels of a grid have to be in its shape again."""
        xp = namespace(rows)
        shape = (*batch_shape, *rows.shape[2:])
        if self.has_channels:
            shape = (rows.shape[0], *shape)
        permutation = self._working_axes()
        inverse = tuple(permutation.index(axis) for axis in range(len(permutation)))
        return xp.permute_dims(xp.reshape(rows, shape), inverse)

    def take_rows(self, array: Array, rows: slice) -> Array:
        """Return `to_rows(array)[:, rows, :]`. No other rows are copied, or read from a file."""
        batch_shape = self.batch_shape(array.shape)
        is_grid = len(self.sample_axes) > 1
        if len(batch_shape) + is_grid < 2 or rows == slice(0, math.prod(batch_shape)):
            return self.to_rows(array)[:, rows, :]
        # Merging the axes of the batch could copy all of it, so each row is looked up by itself.
        array = namespace(array).permute_dims(array, self._working_axes())
        if not self.has_channels:
            array = array[None, ...]
        return _stack_grids(array, batch_shape, rows) if is_grid else _gather_rows(array, rows)

    def index_of(
        self, channel: int, row: int, sample: int, shape: tuple[int, ...]
    ) -> tuple[int, ...]:
        """Return where an entry of `to_rows` stands in the user's array, which has `shape`."""
        in_batch = iter(np.unravel_index(row, self.batch_shape(shape)))
        in_grid = iter(np.unravel_index(sample, self.sample_shape(shape)))
        places: dict[str, Any] = {"b": in_batch, "c": iter([channel]), "s": in_grid}
        return tuple(int(next(places[role])) for role in self.roles)

    def indexed(self, key: tuple[Any, ...], ndim: int) -> "Layout":
        """Return the layout once `key`, which has no ellipsis, has left `ndim` batch axes.

        Each batch axis gives way to the axes that its part of the key makes, until there are
        `ndim` of them. Any that are still missing, as those that `jax.vmap` adds, come first.

        >>> Layout("bsb").indexed((0, slice(None)), ndim=1).roles
        'sb'
        >>> Layout("sb").indexed((), ndim=2).roles
        'bsb'
        """
        made = iter(_axes_made(key))
        missing = ndim
        roles = ""
        for role in self.roles:
            if role == "b":
                count = min(next(made, 1), missing)  # An axis past the end of the key stays.
                roles += "b" * count
                missing -= count
            else:
                roles += role
        return Layout("b" * missing + roles)


def _gather_rows(array: Array, rows: slice) -> Array:
    """Return (channels, rows, n) of an array (channels, *batch, n), by indexing each axis."""
    channels, *batch_shape, n = array.shape
    row = indices(rows.stop - rows.start, array)[None, :, None] + rows.start

    key = [indices(channels, array)[:, None, None]]
    for axis, size in enumerate(batch_shape):
        stride = math.prod(batch_shape[axis + 1 :])
        key.append(row // stride % size)

    # NumPy copies whole signals if the last axis has no index. The standard wants one for each.
    if is_numpy(array):
        return array[tuple(np.asarray(index)[..., 0] for index in key)]
    key.append(indices(n, array)[None, None, :])
    return array[tuple(key)]


def _stack_grids(array: Array, batch_shape: tuple[int, ...], rows: slice) -> Array:
    """Return (channels, rows, n) of an array (channels, *batch, *grid)."""
    xp = namespace(array)
    keys = (map(int, np.unravel_index(row, batch_shape)) for row in range(rows.start, rows.stop))
    grids = xp.stack([array[:, *key, ...] for key in keys], axis=1)
    return xp.reshape(grids, (*grids.shape[:2], -1))


def _axes_made(key: tuple[Any, ...]) -> list[int]:
    """Return, for each axis that `key` indexes, how many axes take its place.

    A slice makes one, an integer none, and an array as many as it has. A None adds one to the
    axis that follows it.
    """
    counts = []
    inserted = 0
    for item in key:
        if item is None:
            inserted += 1
            continue
        own = 1 if isinstance(item, slice) else getattr(item, "ndim", 0)
        counts.append(inserted + own)
        inserted = 0
    return counts
