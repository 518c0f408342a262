"""From lines to a sheet: the named columns and the rows of data, still as text."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from ..._arrays.types import HostArray
from . import separators
from .bounds import MARGIN, Bounds, Start, omits_row_names
from .cells import Judge, tidy
from .headings import find_run, find_wide_header
from .hints import Hints
from .messages import counted, quoted
from .records import Records, read_records
from .text import Text


@dataclass(frozen=True)
class Sheet:
    """The data rows of a file, still as text."""

    records: Records
    separator: str
    header: int | None  # the record with the names
    names: list[str]  # one for each column; "" if it has none
    rows: HostArray  # (rows,) the records that hold data
    has_wide_header: bool = False  # whether the header is a run of years or dates

    def column(self, column: int) -> HostArray:
        """Return the cells of a column."""
        return self.records.column(column, self.rows)

    def line(self, row: int) -> int:
        """Return the line of a data row."""
        return self.records.line(self.rows[row])

    def locate(self, row: int) -> str:
        """Point to a data row, for a message."""
        return f"line {self.line(row)}"

    def first_line_where(self, flags: HostArray) -> int:
        """Return the line of the first row that is True in `flags`."""
        return self.line(int(np.argmax(flags)))

    def label(self, column: int) -> str:
        """Return a column's name, or its number if it has none."""
        return self.names[column] or f"column {column + 1}"

    def cite(self, row: int, column: int) -> str:
        """Point to a cell, for a message."""
        (cell,) = self.records.column(column, self.rows[row : row + 1])
        return f"line {self.line(row)}: {quoted(cell)} in {quoted(self.label(column))}"


def read_sheet(text: Text, hints: Hints, judge: Judge, notes: list[str]) -> Sheet:
    """Find the separator, the header and the data rows."""
    separator, skip = _find_separator(text.lines, hints, judge)
    records = read_records(text.lines, skip, separator)
    is_blank, is_comment = _mark_blanks_and_comments(records, hints, judge)

    filled = np.flatnonzero(~is_blank & ~is_comment)
    head = np.flatnonzero(~is_blank)[:MARGIN].tolist()
    wide_header = None
    if hints.header is not False:
        wide_header = find_wide_header(records, head, judge, bool(hints.wide))
    if wide_header is not None:
        bounds = Bounds(records, filled, judge, find_run(records.row(wide_header), judge).columns)
        start = Start(wide_header, wide_header + 1)
    else:
        bounds = Bounds(records, filled, judge)
        start = (
            Start(0, 1) if hints.is_all_data else bounds.find_start(head, is_comment, hints.header)
        )

    rows = np.arange(1, len(records)) if hints.is_all_data else bounds.rows_from(start)
    if len(rows) == 0:
        raise ValueError("it has a header, but no rows of numbers. Check it, or pass --no-header.")
    end = len(rows) if hints.is_all_data else bounds.find_end(rows, bool(hints.wide))
    _note_bounds(records, skip, start, rows[end:], notes)
    if n_comments := int(is_comment[start.first_row :].sum()):
        notes.append(f"skipped {counted(n_comments, 'line')} with a # in front")
    rows = _without_cut_row(rows[:end], records, text, notes)
    _note_swallowed_rows(records, text, separator, judge, notes)

    top = rows[0] if start.header is None else start.header
    blanks = np.flatnonzero(is_blank[: rows[-1]])
    gaps = _blanks_that_are_gaps(blanks[blanks > top], records, text, hints, notes)
    if gaps:
        rows = np.union1d(rows, gaps).astype(int)

    names = _column_names(records, start.header, rows, separator)
    _check_widths(records, rows, names, notes)
    names = names or [""] * _usual_width(records, rows)
    return Sheet(records, separator, start.header, names, rows, wide_header is not None)


def _find_separator(lines: list[str], hints: Hints, judge: Judge) -> tuple[str, int]:
    """Return the separator and the number of lines to skip, which includes a ``sep=`` line."""
    skip = hints.skip_lines
    declared = separators.declared(lines[skip]) if skip < len(lines) else None
    if declared is not None:
        skip += 1

    written = (
        separators.Line(index + 1, lines[index])
        for index in range(skip, len(lines))
        if lines[index].strip(" \t\r\n,;|")
    )
    head = list(itertools.islice(written, MARGIN))
    if not head:
        raise ValueError("it is empty. Pass a table with at least one row of numbers.")
    if declared is not None and hints.separator is None:
        return declared, skip
    uncommented = [line for line in head if not line.text.startswith("#")]
    return separators.find(uncommented or head, hints, judge), skip


def _mark_blanks_and_comments(
    records: Records, hints: Hints, judge: Judge
) -> tuple[HostArray, HostArray]:
    """Mark the records without any content, and those that begin with a comment sign."""
    is_blank = np.zeros(len(records), bool)
    is_comment = np.zeros(len(records), bool)
    if hints.is_all_data:
        return is_blank, is_comment
    # Most records begin with a letter, a digit or a minus, and need no closer look.
    initials = records.column(0, slice(None)).astype("U1")
    for record in np.flatnonzero(~np.strings.isalnum(initials) & (initials != "-")).tolist():
        cells = records.row(record)
        if not any(map(tidy, cells)):
            is_blank[record] = True
        elif cells[0].startswith("#") and not judge.is_gap(cells[0]):  # "#N/A" is no comment.
            # Nor is a label like "#1" in front of values.
            is_label = (hints.by or hints.wide) and any(map(judge.is_value, cells[1:]))
            is_comment[record] = not is_label or cells[0].startswith("# ")
    return is_blank, is_comment


def _note_bounds(
    records: Records, skip: int, start: Start, footer: HostArray, notes: list[str]
) -> None:
    """Say what was left out above and below the table."""
    top = start.first_row if start.header is None else start.header
    n_above = records.lines[top] - skip
    if n_above:
        notes.append(f"skipped {counted(n_above, 'line')} above the table")
    if footer.size:
        notes.append(f"skipped the totals or notes from line {records.line(footer[0])} on")


def _without_cut_row(rows: HostArray, records: Records, text: Text, notes: list[str]) -> HostArray:
    """Leave out a last row that a loss of power has left with too few cells."""
    if not text.is_cut or len(rows) < 2 or rows[-1] < len(records) - 1:
        return rows
    line = records.line(rows[-1])
    if records.widths[rows[-1]] >= _usual_width(records, rows[:-1]):
        notes.append(f"line {line} has no end, so its last cell may be cut short")
        return rows
    notes.append(f"skipped line {line}, which is cut short")
    return rows[:-1]


def _note_swallowed_rows(
    records: Records, text: Text, separator: str, judge: Judge, notes: list[str]
) -> None:
    """Say so if a quoted cell holds lines that look like rows, as between two ditto marks."""
    for record in np.flatnonzero(np.diff(records.lines) > 1):
        start, stop = records.lines[record : record + 2]
        first, second = (line.split(separator) for line in text.lines[start : start + 2])
        if len(second) == len(first) > 1 and any(map(judge.is_value, second)):
            notes.append(
                f"a quote in line {start + 1} runs on to line {stop}, so the rows after it are "
                "taken for the text of one cell, and are lost; remove any lone quotes (ditto marks)"
            )
            return


def _blanks_that_are_gaps(
    blanks: HostArray, records: Records, text: Text, hints: Hints, notes: list[str]
) -> list[int]:
    """Return those blank records inside the table that stand for a missing sample."""
    if hints.blank_gaps:
        return blanks.tolist()
    # pandas writes a lone missing value as "", so that it is no blank line.
    gaps = [record for record in blanks if text.lines[records.lines[record]].strip() == '""']
    n_skipped = len(blanks) - len(gaps)
    if n_skipped:
        notes.append(f"skipped {counted(n_skipped, 'blank line')} (see --blank-gaps)")
    return gaps


def _column_names(
    records: Records, header: int | None, rows: HostArray, separator: str
) -> list[str]:
    """Return the names in the header, or an empty list without one."""
    if header is None:
        return []
    names = [cell.strip() for cell in records.row(header)]
    names = _without_comment_sign(names, separator)
    names = [re.sub(r"^'(?=[-=+@])", "", name) for name in names]  # Undo `rewrite.guarded`.
    if omits_row_names(records, header, rows) and len(names) < _usual_width(records, rows):
        return ["", *names]
    return names


def _without_comment_sign(names: list[str], separator: str) -> list[str]:
    """Take the "#" off a header that is written as a comment."""
    first, *others = names
    if not first.startswith("#"):
        return names
    if first == "#" and separator != " ":  # It is the name of a row counter.
        return names
    if not first.strip("#"):  # The signs are a cell of their own.
        return others
    return [first.lstrip("# "), *others]


def _check_widths(records: Records, rows: HostArray, names: list[str], notes: list[str]) -> None:
    """Refuse a row with content past the last column, and note the rows that end early."""
    widths = records.widths[rows]
    usual = _usual_width(records, rows)
    n_columns = len(names) or usual
    for record in rows[widths > n_columns]:
        if any(map(tidy, records.row(record)[n_columns:])):
            raise ValueError(
                f"line {records.line(record)} has {records.widths[record]} cells, but the table "
                f"has {n_columns} columns. Mend it, or pass --separator or --decimal."
            )

    named = [column for column, name in enumerate(names) if name]
    needed = min(usual, named[-1] + 1) if named else usual
    short = rows[(widths < needed) & (widths > 0)]
    if short.size:
        notes.append(
            f"{counted(len(short), 'line')} with too few cells, "
            f"from line {records.line(short[0])}: the last cells count as missing"
        )


def _usual_width(records: Records, rows: HostArray) -> int:
    """Return the most common number of cells in `rows`."""
    return int(np.bincount(records.widths[rows]).argmax())
