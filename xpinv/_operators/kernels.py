"""The paper's operators and closed forms, on checked arrays.

Δ is the second difference: the paper's A with periodic ends, B with Neumann ends. The
Laplace operator is -(-Δ)¹ and the biharmonic operator is -(-Δ)², so `power` is 1 or 2.
"""

import math

from .._arrays.namespaces import namespace
from .._arrays.ops import polynomial, running_sum
from .._arrays.types import Array


def apply_inverse(g: Array, power: int, periodic: bool) -> Array:
    """Return L⁺g along the last axis, in O(n)."""
    xp = namespace(g)

    def mean(a: Array) -> Array:
        return xp.sum(a, axis=-1, keepdims=True) / a.shape[-1]

    # Δu = g is solvable once g has no mean. One running sum gives the steps of u and the
    # next gives u, up to a constant: the solution of least norm has no mean either.
    u = g - mean(g)
    for _ in range(power):
        steps = xp.cumulative_sum(u, axis=g.ndim - 1)
        if periodic:  # The steps around a ring add up to 0.
            steps -= mean(steps)
        u = running_sum(steps[..., :-1])
        u -= mean(u)
    return u if power == 1 else -u


def eigenvalues(frequency: Array, n: int, power: int, periodic: bool) -> Array:
    """Return the eigenvalues of L for the given Fourier or cosine modes."""
    xp = namespace(frequency)
    half_turns = xp.minimum(frequency, n - frequency) if periodic else frequency / 2
    return 0 - (2 * xp.sin(half_turns * (math.pi / n))) ** (2 * power)


def ring_kernel(lag: Array, size: int, power: int) -> Array:
    """Return the entries of ((-A)^power)⁺ at `lag` from the diagonal, over size^(2 power - 1).

    They are polynomials in lag (size - lag). Powers 1 and 2 are Theorems 2.2 and 2.3, and
    each further power solves Δp = -(the one before) with zero mean. `lag` is a float, as
    its powers overflow integers.
    """
    s = float(size) ** 2
    coefficients = {
        1: [-1 / 2, (s - 1) / 12],
        2: [-1 / 24, -1 / 12, (s - 1) * (s + 11) / 720],
        4: [
            -1 / 40320,
            -(s + 14) / 30240,
            -(s * s + 14 * s + 147) / 60480,
            -1 / 280,
            (s - 1) * (s + 11) * (3 * s * s + 10 * s + 227) / 3628800,
        ],
    }[power]
    # In units of size², so that float32 does not overflow on the way.
    scaled = [c * s**-i for i, c in enumerate(coefficients)]
    return polynomial(scaled, (lag / size) * ((size - lag) / size))


def kernel_unit(n: int, power: int, periodic: bool) -> float:
    """Return the unit in which `ring_kernel` and `green` are given."""
    return float(n if periodic else 2 * n) ** (2 * power - 1)


def green(rows: Array, columns: Array, n: int, power: int, periodic: bool) -> Array:
    """Return entries of ((-Δ)^power)⁺ at float indices, in units of `kernel_unit`.

    Neumann ends are a ring of 2n samples, folded in half (Theorems 2.5 and 2.6).
    """
    lag = namespace(rows).abs(rows - columns)
    if periodic:
        return ring_kernel(lag, n, power)
    return ring_kernel(lag, 2 * n, power) + ring_kernel(rows + columns + 1, 2 * n, power)


def column_norms(index: Array, n: int, power: int, periodic: bool) -> Array:
    """Return norms of columns of L⁺: the diagonal of (L⁺)² has the same closed form."""
    unit = math.sqrt(kernel_unit(n, 2 * power, periodic))
    squares = green(index, index, n, 2 * power, periodic)
    xp = namespace(index)
    return xp.sqrt(squares) * unit if n > 1 else xp.zeros_like(index)
