"""Reading columns of numbers, whatever their decimal mark."""

import math
import re
from typing import Any

import numpy as np

from ..._arrays.digits import may_have_lost_digits
from .cells import DIGITS, UNIT, Judge, tidy
from .hints import Hints
from .sheet import Sheet

_SWAP = str.maketrans(",.", ".,")
_SPELLED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])?(?P<before>[$€£¥])? ?(?(sign)|(?P<late>[-+])?)"
    rf"(?P<digits>{DIGITS['.']})(?(open)\)|(?P<minus>-)?) ?(?P<after>{UNIT})?"
)
# A mark that cannot group thousands: it has not three digits after it, or not one to three before.
_DECIMAL = {
    mark: re.compile(
        rf"\{mark}(?:(?!\d{{3}}(?![\deE]))(?=\d)(?!\d\d\{mark})"
        rf"|(?<=\d{{4}}.)\d|(?<=\D0.)\d|(?<=\D.)\d|(?<=[{other} '’\xa0\u202f]\d{{3}}.)\d)"
    )
    for mark, other in (".,", ",.")
}


class Numbers:
    """The numeric columns of a sheet, which tell each other their decimal mark."""

    def __init__(
        self, sheet: Sheet, columns: list[int], hints: Hints, judge: Judge, notes: list[str]
    ) -> None:
        self._sheet, self._judge, self._notes, self._given = sheet, judge, notes, hints.decimal
        self._columns, self._proofs, self.marks = columns, dict[int, str | None](), dict[int, str]()

    def _text(self, column: int) -> str:
        return "\n" + "\n".join(self._sheet.column(column))

    def _proven(self, column: int, text: str | None = None) -> str | None:
        """Return the decimal mark that some cell of a column leaves no doubt about."""
        if column not in self._proofs:
            text = self._text(column) if text is None else text
            found = {}
            for mark, other in (".,", ",."):
                match = mark in text and _DECIMAL[mark].search(text)
                if match := match or (
                    other in text and re.search(rf"\{other}\d{{3}}\{other}", text)
                ):
                    found[mark] = match.start()
            self._proofs[column] = min(found, key=found.__getitem__, default=None)
        return self._proofs[column]

    def _mark(self, column: int, text: str) -> str:
        sheet = self._sheet
        if mark := self._given or self._proven(column, text):
            return mark
        used = [mark for mark in ".," if mark in text and re.search(rf"\d\{mark}\d", text)]
        if used == ["."] and sheet.separator == ",":
            return "."
        others = set(map(self._proven, self._columns[:100])) - {None}
        if len(others) == 1 or not used:
            return "," if others == {","} else "."
        # All marks look like "1,234". That is three decimals unless other cells are like "987".
        doubtful = re.search(r"\n[-+ ]*[1-9]\d\d *(?:\n|$)", text) or sheet.separator == ","
        if len(used) > 1 or (doubtful and (used == [","] or sheet.separator == ";")):
            row = next(i for i, cell in enumerate(sheet.column(column)) if used[-1] in cell)
            raise ValueError(
                f"{sheet.cite(row, column)} may have decimals or thousands. "
                "Pass --decimal . or --decimal , to name the decimal mark."
            )
        if used == [","] or sheet.separator == ";":
            self._notes.append(
                f"took {used[0]!r} as the decimal mark of {sheet.label(column)!r} (see --decimal)"
            )
        return used[0]

    def floats(self, column: int) -> Any:
        """Return a column as floats, with NaN in its gaps."""
        cells, text = self._sheet.column(column), self._text(column)
        mark = self.marks[column] = self._mark(column, text)
        if mark == "," or "_" in text:  # Python would read 1_000.
            text = (text.translate(_SWAP) if mark == "," else text).replace("_", "?")
            parts = text[1:].split("\n")
            spelled = parts if len(parts) == len(cells) else [c.translate(_SWAP) for c in cells]
        else:
            spelled = cells
        try:
            values = np.array(spelled, dtype=float)
        except ValueError:
            values = np.array([_plain(cell) for cell in spelled])
            units: set[tuple[str, str]] = set()
            for row in np.flatnonzero(np.isnan(values) & (cells != "")).tolist():
                if not self._judge.is_gap(cells[row]):
                    values[row] = self._unusual(spelled[row], units, row, column)
        for word in self._judge.own:
            values[values == _plain(word.replace(",", "."))] = math.nan
            values[[] if "inf" not in word else np.isinf(values)] = math.nan
        if (infinite := np.flatnonzero(np.isinf(values))).size:
            raise ValueError(
                f"{self._sheet.cite(infinite[0], column)} is infinite. "
                "Replace it, or pass --missing inf to make it a gap."
            )
        return values

    def _unusual(self, cell: str, units: set[tuple[str, str]], row: int, column: int) -> float:
        """Read a number with grouped thousands, a unit, or an accountant's minus."""
        match = _SPELLED.fullmatch(tidy(cell)) if len(cell) < 100 else None
        if match is None or sum(map(bool, match.group("open", "sign", "late", "minus"))) > 1:
            raise ValueError(
                f"{self._sheet.cite(row, column)} is not a number with the decimal mark "
                f"{self.marks[column]!r}. Mend it, make it a gap with --missing, or see --decimal, "
                "--columns and --skip-lines."
            )
        if match["before"] or match["after"]:
            units.add((match["before"], match["after"]))
        if len(units) > 1:
            raise ValueError(
                f"{self._sheet.cite(row, column)} has another unit than the cells above. "
                "Convert the column to one unit."
            )
        size = float(re.sub("[, '’]", "", match["digits"]).lower().replace("d", "e"))
        negative = match["open"] or "-" in match.group("sign", "late", "minus")
        return -size if negative else size

    def note_rounding(self, column: int, values: Any) -> None:
        """Say so if a column holds an integer that its `values` have rounded."""
        if not may_have_lost_digits(values):
            return
        for row, cell in enumerate(map(tidy, self._sheet.column(column))):
            whole = re.fullmatch(r"[-+]?\d{16,308}", cell) and math.isfinite(values[row])
            if whole and int(cell) != int(values[row]):
                self._notes.append(
                    f"{self._sheet.cite(row, column)} has more digits than a float, so it is "
                    "rounded, and errors are measured from that"
                )
                return

    def exact(self, column: int) -> Any:
        """Return a column as integers if it holds nothing else. Floats would round large ones."""
        values = self.floats(column)
        if not (np.all(values == np.round(values)) and np.abs(values).max() < 2.0**62):
            return values
        try:
            small = np.abs(values).max() < 2.0**53
            return (values if small else self._sheet.column(column)).astype(np.int64)
        except ValueError:
            return values


def _plain(cell: str) -> float:
    try:
        return float(cell or "nan")
    except ValueError:
        return math.nan
