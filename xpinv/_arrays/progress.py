"""How long work reports its progress, and how it is stopped."""

from collections.abc import Callable
from typing import TypeAlias

# It is called between rounds, with the share of the block's work that has just been done.
# To stop the work, as after Ctrl-C, it raises an exception.
Progress: TypeAlias = Callable[[float], None]


def no_progress(share: float) -> None:
    """Ignore a report of progress."""
