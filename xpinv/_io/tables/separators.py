"""Finding what separates the cells of a line."""

import csv
import itertools
import re
from collections import Counter

from .cells import Judge
from .hints import Hints, quoted

_CANDIDATES = "\t;|, "  # Ties go to the first: a comma may also be a decimal mark.
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
ONE_COLUMN = "\x1f"  # A separator that no table holds.


def declared(line: str) -> str | None:
    """Return the separator that a first line like ``sep=;`` announces."""
    match = re.fullmatch(r'"?sep=([^"\r\n])"?\s*', line, re.IGNORECASE)
    return match[1] if match else None


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line, as far as they can be told without the next."""
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])


def find(sample: list[tuple[int, str]], hints: Hints, judge: Judge) -> str:
    """Choose the separator that makes values of most digits in the numbered lines of `sample`."""
    if hints.separator is not None:
        separator = _NAMES.get(hints.separator.lower(), hints.separator)
        if len(separator) != 1 or separator in '"\r\n':
            raise ValueError(f"--separator must be one character, tab or space, not {separator!r}.")
        return separator
    lines = [line for _, line in sample]
    body = lines[len(lines) // 2 :][-40:]
    scores = {each: _score(body, each, judge) for each in _CANDIDATES}
    scores[" "] *= 0.9  # Spaces also cut numbers out of text.
    best = max(scores, key=scores.__getitem__)
    whole = [(n, line) for n, line in sample if judge.kind(line.strip().strip('"')) == "number"]
    lone = [judge.kind(line.strip().strip('"')) in ("number", "gap") for line in body]
    if sum(lone) < 0.9 * len(body):
        return best if scores[best] else ONE_COLUMN

    # Each line is also one number, like "12,5" or "1 234".
    cut = [(n, line) for n, line in whole if len(split(line.strip(), best)) > 1]
    if not (scores[best] and cut) or (best == "," and hints.decimal == ","):
        return ONE_COLUMN
    above = [line for n, line in sample if n < whole[0][0]]
    if above and hints.header is not False:
        return best if len(split(above[-1].strip(), best)) > 1 else ONE_COLUMN
    if best != ",":
        return best if len(cut) == len(whole) else ONE_COLUMN
    rows = [split(line, best) for _, line in whole]
    if len(cut) < len(whole) or any(re.fullmatch(r"0\d+\s*", row[1]) for row in rows):
        return ONE_COLUMN
    if hints.decimal or _counts_up([row[0] for row in rows]):
        return best
    if any("." in row[1] and len(row[0]) < 4 for row in rows) or not any("." in r[0] for r in rows):
        raise ValueError(
            f"line {cut[0][0]}: {quoted(cut[0][1].strip())} may be one number or two. "
            "Pass --separator , for two columns, or --decimal , for a decimal comma."
        )
    return ONE_COLUMN


def _score(lines: list[str], separator: str, judge: Judge) -> float:
    rows = [split(line, separator)[:40] for line in lines]
    score = 0.0
    for line, row in zip(lines, rows, strict=True):
        digits = [sum(map(str.isdecimal, cell)) for cell in row]
        if len(row) > 1 and line.strip() != row[0]:
            valued = sum(n for n, cell in zip(digits, row, strict=True) if judge.is_value(cell))
            score += valued / max(1, sum(digits))
    usual = Counter(len(row) > 1 for row in rows)
    return score if usual[True] >= usual[False] / 9 else 0.0


def _counts_up(cells: list[str]) -> bool:
    """Whether `cells` are integers that move in equal steps, as x would."""
    if len(cells) < 3 or not all(re.fullmatch(r"\s*-?\d{1,18}", cell) for cell in cells):
        return False
    steps = {int(b) - int(a) for a, b in itertools.pairwise(cells)}
    return len(steps) == 1 and steps != {0}
