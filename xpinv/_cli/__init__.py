"""The command line."""

import importlib.util
import os
import sys
from collections.abc import Sequence

from .._extras import MissingExtraError, require


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    os.environ.setdefault("JAX_ENABLE_X64", "1")
    # Just by being asked whether it works, JAX would reserve three quarters of a GPU.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    try:
        return _run(arguments)
    except BrokenPipeError:
        # Python flushes standard output once more as it ends, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130
    except MemoryError as error:
        cause = f" ({str(error).split('. ')[0].rstrip('.')})" if str(error) else ""
        return _fail(f"There is not enough memory{cause}. Split the input, or try --backend numpy.")
    except OSError as error:
        named = error.filename is not None and error.strerror
        return _fail(f"{error.filename}: {error.strerror}." if named else str(error))
    except (MissingExtraError, RuntimeError, ValueError) as error:
        return _fail(str(error))


def _run(arguments: list[str]) -> int:
    if arguments == ["info"] and not importlib.util.find_spec("click"):
        from .info import report

        print(*report(), sep="\n")
        return 0
    click = require("click", "The command line", "cli")
    if arguments and arguments[0] in ("approximate", "reconstruct", "inpaint"):
        for module in ("pandas", "tqdm"):
            require(module, f"xpinv {arguments[0]}", "cli")
    from .commands import xpinv

    try:
        with xpinv.make_context("xpinv", arguments or ["--help"]) as context:
            xpinv.invoke(context)
    except click.exceptions.Exit as end:
        return int(end.exit_code)
    except click.ClickException as error:
        _fail(error.format_message())
        return 2
    sys.stdout.flush()
    return 0


def _fail(message: str) -> int:
    print("Error:", *message.split("\n"), file=sys.stderr)
    return 1
