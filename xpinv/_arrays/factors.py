"""A sparse LU factorisation on the host, and a guess at what it costs."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from .host import usable_memory
from .sparse import SparseMatrix
from .types import HostArray

# A solution is refined until its correction is below the first share of it, at most so many times.
# If the correction stays above the second share, the system is too ill-conditioned for float64.
_ACCURATE = 1e-10
_MOST_REFINEMENTS = 6
_ACCEPTABLE = 1e-6

# Rows are swapped only for a pivot below this share of its column. So a definite matrix keeps its
# symmetry and the order that was chosen for little fill, and an indefinite one stays stable.
_PIVOT_THRESHOLD = 0.01

_MEMORY_SHARE = 1 / 4  # The factors may take this much of the memory.
_BYTES_PER_ENTRY = 16
_MOST_ENTRIES = 1 << 30  # SuperLU counts them in 32 bits.


class Costs(NamedTuple):
    """Rough times in ns, measured on paths, meshes and random graphs. Only their ratios matter."""

    step: float  # one step of conjugate gradients for one right side
    factorising: float  # infinite if the factors would not fit
    solving: float  # with the factors, for one right side


def costs_of(n: int, entries: int, width: float) -> Costs:
    """Estimate them for a matrix whose graph has cuts of `width` nodes. Those become dense."""
    filled = 2 * entries + 4 * width**2
    room = min(_MOST_ENTRIES, _MEMORY_SHARE * usable_memory() / _BYTES_PER_ENTRY)
    factorising = 150 * entries + 150 * width**2 + width**3 / 4
    return Costs(
        step=2 * entries + 12 * n,
        factorising=factorising if filled < room else np.inf,
        solving=20 * n + 2 * filled,
    )


class Factors:
    """Solves A x = b for a symmetric A.

    If A `is_singular`, with the constants as its null space, the last unknown is held at 0. Its
    equation follows from the others, and the rest of A is regular.
    """

    def __init__(self, matrix: SparseMatrix, *, is_singular: bool) -> None:
        from scipy.sparse.linalg import splu

        self._matrix = matrix
        self._size = matrix.n - is_singular
        self._lu: Any = None
        regular = matrix.csr[:-1, :-1] if is_singular else matrix.csr
        with contextlib.suppress(RuntimeError):  # That means a pivot of exactly 0.
            self._lu = splu(
                regular.T,  # It is the same matrix, in the format that SuperLU wants.
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=_PIVOT_THRESHOLD,
                options={"SymmetricMode": True},
            )

        # A smooth solution suffers most from rounding, so one of those tells whether to refine.
        probe = np.ones((1, matrix.n))
        _, correction = self._refined(probe, self._substitute(probe))
        self._needs_refining = not correction[0] <= _ACCURATE

    def solve(self, b: HostArray) -> tuple[HostArray, HostArray]:
        """Return x for the rows of `b` (batch, n), and which of them (batch,) are accurate."""
        x = self._substitute(b)
        if not self._needs_refining:
            return x, np.ones(len(b), bool)

        corrections = np.full(len(b), np.inf)
        for _ in range(_MOST_REFINEMENTS):
            rows = np.flatnonzero(corrections > _ACCURATE)
            if rows.size:
                x[rows], corrections[rows] = self._refined(b[rows], x[rows])
        return x, corrections <= _ACCEPTABLE

    def _refined(self, b: HostArray, x: HostArray) -> tuple[HostArray, HostArray]:
        """Return x + A⁻¹(b - Ax), and the size of that correction relative to x."""
        correction = self._substitute(b - self._matrix.times_carefully(x))
        size = np.maximum(np.abs(x).max(axis=1), np.finfo(float).tiny)
        return x + correction, np.abs(correction).max(axis=1) / size

    def _substitute(self, b: HostArray) -> HostArray:
        x = np.zeros(b.shape)
        x[:, : self._size] = np.nan if self._lu is None else self._lu.solve(b[:, : self._size].T).T
        return x
