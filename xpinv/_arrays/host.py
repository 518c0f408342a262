"""The cores and the memory that this process may use, within the limits of its container."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIPS = Path("/proc/self/cgroup")
_UNKNOWN_MEMORY = 1 << 40  # For Windows, which has no `sysconf`.


def usable_cores() -> int:
    """Return the cores that this process may run on, or fewer if its CPU time has a quota."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for group in _control_groups("cpu"):
        # Version 2 keeps the quota and its period in one file, and version 1 in two.
        numbers = _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(numbers) == 2:
            quota, period = numbers
            counts.append(math.ceil(quota / period))
    return min(count or 1 for count in counts)


def usable_memory() -> int:
    """Return the bytes of the machine, or the lowest limit that is set on this process."""
    limits = [_UNKNOWN_MEMORY]
    with contextlib.suppress(AttributeError, ValueError):
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _control_groups("memory"):
        limits += _numbers(group, "memory.max", "memory.limit_in_bytes")
    return min(limits)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of all above it, which bind it too."""
    try:
        lines = _MEMBERSHIPS.read_text().splitlines()
    except OSError:  # Only Linux has them.
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        # Version 2 names no controller, as one tree serves them all.
        tree = _GROUPS / controller if controllers else _GROUPS
        own = Path(name.lstrip("/"))
        yield from (tree / group for group in (own, *own.parents))


def _numbers(group: Path, *files: str) -> list[int]:
    """Return the numbers in those `files` that exist, without "max" and -1, which set no limit."""
    words = []
    for file in files:
        with contextlib.suppress(OSError):
            words += (group / file).read_text().split()
    return [int(word) for word in words if word.isdecimal()]
