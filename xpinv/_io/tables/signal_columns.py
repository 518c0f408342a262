"""Choosing the columns that are signals."""

from .axis import looks_like_x
from .columns import Columns
from .groups import count, numbered, paired
from .long import hint_at_labels
from .messages import quoted

# The first words of the names of columns that are often empty, and are not meant as signals.
_NOTES = {"note", "notes", "comment", "comments", "remark", "remarks", "flag", "flags", "status"}

# Long tables often have these beside their dates.
_REPEATS_OF_X = {"year", "year code", "quarter", "month"}


def choose_signals(columns: Columns, x_columns: list[int]) -> list[int]:
    """Return the columns that --columns names, or else all that hold measurements."""
    labels = [] if columns.groups is None else columns.groups.columns
    for taken, role in ((x_columns, "x"), (labels, "a label")):
        if both := set(columns.wished) & set(taken):
            raise ValueError(
                f"{columns.listed(both)} cannot be both {role} and a signal. Change --columns."
            )
    if columns.wished:
        return columns.wished

    numeric = [column for column in columns.numeric if column not in x_columns]
    if not _has_a_signal(columns, numeric, has_x=bool(x_columns)):
        _refuse_words_in_signal(columns)
        _refuse_empty_signal(columns, numeric)
    chosen = [column for column in numeric if _is_measured(columns, column)] or numeric
    if not chosen:
        everything = columns.listed(range(len(columns.kinds)))
        raise ValueError(
            f"no column of numbers is left as a signal among {everything}. "
            "Check the file, or see --columns, --missing and --separator."
        )
    note_left_out(columns, {*chosen, *x_columns, *labels})
    return chosen


def note_left_out(columns: Columns, used: set[int]) -> None:
    """Name the columns that have a name or any content, and are not `used`."""
    names = columns.sheet.names
    present = [own for own, kind in enumerate(columns.kinds) if kind != "gap" or names[own]]
    left_out = [column for column in present if column not in used]
    if left_out:
        hint = "" if columns.hints.wide else hint_at_labels(columns, left_out)
        columns.notes.append(f"left out {columns.listed(left_out)}{hint}")
    for column in sorted(columns.words_among_numbers.keys() - used):
        word = quoted(columns.words_among_numbers[column])
        columns.notes.append(
            f"took {columns.listed([column])} for labels; if its {word} is a gap, pass --missing"
        )


def _is_measured(columns: Columns, column: int) -> bool:
    """Whether numbers are no row counter, and in a long table no date or property of the label."""
    if columns.is_counter(column):
        return False
    if columns.groups is None:
        return True
    if columns.folded_names[column] in _REPEATS_OF_X:
        return False
    of_row = columns.groups.of_row
    return count(paired(of_row, numbered(columns.sheet.column(column)))) > count(of_row)


def _refuse_words_in_signal(columns: Columns) -> None:
    """Point to the word in what was taken for labels, as it has to be the signal."""
    for column in columns.words_among_numbers:
        columns.numbers.floats(column)


def _refuse_empty_signal(columns: Columns, numeric: list[int]) -> None:
    """Refuse a table whose signal has no values, so that its x is not fitted in that place."""
    empty = [
        column
        for column in columns.of_kind("gap")
        if columns.sheet.names[column] and columns.first_words[column] not in _NOTES
    ]
    if not empty:
        return
    way_out = "Check the file"
    if numeric:
        way_out += f", or pass --columns {numeric[0] + 1} to fit {columns.listed(numeric)}"
    raise ValueError(
        f"{columns.listed(empty)} has no values, so no column of numbers is left as a signal. "
        f"{way_out}."
    )


def _has_a_signal(columns: Columns, numeric: list[int], has_x: bool) -> bool:
    """Whether one of the `numeric` columns is no row counter, and would not serve as x."""
    measured = [column for column in numeric if not columns.is_counter(column)]
    if len(measured) == 1 and not has_x and not columns.hints.no_x:
        return not looks_like_x(columns, measured[0])
    return bool(measured)
