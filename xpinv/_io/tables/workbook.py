"""One sheet of an .xlsx workbook as CSV text, and the workbook again with its gaps filled.

Each row of the sheet becomes one line, so a message's line number is that of the row.
"""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd
from tqdm import tqdm

from ..._extras import require
from .. import limits
from ..files import TooLargeError
from .cells import Judge
from .columns import folded
from .hints import Hints
from .messages import listed, quoted
from .rewrite import Fillings
from .sheet import Sheet
from .times import as_clock

_MOST_ROWS = 1 << 20  # As in Excel.

# A sheet holds a table if so many of its first rows have a number. A cover sheet has fewer.
_PROBED_ROWS = 200
_FEWEST_NUMERIC_ROWS = 2

# What openpyxl does not tell while it streams a sheet is looked up in the sheet's XML.
_MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_FORMULA_WITHOUT_VALUE = re.compile(
    rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_NO_VALUE = "a formula that no spreadsheet has computed yet"


class SheetError(ValueError):
    """The workbook is whole, but it is not clear which sheet to read."""


def is_workbook(content: bytes) -> bool:
    """Whether a zip archive is a workbook. Raise if it would unpack to too much."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return False
        # No member can unpack to more than it declares, as `zipfile` stops there.
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise TooLargeError(f"unpacks to over {limits.WORKBOOK_BYTES:,} bytes")
    return True


def as_text(content: bytes, hints: Hints, notes: list[str]) -> tuple[bytes, str]:
    """Return the sheet that is meant as CSV, and its name. Formulas give their saved values."""
    with warnings.catch_warnings(action="ignore"):  # Of styles and other parts that we do not read.
        book = _load(content, read_only=True)
        sheet = _find_sheet(book, hints.sheet)
        values = tqdm(_rows(sheet), "Reading", unit=" rows", delay=1, leave=False, disable=None)
        rows = [[_spelled(value, hints.decimal or ".") for value in row] for row in values]
    if sum(len(cell) for row in rows for cell in row) > limits.TEXT_BYTES:
        raise TooLargeError(f"has over {limits.TEXT_BYTES:,} characters")
    source = _source_of(sheet)
    _mark_formulas_without_values(rows, source)
    width = max(map(len, rows), default=0)
    if width * len(rows) > limits.CELLS:
        raise TooLargeError(f"has over {limits.CELLS:,} cells")
    rows = [row and row + [""] * (width - len(row)) for row in rows]
    _repeat_merged_cells(rows, source)

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    if len(book.sheetnames) > 1:
        notes.append(
            f"read the sheet {quoted(sheet.title)} of {len(book.sheetnames)} (see --sheet)"
        )
    return text.getvalue().encode("utf-8", "replace"), sheet.title


def with_gaps_filled(content: bytes, name: str, sheet: Sheet, fillings: Fillings) -> bytes:
    """Return a copy of the workbook with `fillings` in the sheet of that `name`.

    Formulas are replaced by their values. If they stayed, they would have none until a spreadsheet
    had opened the copy, and no program could read it. They do stay if some have none already.
    """
    with warnings.catch_warnings(action="ignore"):
        sources = map(_source_of, _load(content, read_only=True).worksheets)
        keeps_formulas = any(map(_FORMULA_WITHOUT_VALUE.search, sources))
        book = _load(content, read_only=False, keeps_formulas=keeps_formulas)
    cells = book[name]
    for record, column, value in zip(*fillings, strict=True):
        row = sheet.records.line(record)
        if type(cells.cell(row, int(column) + 1)).__name__ == "MergedCell":
            raise ValueError(f"Row {row} has a gap in a merged cell. Unmerge it, or write a .csv.")
        cells.cell(row, int(column) + 1, float(value))
    copy = io.BytesIO()
    book.save(copy)
    return copy.getvalue()


def _load(content: bytes, read_only: bool, keeps_formulas: bool = False) -> Any:
    openpyxl = require("openpyxl", "Reading a workbook", "cli")
    return openpyxl.load_workbook(
        io.BytesIO(content), read_only=read_only, data_only=not keeps_formulas
    )


def _source_of(sheet: Any) -> bytes:
    """Return the XML of a sheet, less the marks of formulas that give text, which may be empty."""
    with sheet._get_source() as file:
        return re.sub(rb' t="str"[^>]*><f', b"><", file.read())


def _mark_formulas_without_values(rows: list[list[str]], source: bytes) -> None:
    """Put words in their place, so that they are not taken for gaps."""
    for letters, number in _FORMULA_WITHOUT_VALUE.findall(source):
        row = rows[int(number) - 1]
        column = _column_number(letters)
        row += [""] * (column + 1 - len(row))
        row[column] = _NO_VALUE


def _repeat_merged_cells(rows: list[list[str]], source: bytes) -> None:
    """Let a cell that is merged with those below it hold for all their rows."""
    for letters, first, last in _MERGED_RANGE.findall(source):
        column = _column_number(letters)
        top, *others = rows[int(first) - 1 : int(last)] or [[]]
        for row in others:
            if column < min(len(top), len(row)):
                row[column] = top[column]


def _column_number(letters: bytes) -> int:
    """Return 0 for A, 1 for B, and so on."""
    utils = require("openpyxl.utils", "Reading a workbook", "cli")
    return utils.column_index_from_string(letters.decode()) - 1


def _find_sheet(book: Any, wish: str | None) -> Any:
    """Return the sheet that --sheet names, or else the only one that holds a table."""
    sheets = book.worksheets
    if wish is not None:
        by_name = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        by_name |= {folded(sheet.title): sheet for sheet in sheets}
        if folded(wish) not in by_name:
            raise SheetError(
                f"--sheet {wish!r} is no sheet. Choose from {_titles(sheets)}, "
                f"or give a number from 1 to {len(sheets)}."
            )
        return by_name[folded(wish)]

    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tables = list(filter(_holds_a_table, visible)) if len(visible) > 1 else visible
    if len(tables) == 1:
        return tables[0]
    raise SheetError(f"it has the sheets {_titles(tables or visible)}. Choose one with --sheet.")


def _titles(sheets: list[Any]) -> str:
    return listed([sheet.title for sheet in sheets])


def _holds_a_table(sheet: Any) -> bool:
    judge = Judge()
    rows = itertools.islice(_rows(sheet), _PROBED_ROWS)
    kinds = ({judge.kind(_spelled(value, ".")) for value in row} for row in rows)
    return sum("number" in own for own in kinds) >= _FEWEST_NUMERIC_ROWS


def _rows(sheet: Any) -> Iterator[list[Any]]:
    """Yield the values of each row, with None for an empty cell."""
    sheet.reset_dimensions()  # Many programs declare a wrong size.
    n_cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        n_cells += len(row)
        if n_cells > limits.CELLS or number > _MOST_ROWS:
            raise TooLargeError(f"has over {limits.CELLS:,} cells or {_MOST_ROWS:,} rows")
        values = list(row)
        while values and values[-1] is None:
            values.pop()
        yield values


def _spelled(value: Any, decimal: str) -> str:
    """Spell a cell's value with all its digits, and a date as ISO 8601 does."""
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.timedelta):
        return as_clock(pd.Timedelta(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return " ".join(str(value).splitlines())
