"""What the user has said about a file, and how we quote it back."""

import itertools
from collections.abc import Collection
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


def listed(names: Collection[str]) -> str:
    """Return the first of some names, for a message."""
    more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
    return ", ".join(map(quoted, itertools.islice(names, 8))) + more
