"""A file's signals, in ascending order of x."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .cells import Judge
from .columns import Axis, Columns
from .hints import Hints, listed, quoted
from .sheet import Sheet, read_sheet
from .text import Text, decode


@dataclass(frozen=True)
class Signals:
    """What a file's table holds."""

    frame: pd.DataFrame  # one column per signal, indexed by x if there is one
    x_names: list[str]  # of the columns that gave x

    def describe(self) -> str:
        """Say what was taken."""
        frame, gaps = self.frame, int(np.isnan(self.frame.to_numpy()).sum())
        first, last = frame.index[[0, -1]].astype(str)
        return (
            f"{len(frame):,} row{'s' * (len(frame) > 1)}{f' with {gaps:,} missing' * bool(gaps)}; "
            f"signal{'s' * (frame.shape[1] > 1)} {listed(frame.columns)}; "
            + (
                f"x is {listed(self.x_names)} ({first} to {last})"
                if self.x_names
                else "no x column"
            )
        )


@dataclass(frozen=True)
class Table:
    """The signals of a file, and where each came from."""

    signals: Signals
    text: Text
    sheet: Sheet
    columns: list[int]  # of the sheet, one for each signal
    x_columns: list[int]
    marks: list[str]  # their decimal marks
    gaps: Any  # (rows of the sheet, signals) True where a cell is missing
    sample_of: Any  # (rows of the sheet,) the sample that each went into


def read_table(content: bytes, hints: Hints, notes: list[str]) -> Table:
    """Read a file, and add what was guessed to `notes`."""
    judge, guesses = Judge(hints.missing), list[str]()
    text = decode(content, hints.encoding, guesses)
    sheet = read_sheet(text, hints, judge, guesses)
    columns = Columns(sheet, hints, judge, guesses)
    wishes = (
        w for wish in hints.columns for w in ([wish] if wish in sheet.names else wish.split(","))
    )
    chosen = list(dict.fromkeys(columns.find("--columns", wish) for wish in wishes))
    axis = columns.axis(chosen)
    if not chosen:
        columns.require_a_signal(axis)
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
    for column, floats in zip(chosen, values.T, strict=True):
        columns.numbers.note_rounding(column, floats)
    gaps = np.isnan(values)
    frame = pd.DataFrame(values, columns=[sheet.label(column) for column in chosen], copy=False)
    sample_of = np.arange(len(frame))
    if axis:
        frame, sample_of = _ordered(frame, axis, sheet, hints.repeats, guesses)
    notes += dict.fromkeys(guesses)
    marks = [columns.numbers.marks[column] for column in chosen]
    signals = Signals(frame, [sheet.label(column) for column in used])
    return Table(signals, text, sheet, chosen, used, marks, gaps, sample_of)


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
