"""Where results go, whole or not at all, and how they are written."""

import contextlib
import io
import os
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._io.files import replacing
from .._io.tables.rewrite import guarded

_CELLS = 1 << 18  # Written at a time.


def check_target(option: str, path: Path | None, suffixes: tuple[str, ...], source: str) -> None:
    """Refuse, before any work, an output that cannot be written or that is the input."""
    if path is not None:
        if suffixes and path.suffix.lower() not in suffixes:
            raise ValueError(f"{option} {path} must end in {' or '.join(suffixes)}. Rename it.")
        if path.is_dir() or not path.parent.is_dir():
            cause = "is a folder" if path.is_dir() else "is in a folder that does not exist"
            raise ValueError(f"{option} {path} {cause}. Name a file in an existing folder.")
    with contextlib.suppress(OSError, AttributeError):  # A new file, or a stream without one.
        read = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        written = os.stat(path) if path else os.fstat(sys.stdout.fileno())
        if stat.S_ISREG(read.st_mode) and os.path.samestat(read, written):
            raise ValueError(f"{path or 'Standard output'} is the input. Choose another {option}.")


@contextlib.contextmanager
def opened(path: Path | None) -> Iterator[IO[bytes]]:
    """Yield standard output, or a file that appears at `path` once it is complete."""
    if path is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with replacing(path) as file:
            yield file


def write_bytes(content: bytes, file: IO[bytes]) -> None:
    """Write in pieces, as one large write to a pipe that closes can end early without an error."""
    for start in range(0, len(content), io.DEFAULT_BUFFER_SIZE):
        file.write(content[start : start + io.DEFAULT_BUFFER_SIZE])


def write_csv(frame: pd.DataFrame, file: IO[bytes]) -> None:
    """Write UTF-8 with commas and ISO dates. Names that look like formulas stay text."""
    columns = [_spelled(frame.iloc[:, i]) for i in range(frame.shape[1])]
    table = pd.DataFrame(dict(enumerate(columns)), copy=False)
    header = [guarded(str(name)) for name in frame.columns]
    step = max(1, _CELLS // len(header))
    starts = range(0, max(1, len(table)), step)
    for start in tqdm(starts, "Writing", unit=" blocks", delay=1, leave=False, disable=None):
        text = table.iloc[start : start + step].to_csv(
            header=False if start else header, index=False, lineterminator="\n"
        )
        write_bytes(text.encode("utf-8", "replace"), file)


def _spelled(column: pd.Series) -> Any:
    """Spell a column's times in one way for all its rows, and guard its text."""
    kind = column.dtype.kind
    if kind == "m":
        return np.array([_clock(time) for time in column], object)
    if kind == "M":
        return column.astype(str).to_numpy()
    return column.to_numpy() if kind in "biuf" else column.astype(str).map(guarded).to_numpy()


def _clock(time: pd.Timedelta) -> str:
    seconds, nanoseconds = divmod(abs(time.value), 10**9)
    fraction = f".{nanoseconds:09}".rstrip("0") if nanoseconds else ""
    sign = "-" * (time.value < 0)
    return f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"
