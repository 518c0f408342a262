"""Why a block of rows cannot be fitted, told with the sample that is the cause."""

from collections.abc import Callable
from typing import TypeAlias

from .._arrays.namespaces import namespace
from .._arrays.ops import epsilon
from .._arrays.transfers import GET_FLOAT64, has_float64
from .._arrays.types import Array
from .._splines.space import Space

# Raises for an argument, given its name, its samples (channels, rows, n), a mask of the bad ones
# and a way out.
Refuse: TypeAlias = Callable[[str, Array, Array, str], None]

_EXACT = 1e-6  # A fit this close, as a share of the other samples' reach, has lost nothing.


def refuse_input(refuse: Refuse, raw: Array, weights: Array | None) -> None:
    """Raise for the first entry that cannot be fitted."""
    xp = namespace(raw)
    infinite = xp.isinf(raw)
    if weights is not None:
        if xp.any(wrong := ~(xp.isfinite(weights) & (weights >= 0))):
            refuse("weights", weights, wrong, "Use finite weights, 0 or more; 0 marks a gap.")
        infinite = infinite & (weights > 0)
    if xp.any(infinite):
        refuse("signals", raw, infinite, "Replace it, or set it to NaN to mark a gap.")
    way_out = "omp needs every sample. Use approximate, which treats NaN as a gap."
    refuse("signals", raw, xp.isnan(raw), way_out)


def is_drowned(rmse: Array, size: Array, faint: Array) -> Array:
    """Mark the fits (batch,) that have singled out their huge samples, and leave only rounding.

    `size` is the largest magnitude in each row, and `faint` is as in `Scaling`.
    """
    singled_out = rmse < epsilon(rmse) ** 0.5 * size
    return (faint > 0) & singled_out & (rmse > _EXACT * faint)


def refuse_drowned(refuse: Refuse, samples: Array, rows: Array) -> None:
    """Raise for the first of the `rows` that `is_drowned` has marked."""
    way_out = (
        "That is so far from the other samples that they are lost in its rounding. "
        "If it stands for a missing sample, set it to NaN."
    )
    if not has_float64(samples):
        way_out += f" {GET_FLOAT64} if it is meant."
    refuse("signals", samples, _largest(samples, rows), way_out)


def refuse_overflow(refuse: Refuse, samples: Array, rows: Array, space: Space) -> None:
    """Raise for the first of the `rows` whose fit has left the range of floats."""
    way_out = "If that sample is missing, set it to NaN; else scale the signal down."
    if space.x is not None:
        way_out += " A step of x, or a period, that is far longer than the others does this too."
    refuse(
        "signals", samples, _largest(samples, rows), f"The fit of that signal overflows. {way_out}"
    )


def _largest(samples: Array, rows: Array) -> Array:
    """Mark the samples of the largest magnitude in some `rows`."""
    xp = namespace(samples)
    sizes = xp.abs(samples)
    return (sizes == xp.max(sizes, axis=(0, 2), keepdims=True)) & rows[:, None]
