"""Writing a file whole or not at all, and reading one that cannot be trusted."""

import contextlib
import io
import math
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any, TypeAlias

from numpy.lib import format as npy

from .._arrays.namespaces import working_on_the_host
from .._arrays.types import HostArray
from .._extras import MissingExtraError

File: TypeAlias = str | os.PathLike[str] | IO[bytes]  # Its name, or the file opened in binary.

# Deflate needs at least 2 bits to repeat at most 258 bytes, so nothing shrinks by more than this.
MOST_COMPRESSION = 258 * 8 // 2

# A stream is read in pieces of this size, as asking it for a whole limit would reserve that much.
_PIECE_BYTES = 1 << 24

# How the names begin under which a process finds its own open files.
_OWN_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")

# A draft takes only the start of its target's name, as file systems limit names to 255 bytes.
# A character takes up to four.
_DRAFT_NAME_CHARACTERS = 50


class TooLargeError(ValueError):
    """A file declares more than its reader's limit."""


class NewerFormatError(ValueError):
    """A file has a version that its reader does not know yet."""

    def __init__(self, version: int, newest: int) -> None:
        super().__init__(f"has format {version}, newer than the {newest} that this xpinv reads")


@contextlib.contextmanager
def explaining_damage(
    name: str, kind: str, source: str, for_more: str = "If you trust it, raise max_bytes"
) -> Iterator[None]:
    """Turn whatever goes wrong in reading `name` into one `ValueError`.

    `kind` is what it should hold, `source` where such things come from, and `for_more` the way out
    if it is too large.
    """
    try:
        with working_on_the_host():
            yield
    except TooLargeError as error:
        raise ValueError(f"{name} {error}. {for_more}.") from None
    except NewerFormatError as error:
        raise ValueError(f"{name} {error}. Upgrade it.") from None
    except (MissingExtraError, MemoryError):
        raise
    except Exception as error:  # Damage shows as anything from zlib.error to KeyError.
        cause = f"{error} is missing" if type(error) is KeyError else str(error).rstrip(".")
        raise ValueError(
            f"{name} is not a whole xpinv {kind}: {cause or 'it ends early'}. "
            f"Pass {source}, or restore this one from a copy."
        ) from error


def expect(holds: Any, what: str) -> None:
    """Raise unless a condition `holds` that every whole file meets."""
    if not holds:
        raise ValueError(f"it is inconsistent in {what}")


@contextlib.contextmanager
def for_reading(file: File | bytes) -> Iterator[tuple[IO[bytes], str]]:
    """Yield a stream that can seek and starts at 0, and what errors call it."""
    # Bytes may be a name too, but no name has the control character of a format's signature.
    if isinstance(file, bytes) and min(file[:4], default=0) < ord(" "):
        file = io.BytesIO(file)
    if isinstance(file, str | bytes | os.PathLike):
        with open(file, "rb") as stream:
            yield stream, repr(os.fspath(file))
        return
    _require_binary(file, "read", "rb")
    is_whole = file.seekable() and file.tell() == 0
    yield file if is_whole else io.BytesIO(file.read()), "The file"


def for_writing(file: File) -> contextlib.AbstractContextManager[IO[bytes]]:
    """Return a context with a stream. A file that has a name is replaced, whole or not at all."""
    if isinstance(file, str | os.PathLike):
        return replacing(file)
    _require_binary(file, "write", "wb")
    return contextlib.nullcontext(file)


def _require_binary(file: Any, method: str, mode: str) -> None:
    if not hasattr(file, method) or isinstance(file, io.TextIOBase):
        raise TypeError(
            f"path is a {type(file).__name__}. Pass a file's name, or one opened with {mode!r}."
        )


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of `path` only once it is complete."""
    if is_stream(path):  # It can be written to, but must not be replaced.
        with naming(os.fspath(path)), open(path, "ab") as stream:
            yield stream
        return

    target = Path(os.path.realpath(path))  # Through a link, so that the link survives.
    # The draft lies beside its target, because only a rename within one file system is atomic.
    name = target.name[:_DRAFT_NAME_CHARACTERS]
    draft = target.with_name(f".{name}.{secrets.token_hex(4)}.tmp")
    try:
        with naming(os.fspath(path), draft):
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def naming(name: str, draft: Path | None = None) -> Iterator[None]:
    """Let an error of the system name the user's file, in place of none or of our `draft`."""
    try:
        yield
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise type(error)(error.errno, error.strerror, name) from None


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a pipe, a device, or a name like /dev/stdout for a file that is open."""
    if os.path.abspath(path).startswith(_OWN_STREAMS):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def read_to_limit(file: IO[bytes] | io.BufferedIOBase, limit: int, head: bytes = b"") -> bytes:
    """Return `head` and the rest of `file`, but stop once that is past `limit` bytes."""
    pieces = [head]
    size = len(head)
    while size <= limit and (piece := file.read(_PIECE_BYTES)):
        pieces.append(piece)
        size += len(piece)
    return b"".join(pieces)


def write_array(array: HostArray, file: IO[bytes]) -> None:
    """Write an `.npy` file through `file.write`.

    Given the file itself, NumPy would bypass it, which fails on a pipe and hides why a write did.
    """
    npy.write_array(SimpleNamespace(write=file.write), array, allow_pickle=False)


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
    file_bytes = file.seek(0, os.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        _check_sizes(archive, file_bytes, max_bytes)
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
        fits_in_file = declared <= MOST_COMPRESSION * file_bytes
        if not (agrees_with_archive and fits_in_file):
            raise ValueError(f"{member.filename} is not of the size that it declares")
