"""Which pixels a person has marked in a picture: by painting them, or by erasing them."""

from typing import NamedTuple

import numpy as np

from .._arrays.types import HostArray
from .pictures import Raster

# A value counts as black or as white within this share of the range. JPEG's noise stays within it.
_MARGIN = 1 / 4
# A mask may have this share of other values, as the soft edges of a brush leave.
_MOST_GREY = 1 / 4
# Paint is of one colour if nearly all of it lies within that margin of its median.
_MOST_OTHER_PAINT = 1 / 50


class Marks(NamedTuple):
    """The marked pixels, and how they were told from the rest."""

    is_marked: HostArray  # (height, width)
    word: str  # as in "its white pixels"


def read_marks(mask: Raster, name: str) -> Marks:
    """Return the white or transparent pixels. On a transparent layer, return the painted ones."""
    colours = _between_0_and_1(mask)
    brightness = colours.max(axis=-1)
    is_white = brightness > 1 / 2
    is_grey = np.abs(brightness - 1 / 2) < 1 / 2 - _MARGIN
    is_transparent = mask.is_transparent
    if not is_transparent.any():
        if is_grey.mean() > _MOST_GREY:
            raise ValueError(
                f"{name}: {is_grey.mean():.0%} of this mask is neither black nor white. Paint what "
                "is to be filled in white on black, or erase it to transparency."
            )
        return Marks(is_white, "white")

    is_opaque = ~is_transparent
    paint = colours[is_opaque]
    if len(paint) == 0:
        return Marks(is_transparent, "transparent")
    usual = np.median(paint, axis=0)
    is_one_colour = (np.abs(paint - usual).max(axis=-1) > _MARGIN).mean() <= _MOST_OTHER_PAINT
    # Any colour but white may also be a sheet from which the marks were erased.
    if is_one_colour and (usual.min() > 1 - _MARGIN or is_opaque.mean() < 1 / 2):
        return Marks(is_opaque, "painted")
    is_black_and_white = (paint.max(axis=-1) < _MARGIN) | (paint.min(axis=-1) > 1 - _MARGIN)
    if not is_one_colour and is_black_and_white.mean() >= 1 - _MOST_OTHER_PAINT:
        return Marks(is_white | is_transparent, "white or transparent")
    return Marks(is_transparent, "transparent")


def _between_0_and_1(mask: Raster) -> HostArray:
    """Programs save masks with 0 and 1, or with 0 and 255 in a wider type. The higher is white."""
    colours = np.nan_to_num(mask.colours.astype(np.float32))
    highest = colours.max()
    has_two_levels = highest > 0 and np.all((colours == 0) | (colours == highest))
    is_relative = has_two_levels and not mask.is_transparent.any()
    return colours / (highest if is_relative else max(mask.white, highest))
