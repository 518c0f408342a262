"""Inpainting as users get it: with gradients, and with an error if it does not converge.

Inpainting is linear. Let v be f at the known pixels and 0 elsewhere, and let S be the inverse of Aᵖ
between the unknown pixels. Then

    u = v + S(source - Aᵖv)

S is symmetric, so a gradient is one more solve, and none of the solver's steps is recorded.
"""

import math
from functools import partial

from .._arrays.gradients import is_differentiated, symmetric_map, with_gradient_of, without_gradient
from .._arrays.namespaces import is_mapped, is_traced, namespace
from .._arrays.progress import Progress, no_progress
from .._arrays.transfers import GET_FLOAT64, has_float64
from .._arrays.types import Array
from .grid import Grid
from .inpainting import Filled, inpaint


def filled(
    grid: Grid,
    images: Array,
    known: Array,
    tolerance: float,
    source: Array | None = None,
    progress: Progress = no_progress,
) -> Array:
    """Return the images of `inpaint`. Traced ones become NaN where others would raise."""
    xp = namespace(images)
    inputs = [images] if source is None else [images, source]
    if any(map(is_mapped, [known, *inputs])):  # Only S knows how to run under `torch.vmap`.
        # Its tolerance is a share of the size of u, so a large offset is taken out first. An image
        # without a known pixel gets NaN for that offset, and so for its result.
        highest = xp.max(xp.where(known, images, -math.inf), axis=grid.axes, keepdims=True)
        highest = xp.where(xp.isfinite(highest), without_gradient(highest), math.nan)
        u = highest + _linear(grid, images - highest, known, tolerance, source)
        return xp.where(known, images, u)

    constant_source = None if source is None else without_gradient(source)
    solved = inpaint(grid, without_gradient(images), known, tolerance, constant_source, progress)
    u = _checked(grid, solved, xp.any(grid.flattened(known), axis=-1))
    if not any(map(is_differentiated, inputs)):
        return u
    # These are 0, which spares their solve, and yet they have the gradients of the inputs.
    zero_source = None if source is None else source - without_gradient(source)
    given = xp.where(known, images, 0.0)
    zero_images = given - without_gradient(given)
    return with_gradient_of(_linear(grid, zero_images, known, tolerance, zero_source), u)


def _linear(
    grid: Grid, images: Array, known: Array, tolerance: float, source: Array | None
) -> Array:
    xp = namespace(images)
    v = xp.where(known, images, 0.0)
    b = grid.operator_times(v) if source is None else grid.operator_times(v) + source
    inverse = partial(_inverse_on_unknowns, grid, tolerance)
    return v + grid.unflattened(symmetric_map(inverse, grid.flattened(b), grid.flattened(known)))


def _inverse_on_unknowns(grid: Grid, tolerance: float, b: Array, known: Array | None) -> Array:
    """Return Sb, for vectors (..., N) and masks that broadcast against them."""
    assert known is not None
    xp = namespace(b)
    if not is_traced(b) and not xp.any(b != 0):
        return xp.zeros_like(b)
    if b.ndim != 3 or tuple(known.shape[:-1]) != (b.shape[0], 1):  # `torch.vmap` has added axes.
        if math.prod(known.shape[:-1]) > 1:
            known = xp.broadcast_to(known, b.shape)
        known = xp.reshape(known, (-1, 1, grid.size))
    source = xp.reshape(b, (known.shape[0], -1, grid.size))
    has_known = xp.any(known, axis=-1, keepdims=True)
    source = xp.where(known | ~has_known, 0.0, source)
    is_finite = xp.all(xp.isfinite(source), axis=-1)

    source = grid.unflattened(source)
    solved = inpaint(grid, xp.zeros_like(source), grid.unflattened(known), tolerance, source)
    x = grid.flattened(_checked(grid, solved, is_finite & has_known[..., 0]))
    return xp.reshape(xp.where(has_known, x, 0.0), b.shape)


def _checked(grid: Grid, solved: Filled, is_solvable: Array) -> Array:
    xp = namespace(solved.images)
    has_failed = is_solvable & ~solved.is_solved
    if is_traced(has_failed):
        return grid.unflattened(
            xp.where(has_failed[..., None], math.nan, grid.flattened(solved.images))
        )
    if xp.any(has_failed):
        way_out = "Raise tol" if has_float64(solved.images) else GET_FLOAT64
        raise ValueError(
            f"Inpainting did not converge on this grid of shape {grid.shape}: a hole is too wide "
            f"for the precision. {way_out}, mark more pixels as known, or use operator='laplace'."
        )
    return solved.images
