"""Where a table begins and ends among titles, a header, a row of units and totals.

A record is judged by its cells in the value columns: those that hold numbers, dates or times
further down.
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._arrays.types import HostArray
from .cells import UNIT, VALUE_KINDS, Judge, tidy
from .records import Records

# A table has to begin within this many records of the top, and end as near to the bottom.
MARGIN = 1000

# How much of a file is looked at to tell what its rows are like.
_PROBED_RECORDS = 60
_PROBED_COLUMNS = 40

# The header is among this many records right above the data.
_HEADER_REACH = 3

_UNIT_CELL = re.compile(
    r"|-+"  # nothing, or a rule
    r"|[\[(].*[\])]"  # anything in brackets
    rf"|{UNIT}"
    r"|(?i:utc|[ymd]{2,4}[-/.:ymdhs ]+|hh:[:ms]+)"  # how the dates or times are written
)
_SUMMARY_CELL = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|mean|average|avg|median|min|max|minimum|maximum"
    r"|count|std|stdev)\b.*",
    re.IGNORECASE,
)


class Start(NamedTuple):
    """The records with which a table begins."""

    header: int | None
    first_row: int


class Bounds:
    """Finds the header and the rows of data among a file's records."""

    def __init__(
        self, records: Records, filled: HostArray, judge: Judge, known: list[int] | None = None
    ) -> None:
        """`filled` are the records that are neither blank nor comments.

        `known` are the value columns, if the header of a wide table has shown them.
        """
        self._records = records
        self._filled = filled
        self._judge = judge
        self._has_wide_header = known is not None
        self._value_columns = known or _find_value_columns(records, filled, judge)
        if not self._value_columns:
            raise ValueError(
                "it has no rows of numbers. Check the file, or pass --separator or --skip-lines."
            )

    def find_start(self, head: list[int], is_comment: HostArray, has_header: bool | None) -> Start:
        """Find the start among `head`, the first records that are not blank.

        `has_header` is what the user has said. The first rule that applies decides.
        """
        at = self._find_first_data(head, is_comment)
        first = head[at]
        above = head[:at]
        if has_header is False:
            return Start(None, first)
        start = self._start_under_names(above, first, is_comment)
        if start is not None:
            return start
        if has_header or self._is_header_of_numbers(first, head[at + 1 : at + _PROBED_RECORDS]):
            return Start(first, first + 1)
        if above and omits_row_names(self._records, above[-1], head[at:]):
            return Start(above[-1], first)
        return Start(None, first)

    def rows_from(self, start: Start) -> HostArray:
        """Return the filled records from `start` on, less any header that joined files repeat."""
        rows = self._filled[self._filled >= start.first_row]
        if start.header is None or not (self._has_wide_header or self._is_wordy(start.header)):
            return rows
        names = self._records.row(start.header)
        begin_alike = rows[self._records.column(0, rows) == names[0]]
        repeats = [record for record in begin_alike if self._records.row(record) == names]
        return np.setdiff1d(rows, repeats, assume_unique=True).astype(int)

    def find_end(self, rows: HostArray, is_wide: bool) -> int:
        """Return how many of `rows` come before the totals and notes at the bottom."""
        end = len(rows)
        while end > 1 and len(rows) - end < MARGIN and self._is_footer(rows[end - 1]):
            last = rows[end - 1]
            if self._is_signal(last) if is_wide else self._is_row_of_a_label(last, rows):
                break
            end -= 1
        return end

    def _is_signal(self, record: int) -> bool:
        """Whether the row of a wide table is a signal: a total, or a row of gaps like NA."""
        cells = self._tidy_cells(record)[self._value_columns[0] :]
        has_written_gaps = any(cells) and all(map(self._judge.is_gap, cells))
        return has_written_gaps or self._count_values(record) > 0

    def _is_row_of_a_label(self, record: int, rows: HostArray) -> bool:
        """Whether a row belongs to a signal of a long table, though it is a total or has no value.

        Its label then stands in other rows too. That of a total, as in "Total,2020,5.1", also has
        positions that other labels have.
        """
        label = self._records.row(record)[0]
        if 0 in self._value_columns or not label or "text" in self._kinds(record):
            return False
        is_alike = self._records.column(0, rows) == label
        if np.count_nonzero(is_alike) < 2:
            return False
        if not _SUMMARY_CELL.fullmatch(tidy(label)):
            return any(map(self._count_values, rows[is_alike][:_PROBED_RECORDS]))

        def count_shared(column: int) -> int:
            cells = self._records.column(column, rows)
            return len(set(cells[is_alike]) & set(cells[~is_alike]) - {""})

        x = max(self._value_columns, key=count_shared)
        return count_shared(x) > 1 and bool(self._records.column(x, [record])[0])

    def _find_first_data(self, head: list[int], is_comment: HostArray) -> int:
        """Return the place in `head` of the first record of data."""

        def count_values(record: int) -> int:
            return 0 if is_comment[record] else self._count_values(record)

        counts = [count_values(record) for record in head[:_PROBED_RECORDS]]
        if max(counts) < len(self._value_columns):
            counts += [count_values(record) for record in head[_PROBED_RECORDS:]]

        # The first of the fullest records is surely data. Rows with gaps may stand before it.
        at = counts.index(max(counts))
        while at > 0 and not is_comment[head[at - 1]] and self._is_data(head[at - 1]):
            at -= 1
        return at

    def _start_under_names(
        self, above: list[int], first: int, is_comment: HostArray
    ) -> Start | None:
        """Look for a header in the records `above` the data that reach all value columns."""
        last_column = self._value_columns[-1]
        widths = self._records.widths
        wide = [record for record in above[-_HEADER_REACH:] if widths[record] > last_column]
        if len(wide) > 1 and self._is_units(wide[-1]) and self._is_wordy(wide[-2]):
            return Start(wide[-2], first)

        # The first rows may have a word among their values: a label, or damage to be reported.
        at = len(above)
        while at > 0 and widths[above[at - 1]] > last_column and self._count_values(above[at - 1]):
            at -= 1
        if 0 < at < len(above) and set(self._kinds(above[at - 1])) == {"text"}:
            return Start(above[at - 1], above[at])

        # A comment can be the header, but only right above the data.
        if wide and (wide[-1] == above[-1] or not is_comment[wide[-1]]):
            return Start(wide[-1], first)
        return None

    def _is_header_of_numbers(self, record: int, later: list[int]) -> bool:
        """Whether a record that looks like data is a header, as pandas gives to unnamed columns."""
        cells = self._tidy_cells(record)
        if not later or len(cells) < 2:
            return False

        # An empty corner stands above an index, which has no gaps.
        corner, *names = cells
        if not corner and self._value_columns[0] == 0 and all(names):
            index = [tidy(cell) for cell in self._records.column(0, later)]
            if _counts_from_zero(names) or self._judge.kind(index[0]) == "date":
                return all(index)

        # "0,1,2" is data if there are integers further down too. Otherwise it could be either.
        if not _counts_from_zero(cells):
            return False
        below = (cell for row in later for cell in self._tidy_cells(row))
        if any(cell.lstrip("-").isdecimal() for cell in below):
            return False
        raise ValueError(
            f"line {self._records.line(record)} may number the columns or hold data. "
            "Pass --header or --no-header."
        )

    def _is_data(self, record: int) -> bool:
        """Whether a record just above a row of data is one too."""
        kinds = self._kinds(record)
        if len(kinds) > 1 and self._records.widths[record] == 1:
            return False  # A title that is a date or a number.
        return kinds[0] != "text" and not self._is_wordy(record) and not self._is_units(record)

    def _is_units(self, record: int) -> bool:
        """Whether a record gives the columns' units, or is a rule of dashes."""
        cells = self._tidy_cells(record)
        if not all(map(_UNIT_CELL.fullmatch, cells)):
            return False
        is_rule = len(cells) > 1 and not "".join(cells).strip("-")
        return is_rule or self._is_wordy(record)

    def _is_footer(self, record: int) -> bool:
        """Whether a record at the bottom is a total or a note."""
        cells = self._tidy_cells(record)
        first_written = next((cell for cell in cells if cell), "")
        if _SUMMARY_CELL.fullmatch(first_written):
            return True
        return not self._count_values(record) and not all(map(self._judge.is_gap, cells))

    def _is_wordy(self, record: int) -> bool:
        """Whether a record has words, and no values, in the value columns."""
        return "text" in self._kinds(record) and not self._count_values(record)

    def _count_values(self, record: int) -> int:
        return sum(kind in VALUE_KINDS for kind in self._kinds(record))

    def _kinds(self, record: int) -> list[str]:
        """Return the kinds of a record's cells in the value columns."""
        cells = self._records.row(record)
        return [
            self._judge.kind(cells[column]) if column < len(cells) else "gap"
            for column in self._value_columns
        ]

    def _tidy_cells(self, record: int) -> list[str]:
        return [tidy(cell) for cell in self._records.row(record)]


def omits_row_names(records: Records, header: int, rows: HostArray | list[int]) -> bool:
    """Whether a header names all columns but a first that numbers the rows, as R writes it."""
    if records.column(0, rows[:3]).tolist() != ["1", "2", "3"]:
        return False
    n_names = records.widths[header]
    return n_names > 1 and n_names == records.widths[rows[0]] - 1


def _find_value_columns(records: Records, filled: HostArray, judge: Judge) -> list[int]:
    """Return those of the first columns that hold values, and at least as many as words."""
    middle = len(filled) // 2  # Titles stand before it.
    stride = 1 + middle // _PROBED_RECORDS
    rows = [records.row(record) for record in filled[middle::stride]]
    if not any(judge.is_value(cell) for row in rows for cell in row[:_PROBED_COLUMNS]):
        rows = [records.row(record) for record in filled[:MARGIN]]

    width = max(map(len, rows), default=0)
    found = []
    for column in range(min(width, _PROBED_COLUMNS)):
        kinds = Counter(judge.kind(row[column]) for row in rows if column < len(row))
        n_values = sum(kinds[kind] for kind in VALUE_KINDS)
        if n_values > 0 and n_values >= kinds["text"]:
            found.append(column)
    return found


def _counts_from_zero(cells: list[str]) -> bool:
    return cells == [str(number) for number in range(len(cells))]
