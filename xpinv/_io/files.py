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

from .._arrays.types import HostArray

# Deflate needs at least 2 bits to repeat at most 258 bytes, so nothing shrinks by more than this.
_MOST_COMPRESSION = 258 * 8 // 2

# A draft takes only the start of its target's name, as file systems limit names to 255 bytes.
# A character takes up to four.
_DRAFT_NAME_CHARACTERS = 50


class TooLargeError(ValueError):
    """A file declares more than its reader's limit."""


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(path))  # Through a link, so that the link survives.
    if _is_pipe_or_device(target):  # These can be written to, but must not be replaced.
        with target.open("wb") as stream:
            yield stream
        return

    # The draft lies beside its target, because only a rename within one file system is atomic.
    name = target.name[:_DRAFT_NAME_CHARACTERS]
    draft = target.with_name(f".{name}.{secrets.token_hex(4)}.tmp")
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
        # The error should name the user's path, not a draft that they have never heard of.
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _is_pipe_or_device(path: Path) -> bool:
    return path.exists() and not (path.is_file() or path.is_dir())


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], int]:
    """Return the shape and the bytes that an `.npy` stream declares, and stop at its data."""
    if npy.read_magic(file) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy.read_array_header_2_0(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    if dtype.itemsize == 0 or min(shape, default=0) < 0:
        raise ValueError("it declares an impossible array")
    return shape, math.prod(shape) * dtype.itemsize


def read_arrays(file: IO[bytes], max_bytes: int) -> dict[str, HostArray]:
    """Read all arrays of an `.npz`, after checking every size that it declares."""
    with zipfile.ZipFile(file) as archive:
        _check_sizes(archive, os.fstat(file.fileno()).st_size, max_bytes)
        arrays = {}
        for member in archive.infolist():
            with archive.open(member) as stream:
                array = npy.read_array(stream, allow_pickle=False)
            name = member.filename.removesuffix(".npy")
            native = array.dtype.newbyteorder("=")
            arrays[name] = array.astype(native, copy=False)
        return arrays


def _check_sizes(archive: zipfile.ZipFile, file_bytes: int, max_bytes: int) -> None:
    """Refuse sizes that are too large or untrue. NumPy allocates whatever a header declares."""
    total = 0
    for member in archive.infolist():
        with archive.open(member) as stream:
            _, declared = read_header(stream)
            header_bytes = stream.tell()
        total += declared
        if total > max_bytes:
            raise TooLargeError(f"declares more than {max_bytes:,} bytes of arrays")
        agrees_with_archive = header_bytes + declared == member.file_size
        fits_in_file = declared <= _MOST_COMPRESSION * file_bytes
        if not (agrees_with_archive and fits_in_file):
            raise ValueError(f"{member.filename} is not of the size that it declares")
