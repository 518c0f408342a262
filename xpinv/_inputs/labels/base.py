"""What all kinds of labels have in common."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..._arrays.namespaces import is_array, is_numpy
from ..._arrays.transfers import download
from ..._arrays.types import AnyArray, Array
from ..layout import Layout


class Labels(abc.ABC):
    """All of a labelled input but its numbers. An axis is counted from the front of those.

    JAX compares and hashes labels to reuse a trace, so they compare by their values. Only a
    DataArray has named axes and labels a result of any shape, so `XarrayLabels` has more methods.
    """

    library: str  # "pandas", "polars", "pyarrow" or "xarray"
    name: Any  # of a single column or of a DataArray; else None

    @abc.abstractmethod
    def positions(self, axis: int) -> Any:
        """Return what serves as x for samples along `axis`, or None."""

    @abc.abstractmethod
    def along(self, axis: int) -> Any:
        """Return one label for each entry along `axis`, as a flat array or index, or None."""

    @abc.abstractmethod
    def name_of(self, axis: int) -> Any:
        """Return what the entries along `axis` are called, or None."""

    @abc.abstractmethod
    def matches(self, other: Self, axis: int) -> bool:
        """Whether `other` labels the same cells, or as a single column the samples on `axis`."""

    @abc.abstractmethod
    def indexed(self, key: tuple[Any, ...], layout: Layout) -> "Labels | None":
        """Return the labels once `key` has indexed the batch; None if they cannot follow it."""

    @abc.abstractmethod
    def as_batch(self, layout: Layout) -> "tuple[Labels | None, Layout]":
        """Return the labels and the layout of a batch that holds only this one signal."""

    @abc.abstractmethod
    def joined(self, parts: Sequence["Part"], axis: int) -> "Labels":
        """Return the labels of `parts`, of which this is the first, end to end along `axis`."""

    @abc.abstractmethod
    def _wrap(self, array: Array) -> Any:
        """Return an array that has the shape of the input as an object like the input."""

    def can_hold(self, array: Array) -> bool:
        """Whether the library of these labels takes arrays of this back end."""
        return is_numpy(array)

    def wrap(self, array: Array) -> AnyArray:
        """Label an array that has the shape of the input, if its back end allows."""
        return self._wrap(array) if self.can_hold(array) else array

    def find(self, label: str, layout: Layout) -> Any:
        """Return where the signal with `label` is, along the first axis of the batch."""
        labels = self.along(layout.roles.index("b")) if "b" in layout.roles else None
        places = np.flatnonzero(np.asarray([] if labels is None else labels, object) == label)
        if len(places) == 0:
            raise KeyError(f"No signal is labelled {label!r}. Use a column's name or its number.")
        return places if len(places) > 1 else int(places[0])


class Part(NamedTuple):
    """The labels of one of the fits that are joined, and its length along the joined axis."""

    labels: Any
    length: int


class XColumn(NamedTuple):
    """The column of a table that serves as x, and so is no signal."""

    name: Any
    place: int  # among all columns
    values: Any  # a pandas index, or a NumPy array with times in UTC
    timezone: Any = None  # of such an array

    def equals(self, other: "XColumn") -> bool:
        """Whether the two hold the same."""
        are_alike = (self.name, self.place) == (other.name, other.place)
        are_alike = are_alike and str(self.timezone) == str(other.timezone)
        return are_alike and np.array_equal(self.values, other.values)


def are_same_columns(first: XColumn | None, second: XColumn | None) -> bool:
    """Whether two tables have the same column as x, or both have none."""
    if first is None or second is None:
        return first is second
    return first.equals(second)


def place_of_x(x: str, columns: Sequence[Any]) -> int:
    """Return which of the `columns` the argument x names."""
    places = [place for place, name in enumerate(columns) if name == x]
    if len(places) != 1:
        how_many = "several columns" if places else "no column"
        raise ValueError(f"x={x!r} names {how_many} of signals. It has {listed(columns)}.")
    if len(columns) == 1:
        raise ValueError(f"x={x!r} is the only column of signals. Add the columns to be fitted.")
    return places[0]


def listed(names: Sequence[Any], most: int = 8) -> str:
    """Return the first few `names`, for an error."""
    shown = ", ".join(repr(name) for name in list(names)[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown or "none"


def key_on_the_host(key: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return an index into a fit with NumPy's arrays in place of a device's."""
    return tuple(download(item) if is_array(item) else item for item in key)


def different_labels(what: str) -> ValueError:
    """Return the error for fits whose labels do not line up."""
    return ValueError(
        f"The fits differ in {what}, so they are no parts of one batch. "
        "Give the inputs the same labels there, or fit their bare arrays."
    )
