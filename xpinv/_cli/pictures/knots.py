"""What `approximate` does with a picture."""

import contextlib
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ... import GridApproximation, approximate, omp
from ..._extras import require
from ..._inputs.model import WHITE
from ..._result.grid_plotting import PANEL_INCHES
from ..budget import Budget
from ..outputs import DRAWINGS, check_target, opened, write_csv
from ..setting import Setting
from .common import CHANNELS, keywords_for, percent, read_input

_PLOT_DPI = 150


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
    raster, lines = read_input(setting)
    pixels = raster.colours if raster.is_opaque else raster.pixels
    if not np.isfinite(pixels).all():
        raise ValueError(f"{setting.file}: it has NaN or infinite pixels. Run xpinv inpaint first.")
    if "icc_profile" in raster.metadata:
        lines.append("A fit does not keep the colour profile.")

    height, width, channels = pixels.shape
    image = pixels if channels > 1 else pixels[..., 0]
    search: Any = omp if method == "omp" else approximate
    n_knots = budget and budget.of(height * width)
    channel_axis = 2 if channels > 1 else None
    fit = search(image, n_knots, channel_axis=channel_axis, **goal, **keywords_for(setting, pixels))

    with contextlib.ExitStack() as stack:  # The drawing appears only if the knots do.
        if plot:
            draw(fit, image, stack.enter_context(opened(plot)), plot.suffix[1:])
        if output and output.suffix.lower() == ".npz":
            fit.save(output)
        else:
            with opened(output) as file:
                write_csv(_table_of_knots(fit), file)
    return [*lines, *_summary(fit, WHITE.get(pixels.dtype.name))]


def draw(fit: GridApproximation, image: Any, file: IO[bytes], kind: str) -> None:
    """Save a figure of the image, the mask and the reconstruction."""
    height, width = fit.grid_shape
    inches = 3 * PANEL_INCHES, 0.4 + PANEL_INCHES * min(max(height / width, 1 / 4), 2)
    figure = require("matplotlib.figure", "--plot", "cli").Figure(inches, layout="constrained")
    fit.plot(image, ax=figure.subplots(1, 3))
    figure.savefig(file, format=kind, dpi=_PLOT_DPI)


def _table_of_knots(fit: GridApproximation) -> pd.DataFrame:
    rows, columns = np.unravel_index(fit.knots[: fit.n_knots], fit.grid_shape)
    values = np.atleast_2d(fit.values)[:, : fit.n_knots]
    by_channel = dict(zip(CHANNELS[len(values)], values, strict=True))
    return pd.DataFrame({"row": rows, "column": columns, **by_channel})


def _summary(fit: GridApproximation, white: int | None) -> list[str]:
    line = f"{fit.n_knots:,} of {fit.n:,} pixels ({percent(fit.n_knots / fit.n)})"
    line += f"; rmse {fit.rmse:.4g}, max error {fit.max_error:.4g}"
    if white:
        line += f", PSNR {fit.psnr(white):.2f} dB"
    return [line] if fit.converged else [line, "The target was missed. Raise --knots."]
