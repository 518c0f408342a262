"""The gradient of a fit. With its knots held, the fit is an orthogonal projection of the image."""

from functools import partial

from .._arrays.gathers import lookup
from .._arrays.gradients import symmetric_map, without_gradient
from .._arrays.namespaces import namespace
from .._arrays.types import Array
from .atoms import Atoms
from .tonal import EXACT, optimise_values


def differentiable_fit(
    atoms: Atoms, image: Array, knots: Array, *, constrained: bool
) -> dict[str, Array]:
    """Return what `GridFit` has for an image (channels, N), by name and with its gradients."""
    xp = namespace(image)
    grid = atoms.grid
    u = symmetric_map(partial(_projected, atoms, knots, constrained), image, None)
    errors = u - image
    mean_square = xp.mean(errors * errors)
    # The root has no derivative at 0.
    rmse = xp.sqrt(xp.where(mean_square > 0, mean_square, without_gradient(mean_square) + 1))
    # Lu sums to 0, and is -source at all pixels but the knots.
    lu = lookup(grid.flattened(grid.operator_times(grid.unflattened(u))), knots)
    source = xp.sum(lu, axis=-1) / max(1, grid.size - knots.shape[0])
    max_error = xp.max(xp.abs(errors))
    return {"values": lookup(u, knots), "rmse": rmse, "max_error": max_error, "source": source}


def _projected(atoms: Atoms, knots: Array, constrained: bool, images: Array, _: object) -> Array:
    xp = namespace(images)
    rows = xp.reshape(images, (-1, atoms.grid.size))
    spectra = atoms.centred_spectra(atoms.grid.unflattened(rows))
    fit = optimise_values(atoms, spectra, knots, EXACT, constrained=constrained)
    return images - xp.reshape(atoms.pixels_of(fit.residual), images.shape)
