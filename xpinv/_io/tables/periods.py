"""Periods as statistical offices write them, like 2019Q3. Each stands for its first day."""

import datetime
import re

from .cells import PERIOD, tidy

_PERIOD = re.compile(PERIOD, re.IGNORECASE)
_TWO_YEARS = re.compile(r"(?P<year>\d{4})[-/](?:\d\d)?(?P<next>\d\d)")

# By the letter of a period. K is the Nordic and Dutch quarter, and S a semester.
_MONTHS_IN = {"M": 1, "Q": 3, "K": 3, "S": 6, "H": 6}


def could_be_period(cell: str) -> bool:
    """Whether a cell is spelled like a period. 2011/12 may yet be a month."""
    return bool(_PERIOD.fullmatch(tidy(cell)) or _TWO_YEARS.fullmatch(tidy(cell)))


def first_days(cells: list[str]) -> list[str | None] | None:
    """Return the ISO day on which each period begins, or None if `cells` are no periods.

    A cell that is not a period of the same length as the first has None.
    """
    if _are_split_years(cells):
        return [f"{tidy(cell)[:4]}-01-01" for cell in cells]
    first = _PERIOD.fullmatch(tidy(cells[0]))
    if first is None:
        return None
    letter, _, _ = _parts(first)
    return [_first_day(tidy(cell), letter) for cell in cells]


def _are_split_years(cells: list[str]) -> bool:
    """Whether all cells are like 2019/20, and one at least cannot be a month."""
    could_be_months = True
    for cell in map(tidy, cells):
        match = _TWO_YEARS.fullmatch(cell)
        if match is None or (int(match["year"]) + 1) % 100 != int(match["next"]):
            return False
        could_be_months &= len(cell) == len("2011/12") and 1 <= int(match["next"]) <= 12
    return not could_be_months


def _first_day(cell: str, expected_letter: str) -> str | None:
    match = _PERIOD.fullmatch(cell)
    if match is None:
        return None
    letter, year, number = _parts(match)
    if letter != expected_letter:
        return None
    try:
        if letter == "W":
            return datetime.date.fromisocalendar(year, number, 1).isoformat()
        month = 1 + (number - 1) * _MONTHS_IN[letter]
        return datetime.date(year, month, int(match["day"] or 1)).isoformat()
    except ValueError:  # The year has no such period.
        return None


def _parts(match: re.Match[str]) -> tuple[str, int, int]:
    """Return the letter, the year and the number of a period."""
    if match["quarter"]:
        return "Q", int(match["late_year"]), int(match["quarter"])
    return match["letter"].upper(), int(match["year"]), int(match["number"])
