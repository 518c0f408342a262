"""Running the command line in this process."""

import io
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from click.testing import CliRunner

from xpinv._cli import main

# Before 3.1, pandas drops all after the 17th digit by default.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
KEEP_EVERY_DIGIT = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}


class Run(NamedTuple):
    """What a command did."""

    status: int
    raw: bytes  # standard output
    err: str  # standard error

    @property
    def table(self):
        """The CSV that a success printed."""
        assert self.status == 0, self.err
        return pd.read_csv(io.BytesIO(self.raw), **KEEP_EVERY_DIGIT)

    @property
    def error(self):
        """The message of a failure, which has to be one line with nothing on standard output."""
        assert self.status != 0
        assert self.raw == b""
        assert self.err.startswith("Error: "), self.err
        assert self.err.count("\n") == 1, self.err
        return self.err


def run(*arguments, stdin=None):
    """Run `xpinv` with these arguments."""
    with CliRunner().isolation(input=stdin) as (out, err, _):
        status = main([str(argument) for argument in arguments])
        sys.stdout.flush()
        sys.stderr.flush()
        return Run(status, out.getvalue(), err.getvalue().decode())


def saved(content, name="in.csv"):
    """Write a file into the test's own folder, and return its name."""
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name
