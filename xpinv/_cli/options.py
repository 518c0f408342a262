"""The options that commands share."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import click

from .._arrays.backends import NAMES
from .._inputs.read_operator import BOUNDARIES_IN_1D
from .._io.tables.hints import Hints
from .._operators.differences import OPERATORS
from .setting import Setting

Decorator: TypeAlias = Callable[[Callable[..., None]], Callable[..., None]]


def choice_option(name: str, values: tuple[str, ...], text: str) -> Decorator:
    """Return an option with a few values, the first of which is the default."""
    return click.option(
        name, type=click.Choice(values), default=values[0], show_default=True, help=text
    )


def output_option(text: str) -> Decorator:
    """Return the option that names the output file."""
    return click.option(
        "-o", "--output", type=click.Path(path_type=Path), metavar="FILE", help=text
    )


# Each is named as a field of `Setting` or of `Hints`.
_FILE = click.argument("file", default="-")
_MODEL = [
    choice_option("--operator", OPERATORS, "Broken lines, or cubic splines."),
    choice_option(
        "--boundary",
        BOUNDARIES_IN_1D,
        "Mirror the signal at its ends, repeat it, or go on straight.",
    ),
    click.option(
        "--period", metavar="LENGTH", help="For periodic ends with uneven x: 360, or 24h."
    ),
]
_INPUT = [
    choice_option(
        "--backend", NAMES, "The array library; auto is CuPy for a large job, if a GPU works."
    ),
    click.option("--axis", type=int, help="The sample axis of an .npy file.  [default: the last]"),
    click.option(
        "-c",
        "--columns",
        multiple=True,
        metavar="A,B",
        help="The signals, by name or by number from 1.  [default: all numeric columns]",
    ),
    click.option(
        "--by", multiple=True, metavar="NAME", help="A long table: a signal for each label here."
    ),
    click.option("--wide/--no-wide", default=None, help="A wide table: a signal in each row."),
    click.option("--sheet", metavar="NAME", help="Of a workbook, by name or by number from 1."),
    click.option(
        "-x", "--x", "--x-column", metavar="NAME", help="The column of times or positions."
    ),
    click.option("--no-x", is_flag=True, help="Take the rows as evenly spaced."),
    click.option(
        "--repeats",
        type=click.Choice(["mean", "first", "last", "all"]),
        help="What to keep if x repeats. Only segment can keep all.",
    ),
    click.option("--day-first/--month-first", default=None, help="How to read 01/02/2024."),
    click.option("--date-format", metavar="FORMAT", help="For other dates, like '%y-%j %H:%M'."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--missing", multiple=True, metavar="TEXT", help="Another sign for a gap: -999."),
    click.option("--separator", metavar="CHAR", help="Between cells: a character, tab or space."),
    click.option("--header/--no-header", default=None, help="Whether a row names the columns."),
    click.option(
        "--skip-lines", type=click.IntRange(0), default=0, metavar="N", help="Ignore the first N."
    ),
    click.option("--blank-gaps", is_flag=True, help="Take blank rows as missing samples."),
    click.option("--encoding", metavar="NAME", help="If not UTF-8, UTF-16 or Windows-1252."),
]


def with_setting(command: Callable[..., None]) -> Callable[..., None]:
    """Add the input and the model to a command's options, and pass them as one `Setting`."""
    return _with_options(command, [_FILE, *_MODEL, *_INPUT])


def with_input(command: Callable[..., None]) -> Callable[..., None]:
    """Do as `with_setting`, for a command that has no choice of model."""
    return _with_options(command, [_FILE, *_INPUT])


def _with_options(command: Callable[..., None], options: list[Decorator]) -> Callable[..., None]:
    @functools.wraps(command)
    def gather(**given: Any) -> None:
        if given["no_x"] and given["x"] is not None:
            raise click.UsageError("--x and --no-x contradict each other. Leave one out.")
        if given["wide"] and given["x"] is not None:
            raise click.UsageError("With --wide, x is in the header. Leave --x out.")
        if given["repeats"] == "all" and command.__name__ != "segment":
            raise click.UsageError("Only segment takes --repeats all. Pass mean, first or last.")
        given["hints"] = Hints(**_pop_fields(Hints, given))
        setting = Setting(**_pop_fields(Setting, given))
        command(setting, **given)

    decorated: Callable[..., None] = gather
    for option in reversed(options):  # The help lists first what decorates last.
        decorated = option(decorated)
    return decorated


def _pop_fields(record_type: type, given: dict[str, Any]) -> dict[str, Any]:
    """Take the fields of a dataclass out of the `given` options."""
    names = [field.name for field in dataclasses.fields(record_type)]
    return {name: given.pop(name) for name in names if name in given}
