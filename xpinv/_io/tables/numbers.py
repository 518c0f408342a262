"""Reading columns of numbers, whatever their decimal mark."""

import math
import re

import numpy as np

from ..._arrays.digits import may_have_lost_digits
from ..._arrays.types import HostArray
from .cells import (
    CURRENCY,
    FOOTNOTE,
    LETTER_FLAGS,
    POINT_NUMBER,
    UNIT,
    VALUE_LENGTH_LIMIT,
    Judge,
    tidy,
)
from .hints import Hints
from .sheet import Sheet

_SWAP_MARKS = str.maketrans(",.", ".,")
_ASKED_COLUMNS = 100  # A column in doubt takes its decimal mark from the first so many.

_EXACT_IN_FLOAT64 = 2.0**53  # float64 holds every integer below this.
_SAFE_IN_INT64 = 2.0**62  # Below this, the difference of two integers fits into int64.
_LONG_INTEGER = re.compile(r"[-+]?\d{16,308}")  # 2**53 has 16 digits, and float64 ends at 309.

# A number that `float` cannot read, once its decimal mark is a point.
_DECORATED = re.compile(
    rf"(?P<bracket>\()?(?P<sign>[-+])?(?P<currency>{CURRENCY})? ?"  # (5), -$5
    r"(?(sign)|(?P<late_sign>[-+])?)"  # $-5
    rf"(?P<digits>{POINT_NUMBER})"
    r"(?(bracket)\)|(?P<trailing_minus>-)?)"  # 5-
    rf"(?:(?P<flags>{LETTER_FLAGS})| ?(?P<unit>{UNIT})?)"  # 5 p, 5 kg
    rf"(?P<footnote>{FOOTNOTE})?"
)

# A whole cell like "987", in the text of a column.
_THREE_DIGITS = re.compile(r"\n[-+ ]*[1-9]\d\d *(?:\n|$)")


def _proofs_of_decimal(mark: str, other: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Return patterns for a `mark` that cannot group thousands, and an `other` that must."""
    cannot_group = (
        rf"\{mark}(?:"
        rf"(?!\d{{3}}(?![\deE]))(?=\d)(?!\d\d\{mark})"  # 1.5 and 1.2345, but not 1.23.456
        r"|(?<=\d{4}.)\d"  # 1234.567
        r"|(?<=\D0.)\d"  # 0.123
        r"|(?<=\D.)\d"  # .123
        rf"|(?<=[{other} '’\xa0\u202f]\d{{3}}.)\d"  # 1,234.567
        r")"
    )
    must_group = rf"\{other}\d{{3}}\{other}"  # 1,234,567
    return re.compile(cannot_group), re.compile(must_group)


_PROOFS = {".": _proofs_of_decimal(".", ","), ",": _proofs_of_decimal(",", ".")}


class Numbers:
    """The numeric columns of a sheet, which tell each other their decimal mark.

    The `text` of a column is all its cells, each after a line end. One search through that is much
    faster than a search in every cell.
    """

    def __init__(
        self, sheet: Sheet, columns: list[int], hints: Hints, judge: Judge, notes: list[str]
    ) -> None:
        self.marks: dict[int, str] = {}  # the decimal mark of each column that has been read
        self._sheet = sheet
        self._columns = columns
        self._given_mark = hints.decimal
        self._judge = judge
        self._notes = notes
        self._has_met_flags = False
        self._is_wide = bool(hints.wide)
        self._units: dict[int, tuple[str, str]] = {}  # by signal: a column, or if wide a row
        self._proven_marks: dict[int, str | None] = {}
        self._exact: dict[int, HostArray] = {}

    def floats(self, column: int) -> HostArray:
        """Return a column as floats, with NaN in its gaps."""
        cells = self._sheet.column(column)
        text = _as_text(cells)
        self.marks[column] = self._choose_mark(column, text)
        spelled = _with_decimal_points(cells, text, self.marks[column])
        try:
            values = np.array(spelled, dtype=float)
        except ValueError:
            values = self._read_cell_by_cell(column, cells, spelled)

        for word in self._judge.user_gaps:  # --missing -999 also stands for -999.0.
            values[values == _float_or_nan(word.replace(",", "."))] = math.nan
            if "inf" in word:
                values[np.isinf(values)] = math.nan
        infinite = np.flatnonzero(np.isinf(values))
        if infinite.size:
            raise ValueError(
                f"{self._sheet.cite(infinite[0], column)} is infinite. "
                "Replace it, or pass --missing inf to make it a gap."
            )
        return values

    def exact(self, column: int) -> HostArray:
        """Return a column as integers if it holds nothing else. Floats would round large ones."""
        if column not in self._exact:
            self._exact[column] = self._as_integers(column, self.floats(column))
        return self._exact[column]

    def note_rounding(self, column: int, values: HostArray) -> None:
        """Say so if a column holds an integer that its `values` have rounded."""
        if not may_have_lost_digits(values):
            return
        for row, cell in enumerate(map(tidy, self._sheet.column(column))):
            is_long = _LONG_INTEGER.fullmatch(cell) and math.isfinite(values[row])
            if is_long and int(cell) != int(values[row]):
                self._notes.append(
                    f"{self._sheet.cite(row, column)} has more digits than a float, so it is "
                    "rounded, and errors are measured from that"
                )
                return

    def _choose_mark(self, column: int, text: str) -> str:
        """Return a column's decimal mark. The first rule that applies decides."""
        known = self._given_mark or self._proven_mark(column, text)
        if known:
            return known

        used = [mark for mark in ".," if mark in text and re.search(rf"\d\{mark}\d", text)]
        if used == ["."] and self._sheet.separator == ",":
            return "."

        # The other columns agree on a mark.
        proven = {self._proven_mark(other) for other in self._columns[:_ASKED_COLUMNS]} - {None}
        if proven == {","}:
            return ","
        if proven == {"."} or not used:
            return "."
        return self._guess_mark(column, text, used)

    def _guess_mark(self, column: int, text: str, used: list[str]) -> str:
        """Take a mark that always looks like "1,234" for the decimal one, or refuse to guess."""
        sheet = self._sheet
        mark = used[-1]
        # Points are the usual decimal mark, except in files with semicolons.
        may_group = mark == "," or sheet.separator == ";"
        # Beside "987", or between commas that separate cells, "1,234" may well be a whole number.
        seems_to_group = _THREE_DIGITS.search(text) or sheet.separator == ","
        if len(used) > 1 or (may_group and seems_to_group):
            row = next(row for row, cell in enumerate(sheet.column(column)) if mark in cell)
            raise ValueError(
                f"{sheet.cite(row, column)} may have decimals or thousands. "
                "Pass --decimal . or --decimal , to name the decimal mark."
            )
        if may_group:
            self._notes.append(
                f"took {mark!r} as the decimal mark of {sheet.label(column)!r} (see --decimal)"
            )
        return mark

    def _proven_mark(self, column: int, text: str | None = None) -> str | None:
        """Return the decimal mark that some cell of a column leaves no doubt about."""
        if column not in self._proven_marks:
            text = text or _as_text(self._sheet.column(column))
            self._proven_marks[column] = _first_proven_mark(text)
        return self._proven_marks[column]

    def _read_cell_by_cell(
        self, column: int, cells: HostArray, spelled: HostArray | list[str]
    ) -> HostArray:
        """Read a column with gaps, grouped thousands, a unit, flags or an accountant's minus."""
        values = np.array([_float_or_nan(cell) for cell in spelled])
        for row in np.flatnonzero(np.isnan(values) & (cells != "")).tolist():
            if self._judge.is_gap(cells[row]):
                continue
            match = _match_decorated(spelled[row])
            if match is None:
                raise ValueError(
                    f"{self._sheet.cite(row, column)} is not a number with the decimal mark "
                    f"{self.marks[column]!r}. Mend it, make it a gap with --missing, or see "
                    "--decimal, --columns and --skip-lines."
                )
            self._check_unit(match, row, column)
            values[row] = _decorated_value(match)
        return values

    def _check_unit(self, match: re.Match[str], row: int, column: int) -> None:
        """Refuse a second unit in one signal, and note the first flag."""
        if (match["flags"] or match["footnote"]) and not self._has_met_flags:
            self._has_met_flags = True
            place = self._sheet.cite(row, column).replace(":", ",", 1)
            self._notes.append(f"ignored the flags after numbers, as in {place}")

        # As flags, b and d may also be a billion and a day.
        unit = match["flags"] if match["flags"] in (" b", " d") else match["unit"]
        own = (match["currency"], unit)
        first = self._units.setdefault(row if self._is_wide else column, own) if any(own) else own
        if own != first and {own[1], first[1]} != {" b", " d"}:
            raise ValueError(
                f"{self._sheet.cite(row, column)} has another unit than the cells before it. "
                "Convert the signal to one unit."
            )

    def _as_integers(self, column: int, values: HostArray) -> HostArray:
        """Return a column as int64 if its `values` are all whole, and else those."""
        if not np.all(values == np.round(values)):
            return values
        largest = np.abs(values).max()
        if largest < _EXACT_IN_FLOAT64:
            return values.astype(np.int64)
        if largest >= _SAFE_IN_INT64:
            return values
        try:
            return self._sheet.column(column).astype(np.int64)
        except ValueError:  # They are spelled like 1e18.
            return values


def _as_text(cells: HostArray) -> str:
    return "\n" + "\n".join(cells)


def _first_proven_mark(text: str) -> str | None:
    """Return the decimal mark that is proven first. A cell with the other is reported later."""
    proven_at = {}
    for mark, other in (".,", ",."):
        cannot_group, must_group = _PROOFS[mark]
        # Looking for a character is much faster than searching for a pattern in vain.
        match = cannot_group.search(text) if mark in text else None
        if match is None and other in text:
            match = must_group.search(text)
        if match is not None:
            proven_at[mark] = match.start()
    return min(proven_at, key=proven_at.__getitem__, default=None)


def _with_decimal_points(cells: HostArray, text: str, mark: str) -> HostArray | list[str]:
    """Respell the cells of a column for `float`."""
    if mark == "." and "_" not in text:
        return cells
    if mark == ",":
        text = text.translate(_SWAP_MARKS)
    text = text.replace("_", "?")  # `float` would read 1_000.
    spelled = text[1:].split("\n")
    if len(spelled) != len(cells):  # A cell holds a line end.
        marks = _SWAP_MARKS if mark == "," else {}
        return [cell.translate(marks).replace("_", "?") for cell in cells]
    return spelled


def _match_decorated(cell: str) -> re.Match[str] | None:
    """Return the parts of a number, or None if it is none or has more than one sign."""
    if len(cell) >= VALUE_LENGTH_LIMIT:
        return None
    match = _DECORATED.fullmatch(tidy(cell))
    if match is None:
        return None
    signs = match.group("bracket", "sign", "late_sign", "trailing_minus")
    return match if sum(map(bool, signs)) <= 1 else None


def _decorated_value(match: re.Match[str]) -> float:
    ungrouped = re.sub("[, '’]", "", match["digits"])
    size = float(ungrouped.lower().replace("d", "e"))
    is_negative = match["bracket"] or "-" in match.group("sign", "late_sign", "trailing_minus")
    return -size if is_negative else size


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell or "nan")  # Empty cells are common, and raising for each is slow.
    except ValueError:
        return math.nan
