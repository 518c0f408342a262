"""What the commands share when their file is a picture."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays.types import HostArray
from ..._io.pictures import FORMATS, Raster, read_picture
from ..setting import Setting

OUTPUTS = (*FORMATS, ".npy")

# The names of the channels, by their number.
CHANNELS = {
    1: ("value",),
    2: ("value", "alpha"),
    3: ("red", "green", "blue"),
    4: ("red", "green", "blue", "alpha"),
}


def required_output(output: Path | None) -> Path:
    """Refuse standard output for a picture."""
    if output is None:
        raise ValueError("A picture is written to a file. Pass -o FILE.png.")
    return output


def read_input(setting: Setting) -> tuple[Raster, list[str]]:
    """Return the picture, and the first lines for stderr."""
    if given := setting.options_for_signals():
        raise ValueError(f"{given[0]} is for tables and arrays, not for a picture. Leave it out.")
    if setting.boundary == "free":
        raise ValueError(
            "--boundary free is for tables and arrays, not for a picture. Pass neumann or periodic."
        )
    raster = read_picture(setting.file)
    return raster, [f"{setting.file}: {raster}", *raster.notes]


def keywords_for(setting: Setting, pixels: HostArray) -> dict[str, Any]:
    """Return the arguments that `inpaint` and the fitting functions share."""
    return {
        "axis": (0, 1),
        "operator": setting.operator,
        "boundary": setting.boundary,
        "backend": setting.backend_for(pixels),
        "progress": sys.stderr.isatty(),
    }


def percent(share: float) -> str:
    """Spell a share with three digits."""
    return np.format_float_positional(100 * share, 3, fractional=False, trim="-") + "%"
