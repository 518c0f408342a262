"""Running the command line in this process."""

import io
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from click.testing import CliRunner

from xpinv._cli import main
from xpinv._io.tables.bulk import _EVERY_DIGIT


class Run(NamedTuple):
    status: int
    raw: bytes
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.BytesIO(self.raw), **_EVERY_DIGIT)

    @property
    def error(self):
        """The message of a failure, which has to be one line with nothing on standard output."""
        assert self.status != 0
        assert (self.raw, self.err.count("\n"), self.err[:7]) == (b"", 1, "Error: "), self.err
        return self.err


def run(*arguments, stdin=None):
    with CliRunner().isolation(input=stdin) as (out, err, _):
        status = main([str(argument) for argument in arguments])
        sys.stdout.flush()
        sys.stderr.flush()
        return Run(status, out.getvalue(), err.getvalue().decode())


def saved(content, name="in.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name
