"""Telling by its look what a cell holds."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal, TypeAlias

# A "time" is a time of day or an elapsed time. A "date" may include a time of day.
Kind: TypeAlias = Literal["gap", "number", "date", "time", "text"]
VALUE_KINDS: tuple[Kind, ...] = ("number", "date", "time")

# A longer cell is text. Not trying the patterns on it bounds their backtracking.
VALUE_LENGTH_LIMIT = 100

# How people, programs and spreadsheets spell a missing value, in lower case.
GAPS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "?", "\\n", "missing", "nil", "none", "null"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "#n/a", "#na", "#nv"}
    | {"#div/0!", "#null!", "#num!", "#ref!", "#value!", "#name?"}
    | {"...", "....", "***", "****", "*****", "[x]", "(na)"}
)

# Eurostat writes a colon, and may give the reason as a flag, as in ": c".
_FLAGGED_GAP = re.compile(r": ?@?[a-z]{0,3}")

# Besides white space: NUL, the end-of-file sign of DOS, a byte-order mark and a zero-width space.
PADDING = " \t\r\n\0\x1a\ufeff\u200b"

# Raised digits after a number must not become its own.
_POWER_OF_TEN = re.compile(r"(?<![\d.,])10(?=[⁻⁰¹²³⁴-⁹])")
_RAISED_FOOTNOTE = re.compile(r"(?<=\d) ?⁽?[⁰¹²³⁴-⁹]+⁾?")

# Pieces of patterns that other files use too.
MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
CLOCK = r"\d{1,2}:\d\d(?::\d\d)?(?:[.,]\d+)?"  # 9:30, 09:30:15.25
CURRENCY = "[$€£¥]"
UNIT = (
    rf"(?:%|{CURRENCY}|°\s?[CF]?|deg\s?[CF]?|ppm|ppb|rpm|dB[Am]?|min|sec|mph|psi|lux|USD|EUR|"
    r"[nuµμmchkMG]?(?:s|h|m|g|l|L|V|A|Wh?|J|N|K|Pa|bar|Hz|Ω)[23]?"  # a prefix, a unit and a power
    r"(?:/(?:s|h|min|k?g|L|m)[23]?)?)"  # per another unit
)

# What publishers put after a value that is provisional, estimated and so on: 3.5 p, 3.5(P), 3.5*.
# The flags s and m are read as units are. n joins no other letter, as "bn" is a billion.
LETTER_FLAGS = " (?:[bcdefipruz]{1,3}|n)"
FOOTNOTE = r" ?(?:\*{1,3}|\([A-Za-z]\)|\[[A-Za-z]\])"

PERIOD = (
    r"(?P<year>\d{4})[- /]?(?P<letter>[MQKSHW])(?P<number>\d\d?)"  # 2019M01, 2019-Q3, 2019 W05
    r"(?:D(?P<day>\d\d))?"  # 2019M01D31
    r"|Q(?P<quarter>\d)[- /]?(?P<late_year>\d{4})"  # Q3 2019
)


def _unsigned_number(point: str, group: str) -> str:
    """Return a pattern for the decimal mark `point` and the thousands mark `group`."""
    in_threes = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"  # 1,234,567 or 1 234 567
    indian = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"  # 12,34,567
    whole = rf"{in_threes}|{indian}|\d+"
    exponent = r"[eEdD][-+]?\d+"  # Fortran writes a D.
    return rf"(?:(?:{whole})(?:\{point}\d*)?|\{point}\d+)(?:{exponent})?"


POINT_NUMBER = _unsigned_number(".", ",")
_COMMA_NUMBER = _unsigned_number(",", r"\.")
_NUMBER = re.compile(
    rf"[-+(]?{CURRENCY}? ?[-+]?"
    rf"(?:{POINT_NUMBER}|{_COMMA_NUMBER}|(?i:inf|infinity)|∞)"
    rf"[-)]? ?{UNIT}?"  # Accountants write -1.5 as (1.5) or 1.5-.
    rf"(?:{LETTER_FLAGS}|{FOOTNOTE})?"
)

_MONTH_NAME = rf"(?:{MONTH})[a-z]*"
_AM_PM = r"(?: ?[ap]\.?m\.?)?"
_DATE = re.compile(
    rf"{PERIOD}"
    r"|(?:19|20)\d\d[-/](?:19|20)\d\d"  # 2019/2020
    r"|"
    r"(?:[a-z]{3,9},? )?"  # a weekday
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"  # 2024-01-31, 31.01.24
    r"|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}"  # 2024-01, 01/2024
    rf"|\d{{1,4}}[a-z.]{{0,2}}[- /]?{_MONTH_NAME}[-,. /]*\d{{1,4}}"  # 31st January 2024
    rf"|(?:19|20)\d\d[- /]?{_MONTH_NAME}"  # 2024 JAN
    rf"|{_MONTH_NAME}[-. /]*\d[\d ,/sthndr-]*"  # Jan 31st, 2024
    r"|\d{8}(?=[T _]\d))"  # 20240131, which is a number unless a time follows
    rf"(?:[T ,_]+\d[\d:.,]*{_AM_PM}"  # a time of day
    r"(?: ?[a-z]{1,5})?(?: ?[-+][\d:]+)?)?",  # its zone and its offset
    re.IGNORECASE,
)

# An elapsed time may begin with its days, or have more than two digits for its hours.
_TIME = re.compile(rf"-?(?:\d+ days?,? \+?|\d{{0,6}}){CLOCK}{_AM_PM}", re.IGNORECASE)

# The first that fits decides. 2019K2 is a quarter, and no number with a unit.
_PATTERNS: list[tuple[Kind, re.Pattern[str]]] = [
    ("date", re.compile(PERIOD)),
    ("number", _NUMBER),
    ("date", _DATE),
    ("time", _TIME),
]


def tidy(cell: str) -> str:
    """Return a cell without padding, and with plain digits, spaces and minus signs."""
    if not cell.isascii():
        cell = _RAISED_FOOTNOTE.sub("*", _POWER_OF_TEN.sub("10^", cell))
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return cell.strip(PADDING)


class Judge:
    """Tells the kind of a cell."""

    def __init__(self, missing: Iterable[str] = ()) -> None:
        """`missing` are the user's own words for a gap."""
        self.user_gaps = {tidy(word).casefold() for word in missing}
        self._gaps = GAPS | self.user_gaps

    def is_gap(self, cell: str) -> bool:
        """Whether `cell` stands for a missing value."""
        word = tidy(cell).casefold()
        return word in self._gaps or (word[0] == ":" and bool(_FLAGGED_GAP.fullmatch(word)))

    def is_value(self, cell: str) -> bool:
        """Whether `cell` is a number, a date or a time."""
        return self.kind(cell) in VALUE_KINDS

    def kind(self, cell: str) -> Kind:
        """Return the kind of `cell`."""
        cell = tidy(cell)
        if self.is_gap(cell):
            return "gap"
        if len(cell) < VALUE_LENGTH_LIMIT:
            for kind, pattern in _PATTERNS:
                if pattern.fullmatch(cell):
                    return kind
        return "text"
