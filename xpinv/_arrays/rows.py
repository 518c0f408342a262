"""Treating the rows of a batch in groups."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from .namespaces import is_traced, namespace
from .ops import cast, indices, lookup
from .types import Array

Batched: TypeAlias = tuple[Array, ...]  # Arrays whose last axis is the batch.


def join(parts: Sequence[Batched]) -> Batched:
    """Concatenate the results for consecutive rows."""
    if len(parts) == 1:
        return parts[0]
    xp = namespace(parts[0][0])
    return tuple(xp.concat(arrays, axis=-1) for arrays in zip(*parts, strict=True))


def select(chosen: Array, first: Batched, second: Batched) -> Batched:
    """Take the chosen rows from `first` and the others from `second`."""
    xp = namespace(chosen)
    return tuple(xp.where(chosen, a, b) for a, b in zip(first, second, strict=True))


def branch(
    chosen: Array,
    first: Callable[[Array | None], Batched],
    second: Callable[[Array | None], Batched],
) -> Batched:
    """Run `first` on the chosen rows and `second` on the others, waiting for the device once.

    Each function gets the indices of its rows, or None for all of them.
    """
    xp = namespace(chosen)
    if is_traced(chosen):
        return select(chosen, first(None), second(None))
    others = cast(~chosen, indices(0, chosen))
    split = chosen.shape[0] - int(xp.sum(others))
    if split == chosen.shape[0]:
        return first(None)
    if split == 0:
        return second(None)
    order = xp.argsort(others, stable=True)
    back = xp.argsort(order)
    return tuple(lookup(a, back) for a in join([first(order[:split]), second(order[split:])]))


def take_rows(array: Array, rows: Array | None, axis: int) -> Array:
    """Return some rows of `array`, or all of them for None."""
    if rows is None or array is None:
        return array
    return namespace(array).take(array, rows, axis=axis % array.ndim)
