"""What the user has said about a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    """The reading options of the command line. None leaves a choice to the reader."""

    columns: tuple[str, ...] = ()
    x: str | None = None
    no_x: bool = False
    repeats: str | None = None
    day_first: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    separator: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    blank_gaps: bool = False
    encoding: str | None = None


def quoted(cell: str) -> str:
    """Return a cell for a message: short, and without control characters."""
    return repr(cell if len(cell) <= 60 else f"{cell[:57]}...")
