"""A short cut for large, regular files: read their head with care, and leave the rest to pandas.

Whatever differs from the head ends the short cut, and the whole file is read with care.
"""

import io
import re
import warnings

import numpy as np
import pandas as pd

from ..._arrays.digits import may_have_lost_digits
from .. import limits
from .hints import Hints
from .table import Signals, Table, read_table

# The head ends with the first line end after this many bytes, and needs this many rows to stand
# for the whole file.
_HEAD_BYTES = 1 << 16
_FEWEST_HEAD_ROWS = 30

# The common spellings among `cells.GAPS`. Any other makes pandas fail, which ends the short cut.
_GAPS = ["", "NA", "N/A", "NaN", "nan", "NULL", "null", "#N/A"]

# Before 3.1, pandas drops all after the 17th digit by default, and counts leading zeros among them.
_PANDAS_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
KEEP_EVERY_DIGIT = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


def read_bulk(content: bytes, hints: Hints, notes: list[str]) -> Signals | None:
    """Return what `read_table` would, or None if that takes more than pandas' parser."""
    if hints.missing or hints.date_format or hints.blank_gaps or hints.repeats:
        return None
    if hints.by or hints.wide or content.endswith(b"\0"):
        return None
    head_end = content.find(b"\n", _HEAD_BYTES)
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
    """Whether pandas would split the head into the same rows and cells."""
    sheet = head.sheet
    if head.text.encoding not in ("utf-8", "cp1252") or len(sheet.rows) < _FEWEST_HEAD_ROWS:
        return False
    if sheet.separator not in ",;\t|" and len(sheet.names) > 1:
        return False
    every_record = np.arange(sheet.rows[0], len(sheet.records))
    return np.array_equal(sheet.rows, every_record)


def _has_plain_columns(head: Table, guesses: list[str]) -> bool:
    """Whether the head settles what the columns hold, and pandas can read that."""
    sheet = head.sheet
    left_out = set(range(len(sheet.names))) - {*head.columns, *head.x_columns}
    if not all(any(sheet.column(column)) for column in left_out):
        return False  # An empty column may yet hold a signal.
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
    frame = cells[head.columns].set_axis(head.signals.frame.columns, axis=1)
    values = frame.to_numpy()
    if np.isinf(values).any() or may_have_lost_digits(values):
        return None  # The careful reader has a message for each.
    if not head.x_columns:
        may_have_blank_rows = np.isnan(values).all(axis=1).any()
        return None if may_have_blank_rows else frame

    head_x = head.signals.frame.index
    x = pd.Index(cells[head.x_columns[0]]).rename(head_x.name)
    if x.dtype.kind != head_x.dtype.kind or x.hasnans:
        return None
    frame = frame.set_axis(x)
    if not x.is_monotonic_increasing:
        frame = frame.iloc[::-1]
    return frame if frame.index.is_monotonic_increasing and frame.index.is_unique else None


def _parse_rows(head: Table, content: bytes) -> pd.DataFrame | None:
    """Parse the file from its first row on. Return None unless each row has every column."""
    sheet = head.sheet
    n_columns = len(sheet.names)
    lines_above = head.text.lines[: sheet.line(0) - 1]
    start = len(head.text.encode(lines_above))
    n_separators = content.count(sheet.separator.encode(), start)
    if n_separators > limits.CELLS / 2:  # With two columns, each separator stands for two cells.
        return None

    has_dates = head.signals.frame.index.dtype.kind == "M"
    stream = io.BytesIO(content)
    stream.seek(start)
    cells = pd.read_csv(
        stream,
        sep=sheet.separator,
        header=None,
        names=range(n_columns),
        dtype=dict.fromkeys(head.columns, float),
        parse_dates=head.x_columns if has_dates else [],
        date_format="ISO8601",
        decimal=head.marks[0],
        na_values=_GAPS,
        keep_default_na=False,
        skip_blank_lines=False,
        encoding=head.text.encoding,
        **KEEP_EVERY_DIGIT,
    )
    # pandas pads short rows in silence, and makes an index of the first cells of long ones.
    has_short_rows = n_separators != len(cells) * (n_columns - 1)
    has_long_rows = not isinstance(cells.index, pd.RangeIndex)
    return None if has_short_rows or has_long_rows else cells
