"""The header of a wide table, whose names are positions: years, dates or other numbers."""

import itertools
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._arrays.types import HostArray
from .cells import Judge, tidy
from .dates import compact_dates
from .records import Records

# A number in a name, as in 1990, X1990 from R, "1990 [YR1990]" from the World Bank, or "2023*".
_NUMBERED_NAME = re.compile(
    r"(?P<prefix>[^\W\d]+[ .]?)?(?P<number>-?\d{1,18}(?:[.,]\d+)?)"
    r"(?P<suffix> ?\[\w+\]| ?\(\w+\)|\*+| ?nm)?"
)
_PREFIXES_OF_YEARS = {"", "x", "y", "f", "yr", "fy"}
_YEARS = range(1500, 2201)

_SHORTEST_RUN = 3

# The header is looked for in so many records and cells, and compared with so many rows below.
_PROBED_RECORDS = 60
_PROBED_CELLS = 60
_PROBED_ROWS = 20


class Run(NamedTuple):
    """The names in a header that are positions."""

    columns: list[int]
    cells: list[str]  # without what stands around a number
    are_dates: bool  # or times; else they are numbers
    prefix: str = ""


def find_run(names: list[str], judge: Judge) -> Run:
    """Return the dates among `names`, or else the most numbers that have the same prefix."""
    dates = [column for column, name in enumerate(names) if judge.kind(name) in ("date", "time")]
    by_prefix: dict[str, dict[int, str]] = defaultdict(dict)
    for column, name in enumerate(names):
        if match := _NUMBERED_NAME.fullmatch(tidy(name)):
            by_prefix[(match["prefix"] or "").strip(" ._").lower()][column] = match["number"]
    prefix = max(by_prefix, key=lambda prefix: len(by_prefix[prefix]), default="")
    numbers = by_prefix[prefix]
    if dates and len(dates) >= len(numbers):
        return Run(dates, [names[column] for column in dates], are_dates=True)
    return Run(list(numbers), list(numbers.values()), are_dates=False, prefix=prefix)


def as_numbers(run: Run) -> HostArray:
    """Return a run of numbers, as integers if they all are whole."""
    numbers = np.array([float(cell.replace(",", ".")) for cell in run.cells])
    if all(cell.lstrip("-").isdecimal() for cell in run.cells):
        return np.array([int(cell) for cell in run.cells])
    return numbers.astype(int) if np.all(numbers == numbers.round()) else numbers


def are_years(run: Run) -> bool:
    """Whether all positions could be years."""
    return not run.are_dates and all(number in _YEARS for number in as_numbers(run).tolist())


def runs_one_way(run: Run) -> bool:
    """Whether numbers strictly rise or fall. Dates, not yet read, have only to differ."""
    if run.are_dates:
        return len(set(run.cells)) == len(run.cells)
    steps = np.diff(as_numbers(run))
    return bool(np.all(steps > 0) or np.all(steps < 0))


def find_calendar(records: Records, head: list[int], judge: Judge, is_wide: bool) -> int | None:
    """Return the record among `head` that is a run of years or dates above rows of numbers.

    `is_wide` is whether the user has said that the table has such a header.
    """
    rows = [records.row(record)[:_PROBED_CELLS] for record in head[: 2 * _PROBED_RECORDS]]
    for at, cells in enumerate(rows[:_PROBED_RECORDS]):
        run = find_run(cells, judge)
        if len(run.columns) < _SHORTEST_RUN or not runs_one_way(run):
            continue
        above = _kinds_under(run, rows[:at][-1:], judge)
        if above.count("number") > 1:
            return None  # The data have begun.
        has_names_above = above and set(above) == {"text"} and not run.are_dates
        is_calendar = (is_wide and are_years(run)) or (_is_calendar(run) and not has_names_above)
        below = rows[at + 1 : at + 1 + _PROBED_ROWS]
        is_all_there_is = is_wide and not below and _is_calendar(run)
        if is_all_there_is or (is_calendar and _stands_above_data(run, cells, below, judge)):
            return head[at]
    return None


def _is_calendar(run: Run) -> bool:
    """Whether a run is one of dates, or of years that mostly move in equal steps."""
    if run.are_dates:
        return True
    if run.prefix not in _PREFIXES_OF_YEARS:
        return False
    numbers = as_numbers(run)
    if not are_years(run):
        return compact_dates(numbers, named_as_date=True) is not None
    _, counts = np.unique(np.diff(numbers), return_counts=True)
    return bool(2 * counts.max() > counts.sum())


def _stands_above_data(run: Run, cells: list[str], below: list[list[str]], judge: Judge) -> bool:
    """Whether the rows `below` hold numbers under a run, and are not just like its own row."""
    kinds = _kinds_under(run, below, judge)
    if not kinds or kinds.count("number") + kinds.count("gap") <= len(kinds) / 2:
        return False
    if run.are_dates or run.prefix:
        return True
    # Readings near 2000 look like years, but then so do those in the next rows.
    others = [find_run(row, judge) for row in below]
    if not all(other.columns and _is_like(other, run) for other in others):
        return True
    has_a_label = any(judge.kind(cell) == "text" for cell in cells[: run.columns[0]])
    return has_a_label and _is_evenly_spaced(run) and not all(map(_is_evenly_spaced, others))


def _is_like(other: Run, run: Run) -> bool:
    if are_years(run):
        return are_years(other)
    return not other.are_dates and len(other.cells[-1]) == len(run.cells[-1])


def _is_evenly_spaced(run: Run) -> bool:
    return len({b - a for a, b in itertools.pairwise(as_numbers(run).tolist())}) == 1


def _kinds_under(run: Run, rows: list[list[str]], judge: Judge) -> list[str]:
    """Return the kinds of the cells of `rows` in the columns of a run."""
    return [
        judge.kind(row[column]) if column < len(row) else "gap"
        for row in rows
        for column in run.columns
    ]
