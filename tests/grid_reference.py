"""The operators on grids as sparse matrices, and what follows from those by plain algebra."""

import functools
import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

POWERS = {"laplace": 1, "biharmonic": 2}


def second_difference(n, boundary):
    """Return the Laplace matrix of a path or a ring, from its edges."""
    first = np.arange(n if boundary == "periodic" else n - 1)
    links = sparse.coo_array((np.ones(len(first)), (first, (first + 1) % n)), shape=(n, n))
    links = links + links.T
    return links - sparse.diags_array(links.sum(axis=1))


def matrix(shape, operator="laplace", boundary="neumann"):
    """Return L for pixels in C order."""
    boundaries = [boundary] * len(shape) if isinstance(boundary, str) else boundary
    factors = [second_difference(n, each) for n, each in zip(shape, boundaries, strict=True)]
    laplace = functools.reduce(lambda slow, fast: sparse.kronsum(fast, slow), factors)
    return sparse.csr_array(laplace if operator == "laplace" else -laplace @ laplace, dtype=float)


def inverse(shape, operator="laplace", boundary="neumann"):
    """Return L⁺ as a dense matrix."""
    of_laplace = np.linalg.pinv(matrix(shape, "laplace", boundary).toarray(), 1e-11, True)
    return of_laplace if operator == "laplace" else -of_laplace @ of_laplace


def inpaint(images, known, operator="laplace", boundary="neumann"):
    """Fill images (..., *known.shape) by a direct solve."""
    operator = matrix(known.shape, operator, boundary)
    rows = np.array(images, float).reshape(-1, known.size)
    is_known = known.ravel()
    if not is_known.all():
        equations = operator[~is_known]
        right_sides = -equations[:, is_known] @ rows[:, is_known].T
        rows[:, ~is_known] = splu(equations[:, ~is_known].tocsc()).solve(right_sides).T
    return rows.reshape(np.shape(images))


def best_values(image, mask, operator="laplace", boundary="neumann"):
    """Return the least-squares values at the pixels of `mask`, from one inpainting for each."""
    units = np.eye(mask.size)[mask.ravel()].reshape(-1, *mask.shape)
    basis = inpaint(units, mask, operator, boundary).reshape(-1, mask.size)
    return np.linalg.lstsq(basis.T, np.reshape(image, (-1, mask.size)).T)[0].T.squeeze()


def picture(shape, seed=0):
    """Return something with slopes, edges and a little noise, between about 0 and 1."""
    rng = np.random.default_rng(seed)
    places = np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij"), axis=-1)
    wave = np.sin(2 * math.pi * places @ rng.uniform(0.3, 1.5, len(shape)))
    ball = np.linalg.norm(places - rng.uniform(0.3, 0.7, len(shape)), axis=-1) < 0.3
    return 0.3 + 0.2 * wave + 0.4 * ball + 0.01 * rng.normal(size=shape)
