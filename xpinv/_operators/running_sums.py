"""Multiplying by L⁺ in O(n), by undoing the differences one at a time."""

from .._arrays.namespaces import namespace
from .._arrays.ops import running_sum
from .._arrays.types import Array


def apply_inverse(g: Array, power: int, periodic: bool) -> Array:
    """Return L⁺g along the last axis.

    The null space of Δ is the constants. So u = Δ⁺g is the solution of Δu = g - mean(g) that has
    no mean itself. With the slopes s[i] = u[i + 1] - u[i], that equation is

        s[i] - s[i - 1] = g[i] - mean(g).

    One running sum gives s, and a second gives u, each up to a constant. The biharmonic operator
    takes two such rounds, as (-Δ²)⁺ = -(Δ⁺)².
    """
    xp = namespace(g)
    u = g - _mean(g)
    for _ in range(power):
        # A Neumann boundary has s[-1] = 0. Around a ring, the slopes add up to 0 instead.
        slopes = xp.cumulative_sum(u, axis=g.ndim - 1)
        if periodic:
            slopes -= _mean(slopes)
        u = running_sum(slopes[..., :-1])
        u -= _mean(u)
    return u if power == 1 else -u


def _mean(array: Array) -> Array:
    """Return the mean along the last axis, which is kept."""
    return namespace(array).sum(array, axis=-1, keepdims=True) / array.shape[-1]
