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
# The strongest and the weakest channel of a pen's colour differ by this share of the range.
_PURE_COLOUR = 0.7
# Integers up to this look black. So they are the numbers of regions, which a program has written.
_HIGHEST_LABEL = 32


class Marks(NamedTuple):
    """The marked pixels, and how they were told from the rest."""

    is_marked: HostArray  # (height, width)
    word: str  # as in "its white pixels"
    n_doubtful: int = 0  # the pixels that are not marked, and yet too bright to be black


def read_marks(mask: Raster, name: str) -> Marks:
    """Return the marks of a mask. docs/command-line.md lists the kinds that we know."""
    if mask.has_alpha:
        # A layer may be translucent as a whole, so its own highest opacity counts as full.
        opacity = mask.pixels[..., -1]
        is_transparent = opacity <= opacity.max() / 2
        if is_transparent.any():
            return _on_a_layer(mask.colours / np.float32(mask.white), is_transparent)
    return _on_a_sheet(_between_0_and_1(mask), name)


def _on_a_sheet(colours: HostArray, name: str) -> Marks:
    """Read an opaque mask: the strokes of a coloured pen if it has any, and else its white."""
    brightness = colours.max(axis=-1)
    saturation = brightness - colours.min(axis=-1)
    is_coloured = saturation > 1 / 2
    if is_coloured.any() and np.median(saturation[is_coloured]) > _PURE_COLOUR:
        if is_coloured.mean() < 1 / 2 or brightness[~is_coloured].max(initial=0) < 1 - _MARGIN:
            return Marks(is_coloured, "coloured")
        return Marks(~is_coloured & (brightness > 1 / 2), "white")  # The sheet is coloured.

    is_grey = (brightness > _MARGIN) & (brightness < 1 - _MARGIN)
    if is_grey.mean() > _MOST_GREY:
        raise ValueError(
            f"{name}: {is_grey.mean():.0%} of this mask is neither black nor white. Paint what "
            "is to be filled in white on black, or erase it to transparency."
        )
    is_white = brightness > 1 / 2
    return Marks(is_white, "white", int(np.count_nonzero(is_grey & ~is_white)))


def _on_a_layer(colours: HostArray, is_transparent: HostArray) -> Marks:
    """Read a mask that is transparent in parts. What is left of it tells how it was made."""
    is_opaque = ~is_transparent
    paint = colours[is_opaque]
    if len(paint) == 0:
        return Marks(is_transparent, "transparent")

    usual = np.median(paint, axis=0)
    is_other_paint = np.abs(paint - usual).max(axis=-1) > _MARGIN
    if is_other_paint.mean() <= _MOST_OTHER_PAINT:
        # One colour is paint if it is white or covers less than half. Else it is an erased sheet.
        is_paint = usual.min() > 1 - _MARGIN or is_opaque.mean() < 1 / 2
        return Marks(is_opaque, "painted") if is_paint else Marks(is_transparent, "transparent")

    is_black_or_white = (paint.max(axis=-1) < _MARGIN) | (paint.min(axis=-1) > 1 - _MARGIN)
    if is_black_or_white.mean() >= 1 - _MOST_OTHER_PAINT:
        is_white = colours.max(axis=-1) > 1 / 2
        return Marks(is_white | is_transparent, "white or transparent")
    return Marks(is_transparent, "transparent")  # A photograph, with parts erased


def _between_0_and_1(mask: Raster) -> HostArray:
    """Programs save masks with 0 and 1, with labels, or with 0 and 255 in a wider type."""
    colours = np.nan_to_num(mask.colours.astype(np.float32))
    highest = colours.max()
    has_two_levels = np.all((colours == 0) | (colours == highest))
    has_labels = mask.pixels.dtype.kind in "iu" and highest <= _HIGHEST_LABEL
    if has_two_levels or has_labels:
        return (colours > 0).astype(np.float32)
    return colours / max(mask.white, highest)
