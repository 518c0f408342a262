"""Laplacians of connected graphs, as SciPy's sparse arrays. The benchmarks use them too."""

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree


def laplacian(n, tails, heads, weights=1.0):
    """D - W for the given edges. Loops drop out, and repeated edges add up."""
    w = sparse.coo_array((weights * (tails != heads), (tails, heads)), shape=(n, n)).tocsr()
    w = w + w.T
    return (sparse.diags_array(w.sum(axis=1), dtype=w.dtype) - w).tocsr()


def path(n, weights=1.0):
    return laplacian(n, np.arange(n - 1), np.arange(1, n), weights)


def ring(n):
    return laplacian(n, np.arange(n), (np.arange(n) + 1) % n)


def complete(n):
    return laplacian(n, *np.triu_indices(n, 1))


def planar(n, seed=0):
    """The Delaunay triangulation of random points."""
    triangles = Delaunay(np.random.default_rng(seed).random((n, 2))).simplices
    return laplacian(n, triangles.ravel(), np.roll(triangles, 1, axis=1).ravel(), 0.5)


def spatial(n, seed=0):
    """Random points in a cube, each joined to its eight nearest neighbours."""
    points = np.random.default_rng(seed).random((n, 3))
    neighbours = KDTree(points).query(points, 9)[1][:, 1:]
    return laplacian(n, np.repeat(np.arange(n), 8), neighbours.ravel())


def random(n, seed=0):
    """5n edges with random weights: a ring in random order, which connects it, and random pairs."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(n)
    tails = np.r_[order, rng.integers(n, size=4 * n)]
    heads = np.r_[np.roll(order, 1), rng.integers(n, size=4 * n)]
    return laplacian(n, tails, heads, rng.uniform(0.5, 1.5, 5 * n))
