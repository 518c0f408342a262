"""The header of a wide table, whose names are positions: years, dates or other numbers."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._arrays.types import HostArray
from .cells import FOOTNOTE, UNIT, VALUE_LENGTH_LIMIT, Judge, tidy
from .dates import compact_dates
from .records import Records

# A number in a name, as in X1990 from R, "1990 [YR1990]" from the World Bank, 2023p or "400 nm".
_NUMBERED_NAME = re.compile(
    r"(?P<prefix>[^\W\d]\D*?)?"
    r"(?P<number>[-+]?(?:\d{1,18}(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d\d?)?)"
    rf"(?: ?(?P<unit>{UNIT}|cm-1|days?)| ?[efpr]| ?\[\w+\]| ?\(\w+\)|{FOOTNOTE})?"
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")

# Any other prefix, as in S2001, may as well be the name of a sensor.
_PREFIXES_OF_YEARS = {"", "x", "y", "f", "yr", "fy"}
_YEARS = range(1500, 2201)

_SHORTEST_RUN = 3
_LONGEST_STEP_IN_YEARS = 10

# The header is looked for in so many records and cells, and compared with so many rows below.
_PROBED_RECORDS = 60
_PROBED_CELLS = 60
_PROBED_ROWS = 20


class Run(NamedTuple):
    """The names in a header that are positions."""

    columns: list[int]
    cells: list[str]  # without what stands around the position
    are_dates: bool  # or times; else they are numbers
    prefix: str = ""
    units: frozenset[str] = frozenset()


def find_run(names: list[str], judge: Judge) -> Run:
    """Return the most dates, or the most numbers, that have the same words in front."""
    found: dict[tuple[bool, str], dict[int, str]] = defaultdict(dict)
    units = set()
    for column, name in enumerate(map(tidy, names)):
        words, _, last_word = name.rpartition(" ")
        if judge.kind(name) in ("date", "time"):
            found[True, ""][column] = name
        elif judge.kind(last_word) == "date":  # Persons 2019K1
            found[True, words.lower()][column] = last_word
        elif len(name) < VALUE_LENGTH_LIMIT and (match := _NUMBERED_NAME.fullmatch(name)):
            found[False, (match["prefix"] or "").strip(" ._").lower()][column] = match["number"]
            units.add(match["unit"])
    are_dates, prefix = max(found, key=lambda key: (len(found[key]), key[0]), default=(False, ""))
    cells = found[are_dates, prefix]
    return Run(list(cells), list(cells.values()), are_dates, prefix, frozenset(units - {None}))


def as_numbers(run: Run) -> HostArray:
    """Return a run of numbers, as integers if they all are whole."""
    are_grouped = all(_THOUSANDS.fullmatch(cell) for cell in run.cells if "," in cell)
    cells = [cell.replace(",", "" if are_grouped else ".") for cell in run.cells]
    if all(re.fullmatch(r"[-+]?\d+(?:\.0+)?", cell) for cell in cells):
        return np.array([int(cell.partition(".")[0]) for cell in cells])
    return np.array([float(cell) for cell in cells])


def are_years(run: Run) -> bool:
    """Whether all positions could be years."""
    return not run.are_dates and all(number in _YEARS for number in as_numbers(run).tolist())


def runs_one_way(run: Run) -> bool:
    """Whether numbers strictly rise or fall. Dates, not yet read, have only to differ."""
    if run.are_dates:
        return len(set(run.cells)) == len(run.cells)
    steps = np.diff(as_numbers(run))
    return bool(np.all(steps > 0) or np.all(steps < 0))


def is_run_of_times(run: Run) -> bool:
    """Whether a run is one of dates, or of years that mostly move in equal steps."""
    if len(run.columns) < _SHORTEST_RUN or not runs_one_way(run):
        return False
    if run.are_dates:
        return True
    numbers = as_numbers(run)
    if not are_years(run):
        return compact_dates(numbers, named_as_date=True) is not None
    _, counts = np.unique(np.diff(numbers), return_counts=True)
    return bool(2 * counts.max() > counts.sum())


def find_wide_header(records: Records, head: list[int], judge: Judge, is_wide: bool) -> int | None:
    """Return the record among `head` that is a run of years or dates above rows of numbers.

    `is_wide` is whether the user has said that the table is wide.
    """
    rows = [records.row(record)[:_PROBED_CELLS] for record in head[: 2 * _PROBED_RECORDS]]
    for at, cells in enumerate(rows[:_PROBED_RECORDS]):
        run = find_run(cells, judge)
        if len(run.columns) < _SHORTEST_RUN or not runs_one_way(run):
            continue
        above = _kinds_under(run, rows[:at][-1:], judge)
        below = rows[at + 1 : at + 1 + _PROBED_ROWS]
        if above.count("number") > 1:
            return None  # The data have begun.
        if is_wide and not below and is_run_of_times(run):
            return head[at]  # It is all that the file has.
        is_likely = is_run_of_times(run) and not _may_be_something_else(run, above, below, judge)
        is_allowed = is_wide and (are_years(run) or is_run_of_times(run))
        if (is_likely or is_allowed) and _stands_above_data(run, cells, below, judge):
            return head[at]
    return None


def _may_be_something_else(
    run: Run, above: list[str], below: list[list[str]], judge: Judge
) -> bool:
    """Whether numbers like years may be readings, or names. `above` are the kinds above them."""
    if run.are_dates:
        return False
    if run.prefix not in _PREFIXES_OF_YEARS:
        return any(judge.is_value(row[0]) for row in below)
    has_no_labels = run.columns[0] == 0
    has_long_steps = (
        are_years(run) and np.abs(np.diff(as_numbers(run))).min() > _LONGEST_STEP_IN_YEARS
    )
    return set(above) == {"text"} or bool(has_no_labels and has_long_steps)


def _stands_above_data(run: Run, cells: list[str], below: list[list[str]], judge: Judge) -> bool:
    """Whether the rows `below` hold numbers under a run, and are not just like its own row."""
    kinds = _kinds_under(run, below, judge)
    if not kinds or kinds.count("number") + kinds.count("gap") <= len(kinds) / 2:
        return False
    if run.are_dates:  # Above a row of names, they are a part of the title.
        return set(_kinds_under(run, below[:1], judge)) != {"text"}
    if run.prefix:
        return True
    # Readings near 2000 look like years, but then so do those in the next rows.
    others = [find_run(row, judge) for row in below]
    has_a_label = any(judge.kind(cell) == "text" for cell in cells[: run.columns[0]])
    if not has_a_label:
        return not _is_like(others[0], run)
    alike = [other for other in others if _is_like(other, run)]
    return len(alike) < len(others) or (is_even(run) and not all(map(is_even, alike)))


def _is_like(other: Run, run: Run) -> bool:
    """Whether the numbers of another row are of the size of those in `run`."""
    if not other.columns or other.are_dates:
        return False
    return are_years(other) if are_years(run) else len(other.cells[-1]) == len(run.cells[-1])


def is_even(run: Run) -> bool:
    """Whether a run of numbers moves in equal steps."""
    return len(set(np.diff(as_numbers(run)).tolist())) == 1


def _kinds_under(run: Run, rows: list[list[str]], judge: Judge) -> list[str]:
    """Return the kinds of the cells of `rows` in the columns of a run."""
    return [
        judge.kind(row[column]) if column < len(row) else "gap"
        for row in rows
        for column in run.columns
    ]
