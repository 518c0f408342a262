"""Filling a table's gaps in its own text, so that all else stays byte for byte."""

import re

import numpy as np

from ..._arrays.types import HostArray
from .sheet import Sheet
from .table import Table

# Any 15 digits survive the trip through float64, so a filled 0.3 is not 0.30000000000000004.
_DIGITS = 15


def guarded(name: str) -> str:
    """Return a column's name so that no spreadsheet takes it for a formula."""
    starts_like_a_formula = re.match(r"\s*[-=+@]", name)
    is_number = re.fullmatch(r"\s*[-+]?[\d.]*\s*", name)
    return f"'{name}" if starts_like_a_formula and not is_number else name


def with_gaps_filled(table: Table, filled: HostArray) -> bytes:
    """Return the file with its missing cells taken from `filled`, shaped like the table's frame."""
    sheet = table.sheet
    lines = list(table.text.lines)
    if sheet.header is not None:
        names = enumerate(sheet.records.row(sheet.header))
        changed = {column: guarded(name) for column, name in names if guarded(name) != name}
        _edit_record(lines, sheet, sheet.header, changed)

    for row in np.flatnonzero(table.gaps.any(axis=1)):
        values = filled[table.sample_of[row]]
        changed = {}
        for signal in np.flatnonzero(table.gaps[row] & ~np.isnan(values)):
            number = f"{values[signal]:.{_DIGITS}g}"
            changed[table.columns[signal]] = number.replace(".", table.marks[signal])
        _edit_record(lines, sheet, sheet.rows[row], changed)
    return table.text.encode(lines)


def _edit_record(lines: list[str], sheet: Sheet, record: int, changed: dict[int, str]) -> None:
    """Replace some cells of one record in `lines`. The other records keep their places."""
    start, stop = sheet.records.lines[record : record + 2]
    text = "".join(lines[start:stop])
    lines[start:stop] = [""] * (stop - start)
    lines[start] = _with_cells(text, sheet.separator, changed)


def _with_cells(text: str, separator: str, changed: dict[int, str]) -> str:
    """Return the text of one record with some cells replaced, and added if it is too short."""
    body = text.rstrip("\r\n")
    line_end = text[len(body) :]
    # A cell is an indent, perhaps a quoted part, and then all up to the separator.
    pattern = re.compile(rf'( *)((?:"(?:[^"]|"")*")?[^{re.escape(separator)}]*)')
    parts = []
    at = 0
    for column in range(max(changed, default=-1) + 1):
        match = pattern.match(body, min(at, len(body)))
        assert match is not None  # Past the end, it matches an empty cell.
        indent, cell = match.groups()
        if column in changed:
            cell = _quoted_like(cell, changed[column], separator)
        parts.append(indent + cell)
        at = match.end() + 1
    if at <= len(body):
        parts.append(body[at:])
    return separator.join(parts) + line_end


def _quoted_like(old: str, new: str, separator: str) -> str:
    """Return a `new` cell, in quotes if it needs them or the `old` one had them."""
    if old.startswith('"') or separator in new or '"' in new:
        return '"' + new.replace('"', '""') + '"'
    return new
