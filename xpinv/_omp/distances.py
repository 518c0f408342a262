"""How far every atom is from the span of the picked ones, in O(n), for the rule "error".

Adding the atom a[x] lowers the squared error by ⟨r, a[x]⟩² / D(x), where D(x) is its squared
distance from the span. Subtracting projections from ‖a[x]‖² would cancel up to 25 digits for the
biharmonic operator on 4,096 samples. So the atom is first traded for a small local function φ that
differs from it by a member of the span. `_splines/__init__.py` explains the B-splines B, their
inverse Gram matrix Z, the arch, and the images of the knots past the boundaries. With those,

    d!² D(x) = ⟨φ, φ⟩ - aᵀZa - (⟨φ, e⟩ - aᵀy)² / E,    a = ⟨B, φ⟩,

where d is the degree, e is the arch, y = Z⟨B, e⟩, and E is the energy of e less its closest spline.

Let x lie t samples past a knot, and at most halfway to the next. At the sample τ past that knot,

    φ = T(t - τ) + Σᵢ ψᵢ Cᵢ,    T(s) = s for d = 1, and s³ - s for d = 3.

The first term is there for 0 ≤ τ < t only, and has the new knot. The sum, over the d B-splines that
are not 0 at the old knot, mends the break there. By Marsden's identity, ψᵢ is the product of the
distances from x to the d inner knots of Bᵢ. Cᵢ is the part of Bᵢ after the old knot, or minus the
part before it. Those two differ by a spline, and we take the shorter one, so that little cancels.

Each term is a polynomial in t, and so is D. Its coefficients are found once for each knot. The
sites before a knot are the sites after it on the mirrored signal.

A polynomial is an array whose first axis runs over the powers of ξ = t / h from the lowest, where h
is the length of the segment after the knot. φ is held in units of hᵈ. The *window* of a knot is the
(d + 1) / 2 segments on either side of it, which hold all of φ. That number is called the reach.
"""

import functools
import itertools
import math
from fractions import Fraction
from typing import NamedTuple

from .._arrays.gathers import take_knots
from .._arrays.namespaces import namespace
from .._arrays.ops import (
    add_all,
    cast,
    clamp,
    divide_or_zero,
    epsilon,
    sum_of_products,
    sum_over_knots,
)
from .._arrays.runs import Runs
from .._arrays.slicing import interleave, pad, unstack
from .._arrays.types import Array
from .._compile.kernels import compiled
from .._splines.arch import Arch
from .._splines.mesh import Mesh
from .._splines.normal_equations import NormalEquations, polynomial_moments
from .._splines.space import Space

# D is raised by this many ε of ⟨φ, φ⟩, so that its rounding cannot pass for a gain.
_ROUNDINGS = 16


class _Segment(NamedTuple):
    """One segment of each knot's window, with its d + 1 B-splines. Arrays end in (k, batch)."""

    number: Array  # s, which goes on into the images
    gram: Array  # (d + 1, d + 1, ...) their inner products over the whole segment
    with_arch: Array  # (d + 1, ...) and those with e


def distances(mesh: Mesh) -> Array:
    """Return √D (batch, n), which is 0 at the knots."""
    xp = mesh.xp
    n = mesh.space.n
    degree = mesh.space.degree
    reversed_slot = xp.maximum(mesh.n_knots - 1 - mesh.slot, 0)
    mirrored_knots = n - 1 - take_knots(mesh.knots, reversed_slot)
    after_knots = _after_each_knot(mesh.space, mesh.knots, mesh.n_knots, mesh.lengths)
    after_mirrored = _after_each_knot(mesh.space, mirrored_knots, mesh.n_knots, mesh.lengths)
    after_knots = mesh.extend(after_knots, 1)
    before_knots = mesh.extend(take_knots(after_mirrored, reversed_slot), 1)

    # Each segment has two halves, and each half belongs to its nearer knot.
    positions = mesh.knot_positions(1)
    starts = interleave(positions[:-1, :], xp.ceil(mesh.middles))
    halves = Runs(pad(cast(clamp(starts, 0.0, float(n)), mesh.knots), 0, 1, n), n)
    nearer_knot = interleave(positions[:-1, :], positions[1:, :])
    h = interleave(mesh.lengths, mesh.lengths)
    coefficients = interleave(after_knots[:, :-1, :], before_knots[:, 1:, :])

    xi = xp.abs(mesh.space.sample_positions(h) - halves.spread(nearer_knot)) / halves.spread(h)
    # Horner's rule, in place. The constant term is 0.
    squares = xp.zeros_like(xi)
    for coefficient in reversed(unstack(coefficients[1:, ...])):
        squares += halves.spread(coefficient)
        squares *= xi
    return xp.sqrt(xp.maximum(squares, 0.0)) * halves.spread(h**degree / math.factorial(degree))


@compiled
def _after_each_knot(space: Space, knots: Array, n_knots: Array, like: Array) -> Array:
    """Return the polynomial (4d + 5, k, batch) for d!² D / h²ᵈ at the sites after each knot."""
    mesh = Mesh(space, knots, n_knots, like)
    degree = mesh.space.degree
    reach = mesh.space.reach
    equations = NormalEquations(mesh)
    arch = Arch(equations)
    window = _window(equations, arch)
    h = mesh.lengths[1:, :]
    n_powers = 2 * degree + 3

    # The term T, against the B-splines and the arch of the knot's own segment.
    t_moments, t_norm = _sums_of_the_power(h, degree)
    own_splines = equations.basis.pieces[:, None, :, 1:, :]
    t_with_splines = sum_of_products(own_splines, [m[:, None, ...] for m in t_moments[:-1]])
    t_with_arch = sum_of_products([piece[:, 1:, :] for piece in arch.pieces], t_moments)

    # On each segment, the multiples of its B-splines in Σ ψᵢ Cᵢ, and their inner products with φ.
    multiples = _mending_multiples(mesh)
    overlaps = []
    for segment, multiple in zip(window, multiples, strict=True):
        by_spline = [multiple[:, i : i + 1, ...] for i in range(degree + 1)]
        overlaps.append(_with_powers(sum_of_products(by_spline, segment.gram), n_powers))
    overlaps[reach] = overlaps[reach] + t_with_splines
    last = len(window) - 1
    a = add_all(pad(overlap, i, last - i, axis=1) for i, overlap in enumerate(overlaps))

    # With its images, φ = S + T has the norm ⟨φ, φ + images⟩. T lies in a near half, and meets none
    # of its own. So that is ⟨S + images, S + 2T⟩ + ⟨T, T⟩, and T counts a second time.
    overlaps[reach] = overlaps[reach] + t_with_splines
    folded = _with_images(mesh, window, multiples)
    norm = add_all(_inner_product(one, other) for one, other in zip(folded, overlaps, strict=True))
    norm = _with_powers(norm, 2 * n_powers - 1) + _with_powers(t_norm, 2 * n_powers - 1)

    with_arch = t_with_arch
    for segment, multiple in zip(window, multiples, strict=True):
        with_arch = with_arch + _with_powers(_along_splines(multiple, segment.with_arch), n_powers)
    return norm * (1 + _ROUNDINGS * epsilon(h)) - _projected(equations, arch, a, with_arch)


def _projected(equations: NormalEquations, arch: Arch, a: Array, with_arch: Array) -> Array:
    """Return aᵀZa + (⟨φ, e⟩ - aᵀy)² / E, for `a` (powers, 2d + 1, k, batch) and ⟨φ, e⟩."""
    mesh = equations.mesh
    xp = mesh.xp
    degree = mesh.space.degree
    size = 2 * degree + 1
    y, inverse = mesh.solve(equations.gram, arch.right_side, invert=True)
    assert inverse is not None
    energy = (arch.energy - sum_over_knots(y * arch.right_side)[..., None, :])[0, ...]

    # Entry i of knot j's window is the B-spline j - d + i.
    shifts = [slice(i, i + mesh.slots) for i in range(size)]
    extended_y = mesh.extend(y[0, ...], degree)
    band = mesh.covariances(inverse, size)[:, mesh.halo - degree :, :]
    z_times_a = add_all(
        xp.stack([band[abs(i - j), shifts[min(i, j)], :] for j in range(size)])
        * a[:, i : i + 1, ...]
        for i in range(size)
    )
    beyond_splines = with_arch - _along_splines(a, xp.stack([extended_y[s, :] for s in shifts]))
    arch_term = _product(beyond_splines, divide_or_zero(beyond_splines, energy))
    return _inner_product(a, z_times_a) + arch_term


def _window(equations: NormalEquations, arch: Arch) -> list[_Segment]:
    """Return the segments around each knot, from left to right."""
    mesh = equations.mesh
    xp = mesh.xp
    # The sums over a segment at a boundary count half, and here they have to be whole.
    whole = divide_or_zero(1.0, mesh.shares)
    grams = equations.segment_grams() * whole
    arch_moments = polynomial_moments(arch.pieces, equations.moments)[:-1]
    with_arch = sum_of_products(equations.basis.pieces, arch_moments) * whole

    window = []
    for offset in range(1 - mesh.space.reach, 1 + mesh.space.reach):
        number = mesh.slot + offset
        original = number % _period(mesh)
        is_mirrored = original > mesh.n_knots
        original = xp.where(is_mirrored, _period(mesh) - original, original)
        gram = take_knots(grams, original)
        gram = xp.where(is_mirrored, xp.flip(gram, axis=(0, 1)), gram)
        products = take_knots(with_arch, original)
        products = xp.where(is_mirrored, xp.flip(products, axis=0), products)
        window.append(_Segment(number, gram, products))
    return window


def _period(mesh: Mesh) -> Array:
    """Return after how many segments (batch,) the knots and their images repeat."""
    return mesh.n_knots if mesh.space.periodic else 2 * mesh.n_knots


def _mending_multiples(mesh: Mesh) -> list[Array]:
    """Return Σ ψᵢ Cᵢ on each segment of the window, as (powers, d + 1 B-splines, k, batch)."""
    xp = mesh.xp
    degree = mesh.space.degree
    positions = mesh.knot_positions(degree)
    around = [positions[i : i + mesh.slots, :] for i in range(2 * degree + 1)]
    own = around[degree]
    h = around[degree + 1] - own
    # (position - x) / h, for the knots from d before the own one to d after it.
    factors = [xp.stack([(position - own) / h, xp.full_like(h, -1.0)]) for position in around]
    psi = [functools.reduce(_product, factors[i + 1 : i + 1 + degree]) for i in range(degree)]

    reach = mesh.space.reach
    is_shorter_after = around[degree + reach] - own <= own - around[degree - reach]
    own_psi = psi[degree // 2]
    after = xp.where(is_shorter_after, own_psi, 0.0)
    before = after - own_psi
    none = xp.zeros_like(own_psi)
    if degree == 1:
        by_segment = [[none, before], [after, none]]
    else:  # The outer two B-splines have three of their four segments on one side of the knot.
        by_segment = [
            [none, none, none, before],
            [none, none, before, -psi[2]],
            [psi[0], after, none, none],
            [after, none, none, none],
        ]
    return [xp.stack(multiples, axis=1) for multiples in by_segment]


def _with_images(mesh: Mesh, window: list[_Segment], multiples: list[Array]) -> list[Array]:
    """Add to the `multiples` on each segment those on its images, which the window may hold too."""
    period = _period(mesh)
    folded = []
    for segment in window:
        terms = []
        for other, multiple in zip(window, multiples, strict=True):
            is_copy = (segment.number - other.number) % period == 0
            terms.append(multiple * cast(is_copy, multiple))
            if not mesh.space.periodic:  # Segment s is the mirror image of segment -s.
                is_mirrored = (segment.number + other.number) % period == 0
                terms.append(mesh.xp.flip(multiple, axis=1) * cast(is_mirrored, multiple))
        folded.append(add_all(terms))
    return folded


def _sums_of_the_power(h: Array, degree: int) -> tuple[list[Array], Array]:
    """Return the polynomials Σ T zᵖ for p ≤ d + 1, and Σ T², with T in units of hᵈ.

    The sample on the knot counts half, as in `grid_moments`, and z = 2τ / h - 1.
    """
    xp = namespace(h)
    h_to_the = {1: h}  # No higher power has a factor other than 0.
    for exponent in range(0, -2 * degree - 2, -1):
        h_to_the[exponent] = h_to_the[exponent + 1] / h

    def in_powers_of_xi(sums: tuple[float, ...], unit: int) -> Array:
        """Put t = hξ, and divide by h to the power `unit`."""
        return xp.stack([factor * h_to_the[min(m - unit, 1)] for m, factor in enumerate(sums)])

    sums_by_power, sum_of_squares = _exact_sums(degree)
    with_tau = [in_powers_of_xi(sums, degree + r) for r, sums in enumerate(sums_by_power)]
    with_z = [
        add_all(with_tau[r] * (math.comb(p, r) * 2**r * (-1) ** (p - r)) for r in range(p + 1))
        for p in range(degree + 2)
    ]
    return with_z, in_powers_of_xi(sum_of_squares, 2 * degree)


@functools.cache
def _exact_sums(degree: int) -> tuple[list[tuple[float, ...]], tuple[float, ...]]:
    """Return Σ T(t - τ) τʳ for r ≤ d + 1, and Σ T(t - τ)², by their coefficients in t."""
    points = range(2 * degree + 3)

    def total(t: int, r: int, times: int) -> Fraction:
        lags = (t - tau for tau in range(t))
        terms = [(s if degree == 1 else s**3 - s) ** times * (t - s) ** r for s in lags]
        return sum(terms) - Fraction(sum(terms[:1]), 2)

    by_power = [_through([total(t, r, 1) for t in points]) for r in range(degree + 2)]
    return by_power, _through([total(t, 0, 2) for t in points])


def _through(values: list[Fraction]) -> tuple[float, ...]:
    """Return the polynomial with these `values` at 0, 1, 2, ..., by Newton's forward formula."""
    result = [Fraction(0)] * len(values)
    binomial = [Fraction(1)]  # t (t - 1) ... (t - m + 1) / m!
    for m in range(len(result)):
        for i, coefficient in enumerate(binomial):
            result[i] += values[0] * coefficient
        values = [later - earlier for earlier, later in itertools.pairwise(values)]
        shifted = zip([Fraction(0), *binomial], [*binomial, Fraction(0)], strict=True)
        binomial = [(times_t - m * plain) / (m + 1) for times_t, plain in shifted]
    return tuple(map(float, result))


def _with_powers(polynomial: Array, count: int) -> Array:
    """Give a polynomial `count` coefficients, by adding zeros for the higher powers."""
    return pad(polynomial, 0, count - polynomial.shape[0], axis=0)


def _product(one: Array, other: Array) -> Array:
    """Multiply two polynomials."""
    return _inner_product(one[:, None, ...], other[:, None, ...])


def _inner_product(one: Array, other: Array) -> Array:
    """Return Σᵢ one[:, i] other[:, i] for two vectors of polynomials."""
    last = one.shape[0] - 1
    return add_all(
        pad(_along_splines(other, coefficients), power, last - power, axis=0)
        for power, coefficients in enumerate(unstack(one))
    )


def _along_splines(polynomials: Array, factors: Array) -> Array:
    """Return Σᵢ polynomials[:, i] factors[i]."""
    return sum_of_products([polynomials[:, i, ...] for i in range(factors.shape[0])], factors)
