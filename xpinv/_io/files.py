"""Writing a file whole or not at all, and reading an `.npz` that cannot be trusted."""

import contextlib
import math
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from .._arrays.types import Array


class TooLargeError(ValueError):
    """A file declares more than its reader's limit."""


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(path))  # Through a link, so that the link survives.
    if target.exists() and not (target.is_file() or target.is_dir()):  # A pipe or a device.
        with target.open("wb") as stream:
            yield stream
        return
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], int]:
    """Return the shape and the bytes that an `.npy` stream declares, and stop at its data."""
    version = npy.read_magic(file)
    read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    if dtype.itemsize == 0 or min(shape, default=0) < 0:
        raise ValueError("it declares an impossible array")
    return shape, math.prod(shape) * dtype.itemsize


def read_arrays(file: IO[bytes], max_bytes: int) -> dict[str, Array]:
    """Read all arrays of an `.npz`, after checking every size that it declares."""
    with zipfile.ZipFile(file) as archive:
        members, total = archive.infolist(), 0
        for member in members:
            with archive.open(member) as stream:
                _, size = read_header(stream)
                total += size
                if total > max_bytes:
                    raise TooLargeError(f"declares more than {max_bytes:,} bytes of arrays")
                # Deflate cannot shrink anything by more than a factor of 1032.
                possible = 1032 * os.fstat(file.fileno()).st_size
                if stream.tell() + size != member.file_size or size > possible:
                    raise ValueError(f"{member.filename} is not of the size that it declares")
        arrays = {}
        for member in members:
            with archive.open(member) as stream:
                array = npy.read_array(stream, allow_pickle=False)
            native = array.dtype.newbyteorder("=")
            arrays[member.filename.removesuffix(".npy")] = array.astype(native, copy=False)
        return arrays
