"""The gain ν² / D of one more knot in a segment of a plain broken line.

Take a segment of length h, and a site q samples from its left knot. The new function φ is the hat
that is 1 at that site and 0 at both knots. With F and s from `linear_equations.py`, and with
κ = 1 / (q (h - q)), sums over the samples give

    ⟨f, φ⟩ = h κ (s q - (F(site) - F(left knot))),
    ⟨φ, φ⟩ = h (2 + κ) / 6,
    a      = (2h - q, h + q) / 6,   its overlaps with the hats of the two knots.

As a is linear in q, cᵀa is linear and aᵀZa is quadratic. So `gain_terms` finds two polynomials for
each segment, and then `gain` takes a few operations and one look-up of F for each site.
"""

import math
from typing import NamedTuple

from ..._arrays.namespaces import namespace
from ..._arrays.ops import add_all, epsilon
from ..._arrays.slicing import unstack
from ..._arrays.types import Array
from .double_sums import DoubleSums
from .elimination import Schur
from .linear_equations import Endpoints

# `far` must be so large that far ± n rounds to far. This many times n / ε is.
_FAR = 8


class _Polynomials(NamedTuple):
    """The factors of the two polynomials in `gain`. They end in (segments, batch)."""

    nu0: Array  # (channels, ...)
    nu1: Array  # (channels, ...)
    d0: Array
    d1: Array
    d2: Array


class GainTerms(NamedTuple):
    """What `gain` needs to know of each segment. The arrays end in (segments, batch)."""

    anchor: Array  # the knot from which q counts: the left one, or the right if there is no left
    anchor_sums: list[Array]  # (channels, ...) the parts of F there
    length: Array  # h; for an outer segment see `_outer_polynomials`
    slope: Array  # (channels, ...) s
    polynomials: _Polynomials


def gain(sums: DoubleSums, terms: GainTerms, sites: Array) -> Array:
    """Return the gain of a knot at each of m `sites` in every segment, (m, segments, batch).

        ν / |h|   = κ (s q - (F(site) - F(anchor))) - ν₁ q - ν₀
        6 D / |h| = κ + d₀ + (d₁ - d₂ q) q
        gain      = ν² / D = 6 |h| (ν / |h|)² / (6 D / |h|)

    Between two knots, |h| is just h. An outer segment is treated as a hat with a very distant end,
    at h = ±far. `_outer_polynomials` explains that, and a first reading can skip it.

    This is the search's innermost loop, so it works in place.
    """
    nu0, nu1, d0, d1, d2 = terms.polynomials
    q = sites - terms.anchor
    kappa = terms.length - q
    kappa *= q
    kappa = 1 / kappa

    nu = _below_the_chord(sums, terms, sites, q)  # (channels, m, segments, batch)
    nu *= kappa  # ⟨f, φ⟩ / |h|
    nu -= nu1[:, None, ...] * q
    nu -= nu0[:, None, ...]  # ν / |h|

    d = d2 * q
    d = d1 - d
    d *= q
    d += d0
    d += kappa  # 6 D / |h|

    nu *= nu
    gains = add_all(unstack(nu))  # The channels share D, and add their ν².
    gains /= d
    gains *= 6 * namespace(q).abs(terms.length)
    return gains


def _below_the_chord(sums: DoubleSums, terms: GainTerms, sites: Array, q: Array) -> Array:
    """Return s q - (F(site) - F(anchor)), by which F lies below its chord over the segment."""
    below = terms.slope[:, None, ...] * q
    for rise, at_anchor in zip(sums.at(sites), terms.anchor_sums, strict=True):
        rise -= at_anchor[:, None, ...]
        below -= rise
    return below


def gain_terms(
    left: Endpoints, right: Endpoints, from_left: Schur, from_right: Schur, n: int
) -> GainTerms:
    """Prepare `gain` for the segments between `left` and `right`, given what lies beyond them."""
    xp = namespace(left.position)
    h = xp.maximum(right.position - left.position, 2.0)  # A shorter one has no free site anyway.
    is_inner = left.is_knot * right.is_knot
    rise = add_all(end - start for start, end in zip(left.sums, right.sums, strict=True))
    slope = rise * (is_inner / h)
    inner = _inner_polynomials(h, slope, from_left, from_right, is_inner)

    outward = left.is_knot - right.is_knot  # 1 towards the right boundary, -1 towards the left
    is_first = outward < 0
    beyond_the_knot = Schur(
        xp.where(is_first, from_right.diagonal, from_left.diagonal),
        xp.where(is_first, from_right.right_side, from_left.right_side),
    )
    far = 2.0 ** math.ceil(math.log2(_FAR * n / epsilon(h)))
    outer = _outer_polynomials(h, beyond_the_knot, outward, far)

    pairs_of_sums = zip(left.sums, right.sums, strict=True)
    return GainTerms(
        anchor=xp.where(is_first, right.position, left.position),
        anchor_sums=[xp.where(is_first, end, start) for start, end in pairs_of_sums],
        length=h + outward * far,
        slope=slope,
        # Each of the two is 0 in the other's segments.
        polynomials=_Polynomials(*(one + other for one, other in zip(inner, outer, strict=True))),
    )


def _inner_polynomials(
    h: Array, slope: Array, from_left: Schur, from_right: Schur, is_inner: Array
) -> _Polynomials:
    """Return the polynomials of the segments between two knots, and 0 for the others.

    With all other knots eliminated, the values c₀ and c₁ at the two knots solve

        [G₀  β ] [c₀]   [b₀]        G₀ = S(left) + α,    b₀ = r(left) + s,
        [β   G₁] [c₁] = [b₁],       G₁ = S(right) + α,   b₁ = r(right) - s.

    The inverse of that matrix, with det = G₀G₁ - β², is their part of Z. So

        ν₀ + ν₁ q         = cᵀa / h = (c₀ (2h - q) + c₁ (h + q)) / (6h),
        d₀ + d₁ q - d₂ q² = 2 - 6 aᵀZa / h
                          = 2 - (G₁ (2h - q)² - 2β (2h - q)(h + q) + G₀ (h + q)²) / (6h det),

    and sorting by powers of q gives

        ν₀ = (2c₀ + c₁) / 6,   d₀ = 2 - h (4G₁ - 4β + G₀) / (6 det),
        ν₁ = (c₁ - c₀) / (6h), d₁ = (4G₁ + 2β - 2G₀) / (6 det),
                               d₂ = (G₀ + G₁ + 2β) / (6h det).
    """
    over_6h = 1 / (6 * h)
    alpha = h / 3 + over_6h
    beta = h / 6 - over_6h
    gram0 = from_left.diagonal + alpha
    gram1 = from_right.diagonal + alpha
    b0 = from_left.right_side + slope
    b1 = from_right.right_side - slope

    over_6h_det = over_6h * is_inner / (gram0 * gram1 - beta * beta)
    c0_over_6h = (gram1 * b0 - beta * b1) * over_6h_det  # Cramer's rule
    c1_over_6h = (gram0 * b1 - beta * b0) * over_6h_det
    two_beta = 2 * beta
    over_6_det = over_6h_det * h
    return _Polynomials(
        nu0=h * (2 * c0_over_6h + c1_over_6h),
        nu1=c1_over_6h - c0_over_6h,
        d0=2 * is_inner - over_6_det * h * (4 * (gram1 - beta) + gram0),
        d1=over_6_det * (4 * gram1 + two_beta - 2 * gram0),
        d2=over_6h_det * (gram0 + gram1 + two_beta),
    )


def _outer_polynomials(h: Array, beyond: Schur, outward: Array, far: float) -> _Polynomials:
    """Return the polynomials of the segments between a knot and a boundary, and 0 for the others.

    There φ rises from 0 at the knot to 1 at the site, and stays at 1. Towards the left boundary, q
    is negative. The one old hat is 1 all along, with α = h - 1/2 and the value c = r / (S + α). So

        ⟨f, φ⟩ = -(F(site) - F(knot)) / |q|,
        ⟨φ, φ⟩ = α - 2|q| / 3 + 1 / (6|q|),
        a      = α - |q| / 2.

    This φ is a hat whose other end is infinitely far. So `gain` serves for it too, if it takes as
    the length ±`far`, beside which q rounds away. Then κ = 1 / (far |q|) gives both terms in 1/|q|,
    and `far` cancels from the gain. It is a power of two, so it rounds nothing. What remains is

        ν₀ + ν₁ q         = c a / far,
        d₀ + d₁ q - d₂ q² = (6α - 4|q| - 6a² / (S + α)) / far,   where |q| = outward × q.
    """
    alpha = h - 0.5
    over_far = namespace(h).abs(outward) * (1 / far)
    over_far_pivot = over_far / (beyond.diagonal + alpha)
    c_over_far = beyond.right_side * over_far_pivot
    alpha_over_far_pivot = alpha * over_far_pivot
    return _Polynomials(
        nu0=c_over_far * alpha,
        nu1=c_over_far * (outward / -2),
        d0=6 * alpha * (over_far - alpha_over_far_pivot),
        d1=outward * (6 * alpha_over_far_pivot - 4 * over_far),
        d2=1.5 * over_far_pivot,
    )
