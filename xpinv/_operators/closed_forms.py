"""The entries of L⁺ in closed form: Theorems 2.2, 2.3, 2.5 and 2.6 of the paper.

Each theorem has a function, whose docstring gives the paper's formula and then the form that is
computed. tests/operators/test_theorems.py reads both from the docstring and evaluates them exactly.

Indices are floats, since their powers would overflow integers. The entries grow like n²ᵖ⁻¹, and
their squares would overflow float32. So the theorems' functions return them divided by that
`_scale`, which is multiplied back in as the last step.
"""

import math

from .._arrays.namespaces import namespace
from .._arrays.ops import polynomial
from .._arrays.types import Array


def inverse_entries(j: Array, k: Array, n: int, power: int, periodic: bool) -> Array:
    """Return L⁺[j, k] for float indices that broadcast together."""
    if periodic:
        circulant = laplace_periodic if power == 1 else biharmonic_periodic
        scaled = circulant(_lag(j, k), n)
    elif power == 1:
        scaled = laplace_neumann(j, k, n)
    else:
        scaled = biharmonic_neumann(j, k, n)
    # For one sample L⁺ is exactly 0, whatever rounding has left of it.
    scale = _scale(ring_size(n, periodic), power) if n > 1 else 0.0
    return scale * scaled + 0.0  # Adding 0 turns negative zeros into plain ones.


def laplace_periodic(j: Array, n: int) -> Array:
    """Return a⁺[j] / n, by Theorem 2.2.

    A⁺ is the symmetric circulant matrix whose first column is, for j = 0, ..., n - 1,

        a⁺[j] = (1 - n²) / (12n) + j(n - j) / (2n)

    So j is an entry's lag, its distance from the diagonal. With q = j(n - j),

        n a⁺[j] = q / 2 + (1 - n²) / 12
    """
    n2 = float(n) ** 2
    return _polynomial_in_q([1 / 2, (1 - n2) / 12], j, n)


def biharmonic_periodic(k: Array, n: int) -> Array:
    """Return c⁺[k] / n³, by Theorem 2.3.

    (-A²)⁺ is the symmetric circulant matrix whose first column is, for k = 0, ..., n - 1,

        c⁺[k] = (1 - n²)(n² + 11) / (720n) + k(n - k)(nk - k² + 2) / (24n)

    With q = k(n - k), the last numerator is q(q + 2), and so

        n c⁺[k] = q² / 24 + q / 12 + (1 - n²)(n² + 11) / 720
    """
    n2 = float(n) ** 2
    return _polynomial_in_q([1 / 24, 1 / 12, (1 - n2) * (n2 + 11) / 720], k, n)


def laplace_neumann(j: Array, k: Array, n: int) -> Array:
    """Return b⁺[j, k] / (2n), by Theorem 2.5.

    B⁺ is the symmetric matrix whose entries are, for j ≥ k,

        b⁺[j, k] = -(n - 1)(2n - 1) / (6n) + j - j(j + 1) / (2n) - k(k + 1) / (2n)

    We compute the form from which the paper's proof expands this. A signal followed by its mirror
    image is a ring of 2n samples, on which A does what B does to the signal. Sample k has its image
    at -1 - k, which is j + k + 1 away from sample j. So with the a⁺ of that ring,

        b⁺[j, k] = a⁺[|j - k|] + a⁺[j + k + 1]
    """
    return laplace_periodic(_lag(j, k), 2 * n) + laplace_periodic(j + k + 1, 2 * n)


def biharmonic_neumann(j: Array, k: Array, n: int) -> Array:
    """Return d⁺[j, k] / (2n)³, by Theorem 2.6.

    (-B²)⁺ is the symmetric matrix whose entries are, for j ≥ k,

        d⁺[j, k] = -(n² - 1)(4n² - 1) / (180n)
                   + (j(j + 1) + k(k + 1))² / (24n) + j(j + 1)k(k + 1) / (6n)
                   + (n / 6)(j(j + 1) + k(k + 1)) - ((2j + 1) / 12)(j(j + 1) + 3k(k + 1))

    The paper prints a stray opening parenthesis in the fourth term.

    A keeps a mirrored signal mirrored, so the argument of `laplace_neumann` holds for its powers
    too. With the c⁺ of a ring of 2n samples,

        d⁺[j, k] = c⁺[|j - k|] + c⁺[j + k + 1]
    """
    return biharmonic_periodic(_lag(j, k), 2 * n) + biharmonic_periodic(j + k + 1, 2 * n)


# The inner products of the columns of L⁺ are the entries of (L⁺)². That is minus the inverse of
# the operator with twice the power, so the same closed forms give them.


def ring_inner_products(lag: Array, size: int, power: int) -> Array:
    """Return the inner products of columns of L⁺ that are `lag` apart on a ring of `size`."""
    return _twice_the_power(lag, size, power) * -_scale(size, 2 * power)


def column_norms(k: Array, n: int, power: int, periodic: bool) -> Array:
    """Return the Euclidean norms of the columns `k` of L⁺: the roots of the diagonal of (L⁺)²."""
    xp = namespace(k)
    if n == 1:
        return xp.zeros_like(k)
    size = ring_size(n, periodic)
    diagonal = _twice_the_power(xp.zeros_like(k), size, power)
    if not periodic:  # The mirror image, as in `laplace_neumann`.
        diagonal = diagonal + _twice_the_power(2 * k + 1, size, power)
    return xp.sqrt(-diagonal) * math.sqrt(_scale(size, 2 * power))


def _twice_the_power(lag: Array, n: int, power: int) -> Array:
    """Return the entries of -(L⁺)² on a ring of n samples, over n⁴ᵖ⁻¹."""
    if power == 1:
        return biharmonic_periodic(lag, n)
    return _eighth_difference_periodic(lag, n)


def _eighth_difference_periodic(k: Array, n: int) -> Array:
    """Return e⁺[k] / n⁷, where e⁺ is the first column of (-A⁴)⁺. This is not in the paper.

    It is the solution of A²e⁺ = c⁺ that has no mean. With q = k(n - k),

        n e⁺[k] = q⁴ / 40320 + q³(n² + 14) / 30240 + q²(n⁴ + 14n² + 147) / 60480 + q / 280
                  + (1 - n²)(n² + 11)(3n⁴ + 10n² + 227) / 3628800
    """
    n2 = float(n) ** 2
    coefficients = [
        1 / 40320,
        (n2 + 14) / 30240,
        (n2 * n2 + 14 * n2 + 147) / 60480,
        1 / 280,
        (1 - n2) * (n2 + 11) * (3 * n2 * n2 + 10 * n2 + 227) / 3628800,
    ]
    return _polynomial_in_q(coefficients, k, n)


def ring_size(n: int, periodic: bool) -> int:
    """Return the size of the ring that n samples form, with their mirror image if not periodic."""
    return n if periodic else 2 * n


def _scale(size: int, power: int) -> float:
    """Return size²ᵖ⁻¹, by which the entries that come from a ring of `size` are divided."""
    return float(size) ** (2 * power - 1)


def _lag(j: Array, k: Array) -> Array:
    """Return how far entry [j, k] is from the diagonal."""
    return namespace(j).abs(j - k)


def _polynomial_in_q(coefficients: list[float], lag: Array, n: int) -> Array:
    """Return P(q) / n²ᵖ at q = lag (n - lag), for the polynomial P of degree p.

    Its `coefficients` cᵢ start with that of the highest power. No large number is formed in

        P(q) / n²ᵖ = Σᵢ (cᵢ / n²ⁱ) (q / n²)ᵖ⁻ⁱ.
    """
    n2 = float(n) ** 2
    scaled = [coefficient * n2**-i for i, coefficient in enumerate(coefficients)]
    q_over_n2 = (lag / n) * ((n - lag) / n)
    return polynomial(scaled, q_over_n2)
