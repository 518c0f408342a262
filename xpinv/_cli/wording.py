"""The library's errors and doubts, in the terms of the command line."""

import contextlib
import re
from collections.abc import Iterator

from .._inputs.doubts import axis_to_turn_to
from .sources import Source

_OPTIONS = {
    "n_knots": "--knots",
    "n_breaks": "--breaks",
    "max_breaks": "--max-breaks",
    "min_length": "--min-length",
    "max_error": "--max-error",
    "max_gap": "--max-gap",
}
_ARGUMENT = re.compile(rf"\b({'|'.join(_OPTIONS)})\b(=?)")
_CHOICE = re.compile(r"\b(boundary|operator|shape|loss|effort)='(\w+)'")


@contextlib.contextmanager
def naming_options(source: Source) -> Iterator[None]:
    """Let errors name options in place of Python's arguments, and the likely cause."""
    try:
        yield
    except ValueError as error:
        message = _ARGUMENT.sub(lambda match: _OPTIONS[match[1]] + " " * len(match[2]), str(error))
        message = _CHOICE.sub(r"--\1 \2", message)
        raise ValueError(" ".join([message, *advice_to_turn(source)])) from None


def advice_to_turn(source: Source, budget: int | None = None) -> list[str]:
    """Return a line that says how to turn the input, if its signals seem to lie the wrong way."""
    shape = source.signals.shape
    axis = axis_to_turn_to(shape, source.axis, budget)
    if axis is None or source.is_long:
        return []
    n = shape[source.axis]
    if source.frame is None:
        way_out = f"If the samples run along axis {axis}, pass --axis {axis}."
    elif source.is_wide:
        way_out = "If each column is a signal, leave --wide out."
    else:
        way_out = "If each row is a signal, pass --wide."
    return [f"Warning: each signal has only {n} {'sample' if n == 1 else 'samples'}. {way_out}"]
