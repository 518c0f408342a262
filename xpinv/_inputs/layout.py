"""Where the batch, channel and sample axes of the user's array lie."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays.namespaces import is_numpy, namespace
from .._arrays.ops import indices
from .._arrays.types import Array


@dataclass(frozen=True)
class Layout:
    """One letter for each axis: b for batch, c for channels, s for samples."""

    roles: str

    @classmethod
    def of(cls, ndim: int, axis: int, channel_axis: int | None = None) -> "Layout":
        """Return the layout with samples and channels on the given axes."""
        return cls("".join({axis: "s", channel_axis: "c"}.get(i, "b") for i in range(ndim)))

    @property
    def has_channels(self) -> bool:
        """Whether some axis holds channels that share knots."""
        return "c" in self.roles

    @property
    def axis(self) -> int:
        """The sample axis."""
        return self.roles.index("s")

    def _order(self) -> tuple[int, ...]:
        return tuple(sorted(range(len(self.roles)), key=lambda i: "cbs".index(self.roles[i])))

    def batch_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the batch axes of `shape`."""
        return tuple(size for size, role in zip(shape, self.roles, strict=True) if role == "b")

    def channels(self, shape: tuple[int, ...]) -> int:
        """Return the number of channels in `shape`."""
        return shape[self.roles.index("c")] if self.has_channels else 1

    def to_rows(self, array: Array) -> Array:
        """Rearrange the user's array as (channels, rows, n)."""
        xp, shape = namespace(array), array.shape
        rows = (self.channels(shape), math.prod(self.batch_shape(shape)), shape[self.axis])
        return xp.reshape(xp.permute_dims(array, self._order()), rows)

    def take_rows(self, array: Array, rows: slice) -> Array:
        """Return `to_rows(array)[:, rows, :]`. No other rows are copied, or read from a file."""
        xp, batch = namespace(array), self.batch_shape(array.shape)
        if len(batch) < 2 or rows == slice(0, math.prod(batch)):
            return self.to_rows(array)[:, rows, :]
        # Merging the axes of the batch could copy all of it, so each row is looked up by itself.
        array = xp.permute_dims(array, self._order())
        array = array if self.has_channels else array[None, ...]
        row = indices(rows.stop - rows.start, array)[None, :, None] + rows.start
        strides = [math.prod(batch[axis + 1 :]) for axis in range(len(batch))]
        along_batch = [row // stride % size for stride, size in zip(strides, batch, strict=True)]
        channel = indices(array.shape[0], array)[:, None, None]
        if is_numpy(array):  # It copies whole signals at a time.
            return array[(channel[..., 0], *(index[..., 0] for index in along_batch))]
        return array[(channel, *along_batch, indices(array.shape[-1], array)[None, None, :])]

    def index_of(
        self, channel: int, row: int, sample: int, shape: tuple[int, ...]
    ) -> tuple[int, ...]:
        """Return where an entry of `to_rows` stands in the user's array, which has `shape`."""
        batch = iter(np.unravel_index(row, self.batch_shape(shape)) if "b" in self.roles else ())
        own = {"c": channel, "s": sample}
        return tuple(int(next(batch)) if role == "b" else own[role] for role in self.roles)

    def from_rows(self, rows: Array, batch_shape: tuple[int, ...]) -> Array:
        """Undo `to_rows`."""
        xp, order = namespace(rows), self._order()
        channels = rows.shape[:1] if self.has_channels else ()
        array = xp.reshape(rows, (*channels, *batch_shape, rows.shape[-1]))
        return xp.permute_dims(array, tuple(order.index(i) for i in range(len(order))))

    def indexed(self, key: tuple[Any, ...], ndim: int) -> "Layout":
        """Return the layout once `key`, which has no ellipsis, has left `ndim` batch axes."""
        made = [0] * (len(self.roles) + 1)  # How many new axes stand for each old one.
        old = 0
        for item in key:
            made[old] += 1 if item is None or isinstance(item, slice) else getattr(item, "ndim", 0)
            old += item is not None
        roles, seen = "", 0
        for role in self.roles:
            if role == "b":
                roles += "b" * min(made[seen] if seen < old else 1, ndim - roles.count("b"))
                seen += 1
            else:
                roles += role
        return Layout("b" * (ndim - roles.count("b")) + roles)
