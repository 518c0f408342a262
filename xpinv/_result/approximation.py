"""`Approximation`, the result of every fitting function."""

import dataclasses
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._arrays.backends import named_backend
from .._arrays.namespaces import (
    is_dask,
    is_numpy,
    is_traced,
    library_name,
    namespace,
    unwrap,
    widen,
    working_beside,
)
from .._arrays.slicing import transpose
from .._arrays.transfers import GET_FLOAT64, has_float64, move, place
from .._arrays.types import Array
from .._inputs.arrays import real_array
from .._inputs.model import Model
from .._inputs.options import integer, positive
from .._splines.spline import Fit, Spline
from . import evaluation, export, lazy
from .indexing import batch_key, index_batch, outside
from .pytree import register_with_jax

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from scipy.interpolate import PPoly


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

    knots: Array
    values: Array
    n_knots: Array
    rmse: Array
    max_error: Array
    converged: Array
    _extra: Array  # (...) Σg / n; for a matrix, (..., k + 1) the mean and then g
    _model: Model

    def __post_init__(self) -> None:
        register_with_jax(type(self), self.values)
        for name, array in self._arrays().items():
            if isinstance(array, np.ndarray):
                frozen = array[()]  # A view, or a scalar as NumPy's reductions give.
                if array.ndim:
                    frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)

    def _arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[:-1]}

    @classmethod
    def _rebuilt(cls, arrays: Iterable[Array], model: Model) -> Self:
        parts: list[Any] = [*arrays, model]
        return cls(*parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (*self._arrays().values(), self._model)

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
    def positions(self) -> Array:
        """(..., k) `x` at the knots; without `x`, the knots.

        They have no gradient. What the device cannot hold comes as NumPy's: datetimes, in UTC, and
        numbers that need float64 where it has none.
        """
        positions = self._model.positions
        if positions and is_dask(self.knots):
            return self.knots.map_blocks(positions.at, meta=positions.at(self.knots._meta))
        with self._working():
            return positions.at(self.knots) if positions else self.knots

    @property
    def coefficients(self) -> Array:
        """The paper's g, shaped like `values`, with u = `mean` + L⁺g. Unused slots hold 0.

        With uneven `x`, g is the jump of the first derivative (biharmonic: minus the third's).
        """
        if is_dask(self.values):
            return lazy.per_chunk(self, attrgetter("coefficients"), "k")
        return self._coefficients()

    def _coefficients(self) -> Array:
        space = self._model.space
        unit = 1.0 if space.x is None else self._model.unit**space.degree
        slots = [slice(0, self.knots.shape[-1])]
        with self._working():
            g = evaluation.gather(self, lambda s, _: transpose(s.coefficients()) / unit, slots)
            return self._per_channel(g)

    @property
    def mean(self) -> Array:
        """The mean of u over all samples, for each signal and channel."""
        return (
            lazy.per_chunk(self, attrgetter("mean"), "") if is_dask(self.values) else self._mean()
        )

    def _mean(self) -> Array:
        with self._working():
            means = evaluation.gather(self, lambda s, _: evaluation.mean(s), [slice(0, 1)], self.n)
            return unwrap(self._per_channel(means)[..., 0])

    def reconstruct(self) -> Array:
        """Return the approximation u at every sample, shaped and labelled like the input.

        It needs little more memory than its result, and raises `MemoryError` at once if that
        is more than the device has.
        """
        if is_dask(self.values):
            return lazy.per_chunk(self, methodcaller("reconstruct"), (self.n,))
        labels = self._model.labels
        return labels.wrap(self._samples()) if labels and is_numpy(self.values) else self._samples()

    def _samples(self) -> Array:
        model, pieces = self._model, evaluation.stretches(self.n, self._channels)
        if model.is_shuffled:  # Its x takes as much memory as a whole signal anyway.
            pieces = [slice(0, self.n)]
        with self._working():
            samples = evaluation.gather(self, lambda s, i: model.user_samples(s.samples(i)), pieces)
            return model.layout.from_rows(samples, self._batch_shape)

    def __call__(self, positions: Any, derivative: int = 0) -> Array:
        """Return u or a derivative at any `positions`, whose axes replace the sample axis.

        Positions are in the units of `x`, and slopes over datetimes are per second. At a
        knot, a derivative is the one to its right. Past the ends, a periodic fit repeats,
        a broken line stays flat, and any other fit is mirrored. If `x` has a time zone, the
        positions need one too, except NumPy's datetimes, which mean UTC.
        """
        derivative = integer("derivative", derivative, least=0)
        if is_dask(self.values):
            return lazy.per_chunk(
                self, methodcaller("__call__", positions, derivative), np.shape(positions)
            )
        xp, model, near = namespace(self.values), self._model, ("this fit", self.values)
        with self._working():
            if model.positions:
                at, slack = model.positions.to_model(positions, near)
            else:
                at, slack = widen(real_array("positions", positions, near)), 0.0
            flat = xp.reshape(at, (-1,))
            scale = model.unit ** -min(derivative, 4)
            found = evaluation.gather(
                self,
                lambda spline, piece: spline.at(flat[piece], derivative, slack) * scale,
                evaluation.stretches(flat.shape[0], self._channels),
            )
            found, axis = model.layout.from_rows(found, self._batch_shape), model.layout.axis
            shape = (*found.shape[:axis], *at.shape, *found.shape[axis + 1 :])
            return unwrap(xp.reshape(found, shape))

    def psnr(self, peak: float = 1.0) -> Array:
        """Return each signal's peak signal-to-noise ratio in dB: infinite for an exact fit."""
        convert = partial(_decibels, positive("peak", peak))
        return (
            self.rmse.map_blocks(convert, meta=self.rmse._meta)
            if is_dask(self.rmse)
            else convert(self.rmse)
        )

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
        near = place(named_backend("backend", backend), device)
        fit = self.compute()
        if namespace(fit.values).finfo(fit.values.dtype).bits > 32 and not has_float64(near):
            raise ValueError(
                f"This fit is in float64, which that device of {backend} lacks, so its values "
                f"would lose digits. {GET_FLOAT64}, or fit the signals as float32."
            )
        with working_beside(near):
            *arrays, extra = (move(array, near) for array in fit._arrays().values())
            return self._rebuilt([*arrays, widen(extra)], self._model.moved(near))

    def compute(self) -> Self:
        """Return a lazy result computed, with each chunk searched once; any other as it is."""
        return lazy.computed(self) if is_dask(self.values) else self

    def to_scipy(self) -> "PPoly":
        """Return the fit as a `scipy.interpolate.PPoly` over `x`, equal to it at every sample.

        Datetimes become seconds since the earliest. A batch shares the breakpoints of all its
        signals, so index it first if it is large.
        """
        return export.to_ppoly(self.to("numpy"))

    def to_frame(self) -> "DataFrame":
        """Return a pandas table with one row for each knot in use, of each signal and channel.

        Its columns are ``signal`` and ``channel`` where there are such axes, then ``knot``,
        ``position`` and ``value``.
        """
        return export.to_frame(self.to("numpy"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to an ``.npz`` file for `load`. If that fails, an old file stays whole."""
        from .._io.stored_fit import write

        write(self.to("numpy"), path)

    def plot(self, signals: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the fit and its knots, over `signals` if given, and return the matplotlib axes.

        Of a large batch, the first 12 curves are drawn. Index it to choose others.
        """
        from .plotting import draw

        return draw(self.compute(), signals, ax)

    def __len__(self) -> int:
        if not self._batch_shape:
            raise TypeError("This Approximation holds one signal, so it has no len(). See n_knots.")
        return self._batch_shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        labels = self._model.labels
        if labels and isinstance(key, str):
            key = labels.find(key, self._model.layout)
        with self._working():
            full = batch_key(key, self.knots)
            arrays = {name: index_batch(array, full) for name, array in self._arrays().items()}
            model = self._model_of(full)
            if (bad := outside(full, self.converged)) is not None:
                arrays |= _failed(arrays, bad)
        layout = self._model.layout.indexed(full, arrays["rmse"].ndim)
        labels = labels and labels.indexed(full, self._model.layout)
        return type(self)(**arrays, _model=dataclasses.replace(model, layout=layout, labels=labels))

    def _model_of(self, key: tuple[Any, ...]) -> Model:
        """Return the model of the signals that `key` selects."""
        return self._model

    def __repr__(self) -> str:
        shape = self._batch_shape
        parts = [f"batch={shape}"] if shape else []
        parts += [f"channels={self.values.shape[-2]}"] if self._model.layout.has_channels else []
        parts += [f"n={self.n}", *self._summary(), self.operator]
        parts += [self.boundary] if self.boundary else []
        parts += [] if is_numpy(self.values) else [library_name(self.values)]
        return f"Approximation({', '.join(parts)})"

    def _summary(self) -> list[str]:
        if is_traced(self.rmse) or 0 in self._batch_shape:
            return [f"slots={self.knots.shape[-1]}"]
        xp = namespace(self.rmse)

        def span(array: Array, style: str) -> str:
            known = ~xp.isnan(array)
            if not xp.any(known):
                return "nan"
            low = float(xp.min(xp.where(known, array, math.inf)))
            high = float(xp.max(xp.where(known, array, -math.inf)))
            return "..".join(dict.fromkeys(format(end, style) for end in (low, high)))

        with self._working():
            missed = int(xp.count_nonzero(~self.converged))
            counts, errors = span(widen(self.n_knots), ".0f"), span(self.rmse, ".3g")
        return [f"n_knots={counts}", f"rmse={errors}", *[f"{missed} not converged"][: missed > 0]]

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return tuple(self.knots.shape[:-1])

    @property
    def _channels(self) -> int:
        return int(self.values.shape[-2]) if self._model.layout.has_channels else 1

    def _working(self) -> Any:
        return working_beside(self.values)

    def _spline(self, rows: slice) -> Spline:
        """Return the splines of some rows of the flattened batch, in working precision."""
        xp, model, slots = namespace(self.values), self._model, self.knots.shape[-1]
        values = xp.reshape(self.values, (-1, self._channels, slots))[rows, ...]
        fit = Fit(
            transpose(model.sorted_index(xp.reshape(self.knots, (-1, slots))[rows, :])),
            xp.reshape(self.n_knots, (-1,))[rows],
            widen(xp.permute_dims(values, (1, 2, 0))),
            xp.reshape(self._extra, (-1,))[None, None, rows],
        )
        return Spline.of(model.space, fit, constrained=model.constrained)

    def _per_channel(self, rows: Array) -> Array:
        xp = namespace(rows)
        return xp.reshape(
            xp.permute_dims(rows, (1, 0, 2)), (*self.values.shape[:-1], rows.shape[-1])
        )


def _failed(arrays: dict[str, Array], bad: Array) -> dict[str, Array]:
    """Return a result's arrays as those of rows that could not be fitted, where `bad` holds."""
    xp, blanks = namespace(bad), {"knots": 0, "n_knots": 0, "converged": False}
    return {
        name: xp.where(
            bad[(..., *[None] * (array.ndim - bad.ndim))], blanks.get(name, math.nan), array
        )
        for name, array in arrays.items()
    }


def _decibels(peak: float, rmse: Array) -> Array:
    with working_beside(rmse):
        return 20 * (math.log10(peak) - namespace(rmse).log10(rmse))
