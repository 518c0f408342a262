"""The paper's four difference operators."""

from dataclasses import dataclass

from .._arrays.namespaces import namespace
from .._arrays.types import Array

OPERATORS = ("laplace", "biharmonic")
BOUNDARIES = ("neumann", "periodic")


@dataclass(frozen=True, repr=False)
class NamedOperator:
    """Which of the four operators is meant, and on how many samples."""

    name: str
    n: int
    boundary: str = "neumann"


def apply_operator(u: Array, power: int, periodic: bool) -> Array:
    """Return Lu along the last axis."""
    xp = namespace(u)
    for _ in range(power):
        first, last = u[..., :1], u[..., -1:]
        # steps[i] = u[i] - u[i - 1], for i up to n.
        before = last if periodic else first
        after = first if periodic else last
        extended = xp.concat([before, u, after], axis=-1)
        steps = extended[..., 1:] - extended[..., :-1]
        del extended
        u = steps[..., 1:] - steps[..., :-1]
    return u if power == 1 else -u
