"""Finding what separates the cells of a line."""

import csv
import itertools
import re
from typing import NamedTuple

from .cells import Judge
from .hints import Hints
from .messages import quoted

ONE_COLUMN = "\x1f"  # A separator that no table holds, so that each line is one cell.

_CANDIDATES = "\t;|, "  # Ties go to the first: a comma may also be a decimal mark.
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}

# How much of a file the candidates are scored on.
_SCORED_LINES = 40
_SCORED_CELLS = 40
_SCORED_CHARACTERS = 100_000  # Of one line. It is below the csv module's limit for a cell.

# Spaces also cut numbers out of text, so they have to do clearly better than the others.
_SPACE_WEIGHT = 0.9

# A separator may leave at most this many lines whole for each line that it splits.
_WHOLE_PER_SPLIT = 9

# If this share of the lines are each one number or a gap, the file may be a single column.
_SINGLE_NUMBER_SHARE = 0.9


class Line(NamedTuple):
    """A line of the file."""

    number: int  # counted from 1
    text: str


def declared(line: str) -> str | None:
    """Return the separator that a first line like ``sep=;`` announces, as Excel reads it."""
    match = re.fullmatch(r'"?sep=([^"\r\n])"?\s*', line, re.IGNORECASE)
    return match[1] if match else None


def find(head: list[Line], hints: Hints, judge: Judge) -> str:
    """Return the separator of a file whose first lines with any content are `head`."""
    if hints.separator is not None:
        return _from_option(hints.separator)
    second_half = head[len(head) // 2 :]  # Titles are in the first.
    body = [line.text for line in second_half[-_SCORED_LINES:]]
    best = _best_candidate(body, judge)
    if best is None:
        return ONE_COLUMN
    if _are_single_numbers(body, judge) and _is_one_column(head, best, hints, judge):
        return ONE_COLUMN
    return best


def _from_option(option: str) -> str:
    """Return the character that --separator names."""
    separator = _NAMES.get(option.lower(), option)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError(f"--separator must be one character, tab or space, not {separator!r}.")
    return separator


def _best_candidate(lines: list[str], judge: Judge) -> str | None:
    """Return the separator with the highest score, or None if none of them yields a value."""
    scores = {separator: _score(lines, separator, judge) for separator in _CANDIDATES}
    scores[" "] *= _SPACE_WEIGHT
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else None


def _score(lines: list[str], separator: str, judge: Judge) -> float:
    """Sum, over the lines that `separator` splits, the share of their digits that are in values."""
    score = 0.0
    n_split = 0
    for line in lines:
        cells = _split(line, separator)
        if len(cells) < 2:
            continue
        n_split += 1
        # In a wide table, the first values may come after decades of gaps.
        scored = list(itertools.islice(filter(_count_digits, cells), _SCORED_CELLS))
        if line.strip() != cells[0]:  # Trailing white space separates nothing.
            in_values = sum(_count_digits(cell) for cell in scored if judge.is_value(cell))
            score += in_values / max(1, sum(map(_count_digits, scored)))
    n_whole = len(lines) - n_split
    return score if n_split >= n_whole / _WHOLE_PER_SPLIT else 0.0


def _are_single_numbers(lines: list[str], judge: Judge) -> bool:
    """Whether nearly every line also reads as one number, like "12,5" or "1 234", or as a gap."""
    n_single = sum(judge.kind(_as_one_cell(line)) in ("number", "gap") for line in lines)
    return n_single >= _SINGLE_NUMBER_SHARE * len(lines)


def _is_one_column(head: list[Line], separator: str, hints: Hints, judge: Judge) -> bool:
    """Whether `separator` is a part of the numbers, in a file that can be read both ways.

    The first rule that applies decides.
    """
    numbers = [line for line in head if judge.kind(_as_one_cell(line.text)) == "number"]
    n_split = sum(_is_split(line, separator) for line in numbers)
    if n_split == 0:
        return True

    # The user has named it as the decimal mark.
    if separator == "," and hints.decimal == ",":
        return True

    # A header has as many cells as the rows.
    above = [line for line in head if line.number < numbers[0].number]
    if above and hints.header is not False:
        return not _is_split(above[-1], separator)

    # A separator stands in every row.
    if n_split < len(numbers):
        return True

    return separator == "," and _is_comma_in_numbers(numbers, hints)


def _is_comma_in_numbers(lines: list[Line], hints: Hints) -> bool:
    """Whether lines like "31,4" are one number each. The first rule that applies decides."""
    rows = [_split(line.text, ",") for line in lines]
    before = [row[0] for row in rows]
    after = [row[1] for row in rows]

    # A number of its own has no leading zero, as in "3,05".
    if any(re.fullmatch(r"0\d+\s*", cell) for cell in after):
        return True

    # The decimal mark is known to be the point, or the first cells look like x.
    if hints.decimal or _counts_evenly(before):
        return False

    # Points before the comma group thousands, as in "1.234,5", unless there is also a "1,234.5".
    points_group = any("." in cell for cell in before)
    commas_group = any(
        len(left) <= 3 and "." in right for left, right in zip(before, after, strict=True)
    )
    if points_group and not commas_group:
        return True

    first = lines[0]
    raise ValueError(
        f"line {first.number}: {quoted(first.text.strip())} may be one number or two. "
        "Pass --separator , for two columns, or --decimal , for a decimal comma."
    )


def _counts_evenly(cells: list[str]) -> bool:
    """Whether `cells` are integers that move in equal steps, as x would."""
    # Two cells have one step, which proves nothing. Any 18 digits fit into 64 bits.
    if len(cells) < 3 or not all(re.fullmatch(r"\s*-?\d{1,18}", cell) for cell in cells):
        return False
    steps = {int(later) - int(earlier) for earlier, later in itertools.pairwise(cells)}
    return len(steps) == 1 and steps != {0}


def _split(line: str, separator: str) -> list[str]:
    """Return the cells of one line, as far as they can be told without the next."""
    reader = csv.reader([line[:_SCORED_CHARACTERS]], delimiter=separator, skipinitialspace=True)
    return next(reader, [])


def _is_split(line: Line, separator: str) -> bool:
    return len(_split(line.text.strip(), separator)) > 1


def _as_one_cell(line: str) -> str:
    return line.strip().strip('"')


def _count_digits(cell: str) -> int:
    return sum(map(str.isdecimal, cell))
