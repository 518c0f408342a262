"""A sparse LU factorisation on the host, and a guess at what it costs."""

from typing import Any, NamedTuple

import numpy as np

from .graphs import nodes_by_distance
from .host import usable_memory
from .sparse import Csr, SparseMatrix
from .types import HostArray

# Solutions are refined if their relative error would be over this many times the tolerance, which
# is about what the steps of an iteration leave.
_ERROR_PER_TOLERANCE = 100
# Refining ends with a correction below this share of the solution, and so an error near its square.
# If there is none such in so many rounds, the system is too ill-conditioned for float64.
_LAST_CORRECTION = 1e-6
_MOST_REFINEMENTS = 6
# Factors with a larger error hardly correct anything, so a small correction would prove nothing.
_LARGEST_ERROR = 1 / 2

# Rows are swapped only for a pivot below this share of its column. So a definite matrix keeps its
# symmetry and the order that was chosen for little fill, and an indefinite one stays stable.
_PIVOT_THRESHOLD = 0.01

_MEMORY_SHARE = 1 / 4  # The factors may take this much of the memory.
_BYTES_PER_ENTRY = 16
_MOST_ENTRIES = 1 << 30  # SuperLU counts them in 32 bits.
_UNCHECKED_ENTRIES = 1 << 20  # For fewer, asking for the memory would take longer than they do.


class Costs(NamedTuple):
    """Rough times in ns, measured on paths, meshes and random graphs. Only their ratios matter."""

    step: float  # one step of conjugate gradients for one right side
    factorising: float  # infinite if the factors would not fit
    solving: float  # with the factors, for one right side


def costs_of(csr: Csr, width: float) -> Costs:
    """Guess them for a matrix whose graph has cuts of `width` nodes. Those become dense."""
    filled = csr.nnz * (1 + width**0.5 / 4) + width**2
    return _costs(csr, filled, csr.nnz * (200 + 70 * width**0.5) + width**3 / 8)


def costs_from_samples(csr: Csr) -> Costs:
    """Find them by factorising two small parts of the graph, in a tenth of the time of the whole.

    The guess from the width is ten times too low for a lattice in three dimensions. This is right
    for any mesh, but too low for a random graph, whose small parts look like trees.
    """
    order = nodes_by_distance(csr)
    counts = []
    for share in (1 / 32, 1 / 8):
        nodes = np.sort(order[: 1 + int(share * len(order))])
        lu = _factorise(csr[nodes][:, nodes])
        heights = np.ones(1) if lu is None else np.diff(lu.L.indptr).astype(float)
        counts.append(np.array([heights.sum(), heights @ heights]))
    # Both counts grow like a power of the nodes, and the whole is 4^1.5 times the larger part.
    small, large = counts
    entries, operations = large * (large / small) ** 1.5
    return _costs(csr, 2 * entries, 400 * entries + operations / 2)


def _costs(csr: Csr, filled: float, factorising: float) -> Costs:
    n = csr.shape[0]
    return Costs(
        step=3 * csr.nnz + 18 * n,
        factorising=factorising if _fit_in_memory(filled) else np.inf,
        solving=20 * n + 3 * filled,
    )


def _fit_in_memory(entries: float) -> bool:
    if entries < _UNCHECKED_ENTRIES:
        return True
    room = _MEMORY_SHARE * usable_memory() / _BYTES_PER_ENTRY
    return entries < min(room, _MOST_ENTRIES)


def _factorise(csr: Csr) -> Any:
    """Return SciPy's factors of a symmetric matrix, or None if it meets a pivot of exactly 0."""
    from scipy.sparse.linalg import splu

    try:
        return splu(
            csr.T,  # It is the same matrix, in the format that SuperLU wants.
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=_PIVOT_THRESHOLD,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None


class Factors:
    """Solves A x = b for a symmetric A.

    If A `is_singular`, with the constants as its null space, the last unknown is held at 0. Its
    equation follows from the others, and the rest of A is regular.
    """

    def __init__(self, matrix: SparseMatrix, *, is_singular: bool) -> None:
        self._matrix = matrix
        self._size = matrix.n - is_singular
        self._lu = _factorise(matrix.csr[:-1, :-1] if is_singular else matrix.csr)

        # A smooth solution suffers most from rounding, so one of those tells whether to refine.
        probe = np.ones((1, matrix.n))
        _, (self._error,) = self._refined(probe, self._substitute(probe))

    def solve(self, b: HostArray, tolerance: float) -> tuple[HostArray, HostArray]:
        """Return x for the rows of `b` (batch, n), and which of them (batch,) are accurate."""
        x = self._substitute(b)
        if self._error <= min(_ERROR_PER_TOLERANCE * tolerance, _LAST_CORRECTION):
            return x, np.ones(len(b), bool)

        if not self._error < _LARGEST_ERROR:
            return x, np.zeros(len(b), bool)

        corrections = np.full(len(b), np.inf)
        for _ in range(_MOST_REFINEMENTS):
            rows = np.flatnonzero(corrections > _LAST_CORRECTION)
            if rows.size:
                x[rows], corrections[rows] = self._refined(b[rows], x[rows])
        return x, corrections <= _LAST_CORRECTION

    def _refined(self, b: HostArray, x: HostArray) -> tuple[HostArray, HostArray]:
        """Return x + A⁻¹(b - Ax), and the size of that correction relative to x."""
        correction = self._substitute(b - self._matrix.times_carefully(x))
        size = np.maximum(np.abs(x).max(axis=1), np.finfo(float).tiny)
        return x + correction, np.abs(correction).max(axis=1) / size

    def _substitute(self, b: HostArray) -> HostArray:
        x = np.zeros(b.shape)
        x[:, : self._size] = np.nan if self._lu is None else self._lu.solve(b[:, : self._size].T).T
        return x
