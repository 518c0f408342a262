"""What each column of a sheet holds, and what it is called."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from .cells import Judge, Kind
from .groups import Groups, group_rows, steps_within
from .hints import Hints
from .messages import listed
from .numbers import Numbers
from .sheet import Sheet

_PROBED_CELLS = 30  # The kind of a column is told from about this many cells.
_PROBED_COUNTS = 1000  # A row counter has to count through this many rows.
_MOST_NUMBER_DIGITS = 8  # A column's number has fewer, and `int` refuses very long ones.
_MOST_LABELS = 20  # A column that mixes words and whole numbers has at most so many of both.

_COUNTER_WORDS = {"", "index", "id", "row", "no", "nr", "n", "sample", "unnamed", "record"}
_COUNTER_WORDS |= {"rownames"}
_COUNTER_NAME = re.compile(r"\W*|[^\W\d]+\W*|unnamed: \d+")  # At most one word, or pandas' name.

# The order of a column with one repeated value, which is no reason to doubt that it is x. It passes
# every test but that for strict order, however short the column is.
_ORDER_WITH_ONE_REPEAT = 0.999
_FEWEST_STEPS_FOR_A_REPEAT = 5


class Columns:
    """The columns of a sheet, each read when it is first needed."""

    def __init__(self, sheet: Sheet, hints: Hints, judge: Judge, notes: list[str]) -> None:
        self.sheet = sheet
        self.hints = hints
        self.judge = judge
        self.notes = notes
        self.kinds = [_prevailing_kind(sheet, column, judge) for column in range(len(sheet.names))]

        # With --wide, --columns names rows.
        self.wished = [] if hints.wide else self.find_all("--columns", hints.columns)
        labels = self.find_all("--by", hints.by)
        self.groups: Groups | None = group_rows(sheet, labels) if labels else None
        for column in labels:
            self.kinds[column] = "text"

        # Columns like "warm, 1, 2, cool" are labels too. Here is a word from each.
        self.words_among_numbers = {
            column: word
            for column in self.of_kind("number")
            if column not in self.wished and (word := _word_among_labels(sheet, column, judge))
        }
        for column in self.words_among_numbers:
            self.kinds[column] = "text"

        self.numeric = self.of_kind("number")
        self.numbers = Numbers(sheet, self.numeric, hints, judge, notes)

    def of_kind(self, kind: Kind) -> list[int]:
        """Return the columns in which cells of one kind prevail."""
        return [column for column, own in enumerate(self.kinds) if own == kind]

    @cached_property
    def folded_names(self) -> list[str]:
        """The names in lower case, for comparing."""
        return [folded(name) for name in self.sheet.names]

    @cached_property
    def first_words(self) -> list[str]:
        """The letters that each name begins with, such as "time" for "Time [s]"."""
        return [re.split(r"[\W\d_]", name, maxsplit=1)[0] for name in self.folded_names]

    def find(self, option: str, wish: str) -> int:
        """Return the column with the name `wish`, or with that number, counted from 1."""
        n_columns = len(self.sheet.names)
        found = [column for column, name in enumerate(self.sheet.names) if name == wish]
        if not found:
            plain = folded(wish)
            found = [column for column, name in enumerate(self.folded_names) if name == plain]
        if len(found) > 1:
            raise ValueError(f"{option} {wish!r} names several columns. Give its number instead.")
        if found:
            return found[0]
        if wish.isdecimal() and len(wish) <= _MOST_NUMBER_DIGITS and 1 <= int(wish) <= n_columns:
            return int(wish) - 1
        raise ValueError(
            f"{option} {wish!r} is no column. Choose from {self.listed(range(n_columns))}, "
            f"or give a number from 1 to {n_columns}."
        )

    def find_all(self, option: str, values: tuple[str, ...]) -> list[int]:
        """Return the columns that the `values` of an option name, each once."""
        wishes = []
        for value in values:
            is_one_name = value in self.sheet.names  # A name may hold a comma.
            wishes += [value] if is_one_name else value.split(",")
        return list(dict.fromkeys(self.find(option, wish) for wish in wishes))

    def listed(self, columns: Iterable[int]) -> str:
        """Name some columns, for a message."""
        return listed([self.sheet.label(column) for column in columns])

    def is_counter(self, column: int) -> bool:
        """Whether a numeric column only numbers the rows, by its name and by its values."""
        if self.sheet.header is None or self.first_words[column] not in _COUNTER_WORDS:
            return False
        if not _COUNTER_NAME.fullmatch(self.folded_names[column]):
            return False
        steps = set(np.diff(self.numbers.exact(column)[:_PROBED_COUNTS]))
        return steps in ({1}, {-1})

    def order(self, column: int) -> float:
        """Return the share of a column's steps that go one way, or 0 if any goes the other way.

        In a long table, these are the steps within each signal.
        """
        numbers = self.numbers.exact(column)
        steps = steps_within(self.groups.of_row, numbers) if self.groups else np.diff(numbers)
        steps = steps[~np.isnan(steps)]
        n_up = np.count_nonzero(steps > 0)
        n_down = np.count_nonzero(steps < 0)
        if len(steps) < 2 or (n_up and n_down):
            return 0.0
        n_moving = int(n_up + n_down)
        has_one_repeat = len(steps) >= _FEWEST_STEPS_FOR_A_REPEAT and n_moving == len(steps) - 1
        if has_one_repeat or (self.hints.x_may_repeat and 1 < n_moving < len(steps)):
            return _ORDER_WITH_ONE_REPEAT
        return n_moving / len(steps)


def _word_among_labels(sheet: Sheet, column: int, judge: Judge) -> str | None:
    """Return a word from a column that holds words and whole numbers, and few different ones."""
    if len(set(sheet.records.column(column, _spread(sheet.rows, 2 * _MOST_LABELS)))) > _MOST_LABELS:
        return None
    cells = sheet.column(column)
    distinct = [cell for cell in pd.unique(cells) if not judge.is_gap(cell)]
    words = [cell for cell in distinct if not cell.strip().isdecimal()]
    if not words or len(distinct) > _MOST_LABELS or any(map(judge.is_value, words)):
        return None
    # Labels fill blocks of rows, or are words in many rows. A word here and there is damage.
    n_blocks = 1 + np.count_nonzero(cells[1:] != cells[:-1])
    n_words = np.count_nonzero(pd.Index(cells).isin(words))
    comes_in_blocks = n_words > 1 and n_blocks <= len(cells) / 2
    has_many_words = len(words) > 1 and n_words >= len(cells) / 4
    return words[0] if comes_in_blocks or has_many_words else None


def _prevailing_kind(sheet: Sheet, column: int, judge: Judge) -> Kind:
    """Return the most common kind among cells from all over a column. Gaps count last."""
    cells = sheet.records.column(column, _spread(sheet.rows))
    counts = Counter(map(judge.kind, cells))
    if counts["gap"] > len(cells) / 2:  # The sample may have missed the few values.
        written = [cell for cell in pd.unique(sheet.column(column)) if not judge.is_gap(cell)]
        counts = Counter(map(judge.kind, _spread(np.array(written, object))))
    del counts["gap"]
    if not counts:
        return "gap"
    return max(counts, key=lambda kind: (counts[kind], kind != "text"))  # Text loses a tie.


def _spread(items: HostArray, most: int = _PROBED_CELLS) -> HostArray:
    """Return a few evenly spread items."""
    return items[:: 1 + len(items) // most]


def folded(name: str) -> str:
    """Return a name in lower case and in its plain form, for comparing."""
    return unicodedata.normalize("NFKC", name).casefold().strip()
