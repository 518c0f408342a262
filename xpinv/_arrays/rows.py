"""Treating the rows of a batch in groups."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from .gathers import lookup
from .loops import if_any
from .namespaces import is_numpy, is_traced, namespace
from .ops import arange, cast, indices
from .slicing import pad
from .types import Array

Batched: TypeAlias = tuple[Array, ...]  # Arrays whose last axis is the batch.


def _same_slots(arrays: Sequence[Array]) -> Sequence[Array]:
    """Pad knot arrays with unused slots."""
    if arrays[0].ndim < 2:
        return arrays
    slots = max(array.shape[-2] for array in arrays)
    return [pad(array, 0, slots - array.shape[-2]) for array in arrays]


def join_rows(parts: Sequence[Batched]) -> Batched:
    """Concatenate the results for consecutive rows."""
    if len(parts) == 1:
        return parts[0]
    xp = namespace(parts[0][0])
    return tuple(xp.concat(_same_slots(arrays), axis=-1) for arrays in zip(*parts, strict=True))


def where_rows(chosen: Array, first: Batched, second: Batched) -> Batched:
    """Take the chosen rows from `first` and the others from `second`."""
    xp = namespace(chosen)
    return tuple(xp.where(chosen, *_same_slots(pair)) for pair in zip(first, second, strict=True))


def marks_nothing(chosen: Array) -> bool:
    """Whether no row is chosen, if that can be told without waiting for a device."""
    return is_numpy(chosen) and not chosen.any()


def any_of_each(*masks: Array) -> list[bool]:
    """Tell for each of some masks of one shape whether it marks a row, waiting for the device once.

    Traced masks may all do so.
    """
    if any(map(is_traced, masks)):
        return [True] * len(masks)
    xp = namespace(masks[0])
    found = cast(xp.any(xp.stack(masks), axis=1), indices(0, masks[0]))
    bits = int(xp.sum(found << indices(len(masks), found)))
    return [bool(bits >> i & 1) for i in range(len(masks))]


def split_rows(
    chosen: Array,
    first: Callable[[Array | None], Batched],
    second: Callable[[Array | None], Batched],
) -> Batched:
    """Run `first` on the chosen rows and `second` on the others, waiting for the device once.

    Each function gets the indices of its rows, or None for all of them.
    """
    xp = namespace(chosen)
    if is_traced(chosen):
        return where_rows(
            chosen, if_any(chosen, lambda: first(None)), if_any(~chosen, lambda: second(None))
        )
    others = cast(~chosen, indices(0, chosen))
    split = chosen.shape[0] - int(xp.sum(others))
    if split == chosen.shape[0]:
        return first(None)
    if split == 0:
        return second(None)
    order = xp.argsort(others, stable=True)
    back = xp.argsort(order)
    return tuple(lookup(a, back) for a in join_rows([first(order[:split]), second(order[split:])]))


def by_size(sizes: Array, work: Callable[[Array | None], Batched], overhead: int) -> Batched:
    """Run `work` on groups of rows with similar `sizes`, as each is padded to its largest.

    A further group costs as much as `overhead` units of size. This reads `sizes` on the host.
    """
    xp = namespace(sizes)

    def grouped(rows: Array | None) -> Batched:
        own = take_rows(sizes, rows, 0)
        ascending = xp.sort(own)
        saving = (ascending[-1] - ascending) * arange(1, own.shape[0] + 1, own)
        best = int(xp.argmax(saving))
        if saving[best] <= overhead:
            return work(rows)

        def within(part: Array | None) -> Batched:
            return grouped(part if rows is None else take_rows(rows, part, 0))

        return split_rows(own <= ascending[best], within, within)

    return grouped(None)


def take_rows(array: Array, rows: Array | None, axis: int) -> Array:
    """Return some rows of `array`, or all of them for None."""
    if rows is None or array is None:
        return array
    return namespace(array).take(array, rows, axis=axis % array.ndim)
