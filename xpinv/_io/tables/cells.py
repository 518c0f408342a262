"""Telling by its look what a cell holds."""

import re
import unicodedata
from collections.abc import Iterable

GAPS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "?", "\\n", "missing", "nil", "none", "null"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "#n/a", "#na", "#nv"}
    | {"#div/0!", "#null!", "#num!", "#ref!", "#value!", "#name?"}
)
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
UNIT = (
    r"(?:%|[$€£¥]|°\s?[CF]?|deg\s?[CF]?|ppm|ppb|rpm|dB[Am]?|min|sec|mph|psi|lux|USD|EUR|"
    r"[nuµμmchkMG]?(?:s|h|m|g|l|L|V|A|Wh?|J|N|K|Pa|bar|Hz|Ω)[23]?(?:/(?:s|h|min|k?g|L|m)[23]?)?)"
)


def _digits(point: str, group: str) -> str:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}|\d+"
    return rf"(?:(?:{whole})(?:\{point}\d*)?|\{point}\d+)(?:[eEdD][-+]?\d+)?"


# An unsigned number, with its thousands grouped or not, by its decimal mark.
DIGITS = {".": _digits(".", ","), ",": _digits(",", r"\.")}
CLOCK = r"\d{1,2}:\d\d(?::\d\d)?(?:[.,]\d+)?"
_NUMBER = re.compile(
    rf"[-+(]?[$€£¥]? ?[-+]?(?:{DIGITS['.']}|{DIGITS[',']}|(?i:inf|infinity)|∞)[-)]? ?{UNIT}?"
)
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{4}}[-/]\d\d?|\d\d?[-/]\d{{4}}"
    rf"|\d{{1,4}}[a-z.]{{0,2}}[- /]?{_MONTH}[-,. /]*\d{{1,4}}|{_MONTH}[-. /]*\d[\d ,/sthndr-]*"
    rf"|\d{{8}}(?=[T _]\d))(?:[T ,_]+\d[\d:.,]*(?: ?[ap]\.?m\.?)?"
    rf"(?: ?[a-z]{{1,5}})?(?: ?[-+][\d:]+)?)?",
    re.IGNORECASE,
)
_TIME = re.compile(rf"-?(?:\d+ days?,? \+?|\d{{0,6}}){CLOCK}(?: ?[ap]\.?m\.?)?", re.IGNORECASE)


def tidy(cell: str) -> str:
    """Return a cell without padding, and with plain digits, spaces and minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return cell.strip(" \t\r\n\0\x1a\ufeff\u200b")


class Judge:
    """Sorts cells into "gap", "number", "date", "time" (of day, or elapsed) and "text"."""

    def __init__(self, missing: Iterable[str] = ()) -> None:
        """`missing` are the user's own words for a gap."""
        self.own = {tidy(word).casefold() for word in missing}
        self.gaps = GAPS | self.own

    def is_gap(self, cell: str) -> bool:
        """Whether `cell` stands for a missing value."""
        return tidy(cell).casefold() in self.gaps

    def kind(self, cell: str) -> str:
        """Return the kind of `cell`."""
        cell = tidy(cell)
        if cell.casefold() in self.gaps:
            return "gap"
        patterns = {"number": _NUMBER, "date": _DATE, "time": _TIME} if len(cell) < 100 else {}
        return next((kind for kind, pattern in patterns.items() if pattern.fullmatch(cell)), "text")

    def is_value(self, cell: str) -> bool:
        """Whether `cell` is a number, a date or a time."""
        return self.kind(cell) not in ("gap", "text")
