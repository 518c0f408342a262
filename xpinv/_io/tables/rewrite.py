"""Filling a table's gaps in its own text, so that all else stays byte for byte."""

import re
from typing import Any

import numpy as np

from .table import Table


def guarded(name: str) -> str:
    """Return a column's name so that no spreadsheet takes it for a formula."""
    risky = re.match(r"\s*[-=+@]", name) and not re.fullmatch(r"\s*[-+]?[\d.]*\s*", name)
    return f"'{name}" if risky else name


def with_gaps_filled(table: Table, filled: Any) -> bytes:
    """Return the file with its missing cells taken from `filled`, shaped like the table's frame."""
    sheet, lines = table.sheet, list(table.text.lines)

    def change(record: int, cells: dict[int, str]) -> None:
        start, stop = sheet.records.lines[record : record + 2]
        edited = _replaced("".join(lines[start:stop]), sheet.separator, cells)
        lines[start:stop] = [edited, *[""] * (stop - start - 1)]

    if sheet.header is not None:
        names = enumerate(sheet.records.row(sheet.header))
        change(sheet.header, {i: guarded(name) for i, name in names if guarded(name) != name})
    for row in np.flatnonzero(table.gaps.any(axis=1)):
        values = filled[table.sample_of[row]]
        change(
            sheet.rows[row],
            {
                table.columns[i]: f"{values[i]:.15g}".replace(".", table.marks[i])
                for i in np.flatnonzero(table.gaps[row] & ~np.isnan(values))
            },
        )
    return table.text.encode(lines)


def _replaced(record: str, separator: str, cells: dict[int, str]) -> str:
    """Return the text of one record with some cells replaced, and added if it is too short."""
    body = record.rstrip("\r\n")
    pattern = re.compile(rf'( *)((?:"(?:[^"]|"")*")?[^{re.escape(separator)}]*)')
    parts, at = [], 0
    for column in range(max(cells, default=-1) + 1):
        match = pattern.match(body, min(at, len(body)))
        assert match is not None
        indent, cell = match.groups()
        if column in cells:
            needs_quotes = cell.startswith('"') or set(cells[column]) & {separator, '"'}
            cell = (
                '"{}"'.format(cells[column].replace('"', '""')) if needs_quotes else cells[column]
            )
        parts.append(indent + cell)
        at = match.end() + 1
    rest = [body[at:]] if at <= len(body) else []
    return separator.join(parts + rest) + record[len(body) :]
