"""Programs and machine code on disk. Whatever goes wrong here only means compiling again.

An entry is a file named after the hash of its key. It opens with a checksum, and is renamed into
place once it is whole, so processes need no lock.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
from pathlib import Path

MOST_BYTES = 256 << 20  # Beyond this, the entries that were used longest ago are removed.
_LEAST_FILE_BYTES = 4096  # What even a small file takes on most disks.
_CHECKSUM_BYTES = 32
_WRITABLE_BY_OTHERS = 0o022

_unchecked_bytes = MOST_BYTES  # Those written since the size was checked. The first write checks.


def _hash_of_the_source() -> bytes | None:
    """Return None if the source cannot be read, as in a frozen application."""
    try:
        sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    except OSError:
        return None
    return hashlib.sha256(b"\0".join(sources)).digest() if sources else None


# Any change to our source may change a program or its code. The hash is taken on import, since an
# upgrade may replace the files while this process goes on with the old ones.
_VERSION = _hash_of_the_source()


def folder() -> Path:
    """Return where the entries are kept."""
    return Path(os.path.expanduser(os.environ.get("XPINV_CACHE_DIR") or _users_cache()), "kernels")


@functools.cache
def _users_cache() -> str:
    import platformdirs

    return platformdirs.user_cache_dir("xpinv", appauthor=False)


def load(key: str) -> bytes | None:
    """Return what was saved under `key`, if it is there and whole."""
    try:
        path = _path(key)
        _require_private(path.parent)
        content = path.read_bytes()
    except OSError:
        return None
    data = content[_CHECKSUM_BYTES:]
    if content[:_CHECKSUM_BYTES] != _checksum(key, data):
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return data


def save(key: str, data: bytes) -> None:
    """Keep `data` under `key`, if the folder allows it."""
    global _unchecked_bytes
    _unchecked_bytes += max(len(data), _LEAST_FILE_BYTES)
    with contextlib.suppress(OSError):
        prepare()
        path = _path(key)
        handle, draft = tempfile.mkstemp(prefix="xpinv-draft-", dir=path.parent)
        with open(handle, "wb") as file:
            file.write(_checksum(key, data) + data)
        os.replace(draft, path)
        if _unchecked_bytes > MOST_BYTES // 16:
            _unchecked_bytes = 0
            _trim(path.parent)


def prepare() -> None:
    """Make the folder, or raise an OSError that says why it cannot be used."""
    folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    _require_private(folder())
    if not os.access(folder(), os.W_OK):
        raise PermissionError("it is read-only")


def _require_private(path: Path) -> None:
    """The entries are run as code, so nobody else may be able to put one there."""
    status = path.stat()
    if os.name == "posix" and (
        status.st_uid != os.getuid() or status.st_mode & _WRITABLE_BY_OTHERS
    ):
        raise PermissionError("other users can write to it")


def _trim(path: Path) -> None:
    """Remove old entries, and drafts that a crash has left. Any other file stays."""
    entries = []
    for entry in path.glob("xpinv-*"):
        with contextlib.suppress(FileNotFoundError):  # Another process may be trimming too.
            status = entry.stat()
            entries.append((status.st_mtime, max(status.st_size, _LEAST_FILE_BYTES), entry))
    total = 0
    for _, size, entry in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES - MOST_BYTES // 16:  # This leaves room until the next check.
            entry.unlink(missing_ok=True)


def _path(key: str) -> Path:
    if _VERSION is None:
        raise FileNotFoundError("the source of xpinv is needed to tell its versions apart")
    return folder() / f"xpinv-{hashlib.sha256(_VERSION + key.encode()).hexdigest()[:40]}"


def _checksum(key: str, data: bytes) -> bytes:
    return hashlib.sha256(key.encode() + data).digest()
