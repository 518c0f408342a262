"""The labels of a DataArray: its dimensions, its coordinates, its name and its attributes."""

import copy
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays.types import AnyArray, Array
from ..arrays import has_unknown_size
from ..layout import Layout
from .base import Labels, Part, different_labels, key_on_the_host, listed
from .of_pandas import positions_in

_MICROSECONDS = 1e6  # in a second; xarray counts the times of other calendars in those


@dataclass(frozen=True, eq=False)
class XarrayLabels(Labels):
    """A DataArray without its data."""

    library = "xarray"
    dims: tuple[Any, ...]
    coords: Any  # a Dataset that has only coordinates
    name: Any
    attrs: dict[Any, Any]
    x: Any = None  # the name of the coordinate that serves as x, if one does

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, XarrayLabels):
            return False
        if (self.dims, self.name, self.x) != (other.dims, other.name, other.x):
            return False
        own, others = (each.coords.assign_attrs(each.attrs) for each in (self, other))
        return bool(own.identical(others))

    def __hash__(self) -> int:
        return hash(self.dims)

    @classmethod
    def split(cls, array: Any) -> tuple[AnyArray, "XarrayLabels"]:
        """Return the data of a DataArray, still lazy if it is chunked, and its labels."""
        coords = array.coords.to_dataset().copy(deep=False)
        return array.data, cls(array.dims, coords, array.name, copy.deepcopy(array.attrs))

    def axis_of(self, argument: str, dim: Any) -> int:
        """Return the number of the dimension that an `argument` names."""
        if dim not in self.dims:
            raise ValueError(
                f"{argument}={dim!r} is no dimension of this DataArray. It has {listed(self.dims)}."
            )
        return self.dims.index(dim)

    def axis_of_coordinate(self, x: str) -> int:
        """Return the number of the dimension along which the coordinate `x` runs."""
        if x not in self.coords.coords:
            names = listed(list(self.coords.coords))
            raise ValueError(f"x={x!r} is no coordinate of signals. It has {names}.")
        dims = self.coords[x].dims
        if len(dims) != 1:
            raise ValueError(
                f"x={x!r} has the dimensions {dims}, but all signals share one x. "
                "Name a coordinate that runs along the samples alone."
            )
        if _positions_in(self.coords[x]) is None:
            raise TypeError(f"x={x!r} holds {self.coords[x].dtype}. Name numbers or times.")
        return self.dims.index(dims[0])

    def with_own_x(self, axis: int) -> "XarrayLabels":
        """Let the coordinate of a dimension serve as x, if it holds numbers or times."""
        dim = self.dims[axis]
        serves = dim in self.coords.coords and _positions_in(self.coords[dim]) is not None
        return replace(self, x=dim) if serves else self

    def positions(self, axis: int) -> Any:
        """See `Labels`."""
        return None if self.x is None else _positions_in(self.coords[self.x])

    def along(self, axis: int) -> Any:
        """See `Labels`. A dimension without a coordinate of its name may have just one other."""
        dim = self.dims[axis]
        names = [name for name, each in self.coords.coords.items() if each.dims == (dim,)]
        if dim not in names and len(names) != 1:
            return None
        return self.coords[dim if dim in names else names[0]].to_index().to_flat_index()

    def name_of(self, axis: int) -> Any:
        """See `Labels`."""
        dim = self.dims[axis]
        return self.x if self.x is not None and self.coords[self.x].dims == (dim,) else dim

    def matches(self, other: "XarrayLabels", axis: int) -> bool:
        """See `Labels`."""
        own = self.coords.indexes
        others = other.coords.indexes
        return all(
            own[dim].equals(others[dim]) for dim in self.dims if dim in own and dim in others
        )

    def dims_of(self, roles: str, layout: Layout) -> tuple[Any, ...]:
        """Return the dimensions that have some `roles`, in the order of those."""
        pairs = list(zip(self.dims, layout.roles, strict=True))
        return tuple(dim for wanted in roles for dim, role in pairs if role == wanted)

    def aligned(self, argument: str, array: Any, dims: tuple[Any, ...], own_axes: int = 0) -> Any:
        """Return the data of a DataArray with one axis for each of `dims`, in their order.

        A dimension that it lacks gets the length 1. `own_axes` more of them may follow.
        """
        own_dims = [dim for dim in array.dims if dim not in dims]
        if len(own_dims) != own_axes:
            wanted = f"and {own_axes} of its own" if own_axes else "and no other"
            raise ValueError(
                f"{argument} has the dimensions {array.dims}, but may have any of {dims}, {wanted}."
            )
        _, labels = self.split(array)
        if not replace(self, dims=dims).matches(labels, 0):
            raise ValueError(f"{argument} has other coordinates than signals. Reindex it to match.")
        present = [dim for dim in dims if dim in array.dims]
        data = array.variable.transpose(*present, *own_dims).data
        return data[*(slice(None) if dim in present else None for dim in dims), ...]

    def can_hold(self, array: Array) -> bool:
        """See `Labels`. xarray would turn any other array, as one of torch, into NumPy's."""
        protocols = "__array_namespace__", "__array_function__"
        return isinstance(array, np.generic) or any(hasattr(array, name) for name in protocols)

    def _wrap(self, array: Array) -> Any:
        return self.wrap_as(array, self.dims)

    def wrap_as(
        self, array: Array, dims: Sequence[Any], *, without: Any = None, has_units: bool = True
    ) -> AnyArray:
        """Label an array with `dims`. It gets the coordinates along those, `without` one of them.

        A slope or an area has other units than the signal, so it leaves that attribute out.
        """
        if not self.can_hold(array):
            return array
        require_known_slots(array)
        lost = set(self.dims) - (set(dims) - {without})
        coords = self.coords.drop_dims(lost, errors="ignore") if lost else self.coords
        attrs = {key: value for key, value in self.attrs.items() if has_units or key != "units"}
        # Unlike the constructor of a DataArray, this way copies no coordinate.
        name = unused_name("data", [*dims, *coords.coords])
        wrapped = coords.assign({name: (tuple(dims), array, attrs)})[name]
        wrapped.name = self.name
        return wrapped

    def indexed(self, key: tuple[Any, ...], layout: Layout) -> "XarrayLabels | None":
        """See `Labels`. Coordinates follow integers, slices and one list or mask."""
        key = key_on_the_host(key)
        lists = [place for place, item in enumerate(key) if np.ndim(item) > 0]
        if len(lists) > 1 or any(item is None or np.ndim(item) > 1 for item in key):
            return None
        by_dim = dict(zip(self.dims_of("b", layout), key, strict=True))
        coords = self.coords.isel(by_dim, missing_dims="ignore")

        kept = [dim for dim, item in by_dim.items() if isinstance(item, slice) or np.ndim(item)]
        # NumPy puts the axis of a list first, if a slice parts that list from an integer.
        not_sliced = [place for place, item in enumerate(key) if not isinstance(item, slice)]
        order = list(kept)
        if lists and not_sliced[-1] - not_sliced[0] >= len(not_sliced):
            order.sort(key=lambda dim: isinstance(by_dim[dim], slice))
        moved = dict(zip(kept, order, strict=True))
        dims = [moved.get(dim, dim) for dim in self.dims if dim in kept or dim not in by_dim]
        return replace(self, dims=tuple(dims), coords=coords)

    def as_batch(self, layout: Layout) -> tuple[Labels | None, Layout]:
        """See `Labels`. The new dimension comes first."""
        dim = unused_name("signal", [*self.dims, *self.coords.coords])
        return replace(self, dims=(dim, *self.dims)), Layout("b" + layout.roles)

    def joined(self, parts: Sequence[Part], axis: int) -> Labels:
        """See `Labels`. Attributes that conflict are left out."""
        xarray = sys.modules["xarray"]
        if any(part.labels.dims != self.dims for part in parts):
            raise different_labels("their dimensions")
        dim = self.dims[axis]
        # xarray learns the length of each part from a variable, even if no coordinate tells it.
        filler = unused_name("filler", [*self.dims, *self.coords.coords])
        datasets = [
            labels.coords.assign({filler: (dim, np.zeros(length, bool))}).assign_attrs(labels.attrs)
            for labels, length in parts
        ]
        try:
            whole = xarray.concat(
                datasets,
                dim,
                data_vars="all",
                coords="different",
                compat="equals",
                join="exact",
                combine_attrs="drop_conflicts",
            )
        except ValueError as error:
            raise different_labels("their coordinates") from error
        is_one_name = all(part.labels.name == self.name for part in parts)
        name = self.name if is_one_name else None
        coords = whole.coords.to_dataset()
        if not is_one_name and dim not in coords.dims:  # Only their names tell the signals apart.
            names = [labels.name for labels, length in parts for _ in range(length)]
            coords = coords.assign_coords({dim: np.fromiter(names, object)})
        return replace(self, coords=coords, name=name, attrs=dict(whole.attrs))


def require_known_slots(array: Array) -> None:
    """Refuse a lazy array of unknown size, which xarray cannot label."""
    if has_unknown_size(array.shape):
        raise ValueError(
            "This lazy fit does not know its number of slots yet, which xarray needs. "
            "Call compute() first, or pass n_knots as a limit together with the error target."
        )


def unused_name(wanted: str, taken: Sequence[Any]) -> str:
    """Return `wanted`, with as many underscores after it as make it differ from those `taken`."""
    while wanted in taken:
        wanted += "_"
    return wanted


def _positions_in(coordinate: Any) -> Any:
    """Return a coordinate of one dimension in a form that serves as x, or None."""
    index = coordinate.to_index()
    if isinstance(index, sys.modules["xarray"].CFTimeIndex):  # NumPy lacks such calendars.
        return index.asi8 / _MICROSECONDS
    return positions_in(index)
