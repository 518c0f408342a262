"""A file's signals, in ascending order of x."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from .axis import Axis, find_axis, looks_like_x
from .cells import Judge
from .columns import Columns
from .hints import Hints
from .messages import counted, listed, quoted
from .sheet import Sheet, read_sheet
from .text import Text, decode

# The first words of the names of columns that are often empty, and are not meant as signals.
_NOTES = {"note", "notes", "comment", "comments", "remark", "remarks", "flag", "flags", "status"}


@dataclass(frozen=True)
class Signals:
    """What a file's table holds."""

    frame: pd.DataFrame  # one column per signal, indexed by x if there is one
    x_names: list[str]  # of the columns that gave x

    def describe(self) -> str:
        """Say what was taken as the signals and as x."""
        frame = self.frame
        rows = counted(len(frame), "row")
        n_gaps = int(np.isnan(frame.to_numpy()).sum())
        if n_gaps:
            rows += f" with {n_gaps:,} missing"
        noun = "signals" if len(frame.columns) > 1 else "signal"
        x = "no x column"
        if self.x_names:
            first, last = frame.index[[0, -1]].astype(str)
            x = f"x is {listed(self.x_names)} ({first} to {last})"
        return f"{rows}; {noun} {listed(frame.columns)}; {x}"


@dataclass(frozen=True)
class Table:
    """The signals of a file, and where each came from."""

    signals: Signals
    text: Text
    sheet: Sheet
    columns: list[int]  # of the sheet, one for each signal
    x_columns: list[int]  # of the sheet, those that gave x
    marks: list[str]  # the decimal mark of each signal
    gaps: HostArray  # (rows of the sheet, signals) True where a cell is missing
    sample_of: HostArray  # (rows of the sheet,) the sample that each went into


def read_table(content: bytes, hints: Hints, notes: list[str]) -> Table:
    """Read a file, and add what was guessed to `notes`."""
    judge = Judge(hints.missing)
    guesses: list[str] = []
    text = decode(content, hints.encoding, guesses)
    sheet = read_sheet(text, hints, judge, guesses)
    columns = Columns(sheet, hints, judge, guesses)

    wished = _wished_signals(columns)
    axis = find_axis(columns, wished)
    x_columns = [] if axis is None else axis.columns
    both = set(wished) & set(x_columns)
    if both:
        raise ValueError(f"{columns.listed(both)} cannot be both x and a signal. Change --columns.")
    chosen = wished or _default_signals(columns, x_columns)

    values = np.stack([columns.numbers.floats(column) for column in chosen], axis=1)
    for column, signal in zip(chosen, values.T, strict=True):
        columns.numbers.note_rounding(column, signal)
    gaps = np.isnan(values)
    frame = pd.DataFrame(values, columns=[sheet.label(column) for column in chosen], copy=False)
    if axis is None:
        sample_of = np.arange(len(frame))
    else:
        frame, sample_of = _sort_by_x(frame, axis, sheet, hints, guesses)

    notes.extend(dict.fromkeys(guesses))  # A column that is read twice repeats its guesses.
    return Table(
        signals=Signals(frame, [sheet.label(column) for column in x_columns]),
        text=text,
        sheet=sheet,
        columns=chosen,
        x_columns=x_columns,
        marks=[columns.numbers.marks[column] for column in chosen],
        gaps=gaps,
        sample_of=sample_of,
    )


def _wished_signals(columns: Columns) -> list[int]:
    """Return the columns that --columns names, each once."""
    wishes = []
    for option in columns.hints.columns:
        is_one_name = option in columns.sheet.names  # A name may hold a comma.
        wishes += [option] if is_one_name else option.split(",")
    found = [columns.find("--columns", wish) for wish in wishes]
    return list(dict.fromkeys(found))


def _default_signals(columns: Columns, x_columns: list[int]) -> list[int]:
    """Return all numeric columns but x. Row counters are signals only if nothing else is."""
    names = columns.sheet.names
    numeric = [column for column in columns.numeric if column not in x_columns]
    _refuse_empty_signal(columns, numeric, has_x=bool(x_columns))
    chosen = [column for column in numeric if not columns.is_counter(column)] or numeric
    if not chosen:
        everything = columns.listed(range(len(names)))
        raise ValueError(
            f"no column of numbers is left as a signal among {everything}. "
            "Check the file, or see --columns, --missing and --separator."
        )
    present = {
        column for column, kind in enumerate(columns.kinds) if kind != "gap" or names[column]
    }
    left_out = sorted(present - {*chosen, *x_columns})
    if left_out:
        columns.notes.append(f"left out {columns.listed(left_out)}")
    return chosen


def _refuse_empty_signal(columns: Columns, numeric: list[int], has_x: bool) -> None:
    """Refuse a table whose signal has no values, so that its x is not fitted in that place."""
    empty = [
        column
        for column in columns.of_kind("gap")
        if columns.sheet.names[column] and columns.first_words[column] not in _NOTES
    ]
    if not empty or _has_a_signal(columns, numeric, has_x):
        return
    way_out = "Check the file"
    if numeric:
        way_out += f", or pass --columns {numeric[0] + 1} to fit {columns.listed(numeric)}"
    raise ValueError(
        f"{columns.listed(empty)} has no values, so no column of numbers is left as a signal. "
        f"{way_out}."
    )


def _has_a_signal(columns: Columns, numeric: list[int], has_x: bool) -> bool:
    """Whether one of the `numeric` columns is no row counter, and would not serve as x."""
    measured = [column for column in numeric if not columns.is_counter(column)]
    if len(measured) == 1 and not has_x and not columns.hints.no_x:
        return not looks_like_x(columns, measured[0])
    return bool(measured)


def _sort_by_x(
    frame: pd.DataFrame, axis: Axis, sheet: Sheet, hints: Hints, notes: list[str]
) -> tuple[pd.DataFrame, HostArray]:
    """Return `frame` sorted by x, and the sample that each row went into."""
    name = " ".join(sheet.names[column] for column in axis.columns).strip() or "x"
    x = axis.values.rename(name)
    frame = frame.set_axis(x)
    if x.is_monotonic_increasing and x.is_unique:
        return frame, np.arange(len(x))
    if not x.is_monotonic_increasing:
        is_descending = x.is_monotonic_decreasing
        notes.append("rows were in descending order" if is_descending else "sorted by x")

    sample_of, distinct = pd.factorize(x, sort=True)
    if len(distinct) == len(x):
        return frame.sort_index(), sample_of
    repeats = hints.repeats
    if repeats is None and hints.x_may_repeat:
        order = np.argsort(sample_of, kind="stable")
        return frame.iloc[order], np.argsort(order)
    if repeats is None:
        row = int(np.argmax(x.duplicated()))
        first_line = sheet.first_line_where(sample_of == sample_of[row])
        raise ValueError(
            f"line {sheet.line(row)}: {quoted(name)} repeats {x[row]} from line {first_line}. "
            "Pass --repeats mean, first or last, or choose another x with --x or --no-x."
        )
    notes.append(f"took the {repeats} where x repeats, which leaves {len(distinct):,} samples")
    return frame.groupby(level=0).agg(repeats), sample_of
