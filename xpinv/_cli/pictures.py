"""What the three commands do with a picture."""

import contextlib
import sys
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from .. import GridApproximation, approximate, inpaint, omp
from .._arrays.types import HostArray
from .._extras import require
from .._inputs.model import WHITE, Model
from .._io import limits
from .._io.painted_masks import read_marks
from .._io.pictures import FORMATS, Raster, as_pixels, read_picture, require_capacity, write_picture
from .._result import grid_evaluation
from .._result.evaluation import count_channels
from .._result.grid_plotting import PANEL_INCHES
from .._run.blocks import progress_bar
from .._run.members import Members
from .budget import Budget
from .outputs import DRAWINGS, check_target, opened, write_csv
from .setting import Setting

_OUTPUTS = (*FORMATS, ".npy")
_CHANNELS = {1: ["value"], 2: ["value", "alpha"], 3: ["red", "green", "blue"]}
_CHANNELS[4] = [*_CHANNELS[3], "alpha"]
_PLOT_DPI = 150


def fill_holes(setting: Setting, mask: str | None, is_inverted: bool) -> list[str]:
    """Write a picture again with its holes filled, and return the lines for stderr."""
    output = _required(setting.output)
    for source in filter(None, (setting.file, mask)):
        check_target("-o", output, _OUTPUTS, source)
    raster, lines = _read(setting)
    if mask is None:
        is_marked = raster.is_transparent
        if raster.has_alpha and np.any(~is_marked & (raster.pixels[..., -1] < raster.white)):
            lines.append("Pixels that were at least half opaque keep their colour, and are opaque now.")
        raster = _opaque(raster, output) if is_marked.any() else raster
    else:
        is_marked = _read_mask(mask, is_inverted, raster, lines)
    pixels = raster.pixels
    require_capacity(output, pixels.dtype, pixels.shape[-1])

    known = ~is_marked[..., None] & np.isfinite(pixels)
    if mask is None and known.all():
        raise ValueError(
            f"{setting.file}: no pixel is transparent or NaN, so there is nothing to fill. "
            "Pass --mask with a picture that is white where this one is to be filled."
        )
    if not known.any(axis=(0, 1)).all():
        way_out = "Paint only the holes, or try --invert-mask." if mask else "Leave some opaque."
        raise ValueError(f"Every pixel is to be filled, so none is left to fill from. {way_out}")

    filled = inpaint(pixels, known, **_keywords(setting, pixels))
    mended = replace(raster, pixels=np.where(known, pixels, as_pixels(filled, pixels.dtype)))
    with opened(output) as file:
        lines += write_picture(mended, file, output.suffix)
    count = np.count_nonzero(~known.all(axis=-1))
    lines.append(f"Filled {count:,} of {is_marked.size:,} pixels ({_percent(count / is_marked.size)})")
    if mask and count > is_marked.size / 2:
        lines.append(f"If that is the wrong part, {'leave out' if is_inverted else 'pass'} --invert-mask.")
    return lines


def find_pixels(
    setting: Setting, budget: Budget | None, goal: dict[str, Any], method: str, plot: Path | None
) -> list[str]:
    """Approximate a picture, and return the lines for stderr."""
    output = setting.output
    check_target("-o", output, (".csv", ".npz"), setting.file)
    if plot:
        check_target("--plot", plot, DRAWINGS, setting.file)
    if "max_error" in goal:
        raise ValueError("--max-error is for signals, not for a picture. Pass --knots or --rmse.")
    raster, lines = _read(setting)
    is_opaque = not raster.has_alpha or np.all(raster.pixels[..., -1] == raster.white)
    pixels = raster.colours if is_opaque else raster.pixels
    if not np.isfinite(pixels).all():
        raise ValueError(f"{setting.file}: it has NaN or infinite pixels. Run xpinv inpaint first.")
    if "icc_profile" in raster.metadata:
        lines.append("A fit does not keep the colour profile.")

    height, width, channels = pixels.shape
    image = pixels if channels > 1 else pixels[..., 0]
    search: Any = omp if method == "omp" else approximate
    n_knots = budget and budget.of(height * width)
    channel_axis = 2 if channels > 1 else None
    fit = search(image, n_knots, channel_axis=channel_axis, **goal, **_keywords(setting, pixels))

    with contextlib.ExitStack() as stack:  # The drawing appears only if the knots do.
        if plot:
            draw(fit, image, stack.enter_context(opened(plot)), plot.suffix[1:])
        if output and output.suffix.lower() == ".npz":
            fit.save(output)
        else:
            with opened(output) as file:
                write_csv(_table_of_knots(fit), file)
    return [*lines, *_summary(fit, WHITE.get(pixels.dtype.name))]


def rebuild_picture(file: str, members: Members, model: Model, output: Path | None) -> list[str]:
    """Write the picture of a saved fit, and return the lines for stderr."""
    assert model.grid is not None
    output = _required(output)
    check_target("-o", output, _OUTPUTS, file)
    as_array = output.suffix.lower() == ".npy"
    n_pixels = np.size(members["n_knots"]) * model.n
    channels = count_channels(members, model)
    if model.n > limits.PIXELS or n_pixels * channels > limits.VALUES:
        raise ValueError(
            f"{file} stands for {n_pixels:,} pixels, past the limit of {limits.PIXELS:,} in an image "
            f"or {limits.VALUES:,} values in all. Load it in Python, and reconstruct it there."
        )
    if not as_array and (model.grid.ndim > 2 or "b" in model.layout.roles or channels not in _CHANNELS):
        raise ValueError(f"{file} holds a batch, a volume or over 4 channels. Write it to a .npy file.")
    is_tiff = FORMATS.get(output.suffix.lower()) == "TIFF"
    dtype = np.dtype(model.pixel_type or (np.asarray(members["values"]).dtype if is_tiff else "uint8"))
    require_capacity(output, dtype, channels)

    with progress_bar(sys.stderr.isatty(), 1, "images") as advance:
        u = np.asarray(grid_evaluation.images(members, model, advance))
        advance(1)
    lines = [f"{n_pixels:,} pixels from {int(np.sum(members['n_knots'])):,} knots"]
    with opened(output) as stream:
        if as_array:
            np.save(stream, u)
            return lines
        u = np.moveaxis(u, model.layout.roles.index("c"), -1) if u.ndim > 2 else u[..., None]
        if model.pixel_type is None and not is_tiff:
            u = _in_8_bits(u, lines)
        return lines + write_picture(Raster(as_pixels(u, dtype)), stream, output.suffix)


def draw(fit: GridApproximation, image: Any, file: IO[bytes], kind: str) -> None:
    """Save a figure of the image, the mask and the reconstruction."""
    height, width = fit.grid_shape
    inches = 3 * PANEL_INCHES, 0.4 + PANEL_INCHES * min(max(height / width, 1 / 4), 2)
    figure = require("matplotlib.figure", "--plot", "cli").Figure(inches, layout="constrained")
    fit.plot(image, ax=figure.subplots(1, 3))
    figure.savefig(file, format=kind, dpi=_PLOT_DPI)


def _required(output: Path | None) -> Path:
    if output is None:
        raise ValueError("A picture is written to a file. Pass -o FILE.png.")
    return output


def _read(setting: Setting) -> tuple[Raster, list[str]]:
    if given := setting.options_for_signals():
        raise ValueError(f"{given[0]} is for tables and arrays, not for a picture. Leave it out.")
    raster = read_picture(setting.file)
    return raster, [f"{setting.file}: {raster}", *raster.notes]


def _keywords(setting: Setting, pixels: HostArray) -> dict[str, Any]:
    return {
        "axis": (0, 1),
        "operator": setting.operator,
        "boundary": setting.boundary,
        "backend": setting.backend_for(pixels),
        "progress": sys.stderr.isatty(),
    }


def _opaque(raster: Raster, output: Path) -> Raster:
    """Return a picture whose transparency has served as its mask."""
    if FORMATS.get(output.suffix.lower()) == "JPEG":
        return replace(raster, pixels=raster.colours)
    pixels = raster.pixels.copy()
    pixels[..., -1] = raster.white
    return replace(raster, pixels=pixels)


def _read_mask(path: str, is_inverted: bool, raster: Raster, lines: list[str]) -> HostArray:
    """Return the pixels to fill, and add a line that says which those are."""
    mask = read_picture(path)
    if mask.pixels.shape[:2] != raster.pixels.shape[:2]:
        own, wanted = (f"{each.pixels.shape[1]} × {each.pixels.shape[0]}" for each in (mask, raster))
        raise ValueError(
            f"{path}: the mask has {own} pixels, but the picture has {wanted} when it is upright. "
            "Paint the mask over the picture, and save it at the same size."
        )
    is_marked, word = read_marks(mask, path)
    lines.append(f"{path}: {'all but ' * is_inverted}its {word} pixels are to be filled")
    return is_marked != is_inverted


def _in_8_bits(u: HostArray, lines: list[str]) -> HostArray:
    """Scale the fit of floats for a file of integers, and add a line that says how."""
    low, high = np.percentile(u, (1, 99))  # A fit overshoots here and there.
    for white in 1, WHITE["uint8"]:
        if low >= -0.1 * white and high <= 1.1 * white:
            black = 0.0
            break
    else:
        black, white = u.min(), max(u.max(), np.nextafter(u.min(), np.inf))
    lines.append(f"{black:g} is black and {white:g} is white, in 8 bits. Write .tif to keep floats.")
    return (u - black) * (WHITE["uint8"] / (white - black))


def _table_of_knots(fit: GridApproximation) -> pd.DataFrame:
    rows, columns = np.unravel_index(fit.knots[: fit.n_knots], fit.grid_shape)
    values = np.atleast_2d(fit.values)[:, : fit.n_knots]
    by_channel = dict(zip(_CHANNELS[len(values)], values, strict=True))
    return pd.DataFrame({"row": rows, "column": columns, **by_channel})


def _summary(fit: GridApproximation, white: int | None) -> list[str]:
    line = f"{fit.n_knots:,} of {fit.n:,} pixels ({_percent(fit.n_knots / fit.n)})"
    line += f"; rmse {fit.rmse:.4g}, max error {fit.max_error:.4g}"
    if white:
        line += f", PSNR {fit.psnr(white):.2f} dB"
    return [line] if fit.converged else [line, "The target was missed. Raise --knots."]


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share, 3, fractional=False, trim="-") + "%"
