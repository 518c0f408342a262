"""`Picture`: one image whose knots are looked for, and the fits that come of it."""

import functools
import math
from typing import NamedTuple

from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace, widen
from .._arrays.ops import cast, full, indices, largest_magnitude
from .._arrays.progress import Progress, no_progress
from .._arrays.selection import put, sorted_rows
from .._arrays.types import Array, DType
from .atoms import Atoms
from .checked import filled
from .grid import Grid
from .tonal import EXACT, Tonal, optimise_values

# A fit is rebuilt to this share of the range of its values.
RECONSTRUCTION_TOLERANCE = 1e-9

_LAST_PLACES = 2  # An image is exact if it is off by no more than so many of its last places.


class GridFit(NamedTuple):
    """A fit to one image, in the image's units."""

    knots: Array  # (k,) ascending
    values: Array  # (channels, k) rounded to the dtype of the result
    source: Array | None  # (channels,) Σg / N, unless that is 0 by constraint
    rmse: float  # These two are the errors of the rounded `reconstruction`.
    max_error: float


def reconstruction(
    grid: Grid,
    images: Array,
    known: Array,
    source: Array | None,
    tolerance: float,
    progress: Progress = no_progress,
) -> Array:
    """Inpaint the values of fits, (masks, channels, N), given the `source` (masks, channels)."""
    if source is not None:
        source = source[..., *(None,) * grid.ndim]
    images = grid.unflattened(images)
    known = grid.unflattened(known)
    return grid.flattened(filled(grid, images, known, tolerance, source, progress))


class Picture:
    """A finite image (channels, N) in float64, whose results come back in `dtype`.

    All work is done on the `scaled` image, which lies between -1 and 1.
    """

    def __init__(self, atoms: Atoms, image: Array, dtype: DType) -> None:
        xp = namespace(image)
        self.atoms = atoms
        self.grid = atoms.grid
        self.image = image
        self.dtype = dtype
        half_low = xp.min(image, axis=-1, keepdims=True) / 2
        half_high = xp.max(image, axis=-1, keepdims=True) / 2
        self.spread = float(xp.max(half_high - half_low))  # Half the range of the widest channel.
        self.scale = self.spread or 1.0
        self.scaled = self.grid.unflattened((image - (half_high + half_low)) / self.scale)
        last_place = float(xp.finfo(dtype).eps) * float(xp.max(largest_magnitude(image, axis=-1)))
        self.rounding_level = _LAST_PLACES * last_place / self.scale  # of the scaled image

    @functools.cached_property
    def spectra(self) -> Array:
        """Those of the scaled image without its mean."""
        return self.atoms.centred_spectra(self.scaled)

    @property
    def exact_rmse(self) -> float:
        """The error of a fit that is exact but for rounding, in the image's units."""
        return self.scale * (self.rounding_level + 2 * RECONSTRUCTION_TOLERANCE)

    def allowed_squared_error(self, rmse: float) -> float:
        """Turn an error in the image's units into the measure of `Tonal`."""
        relative = min(rmse / self.scale, 2.0)  # The mean does better, and no square overflows.
        return math.prod(self.image.shape) * relative * relative

    def optimised(self, knots: Array, tolerance: float, *, constrained: bool = True) -> Tonal:
        """Do as `optimise_values` for the scaled image."""
        return optimise_values(self.atoms, self.spectra, knots, tolerance, constrained=constrained)

    def best_values(self, knots: Array, *, constrained: bool = True) -> GridFit:
        """Return the least-squares fit at some distinct knots."""
        if knots.shape[0] == self.grid.size:
            return self.interpolated(knots)
        fit = self.optimised(knots, EXACT, constrained=constrained)
        if not fit.is_solved:
            raise ValueError(
                f"The least-squares values did not converge on this grid of shape "
                f"{self.grid.shape}. Spread the knots more evenly, or use operator='laplace'."
            )
        return self.finished(fit, constrained=constrained)

    def finished(self, fit: Tonal, *, constrained: bool = True) -> GridFit:
        """Read the values off a fit, and measure what inpainting from them gives."""
        xp = namespace(self.image)
        knots = sorted_rows(fit.knots)
        residual = lookup(self.atoms.pixels_of(fit.residual), knots)
        values = lookup(self.image, knots) - self.scale * residual
        source = None if constrained else self.scale * xp.sum(fit.sources, axis=-1) / self.grid.size
        return self._measured(knots, values, source)

    def interpolated(self, knots: Array) -> GridFit:
        """Return the fit that keeps the image's own values at the `knots`."""
        knots = sorted_rows(knots)
        return self._measured(knots, lookup(self.image, knots), None)

    def _measured(self, knots: Array, values: Array, source: Array | None) -> GridFit:
        xp = namespace(values)
        values = xp.astype(values, self.dtype)
        if not xp.all(xp.isfinite(values)):
            raise ValueError(
                "signals is so large that the values of its fit overflow. Scale it down."
            )
        images = put(xp.zeros_like(self.image), knots, widen(values))
        known = put(full((self.grid.size,), 0, knots), knots, xp.ones_like(knots)) > 0
        sources = None if source is None else source[None, :]
        u = reconstruction(
            self.grid, images[None, ...], known[None, None, :], sources, RECONSTRUCTION_TOLERANCE
        )[0, ...]
        errors = (widen(cast(u, values)) - self.image) / self.scale
        rmse = math.sqrt(float(xp.mean(errors * errors)))
        largest = float(xp.max(largest_magnitude(errors, axis=-1)))
        return GridFit(knots, values, source, self.scale * rmse, self.scale * largest)

    def first_pixel(self) -> Array:
        """Return the single knot of a constant fit."""
        return indices(1, self.image)
