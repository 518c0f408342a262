"""Dense linear algebra that fails in the same way on every back end."""

import math

import numpy as np

from .namespaces import device, namespace
from .types import AnyArray, Array


def symmetric_eigenvalues(matrices: AnyArray) -> Array:
    """Return the eigenvalues of (..., n, n). Apple's GPUs lack the routine, and ask the host."""
    xp = namespace(matrices)
    try:
        return xp.linalg.eigvalsh(matrices)
    except NotImplementedError:
        found = np.linalg.eigvalsh(matrices.numpy(force=True))
        return xp.asarray(found, device=device(matrices))


def solve(matrices: Array, right_sides: Array) -> Array:
    """Solve (batch, n, n) against (batch, n, sides). A singular system gives non-finite values.

    CuPy neither broadcasts the batch nor raises, so callers may rely on neither.
    """
    assert matrices.shape[:-2] == right_sides.shape[:-2]
    try:
        return namespace(right_sides).linalg.solve(matrices, right_sides)
    except Exception as error:  # NumPy and torch each have a LinAlgError of their own.
        if not type(error).__name__.endswith("LinAlgError"):
            raise
        return right_sides * math.nan
