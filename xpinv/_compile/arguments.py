"""Finding the arrays in a function's arguments, however deep in tuples, lists and objects.

Arrays and floats are *leaves*: a kernel gets them anew in each call. Everything else, such as an
integer or None, is built into its program, together with the shapes of the leaves for one row.

The rows of an array lie along its last axis, unless the parameter or the attribute that holds it is
annotated as a `SampleArray` or a `SharedArray`.
"""

import copy
import functools
import math
import typing
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import array_api_compat as compat
import numpy as np

from .._arrays.types import AnyArray, RowAxis

_STATIC = (int, str, type, np.dtype, type(None))


class ForeignArrayError(Exception):
    """An argument holds an array that no kernel can take."""


class Form(NamedTuple):
    """The dtype of a leaf, and its shape if there were just one row."""

    dtype: str
    shape: tuple[int, ...]
    text: str  # for the key of a program


_FLOAT = Form("float64", (), " float")


@functools.lru_cache(1024)
def _form(dtype: np.dtype[Any], shape: tuple[int, ...], axis: int | None) -> Form:
    if dtype not in (np.float64, np.int64, np.bool_):
        raise ForeignArrayError
    if axis is not None:
        shape = (*shape[:axis], 1, *shape[axis:][1:])
    return Form(dtype.name, shape, f" {dtype.name}{shape}{axis}")


class Leaf(NamedTuple):
    """An array or a float."""

    array: AnyArray
    axis: int | None  # of its rows, from the end; None if all rows share it

    @property
    def form(self) -> "Form":
        """All that a program may know of it."""
        if isinstance(self.array, float):
            return _FLOAT
        return _form(self.array.dtype, self.array.shape, self.axis)

    @property
    def row_step(self) -> int:
        """The entries from one of its rows to the next, if it is contiguous."""
        return 0 if self.axis is None else math.prod(self.array.shape[self.axis :][1:])

    def first(self, rows: int) -> "Leaf":
        """Return its first few rows."""
        if self.axis is None:
            return self
        later_axes = (slice(None),) * (-1 - self.axis)
        return Leaf(self.array[..., :rows, *later_axes], self.axis)


class Flat(NamedTuple):
    """An argument, taken apart."""

    form: str  # all that a program depends on
    leaves: list[Leaf]


# Taking an object apart takes longer than a kernel on a few rows, and ours never change.
_flat_objects: weakref.WeakKeyDictionary[Any, Flat] = weakref.WeakKeyDictionary()


def flatten(value: Any, axis: int | None) -> Flat:
    """Return the form and the leaves of one argument."""
    if type(value) is np.ndarray:  # The commonest kinds first, as a small call is mostly this.
        leaf = Leaf(value, axis)
        return Flat(leaf.form.text, [leaf])
    if isinstance(value, _STATIC):
        return Flat(f" {value!r}", [])
    is_remembered = hasattr(value, "__dict__") and value.__class__.__eq__ is object.__eq__
    if is_remembered and (flat := _flat_objects.get(value)):
        return flat
    words: list[object] = []
    leaves: list[Leaf] = []

    def note(leaf: Leaf) -> None:
        leaves.append(leaf)
        words.append(leaf.form.text)

    with_leaves(value, axis, note, words)
    flat = Flat(repr(words), leaves)
    if is_remembered:
        _flat_objects[value] = flat
    return flat


def with_leaves(
    value: Any, axis: int | None, replace: Callable[[Leaf], Any], words: list[object]
) -> Any:
    """Return a copy of `value` with each leaf replaced. `words` gets all that is no leaf."""
    if isinstance(value, float):
        return replace(Leaf(value, None))
    if isinstance(value, _STATIC):
        words.append(value)
        return value
    if type(value) is np.ndarray or compat.is_cupy_array(value):
        return replace(Leaf(value, axis))
    if compat.is_array_api_obj(value):
        raise ForeignArrayError

    kind: Any = type(value)
    words.append(kind.__name__)
    if kind in (list, tuple):
        words.append(len(value))
        return kind(with_leaves(part, axis, replace, words) for part in value)
    axes = row_axes(kind)
    parts = kind._asdict(value) if isinstance(value, tuple) else vars(value)
    parts = {name: with_leaves(parts[name], axes.get(name, -1), replace, words) for name in parts}
    if isinstance(value, tuple):
        return kind(**parts)
    twin = copy.copy(value)
    vars(twin).update(parts)
    return twin


@functools.cache
def row_axes(annotated: Any) -> dict[str, int | None]:
    """Return the axis of the rows for each parameter of a function, or attribute of a class."""
    hints = typing.get_type_hints(annotated, include_extras=True)
    return {name: row_axis(hint) for name, hint in hints.items()}


def row_axis(hint: Any) -> int | None:
    """Return the axis that a `RowAxis` anywhere within an annotation gives, or else the last."""
    if isinstance(hint, RowAxis):
        return hint.axis
    axes = [row_axis(part) for part in typing.get_args(hint)]
    return next((axis for axis in axes if axis != -1), -1)
