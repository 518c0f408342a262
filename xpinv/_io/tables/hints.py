"""What the user has said about a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    """The reading options of the command line. None leaves a choice to the reader."""

    columns: tuple[str, ...] = ()  # the signals, by name or by number from 1
    by: tuple[str, ...] = ()  # the columns whose labels tell the signals apart, likewise
    wide: bool | None = None  # whether each row is a signal
    sheet: str | None = None  # of a workbook, by name or by number from 1
    x: str | None = None  # the column of positions, likewise
    no_x: bool = False  # whether the rows are evenly spaced, whatever the columns say
    repeats: str | None = None  # "mean", "first", "last" or "all": what to keep where x repeats
    day_first: bool | None = None  # whether 01/02/2024 is in February
    date_format: str | None = None  # as for `strptime`
    decimal: str | None = None  # "." or ","
    missing: tuple[str, ...] = ()  # further spellings of a gap
    separator: str | None = None  # a character, or a name such as "tab"
    header: bool | None = None  # whether a record names the columns
    skip_lines: int = 0  # lines to ignore at the top
    blank_gaps: bool = False  # whether a blank row is a missing sample
    encoding: str | None = None  # as for `bytes.decode`

    # These two are no options.
    x_may_repeat: bool = False  # whether the command takes several rows at one x
    is_all_data: bool = False  # whether the format has a header and rows, and no titles or notes
