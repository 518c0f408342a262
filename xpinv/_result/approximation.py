"""`Approximation`, the result of every fitting function along one axis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._arrays.namespaces import unwrap, working_beside
from .._arrays.ops import cast
from .._arrays.types import AnyArray, Array
from .._inputs.model import Model
from .._inputs.options import flag, integer
from .._io.files import File
from .._io.stored_fit import write_fit
from .._run.dask_results import (
    map_entries,
    map_per_channel,
    map_per_knot,
    map_per_position,
)
from .._run.members import Members, named
from .._run.torch_steps import one_step, passes_through_steps
from . import calls, evaluation, export, matrix_fits
from .base_fit import BaseFit
from .compiled import UnreadModel
from .plotting import draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from scipy.interpolate import PPoly
    from xarray import Dataset


@passes_through_steps
@dataclass(frozen=True, eq=False, repr=False)
class Approximation(BaseFit):
    """A batch of signals, each reduced to a few knots and the values there.

    It is immutable, can be pickled, and indexes along its batch axes, written ``...``
    below. The arrays are on the back end and the device of the input.

    Attributes
    ----------
    knots
        (..., k) sample indices, ascending in position. Unused slots repeat the last knot.
    values
        (..., k) or (..., channels, k), the approximation at the knots. Unused slots repeat the
        last value.
    n_knots
        (...) the slots in use.
    rmse
        (...) the root mean square error of `reconstruct` at the observed samples, in the signal's
        units. It is NaN if the fit comes from `from_knots` or from compressed signals.
    max_error
        (...) the largest error there, or NaN in the same cases.
    converged
        (...) false where an error target was missed.

    Examples
    --------
    >>> signals = np.abs(np.arange(9.0) - [[2], [5]])
    >>> approx = xpinv.fit_values(signals, [0, 5, 8])
    >>> approx[1].values.round(6)
    array([5., 0., 3.])
    >>> approx.reconstruct().shape
    (2, 9)
    """

    @property
    @one_step()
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
    @one_step()
    def coefficients(self) -> AnyArray:
        """The paper's g, shaped like `values`, with u = `mean` + L⁺g. Unused slots hold 0.

        With uneven `x`, g is the jump of the first derivative (biharmonic: minus the third's).
        A fit with free ends has none, as the paper has no such operator.
        """
        if self._model.is_spline:
            evaluation.require_coefficients(self._model)  # A lazy fit would raise too late.
            return map_per_knot(evaluation.coefficients, self._members, self._model)
        with working_beside(self.values):
            return cast(self._members["coefficients"], self.values)

    @property
    @one_step()
    def mean(self) -> AnyArray:
        """The mean of u over all samples, for each signal and channel."""
        if self._model.is_spline:
            return map_per_channel(evaluation.mean, self._members, self._model)
        with working_beside(self.values):
            return unwrap(cast(self._members["mean"], self.values))

    @one_step()
    def reconstruct(self) -> AnyArray:
        """Return the approximation u at every sample, shaped and labelled like the input.

        It needs little more memory than its result, and raises `MemoryError` at once if that
        is more than the device has.
        """
        function = evaluation.samples if self._model.is_spline else matrix_fits.samples
        samples = map_per_position(function, self._members, self._model)
        labels = self._model.labels
        return labels.wrap(samples) if labels else samples

    @one_step()
    def __call__(
        self, positions: Any, derivative: int = 0, *, per_signal: bool = False
    ) -> AnyArray:
        """Return u or a derivative at any ``positions``, whose axes replace the sample axis.

        Positions are in the units of `x`, and slopes over datetimes are per second. At a
        knot, a derivative is the one to its right. Past the ends, a periodic fit repeats,
        one with free ends goes on straight, any other broken line stays flat, and a cubic is
        mirrored. If `x` has a time zone, the positions need one too, except NumPy's datetimes,
        which mean UTC.

        With `per_signal`, each signal is taken at its own positions (..., m), which broadcast
        against the batch. The result is then laid out like `values`: (..., m), or
        (..., channels, m). For one position in each signal, pass ``positions[..., None]``.

        Examples
        --------
        >>> fit = xpinv.approximate([[0, 2, 4, 3, 2], [0, 1, 1, 1, 1]], 3)
        >>> fit([0.5, 3])
        array([[1. , 3. ],
               [0.5, 1. ]])
        >>> fit(fit.positions, derivative=1, per_signal=True)  # The slope after each knot.
        array([[ 2., -1.,  0.],
               [ 1.,  0.,  0.]])
        """
        self._require_spline()
        derivative = integer("derivative", derivative, least=0)
        at = calls.at_own_positions if flag("per_signal", per_signal) else calls.at_shared_positions
        return at(self._members, self._model, positions, derivative)

    @one_step()
    def integrate(self, a: Any, b: Any) -> AnyArray:
        """Return the exact integral of u from `a` to `b`: (...), or (..., channels).

        Each limit is one position, or one for each signal, and is read as in a call of the fit. So
        u goes on past the ends as it does there, and an integral over datetimes is in seconds.

        Examples
        --------
        >>> fit = xpinv.approximate([[0, 2, 4, 3, 2], [0, 1, 1, 1, 1]], 3)
        >>> fit.integrate(0, [2, 4]).round(9)
        array([4. , 3.5])
        """
        self._require_spline()
        return calls.integral(self._members, self._model, a, b)

    @one_step()
    def psnr(self, peak: float = 1.0) -> AnyArray:
        """Return each signal's peak signal-to-noise ratio in dB: infinite for an exact fit."""
        return self._psnr(peak)

    def to_scipy(self) -> "PPoly":
        """Return the fit as a `scipy.interpolate.PPoly` over `x`, equal to it at every sample.

        Datetimes become seconds since the earliest. Past the ends it equals the fit too, but
        gives NaN where that is mirrored.

        A batch shares the breakpoints of all its signals, so its polynomial can take 50 times the
        memory of the fit, or more. Calling the fit with ``per_signal=True``, and `integrate`, give
        values, slopes and areas without that, on the fit's own device.
        """
        return export.to_ppoly(*self._splines_on_the_host())

    def to_frame(self) -> "DataFrame":
        """Return a pandas table with one row for each knot in use, of each signal and channel.

        Its columns are ``signal`` and ``channel`` where there are such axes, then ``knot``,
        ``position`` and ``value``. Those do not rebuild a fit of `omp`, which therefore also has
        the ``coefficient`` of each knot and the ``mean`` of each signal.

        Signals without labels are numbered from 0, also in a part such as ``fit[[7, 200]]``. To
        tell them apart later, fit a DataFrame or a DataArray, whose labels stay with its signals.
        """
        fit = self.to("numpy")
        members = fit._members
        if fit._model.is_pursuit:
            members |= {"coefficients": fit.coefficients, "mean": fit.mean}
        return export.to_frame(members, fit._model)

    def to_xarray(self) -> "Dataset":
        """Return `knots`, `positions`, `values` and the counts and errors as an xarray Dataset.

        The fit of a DataArray keeps its dimensions and coordinates there, but those of the samples
        give way to the dimension ``slot``. A lazy fit stays lazy.
        """
        return export.to_dataset(self._members, self._model, self.positions)

    def save(self, path: File) -> None:
        """Write the fit to an ``.npz`` file for `load`. If that fails, an old file stays whole.

        `path` may also be a file that is open in binary. A fit with a matrix as its operator cannot
        be saved. For far fewer bytes, see `compress`.
        """
        write_fit(*self._splines_on_the_host(), path)

    def plot(
        self, signals: Any = None, *, ax: "Axes | None" = None, label: str | None = None
    ) -> "Axes":
        """Draw the fit and its knots, over `signals` if given, and return the matplotlib axes.

        Of a large batch, the first 12 curves are drawn. Index it to choose others. Each takes the
        next colour of `ax`, and `label` names the fit in the legend.
        """
        return draw(self.compute()._members, self._model, signals, ax, label)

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


def compiled_result(
    function: str, tensors: list[Array], /, *arguments: Any, **keywords: Any
) -> Any:
    """Wrap the `tensors` that a call of `function` has given as a step of torch."""
    signals = arguments[0] if arguments else keywords["signals"]
    members = named(tensors, has_path=function == "omp_path")
    return Approximation._of(members, UnreadModel.of_call(function, signals, keywords))
