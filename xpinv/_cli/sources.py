"""The input of a command: a table or an `.npy` array, from a file or from standard input."""

import contextlib
import io
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._arrays.types import HostArray
from .._io import limits, pictures
from .._io.compressed.envelope import SIGNATURE
from .._io.files import read_header, read_to_limit
from .._io.tables.bulk import read_bulk
from .._io.tables.formats import Document, gunzipped, open_document
from .._io.tables.hints import Hints
from .._io.tables.table import Table, read_table

_NPY_SIGNATURE = np.lib.format.MAGIC_PREFIX


@dataclass(frozen=True)
class Source:
    """Signals, and what there is to say about how they were read."""

    signals: HostArray
    axis: int  # along which the samples run
    notes: list[str]  # for the user; the first says what was read
    n_bytes: int  # of the file
    n_samples: int  # of all signals; a long table may have fewer than `signals`
    n: int  # the most samples that one signal has
    frame: Any = None  # a table's signals with their labels: a DataFrame, or a Series for one
    x: Any = None  # its index, if that came from the file
    table: Table | None = None  # its cells, if they were read one by one
    document: Document | None = None  # the file that holds them
    is_long: bool = False
    is_wide: bool = False


def read_source(path: str, hints: Hints, axis: int | None, *, keep_table: bool) -> Source:
    """Read the file at `path`, or standard input for "-".

    With `keep_table`, a table's source has its `table`. Without, a large file can be read faster.
    """
    name = "standard input" if path == "-" else path
    try:
        if path != "-":
            with open(path, "rb") as file:
                source = _read(file, path, hints, axis, keep_table)
        elif sys.stdin is None or sys.stdin.isatty():
            raise ValueError("nothing is piped in. Name a FILE, or see --help.")
        else:
            source = _read(sys.stdin.buffer, None, hints, axis, keep_table)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    source.notes[0] = f"{name}: {source.notes[0]}"
    return source


def read_blob(path: str) -> bytes:
    """Return the bytes of a compressed file, or of standard input for "-".

    Of anything else, only enough is read to refuse it.
    """
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("Nothing is piped in. Name a FILE, or see --help.")
    with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        head = file.read(len(SIGNATURE))
        content = read_to_limit(file, limits.TEXT_BYTES, head) if head == SIGNATURE else head
    if len(content) > limits.TEXT_BYTES:
        raise ValueError(f"{path} has over {limits.TEXT_BYTES:,} bytes. Decompress it in Python.")
    return content


def _read(
    file: IO[bytes], path: str | None, hints: Hints, axis: int | None, keep_table: bool
) -> Source:
    """Read an array or a table, whichever the first bytes show it to be."""
    head = file.read(len(_NPY_SIGNATURE))
    if head.startswith(pictures.SIGNATURES):
        raise ValueError("a picture is not read from a pipe. Save it, and name that file.")
    if path is None or not Path(path).is_file():  # A pipe can be read only once.
        content = read_to_limit(file, limits.TEXT_BYTES, head)
    else:
        size = Path(path).stat().st_size
        if head == _NPY_SIGNATURE:
            file.seek(0)
            return _from_array(file, size, path, hints, axis)
        _check_size(size)
        content = Path(path).read_bytes()
    _check_size(len(content))

    n_bytes = len(content)
    content = gunzipped(content)
    if content.startswith(_NPY_SIGNATURE):
        source = _from_array(io.BytesIO(content), len(content), None, hints, axis)
    elif axis is not None:
        raise ValueError("--axis is for .npy files. For a table with signals in rows, pass --wide.")
    else:
        source = _from_table(content, hints, keep_table)
    return replace(source, n_bytes=n_bytes)


def _check_size(size: int) -> None:
    if size > limits.TEXT_BYTES:
        raise ValueError(
            f"it is larger than {limits.TEXT_BYTES:,} bytes. Split it, or name an .npy file."
        )


def _from_table(content: bytes, hints: Hints, keep_table: bool) -> Source:
    """Read a table, by the short cut if that works and its cells are not needed."""
    notes: list[str] = []
    document = open_document(content, hints, notes)
    table = None
    signals = None if keep_table else read_bulk(document.text, document.hints, notes)
    if signals is None:
        table = read_table(document.text, document.hints, notes)
        signals = table.signals
    signals = document.in_own_zone(signals)
    frame = signals.frame
    if len(frame.columns) == 1:
        frame = frame.iloc[:, 0]
    return Source(
        signals=frame.to_numpy(),
        axis=0,
        notes=[signals.describe(), *notes],
        n_bytes=len(content),
        n_samples=signals.n_samples,
        n=len(frame) if signals.lengths is None else int(signals.lengths.max()),
        frame=frame,
        x=frame.index if signals.source_of_x else None,
        table=table,
        document=document if keep_table else None,
        is_long=signals.lengths is not None,
        is_wide=signals.is_wide,
    )


def _from_array(
    file: IO[bytes], size: int, path: str | None, hints: Hints, axis: int | None
) -> Source:
    """Read an `.npy` file of `size` bytes. If it has a `path`, it is mapped into memory."""
    if replace(hints, x_may_repeat=False) != Hints():
        raise ValueError(
            "it is an .npy array, and options for tables do not apply. Leave them out; "
            "--axis says along which axis the samples run."
        )
    shape = _declared_shape(file, size)
    axis = _sample_axis(shape, -1 if axis is None else axis)
    file.seek(0)
    signals = np.load(path, mmap_mode="r") if path else np.load(file)
    if signals.dtype.kind not in "biuf":
        raise ValueError(f"it holds {signals.dtype}, not real numbers. Save it as floats.")
    note = f"{signals.dtype.name} array of shape {shape}"
    if len(shape) > 1:
        note += f", with the samples along axis {axis} (see --axis)"
    return Source(signals, axis, [note], size, signals.size, shape[axis])


def _declared_shape(file: IO[bytes], size: int) -> tuple[int, ...]:
    """Return the shape in an `.npy` header, once the file is known to hold that much."""
    try:
        shape, declared = read_header(file)
    except Exception as error:  # The header is Python source, and fails in many ways.
        raise ValueError(f"it is no readable .npy file ({error}). Save it again.") from None
    if file.tell() + declared > size:
        raise ValueError(f"it ends before the {declared:,} bytes that it declares. Save it again.")
    return shape


def _sample_axis(shape: tuple[int, ...], axis: int) -> int:
    """Return `axis` counted from 0, once it is known to hold signals of a size that we take."""
    if not shape or 0 in shape:
        raise ValueError(f"its shape {shape} holds no signal. Pass an array of samples.")
    if not -len(shape) <= axis < len(shape):
        raise ValueError(f"its shape {shape} has no --axis {axis}. Count the axes from 0.")
    if shape[axis] > limits.SAMPLES:
        raise ValueError(f"its signals have over {limits.SAMPLES:,} samples. Split them.")
    return axis % len(shape)
