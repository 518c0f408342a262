"""The eigenvalues of the four operators and of their inverses, and Corollary 2.4."""

import math

from .._arrays.namespaces import namespace
from .._arrays.types import Array


def eigenvalues(k: Array, n: int, power: int, periodic: bool) -> Array:
    """Return the eigenvalues of L = -(-Δ)ᵖ for the modes `k`, which are floats.

        λ[k] = -(2 sin θ)²ᵖ

    A periodic boundary has the modes of the DFT, with θ = kπ/n. A Neumann boundary has those of
    the DCT-II, with θ = kπ/(2n).
    """
    xp = namespace(k)
    # Modes k and n - k of a ring have the same sine, and an angle near π would lose its digits.
    cycles = xp.minimum(k, n - k) if periodic else k / 2
    theta = cycles * (math.pi / n)
    return 0 - (2 * xp.sin(theta)) ** (2 * power)  # A bare minus would make λ[0] a negative zero.


def inverse_eigenvalues(k: Array, n: int, power: int, periodic: bool) -> Array:
    """Return the eigenvalues of L⁺ for the modes `k`: 1 / λ[k], and 0 for the constant.

    On a ring, their inverse DFT is the first column of L⁺, which Theorems 2.2 and 2.3 give too.
    Equating the two is Corollary 2.4. For j = 0, ..., n - 1, with sums over k = 1, ..., n - 1:

        Σ cos(2πkj/n) / sin²(kπ/n) = (n² - 1) / 3 - 2j(n - j)

        Σ cos(2πkj/n) / sin⁴(kπ/n) = (n² - 1)(n² + 11) / 45 - 2j(n - j)(nj - j² + 2) / 3

    These are -4n a⁺[j] and -16n c⁺[j]. With sin(2πkj/n) above the line, both sums are 0. The case
    j = 0 gives the diagonals of the two inverses:

        Σ 1 / sin²(kπ/n) = (n² - 1) / 3

        Σ 1 / sin⁴(kπ/n) = (n² - 1)(n² + 11) / 45

    The paper misprints the last denominator as 45n. No code needs the sums, since `closed_forms`
    evaluates their right sides. The last, over 16n, is what `column_norms` finds for the squared
    norm of a column of A⁺.
    """
    return namespace(k).where(k > 0, 1 / eigenvalues(k, n, power, periodic), 0.0)
