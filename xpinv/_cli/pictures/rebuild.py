"""What `reconstruct` does with a fit on a grid."""

import sys
from pathlib import Path

import numpy as np

from ..._arrays.types import HostArray
from ..._inputs.model import WHITE, Model
from ..._io import limits
from ..._io.files import write_array
from ..._io.pictures import (
    FORMATS,
    Raster,
    as_pixels,
    require_capacity,
    write_picture,
)
from ..._result import grid_evaluation
from ..._result.evaluation import count_channels
from ..._run.blocks import progress_bar
from ..._run.members import Members
from ..outputs import check_target, opened
from .common import CHANNELS, OUTPUTS, required_output

# Floats are taken for a photograph from 0 to 1, or to 255, if they pass that range by no more than
# the first share of it and span the second. Any others are stretched.
_OVERSHOOT = 0.05
_LEAST_CONTRAST = 0.25


def rebuild_picture(file: str, members: Members, model: Model, output: Path | None) -> list[str]:
    """Write the picture of a saved fit, and return the lines for stderr."""
    assert model.grid is not None
    output = required_output(output)
    check_target("-o", output, OUTPUTS, file)
    as_array = output.suffix.lower() == ".npy"
    n_knots = np.asarray(members["n_knots"])
    n_pixels = n_knots.size * model.n
    channels = count_channels(members, model)
    if model.n > limits.PIXELS or n_pixels * channels > limits.VALUES:
        raise ValueError(
            f"{file} stands for {n_pixels:,} pixels, past the limit of {limits.PIXELS:,} in an "
            f"image or {limits.VALUES:,} values in all. Load it in Python instead."
        )
    if not as_array and (
        model.grid.ndim > 2 or "b" in model.layout.roles or channels not in CHANNELS
    ):
        raise ValueError(
            f"{file} holds a batch, a volume or over 4 channels. Write it to a .npy file. "
            "If it is one picture in colour, fit it again with channel_axis."
        )
    is_tiff = FORMATS.get(output.suffix.lower()) == "TIFF"
    dtype = np.dtype(
        model.pixel_type or (np.asarray(members["values"]).dtype if is_tiff else "uint8")
    )
    require_capacity(output, dtype, channels)

    with progress_bar(sys.stderr.isatty(), 1, "images") as advance:
        u = np.asarray(grid_evaluation.images(members, model, advance))
        advance(1)
    lines = [f"{n_pixels:,} pixels from {n_knots.sum():,} knots"]
    with opened(output) as stream:
        if as_array:
            write_array(u, stream)
            return lines
        u = np.moveaxis(u, model.layout.roles.index("c"), -1) if u.ndim > 2 else u[..., None]
        if model.pixel_type is None and not is_tiff:
            u = _in_8_bits(u, lines)
        if model.pixel_type is None and is_tiff:
            lines.append(f"The pixels are written as {dtype}.")
        return lines + write_picture(Raster(as_pixels(u, dtype)), stream, output.suffix)


def _in_8_bits(u: HostArray, lines: list[str]) -> HostArray:
    """Scale the fit of floats for a file of integers, and add a line that says how."""
    low, high = np.percentile(u, (1, 99))  # A fit overshoots here and there.
    black, white = u.min(), max(u.max(), np.nextafter(u.min(), np.inf))
    for usual_white in 1, WHITE["uint8"]:
        is_within = low >= -_OVERSHOOT * usual_white and high <= (1 + _OVERSHOOT) * usual_white
        if is_within and high - low >= _LEAST_CONTRAST * usual_white:
            black, white = 0, usual_white
    lines.append(
        f"{black:g} is black and {white:g} is white, in 8 bits. Write .tif to keep floats."
    )
    return (u - black) * (WHITE["uint8"] / (white - black))
