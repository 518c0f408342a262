"""How a search keeps the knots of a batch.

They are an integer array (slots, batch), in which `knots[:, i]` holds the sites of signal i in
ascending order. Signals differ in their number of knots, so the last slots of one may be unused,
and hold n. No result depends on the number of unused slots, nor thus on the other signals.
"""

import math

from .._arrays.loops import compiles_each_shape
from .._arrays.namespaces import namespace
from .._arrays.ops import cast
from .._arrays.ranking import sort_slots
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._compile.kernels import may_compile

_LEAST_COMPILED_SLOTS = 32  # Fewer slots would save JAX less time than compiling for them takes.
_LEAST_ROUNDED_SLOTS = 8
_MOST_ROUNDED_SLOTS = 256


def count_knots(knots: Array, n: int) -> Array:
    """Return the number of slots in use, (batch,)."""
    return namespace(knots).sum(cast(knots < n, knots), axis=0)


def with_slots(knots: Array, slots: int, n: int) -> Array:
    """Add or cut unused slots, until there are `slots`."""
    missing = slots - knots.shape[0]
    return pad(knots, 0, missing, n) if missing >= 0 else knots[:slots, :]


def without_knots(knots: Array, is_removed: Array, slots: int, n: int) -> Array:
    """Return the knots that are not removed, in at most `slots` slots."""
    return sort_slots(namespace(knots).where(is_removed, n, knots), slots)


def where_knots(chosen: Array, first: Array, second: Array, n: int) -> Array:
    """Take the knots of the `chosen` rows from `first`, and those of the others from `second`."""
    slots = max(first.shape[0], second.shape[0])
    xp = namespace(first)
    return xp.where(chosen, with_slots(first, slots, n), with_slots(second, slots, n))


def slots_for(n_knots: Array, n: int) -> int:
    """Return enough slots for every row; 0 if none has a knot. This waits for the device."""
    return rounded_slots(int(namespace(n_knots).max(n_knots)), n, n_knots)


def rounded_slots(slots: int, n: int, like: Array) -> int:
    """Round a number of slots up to one of a few, if each would be compiled anew."""
    if slots and compiles_each_shape(like):
        next_power_of_two = 1 << (slots - 1).bit_length()
        return min(max(_LEAST_COMPILED_SLOTS, next_power_of_two), n)
    if slots and may_compile(like):
        # Each number of slots is traced anew. These are 8, 12, 16, 24, 32, 48 and so on.
        step = 1 << max(slots.bit_length() - 2, 0)
        if slots <= _MOST_ROUNDED_SLOTS:
            return min(max(_LEAST_ROUNDED_SLOTS, math.ceil(slots / step) * step), n)
    return slots


def trimmed(knots: Array, n: int) -> Array:
    """Cut the slots that no row uses. This waits for the device."""
    slots = slots_for(count_knots(knots, n), n)
    return with_slots(knots, max(1, slots), n)
