"""A file's signals, in ascending order of x."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from . import long, wide
from .axis import find_axis
from .cells import Judge
from .columns import Columns
from .frequencies import without_longer_periods
from .hints import Hints
from .messages import counted, listed
from .row_names import name_rows, wished_rows
from .samples import by_position, by_row_number
from .sheet import Sheet, read_sheet
from .signal_columns import choose_signals, note_left_out
from .text import Text, decode


@dataclass(frozen=True)
class Signals:
    """What a file's table holds."""

    frame: pd.DataFrame  # one column per signal, indexed by x if there is one
    source_of_x: str  # for the user; "" if there is no x
    lengths: HostArray | None = None  # (signals,) of a long table: the samples that each has
    is_wide: bool = False

    @property
    def n_samples(self) -> int:
        """The samples of all signals, gaps included. Rows that a long table lacks are none."""
        return self.frame.size if self.lengths is None else int(self.lengths.sum())

    def describe(self) -> str:
        """Say what was taken as the signals and as x."""
        frame = self.frame
        has_a_row_for_each = self.lengths is None and not self.is_wide
        size = counted(len(frame), "row" if has_a_row_for_each else "sample")
        n_gaps = int(np.isnan(frame.to_numpy()).sum()) - (frame.size - self.n_samples)
        if n_gaps:
            size += f" with {n_gaps:,} missing"
        noun = "signals" if len(frame.columns) > 1 else "signal"
        x = "no x column"
        if self.source_of_x:
            first, last = frame.index[[0, -1]].astype(str)
            x = f"x is {self.source_of_x} ({first} to {last})"
        return f"{size}; {noun} {listed(frame.columns)}; {x}"


@dataclass(frozen=True)
class Table:
    """The signals of a file, and where each came from."""

    signals: Signals
    text: Text
    sheet: Sheet
    columns: list[int]  # of the sheet, those that hold samples
    x_columns: list[int]  # of the sheet, those that gave x
    marks: list[str]  # the decimal mark of each of `columns`
    gaps: HostArray  # (rows of the sheet, columns) True where a cell is missing

    # The sample and the signal that each cell went into. Both broadcast to the shape of `gaps`.
    sample_of: HostArray
    signal_of: HostArray


def read_table(content: bytes, hints: Hints, notes: list[str]) -> Table:
    """Read a file, and add what was guessed to `notes`."""
    judge = Judge(hints.missing)
    guesses: list[str] = []
    text = decode(content, hints.encoding, guesses)
    sheet = read_sheet(text, hints, judge, guesses)
    if hints.wide:
        sheet = wide.with_numbers_as_header(sheet, hints, judge)
        wide.refuse_second_header(sheet, judge)
    else:
        sheet = without_longer_periods(sheet, guesses)
        wide.note_possible_header(sheet, hints, judge, guesses)
    if sheet.header is None:
        guesses.append("no header")
    columns = Columns(sheet, hints, judge, guesses)
    table = _signals_in_rows(text, columns) if hints.wide else _signals_in_columns(text, columns)
    notes.extend(dict.fromkeys(guesses))  # A column that is read twice repeats its guesses.
    return table


def _signals_in_columns(text: Text, columns: Columns) -> Table:
    """Read a table with a signal in each column, or with --by one for each column and label."""
    sheet = columns.sheet
    wide.refuse_unless_upright(columns)
    long.require_labels(columns)
    long.note_doubts_about_labels(columns)
    axis = find_axis(columns, columns.wished)
    long.refuse_unnamed_labels(columns, axis, columns.wished)
    x_columns = [] if axis is None else axis.columns
    chosen = choose_signals(columns, x_columns)
    values = _read_values(columns, chosen)

    groups = None if columns.groups is None else columns.groups.of_row
    if axis is None:
        samples = by_row_number(values, groups)
    else:
        name = " ".join(sheet.names[column] for column in x_columns).strip() or "x"
        x = axis.values.rename(name)
        samples = by_position(values, x, groups, columns.hints, sheet.locate, columns.notes)

    frame = pd.DataFrame(samples.values, samples.x, _signal_names(columns, chosen), copy=False)
    signals = Signals(frame, columns.listed(x_columns))
    signal_of = np.arange(len(chosen))
    if groups is not None:
        signal_of = groups[:, None] * len(chosen) + signal_of
        signals = _with_own_lengths(signals, groups, samples.of_row, columns.notes)
    return Table(
        signals=signals,
        text=text,
        sheet=sheet,
        columns=chosen,
        x_columns=x_columns,
        marks=[columns.numbers.marks[column] for column in chosen],
        gaps=np.isnan(values),
        sample_of=samples.of_row[:, None],
        signal_of=signal_of,
    )


def _signals_in_rows(text: Text, columns: Columns) -> Table:
    """Read a table with a signal in each row."""
    chosen, axis = wide.find_positions(columns)
    labels, names = name_rows(columns, chosen)
    note_left_out(columns, {*chosen, *labels})
    rows = wished_rows(names, columns.hints.columns)
    values = _read_values(columns, chosen)[rows]

    def locate(index: int) -> str:
        return f"column {chosen[index] + 1}"

    if axis is None:
        samples = by_row_number(values.T, None)
    else:
        samples = by_position(values.T, axis.values, None, columns.hints, locate, columns.notes)
    frame = pd.DataFrame(samples.values, samples.x, [names[row] for row in rows], copy=False)
    return Table(
        signals=Signals(frame, "" if axis is None else "the header", is_wide=True),
        text=text,
        sheet=replace(columns.sheet, rows=columns.sheet.rows[rows]),
        columns=chosen,
        x_columns=[],
        marks=[columns.numbers.marks[column] for column in chosen],
        gaps=np.isnan(values),
        sample_of=samples.of_row,
        signal_of=np.arange(len(rows))[:, None],
    )


def _read_values(columns: Columns, chosen: list[int]) -> HostArray:
    """Return the numbers (rows, columns) of the `chosen` columns."""
    values = np.stack([columns.numbers.floats(column) for column in chosen], axis=1)
    for column, own in zip(chosen, values.T, strict=True):
        columns.numbers.note_rounding(column, own)
    return values


def _signal_names(columns: Columns, chosen: list[int]) -> list[str]:
    """Name the signals by their column, by their label, or like "North: load" by both."""
    names = [columns.sheet.label(column) for column in chosen]
    if columns.groups is None:
        return names
    if len(names) == 1:
        return columns.groups.names
    return [f"{label}: {name}" for label in columns.groups.names for name in names]


def _with_own_lengths(
    signals: Signals, groups: HostArray, sample_of: HostArray, notes: list[str]
) -> Signals:
    """Count the samples for which each signal of a long table has a row."""
    n, n_signals = signals.frame.shape
    of_groups = np.bincount(pd.unique(groups * n + sample_of) // n)
    if of_groups.min() < n:
        notes.append("where a label has no row for a position, its signal has a gap")
    return replace(signals, lengths=np.repeat(of_groups, n_signals // len(of_groups)))
