"""The commands. Their docstrings are their help, in which click does not rewrap after a \\b.

Those that need pandas or matplotlib import their work on use, so that `--help` answers at once.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from .. import __version__
from .._io.pictures import is_picture
from .._search.schedule import EFFORTS
from .._segment.trend import LOSSES, SHAPES
from .budget import Budget, BudgetType, ErrorType
from .info import report
from .options import choice_option, output_option, with_input, with_setting
from .setting import Setting

_BOUND_HELP = "A bound on every error: 0.5, or 1% of each signal's range."
_PLOT = click.option(
    "--plot", type=click.Path(path_type=Path), metavar="FILE", help="Draw to .png, .svg or .pdf."
)
_EFFORT = click.option(
    "--effort",
    type=click.Choice(EFFORTS),
    default="normal",
    show_default=True,
    help="How long to search.",
)


def _print_notes(lines: Iterable[str]) -> None:
    """Print to standard error, with a capital unless a line may begin with a file's name."""
    for line in lines:
        if ": " not in line:
            line = line[:1].upper() + line[1:]
        click.echo(line, err=True)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__)
def xpinv() -> None:
    """Turn signals and pictures into a few well-placed knots.

    \b
    Examples:
      xpinv approximate sensor.csv --knots 40 --plot knots.png
      xpinv approximate sensor.csv --max-error 0.5 -o fit.npz
      xpinv reconstruct fit.npz -o signal.csv
      xpinv compress sensor.csv --max-error 1% -o sensor.xpz
      xpinv segment sales.csv --plot trend.png
      xpinv inpaint sensor.csv -o filled.csv
      xpinv inpaint photo.png --mask scratches.png -o mended.png
    """


@xpinv.command()
@click.option(
    "-k", "--knots", type=BudgetType(), metavar="N", help="The most knots per signal: 40, or 5%."
)
@click.option("--rmse", type=ErrorType(), metavar="E", help="The rms error to reach: 0.1, or 1%.")
@click.option("--max-error", type=ErrorType(), metavar="E", help=_BOUND_HELP)
@click.option(
    "--step", type=float, metavar="S", help="With --max-error: values are multiples of S."
)
@output_option("Write the knots (.csv) or the whole fit (.npz) here.")
@_PLOT
@click.option("--effort", type=click.Choice(EFFORTS), help="How long to search.  [default: normal]")
@choice_option("--method", ("approximate", "omp"), "Our search, or the paper's pursuit.")
@click.option("--shared-knots", is_flag=True, help="Give all columns the same knots.")
@with_setting
def approximate(
    setting: Setting,
    knots: Budget | None,
    method: str,
    shared_knots: bool,
    plot: Path | None,
    rmse: float | str | None,
    max_error: float | str | None,
    step: float | None,
    effort: str | None,
) -> None:
    """Find the knots of the signals in FILE, and print them as CSV.

    FILE is a table (CSV, TSV, .gz, .xlsx, Parquet), an .npy array, a picture (PNG, JPEG, TIFF), or
    - for a table or an array on standard input. What was read, the error and the compression go to
    standard error.

    \b
    Examples:
      xpinv approximate sensor.csv --knots 40
      xpinv approximate sensor.csv --rmse 0.1 -c temperature -o fit.npz --plot fit.png
      xpinv approximate spectra.npy --knots 24 --operator biharmonic
      xpinv approximate log.csv.gz --max-error 2 --shared-knots
      xpinv approximate loads.parquet --by site --knots 12
      xpinv approximate countries.xlsx --sheet Data --wide --knots 6
      xpinv approximate photo.png --knots 5% -o fit.npz --plot fit.png
    """
    from .knots import find_knots
    from .pictures.knots import find_pixels

    given = {"rmse": rmse, "max_error": max_error, "step": step, "effort": effort}
    goal = {name: value for name, value in given.items() if value is not None}
    if method == "omp" and (max_error is not None or effort or shared_knots or setting.period):
        raise click.UsageError(
            "--method omp takes --knots and --rmse, and no --max-error, --effort, --shared-knots "
            "or --period."
        )
    if method == "omp" and isinstance(rmse, str):
        raise click.UsageError("--method omp takes --rmse as a number, not as a share.")
    if step is not None and max_error is None:
        raise click.UsageError("--step needs --max-error, which must be at least half of it.")
    if knots is None and rmse is None and max_error is None:
        has_no_bound = method == "omp" or is_picture(setting.file)
        goals = "--knots or --rmse" if has_no_bound else "--knots, --rmse or --max-error"
        raise click.UsageError(f"Say when to stop: pass {goals}.")
    if is_picture(setting.file):  # Its channels always share their knots.
        _print_notes(find_pixels(setting, knots, goal, method, plot))
    else:
        _print_notes(find_knots(setting, knots, goal, method, shared_knots, plot))


@xpinv.command()
@click.option(
    "--breaks",
    "n_breaks",
    type=click.IntRange(0),
    metavar="N",
    help="The number of breaks.  [default: chosen for each signal]",
)
@click.option("--max-breaks", type=click.IntRange(0), metavar="N", help="Choose at most N.")
@click.option("--penalty", default=1.0, metavar="F", help="Above 1, choose fewer; below, more.")
@click.option("--min-length", metavar="LENGTH", help="Of a piece: in rows or units of x, or 30d.")
@click.option("--shape", type=click.Choice(SHAPES), help="A shape that the line must have.")
@choice_option("--loss", LOSSES, "huber withstands outliers.")
@click.option("--no-intervals", is_flag=True, help="Save the 199 refits that those take.")
@output_option("Write the pieces (.csv) or the whole fit (.npz) here.")
@_PLOT
@_EFFORT
@with_input
def segment(setting: Setting, no_intervals: bool, plot: Path | None, **asked: Any) -> None:
    """Find where the trends in FILE change their slope, and print one row for each piece.

    FILE is a table (CSV, TSV, .gz, .xlsx, Parquet), an .npy array, or - for standard input. Its x
    may repeat. A row has the start, the end and the slope of a piece, its values at both ends, and
    intervals of 95% for the end and the slope.

    \b
    Examples:
      xpinv segment sales.csv --plot trend.png
      xpinv segment trial.csv -x dose -c response --breaks 1
      xpinv segment meter.csv --shape increasing --loss huber --min-length 30d
    """
    from .trends import find_trends

    if asked["n_breaks"] is not None and (asked["max_breaks"] is not None or asked["penalty"] != 1):
        raise click.UsageError("--breaks leaves no choice to --max-breaks or --penalty. Drop one.")
    if is_picture(setting.file):
        raise ValueError(f"{setting.file} is a picture. Pass signals, or use xpinv approximate.")
    _print_notes(find_trends(setting, asked, not no_intervals, plot))


@xpinv.command()
@click.argument("fit")
@output_option("Write to this .csv, .npy or picture file.  [default: CSV on standard output]")
def reconstruct(fit: str, output: Path | None) -> None:
    """Write the signals or the picture back from FIT, an .npz file with a saved fit.

    \b
    Examples:
      xpinv reconstruct fit.npz
      xpinv reconstruct fit.npz -o signals.npy
      xpinv reconstruct fit.npz -o photo.png
    """
    from .rebuild import rebuild

    _print_notes(rebuild(fit, output))


@xpinv.command()
@click.option("--max-error", type=ErrorType(), metavar="E", required=True, help=_BOUND_HELP)
@output_option("Write to this .xpz file.  [default: standard output, if it is no terminal]")
@_EFFORT
@with_input
def compress(setting: Setting, max_error: float | str, effort: str) -> None:
    """Store the signals in FILE in few bytes, with every sample within a bound.

    FILE is a table (CSV, TSV, .gz, .xlsx, Parquet), an .npy array, or - for standard input. Times,
    gaps and the names of the signals are kept exactly. Columns of text are left out, with a note.

    \b
    Examples:
      xpinv compress sensor.csv --max-error 1% -o sensor.xpz
      xpinv compress ecg.npy --max-error 20 --effort best -o ecg.xpz
    """
    from .compression import compress_file

    if is_picture(setting.file):
        raise ValueError(f"{setting.file} is a picture. Pass signals, or use xpinv approximate.")
    _print_notes(compress_file(setting, max_error, effort))


@xpinv.command()
@click.argument("file", default="-")
@output_option("Write to this .csv or .npy file.  [default: CSV on standard output]")
def decompress(file: str, output: Path | None) -> None:
    """Write the signals back from FILE, which compress wrote, or from - for standard input.

    \b
    Examples:
      xpinv decompress sensor.xpz -o restored.csv
      xpinv decompress ecg.xpz -o restored.npy
    """
    from .compression import decompress_file

    _print_notes(decompress_file(file, output))


@xpinv.command()
@output_option("Write to this file.  [default: standard output]")
@click.option("--mask", metavar="FILE", help="A picture that is white or transparent at the holes.")
@click.option("--invert-mask", is_flag=True, help="Fill the other pixels instead.")
@click.option(
    "--max-gap", metavar="LENGTH", help="Leave longer gaps open: in rows or units of x, or 1h."
)
@with_setting
def inpaint(setting: Setting, mask: str | None, invert_mask: bool, max_gap: str | None) -> None:
    """Fill the gaps in FILE, and leave all other cells or pixels as they are.

    FILE is a table (CSV, TSV, .gz, .xlsx, Parquet), an .npy array or a picture (PNG, JPEG, TIFF). A
    workbook or a Parquet file is written as CSV, unless -o has its own suffix. Without --mask, the
    holes of a picture are its transparent and its NaN pixels.

    \b
    Examples:
      xpinv inpaint sensor.csv -o filled.csv
      xpinv inpaint sensor.csv --operator biharmonic --missing -999
      xpinv inpaint photo.png --mask scratches.png -o mended.png
    """
    from .fill import fill_gaps
    from .pictures.fill import fill_holes

    if invert_mask and mask is None:
        raise click.UsageError("--invert-mask needs a mask to invert. Pass --mask FILE.")
    if mask is not None or is_picture(setting.file):
        if max_gap is not None:
            raise ValueError("--max-gap is for tables and arrays, not for a picture. Leave it out.")
        _print_notes(fill_holes(setting, mask, invert_mask))
    else:
        _print_notes(fill_gaps(setting, max_gap))


@xpinv.command()
@click.option(
    "--row", type=click.IntRange(0, 255), default=128, show_default=True, help="The row to draw."
)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="xpinv-demo",
    show_default=True,
    help="The folder for the pictures.",
)
def demo(row: int, output: Path) -> None:
    """Compare approximate with the paper's OMP on a photograph's rows, and fit all of it."""
    from .demo import run

    run(row, output)


@xpinv.command()
def info() -> None:
    """Show versions, back ends, devices and the reason for any fallback."""
    for line in report():
        click.echo(line)
