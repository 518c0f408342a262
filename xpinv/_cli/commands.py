"""The commands and their options."""

from pathlib import Path

import click

from .. import __version__
from . import demo as demonstration


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def xpinv() -> None:
    """Turn signals into a few well-placed knots."""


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
    """Compare approximate with the paper's OMP on a photograph's rows."""
    demonstration.run(row, output)
