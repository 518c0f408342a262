"""`approximate` beside the paper's experiment, on the rows of a photograph."""

import itertools
import time
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from .. import Approximation, approximate, backend, omp, to_numpy
from .._arrays.namespaces import library_name
from .._arrays.types import Array
from .._extras import require
from .._operators.differences import OPERATORS

KNOTS = 13
CASES = list(itertools.product(("periodic", "neumann"), OPERATORS))


def run(row: int, folder: Path) -> None:
    """Print the PSNRs and the speed, and save the figures in `folder`."""
    figures = require("matplotlib.figure", "The demo", "cli")
    with (resources.files("xpinv") / "_data" / "camera256.npy").open("rb") as file:
        image = backend().asarray(np.load(file) / 255)
    signal = image[row, :]
    folder.mkdir(parents=True, exist_ok=True)

    print(f"Row {row} of the camera image (Lav Varshney, CC0): 256 samples, {KNOTS} knots\n")
    print(f"{'PSNR in dB':<28}" + "".join(f"{operator:>12}" for _, operator in CASES))
    print(" " * 28 + "".join(f"{boundary:>12}" for boundary, _ in CASES))
    methods = {
        "approximate": ("approximate", partial(approximate)),
        "figure1": ("Figure 1: OMP", partial(omp)),
        "figure2": ("Figure 2: OMP, zero sum", partial(omp, constrained=True)),
    }
    pictures = {}
    for name, (title, search) in methods.items():
        fits = [search(signal, KNOTS, operator=o, boundary=b) for b, o in CASES]
        print(f"{title:<28}" + "".join(f"{float(fit.psnr()):12.2f}" for fit in fits))
        pictures[name] = title, {f"{fit.operator}, {fit.boundary}": fit for fit in fits}
    both = {"xpinv.approximate": approximate(signal, KNOTS), "The paper's OMP": omp(signal, KNOTS)}
    pictures = {"comparison": (f"One row of a photograph in {KNOTS} knots", both), **pictures}

    print(f"\nAll 256 rows as one batch, on {library_name(image)}:")
    _time("approximate", partial(approximate, image, KNOTS))
    _time("omp", partial(omp, image, KNOTS))
    for name, (title, panels) in pictures.items():
        _draw(figures, signal, panels, title).savefig(folder / f"{name}.png")
    print(f"\nSaved in {folder}: " + ", ".join(f"{name}.png" for name in pictures))


def _time(name: str, search: Callable[[], Approximation]) -> None:
    search()  # A GPU compiles its kernels on first use.
    start = time.perf_counter()
    psnr = to_numpy(search().psnr())
    rate = len(psnr) / (time.perf_counter() - start)
    print(f"  {name:<26}{rate:8,.0f} signals per second, mean PSNR {psnr.mean():.2f} dB")


def _draw(figures: Any, signal: Array, panels: dict[str, Approximation], title: str) -> Any:
    rows = len(panels) // 2
    figure = figures.Figure(figsize=(11, 0.6 + 3 * rows), layout="constrained")
    axes = figure.subplots(rows, 2, sharex=True, sharey=True)
    for ax, (name, fit) in zip(axes.flat, panels.items(), strict=True):
        fit.plot(signal, ax=ax).set_title(f"{name}: {float(fit.psnr()):.2f} dB")
        ax.label_outer()
    figure.suptitle(title)
    return figure
