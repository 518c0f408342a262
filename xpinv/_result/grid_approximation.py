"""`GridApproximation`, the result of the fitting functions on images and volumes."""

from dataclasses import dataclass
from typing import Any

from .._arrays.types import AnyArray
from .._io.files import File
from .._io.stored_fit import write_fit
from .._run.dask_results import map_masks, map_per_channel, map_per_knot, map_per_position
from .._run.torch_steps import no_step
from . import grid_evaluation
from .base_fit import BaseFit
from .grid_plotting import draw


@dataclass(frozen=True, eq=False, repr=False)
class GridApproximation(BaseFit):
    """A batch of images or volumes, each reduced to a few pixels and the values there.

    It is immutable, can be pickled, and indexes along its batch axes, written ``...`` below. The
    arrays are on the back end and the device of the input. The axes of the grid are in the order
    that they have in the input, whatever their order in `axis`.

    Attributes
    ----------
    knots
        (..., k) the flat indices of `mask`, ascending. Unused slots repeat the last knot.
    values
        (..., k) or (..., channels, k), the approximation at the knots. They are optimised, so they
        differ from the pixels there and may lie outside their range. Unused slots repeat the last
        value.
    n_knots
        (...) the slots in use.
    rmse
        (...) the root mean square error of `reconstruct` over all pixels and channels, in the
        image's units.
    max_error
        (...) the largest error there.
    converged
        (...) false where an error target was missed.

    Examples
    --------
    >>> ramp = np.tile([0, 0, 1, 2, 3, 3], (2, 1))
    >>> fit = xpinv.approximate(ramp, 4, axis=(0, 1))
    >>> fit.mask.astype(int)
    array([[0, 1, 0, 0, 1, 0],
           [0, 1, 0, 0, 1, 0]])
    >>> fit.values
    array([0., 3., 0., 3.])
    """

    @property
    def grid_shape(self) -> tuple[int, ...]:
        """The shape of each image, without its channels."""
        assert self._model.grid is not None
        return self._model.grid.shape

    @property
    @no_step
    def mask(self) -> AnyArray:
        """Booleans that are true at the knots, with the axes of the batch and then `grid_shape`."""
        return map_masks(grid_evaluation.masks, self._members, self._model)

    @property
    @no_step
    def coefficients(self) -> AnyArray:
        """The paper's g, shaped like `values`, with u = `mean` + L⁺g. Unused slots hold 0.

        Like `mean`, it is not stored, and takes an inpainting each time.
        """
        return map_per_knot(grid_evaluation.coefficients, self._members, self._model)

    @property
    @no_step
    def mean(self) -> AnyArray:
        """The mean of u over all pixels, for each image and channel."""
        return map_per_channel(grid_evaluation.mean, self._members, self._model)

    @no_step
    def reconstruct(self) -> AnyArray:
        """Return the approximation u at every pixel, shaped and labelled like the input.

        That is the inpainting from `mask` and `values`, to 1e-9 of their range. Unless the fit is
        `constrained`, Lu is a constant other than 0 between the knots.
        """
        images = map_per_position(grid_evaluation.images, self._members, self._model)
        labels = self._model.labels
        return labels.wrap(images) if labels else images

    def psnr(self, peak: float = 1.0) -> AnyArray:
        """Return each image's peak signal-to-noise ratio in dB. For 8 bits, `peak` is 255."""
        return self._psnr(peak)

    def save(self, path: File) -> None:
        """Write the fit to an ``.npz`` file for `load`. If that fails, an old file stays whole."""
        fit = self.to("numpy")
        write_fit(fit._members, fit._model, path)

    def plot(self, signals: Any = None, *, ax: Any = None) -> Any:
        """Draw the image `signals` if it is given, the mask and the reconstruction, side by side.

        Return the matplotlib axes of those panels, which `ax` may supply. Of a batch the first
        image is drawn, so index it to choose another. Of a volume it is the middle slice across its
        first axis.
        """
        return draw(self.compute()._members, self._model, signals, ax)
