"""Treating the rows of a batch in groups."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias, overload

from .gathers import lookup
from .loops import if_any
from .namespaces import is_numpy, is_traced, namespace
from .ops import add_all, cast, indices
from .slicing import pad
from .types import Array

Batched: TypeAlias = tuple[Array, ...]  # Arrays whose last axis is the batch, such as a `Fit`.
# Work on some rows. It gets their indices, or None for all of them.
OnRows: TypeAlias = Callable[[Array | None], Batched]


@overload
def take_rows(array: Array, rows: Array | None, axis: int) -> Array: ...
@overload
def take_rows(array: None, rows: Array | None, axis: int) -> None: ...
def take_rows(array: Array | None, rows: Array | None, axis: int) -> Array | None:
    """Return some `rows` of an array whose batch is on `axis`, or all of them for None."""
    if rows is None or array is None:
        return array
    return namespace(array).take(array, rows, axis=axis % array.ndim)


def join_rows(parts: Sequence[Batched]) -> Batched:
    """Concatenate the results for consecutive rows."""
    if len(parts) == 1:
        return parts[0]
    xp = namespace(parts[0][0])
    return tuple(xp.concat(_same_slots(arrays), axis=-1) for arrays in zip(*parts, strict=True))


def where_rows(chosen: Array, first: Batched, second: Batched) -> Batched:
    """Take the `chosen` rows from `first` and the others from `second`."""
    xp = namespace(chosen)
    return tuple(xp.where(chosen, *_same_slots(pair)) for pair in zip(first, second, strict=True))


def split_rows(chosen: Array, first: OnRows, second: OnRows) -> Batched:
    """Run `first` on the `chosen` rows and `second` on the others, waiting for the device once."""
    if is_traced(chosen):  # No shape may depend on the values, so both run on all rows.
        from_first = if_any(chosen, partial(first, None))
        from_second = if_any(~chosen, partial(second, None))
        return where_rows(chosen, from_first, from_second)
    return split_rows_among(cast(~chosen, indices(0, chosen)), [first, second])


def redo_rows(chosen: Array, old: Batched, work: OnRows) -> Batched:
    """Replace the `chosen` rows of `old` by what `work` gives for them."""
    return split_rows(chosen, work, lambda rows: tuple(take_rows(each, rows, -1) for each in old))


def split_rows_among(group: Array, works: Sequence[OnRows]) -> Batched:
    """Run each of the `works` on the rows whose `group` (batch,) is its number.

    It waits for the device once, as `split_rows` does. The groups cannot be traced.
    """
    xp = namespace(group)
    counts = _count_each(group, len(works) - 1)
    counts.append(group.shape[0] - sum(counts))
    if group.shape[0] in counts:
        return works[counts.index(group.shape[0])](None)

    order = xp.argsort(group, stable=True)
    bounds = itertools.pairwise(itertools.accumulate(counts, initial=0))
    parts = [work(order[a:b]) for work, (a, b) in zip(works, bounds, strict=True) if b > a]
    way_back = xp.argsort(order)
    return tuple(lookup(array, way_back) for array in join_rows(parts))


def split_rows_by(key: Array, work: Callable[[int, Array | None], Batched]) -> Batched:
    """Run `work(number, rows)` on the rows of each number in `key` (batch,).

    It waits for the device once for each of those numbers.
    """
    xp = namespace(key)
    highest = int(xp.max(key))
    numbers = [int(xp.min(key))]
    group = xp.zeros_like(key)
    while numbers[-1] < highest:
        is_later = key > numbers[-1]
        group = group + cast(is_later, key)
        numbers.append(int(xp.min(xp.where(is_later, key, highest))))
    return split_rows_among(group, [partial(work, number) for number in numbers])


def _count_each(group: Array, n_groups: int) -> list[int]:
    """Count the rows of the first groups. One number brings as many counts as its bits can hold."""
    xp = namespace(group)
    base = group.shape[0] + 1  # The counts are the digits of a number in this base.
    at_once = (xp.iinfo(group.dtype).bits - 1) // base.bit_length()
    counts = []
    for first in range(0, n_groups, at_once):
        places = range(min(at_once, n_groups - first))
        worth_of_row = add_all(cast(group == first + i, group) * base**i for i in places)
        number = int(xp.sum(worth_of_row))
        counts += [number // base**i % base for i in places]
    return counts


def marks_nothing(mask: Array) -> bool:
    """Whether `mask` is all false, if that can be told without waiting for a device.

    Only use it to skip work that would change nothing.
    """
    return is_numpy(mask) and not mask.any()


def are_all_alike(rows: Array) -> bool:
    """Whether all `rows` (batch, m) are known to be equal. It may wait for the device."""
    if rows.shape[0] == 1:
        return True
    return not is_traced(rows) and bool(namespace(rows).all(rows == rows[:1, :]))


def any_of_each(*masks: Array) -> list[bool]:
    """Tell for each of some masks (batch,) whether it marks a row, waiting for the device once.

    A traced mask may always do so.
    """
    if any(map(is_traced, masks)):
        return [True] * len(masks)
    xp = namespace(masks[0])
    answers = cast(xp.any(xp.stack(masks), axis=1), indices(0, masks[0]))
    bits = int(xp.sum(answers << indices(len(masks), answers)))  # One number brings them all.
    return [bool(bits >> i & 1) for i in range(len(masks))]


def _same_slots(arrays: Sequence[Array]) -> Sequence[Array]:
    """Pad knot arrays with unused slots, until all have the same number."""
    if arrays[0].ndim < 2:
        return arrays
    slots = max(array.shape[-2] for array in arrays)
    return [pad(array, 0, slots - array.shape[-2]) for array in arrays]
