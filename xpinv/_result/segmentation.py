"""`Segmentation`, the result of `segment`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from .._arrays.backends import named_backend
from .._arrays.transfers import GET_FLOAT64, empty_on, has_float64
from .._arrays.types import AnyArray
from .._inputs.model import Model
from .._inputs.options import flag, integer
from .._io.files import File
from .._io.stored_fit import write_fit
from .._run.dask_results import map_entries, map_per_piece, map_per_position
from .._run.members import Members
from .._run.torch_steps import no_step
from . import calls, evaluation, trend_export, trend_members
from .base_fit import BaseFit
from .summary import summarise_trends
from .trend_members import Intervals
from .trend_plotting import draw_trends

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from scipy.interpolate import PPoly


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation:
    """A batch of signals, each explained by a broken line. Make one with `segment`.

    It is immutable, can be pickled, and indexes along its batch axes, written ``...`` below. The
    arrays are on the back end and the device of the input. k is the most breaks of any signal.

    Examples
    --------
    >>> fit = xpinv.segment([[0, 2, 4, 6, 5, 4, 3], [1, 2, 3, 4, 5, 6, 7]])
    >>> fit.n_breaks
    array([1, 0])
    >>> fit.breaks.round(9)
    array([[ 3.],
           [nan]])
    >>> fit[0]([-1, 3.5]).round(9)
    array([-2. ,  5.5])
    """

    _fit: BaseFit  # Its knots are positions in the model: both ends, and the breaks between them.

    @classmethod
    def _of(cls, members: Members, model: Model) -> Self:
        return cls(BaseFit._of(members, model))

    @property
    def _members(self) -> Members:
        return self._fit._members

    @property
    def _model(self) -> Model:
        return self._fit._model

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._members, self._model)

    @property
    @no_step
    def breaks(self) -> AnyArray:
        """(..., k) where the slope changes, ascending. Unused slots are NaN, or NaT.

        They are in the units of `x`, or count samples from 0 if there is none. Times come as
        NumPy's, in UTC.
        """
        dtype = trend_members.dtype_of_breaks(self._members, self._model)
        return map_per_piece(trend_members.breaks, self._members, self._model, dtype, fewer=2)

    @property
    @no_step
    def n_breaks(self) -> AnyArray:
        """(...) the slots of `breaks` that are in use."""
        return map_entries(trend_members.count_breaks, self._fit.n_knots)

    @property
    @no_step
    def slopes(self) -> AnyArray:
        """(..., k + 1) the slope of each piece; per second over times. Unused slots are NaN."""
        dtype = self._fit.values.dtype
        return map_per_piece(trend_members.slopes, self._members, self._model, dtype, fewer=1)

    @property
    def rmse(self) -> AnyArray:
        """(...) the root mean square error of `reconstruct` at the observed samples, weighted."""
        return self._fit.rmse

    @property
    def max_error(self) -> AnyArray:
        """(...) the largest error of `reconstruct` at the observed samples."""
        return self._fit.max_error

    @property
    def converged(self) -> AnyArray:
        """(...) false for a signal that is all gap, or got all 128 breaks under constraints."""
        return self._fit.converged

    @property
    def n(self) -> int:
        """The number of samples in each signal."""
        return self._model.n

    @no_step
    def reconstruct(self) -> AnyArray:
        """Return the line at every sample, shaped and labelled like the input."""
        samples = map_per_position(evaluation.samples, self._members, self._model)
        labels = self._model.labels
        return labels.wrap(samples) if labels else samples

    @no_step
    def __call__(
        self, positions: Any, derivative: int = 0, *, per_signal: bool = False
    ) -> AnyArray:
        """Return the line or a derivative at any `positions`, whose axes replace the sample axis.

        The outer pieces go on straight. At a break, the slope is the one to its right. With
        `per_signal`, each signal is taken at its own positions (..., m), such as its `breaks`.
        """
        derivative = integer("derivative", derivative, least=0)
        at = calls.at_own_positions if flag("per_signal", per_signal) else calls.at_shared_positions
        return at(self._members, self._model, positions, derivative)

    @no_step
    def intervals(
        self, signals: Any, level: float = 0.95, seed: int = 0, *, progress: bool = False
    ) -> Intervals:
        """Return confidence intervals for the `breaks` and the `slopes`.

        They come from 199 or more refits to the line plus resampled residuals, under the fit's own
        weights, loss and constraints. They take the number of breaks as right, and the noise as
        independent from sample to sample. Slow noise makes them too narrow. They are NaN where a
        signal has no more samples than its line has parameters. A piece without a sample inside
        could be shorter and steeper, so one bound of its slope is infinite.

        Parameters
        ----------
        signals
            The ones that were fitted, indexed as this fit is.
        level
            The share of such intervals that should hold the truth, up to 0.999.
        seed
            Of the resampling. A signal gets the same intervals in any batch.
        progress
            Show a progress bar.

        Returns
        -------
        object
            Its attributes ``breaks`` (..., k, 2) and ``slopes`` (..., k + 1, 2) hold the lower and
            the upper bounds. Unused slots are NaN, or NaT. `to_frame` and `plot` take it.
        """
        return trend_members.intervals(self._members, self._model, signals, level, seed, progress)

    def to_frame(self, intervals: Intervals | None = None) -> "DataFrame":
        """Return a pandas table with one row for each piece of each signal.

        Its columns are ``signal`` if there is a batch, then ``start``, ``end``, ``slope``,
        ``start_value`` and ``end_value``. With the result of `intervals` come ``end_low``,
        ``end_high``, ``slope_low`` and ``slope_high``. The end of the last piece is no break, and
        has no interval.
        """
        fit = self.to("numpy")
        return trend_export.to_frame(fit._members, fit._model, fit._on_the_host(intervals))

    def to_scipy(self) -> "PPoly":
        """Return the line as a `scipy.interpolate.PPoly`. Times become seconds since the earliest.

        A batch shares the breakpoints of all its signals, so its polynomial grows with the square
        of its size. Call a large batch instead.
        """
        fit = self.to("numpy")
        return trend_export.to_ppoly(fit._members, fit._model)

    def plot(
        self,
        signals: Any = None,
        *,
        intervals: Intervals | bool = True,
        ax: "Axes | None" = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the line and its breaks, and return the matplotlib axes.

        With `signals`, it draws those too, and a band for each break's interval of 95%. For other
        bands, pass the result of `intervals`, and for none, False. Of a large batch, the first 12
        signals are drawn. `label` names the fit in the legend.
        """
        fit = self.to("numpy")
        if not isinstance(intervals, Intervals):
            intervals = flag("intervals", intervals)
        bands = intervals if isinstance(intervals, bool) else fit._on_the_host(intervals)
        return draw_trends(fit._members, fit._model, signals, bands or False, ax, label)

    def save(self, path: File) -> None:
        """Write the result to an ``.npz`` file for `load`, as `Approximation.save` does."""
        fit = self.to("numpy")
        write_fit(fit._members, fit._model, path)

    def to(self, backend: str, device: Any = None) -> Self:
        """Return the result on another back end or device, as `Approximation.to` does."""
        if not has_float64(empty_on(named_backend("backend", backend), device)):
            raise ValueError(
                f"The breaks of this fit are in float64, which that device of {backend} lacks. "
                f"{GET_FLOAT64}."
            )
        return type(self)(self._fit.to(backend, device))

    def compute(self) -> Self:
        """Return a lazy result computed, with each chunk searched once; any other as it is."""
        return type(self)(self._fit.compute())

    def __len__(self) -> int:
        if self._fit.knots.ndim == 1:
            raise TypeError("This Segmentation holds one signal, so it has no len(). See n_breaks.")
        return len(self._fit)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        return type(self)(self._fit[key])

    def __repr__(self) -> str:
        return f"Segmentation({summarise_trends(self._members, self._model)})"

    def _on_the_host(self, intervals: Intervals | None) -> Intervals | None:
        if intervals is None:
            return None
        return trend_members.on_the_host(intervals, self._members, self._model)
