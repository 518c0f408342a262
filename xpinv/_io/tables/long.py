"""Long tables, in which a column of labels tells to which signal each row belongs.

    site,year,load
    North,2001,5.1
    North,2002,5.3
    South,2001,7.0

They are read only with --by. Without it they are recognised, so that the message can name it.
"""

import shlex
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._arrays.types import HostArray
from .axis import has_name_of_x
from .axis_values import Axis
from .columns import Columns, folded
from .dates import DATE_FIELDS
from .groups import count, labels_in, numbered, paired, stand_above_blanks, steps_within
from .messages import quoted

# So many columns of each kind are tried as labels, and as x.
_TRIED_COLUMNS = 12

# Labels explain the repeats of x if they leave at most this share of them.
_MOST_REPEATS_LEFT = 0.05

# A label has at least this many rows on average. Else it is a remark, or a measurement.
_FEWEST_ROWS_OF_A_LABEL = 2

# Numbers pass for labels if each has at least this share of all positions, on average, and
# if this share of the rows has the label of the row before, the next one, or the first.
_LEAST_COVER_OF_NUMBERS = 0.6
_LEAST_REGULAR_SHARE = 0.8

# An x that repeats for each hour, say, is only a part of the time.
_PARTS_OF_TIMES = {*DATE_FIELDS, "quarter", "week", "doy", "hr", "mo", "mon", "yr"}

_PROBED_ROWS = 1000


def require_labels(columns: Columns) -> None:
    """Refuse columns of --by that are also x, or in which a row has no label."""
    groups = columns.groups
    if groups is None:
        return
    if columns.hints.x is not None and columns.find("--x", columns.hints.x) in groups.columns:
        raise ValueError(f"{columns.hints.x!r} cannot be both a label and x. Change --by or --x.")
    if "" in groups.names:
        line = columns.sheet.first_line_where(groups.of_row == groups.names.index(""))
        raise ValueError(
            f"line {line} has no label in {columns.listed(groups.columns)}. "
            "Fill it in, or choose another column with --by."
        )


def note_doubts_about_labels(columns: Columns) -> None:
    """Point out empty labels, and two that may be one. They may also be mW and MW."""
    for column in columns.groups.columns if columns.groups else ():
        if stand_above_blanks(columns.sheet.column(column)):
            columns.notes.append(f"an empty {columns.listed([column])} has the label above it")
    first_like: dict[str, str] = {}
    for name in columns.groups.names if columns.groups else ():
        other = first_like.setdefault(folded(name).rstrip("."), name)
        if other != name:
            columns.notes.append(
                f"kept {quoted(other)} and {quoted(name)} apart; if they are one, spell them alike"
            )
            return


def refuse_unnamed_labels(columns: Columns, axis: Axis | None, signals: list[int]) -> None:
    """Refuse a table whose positions repeat for labels that --by does not name."""
    hints = columns.hints
    if axis is not None and hints.x is None and _only_counts_rows(columns, axis):
        axis = None
    if hints.no_x or (axis is not None and hints.repeats):
        return
    for x in [axis] if axis is not None else _possible_axes(columns, signals):
        if columns.groups is None and x.values.is_unique:
            continue
        labels, groups = _labels_that_explain(columns, x, signals)
        if labels and (axis is not None or _serves_as_x(columns, x, groups)):
            raise ValueError(_advice(columns, x, labels, is_sure=axis is not None))


def hint_at_labels(columns: Columns, left_out: list[int]) -> str:
    """Point to --by if a column that was left out may tell signals apart."""
    if columns.groups is not None:
        return ""
    for column in (column for column in left_out if columns.kinds[column] == "text"):
        labels = columns.sheet.column(column)[:_PROBED_ROWS]
        if all(labels) and 1 < len(set(labels)) <= len(labels) / _FEWEST_ROWS_OF_A_LABEL:
            return f"; if labels tell signals apart, pass {_option(columns, [column])}"
    return ""


def _only_counts_rows(columns: Columns, axis: Axis) -> bool:
    return axis.columns[0] in columns.numeric and columns.is_counter(axis.columns[0])


def _possible_axes(columns: Columns, signals: list[int]) -> Iterator[Axis]:
    """Yield the numeric columns, which may be an x that starts again for each label."""
    if len(columns.numeric) < 2:
        return
    free = [column for column in columns.numeric if column not in signals]
    free.sort(key=lambda column: not has_name_of_x(columns, column))
    for column in free[:_TRIED_COLUMNS]:
        yield Axis([column], pd.Index(columns.numbers.exact(column)))


def _serves_as_x(columns: Columns, x: Axis, groups: HostArray) -> bool:
    """Whether numbers have the name of an x, or rise or fall strictly within each group."""
    if has_name_of_x(columns, x.columns[0]):
        return True
    steps = steps_within(groups, x.values.to_numpy())
    return len(steps) > count(groups) and bool(np.all(steps > 0) or np.all(steps < 0))


def _labels_that_explain(
    columns: Columns, x: Axis, signals: list[int]
) -> tuple[list[int], HostArray]:
    """Return the further columns within whose labels x does not repeat, and their groups.

    Columns are added from the left while that leaves fewer repeats. Those that later ones have
    made needless, as a country does its continent, are then dropped.
    """
    n_rows = len(x.values)
    given = np.zeros(n_rows, int) if columns.groups is None else columns.groups.of_row
    positions = numbered(x.values)
    labels: dict[int, HostArray] = {}

    def groups_without(dropped: int | None = None) -> HostArray:
        groups = given
        for column in labels.keys() - {dropped}:
            groups = paired(groups, labels[column])
        return groups

    def count_repeats(groups: HostArray) -> int:
        return n_rows - count(paired(groups, positions))

    at_first = left = count_repeats(given)
    if at_first <= _MOST_REPEATS_LEFT * n_rows:  # A few samples that were logged twice.
        return [], given
    for column, own in _possible_labels(columns, positions, {*x.columns, *signals}):
        groups = paired(groups_without(), own)
        n_repeats = count_repeats(groups)
        if n_repeats < left and n_rows >= _FEWEST_ROWS_OF_A_LABEL * count(groups):
            labels[column] = own
            left = n_repeats
        if left == 0:
            break
    if left > _MOST_REPEATS_LEFT * at_first:
        return [], given
    for column in reversed(list(labels)):
        if count_repeats(groups_without(column)) == left:
            del labels[column]
    return sorted(labels), groups_without()


def _possible_labels(
    columns: Columns, positions: HostArray, taken: set[int]
) -> Iterator[tuple[int, HostArray]]:
    """Yield columns with their `numbered` labels: first text, then numbers, as of sensors."""
    for column in [own for own in columns.of_kind("text") if own not in taken][:_TRIED_COLUMNS]:
        yield column, numbered(labels_in(columns.sheet, column))

    numeric = [own for own in columns.numeric if own not in taken and not columns.is_counter(own)]
    if len(numeric) < 2 and not taken & set(columns.wished):  # One has to be the signal.
        return
    for column in numeric[:_TRIED_COLUMNS]:
        own = numbered(columns.sheet.column(column))
        if columns.first_words[column] not in _PARTS_OF_TIMES and _are_like_labels(own, positions):
            yield column, own


def _are_like_labels(own: HostArray, positions: HostArray) -> bool:
    """Whether `numbered` values each have most positions, and come in blocks or in turns."""
    cover = len(own) / (count(own) * count(positions))
    is_regular = np.isin(np.diff(own), (0, 1)) | (own[1:] == 0)
    return cover >= _LEAST_COVER_OF_NUMBERS and is_regular.mean() >= _LEAST_REGULAR_SHARE


def _advice(columns: Columns, x: Axis, labels: list[int], is_sure: bool) -> str:
    if columns.groups is not None:
        labels = columns.groups.columns + labels
    way_out = f"Pass {_option(columns, labels)} for a signal for each label"
    if columns.hints.x_may_repeat:
        name_x = "" if is_sure else f"--x {_as_typed(columns, x.columns[0])} "
        way_out += f", or {name_x}--repeats all for one trend through all rows"
    elif not is_sure and not has_name_of_x(columns, x.columns[0]):
        way_out += ", or --no-x if those are no positions"
    return (
        f"it is a long table, in which {columns.listed(x.columns)} repeats for each label in "
        f"{columns.listed(labels)}. {way_out}."
    )


def _option(columns: Columns, labels: list[int]) -> str:
    return " ".join(f"--by {_as_typed(columns, column)}" for column in labels)


def _as_typed(columns: Columns, column: int) -> str:
    """Return a column's name as a shell takes it, or its number if the name would not do."""
    name = columns.sheet.names[column]
    is_usable = name.isprintable() and name and columns.sheet.names.count(name) == 1
    return shlex.quote(name) if is_usable else str(column + 1)
