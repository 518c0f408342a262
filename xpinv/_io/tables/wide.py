"""Wide tables, which have a signal in each row and its positions in the header.

    Name,Code,1990,1991,1992
    Aruba,ABW,5.1,5.3,5.2

They are read only with --wide. `headings` recognises them, so that the message can name it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from . import headings
from .axis import Axis, has_name_of_x
from .cells import Judge
from .columns import Columns, folded
from .dates import compact_dates, read_dates
from .groups import count, group_rows
from .hints import Hints
from .messages import listed, quoted
from .sheet import Sheet
from .times import read_times

_PROBED_ROWS = 5


def refuse_unless_upright(columns: Columns) -> None:
    """Refuse a table under a run of years or dates, unless its rows have an x of their own.

    That is so where each year is a signal over the days, say. It is then read, with a note.
    """
    sheet = columns.sheet
    hints = columns.hints
    if not sheet.has_calendar or hints.wide is False or hints.x is not None:
        return
    run = headings.find_run(sheet.names, columns.judge)
    span = f"{quoted(sheet.names[run.columns[0]])} to {quoted(sheet.names[run.columns[-1]])}"
    if run.columns[0] > 0 and _has_own_x(columns):
        columns.notes.append(f"took {span} as signals; if they are positions, pass --wide")
        return
    assert sheet.header is not None
    raise ValueError(
        f"it is a wide table, whose header in line {sheet.records.line(sheet.header)} runs from "
        f"{span}. Pass --wide for a signal in each row, or --no-wide for one in each column."
    )


def _has_own_x(columns: Columns) -> bool:
    """Whether the first column holds dates or times, or ordered numbers with the name of an x."""
    if columns.kinds[0] != "number":
        return columns.kinds[0] in ("date", "time")
    return has_name_of_x(columns, 0) and columns.order(0) == 1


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


def name_rows(columns: Columns, samples: list[int]) -> tuple[list[int], list[str]]:
    """Return the columns that name the signals, and a name for each row.

    Without --by, those are the first column beside the `samples` that differs in all rows, or else
    all that help to tell rows apart.
    """
    sheet = columns.sheet
    groups = columns.groups or group_rows(sheet, _telling_columns(columns, samples))
    names = [groups.names[group] for group in groups.of_row]
    is_shared = np.bincount(groups.of_row)[groups.of_row] > 1
    for row, name in enumerate(names):
        if is_shared[row] or not name:
            line = f"line {sheet.line(row)}"
            names[row] = f"{name} ({line})" if name else line
    return groups.columns, names


def _telling_columns(columns: Columns, samples: list[int]) -> list[int]:
    sheet = columns.sheet
    others = sorted(set(range(len(sheet.names))) - set(samples) - set(columns.of_kind("gap")))
    candidates = [column for column in others if columns.kinds[column] == "text"] or others[:1]
    for column in candidates:
        names = group_rows(sheet, [column]).names
        if len(names) == len(sheet.rows) and all(names):
            return [column]
    chosen: list[int] = []
    n_groups = 0
    for column in candidates:
        n_finer = count(group_rows(sheet, [*chosen, column]).of_row)
        if n_finer > max(n_groups, 1):
            chosen.append(column)
            n_groups = n_finer
    return chosen or candidates[:1]


def wished_rows(names: list[str], options: tuple[str, ...]) -> HostArray:
    """Return the rows that --columns names, by their label or by their number from 1."""
    if not options:
        return np.arange(len(names))
    rows = {str(row + 1): row for row in range(len(names))}
    rows |= {folded(name): row for row, name in enumerate(names)}
    rows |= {name: row for row, name in enumerate(names)}
    found = []
    for option in options:
        for wish in [option] if folded(option) in rows else option.split(","):
            if folded(wish) not in rows:
                raise ValueError(
                    f"--columns {wish!r} is no signal, and with --wide those are the rows. Choose "
                    f"from {listed(names)}, or give a number from 1 to {len(names)}."
                )
            found.append(rows.get(wish, rows[folded(wish)]))
    return np.array(list(dict.fromkeys(found)))
