"""A short cut for large, regular files: read their head with care, and leave the rest to Arrow.

Whatever differs from the head ends the short cut, and the whole file is read with care.
"""

import io
import itertools
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays.digits import may_have_lost_digits
from ..._extras import require
from .. import limits
from .cells import Judge
from .hints import Hints
from .table import Signals, Table, read_table

# The head has at least this many bytes and lines, and needs this many rows to stand for the file.
_HEAD_BYTES = 1 << 16
_HEAD_LINES = 40
_FEWEST_HEAD_ROWS = 30

# The common spellings among `cells.GAPS`. Any other makes Arrow fail, which ends the short cut.
_GAPS = ["", "NA", "N/A", "NaN", "nan", "NULL", "null", "#N/A", ":", ".."]


def read_bulk(content: bytes, hints: Hints, notes: list[str]) -> Signals | None:
    """Return what `read_table` would, or None if that takes more than Arrow's parser."""
    if hints.missing or hints.date_format or hints.repeats:
        return None
    if hints.by or hints.wide or content.endswith(b"\0"):
        return None
    lines = itertools.islice(io.BytesIO(content), _HEAD_LINES)
    head_end = content.find(b"\n", max(_HEAD_BYTES, sum(map(len, lines))))
    if head_end < 0:
        return None
    guesses: list[str] = []
    try:
        head = read_table(content[: head_end + 1], hints, guesses)
        if not (_has_plain_rows(head) and _has_plain_columns(head, guesses)):
            return None
        with warnings.catch_warnings(action="error"):
            frame = _read_like(head, content)
    except (ValueError, TypeError, OverflowError, Warning):
        return None
    if frame is None:
        return None
    notes.extend(guesses)
    return Signals(frame, head.signals.source_of_x)


def _has_plain_rows(head: Table) -> bool:
    """Whether Arrow would split the head into the same rows and cells."""
    sheet = head.sheet
    if head.text.encoding not in ("utf-8", "cp1252") or len(sheet.rows) < _FEWEST_HEAD_ROWS:
        return False
    if sheet.separator not in ",;\t|" and len(sheet.names) > 1:
        return False
    every_record = np.arange(sheet.rows[0], len(sheet.records))
    return np.array_equal(sheet.rows, every_record)


def _has_plain_columns(head: Table, guesses: list[str]) -> bool:
    """Whether the head settles what the columns hold, and Arrow can read that."""
    sheet = head.sheet
    if len(set(head.marks)) > 1 or any("--decimal" in guess for guess in guesses):
        return False
    if not head.x_columns:
        return True
    if len(head.x_columns) > 1:
        return False
    first_x = sheet.column(head.x_columns[0])[0]
    is_iso_date = re.match(r"\d{4}-\d\d-\d\d", first_x) is not None
    return is_iso_date or head.signals.frame.index.dtype.kind in "if"


def _read_like(head: Table, content: bytes) -> pd.DataFrame | None:
    """Return the signals of the whole file, or None if its rows are not all like the head's."""
    cells = _parse_rows(head, content)
    if cells is None:
        return None
    values = np.stack([cells[str(column)].to_numpy() for column in head.columns], axis=1)
    if np.isinf(values).any() or may_have_lost_digits(values):
        return None  # The careful reader has a message for each.
    frame = pd.DataFrame(values, columns=head.signals.frame.columns, copy=False)
    if not head.x_columns:
        may_have_blank_rows = np.isnan(values).all(axis=1).any()
        return None if may_have_blank_rows else frame

    head_x = head.signals.frame.index
    x = pd.Index(cells[str(head.x_columns[0])].to_numpy(), name=head_x.name)
    if _has_a_zone(head_x):  # Arrow would lose an offset that all rows share.
        x = pd.to_datetime(x, format="ISO8601", cache=False)
    if x.dtype != head_x.dtype or x.hasnans:
        return None
    frame = frame.set_axis(x)
    if not x.is_monotonic_increasing:
        frame = frame.iloc[::-1]
    return frame if frame.index.is_monotonic_increasing and frame.index.is_unique else None


def _parse_rows(head: Table, content: bytes) -> Any:
    """Return an Arrow table of the columns in use, by their numbers. Ragged rows raise."""
    arrow = require("pyarrow", "Reading a large table", "cli")
    csv = require("pyarrow.csv", "Reading a large table", "cli")
    sheet = head.sheet
    n_columns = len(sheet.names)
    start = len(head.text.encode(head.text.lines[: sheet.line(0) - 1]))
    if len(content) > limits.CELLS and content.count(b"\n") * n_columns > limits.CELLS:
        return None
    if not content.isascii():
        content.decode(head.text.encoding)  # It raises if the head has not told the encoding.

    types = {str(column): arrow.float64() for column in head.columns}
    for column in set(range(n_columns)) - set(head.columns):
        if all(map(Judge().is_gap, sheet.column(column))):
            types[str(column)] = arrow.null()  # It raises if the column holds something after all.
    for column in head.x_columns:
        x = head.signals.frame.index
        types[str(column)] = arrow.string() if _has_a_zone(x) else arrow.from_numpy_dtype(x.dtype)
    cells = csv.read_csv(
        arrow.BufferReader(memoryview(content)[start:]),
        csv.ReadOptions(column_names=[str(column) for column in range(n_columns)]),
        csv.ParseOptions(delimiter=sheet.separator, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=_GAPS,
            decimal_point=head.marks[0],
        ),
    )
    # A quote may have swallowed rows, which the careful reader has a note for.
    if b'"' in content and len(cells) < content.count(b"\n", start, -1) + 1:
        return None
    return cells


def _has_a_zone(x: pd.Index) -> bool:
    return getattr(x, "tz", None) is not None
