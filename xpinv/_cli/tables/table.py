"""A file's signals, in ascending order of x."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .cells import Judge
from .columns import Axis, Columns
from .hints import Hints, quoted
from .sheet import Sheet, read_sheet
from .text import Text, decode


@dataclass(frozen=True)
class Table:
    """The signals of a file, and where each came from."""

    frame: pd.DataFrame  # one column per signal, indexed by x if there is one
    has_x: bool
    text: Text
    sheet: Sheet
    columns: list[int]  # of the sheet, one for each signal
    marks: list[str]  # their decimal marks
    gaps: Any  # (rows of the sheet, signals) True where a cell is missing
    sample_of: Any  # (rows of the sheet,) the row of `frame` that each went into


def read_table(content: bytes, hints: Hints, notes: list[str]) -> Table:
    """Read a file, and add what was taken and what was guessed to `notes`."""
    judge, guesses = Judge(hints.missing), list[str]()
    text = decode(content, hints.encoding, guesses)
    sheet = read_sheet(text, hints, judge, guesses)
    columns = Columns(sheet, hints, judge, guesses)
    wishes = (
        w for wish in hints.columns for w in ([wish] if wish in sheet.names else wish.split(","))
    )
    chosen = list(dict.fromkeys(columns.find("--columns", wish) for wish in wishes))
    axis = columns.axis(chosen)
    used = axis.columns if axis else []
    if both := set(chosen) & set(used):
        raise ValueError(f"{columns.listed(both)} cannot be both x and a signal. Change --columns.")
    if not chosen:
        chosen = [column for column in columns.numeric if column not in used]
        chosen = [column for column in chosen if not columns.is_counter(column)] or chosen
        left = [c for c, kind in enumerate(columns.kinds) if kind != "gap" or sheet.names[c]]
        if left := sorted(set(left) - {*chosen, *used}):
            guesses.append(f"left out {columns.listed(left)}")
    if not chosen:
        everything = columns.listed(range(len(sheet.names)))
        raise ValueError(
            f"no column of numbers is left as a signal among {everything}. "
            "Check the file, or see --columns, --missing and --separator."
        )

    values = np.stack([columns.numbers.floats(column) for column in chosen], axis=1)
    gaps = np.isnan(values)
    frame = pd.DataFrame(values, columns=[sheet.label(column) for column in chosen], copy=False)
    sample_of = np.arange(len(frame))
    if axis:
        frame, sample_of = _ordered(frame, axis, sheet, hints.repeats, guesses)
    count = f"{len(sheet.rows):,} row{'s' * (len(sheet.rows) > 1)}"
    taken = [count + f" with {gaps.sum():,} missing" * bool(gaps.any())]
    taken.append(f"signal{'s' * (len(chosen) > 1)} {columns.listed(chosen)}")
    taken.append(f"x is {columns.listed(used)} ({_range(frame.index)})" if axis else "no x column")
    notes += ["; ".join(taken), *dict.fromkeys(guesses)]
    marks = [columns.numbers.marks[column] for column in chosen]
    return Table(frame, axis is not None, text, sheet, chosen, marks, gaps, sample_of)


def _range(index: Any) -> str:
    ends = index[[0, -1]].astype(str)
    return f"{ends[0]} to {ends[1]}"


def _ordered(
    frame: pd.DataFrame, axis: Axis, sheet: Sheet, repeats: str | None, notes: list[str]
) -> tuple[pd.DataFrame, Any]:
    """Return `frame` sorted by x with each x once, and the row that each old one went into."""
    x = axis.values.rename(" ".join(sheet.names[column] for column in axis.columns).strip() or "x")
    frame = frame.set_axis(x)
    if x.is_monotonic_increasing and x.is_unique:
        return frame, np.arange(len(x))
    if not x.is_monotonic_increasing:
        notes.append(
            "rows were in descending order" if x.is_monotonic_decreasing else "sorted by x"
        )
    sample_of, distinct = pd.factorize(x, sort=True)
    if len(distinct) == len(x):
        return frame.sort_index(), sample_of
    if repeats is None:
        row = int(np.argmax(x.duplicated()))
        raise ValueError(
            f"line {sheet.line(row)}: {quoted(str(x.name))} repeats {x[row]} from line "
            f"{sheet.line(int(np.argmax(sample_of == sample_of[row])))}. "
            "Pass --repeats mean, first or last, or choose another x with --x or --no-x."
        )
    notes.append(f"took the {repeats} where x repeats, which leaves {len(distinct):,} samples")
    return frame.groupby(level=0).agg(repeats), sample_of
