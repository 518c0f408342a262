"""The paper's four difference operators."""

from dataclasses import dataclass
from typing import Any

from .._arrays.namespaces import namespace
from .._arrays.slicing import pad
from .._arrays.types import Array

OPERATORS = ("laplace", "biharmonic")
BOUNDARIES = ("neumann", "periodic")


@dataclass(frozen=True, repr=False)
class NamedOperator:
    """Which of the four operators is meant, and on how many samples."""

    name: str
    n: Any  # An integer, or the shape of a grid.
    boundary: Any = "neumann"  # A grid whose axes differ has a tuple of names.


def apply_operator(u: Array, power: int, periodic: bool) -> Array:
    """Return Lu = -(-Δ)ᵖu along the last axis, where p is the `power`, 1 or 2.

        (Δu)[i] = u[i - 1] - 2u[i] + u[i + 1]

    The boundary supplies u[-1] and u[n]. A periodic one wraps around, which gives the paper's A.
    A Neumann one repeats the first and the last sample, which gives its B.
    """
    xp = namespace(u)
    for _ in range(power):
        first = u[..., :1]
        last = u[..., -1:]
        before = last if periodic else first
        after = first if periodic else last
        extended = xp.concat([before, u, after], axis=-1)
        slopes = extended[..., 1:] - extended[..., :-1]
        del extended
        u = slopes[..., 1:] - slopes[..., :-1]
    return u if power == 1 else -u


def apply_with_free_ends(u: Array, power: int) -> Array:
    """Do as `apply_operator` for a u that goes on straight, so that Δ gives 0 at either end.

    That is not symmetric, and so no operator in the paper's sense. It shows where u has knots.
    """
    if u.shape[-1] < 3:
        return namespace(u).zeros_like(u)
    for _ in range(power):
        slopes = u[..., 1:] - u[..., :-1]
        u = pad(slopes[..., 1:] - slopes[..., :-1], 1, 1, axis=-1)
    return u if power == 1 else -u
