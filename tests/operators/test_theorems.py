"""The paper's formulas, read from the docstrings that print them and evaluated in fractions."""

import re
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xpinv._arrays.namespaces import working_on
from xpinv._operators import closed_forms, matrices, spectra

from .. import reference
from .test_pseudo_inverses import assert_near

pytestmark = pytest.mark.usefixtures("on_the_device")
every_size = pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 13])


@pytest.fixture
def on_the_device(xp):
    """These tests call kernels, which rely on a public function to have chosen the GPU."""
    with working_on(xp.namespace, xp.device):
        yield


def printed(function, left):
    """Return the right side of the equation `left = ...` in a docstring, as a Python function."""
    paragraphs = [" ".join(text.split()) for text in function.__doc__.split("\n\n")]
    formula = next(text for text in paragraphs if text.startswith(f"{left} = "))
    formula = formula.removeprefix(f"{left} = ")
    formula = re.sub(r"(?<=[\da-z)²³⁴])(?=[a-z(])", "*", formula)  # 2j(n - j) is 2*j*(n - j).
    formula = re.sub(r"\d+", r"Fraction(\g<0>)", formula)
    formula = formula.translate(str.maketrans({"²": "**2", "³": "**3", "⁴": "**4"}))
    code = compile(formula, left, "eval")
    return lambda **symbols: eval(code, {"Fraction": Fraction}, symbols)


def exact_inv(matrix):
    """Invert a regular matrix in fractions, by Gauss-Jordan elimination."""
    n = len(matrix)
    work = np.c_[matrix, np.eye(n, dtype=int)].astype(object) * Fraction(1)
    for i in range(n):
        pivot = next(row for row in range(i, n) if work[row, i])
        work[[i, pivot]] = work[[pivot, i]]
        work[i] /= work[i, i]
        for row in set(range(n)) - {i}:
            work[row] -= work[row, i] * work[i]
    return work[:, n:]


def assert_is_pseudo_inverse(inverse, matrix):
    """Check Penrose's four identities, which only one matrix satisfies, exactly."""
    assert_array_equal(matrix @ inverse @ matrix, matrix)
    assert_array_equal(inverse @ matrix @ inverse, inverse)
    assert_array_equal((matrix @ inverse).T, matrix @ inverse)
    assert_array_equal((inverse @ matrix).T, inverse @ matrix)


@cache
def exact_inverse(operator, boundary, n):
    inverse = reference.exact_inverse(operator, boundary, n)
    assert_is_pseudo_inverse(inverse, reference.matrix(operator, boundary, n))
    return inverse


@pytest.mark.parametrize("tau", [Fraction(1), Fraction(-1), Fraction(3, 7)])
@pytest.mark.parametrize("n", [2, 3, 7])
def test_theorem_2_1_for_any_tau(xp, rng, n, tau):
    weights = np.triu(rng.integers(1, 9, (n, n)), 1)
    weights = weights + weights.T
    matrix = weights - np.diag(weights.sum(1))
    ones = np.ones((n, n), int)

    assert "L⁺ = (L - τJ)⁻¹ + J / (τn²)" in matrices.invert.__doc__
    inverse = exact_inv(matrix - tau * ones) + ones / (tau * n**2)
    assert_is_pseudo_inverse(inverse, matrix)
    assert_near(xp.call(matrices.invert, matrix.astype(float)), inverse, 1e-14)


@every_size
@pytest.mark.parametrize(
    ("operator", "function", "left", "index", "degree"),
    [
        ("laplace", closed_forms.laplace_periodic, "a⁺[j]", "j", 1),
        ("biharmonic", closed_forms.biharmonic_periodic, "c⁺[k]", "k", 3),
    ],
)
def test_theorems_2_2_and_2_3(xp, n, operator, function, left, index, degree):
    papers_form = printed(function, left)
    column = np.array([papers_form(n=n, **{index: lag}) for lag in range(n)])
    circulant = np.stack([np.roll(column, shift) for shift in range(n)], axis=1)
    assert_array_equal(circulant, exact_inverse(operator, "periodic", n))

    computed_form = printed(function, f"n {left}")
    assert_array_equal([computed_form(n=n, q=lag * (n - lag)) for lag in range(n)], n * column)
    assert_near(xp.call(function, np.arange(float(n)), n), column / n**degree, 1e-14)


@every_size
@pytest.mark.parametrize(
    ("operator", "function", "left", "degree"),
    [
        ("laplace", closed_forms.laplace_neumann, "b⁺[j, k]", 1),
        ("biharmonic", closed_forms.biharmonic_neumann, "d⁺[j, k]", 3),
    ],
)
def test_theorems_2_5_and_2_6(xp, n, operator, function, left, degree):
    papers_form = printed(function, left)
    exact = exact_inverse(operator, "neumann", n)
    ring = reference.exact_inverse(operator, "periodic", 2 * n)[:, 0]
    for j, k in np.ndindex(n, n):
        assert papers_form(n=n, j=max(j, k), k=min(j, k)) == exact[j, k]
        assert ring[abs(j - k)] + ring[j + k + 1] == exact[j, k]

    index = np.arange(float(n))
    computed = xp.call(function, index[:, None], index, n)
    assert_allclose(computed, (exact / (2 * n) ** degree).astype(float), rtol=0, atol=1e-16)


@every_size
@pytest.mark.parametrize(
    ("operator", "power", "sine"), [("laplace", 1, "sin²(kπ/n)"), ("biharmonic", 2, "sin⁴(kπ/n)")]
)
def test_corollary_2_4(xp, n, operator, power, sine):
    right_side = printed(spectra.inverse_eigenvalues, f"Σ cos(2πkj/n) / {sine}")
    sums = np.array([right_side(n=n, j=j) for j in range(n)])
    assert_array_equal(sums, -(4**power) * n * exact_inverse(operator, "periodic", n)[:, 0])
    assert printed(spectra.inverse_eigenvalues, f"Σ 1 / {sine}")(n=n) == sums[0]

    # The left sides are irrational term by term, so they are summed in floats.
    k = np.arange(1, n)
    terms = 1 / np.sin(k * np.pi / n) ** (2 * power)
    angles = 2 * np.pi * np.outer(np.arange(n), k) / n
    assert_near(np.cos(angles) @ terms, sums, 1e-13)
    assert_allclose(np.sin(angles) @ terms, 0, atol=1e-13 * float(sums[0]))

    with np.errstate(divide="ignore"):
        values = xp.call(spectra.inverse_eigenvalues, np.arange(float(n)), n, power, True)
    assert_allclose(-(4**power) * values, np.r_[0, terms], rtol=1e-13)


@every_size
def test_the_inner_products_of_the_biharmonic_atoms(xp, n):
    inverse = exact_inverse("biharmonic", "periodic", n)
    products = inverse @ inverse[:, 0]
    formula = printed(closed_forms._eighth_difference_periodic, "n e⁺[k]")
    assert_array_equal([formula(n=n, q=k * (n - k)) for k in range(n)], -n * products)
    computed = xp.call(closed_forms.ring_inner_products, np.arange(float(n)), n, 2)
    assert_near(computed, products, 1e-13)
