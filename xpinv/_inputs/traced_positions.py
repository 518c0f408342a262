"""Positions whose values are unknown, as under `jax.jit`, `jax.grad` or `torch.vmap`.

`read_positions` looks at x to choose a model. Here nothing can be looked at, so x is always sorted
and always counts as uneven. What would have been chosen or refused is held in arrays instead.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from .._arrays.digits import difference
from .._arrays.gathers import lookup
from .._arrays.gradients import unless_differentiated, without_gradient
from .._arrays.namespaces import is_traced, namespace
from .._arrays.ops import arange, cast
from .._arrays.transfers import download
from .._arrays.types import Array
from .arrays import NamedArray, real_array
from .positions import Positions
from .read_positions import read_period, read_positions, read_x, require_periodic
from .spacing import allowed_jitter, jitter_of, mirrors

# The fields that hold arrays. `_result/pytree.py` passes them through the transformations.
ARRAYS = ("given", "origin", "unit", "order", "rank", "jitter", "uneven", "is_even", "is_faulty")


@dataclass(frozen=True, eq=False)
class TracedPositions(Positions):
    """`Positions` whose `origin`, `unit` and `jitter` are arrays without axes."""

    unit: Any
    jitter: Any = 0.0
    is_even: Any = None  # () whether x only labels the samples; never, if it is differentiated
    is_faulty: Any = None  # () whether x would have been refused. Then every row fails.

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TracedPositions):
            return False
        return self.given is other.given and self.period == other.period

    def __hash__(self) -> int:
        return hash(self.period)

    def bounds(self) -> tuple[Any, Any]:
        """See `Positions`."""
        assert self.uneven is not None
        if self.uneven.ndim > 1:
            raise ValueError(
                "Each signal of this fit has an x of its own, from vmap. Use it within vmap too."
            )
        if self.period is None:
            return mirrors(self.uneven)
        last = self.uneven.shape[0] - 1
        period = self.period / self.unit
        return (last - period) / 2, (last + period) / 2

    def evenness(self) -> Any:
        """See `Positions`."""
        assert self.uneven is not None
        return cast(self.is_even, self.uneven)

    def without_gradient(self) -> Positions:
        """See `Positions`."""
        return replace(self, uneven=without_gradient(self.uneven))

    def to_device_of(self, near: Array) -> Positions:
        """See `Positions`. The trace has to be over, so that x can be read as usual."""
        if is_traced(self.given):
            raise TypeError("The x of this fit is traced. Move the fit once the trace has ended.")
        x = download(self.given)
        periodic = self.period is not None
        is_even = bool(self.is_even)
        positions = read_positions(x, self.period, len(x), periodic, ("x", near), is_even)
        assert positions is not None
        return positions

    def to_model(self, positions: Any, near: NamedArray) -> tuple[Array, Any]:
        """See `Positions`."""
        self.times_in("positions", positions)  # It refuses them.
        numbers = real_array("positions", positions, near)
        return difference(numbers, self.origin) / self.unit, self.jitter


def read_traced_positions(
    x: Any, period: Any, n: int, periodic: bool, near: NamedArray
) -> TracedPositions | None:
    """Do as `read_positions` for an x that is traced."""
    require_periodic(period, periodic)
    x, _ = read_x(x, n, near)
    if periodic and period is None:
        raise ValueError(
            "x is traced, so it may be unevenly spaced, and periodic ends do not tell how far the "
            "first sample lies from the last. Pass period."
        )
    period = read_period(period, span=0.0, in_seconds=False)
    if n == 1:  # A single sample is a constant, wherever it lies.
        return None

    # Sort, and then shift and scale by constants. The model is the same for any two of those.
    xp = namespace(x)
    order = xp.argsort(without_gradient(x), stable=True)
    ascending = lookup(x, order)
    origin = without_gradient(ascending)[0]
    distances = difference(ascending, origin)
    span = without_gradient(distances)[-1]

    is_faulty = ~(xp.all(distances[1:] > distances[:-1]) & (span < (period or math.inf)))
    unit = xp.where(is_faulty, 1.0, span / (n - 1))
    in_model = distances / unit

    jitter = jitter_of(in_model)
    allowed = allowed_jitter(ascending, in_model, unit)
    is_even = jitter <= allowed
    if period is not None:
        is_even = is_even & (xp.abs(period / unit - n) <= 2 * allowed)
    is_even = unless_differentiated(x, is_even)
    return TracedPositions(
        given=x,
        origin=origin,
        unit=unit,
        period=period,
        order=order,
        rank=xp.argsort(order),
        jitter=xp.where(is_even, jitter, 0.0),
        uneven=xp.where(is_even | is_faulty, arange(0, n, in_model), in_model),
        crowding=math.inf,
        unevenness=math.inf,
        is_even=is_even,
        is_faulty=is_faulty,
    )
