"""The command line on a large CSV, against reading it with pandas and no more."""

import compileall
import contextlib
import io
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import xpinv
from xpinv._cli import main

from .harness import Row, race, random_walk

_GERMAN = {"sep": ";", "decimal": ","}
# Whether the times are uneven and there are gaps; the options to write with, and to read with.
KINDS = {
    "even times": (False, {}, {}),
    "uneven times, gaps": (True, {}, {}),
    "day first, decimal commas": (
        False,
        _GERMAN | {"date_format": "%d.%m.%Y %H:%M:%S"},
        _GERMAN | {"dayfirst": True},
    ),
}


def _write(path, rows, awkward, options):
    rng = np.random.default_rng(1)
    steps = rng.integers(1, 9, rows) if awkward else np.ones(rows, int)
    values = np.where(rng.random(rows) < 0.01 * awkward, np.nan, random_walk(rows).round(4))
    times = np.datetime64("2024-01-01", "s") + steps.cumsum().astype("timedelta64[s]")
    pd.DataFrame({"time": times, "value": values}).to_csv(path, index=False, **options)
    return path


def _arguments(path, knots):
    return ["approximate", str(path), f"--knots={knots}", f"--output={path}.csv", "--backend=numpy"]


def _in_process(path, knots):
    with contextlib.redirect_stderr(io.StringIO()) as messages:
        assert main(_arguments(path, knots)) == 0, messages.getvalue()


def _command(*arguments):
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def files(data):
    compileall.compile_dir(Path(xpinv.__file__).parent, quiet=1)  # As pip has done for pandas.
    with tempfile.TemporaryDirectory() as folder:
        for kind, (awkward, writing, reading) in KINDS.items():
            large, small = (
                _write(Path(folder, f"{n}.csv"), n, awkward, writing) for n in (10**6, 10**5)
            )
            reading = reading | {"parse_dates": ["time"]}
            times, _ = race(
                partial(_command, "-m", "xpinv", *_arguments(large, 1000)),
                partial(
                    _command, "-c", f"import pandas; pandas.read_csv({str(large)!r}, **{reading})"
                ),
                partial(_in_process, large, 1000),
                partial(pd.read_csv, large, **reading),
                partial(_in_process, small, 100),
                rounds=5,
                budget=20,
            )
            work = f"CSV, {kind}"
            yield Row(f"{work}, as a process", times[0], "pandas.read_csv", times[1])
            yield Row(f"{work}, after imports", times[2], "pandas.read_csv", times[3])
            yield Row(f"{work}, after imports", times[2], "a tenth of the rows", times[4])
