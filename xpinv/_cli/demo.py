"""`approximate` beside the paper's experiment, on the rows of a photograph, and on all of it."""

import itertools
import time
from collections.abc import Callable, Iterable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import Approximation, approximate, backend, omp, omp_path, to_numpy
from .._arrays.namespaces import library_name
from .._arrays.types import Array
from .._extras import require
from .._omp.plan import RULES
from .._operators.differences import OPERATORS
from .pictures.knots import draw

# The budget of the paper's Figures 1 and 2, and the boundary and the operator of their four panels.
KNOTS = 13
CASES = list(itertools.product(("periodic", "neumann"), OPERATORS))
# The budgets at which the errors are compared. `omp_path` has all those in between as well.
BUDGETS = (4, 8, KNOTS, 32)

PIXELS = 3277  # 5% of the photograph

_WHITE = 255  # The photograph has 8 bits.

# The characters in the first column of the printed table, and in each of the others.
_TITLE_WIDTH = 28
_CELL_WIDTH = 12


class _Picture(NamedTuple):
    """A figure to draw."""

    title: str
    panels: dict[str, Approximation]  # by their titles


def run(row: int, folder: Path) -> None:
    """Print the PSNRs and the speed, and save the figures in `folder`."""
    figure_type = require("matplotlib.figure", "The demo", "cli").Figure
    with (resources.files("xpinv") / "_data" / "camera256.npy").open("rb") as file:
        image = backend().asarray(np.load(file) / _WHITE)
    signal = image[row, :]
    folder.mkdir(parents=True, exist_ok=True)

    print(f"Row {row} of the camera image (Lav Varshney, CC0): 256 samples, {KNOTS} knots\n")
    _print_row("PSNR in dB", [operator for _, operator in CASES])
    _print_row("", [boundary for boundary, _ in CASES])
    both = {"xpinv.approximate": approximate(signal, KNOTS), "The paper's OMP": omp(signal, KNOTS)}
    pictures = {
        "comparison": _Picture(f"One row of a photograph in {KNOTS} knots", both),
        "approximate": _fit_cases("approximate", approximate, signal),
        "figure1": _fit_cases("Figure 1: OMP", omp, signal),
        "figure2": _fit_cases("Figure 2: OMP, zero sum", partial(omp, constrained=True), signal),
    }

    curves = _error_curves(signal)

    print(f"\nAll 256 rows as one batch, on {library_name(image)}:")
    _print_speed("approximate", partial(approximate, image, KNOTS))
    _print_speed("omp", partial(omp, image, KNOTS))

    _fit_photograph(image, folder / "image.png")
    for name, picture in pictures.items():
        _draw(figure_type, signal, picture).savefig(folder / f"{name}.png")
    _draw_errors(figure_type, curves).savefig(folder / "errors.png")
    names = [*pictures, "errors", "image"]
    print(f"\nSaved in {folder}: " + ", ".join(f"{name}.png" for name in names))


def _fit_photograph(image: Array, path: Path) -> None:
    """Print how close the best few pixels come, and draw them."""
    grey_levels = _WHITE * image
    start = time.perf_counter()
    fit = to_numpy(approximate(grey_levels, PIXELS, axis=(0, 1)))
    seconds = time.perf_counter() - start
    print(
        f"\nThe whole image from {PIXELS:,} pixels: {fit.psnr(_WHITE):.2f} dB, in {seconds:.1f} s"
    )
    with path.open("wb") as file:
        draw(fit, grey_levels, file, "png")


def _error_curves(signal: Array) -> dict[str, dict[int, float]]:
    """Return each method's rmse in grey levels by its number of knots, and print some of them."""
    curves = {"approximate": {k: _WHITE * float(approximate(signal, k).rmse) for k in BUDGETS}}
    for rule in RULES:
        errors = to_numpy(omp_path(signal, max(BUDGETS), rule=rule)).rmse
        curves[f'omp, rule="{rule}"'] = dict(enumerate(_WHITE * errors, start=1))

    print()
    _print_row("rmse in grey levels", [f"{k} knots" for k in BUDGETS])
    for name, curve in curves.items():
        _print_row(name, [f"{curve[k]:.2f}" for k in BUDGETS])
    return curves


def _fit_cases(title: str, search: Callable[..., Approximation], signal: Array) -> _Picture:
    """Fit `signal` in each of the `CASES`, and print the PSNRs as one row."""
    panels = {}
    for boundary, operator in CASES:
        fit = search(signal, KNOTS, operator=operator, boundary=boundary)
        panels[f"{operator}, {boundary}"] = fit
    _print_row(title, [f"{float(fit.psnr()):.2f}" for fit in panels.values()])
    return _Picture(title, panels)


def _print_row(title: str, cells: Iterable[str]) -> None:
    print(title.ljust(_TITLE_WIDTH) + "".join(cell.rjust(_CELL_WIDTH) for cell in cells))


def _print_speed(name: str, search: Callable[[], Approximation]) -> None:
    search()  # A GPU compiles its kernels on first use.
    start = time.perf_counter()
    psnr = to_numpy(search().psnr())
    rate = len(psnr) / (time.perf_counter() - start)
    title = f"  {name}".ljust(_TITLE_WIDTH)
    print(f"{title}{rate:8,.0f} signals per second, mean PSNR {psnr.mean():.2f} dB")


def _draw(figure_type: Any, signal: Array, picture: _Picture) -> Any:
    """Return a matplotlib figure with two panels in each row."""
    n_rows = len(picture.panels) // 2
    inches = (11, 0.6 + 3 * n_rows)  # The height is that of the title and the rows.
    figure = figure_type(figsize=inches, layout="constrained")
    axes = figure.subplots(n_rows, 2, sharex=True, sharey=True)
    for ax, (name, fit) in zip(axes.flat, picture.panels.items(), strict=True):
        fit.plot(signal, ax=ax)
        ax.set_title(f"{name}: {float(fit.psnr()):.2f} dB")
        ax.label_outer()
    figure.suptitle(picture.title)
    return figure


def _draw_errors(figure_type: Any, curves: dict[str, dict[int, float]]) -> Any:
    """Return a matplotlib figure of the error against the number of knots."""
    figure = figure_type(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for name, curve in curves.items():
        ax.semilogy(list(curve), list(curve.values()), ".-", label=name)
    ax.set(xlabel="knots", ylabel="rmse in grey levels", title="One row of a photograph")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("{x:g}")
    ax.legend(frameon=False)
    return figure
