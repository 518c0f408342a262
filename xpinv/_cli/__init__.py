"""The command line.

`main` turns every failure into one line and an exit status. `commands` and `options` declare what
can be typed, `knots`, `trends`, `fill`, `rebuild` and `compression` do the work, and `sources` and
`outputs` handle files.
"""

import contextlib
import importlib.util
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from .._extras import MissingExtraError, require
from .info import report

# The exit statuses. Shells report a process that a signal has ended as 128 + its number.
_BAD_INPUT = 1
_BAD_OPTION = 2
_KILLED = 128

_TABLE_COMMANDS = ("approximate", "segment", "reconstruct", "inpaint", "compress", "decompress")
_TABLE_PACKAGES = ("pandas", "tqdm", "charset_normalizer")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    os.environ.setdefault("JAX_ENABLE_X64", "1")
    # Just by being asked whether it works, JAX would reserve three quarters of a GPU.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    try:
        with _cleaning_up_when_stopped():
            return _run(arguments)
    except BrokenPipeError:
        # Python flushes standard output once more as it ends, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return _KILLED + signal.SIGINT
    except (MemoryError, OSError, MissingExtraError, RuntimeError, ValueError) as error:
        _print_error(_explain(error))
        return _BAD_INPUT


@contextlib.contextmanager
def _cleaning_up_when_stopped() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into an exit, which removes the drafts of outputs on its way."""
    stops = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
    stops = [number for number in stops if signal.getsignal(number) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        stops = []  # Only the main thread may handle signals.
    for number in stops:
        signal.signal(number, lambda number, _: sys.exit(_KILLED + number))
    try:
        yield
    finally:
        for number in stops:
            signal.signal(number, signal.SIG_DFL)


def _run(arguments: list[str]) -> int:
    """Check for the optional packages that a command needs, and hand it to click."""
    if arguments == ["info"] and not importlib.util.find_spec("click"):
        print(*report(), sep="\n")  # It helps to mend an installation, so it needs no extra.
        return 0
    click = require("click", "The command line", "cli")
    if arguments and arguments[0] in _TABLE_COMMANDS:
        for package in _TABLE_PACKAGES:
            require(package, f"xpinv {arguments[0]}", "cli")
    from .commands import xpinv

    try:
        with xpinv.make_context("xpinv", arguments or ["--help"]) as context:
            xpinv.invoke(context)
    except click.exceptions.Exit as end:
        return int(end.exit_code)
    except click.ClickException as error:
        _print_error(error.format_message())
        return _BAD_OPTION
    sys.stdout.flush()  # A closed pipe or a full disk has to fail while `main` can catch it.
    return 0


def _explain(error: Exception) -> str:
    """Return what to tell the user about an error."""
    if isinstance(error, MemoryError):
        first_sentence = str(error).split(". ")[0].rstrip(".")
        cause = f" ({first_sentence})" if str(error) else ""
        return f"There is not enough memory{cause}. Split the input, or try --backend numpy."
    if isinstance(error, OSError) and error.filename is not None and error.strerror:
        return f"{error.filename}: {error.strerror}."
    return str(error)


def _print_error(message: str) -> None:
    print("Error:", message.replace("\n", " "), file=sys.stderr)
