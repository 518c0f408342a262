"""The memory that this process may use, within the limits of its container."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIPS = Path("/proc/self/cgroup")
_LIMIT_FILES = ("memory.max", "memory.limit_in_bytes")  # in versions 2 and 1 of the control groups
_UNKNOWN_MEMORY = 1 << 40  # For Windows, which has no `sysconf`.


def usable_memory() -> int:
    """Return the bytes of the machine, or the lowest limit that is set on this process."""
    machine = _UNKNOWN_MEMORY
    with contextlib.suppress(AttributeError, ValueError):
        machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([machine, *_limits()])


def _limits() -> Iterator[int]:
    for group in _control_groups():
        for name in _LIMIT_FILES:
            with contextlib.suppress(OSError, ValueError):  # The word "max" sets no limit.
                yield int((group / name).read_text())


def _control_groups() -> Iterator[Path]:
    """Yield the folders of this process's control group and of all above it, which bind it too."""
    try:
        lines = _MEMBERSHIPS.read_text().splitlines()
    except OSError:  # Only Linux has them.
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers:  # Version 2 names none, as one tree serves them all.
            tree = _GROUPS
        elif "memory" in controllers.split(","):
            tree = _GROUPS / "memory"
        else:
            continue
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            yield tree / group
