"""Tables that list months together with their quarters and years. Only the shortest are kept."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from .cells import MONTH, tidy
from .messages import counted, quoted
from .sheet import Sheet

# The periods of each length, from the shortest. The year may stand in a column of its own, and a
# thirteenth month or a fifth quarter then is that year's average.
_YEAR = r"(?:1[89]|20)\d\d"
_PERIODS_BY_LENGTH = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:{_YEAR}[- ]?)?M(?:0?[1-9]|1[012])|{_YEAR} (?:{MONTH})[a-z]*|{_YEAR}-[01]\d",
        rf"(?:{_YEAR}[- ]?)?[QK]0?[1-4]",
        rf"(?:{_YEAR}[- ]?)?[SH]0?[12]",
        rf"{_YEAR}|M13|Q05|S03",
    )
]
_NAMES_BESIDE_A_YEAR = {"period", "month", "quarter"}

_PROBED_COLUMNS = 12
_PROBED_CELLS = 20


def without_longer_periods(sheet: Sheet, notes: list[str]) -> Sheet:
    """Leave out the rows for longer periods, if a column mixes periods of several lengths."""
    probed_rows = sheet.rows[:: 1 + len(sheet.rows) // _PROBED_CELLS]
    for column, name in enumerate(sheet.names[:_PROBED_COLUMNS]):
        probe = sheet.records.column(column, probed_rows)
        lengths = [_length(cell) for cell in probe]
        has_years = all(re.match(_YEAR, tidy(cell)) for cell in probe)
        if None in lengths or not (has_years or name.lower() in _NAMES_BESIDE_A_YEAR):
            continue
        is_kept = are_shortest(sheet.column(column))
        if not is_kept.all():
            first = sheet.column(column)[~is_kept][0]
            rows = counted(int((~is_kept).sum()), "row")
            notes.append(
                f"left out {rows} for longer periods than the others, like {quoted(first)}"
            )
            return replace(sheet, rows=sheet.rows[is_kept])
    return sheet


def are_shortest(cells: HostArray) -> HostArray:
    """Mark the shortest periods. Unless all are periods, and those the most, all are marked."""
    of_cell, distinct = pd.factorize(cells)
    found = [_length(cell) for cell in distinct]
    if None in found:
        return np.ones(len(cells), bool)
    lengths = np.array(found)[of_cell]
    is_most_common = np.bincount(lengths).argmax() == lengths.min()
    return (lengths == lengths.min()) | ~is_most_common


def is_period(cell: str) -> bool:
    """Whether a cell names a month, a quarter, a half-year or a year."""
    return _length(cell) is not None


def _length(cell: str) -> int | None:
    """Return the place of a period in `_PERIODS_BY_LENGTH`, or None if it is none."""
    cell = tidy(cell)
    return next((at for at, own in enumerate(_PERIODS_BY_LENGTH) if own.fullmatch(cell)), None)
