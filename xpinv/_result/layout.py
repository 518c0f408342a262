"""Where the batch, channel and sample axes of the user's array lie."""

import math
from dataclasses import dataclass
from typing import Any

from .._arrays.namespaces import namespace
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
