"""The input of a command: a table or an `.npy` array, from a file or from standard input."""

import io
import os
import stat
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._io import limits
from .._io.files import read_header
from .._io.tables.bulk import read_bulk
from .._io.tables.hints import Hints
from .._io.tables.table import Table, read_table


@dataclass(frozen=True)
class Source:
    """Signals, and what there is to say about how they were read."""

    signals: Any  # a NumPy array
    axis: int
    notes: list[str]
    frame: Any = None  # a table's signals with their labels
    x: Any = None  # its index, if that came from the file
    table: Table | None = None  # its cells, if they were asked for


def read_source(path: str, hints: Hints, axis: int | None, *, cells: bool) -> Source:
    """Read the file at `path`, or standard input for "-". Without `cells`, it can be faster."""
    name = "standard input" if path == "-" else path
    try:
        if path != "-":
            with open(path, "rb") as file:
                source = _read(file, path, hints, axis, cells)
        elif sys.stdin is None or sys.stdin.isatty():
            raise ValueError("nothing is piped in. Name a FILE, or see --help.")
        else:
            source = _read(sys.stdin.buffer, None, hints, axis, cells)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    source.notes[0] = f"{name}: {source.notes[0]}"
    return source


def _read(file: IO[bytes], path: str | None, hints: Hints, axis: int | None, cells: bool) -> Source:
    status = os.stat(path) if path else None
    size = status.st_size if status and stat.S_ISREG(status.st_mode) else None
    head = file.read(len(np.lib.format.MAGIC_PREFIX))
    is_array = head == np.lib.format.MAGIC_PREFIX
    if is_array and size is not None:
        file.seek(0)
        return _from_array(file, size, path, hints, axis)
    if size is None:
        content = _up_to(head, file, limits.TEXT_BYTES)
    else:
        content = Path(file.name).read_bytes() if size <= limits.TEXT_BYTES else b""
    if max(size or 0, len(content)) > limits.TEXT_BYTES:
        raise ValueError(
            f"it is larger than {limits.TEXT_BYTES:,} bytes. Split it, or name an .npy file."
        )
    if is_array:
        return _from_array(io.BytesIO(content), len(content), None, hints, axis)
    if axis is not None:
        raise ValueError("--axis is for .npy files; a table's samples are its rows. Leave it out.")
    notes: list[str] = []
    table, found = None, None if cells else read_bulk(content, hints, notes)
    if found is None:
        table = read_table(content, hints, notes)
        found = table.signals
    frame = found.frame if found.frame.shape[1] > 1 else found.frame.iloc[:, 0]
    x = frame.index if found.x_names else None
    return Source(frame.to_numpy(), 0, [found.describe(), *notes], frame, x, table)


def _up_to(head: bytes, file: IO[bytes], most: int) -> bytes:
    """Read to the end, or until `most` bytes are passed, without reserving that many."""
    parts, size = [head], len(head)
    while size <= most and (part := file.read(1 << 24)):
        parts.append(part)
        size += len(part)
    return b"".join(parts)


def _from_array(
    file: IO[bytes], size: int, path: str | None, hints: Hints, axis: int | None
) -> Source:
    if hints != Hints():
        raise ValueError(
            "it is an .npy array, and options for tables do not apply. Leave them out."
        )
    try:
        shape, declared = read_header(file)
    except Exception as error:  # The header is Python source, and fails in many ways.
        raise ValueError(f"it is no readable .npy file ({error}). Save it again.") from None
    if file.tell() + declared > size:
        raise ValueError(f"it ends before the {declared:,} bytes that it declares. Save it again.")
    axis = -1 if axis is None else axis
    if not shape or 0 in shape:
        raise ValueError(f"its shape {shape} holds no signal. Pass an array of samples.")
    if not -len(shape) <= axis < len(shape):
        raise ValueError(f"its shape {shape} has no --axis {axis}. Count the axes from 0.")
    if shape[axis] > limits.SAMPLES:
        raise ValueError(f"its signals have over {limits.SAMPLES:,} samples. Split them.")
    file.seek(0)
    signals = np.load(path, mmap_mode="r") if path else np.load(file)
    if signals.dtype.kind not in "biuf":
        raise ValueError(f"it holds {signals.dtype}, not real numbers. Save it as floats.")
    axis %= len(shape)
    along = f", with the samples along axis {axis} (see --axis)" * (len(shape) > 1)
    return Source(signals, axis, [f"{signals.dtype.name} array of shape {shape}{along}"])
