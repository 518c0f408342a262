"""`Approximation`, the result of every fitting function."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._arrays.backends import named_backend
from .._arrays.namespaces import is_numpy, namespace, unwrap, widen, working_beside
from .._arrays.ops import cast
from .._arrays.transfers import GET_FLOAT64, empty_on, has_float64, move
from .._arrays.types import AnyArray, Array
from .._inputs.model import Model
from .._inputs.options import integer, positive
from .._io.stored_fit import write_fit
from .._run.dask import computed, map_entries, map_per_channel, map_per_knot, map_per_position
from .._run.members import IN_THE_WIDEST_FLOAT, Members
from . import evaluation, export, matrix_fits
from .indexing import index_fit
from .plotting import draw
from .pytree import register_with_jax
from .summary import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from scipy.interpolate import PPoly

_PUBLIC_MEMBERS = ("knots", "values", "n_knots", "rmse", "max_error", "converged")


@dataclass(frozen=True, eq=False, repr=False)
class Approximation:
    """A batch of signals, each reduced to a few knots and the values there.

    It is immutable, can be pickled, and indexes along its batch axes, written ``...``
    below. The arrays are on the back end and the device of the input.

    Attributes
    ----------
    knots : (..., k)
        Sample indices, ascending in position. Unused slots repeat the last knot.
    values : (..., k), or (..., channels, k)
        The approximation at the knots. Unused slots repeat the last value.
    n_knots : (...)
        The slots in use.
    rmse, max_error : (...)
        The errors of `reconstruct` at the observed samples, in the signal's units.
    converged : (...)
        False where an error target was missed.

    Examples
    --------
    >>> signals = np.abs(np.arange(9.0) - [[2], [5]])
    >>> approx = xpinv.fit_values(signals, [0, 5, 8])
    >>> approx[1].values.round(6)
    array([5., 0., 3.])
    >>> approx.reconstruct().shape
    (2, 9)
    """

    knots: AnyArray
    values: AnyArray
    n_knots: AnyArray
    rmse: AnyArray
    max_error: AnyArray
    converged: AnyArray
    _other_members: Members  # see `_run/members.py`
    _model: Model

    def __post_init__(self) -> None:
        register_with_jax(type(self), self._of, self.values)
        for name in _PUBLIC_MEMBERS:
            object.__setattr__(self, name, _read_only(getattr(self, name)))
        others = {name: _read_only(array) for name, array in self._other_members.items()}
        object.__setattr__(self, "_other_members", others)

    @classmethod
    def _of(cls, members: Members, model: Model) -> Self:
        public = {name: members[name] for name in _PUBLIC_MEMBERS}
        others = {name: array for name, array in members.items() if name not in public}
        return cls(**public, _other_members=others, _model=model)

    @property
    def _members(self) -> Members:
        return {name: getattr(self, name) for name in _PUBLIC_MEMBERS} | self._other_members

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._members, self._model)

    @property
    def n(self) -> int:
        """The number of samples in each signal."""
        return self._model.n

    @property
    def operator(self) -> str:
        """``"laplace"``, ``"biharmonic"``, or ``"matrix"`` if one was passed."""
        return self._model.operator

    @property
    def boundary(self) -> str | None:
        """``"neumann"`` or ``"periodic"``; None for a matrix."""
        return self._model.boundary

    @property
    def positions(self) -> AnyArray:
        """(..., k) `x` at the knots; without `x`, the knots.

        They have no gradient. What the device cannot hold comes as NumPy's: datetimes, in UTC, and
        numbers that need float64 where it has none.
        """
        positions = self._model.positions
        if positions is None:
            return self.knots
        with working_beside(self.values):
            return map_entries(positions.at, self.knots)

    @property
    def coefficients(self) -> AnyArray:
        """The paper's g, shaped like `values`, with u = `mean` + L⁺g. Unused slots hold 0.

        With uneven `x`, g is the jump of the first derivative (biharmonic: minus the third's).
        """
        if self._model.is_spline:
            return map_per_knot(evaluation.coefficients, self._members, self._model)
        with working_beside(self.values):
            return cast(self._members["coefficients"], self.values)

    @property
    def mean(self) -> AnyArray:
        """The mean of u over all samples, for each signal and channel."""
        if self._model.is_spline:
            return map_per_channel(evaluation.mean, self._members, self._model)
        with working_beside(self.values):
            return unwrap(cast(self._members["mean"], self.values))

    def reconstruct(self) -> AnyArray:
        """Return the approximation u at every sample, shaped and labelled like the input.

        It needs little more memory than its result, and raises `MemoryError` at once if that
        is more than the device has.
        """
        function = evaluation.samples if self._model.is_spline else matrix_fits.samples
        samples = map_per_position(function, self._members, self._model)
        labels = self._model.labels
        return labels.wrap(samples) if labels and is_numpy(samples) else samples

    def __call__(self, positions: Any, derivative: int = 0) -> AnyArray:
        """Return u or a derivative at any `positions`, whose axes replace the sample axis.

        Positions are in the units of `x`, and slopes over datetimes are per second. At a
        knot, a derivative is the one to its right. Past the ends, a periodic fit repeats,
        a broken line stays flat, and any other fit is mirrored. If `x` has a time zone, the
        positions need one too, except NumPy's datetimes, which mean UTC.
        """
        self._require_spline()
        derivative = integer("derivative", derivative, least=0)
        function = partial(evaluation.at_positions, positions=positions, derivative=derivative)
        return map_per_position(function, self._members, self._model, positions)

    def psnr(self, peak: float = 1.0) -> AnyArray:
        """Return each signal's peak signal-to-noise ratio in dB: infinite for an exact fit."""
        return map_entries(partial(_decibels, positive("peak", peak)), self.rmse)

    def to(self, backend: str, device: Any = None) -> Self:
        """Return the fit with its arrays on another back end or device.

        Parameters
        ----------
        backend
            A name that `xpinv.backend` knows.
        device
            A number, a text like ``"cuda:1"``, or the library's own object. By default, the
            library's current device.
        """
        near = empty_on(named_backend("backend", backend), device)
        fit = self.compute()
        if namespace(fit.values).finfo(fit.values.dtype).bits > 32 and not has_float64(near):
            raise ValueError(
                f"This fit is in float64, which that device of {backend} lacks, so its values "
                f"would lose digits. {GET_FLOAT64}, or fit the signals as float32."
            )
        with working_beside(near):
            members = {name: move(array, near) for name, array in fit._members.items()}
            for name in members.keys() & IN_THE_WIDEST_FLOAT:
                members[name] = widen(members[name])
            return self._of(members, self._model.to_device_of(near))

    def compute(self) -> Self:
        """Return a lazy result computed, with each chunk searched once; any other as it is."""
        members = computed(self._members)
        return self if members is None else self._of(members, self._model)

    def to_scipy(self) -> "PPoly":
        """Return the fit as a `scipy.interpolate.PPoly` over `x`, equal to it at every sample.

        Datetimes become seconds since the earliest. A batch shares the breakpoints of all its
        signals, so index it first if it is large.
        """
        return export.to_ppoly(*self._splines_on_the_host())

    def to_frame(self) -> "DataFrame":
        """Return a pandas table with one row for each knot in use, of each signal and channel.

        Its columns are ``signal`` and ``channel`` where there are such axes, then ``knot``,
        ``position`` and ``value``.
        """
        fit = self.to("numpy")
        return export.to_frame(fit._members, fit._model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to an ``.npz`` file for `load`. If that fails, an old file stays whole.

        A fit with a matrix as its operator cannot be saved.
        """
        write_fit(*self._splines_on_the_host(), path)

    def plot(self, signals: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the fit and its knots, over `signals` if given, and return the matplotlib axes.

        Of a large batch, the first 12 curves are drawn. Index it to choose others.
        """
        return draw(self.compute()._members, self._model, signals, ax)

    def __len__(self) -> int:
        if self.knots.ndim == 1:
            raise TypeError("This Approximation holds one signal, so it has no len(). See n_knots.")
        return self.knots.shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        return self._of(*index_fit(self._members, self._model, key))

    def __repr__(self) -> str:
        return f"Approximation({summarise(self._members, self._model)})"

    def _require_spline(self) -> None:
        if not self._model.is_spline:
            raise TypeError(
                "This fit was made with a matrix as its operator, so it is no spline and cannot be "
                "called, saved or made a polynomial. Use reconstruct() or its arrays, or fit with "
                "operator='laplace' or 'biharmonic'."
            )

    def _splines_on_the_host(self) -> tuple[Members, Model]:
        self._require_spline()
        fit = self.to("numpy")
        return fit._members, fit._model


def as_result(members: Members, model: Model) -> Approximation:
    """Wrap the members of a fit."""
    return Approximation._of(members, model)


def _read_only(array: AnyArray) -> AnyArray:
    """Return a NumPy array as a read-only view, or as a scalar, as NumPy's reductions give."""
    if not isinstance(array, np.ndarray):
        return array
    view = array[()]
    if array.ndim:
        view.flags.writeable = False
    return view


def _decibels(peak: float, rmse: Array) -> Array:
    with working_beside(rmse):
        return 20 * (math.log10(peak) - namespace(rmse).log10(rmse))
