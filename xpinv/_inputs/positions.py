"""The user's sample positions, and their translation to and from the model's."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays.gathers import lookup
from .._arrays.gradients import is_differentiated, without_gradient
from .._arrays.namespaces import eagerly, is_numpy, is_traced, namespace, widen
from .._arrays.ops import is_float32
from .._arrays.transfers import GET_FLOAT64, download, has_float64, move, upload
from .._arrays.types import Array, HostArray
from .arrays import NamedArray, real_array
from .spacing import ROUNDING_SHARE, crowding, mirrors, offsets, unevenness
from .times import SECOND, as_times, is_numpy_time, seconds_since


@dataclass(frozen=True, eq=False)  # Not `kw_only`: Dask rebuilds it from positional arguments.
class Positions:
    """Where the samples lie, for the user and for the model.

    The model sorts the samples, puts the first at 0, and spaces them 1 apart on average:

        position in the model = (x - origin) / unit

    So x = [10, 16, 12] has the origin 10 and the unit 3, and the model works on [0, 2/3, 2]. An
    evenly spaced x becomes 0, ..., n - 1, as if there were none, and only labels the samples.
    """

    given: Array  # (n,) x as it was passed, and where: times and lists stay on the host
    origin: Any  # the smallest x, as a Python number or a NumPy time
    unit: float  # the mean step of x; in seconds for times
    period: float | None  # as it was passed, in units of x or in seconds
    timezone: Any = None  # of times, which are kept in UTC

    learned: Any = None  # x itself, if it is a tensor that requires a gradient

    # Only if x does not ascend:
    order: Array | None = None  # (n,) the indices that sort x
    rank: Array | None = None  # (n,) the place of each sample once sorted; the inverse of `order`

    # Only if x is evenly spaced:
    jitter: float = 0.0  # how far rounding has moved x off 0, ..., n - 1 in the model, at most

    # Only if it is not:
    uneven: Array | None = None  # (n,) the ascending positions in the model
    boundaries: tuple[float, float] | None = None  # the interval that it mirrors or repeats
    crowding: float = 1.0  # how much shorter a step can be than its surroundings; see `crowding`
    unevenness: float = 1.0  # the longest step over the shortest

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        """What tells two sets of positions apart. JAX traces a function anew for each."""
        given = download(self.given)
        digest = hashlib.sha256(given.tobytes()).digest()
        return digest, given.dtype, self.period, self.boundaries, str(self.timezone)

    def __eq__(self, other: object) -> bool:
        return type(other) is Positions and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def are_times(self) -> bool:
        """Whether x holds datetimes or timedeltas."""
        return isinstance(self.origin, np.datetime64 | np.timedelta64)

    def bounds(self) -> Any:
        """Return `boundaries`, with their gradient if they have one."""
        if self.period is None and self.uneven is not None and is_differentiated(self.uneven):
            return mirrors(self.uneven)
        return self.boundaries

    def evenness(self) -> Any:
        """Return `Space.evenness`."""
        return 0.0

    def to_device_of(self, near: Array) -> "Positions":
        """Return the positions for work on the device of `near`.

        `given` goes to the host, as that device might round it.
        """
        moved = replace(
            self,
            given=self.given if is_numpy(self.given) else download(self.given),
            learned=None,
            order=None if self.order is None else move(self.order, near),
            rank=None if self.rank is None else move(self.rank, near),
        )
        if self.uneven is None:
            return moved
        uneven = widen(move(self.uneven, near))
        if is_float32(uneven) == is_float32(self.uneven):
            return replace(moved, uneven=uneven)
        # Another float type rounds the steps differently, and may even merge two positions.
        return replace(
            moved, uneven=uneven, crowding=crowding(uneven), unevenness=unevenness(uneven)
        )

    def without_gradient(self) -> "Positions":
        """Return the positions as constants."""
        if not is_differentiated(self.uneven):
            return self
        return replace(self, uneven=without_gradient(self.uneven))

    def at(self, index: Array) -> Array:
        """Return x at the user's sample indices: on their device, if that can hold it."""
        if not is_numpy(self.given):
            return lookup(without_gradient(self.given), index)
        if not self.are_times and self._rounding_on(index) is not None:
            return lookup(upload(self.given, index), index)
        if is_traced(index):
            raise TypeError(
                f"The x of this fit, of {self.given.dtype}, cannot be held on this device, so a "
                f"traced function has no positions. Take knots instead. {GET_FLOAT64} for numbers."
            )
        return self.given[download(index)]

    def to_model(self, positions: Any, near: NamedArray) -> tuple[Array, float]:
        """Return the user's `positions` in the model, on the device of `near`, and their slack.

        The slack is how far before a sample rounding may have put that sample's own position.
        A derivative jumps at a knot, so it matters on which side of it a position falls.
        """
        times = self.times_in("positions", positions)
        if times is not None:
            return self._from_host(seconds_since(self.origin, times), near)

        numbers = real_array("positions", positions)
        if is_numpy(numbers):
            return self._from_host(offsets(numbers, self.origin), near)
        numbers = real_array("positions", numbers, near)
        # The factor is a margin, since translating to the model rounds once more.
        slack = self.jitter + 2 * self._rounding_of(numbers)
        return offsets(numbers, self.origin) / self.unit, slack

    def from_model(self, places: Array) -> Array:
        """Undo `to_model`. Times come as NumPy's, in microseconds or finer, with NaT for NaN."""
        if not self.are_times:
            return places * self.unit + float(self.origin)
        dtype = np.promote_types(self.origin.dtype, f"{self.origin.dtype.kind}8[us]")
        tick = np.ones((), f"m8[{np.datetime_data(dtype)[0]}]")
        # Whole seconds are added apart, as a float would round so many ticks.
        fraction, whole = np.modf(download(places) * self.unit)
        ticks = np.round(fraction * (SECOND / tick))
        return self.origin + whole.astype("m8[s]") + ticks.astype(tick.dtype)

    def times_in(self, name: str, value: Any) -> HostArray | None:
        """Return the argument `name` in UTC, or None for numbers. It has to be of x's own kind."""
        times, timezone = as_times(value)
        self._require_same_kind(name, times)
        if times is not None and not np.all(np.isnat(times)):  # NaT has no zone.
            self._require_comparable_zone(name, value, timezone)
        return times

    def _from_host(self, distances: Array, near: NamedArray) -> tuple[Array, float]:
        """Finish `to_model` for distances from the origin on the host, where float64 is certain."""
        _, destination = near
        return upload(np.asarray(distances / self.unit), destination), self.jitter

    def _require_same_kind(self, name: str, times: HostArray | None) -> None:
        """Refuse to mix any two of numbers (for which `times` is None), dates and durations."""
        kind = None if times is None else times.dtype.kind
        kind_of_x = self.given.dtype.kind if self.are_times else None
        if kind != kind_of_x:
            wanted = self.given.dtype if self.are_times else "numbers"
            way_out = " Convert a text with pandas.Timestamp." if kind_of_x == "M" else ""
            raise TypeError(
                f"{name} must be of the same kind as the x of this fit: {wanted}.{way_out}"
            )

    def _require_comparable_zone(self, name: str, value: Any, timezone: Any) -> None:
        """Refuse times with a zone if x has none, and the other way round."""
        if timezone is not None and self.timezone is None:
            raise TypeError(f"{name} has a time zone, but the x of this fit has none. Drop it.")
        if timezone is None and self.timezone is not None and not is_numpy_time(value):
            raise TypeError(
                f"{name} has no time zone, but the x of this fit is in {self.timezone}. "
                f"Give it one, as with tz_localize({str(self.timezone)!r})."
            )

    def _rounding_of(self, positions: Array) -> float:
        """Return how far the type of `positions` moves x, and refuse one that cannot hold it."""
        if not namespace(positions).isdtype(positions.dtype, "real floating"):
            return 0.0
        rounding = self._rounding_on(positions)
        if rounding is None:
            raise ValueError(
                "positions is on a device without float64, which cannot tell the x of this fit "
                f"apart. {GET_FLOAT64}, or pass positions as a NumPy array that is not traced."
            )
        return rounding

    def _rounding_on(self, near: Array) -> float | None:
        """Return how far a copy to the device of `near` moves x, in the model's units.

        Return None if that is so far that a position no longer names its sample.
        """
        if has_float64(near) or not is_numpy(self.given) or self.are_times:
            return 0.0
        with eagerly(near):
            rounded = download(upload(self.given, near))
        errors = offsets(rounded, self.origin) - offsets(self.given, self.origin)
        distance = float(np.max(np.abs(np.asarray(errors))))
        if distance <= ROUNDING_SHARE * self._shortest_step:
            return distance / self.unit
        return None

    @cached_property
    def _shortest_step(self) -> float:
        """The least distance between two numbers of an x that is on the host.

        Only a device without float64 asks for it, so reading x does not spend a pass on it.
        """
        ascending = np.sort(np.asarray(offsets(self.given, self.origin)))
        return float(np.min(np.diff(ascending), initial=np.inf))
