"""Slow, plain and independent versions of what the library computes."""

import decimal
import itertools
from fractions import Fraction

import numpy as np
import pytest
import zstandard
from scipy.interpolate import CubicSpline

KINDS = list(itertools.product(["laplace", "biharmonic"], ["neumann", "periodic"]))
# The first and the last kind between them have both operators and both boundaries.
_MIXED = [
    pytest.param(*kind, marks=pytest.mark.slow_on("strict", "torch", "cupy")) for kind in KINDS[1:3]
]
every_kind = pytest.mark.parametrize(("operator", "boundary"), [KINDS[0], *_MIXED, KINDS[3]])


def matrix(operator, boundary, n):
    """The paper's A, B, -A² or -B², in integers, from the edges of a ring or a path."""
    result = np.zeros((n, n), int)
    for i in range(n if boundary == "periodic" else n - 1):
        edge = np.zeros(n, int)
        edge[i] += 1
        edge[(i + 1) % n] -= 1
        result -= np.outer(edge, edge)
    return result if operator == "laplace" else -result @ result


def pinv(matrices):
    """The pseudo-inverse by SVD. NumPy's default cut-off can let the null space's rounding pass."""
    return np.linalg.pinv(matrices, rtol=1e-10)


def exact_inverse(operator, boundary, n):
    """L⁺ in fractions, by Gauss-Jordan elimination of Theorem 2.1 with τ = 1."""
    work = np.c_[matrix(operator, boundary, n) - 1, np.eye(n, dtype=int)].astype(object) * Fraction(
        1
    )
    for i in range(n):
        work[i] = work[i] / work[i, i]
        for j in set(range(n)) - {i}:
            work[j] = work[j] - work[j, i] * work[i]
    return work[:, n:] + Fraction(1, n * n)


def paper_entry(operator, boundary, n, j, k):
    """An entry of L⁺ as Theorems 2.2, 2.3, 2.5 and 2.6 print it, in fractions."""
    j, k, n = max(j, k), min(j, k), Fraction(n)
    d, p, q = j - k, j * (j + 1), k * (k + 1)
    if boundary == "periodic" and operator == "laplace":
        return (1 - n**2) / (12 * n) + d * (n - d) / (2 * n)
    if boundary == "periodic":
        return (1 - n**2) * (n**2 + 11) / (720 * n) + d * (n - d) * (n * d - d**2 + 2) / (24 * n)
    if operator == "laplace":
        return -(n - 1) * (2 * n - 1) / (6 * n) + j - (p + q) / (2 * n)
    return (
        -(n**2 - 1) * (4 * n**2 - 1) / (180 * n)
        + (p + q) ** 2 / (24 * n)
        + p * q / (6 * n)
        + n * (p + q) / 6
        - Fraction((2 * j + 1) * (p + 3 * q), 12)
    )


def exact_apply(operator, boundary, g):
    """L⁺g along the last axis for integers g, exactly: the numerators and their denominator."""
    u, n, denominator = np.asarray(g).astype(object), np.shape(g)[-1], 1

    def centred(a):
        nonlocal denominator
        denominator *= n
        return a * n - a.sum(-1, keepdims=True)

    for _ in range(1 if operator == "laplace" else 2):
        steps = centred(u).cumsum(-1)
        steps = centred(steps) if boundary == "periodic" else steps
        u = centred(steps.cumsum(-1) - steps)
    return (u if operator == "laplace" else -u), denominator


def precise_path(operator, boundary, signal, steps, rule):
    """The picks and the rmse of either rule for an integer signal, by Gram-Schmidt in 80 digits.

    It builds nothing of size n×n, so that it serves long signals.
    """
    n = len(signal)
    with decimal.localcontext(prec=80):
        one = decimal.Decimal(1)

        def times_inverse(vector):
            numerators, denominator = exact_apply(operator, boundary, vector)
            return numerators * one / denominator

        def atom(k):
            return times_inverse((np.arange(n) == k).astype(int))

        # (L⁺)² is circulant on the ring that the signal forms, with its mirror image if need be.
        size = n if boundary == "periodic" else 2 * n
        ring, first = exact_apply(operator, "periodic", (np.arange(size) == 0).astype(int))
        ring, second = exact_apply(operator, "periodic", ring)
        images = 0 * ring[:n] if boundary == "periodic" else ring[1::2]
        squares = (ring[0] + images) * one / (first * second)

        residual = signal.astype(int).astype(object) * one
        residual = residual - residual.sum() / n
        basis, picks, errors = [], [], []
        for _ in range(steps):
            squares[picks] = decimal.Decimal("inf")
            gains = times_inverse(residual) ** 2 / squares
            picks.append(int(np.argmax(gains >= gains.max() * (1 - one / 10**40))))
            q = atom(picks[-1])
            for earlier in basis:
                q = q - earlier * (earlier @ q)
            basis.append(q / (q @ q).sqrt())
            residual = residual - basis[-1] * (basis[-1] @ residual)
            errors.append(float((residual @ residual / n).sqrt()))
            if rule == "error":
                squares = squares - times_inverse(basis[-1]) ** 2
    return picks, errors


def inpaint(operator_matrix, signal, known):
    """Solve the paper's equation C (u - f) - (I - C) L u = 0 densely."""
    keep = np.diag(known.astype(float))
    system = keep - (np.eye(len(known)) - keep) @ operator_matrix
    return np.linalg.solve(system, np.where(known, signal.T, 0).T)


def cardinal_splines(operator, boundary, n, knots, x=None, period=None):
    """The (n, k) splines that are 1 at one knot and 0 at the others. `x` must ascend."""
    knots = np.asarray(knots)
    if x is None:
        known = np.isin(np.arange(n), knots)
        return inpaint(matrix(operator, boundary, n), np.eye(n)[:, knots], known)
    sites, values = x[knots], np.eye(len(knots))
    if boundary == "neumann":
        low, high = x[0] - (x[1] - x[0]) / 2, x[-1] + (x[-1] - x[-2]) / 2
        sites, values = np.r_[sites, 2 * high - sites[::-1]], np.r_[values, values[::-1]]
        period = 2 * (high - low)
    if operator == "laplace":
        return np.array([np.interp(x, sites, v, period=period) for v in values.T]).T
    sites, values = np.r_[sites, sites[0] + period], np.r_[values, values[:1]]
    return CubicSpline(sites, values, bc_type="periodic")(x)


def project(columns, signal, weights=None):
    """The weighted least-squares fit by `columns`, where NaN in `signal` is a gap."""
    root = np.sqrt((1 if weights is None else weights) * np.isfinite(signal))
    return columns @ np.linalg.lstsq(columns * root[:, None], np.nan_to_num(signal) * root)[0]


def dense_omp(operator_matrix, signal, size, extra=0, constrained=False, rule="correlation"):
    """Algorithm 4.1 with a refit for every trial: the sorted knots, and u."""
    atoms, f = pinv(operator_matrix), signal - signal.mean()
    picks, residual = [], f
    for _ in range(size + extra):
        scores = abs(residual @ atoms) / np.linalg.norm(atoms, axis=0)
        if rule == "error":
            scores = [np.sum(project(atoms[:, [*picks, k]], f) ** 2) for k in range(len(f))]
        picks.append(int(np.argmax(scores)))
        residual = f - project(atoms[:, picks], f)
    for _ in range(extra):
        trials = [[p for p in picks if p != dropped] for dropped in picks]
        picks = min(trials, key=lambda kept: np.sum((f - project(atoms[:, kept], f)) ** 2))
    columns = atoms[:, picks[1:]] - atoms[:, picks[:1]] if constrained else atoms[:, picks]
    return sorted(picks), signal.mean() + project(columns, f)


def graph_laplacian(rng, n):
    """The Laplacian of a random connected graph with weights."""
    weights = rng.random((n, n)) * (rng.random((n, n)) < 0.2) + np.eye(n, k=1)
    weights = weights + weights.T
    return np.diag(weights.sum(1)) - weights


def best_squared_error(operator, boundary, signal, size):
    """The lowest mean squared error over all sets of `size` knots."""
    n = len(signal)
    return min(
        np.mean((signal - project(cardinal_splines(operator, boundary, n, knots), signal)) ** 2)
        for knots in itertools.combinations(range(n), size)
    )


def douglas_peucker(signal, bound):
    """How many points the classic method keeps, when it measures vertical distance."""
    kept, stack = 2, [(0, len(signal) - 1)]
    while stack:
        left, right = stack.pop()
        part = signal[left : right + 1]
        distance = abs(part - np.linspace(part[0], part[-1], len(part)))
        if distance.max() > bound:
            middle = left + int(distance.argmax())
            stack += [(left, middle), (middle, right)]
            kept += 1
    return kept


def bytes_of_differences(integers):
    """What zstd makes of the differences of `integers` (..., n), in the best of three layouts."""
    differences = np.diff(integers, prepend=0)
    dtype = next(
        t for t in ("i1", "i2", "i4", "i8") if (differences.astype(t) == differences).all()
    )
    folded = ((differences << 1) ^ (differences >> 63)).astype(dtype.replace("i", "u")).ravel()
    planes = folded.view("u1").reshape(folded.size, -1).T
    layouts = {differences.astype(dtype).tobytes(), planes.tobytes()}
    layouts.add(differences.astype(np.promote_types(dtype, "i4")).tobytes())
    return min(len(zstandard.compress(layout, 19)) for layout in layouts)


def bytes_by_rounding(signals, bound):
    """The same for signals that are rounded to twice the bound: all together, or each by itself."""
    levels = np.round(np.atleast_2d(signals) / (2 * bound)).astype(np.int64)
    if not 1 < len(levels) < 50:
        return bytes_of_differences(levels)
    return min(bytes_of_differences(levels), sum(map(bytes_of_differences, levels)))
