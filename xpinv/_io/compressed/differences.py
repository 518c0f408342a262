"""The ways to replace a list of integers by smaller ones, and back. All arithmetic wraps around.

A list may run through several signals. `lengths` then holds how many numbers each has.
"""

import numpy as np

from ..._arrays.types import HostArray

# The orders 0, 1 and 2 take differences so many times, through the whole list.
# This one takes them once, and begins each signal anew from one base. Signals that start alike,
# such as counters, then do not pay for the jump from the end of one to the start of the next.
WITHIN_SIGNALS = 3


def taken(
    integers: HostArray, order: int, lengths: HostArray | None
) -> tuple[list[int], HostArray]:
    """Return the few numbers from which the sums will set out, and the differences."""
    if order == WITHIN_SIGNALS:
        starts = _starts(lengths)
        return _taken_within_signals(integers, starts[starts < integers.size])
    firsts = []
    for _ in range(order):
        firsts.append(int(integers[0]))
        integers = np.diff(integers)
    return firsts, integers


def _taken_within_signals(integers: HostArray, starts: HostArray) -> tuple[list[int], HostArray]:
    differences = np.diff(integers, prepend=0)
    within = np.delete(differences, starts)
    # With this base, the usual step to a signal's first number is like that to any other.
    base = np.subtract(median(integers[starts]), median(within))
    differences[starts] = integers[starts] - base
    return [int(base)], differences


def _starts(lengths: HostArray | None) -> HostArray:
    """Return the index at which each signal begins, the empty ones aside."""
    if lengths is None:
        return np.zeros(1, np.int64)
    return np.asarray((np.cumsum(lengths) - lengths)[lengths > 0])


def median(integers: HostArray) -> int:
    """Return the upper of the middle numbers, or 0 if there are none."""
    middle = integers.size // 2
    return int(np.partition(integers, middle)[middle]) if integers.size else 0


def sizes(order: int, count: int) -> tuple[int, int]:
    """Return how many first numbers and how many differences `taken` makes of `count` integers."""
    return (1, count) if order == WITHIN_SIGNALS else (order, count - order)


def sum_in_place(
    integers: HostArray, firsts: list[int], order: int, lengths: HostArray | None
) -> None:
    """Undo `taken`. The differences stand at the end of `integers`."""
    if order == WITHIN_SIGNALS:
        # Taking each signal's total from the start of the next brings the sum back to the base.
        starts = _starts(lengths)
        totals = np.add.reduceat(integers, starts)
        integers[starts[1:]] -= totals[:-1]
        integers[:1] += firsts[0]
        np.cumsum(integers, out=integers)
        return
    for place in reversed(range(order)):
        integers[place] = firsts[place]
        np.cumsum(integers[place:], out=integers[place:])
