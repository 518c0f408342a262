"""What our functions and the operator of torch that runs them know of each other.

See `torch_steps.py`. Nothing here loads torch.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from .._arrays.types import Array

# A graph names its functions and the classes of their arguments. These are all that it may name.
FUNCTIONS: dict[str, Callable[..., Any]] = {}
CLASSES: dict[str, type] = {}


class _Run(threading.local):
    """What the operator wants of the function that it is running."""

    only_shapes = False
    found: dict[str, Array] | None = None


_run = _Run()


def wants_only_shapes() -> bool:
    """Whether to check the arguments and return empty arrays, as torch asks while it compiles."""
    return _run.only_shapes


def found_before() -> dict[str, Array] | None:
    """Return the members of the fit that this very call has given, if it is run for a gradient."""
    return _run.found


@contextlib.contextmanager
def running(*, only_shapes: bool = False, found: dict[str, Array] | None = None) -> Iterator[None]:
    """Set what `wants_only_shapes` and `found_before` return."""
    _run.only_shapes = only_shapes
    _run.found = found
    try:
        yield
    finally:
        _run.only_shapes = False
        _run.found = None
