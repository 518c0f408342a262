"""Finding the table among titles, headers, blank rows, comments and totals."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import separators
from .cells import UNIT, Judge, tidy
from .hints import Hints, quoted
from .records import Records, read_records
from .text import Text

_HEAD = 1000  # Records among which the table has to begin.
_SAMPLE = 60
_PROBED_COLUMNS = 40
_UNITS = re.compile(rf"|-+|[\[(].*[\])]|{UNIT}|(?i:utc|[ymd]{{2,4}}[-/.:ymdhs ]+|hh:[:ms]+)")
_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|mean|average|avg|median|min|max|minimum|maximum"
    r"|count|std|stdev)\b.*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sheet:
    """The data rows of a file, still as text."""

    records: Records
    separator: str
    header: int | None  # the record with the names
    names: list[str]  # one for each column; "" if it has none
    rows: Any  # the records that hold data

    def column(self, column: int) -> Any:
        """Return the cells of a column."""
        return self.records.column(column, self.rows)

    def line(self, row: int) -> int:
        """Return the line of a data row."""
        return self.records.line(self.rows[row])

    def label(self, column: int) -> str:
        """Return a column's name, or its number if it has none."""
        return self.names[column] or f"column {column + 1}"

    def cite(self, row: int, column: int) -> str:
        """Point to a cell, for a message."""
        cell = self.records.column(column, self.rows[row : row + 1])[0]
        return f"line {self.line(row)}: {quoted(cell)} in {quoted(self.label(column))}"


def read_sheet(text: Text, hints: Hints, judge: Judge, notes: list[str]) -> Sheet:
    """Find the separator, the header and the data rows."""
    lines, skip = text.lines, hints.skip_lines
    announced = separators.declared(lines[skip]) if skip < len(lines) else None
    skip += announced is not None
    written = ((i + 1, lines[i]) for i in range(skip, len(lines)) if lines[i].strip(" \t\r\n,;|"))
    if not (sample := list(itertools.islice(written, _HEAD))):
        raise ValueError("it is empty. Pass a table with at least one row of numbers.")
    sample = [each for each in sample if each[1][0] != "#"] or sample
    separator = (hints.separator is None and announced) or separators.find(sample, hints, judge)
    records = read_records(lines, skip, separator)

    blank, comment = _blank_and_comment(records, judge)
    filled = np.flatnonzero(~blank & ~comment)
    if not (valued := _value_columns(records, filled, judge)):
        raise ValueError(
            "it has no rows of numbers. Check the file, or pass --separator or --skip-lines."
        )
    shape = _Shape(records, valued, judge)
    first, header = shape.find_start(np.flatnonzero(~blank)[:_HEAD].tolist(), comment, hints.header)
    rows = filled[filled >= first]
    if header is not None:  # Files that were joined repeat it.
        names = records.row(header)
        alike = rows[records.column(0, rows) == names[0]] if shape.is_wordy(header) else []
        rows = np.setdiff1d(rows, [r for r in alike if records.row(r) == names], True).astype(int)
    end = len(rows)
    while end > 1 and len(rows) - end < _HEAD and shape.is_footer(rows[end - 1]):
        end -= 1
    if end == 0:
        raise ValueError("it has a header, but no rows of numbers. Check it, or pass --no-header.")

    top = records.lines[first if header is None else header] - skip
    notes += [f"skipped {_lines(top)} above the table"] * bool(top)
    notes += ["no header"] * (header is None)
    if end < len(rows):
        notes.append(f"skipped the totals or notes from line {records.line(rows[end])} on")
    inner = np.flatnonzero(blank[: rows[end - 1]])
    inner = inner[inner > (rows[0] if header is None else header)]
    # pandas writes a lone missing value as "", so that it is no blank line.
    gaps = [r for r in inner if hints.blank_gaps or lines[records.lines[r]].strip() == '""']
    if len(gaps) < len(inner):
        notes.append(f"skipped {_lines(len(inner) - len(gaps), 'blank ')} (see --blank-gaps)")
    rows = np.union1d(rows[:end], gaps).astype(int) if gaps else rows[:end]
    return Sheet(records, separator, header, _names(records, header, rows, separator, notes), rows)


def _lines(count: int, kind: str = "") -> str:
    return f"{count:,} {kind}line{'s' * (int(count) != 1)}"


def _blank_and_comment(records: Records, judge: Judge) -> tuple[Any, Any]:
    """Mark the records without any content, and those that begin with a comment sign."""
    initials = records.column(0, slice(None)).astype("U1")
    blank, comment = np.zeros((2, len(records)), bool)
    for record in np.flatnonzero(~np.strings.isalnum(initials) & (initials != "-")).tolist():
        row = records.row(record)
        blank[record] = not any(map(tidy, row))
        comment[record] = not blank[record] and row[0][:1] == "#" and not judge.is_gap(row[0])
    return blank, comment


def _value_columns(records: Records, filled: Any, judge: Judge) -> list[int]:
    """Return the first columns in which values prevail, judged far from the titles."""
    rows = [records.row(r) for r in filled[len(filled) // 2 :][:: 1 + len(filled) // 2 // _SAMPLE]]
    if not any(judge.is_value(cell) for row in rows for cell in row[:_PROBED_COLUMNS]):
        rows = [records.row(r) for r in filled[:_HEAD]]
    found = []
    for column in range(min(max(map(len, rows), default=0), _PROBED_COLUMNS)):
        kinds = Counter(judge.kind(row[column]) for row in rows if column < len(row))
        values = kinds.total() - kinds["gap"] - kinds["text"]
        found += [column] * (values > 0 and values >= kinds["text"])
    return found


class _Shape:
    """Judges records by their cells in the columns that hold values."""

    def __init__(self, records: Records, valued: list[int], judge: Judge) -> None:
        self.records, self.valued, self.judge = records, valued, judge

    def _kinds(self, record: int) -> list[str]:
        row = self.records.row(record)
        return [self.judge.kind(row[c]) if c < len(row) else "absent" for c in self.valued]

    def _values(self, record: int) -> int:
        return sum(kind not in ("gap", "text", "absent") for kind in self._kinds(record))

    def is_wordy(self, record: int) -> bool:
        """Whether a record has words, and no values, where the values should be."""
        return "text" in self._kinds(record) and not self._values(record)

    def is_footer(self, record: int) -> bool:
        """Whether a record at the end is a note or a total."""
        row = [tidy(cell) for cell in self.records.row(record)]
        if _SUMMARY.fullmatch(next(filter(None, row), "")):
            return True
        return not self._values(record) and not all(map(self.judge.is_gap, row))

    def _is_data(self, record: int) -> bool:
        kinds = self._kinds(record)
        if len(kinds) > 1 and self.records.widths[record] == 1:
            return False  # A title that is a date or a number.
        return kinds[0] != "text" and not self.is_wordy(record) and not self._is_units(record)

    def _is_units(self, record: int) -> bool:
        cells = [tidy(cell) for cell in self.records.row(record)]
        dashes = len(cells) > 1 and not "".join(cells).strip("-")
        return all(map(_UNITS.fullmatch, cells)) and (dashes or self.is_wordy(record))

    def find_start(
        self, head: list[int], comment: Any, named: bool | None
    ) -> tuple[int, int | None]:
        """Return the first data record among those in `head`, and the header if there is one."""
        counts = [0 if comment[r] else self._values(r) for r in head[:_SAMPLE]]
        if max(counts) < len(self.valued):
            counts += [0 if comment[r] else self._values(r) for r in head[_SAMPLE:]]
        # From the first full row back to the first that is data at all.
        at = counts.index(max(counts))
        while at and not comment[head[at - 1]] and self._is_data(head[at - 1]):
            at -= 1
        first, above = head[at], head[:at]
        if named is False:
            return first, None
        fitting = [r for r in above[-3:] if self.records.widths[r] > self.valued[-1]]
        if len(fitting) > 1 and self._is_units(fitting[-1]) and self.is_wordy(fitting[-2]):
            return first, fitting[-2]
        if len(fitting) > 1 and self._values(fitting[-1]) and self._is_titled(fitting[-2]):
            return fitting[-1], fitting[-2]  # A damaged first row, which will be reported.
        if fitting and (fitting[-1] == above[-1] or not comment[fitting[-1]]):
            return first, fitting[-1]
        if named or self._is_numbered(first, head[at + 1 : at + _SAMPLE]):
            return first + 1, first
        if above and _lacks_row_names(self.records, above[-1], head[at:]):
            return first, above[-1]
        return first, None

    def _is_titled(self, record: int) -> bool:
        return set(self._kinds(record)) == {"text"}

    def _is_numbered(self, record: int, later: list[int]) -> bool:
        """Whether a record is a header of numbers, as pandas gives to unnamed columns."""
        row = [tidy(cell) for cell in self.records.row(record)]
        if not later or len(row) < 2:
            return False
        if not row[0] and self.valued[0] == 0 and all(row[1:]):  # A corner above an index.
            index = [tidy(cell) for cell in self.records.column(0, np.array(later))]
            if (
                row[1:] == list(map(str, range(len(row) - 1)))
                or self.judge.kind(index[0]) == "date"
            ):
                return all(index)
        if row != list(map(str, range(len(row)))):
            return False
        if any(tidy(cell).lstrip("-").isdecimal() for r in later for cell in self.records.row(r)):
            return False
        raise ValueError(
            f"line {self.records.line(record)} may number the columns or hold data. "
            "Pass --header or --no-header."
        )


def _lacks_row_names(records: Records, header: int, rows: Any) -> bool:
    """Whether a record names all columns but a first that numbers the rows, as R writes it."""
    first = records.column(0, np.asarray(rows[:3])).tolist()
    return first == ["1", "2", "3"] and 1 < records.widths[header] == records.widths[rows[0]] - 1


def _names(
    records: Records, header: int | None, rows: Any, separator: str, notes: list[str]
) -> list[str]:
    """Return a name for each column, once the rows are known to fit the header."""
    names = [] if header is None else [cell.strip() for cell in records.row(header)]
    if names and names[0].startswith("#") and (names[0] != "#" or separator == " "):
        names = [names[0].lstrip("# "), *names[1:]] if names[0].strip("#") else names[1:]
    names = [re.sub(r"^'(?=[-=+@])", "", name) for name in names]  # Our own guard for formulas.
    widths = records.widths[rows]
    usual = int(np.bincount(widths).argmax())
    if header is not None and len(names) < usual and _lacks_row_names(records, header, rows):
        names = ["", *names]
    width = len(names) or usual
    for record in rows[widths > width]:
        if any(map(tidy, records.row(record)[width:])):
            raise ValueError(
                f"line {records.line(record)} has {records.widths[record]} cells, but the table "
                f"has {width} columns. Mend it, or pass --separator or --decimal."
            )
    needed = min(usual, max((i + 1 for i, name in enumerate(names) if name), default=usual))
    if (short := rows[(widths < needed) & (widths > 0)]).size:
        notes.append(
            f"{_lines(len(short))} with too few cells, from line {records.line(short[0])}: "
            "the last cells count as missing"
        )
    return names or [""] * width
