"""Filling a table's gaps in its own text, so that all else stays byte for byte."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays.types import HostArray
from .cells import Judge
from .records import Records
from .sheet import Sheet
from .table import Table

# Any 15 digits survive the trip through float64, so a filled 0.3 is not 0.30000000000000004.
_DIGITS = 15


def guarded(name: str) -> str:
    """Return a column's name so that no spreadsheet takes it for a formula."""
    starts_like_a_formula = re.match(r"\s*[-=+@]", name)
    is_number = re.fullmatch(r"\s*[-+]?[\d.]*\s*", name)
    return f"'{name}" if starts_like_a_formula and not is_number else name


class Fillings(NamedTuple):
    """The cells that get a value, row by row. All members are (cells,)."""

    records: HostArray
    columns: HostArray
    values: HostArray


def find_fillings(table: Table, filled: HostArray) -> Fillings:
    """Return the missing cells that have a value in `filled`, shaped like the table's frame."""
    values = filled[table.sample_of, table.signal_of]
    rows, columns = np.nonzero(table.gaps & ~np.isnan(values))
    return Fillings(table.sheet.rows[rows], np.array(table.columns)[columns], values[rows, columns])


def with_gaps_filled(table: Table, filled: HostArray, *, guards_cells: bool = False) -> bytes:
    """Return the file with its missing cells taken from `filled`, shaped like the table's frame.

    `guards_cells` is for text that comes from a format in which it could not pass for a formula.
    """
    sheet = table.sheet
    lines = list(table.text.lines)
    changes: dict[int, dict[int, str]] = defaultdict(dict)  # by record and column
    if guards_cells:
        for record, column, cell in _like_formulas(sheet.records):
            changes[record][column] = guarded(cell)
    if sheet.header is not None:
        names = enumerate(sheet.records.row(sheet.header))
        changes[sheet.header] = {at: guarded(name) for at, name in names if guarded(name) != name}

    marks = dict(zip(table.columns, table.marks, strict=True))
    for record, column, value in zip(*find_fillings(table, filled), strict=True):
        changes[record][column] = f"{value:.{_DIGITS}g}".replace(".", marks[column])
    for record, changed in changes.items():
        _edit_record(lines, sheet, record, changed)
    return table.text.encode(lines)


def _like_formulas(records: Records) -> Iterator[tuple[int, int, str]]:
    """Yield the record, the column and the text of each cell that begins like a formula."""
    judge = Judge()
    for place in np.flatnonzero(np.isin(records.cells.astype("U1"), list("-=+@\t"))):
        if judge.kind(records.cells[place]) == "text":
            record = int(np.searchsorted(records.starts, place, side="right")) - 1
            yield record, place - records.starts[record], records.cells[place]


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
