"""Wide tables, which have a signal in each row and its positions in the header.

    Name,Code,1990,1991,1992
    Aruba,ABW,5.1,5.3,5.2

They are read only with --wide. `headings` recognises them, so that the message can name it.
"""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from . import headings
from .axis import has_name_of_x
from .axis_values import Axis
from .cells import Judge
from .columns import Columns
from .dates import compact_dates, read_dates
from .frequencies import are_shortest
from .hints import Hints
from .messages import listed, quoted
from .sheet import Sheet
from .times import read_times

_PROBED_ROWS = 5
_MOST_SUSPECTS = 200
_FEWEST_CELLS_FOR_A_NOTE = 6
_NAMES_OF_IDS = {"", "id", "index", "row", "no", "nr", "sample", "code", "site", "station"}


def refuse_unless_upright(columns: Columns) -> None:
    """Refuse a table under a run of years or dates, unless its rows have an x of their own.

    That is so where each year is a signal over the days, say. It is then read, with a note.
    """
    sheet = columns.sheet
    hints = columns.hints
    if not sheet.has_wide_header or hints.wide is False or hints.x is not None:
        return
    run = headings.find_run(sheet.names, columns.judge)
    span = f"{quoted(sheet.names[run.columns[0]])} to {quoted(sheet.names[run.columns[-1]])}"
    if run.columns[0] > 0 and _has_own_x(columns, run):
        columns.notes.append(f"took {span} as signals; if they are positions, pass --wide")
        return
    assert sheet.header is not None
    raise ValueError(
        f"it is a wide table, whose header in line {sheet.records.line(sheet.header)} runs from "
        f"{span}. Pass --wide for a signal in each row, or --no-wide for one in each column."
    )


def _has_own_x(columns: Columns, run: headings.Run) -> bool:
    """Whether the first column holds dates or times, or ordered numbers that are no ids."""
    if columns.kinds[0] != "number":
        return columns.kinds[0] in ("date", "time")
    is_only_label = run.columns[0] == 1 and columns.first_words[0] not in _NAMES_OF_IDS
    return (has_name_of_x(columns, 0) or is_only_label) and columns.order(0) == 1


def note_possible_header(sheet: Sheet, hints: Hints, judge: Judge, notes: list[str]) -> None:
    """Point to --wide if the first row is like "sample,400,402,404,406", and no other row is."""
    if sheet.header is not None or hints.header is False or len(sheet.rows) < 2:
        return
    first, second = (sheet.records.row(record) for record in sheet.rows[:2])
    is_long = len(first) >= _FEWEST_CELLS_FOR_A_NOTE
    if is_long and _could_be_positions(first, judge) and not _could_be_positions(second, judge):
        notes.append(f"if line {sheet.line(0)} holds positions and each row a signal, pass --wide")


def refuse_second_header(sheet: Sheet, judge: Judge) -> None:
    """Refuse a table below the first that has positions of its own."""
    if not sheet.has_wide_header:
        return
    # Its header has the same corner as the first, or stands below an empty row or a title.
    first = headings.find_run(sheet.names, judge).columns[0]
    is_empty = sheet.column(first) == ""
    follows_a_break = np.r_[False, (np.diff(sheet.rows) > 1) | is_empty[:-1]] & ~is_empty
    is_suspect = follows_a_break | (sheet.column(0) == sheet.names[0])
    for row in np.flatnonzero(is_suspect)[:_MOST_SUSPECTS]:
        run = headings.find_run(sheet.records.row(sheet.rows[row]), judge)
        if headings.is_run_of_times(run) and (run.are_dates or headings.is_even(run)):
            raise ValueError(
                f"line {sheet.line(row)} begins a second table, with other positions. "
                "Give each table a file or a sheet of its own."
            )


def with_numbers_as_header(sheet: Sheet, hints: Hints, judge: Judge) -> Sheet:
    """Take a first row like "sample,400,402,404" for the header, if no other has been found."""
    if sheet.header is not None or hints.header is False or len(sheet.rows) < 2:
        return sheet
    first, *later = (sheet.records.row(record) for record in sheet.rows[: 1 + _PROBED_ROWS])
    if not _could_be_positions(first, judge):
        return sheet
    if all(_could_be_positions(cells, judge) for cells in later):
        raise ValueError(
            f"line {sheet.line(0)} may hold the positions or a signal. "
            "Pass --header or --no-header."
        )
    names = [cell.strip() for cell in first] + [""] * (len(sheet.names) - len(first))
    return replace(sheet, header=int(sheet.rows[0]), names=names, rows=sheet.rows[1:])


def _could_be_positions(cells: list[str], judge: Judge) -> bool:
    run = headings.find_run(cells, judge)
    return len(run.columns) > 1 and headings.runs_one_way(run)


def find_positions(columns: Columns) -> tuple[list[int], Axis | None]:
    """Return the columns that hold the samples, and their positions if the header gives any."""
    sheet = columns.sheet
    labels = [] if columns.groups is None else columns.groups.columns
    names = ["" if column in labels else name for column, name in enumerate(sheet.names)]
    run = headings.find_run(names, columns.judge)
    if run.are_dates:
        is_kept = are_shortest(np.array(run.cells, object))
        run = run._replace(
            columns=list(compress(run.columns, is_kept)), cells=list(compress(run.cells, is_kept))
        )
    if len(run.columns) > 1:
        x = None if columns.hints.no_x else Axis(run.columns, _read_run(columns, run))
        return run.columns, x

    numeric = [column for column in columns.numeric if column not in labels]
    if numeric and (columns.is_counter(numeric[0]) or has_name_of_x(columns, numeric[0])):
        del numeric[0]  # It labels the rows, as the year does beside the twelve months.
    if not numeric:
        raise ValueError("its rows hold no numbers. Check the file, or leave --wide out.")
    # An empty column among the others is a gap in every signal.
    between = range(numeric[0], numeric[-1] + 1)
    return sorted({*numeric, *(set(between) & set(columns.of_kind("gap")))}), None


def _read_run(columns: Columns, run: headings.Run) -> pd.Index:
    """Read the names in the header as times, dates or numbers."""
    if not run.are_dates:
        if len(run.units) > 1:
            raise ValueError(
                f"its header mixes the units {listed(sorted(run.units))}. "
                "Convert them to one, or pass --no-x."
            )
        numbers = headings.as_numbers(run)
        dates = compact_dates(numbers, named_as_date=True)
        if dates is not None:
            return dates.rename("date")
        return pd.Index(numbers, name="year" if headings.are_years(run) else "x")

    def cite(index: int) -> str:
        return f"{quoted(run.cells[index])} in the header"

    cells = np.array(run.cells, object)
    if columns.judge.kind(cells[0]) == "time":
        return read_times(cells, cite, columns.notes).rename("time")
    return read_dates(cells, columns.hints, cite, columns.notes).rename("date")
