"""Where results go, whole or not at all, and how they are written."""

import contextlib
import io
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._arrays.types import HostArray
from .._extras import require
from .._io.files import is_stream, naming, replacing
from .._io.tables.rewrite import guarded
from .._io.tables.times import as_clock

DRAWINGS = (".png", ".svg", ".pdf")  # What --plot can write.
_PRINTED = (".csv", ".xpz")  # What goes to standard output without -o.

# A table is spelled in blocks of this many cells, so that its text is never in memory whole.
_CELLS_AT_A_TIME = 1 << 18


def check_target(option: str, path: Path | None, suffixes: tuple[str, ...], source: str) -> None:
    """Refuse, before any work, an output that cannot be written or that is the input.

    `path` is None for standard output. Without `suffixes`, any name will do. A pipe or a device
    needs no suffix, and gets what standard output would.
    """
    if path is not None:
        can_do_without = not suffixes or (suffixes[0] in _PRINTED and is_stream(path))
        if not can_do_without and path.suffix.lower() not in suffixes:
            raise ValueError(f"{option} {path} must end in {' or '.join(suffixes)}. Rename it.")
        if path.is_dir() or not path.parent.is_dir():
            cause = "is a folder" if path.is_dir() else "is in a folder that does not exist"
            raise ValueError(f"{option} {path} {cause}. Name a file in an existing folder.")
    if _is_same_file(source, path):
        raise ValueError(f"{path or 'Standard output'} is the input. Choose another {option}.")


def _is_same_file(source: str, target: Path | None) -> bool:
    """Whether input and output are one regular file, also through a link or a redirection."""
    try:
        read = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        written = os.fstat(sys.stdout.fileno()) if target is None else os.stat(target)
    except (OSError, AttributeError):  # A new file, or a stream without one.
        return False
    return stat.S_ISREG(read.st_mode) and os.path.samestat(read, written)


@contextlib.contextmanager
def opened(path: Path | None) -> Iterator[IO[bytes]]:
    """Yield standard output, or a file that appears at `path` once it is complete."""
    if path is None:
        with naming("Standard output"):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
    else:
        with replacing(path) as file:
            yield file


@contextlib.contextmanager
def drawing(file: IO[bytes], path: Path) -> Iterator[Any]:
    """Yield new axes, and then write their figure to `file`, in the format that `path` names."""
    figure = require("matplotlib.figure", "--plot", "cli").Figure((10, 4.5), layout="constrained")
    yield figure.subplots()
    with warnings.catch_warnings(action="ignore"):  # Of letters that the font lacks.
        figure.savefig(file, format=path.suffix[1:])


def write_bytes(content: bytes, file: IO[bytes]) -> None:
    """Write in pieces, as one large write to a pipe that closes can end early without an error."""
    for start in range(0, len(content), io.DEFAULT_BUFFER_SIZE):
        file.write(content[start : start + io.DEFAULT_BUFFER_SIZE])


def write_csv(frame: pd.DataFrame, file: IO[bytes]) -> int:
    """Write UTF-8 with commas and ISO dates, and return the number of bytes.

    Names that look like formulas stay text.
    """
    # The columns go by number, as their names may repeat.
    columns = {
        index: _spelled(frame.iloc[:, index])
        for index, dtype in enumerate(frame.dtypes)
        if dtype.kind != "M"
    }
    columns |= _spelled_dates(frame)
    table = pd.DataFrame(dict(sorted(columns.items())), copy=False)
    names = [guarded(str(name)) for name in frame.columns]
    rows_at_a_time = max(1, _CELLS_AT_A_TIME // len(names))
    starts = range(0, max(1, len(table)), rows_at_a_time)  # An empty table still has its header.
    n_bytes = 0
    for start in tqdm(starts, "Writing", unit=" blocks", delay=1, leave=False, disable=None):
        block = table.iloc[start : start + rows_at_a_time]
        text = block.to_csv(header=names if start == 0 else False, index=False, lineterminator="\n")
        content = text.encode("utf-8", "replace")
        write_bytes(content, file)
        n_bytes += len(content)
    return n_bytes


def _spelled_dates(frame: pd.DataFrame) -> dict[int, HostArray]:
    """Spell the dates of all columns and blocks in one way. pandas drops a time that is all 0."""
    dated = [index for index, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
    if not dated:
        return {}
    dates = pd.concat([frame.iloc[:, index] for index in dated])
    spelled = np.where(dates.isna(), "", dates.astype(str).to_numpy())
    return dict(zip(dated, np.split(spelled, len(dated)), strict=True))


def _spelled(column: pd.Series) -> HostArray:
    """Return a column that holds no dates, with its elapsed times spelled and its text guarded."""
    kind = column.dtype.kind
    if kind in "biuf":  # numbers
        return column.to_numpy()
    if kind == "m":  # elapsed times
        return np.array(["" if pd.isna(time) else as_clock(time) for time in column], object)
    return column.astype(str).map(guarded).to_numpy()
