"""What each column of a sheet holds, and which one is x."""

import re
import unicodedata
from collections import Counter
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import dates
from .cells import Judge
from .hints import Hints, listed, quoted
from .numbers import Numbers
from .sheet import Sheet

_SAMPLE = 30
# First words of names. The sure ones make a column x even if it is in no order.
_DATE_WORDS = {"date", "datum", "datetime", "day", "month", "timestamp", "time", "yyyymmdd"}
_SURE = {"date", "datum", "datetime", "timestamp", "time", "zeit", "wavelength", "wavenumber"}
_LIKELY = {"x", "t", "ts", "epoch", "elapsed", "seconds", "year", "day", "depth", "frequency"}
_COUNTERS = {"", "index", "id", "row", "no", "nr", "n", "sample", "unnamed", "record"}
_NOTES = {"note", "notes", "comment", "comments", "remark", "remarks", "flag", "flags", "status"}
_FIELDS = ("year", "month", "day", "hour", "minute", "second")


class Axis(NamedTuple):
    """The x of a table."""

    columns: list[int]  # more than one if the date and the time stand apart
    values: Any  # a pandas index, in the order of the file


class Columns:
    """The columns of a sheet, each read when it is first needed."""

    def __init__(self, sheet: Sheet, hints: Hints, judge: Judge, notes: list[str]) -> None:
        self.sheet, self._hints, self._judge, self._notes = sheet, hints, judge, notes
        self.kinds = [self._kind(column) for column in range(len(sheet.names))]
        self.numeric = [column for column, kind in enumerate(self.kinds) if kind == "number"]
        self.numbers = Numbers(sheet, self.numeric, hints, judge, notes)
        self._exact: dict[int, Any] = {}

    def _kind(self, column: int) -> str:
        """Return the kind that prevails among cells from all over a column."""
        rows, judge = self.sheet.rows, self._judge
        cells = self.sheet.records.column(column, rows[:: 1 + len(rows) // _SAMPLE])
        kinds = Counter(map(judge.kind, cells))
        if kinds["gap"] > len(cells) / 2:
            rare = [cell for cell in pd.unique(self.sheet.column(column)) if not judge.is_gap(cell)]
            kinds = Counter(map(judge.kind, rare[:: 1 + len(rare) // _SAMPLE]))
        del kinds["gap"]
        return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="gap")

    @cached_property
    def _words(self) -> list[str]:
        return [re.match(r"[^\W\d_]*", _folded(name))[0] for name in self.sheet.names]  # type: ignore[index]

    def find(self, option: str, wish: str) -> int:
        """Return the column with the name `wish`, or with that number, counted from 1."""
        names = self.sheet.names
        found = [i for i, name in enumerate(names) if name == wish]
        found = found or [i for i, name in enumerate(names) if _folded(name) == _folded(wish)]
        if len(found) > 1:
            raise ValueError(f"{option} {wish!r} names several columns. Give its number instead.")
        if found or (wish.isdecimal() and len(wish) < 9 and 1 <= int(wish) <= len(names)):
            return found[0] if found else int(wish) - 1
        raise ValueError(
            f"{option} {wish!r} is no column. Choose from {self.listed(range(len(names)))}, "
            f"or give a number from 1 to {len(names)}."
        )

    def listed(self, columns: Any) -> str:
        """Name some columns, for a message."""
        return listed([self.sheet.label(column) for column in columns])

    def _numbers(self, column: int) -> Any:
        if column not in self._exact:
            self._exact[column] = self.numbers.exact(column)
        return self._exact[column]

    def is_counter(self, column: int) -> bool:
        """Whether a column only numbers the rows."""
        if self.sheet.header is None or self._words[column] not in _COUNTERS:
            return False
        named = re.fullmatch(r"\W*|[^\W\d]+\W*|unnamed: \d+", _folded(self.sheet.names[column]))
        return bool(named) and set(np.diff(self._numbers(column)[:1000])) in ({1}, {-1})

    def axis(self, signals: list[int]) -> Axis | None:
        """Return x. None of the columns that were asked for as `signals` is a candidate."""
        hints, words = self._hints, self._words
        if hints.no_x:
            return None
        if hints.x is not None:
            return self._read(self.find("--x", hints.x))
        numeric = [column for column in self.numeric if column not in signals]
        for kind in ("date", "time"):
            if found := [column for column, own in enumerate(self.kinds) if own == kind]:
                varied = (c for c in found if len(set(self.sheet.column(c)[:10_000])) > 1)
                compact = [c for c in numeric if kind == "time" and words[c] in ("date", "datum")]
                return self._read(next(iter(compact), next(varied, found[0])))
        fields = {words[c]: c for c in reversed(numeric) if _folded(self.sheet.names[c]) in _FIELDS}
        if "year" in fields and "month" in fields:
            return self._from_fields(fields)
        for column, kind in enumerate(self.kinds):
            if kind == "text" and (words[column] in _SURE or hints.date_format is not None):
                return self._read(column)
        found = [c for c in numeric if words[c] in _SURE]
        if len(self.numeric) < 2:  # A lone column is the signal, unless it is plainly x.
            return self._read(found[0]) if found and self._order(found[0]) == 1 else None
        found.sort(key=lambda column: self._order(column) < 1)
        found += [c for c in numeric if words[c] in _LIKELY and self._order(c) >= 0.9]
        found += [c for c in numeric[:1] if words[c] == "x" and len(self.numeric) == 2]
        if not found:  # A row counter serves only if nothing else does.
            rest = [column for column in numeric if not self.is_counter(column)]
            spare = len(rest) > 1 or signals
            found = [c for c in rest[:1] if spare and self._order(c) >= 0.98]
            found += [c for c in numeric[:1] if self.is_counter(c)]
            found += [c for c in numeric[-1:] if self._order(c) == 1 and self._is_even(c)]
        return self._read(found[0]) if found else None

    def require_a_signal(self, axis: Axis | None) -> None:
        """Refuse a table whose signal has no values, so that its x is not fitted in that place."""
        others = [c for c in self.numeric if axis is None or c not in axis.columns]
        empty = [
            column
            for column, name in enumerate(self.sheet.names)
            if name and self.kinds[column] == "gap" and self._words[column] not in _NOTES
        ]
        if not empty or self._has_a_signal(others, axis):
            return
        way_out = (
            f", or pass --columns {others[0] + 1} to fit {self.listed(others)}" if others else ""
        )
        raise ValueError(
            f"{self.listed(empty)} has no values, so no column of numbers is left as a signal. "
            f"Check the file{way_out}."
        )

    def _has_a_signal(self, numeric: list[int], axis: Axis | None) -> bool:
        """Whether one of the `numeric` columns is no row counter, and would not serve as x."""
        rest = [column for column in numeric if not self.is_counter(column)]
        if len(rest) != 1 or axis is not None or self._hints.no_x:
            return bool(rest)
        return self._words[rest[0]] not in _SURE | _LIKELY and self._order(rest[0]) < 0.98

    def _order(self, column: int) -> float:
        """Return the share of a column's steps that go one way, or 0 if any goes the other way."""
        steps = np.diff(self._numbers(column))
        steps = steps[~np.isnan(steps)]
        up, down = np.sum(steps > 0), np.sum(steps < 0)
        if len(steps) < 2 or (up and down):
            return 0.0
        if len(steps) > 4 and max(up, down) == len(steps) - 1:
            return 0.999  # One repeat is no reason to doubt that a short column is x.
        return float(max(up, down)) / len(steps)

    def _is_even(self, column: int) -> bool:
        steps = np.diff(self._numbers(column))
        dated = dates.compact_dates(self._numbers(column), False) is not None
        return dated or bool(np.allclose(steps, steps[0], rtol=0.01, atol=0))

    def _require_all(self, column: int, missing: Any) -> None:
        if missing.any():
            raise ValueError(
                f"line {self.sheet.line(int(np.argmax(missing)))} has no x in "
                f"{quoted(self.sheet.label(column))}. Fill it in, or pass --x or --no-x."
            )

    def _from_fields(self, fields: dict[str, int]) -> Axis:
        moments = dates.from_fields({name: self._numbers(c) for name, c in fields.items()})
        if moments.hasnans:
            raise ValueError(
                f"line {self.sheet.line(int(np.argmax(moments.isna())))} has no valid date in "
                f"{self.listed(sorted(fields.values()))}. Mend it, or pass --x or --no-x."
            )
        return Axis(sorted(fields.values()), moments)

    def _read(self, column: int) -> Axis:
        sheet, hints, kind = self.sheet, self._hints, self.kinds[column]
        cells, cite = sheet.column(column), partial(sheet.cite, column=column)
        self._require_all(column, cells == "")
        if kind == "time" and hints.date_format is None:
            return Axis([column], dates.read_times(cells, cite, self._notes))
        clocks = [c for c in (column + 1, column - 1) if self.kinds[max(c, 0) :][:1] == ["time"]]
        if kind == "number" and hints.date_format is None:
            numbers = self._numbers(column)
            self._require_all(column, np.isnan(numbers))
            moments = dates.compact_dates(numbers, self._words[column] in _DATE_WORDS)
            if moments is None or not clocks:
                return Axis([column], pd.Index(numbers) if moments is None else moments)
        if ":" in cells[0] or (hints.date_format and "%M" not in hints.date_format):
            clocks = []
        if clocks:
            cells = cells + " " + sheet.column(clocks[0])

            def cite(row: int) -> str:  # type: ignore[misc]
                return f"line {sheet.line(row)}: {quoted(cells[row])}"

        return Axis(
            sorted([column, *clocks[:1]]), dates.read_dates(cells, hints, cite, self._notes)
        )


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()
