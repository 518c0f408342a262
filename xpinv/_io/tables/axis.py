"""Choosing the column that is x.

`find_axis` tries its rules in order, and the first that returns an `Axis` decides. Of the numeric
columns they consider only the `free` ones, which the user has not asked for as signals.
"""

import re

import numpy as np

from ..._arrays.types import HostArray
from .axis_values import Axis, read_column, read_joined, times_beside
from .cells import PERIOD
from .columns import Columns
from .dates import DATE_FIELDS, compact_dates, from_fields
from .groups import count, numbered, paired

# The first words of names. A sure one makes a column x even if it is in no order.
_SURE_WORDS = {"date", "datum", "datetime", "timestamp", "time", "zeit", "wavelength", "wavenumber"}
_LIKELY_WORDS = {"x", "t", "ts", "epoch", "elapsed", "seconds", "year", "day", "depth", "frequency"}
_LIKELY_WORDS |= {"yr", "jahr", "period"}

# The `Columns.order` that x needs. The less its name says, the fewer values may repeat.
_ORDER_IF_LIKELY = 0.9
_ORDER_IF_UNNAMED = 0.98

_EVEN_TOLERANCE = 0.01  # Even steps may differ by this share, as they are rounded for printing.


def find_axis(columns: Columns, signals: list[int]) -> Axis | None:
    """Return x, if the table has one. `signals` are the columns that the user has asked for."""
    hints = columns.hints
    if hints.no_x:
        return None
    if hints.x is not None:
        return read_column(columns, columns.find("--x", hints.x))
    free = [column for column in columns.numeric if column not in signals]
    axis = (
        _dates(columns, free)
        or _times(columns, free)
        or _date_fields(columns, free)
        or _year_and_period(columns, free)
        or _named_text(columns)
    )
    if axis is not None:
        return axis
    if len(columns.numeric) < 2:
        return _lone_numbers(columns, free)
    return (
        _named_numbers(columns, free)
        or _shared_numbers(columns, free)
        or _ordered_numbers(columns, free, bool(signals))
    )


def has_name_of_x(columns: Columns, column: int) -> bool:
    """Whether a column is named like time, year or depth."""
    return columns.first_words[column] in _SURE_WORDS | _LIKELY_WORDS


def looks_like_x(columns: Columns, column: int) -> bool:
    """Whether a numeric column has the name or the order of an x."""
    return has_name_of_x(columns, column) or columns.order(column) >= _ORDER_IF_UNNAMED


def _dates(columns: Columns, free: list[int]) -> Axis | None:
    """Take a column of dates, unless it is one date of export beside numbers named like x."""
    dates = [
        column for column in columns.of_kind("date") if not _labels_rows(columns, column, free)
    ]
    if not dates:
        return None
    column = _first_that_varies(columns, dates)
    is_of_export = not _varies(columns, column) and times_beside(columns, column) is None
    if is_of_export and any(has_name_of_x(columns, own) and _varies(columns, own) for own in free):
        return None
    return read_column(columns, column)


def _labels_rows(columns: Columns, column: int, free: list[int]) -> bool:
    """Whether periods like 2024-W01 only label rows that have a finer x."""
    cells = columns.sheet.column(column)
    if not re.fullmatch(PERIOD, cells[0].strip(), re.IGNORECASE):
        return False
    groups = np.zeros(len(cells), int) if columns.groups is None else columns.groups.of_row
    if count(paired(groups, numbered(cells))) == len(cells):
        return False
    others = [own for own in columns.of_kind("date") + columns.of_kind("time") if own != column]
    is_finer = (count(numbered(columns.sheet.column(own))) == len(cells) for own in others)
    is_ordered = (columns.order(own) == 1 for own in free[:1] if columns.first_words[own])
    return any(is_finer) or any(is_ordered)


def _times(columns: Columns, free: list[int]) -> Axis | None:
    """Take a column of times, or the column of dates like 20240131 that they belong to."""
    times = columns.of_kind("time")
    if not times:
        return None
    dates = _named(columns, free, {"date", "datum"})
    return read_column(columns, dates[0] if dates else _first_that_varies(columns, times))


def _date_fields(columns: Columns, free: list[int]) -> Axis | None:
    """Take the columns that are named year, month and so on."""
    fields = {}
    for column in reversed(free):  # The first column of a name wins.
        if columns.folded_names[column] in DATE_FIELDS:
            fields[columns.folded_names[column]] = column
    if "year" not in fields or "month" not in fields:
        return None
    used = sorted(fields.values())
    moments = from_fields({name: columns.numbers.exact(column) for name, column in fields.items()})
    if moments.hasnans:
        raise ValueError(
            f"line {columns.sheet.first_line_where(moments.isna())} has no valid date in "
            f"{columns.listed(used)}. Mend it, or pass --x or --no-x."
        )
    return Axis(used, moments)


def _year_and_period(columns: Columns, free: list[int]) -> Axis | None:
    """Take a column of years, and one with cells like Jan, M01 or Q3, or a quarter's number."""
    years = [column for column in free if columns.folded_names[column] == "year"]
    text = set(columns.of_kind("text")) - set(columns.groups.columns if columns.groups else ())
    for column, name in enumerate(columns.folded_names):
        is_number = name in ("quarter", "qtr") and column in free
        is_text = name in ("quarter", "qtr", "month", "period") and column in text
        if not years or not (is_number or is_text):
            continue
        sheet = columns.sheet
        cells = sheet.column(years[0]) + (" Q" if is_number else " ") + sheet.column(column)
        if columns.judge.kind(cells[0]) == "date":
            return read_joined(columns, [years[0], column], cells)
    return None


def _named_text(columns: Columns) -> Axis | None:
    """Take text for dates in an unusual spelling, if its name or --date-format says so."""
    labels = columns.groups.columns if columns.groups else []
    found = [column for column in columns.of_kind("text") if column not in labels]
    if columns.hints.date_format is None:
        found = _named(columns, found, _SURE_WORDS)
    return _read_first(columns, found)


def _lone_numbers(columns: Columns, free: list[int]) -> Axis | None:
    """Leave the only numeric column to be the signal, unless it is plainly x."""
    sure = _named(columns, free, _SURE_WORDS)
    return _read_first(columns, [column for column in sure if columns.order(column) == 1])


def _named_numbers(columns: Columns, free: list[int]) -> Axis | None:
    """Take numbers with a sure name, else with a likely name and in order, else the x of "x,y"."""
    found = _named(columns, free, _SURE_WORDS)
    found.sort(key=lambda column: columns.order(column) < 1)  # Strictly ordered ones come first.
    for column in _named(columns, free, _LIKELY_WORDS):
        if columns.order(column) >= _ORDER_IF_LIKELY:
            found.append(column)
    if len(columns.numeric) == 2:
        found += _named(columns, free[:1], {"x"})
    return _read_first(columns, found)


def _shared_numbers(columns: Columns, free: list[int]) -> Axis | None:
    """In a long table, take numbers that its labels share, and that no label has twice."""
    if columns.groups is None:
        return None
    found = []
    for column in free:
        if has_name_of_x(columns, column) or columns.order(column) == 1:
            own = numbered(columns.sheet.column(column))
            if count(own) < count(paired(columns.groups.of_row, own)) == len(own):
                found.append(column)
    found.sort(key=lambda column: not has_name_of_x(columns, column))
    return _read_first(columns, found)


def _ordered_numbers(columns: Columns, free: list[int], has_signals: bool) -> Axis | None:
    """Take a first column that is in order, else a row counter, else an even last column."""
    if not free:
        return None
    found = []
    measured = [column for column in free if not columns.is_counter(column)]
    can_spare_one = len(measured) > 1 or has_signals
    if measured and can_spare_one and columns.order(measured[0]) >= _ORDER_IF_UNNAMED:
        found.append(measured[0])
    if columns.is_counter(free[0]):
        found.append(free[0])
    if columns.order(free[-1]) == 1 and _is_even(columns.numbers.exact(free[-1])):
        found.append(free[-1])
    return _read_first(columns, found)


def _named(columns: Columns, among: list[int], words: set[str]) -> list[int]:
    """Return the columns whose name begins with one of `words`."""
    return [column for column in among if columns.first_words[column] in words]


def _first_that_varies(columns: Columns, among: list[int]) -> int:
    """Return the first column that is not constant, as a date of export is, or else the first."""
    return next((column for column in among if _varies(columns, column)), among[0])


def _varies(columns: Columns, column: int) -> bool:
    cells = columns.sheet.column(column)
    return bool(np.any(cells != cells[0]))


def _is_even(numbers: HostArray) -> bool:
    """Whether numbers are evenly spaced. Dates like 20240131 pass, as they jump between months."""
    if compact_dates(numbers, named_as_date=False) is not None:
        return True
    steps = np.diff(numbers)
    return bool(np.allclose(steps, steps[0], rtol=_EVEN_TOLERANCE, atol=0))


def _read_first(columns: Columns, found: list[int]) -> Axis | None:
    return read_column(columns, found[0]) if found else None
