"""The closed forms against NumPy."""

from functools import partial

import numpy as np

import xpinv

from .harness import Row, race


def _error(operator, inverse, column):
    """The relative error of a column, against running sums in exact integer arithmetic."""
    n = len(inverse)
    u, denominator = (np.arange(n) == column).astype(int).astype(object), 1
    for _ in range(1 if operator == "laplace" else 2):
        steps = (u * n - u.sum()).cumsum()
        u = steps.cumsum() - steps
        u, denominator = u * n - u.sum(), denominator * n * n
    exact = (u / denominator).astype(float) * (1 if operator == "laplace" else -1)
    return abs(inverse[:, column] - exact).max() / abs(exact).max()


def pinv(data):
    g = np.random.default_rng(0).normal(size=10**7)
    (ours, theirs), _ = race(
        lambda: xpinv.pinv(xpinv.laplace(10**7)).apply(g), partial(np.cumsum, g)
    )
    yield Row("pinv(laplace(10⁷)).apply", ours, "numpy.cumsum", theirs)
    for name in ("laplace", "biharmonic"):
        operator = getattr(xpinv, name)(2048)
        times, results = race(xpinv.pinv(operator).dense, partial(np.linalg.pinv, operator.dense()))
        errors = [max(_error(name, result, c) for c in (0, 700, 1024)) for result in results]
        note = "error {:.0e}; theirs {:.0e}".format(*errors)
        yield Row(f"pinv({name}(2,048)).dense", times[0], "numpy.linalg.pinv", times[1], note=note)
