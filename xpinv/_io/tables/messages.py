"""Quoting a file's content in notes and errors, which have to fit on one line."""

import itertools
from collections.abc import Collection

_LONGEST_QUOTE = 60
_LONGEST_LIST = 8


def quoted(cell: str) -> str:
    """Return a cell in quotes: short, and without control characters."""
    if len(cell) > _LONGEST_QUOTE:
        cell = cell[: _LONGEST_QUOTE - len("...")] + "..."
    return repr(cell)


def listed(names: Collection[str]) -> str:
    """Return the first few of `names` in quotes, and say how many more there are."""
    shown = ", ".join(map(quoted, itertools.islice(names, _LONGEST_LIST)))
    if len(names) <= _LONGEST_LIST:
        return shown
    return f"{shown} and {len(names) - _LONGEST_LIST:,} more"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 line" or "1,200 lines"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
