"""How a search reports progress, and is stopped."""

from collections.abc import Callable
from typing import TypeAlias

# Called between rounds with the share of the block just done. It raises to stop the search.
Tick: TypeAlias = Callable[[float], None]


def unwatched(share: float) -> None:
    """Ignore progress."""
