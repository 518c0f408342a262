"""A short cut for large, regular files: read their head with care, and leave the rest to pandas.

Whatever differs from the head ends the short cut, and the whole file is read with care.
"""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays.digits import may_have_lost_digits
from .. import limits
from .hints import Hints
from .table import Signals, Table, read_table

_HEAD_BYTES = 1 << 16
_GAPS = ["", "NA", "N/A", "NaN", "nan", "NULL", "null", "#N/A"]
# Before 3.1, pandas drops all after the 17th digit by default, and counts leading zeros among them.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EVERY_DIGIT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def read_bulk(content: bytes, hints: Hints, notes: list[str]) -> Signals | None:
    """Return what `read_table` would, or None if that takes more than pandas' parser."""
    cut = content.find(b"\n", _HEAD_BYTES) + 1
    if not cut or hints.missing or hints.date_format or hints.blank_gaps or hints.repeats:
        return None
    guesses: list[str] = []
    try:
        head = read_table(content[:cut], hints, guesses)
        if not _is_plain(head, guesses):
            return None
        with warnings.catch_warnings(action="error"):
            frame = _whole(content, head)
    except (ValueError, TypeError, OverflowError, Warning):
        return None
    if frame is None:
        return None
    notes += guesses
    return Signals(frame, head.signals.x_names)


def _is_plain(head: Table, guesses: list[str]) -> bool:
    sheet, frame = head.sheet, head.signals.frame
    if head.text.encoding not in ("utf-8", "cp1252") or len(sheet.rows) < 30:
        return False
    if sheet.separator not in ",;\t|" and len(sheet.names) > 1:
        return False
    unbroken = np.array_equal(sheet.rows, np.arange(sheet.rows[0], len(sheet.records)))
    others = set(range(len(sheet.names))) - {*head.columns, *head.x_columns}
    settled = all(any(sheet.column(c)) for c in others)  # An empty one may yet hold a signal.
    settled &= not any("--decimal" in guess for guess in guesses)
    if head.x_columns:
        first = sheet.column(head.x_columns[0])[0]
        settled &= len(head.x_columns) == 1 and (
            frame.index.dtype.kind in "if" or bool(re.match(r"\d{4}-\d\d-\d\d", first))
        )
    return unbroken and settled and len(set(head.marks)) == 1


def _whole(content: bytes, head: Table) -> pd.DataFrame | None:
    sheet, text, width = head.sheet, head.text, len(head.sheet.names)
    start = len(text.encode(text.lines[: sheet.line(0) - 1]))
    stream = io.BytesIO(content)
    stream.seek(start)
    separators = content.count(sheet.separator.encode(), start)
    if separators > limits.CELLS / 2:
        return None
    x = head.signals.frame.index
    dated = head.x_columns if x.dtype.kind == "M" else []
    cells = pd.read_csv(
        stream,
        sep=sheet.separator,
        header=None,
        names=range(width),
        dtype=dict.fromkeys(head.columns, float),
        parse_dates=dated,
        date_format="ISO8601",
        decimal=head.marks[0],
        na_values=_GAPS,
        keep_default_na=False,
        skip_blank_lines=False,
        encoding=text.encoding,
        **_EVERY_DIGIT,
    )
    frame = cells[head.columns].set_axis(head.signals.frame.columns, axis=1)
    values = frame.to_numpy()
    whole_rows = separators == len(cells) * (width - 1) and isinstance(cells.index, pd.RangeIndex)
    if not whole_rows or np.isinf(values).any() or may_have_lost_digits(values):
        return None
    if not head.x_columns:
        return None if np.isnan(values).all(axis=1).any() else frame
    return _ascending(frame, pd.Index(cells[head.x_columns[0]]).rename(x.name), x)


def _ascending(frame: pd.DataFrame, x: Any, begun: Any) -> pd.DataFrame | None:
    """Index `frame` by `x`, if that runs one way and is of the kind that it has `begun` as."""
    if x.dtype.kind != begun.dtype.kind or x.hasnans:
        return None
    frame = frame.set_axis(x)
    frame = frame if x.is_monotonic_increasing else frame.iloc[::-1]
    return frame if frame.index.is_monotonic_increasing and frame.index.is_unique else None
