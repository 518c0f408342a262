"""What `inpaint` does with a picture."""

from dataclasses import replace

import numpy as np

from ... import inpaint
from ..._arrays.types import HostArray
from ..._io.painted_masks import read_marks
from ..._io.pictures import (
    FORMATS,
    Raster,
    as_pixels,
    read_picture,
    require_capacity,
    write_picture,
)
from ..outputs import check_target, opened
from ..setting import Setting
from .common import OUTPUTS, keywords_for, percent, read_input, required_output

_LEAST_OPACITY = 1e-3  # Below this share a colour cannot be seen.


def fill_holes(setting: Setting, mask: str | None, is_inverted: bool) -> list[str]:
    """Write a picture again with its holes filled, and return the lines for stderr."""
    output = required_output(setting.output)
    for source in filter(None, (setting.file, mask)):
        check_target("-o", output, OUTPUTS, source)
    raster, lines = read_input(setting)
    if mask is None:
        is_marked = raster.is_transparent
        if raster.has_alpha and np.any(~is_marked & (raster.pixels[..., -1] < raster.white)):
            lines.append(
                "Pixels that were at least half opaque keep their colour, and are opaque now."
            )
        raster = _opaque(raster) if is_marked.any() else raster
    else:
        is_marked = _read_mask(mask, is_inverted, raster, lines)
    if FORMATS.get(output.suffix.lower()) == "JPEG" and raster.is_opaque:
        raster = replace(raster, pixels=raster.colours)
    pixels = raster.pixels
    require_capacity(output, pixels.dtype, pixels.shape[-1])

    known = ~is_marked[..., None] & np.isfinite(pixels)
    if mask is None and known.all():
        raise ValueError(
            f"{setting.file}: no pixel is transparent or NaN, so there is nothing to fill. "
            "Pass --mask with a picture that is white where this one is to be filled."
        )
    if known.all():
        raise ValueError(f"{mask}: it marks no pixel. Paint the holes in white on black.")
    if not known.any(axis=(0, 1)).all():
        way_out = "Paint only the holes, or try --invert-mask." if mask else "Leave some opaque."
        raise ValueError(f"Every pixel is to be filled, so none is left to fill from. {way_out}")

    filled = _inpainted(raster, known, setting)
    mended = replace(raster, pixels=np.where(known, pixels, as_pixels(filled, pixels.dtype)))
    with opened(output) as file:
        lines += write_picture(mended, file, output.suffix)
    count = np.count_nonzero(~known.all(axis=-1))
    lines.append(
        f"Filled {count:,} of {is_marked.size:,} pixels ({percent(count / is_marked.size)})"
    )
    if mask and count > is_marked.size / 2:
        lines.append(
            f"If that is the wrong part, {'leave out' if is_inverted else 'pass'} --invert-mask."
        )
    return lines


def _inpainted(raster: Raster, known: HostArray, setting: Setting) -> HostArray:
    """Fill all channels. Each colour counts by its opacity, so that a hidden one stays hidden."""
    keywords = keywords_for(setting, raster.pixels)
    if raster.is_opaque:
        return np.asarray(inpaint(raster.pixels, known, **keywords))
    weighted = raster.pixels.astype(float)
    weighted[..., :-1] *= weighted[..., -1:]
    filled = np.array(inpaint(weighted, known, **keywords))
    filled[..., :-1] /= np.maximum(filled[..., -1:], _LEAST_OPACITY * raster.white)
    return filled


def _opaque(raster: Raster) -> Raster:
    """Return a picture whose transparency has served as its mask."""
    pixels = raster.pixels.copy()
    pixels[..., -1] = raster.white
    return replace(raster, pixels=pixels)


def _read_mask(path: str, is_inverted: bool, raster: Raster, lines: list[str]) -> HostArray:
    """Return the pixels to fill, and add a line that says which those are."""
    mask = read_picture(path)
    if mask.pixels.shape[:2] != raster.pixels.shape[:2]:
        own, wanted = (
            f"{each.pixels.shape[1]} × {each.pixels.shape[0]}" for each in (mask, raster)
        )
        raise ValueError(
            f"{path}: the mask has {own} pixels, but the picture has {wanted} when it is upright. "
            "Paint the mask over the picture, and save it at the same size."
        )
    is_marked, word, n_doubtful = read_marks(mask, path)
    lines.append(f"{path}: {'all but ' * is_inverted}its {word} pixels are to be filled")
    if n_doubtful > np.count_nonzero(is_marked) / 2:  # More than the edges of a soft brush
        lines.append(f"Its {n_doubtful:,} dark grey pixels count as black.")
    return is_marked != is_inverted
