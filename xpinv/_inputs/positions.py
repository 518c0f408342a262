"""The user's sample positions, and their translation to and from the model's."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays.digits import lost_digits
from .._arrays.gathers import lookup
from .._arrays.gradients import is_differentiated, without_gradient
from .._arrays.namespaces import eagerly, is_numpy, is_traced, namespace, widen
from .._arrays.ops import clamp, indices
from .._arrays.transfers import GET_FLOAT64, download, first_true, has_float64, move, upload
from .._arrays.types import Array
from .arrays import real_array
from .times import as_times, is_numpy_time, seconds_since

# Rounding may move a position by this share of a step, and still leave it at its sample.
ROUNDING_SHARE = 1e-2


@dataclass(frozen=True, eq=False)
class Positions:
    """The model puts the first sample at 0 and spaces the samples 1 apart on average."""

    given: Array  # (n,) x as it was passed, and where: times and lists stay on the host
    origin: Any  # the smallest of them, as a Python number or a NumPy time
    unit: float  # one step of the model in units of x, or in seconds
    period: float | None  # as it was passed, in those units
    order: Array | None  # (n,) the indices that sort x; None if it ascends
    rank: Array | None  # (n,) the inverse of `order`
    uneven: Array | None  # (n,) the sorted positions in the model; None if evenly spaced
    boundaries: tuple[float, float] | None  # see `Space`
    crowding: float  # likewise
    jitter: float  # the most by which rounding has moved an evenly spaced x off its grid
    timezone: Any = None  # of times, which are kept in UTC

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        """What tells two sets of positions apart. JAX traces a function anew for each."""
        given = download(self.given)
        digest = hashlib.sha256(given.tobytes()).digest()
        return digest, given.dtype, self.period, self.boundaries, str(self.timezone)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Positions) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def are_times(self) -> bool:
        """Whether x holds datetimes or timedeltas."""
        return isinstance(self.origin, np.datetime64 | np.timedelta64)

    def moved(self, near: Array) -> "Positions":
        """Return the positions for work on the device of `near`."""
        order, rank, uneven = (
            None if array is None else move(array, near)
            for array in (self.order, self.rank, self.uneven)
        )
        given = self.given if is_numpy(self.given) else download(self.given)
        moved = replace(self, given=given, order=order, rank=rank)
        if uneven is None:
            return moved
        uneven = widen(uneven)
        return replace(moved, uneven=uneven, crowding=crowding(uneven))

    def without_gradient(self) -> "Positions":
        """Return the positions as constants."""
        if not is_differentiated(self.uneven):
            return self
        return replace(self, uneven=without_gradient(self.uneven))

    def at(self, index: Array) -> Array:
        """Return x at the user's sample indices: on their device, if that can hold it."""
        if not is_numpy(self.given):
            return lookup(self.given, index)
        if not self.are_times and self._rounding_on(index) is not None:
            return lookup(upload(self.given, index), index)
        if is_traced(index):
            raise TypeError(
                f"The x of this fit, of {self.given.dtype}, cannot be held on this device, so a "
                f"traced function has no positions. Take knots instead. {GET_FLOAT64} for numbers."
            )
        return self.given[download(index)]

    def _rounding_on(self, near: Array) -> float | None:
        """Return how far the device of `near` moves x, in the model; None if that is too far."""
        if has_float64(near) or not is_numpy(self.given) or self.are_times:
            return 0.0
        with eagerly(near):
            rounded = download(upload(self.given, near))
        exact = offsets(self.given, self.origin)
        distance = float(np.max(np.abs(offsets(rounded, self.origin) - exact)))
        shortest = float(np.min(np.diff(np.sort(exact)), initial=np.inf))
        return distance / self.unit if distance <= ROUNDING_SHARE * shortest else None

    def _rounding_of(self, positions: Array) -> float:
        """Return how far the type of `positions` moves x, and refuse one that cannot hold it."""
        if not namespace(positions).isdtype(positions.dtype, "real floating"):
            return 0.0
        if (rounding := self._rounding_on(positions)) is None:
            raise ValueError(
                "positions is on a device without float64, which cannot tell the x of this fit "
                f"apart. {GET_FLOAT64}, or pass positions as a NumPy array that is not traced."
            )
        return rounding

    def to_model(self, positions: Any, near: tuple[str, Array]) -> tuple[Array, float]:
        """Return the user's `positions` in the model's units, on the device of `near`.

        The number is how far before a sample rounding may have put the position of that sample.
        """
        times, timezone = as_times(positions)
        if self.are_times != (times is not None and times.dtype.kind == self.origin.dtype.kind):
            wanted = self.given.dtype if self.are_times else "numbers"
            raise TypeError(f"positions must be of the same kind as the x of this fit: {wanted}.")
        if times is not None:
            if not np.all(np.isnat(times)):
                self._check_zone(positions, timezone)
            distances = seconds_since(self.origin, times)
        else:
            numbers = real_array("positions", positions)
            if not is_numpy(numbers):
                numbers = real_array("positions", numbers, near)
                slack = self.jitter + 2 * self._rounding_of(numbers)
                return offsets(numbers, self.origin) / self.unit, slack
            distances = offsets(numbers, self.origin)
        # On the host, float64 is certain.
        return upload(np.asarray(distances / self.unit), near[1]), self.jitter

    def _check_zone(self, positions: Any, timezone: Any) -> None:
        if timezone is not None and self.timezone is None:
            raise TypeError("positions has a time zone, but the x of this fit has none. Drop it.")
        if timezone is None and self.timezone is not None and not is_numpy_time(positions):
            raise TypeError(
                f"positions has no time zone, but the x of this fit is in {self.timezone}. "
                f"Give it one, as with tz_localize({str(self.timezone)!r})."
            )


def offsets(x: Array, origin: float) -> Array:
    """Return x - origin as floats. Integers neither wrap around nor lose digits first."""
    floats = widen(x)
    single = namespace(floats).finfo(floats.dtype).bits == 32
    rounded = float(np.float32(origin)) if single else float(origin)
    rest = float(origin - (int(rounded) if isinstance(origin, int) else rounded))
    lost = lost_digits(x)
    return (floats - rounded) + (-rest if lost is None else lost - rest)


def crowding(model: Array) -> float:
    """Return `Space.crowding`, and refuse positions that rounding has merged."""
    model = without_gradient(model)
    if is_traced(model):
        return 1.0
    xp, n = namespace(model), model.shape[0]
    steps, first = model[1:] - model[:-1], indices(n - 1, model)
    before, after = (lookup(model, clamp(first + by, 0, n - 1)) for by in (-31, 32))
    reach = xp.maximum(model[1:] - before, after - model[:-1])
    if not np.isfinite(most := float(xp.max(reach / steps))):
        raise ValueError(
            f"x has two positions, number {first_true(~(steps > 0))[0]} in ascending order and the "
            f"next, that {model.dtype} cannot tell apart over the span of x. Merge them, or use a "
            "device with float64."
        )
    return most
